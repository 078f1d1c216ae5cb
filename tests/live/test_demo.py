import asyncio
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.async_api import expect

from support import data
from support.browser import visit


def demo(*arguments):
    command = [Path(sys.executable).with_name("weirwatch"), "demo", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_demo_replaces_a_probe_in_its_plc():
    shown = demo("--duration", "6s")
    assert "reconstructed (bias)" in shown and "ALARM raised on do_1" in shown
    assert "The PLC held an estimate of do_1" in shown
    assert "anomaly_score" not in shown


def test_the_demo_plays_a_recording(tmp_path):
    rows, spreads = data.related(3000)
    rows[915:, 2] -= 3 * spreads[2]
    path = data.write_csv(tmp_path / "recording.csv", data.times(3000), rows)
    assert "The PLC held an estimate of nh4" in demo("--duration", "4s", "--play", path)


@pytest.mark.chromium
async def test_a_visitor_breaks_a_probe_and_acknowledges_its_alarm():
    command = Path(sys.executable).with_name("weirwatch"), "demo", "--duration", "5min"
    process = await asyncio.create_subprocess_exec(*command, stdout=-1, stderr=-1)
    try:
        intro = (await process.stdout.readuntil(b"Plant time")).decode()
        url, password = re.search(r"(http://\S+) .* password (\w+)", intro).groups()
        async with visit(f"{url}/#tag=do_2") as page:
            await expect(page.locator("#tag")).to_have_text("do_2")
            await page.select_option("#damage", "no_signal")
            await page.click("#break")
            alarm = page.locator("#alarm-list li", has=page.locator(".link:text-is('do_2')"))
            await alarm.get_by_role("button", name="Acknowledge").click()
            await page.fill("[name=operator]", "visitor")
            await page.fill("[name=password]", password)
            await page.keyboard.press("Enter")
            await expect(alarm.locator(".standing")).to_have_text("Acknowledged")
            await page.click("#mend")
            await expect(page.locator("#verdict")).to_have_text("Good")
    finally:
        process.terminate()
        shown, errors = await process.communicate()
    assert (process.returncode, errors) == (0, b"")
    assert b"A visitor breaks do_2: no signal" in shown and b"ALARM raised on do_2" in shown
    assert b"nan" not in shown
