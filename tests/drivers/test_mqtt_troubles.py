"""When trouble with the broker is an alarm, in fake time."""

import pytest

from support.services import Complaints, Notebook
from weirwatch.drivers.mqtt.options import MqttOptions
from weirwatch.drivers.mqtt.troubles import Troubles


class Watched:
    def __init__(self, notebook=None):
        self.now, self.complaints = 0, Complaints()
        self.notebook = Notebook() if notebook is None else notebook
        options = MqttOptions(url="mqtt://broker")
        self.troubles = Troubles(options, "works", self.complaints, self.notebook, lambda: self.now)
        self.troubles.expect("mqtt")

    def wait(self, seconds, period=1):
        for _ in range(seconds // period):
            self.now += period
            self.troubles.tick()

    def outage(self, seconds):
        for _ in range(seconds // 5):
            self.troubles.failed("mqtt", "it hung up")
            self.wait(5)


@pytest.fixture
def link():
    link = Watched()
    link.troubles.connected("mqtt")
    link.wait(100)
    return link


def test_outages_of_under_a_minute_raise_nothing(link):
    for _ in range(10):
        link.outage(55)
        link.troubles.connected("mqtt")
        link.wait(5)
    assert not link.complaints.made


def test_a_longer_outage_is_one_alarm_that_ends_with_it(link):
    link.outage(3600)
    assert link.complaints.made == ["Nothing reaches the broker mqtt://broker:1883: it hung up."]
    link.troubles.connected("mqtt")
    assert not link.complaints


def test_a_connection_that_never_lasts_is_one_alarm_until_one_does(link):
    for _ in range(100):
        link.troubles.failed("mqtt", "it hung up")
        link.troubles.connected("mqtt")
        link.wait(2)
    assert len(link.complaints.made) == 1 and "same id" in link.complaints["outputs.mqtt", ""]
    link.wait(30)
    assert not link.complaints


@pytest.mark.parametrize("period", [1, 300])
def test_one_rejection_stands_long_enough_to_be_seen(link, period):
    link.troubles.rejected("alarms", "Packet too large")
    link.troubles.accepted("alarms")
    link.wait(max(50, 9 * period), period)
    assert link.complaints
    link.wait(10 * period, period)
    assert not link.complaints


async def test_a_restart_neither_clears_these_alarms_nor_raises_them_again(link):
    link.troubles.rejected("alarms", "Not authorized", lasting=True)
    link.outage(70)
    await link.troubles.save()
    after = Watched(link.notebook)
    assert after.complaints == link.complaints and len(link.complaints) == 2
    after.outage(70)
    assert len(after.complaints.made) == 2
    after.troubles.connected("mqtt")
    after.troubles.accepted("alarms")
    after.wait(60)
    assert not after.complaints
