import asyncio
import json
import ssl
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from urllib.parse import quote

import numpy as np
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from support.agent import running_agent
from support.broker import Mosquitto
from support.cycles import cycle
from support.loopback import free_port, until, wait_until
from support.outputs import publishing
from support.web import ODD_NAMES, alarm, serving
from weirwatch.agent.web import board, trends
from weirwatch.agent.web.trends import Trends
from weirwatch.detectors.vocabulary import DAY, HOUR, SECOND


def samples(answer):
    families = text_string_to_metric_families(answer.text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


async def test_any_name_stays_text_in_the_api_and_the_metrics(tmp_path):
    names = (*ODD_NAMES, 'a"} 1\nup{x="\\', "a&span=b%20")
    async with serving(tmp_path, names) as web:
        raw, offered = np.array([9.0] * 5 + [np.inf]), [None, 2, 2.5, 4, 3, None]
        states, values = [1, 2, 3, 4, 5, 1], [9, 9, 2.5, np.nan, 3, 9]
        web.period(states, values, raw=raw, estimate=np.array(offered, float))
        listed = (await web.ask("/api/tags")).json["tags"]
        scraped = samples(await web.ask("/metrics"))
        for name in names:
            assert (await web.ask(f"/api/trend?tag={quote(name, safe='')}")).json["tag"] == name
    assert [each["tag"] for each in listed] == list(names)
    assert [each["value"] for each in listed] == [9, 9, 2.5, None, 3, 9]
    assert (listed[2]["state"], listed[2]["fault"], listed[5]["raw"]) == (
        "reconstructed",
        "bias",
        None,
    )
    assert [scraped["weirwatch_tag_state", name] for name in names] == [1, 2, 3, 4, 5, 1]
    assert [each["estimate"] for each in listed] == offered
    assert [scraped.get(("weirwatch_tag_offered_estimate", name)) for name in names] == offered
    estimates = {key[1]: value for key, value in scraped.items() if "tag_estimate" in key[0]}
    assert estimates == {names[2]: 2.5, names[4]: 3}


async def test_each_link_shows_its_server_its_skew_and_what_it_lacks(tmp_path):
    url, nodes = "opc.tcp://b.example:4840", [f"ns=2;i={number}" for number in range(150)]
    async with serving(tmp_path) as web:
        web.links = {
            "plc": {"url": url, "skew_seconds": -2.5, "dropped_samples": 3, "missing_nodes": nodes},
            "lab": {"url": None, "skew_seconds": None, "dropped_samples": 0, "missing_nodes": []},
        }
        links = (await web.ask("/api/status")).json["source_details"]
        scraped = samples(await web.ask("/metrics"))
    assert links["plc"] == {
        "url": url,
        "skew_seconds": -2.5,
        "dropped_samples": 3,
        "missing_node_count": 150,
        "missing_nodes": nodes[:100],
    }
    assert {key: value for key, value in scraped.items() if "_source_" in key[0]} == {
        ("weirwatch_source_up", "plc"): 1,
        ("weirwatch_source_info", "plc", url): 1,
        ("weirwatch_source_skew_seconds", "plc"): -2.5,
        ("weirwatch_source_missing_nodes", "plc"): 150,
        ("weirwatch_source_missing_nodes", "lab"): 0,
        ("weirwatch_source_dropped_samples_total", "plc"): 3,
        ("weirwatch_source_dropped_samples_total", "lab"): 0,
    }


async def test_the_metrics_follow_the_agent(tmp_path):
    async with serving(tmp_path) as web:
        assert samples(await web.ask("/metrics"))["weirwatch_tags", "unknown"] == 1
        web.period([4], [np.nan], derived={"inlet": {"s_f": 40.0}})
        web.alarms += [alarm("do"), alarm("old", active=False)]
        web.health["sources"]["plc"] = "down"
        web.health["lanes"] = {"north": "out_of_service"}
        scraped = samples(await web.ask("/metrics"))
    assert (
        scraped.items()
        >= {
            ("weirwatch_tags", "failed"): 1,
            ("weirwatch_tag_state", "do"): 4,
            ("weirwatch_alarms", "medium"): 1,
            ("weirwatch_alarms", "high"): 0,
            ("weirwatch_source_up", "plc"): 0,
            ("weirwatch_detector_ready", "basin"): 1,
            ("weirwatch_lane_in_service", "north"): 0,
            ("weirwatch_derived", "inlet", "s_f"): 40,
            ("weirwatch_periods_total",): 7,
            ("weirwatch_loop_lag_seconds",): 0.5,
        }.items()
    )


async def test_health_fails_when_the_periods_stop_and_not_when_a_source_does(tmp_path, monkeypatch):
    async with serving(tmp_path, period="1h") as web:
        web.health["sources"]["plc"] = "down"
        assert (await web.ask("/healthz")).status == 200
        monkeypatch.setattr(board, "GRACE_S", -2 * 3600)
        assert (await web.ask("/healthz")).status == 503
        for path in ("status", "tags", "trend?tag=do"):
            assert (await web.ask(f"/api/{path}")).json["stale"]


@pytest.mark.mosquitto
async def test_the_broker_is_among_the_links(tmp_path):
    broker = Mosquitto(tmp_path)
    async with (
        publishing(broker.url, sparkplug={}) as agent,
        serving(tmp_path, brokers=agent.links) as web,
    ):
        await until(lambda: web.board.outputs() == {"mqtt": "down", "sparkplug": "down"})
        with broker:
            await until(lambda: web.board.outputs() == {"mqtt": "up", "sparkplug": "up"})
            assert (await web.ask("/api/status")).json["outputs"]["mqtt"] == "up"
            assert samples(await web.ask("/metrics"))["weirwatch_output_up", "mqtt"] == 1


async def test_tags_can_be_searched_filtered_ordered_and_paged(tmp_path):
    async def found(query):
        answer = (await web.ask(f"/api/tags?{query}")).json
        return answer["count"], [each["tag"] for each in answer["tags"]]

    async with serving(tmp_path, ("DO_1", "do_2", "nh4", "air")) as web:
        web.period([1, 2, 4, 1])
        assert await found("search=do") == (2, ["DO_1", "do_2"])
        assert await found("state=good&search=i") == (1, ["air"])
        assert await found("order=worst&limit=2") == (4, ["nh4", "do_2"])
        assert await found("offset=3") == (4, ["air"])


async def test_alarms_that_want_attention_come_first_and_the_list_is_bounded(tmp_path):
    async with serving(tmp_path) as web:
        web.alarms += [
            alarm(f"shelved {n}", shelved_until="2030-01-01T00:00:00Z") for n in range(200)
        ]
        web.alarms += [
            alarm("cleared", active=False),
            alarm("seen", "tag", "high", acknowledged=True),
        ]
        web.alarms += [alarm("old"), alarm("new", raised="2024-01-01T00:00:00Z")]
        web.alarms += [alarm("high", severity="high")]
        status = (await web.ask("/api/status")).json
    assert [a["tag"] for a in status["alarms"][:5]] == ["high", "new", "old", "seen", "cleared"]
    assert (len(status["alarms"]), status["alarm_count"]) == (100, 205)


def at(seconds, state=1, raw=2.0, value=2.0):
    return replace(cycle([state], [value]), time_ns=DAY + seconds * SECOND, raw=np.array([raw]))


def test_a_trend_keeps_spikes_estimates_gaps_and_the_worst_state():
    kept = Trends(1, SECOND)
    assert list(kept.spans) == ["15min", "2h", "1d"] and kept.spans["2h"].of(0)["start"] is None
    for made in (
        at(1),
        at(2, 3, 50, 2.1),
        at(20, 5, 1, np.nan),
        at(21, raw=1e300),
        replace(at(22, 2), estimate=np.array([1.5])),
        at(61, 4, np.nan, np.nan),
    ):
        kept.add(made)
    trend = kept.spans["2h"].of(0)
    assert (trend["start"], trend["step_seconds"]) == ("1970-01-02T00:00:20Z", 20)
    assert (trend["low"][0], trend["high"][0], trend["high"][2:]) == (1, 50, [None, None])
    assert trend["estimate"] == [2.1, 1.5, None, None]
    assert trend["state"] == ["reconstructed", "suspect", "unknown", "failed"]


def test_a_trend_forgets_what_has_left_its_span():
    kept = Trends(1, SECOND)
    for second in range(1, 1201):
        kept.add(at(second, raw=second))
    assert kept.spans["15min"].of(0)["high"] == list(range(303, 1201, 3))
    kept.add(at(10**8, raw=7))
    assert kept.spans["15min"].of(0)["high"] == [None] * 299 + [7]


@pytest.mark.parametrize(
    "tags, period", [(100, SECOND), (10_000, SECOND), (50_000, HOUR), (1, DAY)]
)
def test_trends_take_a_bounded_amount_of_memory(tags, period):
    tracemalloc.start()
    kept = Trends(tags, period)
    taken, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(kept.spans) == 3 and taken < 1.01 * trends.ROOM


async def status_of(weirwatch, web, *options):
    return await asyncio.to_thread(weirwatch, "status", web.config, *options)


async def test_status_shows_the_same_in_a_terminal(tmp_path, weirwatch, monkeypatch):
    async with serving(tmp_path, (*ODD_NAMES, "\x1b[2J"), timezone="Europe/Berlin") as web:
        web.period([1, 1, 3, 4, 1], [9, 9, 2.5, np.nan, 9])
        web.alarms += [alarm("a/b#+"), alarm("plc", "source", "high", acknowledged=True)]
        web.health["lanes"] = {"north": "in_service", "south": "out_of_service"}
        monkeypatch.setattr(board, "GRACE_S", 600)
        shown = await status_of(weirwatch, web)
        monkeypatch.setattr(board, "GRACE_S", -600)
        stale = await status_of(weirwatch, web)
    lines = [" ".join(line.split()) for line in shown.stdout.splitlines()]
    assert shown.exit_code == 0 and lines[0] == "works, at 2023-11-14 23:13:21 Europe/Berlin"
    assert set(lines) >= {
        "Tags 3 good, 1 reconstructed, 1 failed",
        "Links plc up",
        "Lanes north in service, south out of service",
        "a/b#+ reconstructed bias 9 2.5 2.5 mg/L",
        "Zulauf Ü failed bias 9 - - mg/L",
        "\\x1b[2J good 9 9 - mg/L",
        "a/b#+ medium 2023-11-14 23:13:20 unacknowledged a/b#+ reads high.",
    }
    assert stale.exit_code == 1 and stale.stdout.startswith("OUT OF DATE")
    gone = await status_of(weirwatch, web)
    assert gone.exit_code == 1 and "Is it running?" in gone.stderr


async def test_status_lists_only_the_abnormal_of_many_tags_unless_asked(tmp_path, weirwatch):
    async with serving(tmp_path, [f"t{n}" for n in range(1200)], period="1h") as web:
        web.period([1] * 1199 + [2])
        few, every = await status_of(weirwatch, web), await status_of(weirwatch, web, "--all")
    assert few.stdout.count("mg/L") == 1 and "the other 1199 tags" in few.stdout
    assert every.stdout.count("mg/L") == 1200


def test_status_says_how_to_turn_the_page_on(tmp_path, weirwatch):
    (tmp_path / "site.yaml").write_text("period: 1s\ntags: {a: }")
    result = weirwatch("status", tmp_path / "site.yaml")
    assert result.exit_code == 2 and "Add `web: {}`" in result.stderr


async def test_the_page_can_be_served_over_https(tmp_path, weirwatch):
    authority, pem = trustme.CA(), tmp_path / "page.pem"
    authority.issue_cert("gateway.example").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.configure_trust(trust := ssl.create_default_context())
    async with serving(tmp_path, web={"certificate": str(pem)}, period="1h") as web:
        request = b"GET /healthz HTTP/1.0\r\n\r\n"
        assert b"200" not in await web.raw(request)
        assert b"200 OK" in await web.raw(request, ssl=trust, server_hostname="gateway.example")
        assert (await status_of(weirwatch, web)).exit_code == 0
        authority.issue_cert("gateway.example").cert_chain_pems[0].write_to_path(pem)
        assert "does not serve the certificate" in (await status_of(weirwatch, web)).stderr


def test_a_real_agent_serves_its_page(tmp_path, weirwatch):
    config = tmp_path / "site.yaml"
    site = {
        "period": "100ms",
        "sources": {"plc": {"url": f"opc.tcp://127.0.0.1:{free_port()}", "security": "none"}},
        "tags": {"do": {"source": "plc", "node": "i=1"}},
        "outputs": {"web": {"listen": f"127.0.0.1:{free_port()}"}},
    }
    config.write_text(json.dumps(site))
    with running_agent(config):
        wait_until(lambda: "No data from plc" in weirwatch("status", config).stdout, timeout=180)
        assert "plc down" in weirwatch("status", config).stdout


def test_the_libraries_are_loaded_only_for_the_page():
    loaded = "{'microdot', 'prometheus_client'} & {*sys.modules}"
    code = f"import sys, weirwatch.agent.cli.run, weirwatch.agent.cli.status; assert not {loaded}"
    subprocess.run([sys.executable, "-c", code], check=True)
