"""What a report of many cycles costs to gather, to mail and to open.

    python benchmarks/report.py [--tags 50] [--days 365] [--keep report.html]

The cycles are synthetic, one a minute: noisy daily waves, with a fault of one minute to two days
on each tag about once a fortnight, and passing doubt about twice a day. Needs Chromium.
"""

import argparse
import resource
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from weirwatch.agent.report.report import Report
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.models import Models
from weirwatch.detectors.vocabulary import DAY, MINUTE, Fault
from weirwatch.drivers.vocabulary import Cycle, State

PERIODS = DAY // MINUTE
REASON = "Reads 1.2 above what its neighbours imply, since 2025-01-01 00:00. Clean the probe."


def days_of_cycles(tags: tuple[str, ...], days: int) -> Iterator[list[Cycle]]:
    rng, shape = np.random.default_rng(0), (PERIODS, len(tags))
    minutes = np.arange(PERIODS)[:, None]
    wave = 5 + np.sin(2 * np.pi * (minutes / PERIODS + rng.random(len(tags))))
    quality, reasons = np.zeros(len(tags), np.uint8), [REASON] * len(tags)
    start, end = np.zeros(len(tags)), np.zeros(len(tags))  # of each tag's fault, in minutes
    for day in range(days):
        new = (end <= 0) & (rng.random(len(tags)) < 1 / 14)
        start = np.where(new, rng.integers(PERIODS, size=len(tags)), start)
        end = np.where(new, start + (2 * PERIODS) ** rng.random(len(tags)), end)
        faulty = (start <= minutes) & (minutes < end)
        start, end = start - PERIODS, end - PERIODS
        raw = wave + rng.normal(0, 0.1, shape) + 1.2 * faulty
        value, uncertainty = np.where(faulty, wave, raw), np.where(faulty, 0.2, np.nan)
        sound = np.where(rng.random(shape) < 2 / PERIODS, State.SUSPECT, State.GOOD)
        state = np.where(faulty, State.RECONSTRUCTED, sound).astype(np.uint8)
        fault = (faulty * Fault.BIAS).astype(np.uint8)
        estimate, offset = np.where(faulty, wave, np.nan), np.where(faulty, 1.2, np.nan)
        limit = 3 * uncertainty
        first_ns = (20_089 + day) * DAY
        yield [
            Cycle(first_ns + row * MINUTE, tags, reading, quality, *verdict, reasons, {}, ())
            for row, (reading, *verdict) in enumerate(
                zip(raw, value, state, fault, uncertainty, estimate, offset, limit, strict=True)
            )
        ]


def gather(path: Path, count: int, days: int) -> None:
    tags = tuple(f"probe_{number}" for number in range(1, count + 1))
    site = Site(period="1min", timezone="Europe/Berlin", tags={tag: {} for tag in tags})
    report, offering_s = Report(site, Models({}, ""), "synthetic cycles"), 0.0
    for cycles in days_of_cycles(tags, days):
        began = time.process_time()
        for cycle in cycles:
            report.offer(cycle)
        offering_s += time.process_time() - began
    began = time.process_time()
    with path.open("w", encoding="utf-8") as file:
        report.write(file)
    print(f"offer         {offering_s / (days * PERIODS) * 1e6:.0f} us of CPU a cycle")
    print(f"write         {time.process_time() - began:.1f} s of CPU")
    print(f"peak memory   {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    print(f"file          {path.stat().st_size / 1e6:.1f} MB")


def open_in_chromium(path: Path) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began = time.monotonic()
        page.goto(path.resolve().as_uri(), wait_until="commit")
        page.locator("#attention h2").wait_for()
        print(f"findings      {time.monotonic() - began:.1f} s after opening")
        page.locator("#tag-1").scroll_into_view_if_needed()
        page.locator("#tag-1 .scatterlayer").first.wait_for(state="attached")
        print(f"first chart   {time.monotonic() - began:.1f} s after opening")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tags", type=int, default=50)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--keep", type=Path, help="where to leave the report")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = options.keep or Path(folder) / "report.html"
        gather(path, options.tags, options.days)
        open_in_chromium(path)


if __name__ == "__main__":
    main()
