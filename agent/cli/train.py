"""`init` and `train`."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import click
import numpy as np

from weirwatch.agent.cli.inputs import FileOptions, open_history, open_history_of
from weirwatch.agent.cli.terminal import print_table, progress_bar, warn
from weirwatch.agent.engine.parts import Parts
from weirwatch.agent.report.abilities import best_ability, grade
from weirwatch.agent.settings.first_site import site_name, write_new
from weirwatch.agent.settings.load import load_site
from weirwatch.agent.settings.render import render_site
from weirwatch.agent.settings.site import Site
from weirwatch.agent.settings.tag import LONGEST_UNIT
from weirwatch.agent.store import models
from weirwatch.agent.store.journal_span import JournalSpan
from weirwatch.agent.store.lock import agent_is_running
from weirwatch.agent.training.fit import fit
from weirwatch.agent.training.history import History, logging_period, read_history
from weirwatch.agent.training.proposal import propose
from weirwatch.agent.training.summary import summary
from weirwatch.detectors.base import Training
from weirwatch.detectors.options import format_duration
from weirwatch.detectors.scales import robust_spread
from weirwatch.detectors.vocabulary import DAY, HOUR, Codes, Fault
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.rows import Recorded
from weirwatch.drivers.history.times import parse_time
from weirwatch.drivers.phrases import some_of
from weirwatch.drivers.vocabulary import iso_time

ENOUGH_HISTORY = 7 * DAY
ENOUGH_PERIODS = 500
_ROLES = {"setpoint": "it is a set point", "output": "it is a controller's output"}
LEFT_OUT = {
    Fault.NO_DATA: "missing",
    Fault.BAD_QUALITY: "sentinel",
    Fault.OUT_OF_RANGE: "out of range",
    Fault.STUCK: "stuck",
    Fault.UNCLASSIFIED: "faulty",
}


def init_site(paths: Sequence[Path], out: Path, until: str | None, options: FileOptions) -> None:
    config = out / "weirwatch.yaml"
    for path in (config, out / "state" / models.FILE):
        if os.path.exists(path):
            raise InputError(f"{path}: it exists already. Choose another --out, or use `train`")
    timezone = options.timezone or "UTC"
    files = open_history(paths, options, timezone)
    history = _read(files, files.tags, logging_period(files), until, timezone)
    units = {tag: unit for tag, unit in files.units.items() if len(unit) <= LONGEST_UNIT}
    proposal = propose(history, site_name(out), timezone, units)
    if not proposal.data["tags"]:
        raise InputError(f"{files.label}: no column holds a number")
    if proposal.empty:
        warn([f"no number in {some_of(proposal.empty)}: left out"])
    site = Site.model_validate(proposal.data)
    trained = _fit(site, history.only(list(site.tags)), proposal.unmodelled)
    click.echo("\n".join(summary(site)))
    write_new(config, render_site(proposal.data))
    click.echo(f"\nWrote {config} and {models.save_models(out / site.state_dir, trained)}.")
    click.echo(f"Next: weirwatch replay {config} DATA.csv --report report.html")


def train_site(
    config: Path, paths: Sequence[Path], until: str | None, options: FileOptions
) -> None:
    site = load_site(config)
    if hasattr(os, "SCHED_IDLE") and agent_is_running(site.state_dir):
        # Unlike with `nice`, Linux then counts this core as free when the agent wakes.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    files = open_history_of(site, paths, options) if paths else JournalSpan(site.state_dir)
    # Detectors then run at the history's period, on means of the site's faster samples.
    period_ns = max(1, round(logging_period(files) / site.period)) * site.period
    for name, detector in site.detectors.items():
        if detector.period and detector.period < period_ns:
            raise InputError(
                f"{files.label}: it has a sample every {format_duration(period_ns)}, too few for "
                f"the `period` of {name}. Lengthen or remove that, or use a finer history"
            )
    history = _read(files, list(site.tags), period_ns, until, options.timezone or site.timezone)
    if np.isnan(history.rows).all():
        raise InputError(f"{files.label}: no tag's column holds a number")
    path = models.save_models(site.state_dir, _fit(site, history, {}))
    click.echo(f"\nWrote {path}. A running agent takes it up when it is reloaded.")


def _read(
    files: Recorded, tags: Sequence[str], period_ns: int, until: str | None, timezone: str
) -> History:
    try:
        until_ns = None if until is None else parse_time(until, ZoneInfo(timezone))
    except ValueError as error:
        raise InputError(f"--until: {error}") from None
    with progress_bar("reading", files.size) as progress:
        history = read_history(files, tags, period_ns, until_ns, progress)
    warn(files.warnings)
    return history


def _fit(site: Site, history: History, unmodelled: Mapping[str, str]) -> Parts:
    count, span_ns = len(history.rows), len(history.rows) * history.period_ns
    first, last = (iso_time(int(time_ns)) for time_ns in history.times_ns[[0, -1]])
    period = format_duration(history.period_ns)
    click.echo(f"Training on {count:,} periods of {period}, from {first} to {last}.\n")
    if span_ns < ENOUGH_HISTORY or count < ENOUGH_PERIODS:
        advice = "Expect more false alarms until the models have seen a week or two"
        warn([f"the history is short: {count:,} periods, {span_ns / HOUR:.3g} h. {advice}"])
    with progress_bar("training", count * len(site.detectors)) as progress:
        trained, reports, left_out = fit(site, history, progress)
    _print_abilities(site, history, reports, unmodelled)
    _print_left_out(history, left_out)
    for name, report in reports.items():
        for note in report.notes:
            click.echo(f"{name}: {note}")
        warn(f"{name}: {warning}" for warning in report.warnings)
    return trained


def _print_left_out(history: History, left_out: Codes) -> None:
    lines = []
    for tag, faults in zip(history.tags, left_out.T, strict=True):
        found = [
            f"{places.size:,} {what} (from {iso_time(int(history.times_ns[places[0]]))})"
            for fault, what in LEFT_OUT.items()
            if (places := np.flatnonzero(faults == fault)).size
        ]
        if found:
            lines.append(f"  {tag}: {', '.join(found)}")
    if lines:
        click.echo("\n".join(["\nLeft out of training, in periods:", *lines]))


def _print_abilities(
    site: Site, history: History, reports: Mapping[str, Training], unmodelled: Mapping[str, str]
) -> None:
    rows: list[Sequence[str]] = [("tag", "spread", "finds from", "estimate within", "replacement")]
    for tag, spread in zip(history.tags, robust_spread(history.rows).tolist(), strict=True):
        found = [report.abilities[tag] for report in reports.values() if tag in report.abilities]
        role = _ROLES.get(site.tags[tag].role)
        if role or not (best := best_ability(found)):
            why = role or unmodelled.get(tag, "it has no trained neighbours")
            rows.append((tag, f"{spread:.3g}", "-", "-", f"none: {why}"))
            continue
        worth = grade(best.estimate_error, site.tags[tag].tolerance or spread)
        sizes = (f"{size:.3g}" for size in (spread, best.smallest_fault, best.estimate_error))
        rows.append((tag, *sizes, f"{worth}, from {', '.join(best.neighbours) or 'its model'}"))
    print_table(rows)
