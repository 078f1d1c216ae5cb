"""`replay`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

import click

from weirwatch.agent.cli.inputs import FileOptions, open_history_of
from weirwatch.agent.cli.terminal import listed, print_table, progress_bar, warn
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.replay import Tally, replay
from weirwatch.agent.settings.load import load_site
from weirwatch.agent.store import database, models
from weirwatch.detectors.vocabulary import STATE_NAMES, State
from weirwatch.drivers.base import Sink
from weirwatch.drivers.errors import InputError, RunError
from weirwatch.drivers.history.writer import EventWriter, VerdictWriter

SHOWN_STATES = (State.GOOD, State.SUSPECT, State.RECONSTRUCTED, State.FAILED)


def replay_files(
    config: Path, data: Sequence[Path], out: Path | None, events: Path | None, options: FileOptions
) -> None:
    site = load_site(config)
    files = open_history_of(site, data, options)
    stored = (site.state_dir / name for name in (models.FILE, models.PREVIOUS, database.FILE))
    taken = [os.path.realpath(path) for path in (config, *files.paths, *stored)]
    for path in filter(None, (out, events)):
        real = os.path.realpath(path)
        if real in taken:
            raise InputError(f"{path}: this command uses that file already. Choose another name")
        taken.append(real)
    engine = Engine(site, models.load_models(site.state_dir).parts)
    warn(f"{name}: its model is not used: {why}" for name, why in engine.unused_models.items())
    if learning := [name for name, ready in engine.readiness().items() if not ready]:
        warn([f"not trained, and learning from the data as it comes: {listed(learning)}"])
    tally = Tally(len(engine.tags))
    with ExitStack() as stack:
        sinks: list[Sink] = [tally]
        if out:
            sinks.append(VerdictWriter(stack.enter_context(_whole_file(out)), engine.tags))
        if events:
            sinks.append(EventWriter(stack.enter_context(_whole_file(events))))
        progress = stack.enter_context(progress_bar("replaying", files.size, "B"))
        replay(engine, files, site.period, sinks, progress)
    warn(files.warnings)
    _print_tally(engine.tags, tally)


@contextmanager
def _whole_file(path: Path) -> Iterator[TextIO]:
    """A file that appears complete or not at all. A pipe or a device is written directly."""
    direct = os.path.islink(path) or (os.path.exists(path) and not os.path.isfile(path))
    draft = path if direct else path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    try:
        with file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise RunError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        if not direct:
            draft.unlink(missing_ok=True)


def _print_tally(tags: Sequence[str], tally: Tally) -> None:
    click.echo(f"Replayed {tally.periods:,} periods. Alarms raised: {tally.alarms.total()}.\n")
    rows = [("tag", *(STATE_NAMES[state] for state in SHOWN_STATES), "alarms")]
    for tag, counts in zip(tags, tally.states / tally.periods, strict=True):
        shares = (f"{counts[state]:.1%}" if counts[state] else "-" for state in SHOWN_STATES)
        rows.append((tag, *shares, str(tally.alarms["tag", tag] or "-")))
    print_table(rows)
    for (about, name), count in tally.alarms.items():
        if about != "tag":
            click.echo(f"Alarms about the process, from {name}: {count}")
