import pytest

from chaos import chaos_run

pytestmark = [pytest.mark.node_opcua, pytest.mark.mosquitto]


def test_kills_and_cuts_lose_no_alarm_and_pass_no_estimate_as_good(tmp_path):
    done, failed = chaos_run(tmp_path, blows=9, seed=0)
    assert done["agent killed"] == 3 and done["alarm events"] >= 2
    assert failed == dict.fromkeys(failed, 0)
