"""The report in Chromium. `visit` fails on a console error, a dialog or any request."""

import pytest
from playwright.async_api import expect

from support.browser import visit
from support.reports import START_NS, Story
from weirwatch.agent.engine import assembly
from weirwatch.agent.engine.parts import Part, detector_part
from weirwatch.agent.report import trends
from weirwatch.agent.store.models import TRAINING, Models, TrainingRecord
from weirwatch.detectors.base import Ability
from weirwatch.detectors.vocabulary import DAY, HOUR, MINUTE, Fault
from weirwatch.drivers.vocabulary import State

pytestmark = pytest.mark.chromium

SCRIPT = "<script>alert(1)</script>"
NAMES = [SCRIPT, "=1+1", "a/b#+", "Zulauf Ü"]
UNITS = ["<b>m</b>&amp;", "\"><img src=x onerror='alert(1)'>", "%{x} $a$ {{ 7 * 7 }}", "<!--°C"]


def saved(folder, html):
    (path := folder / "report.html").write_text(html, encoding="utf-8")
    return path.as_uri()


async def traces(page, number):
    """What plotly was given for a chart, by name. The chart is brought into view."""
    chart = page.locator(f"#tag-{number} .chart")
    await chart.scroll_into_view_if_needed()
    await expect(chart.locator(".legendtext").first).to_be_visible()
    return {trace.get("name"): trace for trace in await chart.evaluate("chart => chart.data")}


async def test_names_units_and_reasons_stay_text_everywhere(tmp_path):
    tags = {name: {"unit": unit} for name, unit in zip(NAMES, UNITS, strict=True)}
    story = Story(tags, 300, site=SCRIPT, detectors={SCRIPT: {"type": "srams", "tags": NAMES}})
    for number, name in enumerate(NAMES):
        story.fault(name, 100 + number, None, reason=f"{SCRIPT} {UNITS[number]}")
    story.alarm(50, "raised", SCRIPT, "detector", "process_change", f"</script>{SCRIPT}")
    abilities = {SCRIPT: {name: Ability(1, 0.1, tuple(NAMES)) for name in NAMES}}
    record = TrainingRecord(START_NS, START_NS + HOUR, dict.fromkeys(NAMES, 1), abilities)
    facts = assembly.model_facts(story.site.detectors[SCRIPT], MINUTE)
    models = Models({TRAINING: record.part(), detector_part(SCRIPT): Part(NAMES, {}, facts)}, "1")

    async with visit(saved(tmp_path, story.html(models, SCRIPT))) as page:
        await expect(page).to_have_title(f"{SCRIPT}: probe report")
        await expect(page.locator("h1")).to_have_text(SCRIPT)
        await expect(page.locator("header")).to_contain_text(f"replayed from {SCRIPT}")
        await expect(page.locator("#process td").last).to_have_text(f"</script>{SCRIPT}")
        await expect(page.locator("#overview tbody th")).to_have_text(NAMES)
        await expect(page.locator("article h3")).to_have_text(NAMES)
        await expect(page.locator("#tag-1 .checking a")).to_have_text(NAMES)
        for number, unit in enumerate(UNITS, 1):
            assert {"process", "trained on"} <= set(await traces(page, number))
            article = page.locator(f"#tag-{number}")
            await expect(article.locator("td").last).to_have_text(f"{SCRIPT} {unit}")
            await expect(article.locator(".ytitle")).to_have_text(unit)
            await article.locator(".chart").hover()
            await expect(article.locator(".hovertext")).to_contain_text(f" {unit}estimate")
        await expect(page.locator("img")).to_have_count(0)


async def test_charts_are_drawn_when_needed_zoom_by_key_and_mouse_and_all_print(tmp_path):
    # The clocks go back at 01:00 UTC on the second day. The reader is in another zone.
    start_ns = 20_386 * DAY
    names = [f"do_{number}" for number in range(8)]
    story = Story(names, 4000, start_ns, timezone="Europe/Berlin").fault("do_0", 1470, 1530)
    story.fault("do_0", 3000, 3001, State.FAILED, Fault.OUT_OF_RANGE).raw[3000, 0] = 32767
    story.fault("do_0", 1540, 1560, State.SUSPECT).offer("do_0", 1540, 1560)
    story.running[2000:2200] = False

    def at(minute):
        return (start_ns + minute * MINUTE) // 10**6

    async with visit(saved(tmp_path, story.html()), timezone_id="Asia/Tokyo") as page:
        shown, drawn = page.locator("#tag-1 .shown"), await traces(page, 1)
        await expect(page.locator("#tag-8 .chart svg")).to_have_count(0)
        reading, pixel = drawn["reading"], (at(4000) - at(0)) / 1000
        assert reading["x"].count(None) == 2  # it is not drawn across the gap
        assert max(filter(None, reading["y"])) < 10
        assert drawn["off the scale"]["x"] == pytest.approx([at(3000)], abs=pixel)
        assert drawn["failed"]["x"][2] - drawn["failed"]["x"][0] > 2 * pixel

        await page.locator("#tag-1 td button").first.focus()
        await page.keyboard.press("Enter")
        await expect(shown).to_have_text("Zoomed: 2025-10-26 01:30 CEST to 2025-10-26 03:30 CET")
        ticks = await page.locator("#tag-1 .xtick").all_text_contents()
        assert ticks.count("02:30") == 2
        drawn = await traces(page, 1)
        assert drawn["replaced"]["x"][1:3] == [at(1470), at(1530)]
        estimate, band = story.value[1470:1530, 0], drawn["± 2 uncertainties"]["y"]
        assert drawn["estimate in use"]["y"][:-1] == pytest.approx(estimate)
        offered = story.estimate[1540:1560, 0]
        assert drawn["estimate, not used"]["y"][:-1] == pytest.approx(offered)
        assert band[: band.index(None)] == pytest.approx([*estimate - 0.5, *(estimate + 0.5)[::-1]])

        await page.locator("#tag-1").get_by_role("button", name="Later").press("Space")
        await expect(shown).to_contain_text("Zoomed: 2025-10-26 02:00 CET to")
        await traces(page, 2)
        await expect(page.locator("#tag-2 .shown")).to_contain_text("2025-10-26 02:00 CET to")
        await page.locator("#tag-1").get_by_role("button", name="Whole span").press("Enter")
        await expect(shown).to_have_text("The whole span, in Europe/Berlin time")

        await traces(page, 1)
        box = await page.locator("#tag-1 .nsewdrag").first.bounding_box()
        await page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
        await page.mouse.down()
        await page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 50, steps=3)
        await page.mouse.up()
        await expect(shown).to_contain_text("Zoomed: 2025-10-26 10:")
        await page.locator("#tag-1 .nsewdrag").first.dblclick(force=True)
        await expect(shown).to_contain_text("The whole span")

        await page.evaluate("loaded")
        await page.pdf()
        await expect(page.locator(".chart:has(.legendtext)")).to_have_count(8)


async def test_readings_thinned_beyond_the_screens_detail_are_a_ribbon(tmp_path, monkeypatch):
    monkeypatch.setattr(trends, "MOST_PER_TAG", 64)
    story = Story(["do"], 4000)
    story.raw[1234] = 9
    async with visit(saved(tmp_path, story.html())) as page:
        drawn = await traces(page, 1)
    assert not drawn["reading"]["y"]
    assert max(filter(None, drawn["lowest to highest reading"]["y"])) == 9
