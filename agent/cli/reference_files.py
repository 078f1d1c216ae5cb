"""The references and service records that `replay` and `train` are given."""

from pathlib import Path
from zoneinfo import ZoneInfo

from weirwatch.agent.cli.entries import unknown_tags
from weirwatch.agent.cli.inputs import FileOptions
from weirwatch.agent.cli.terminal import warn
from weirwatch.agent.engine.references.ledger import refusal
from weirwatch.agent.settings.site import Site
from weirwatch.agent.training.laboratory import as_references
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.reader import HistoryFiles
from weirwatch.drivers.history.rows import Recorded
from weirwatch.drivers.lab.reader import read_references
from weirwatch.drivers.references import Observation

MOST_PROBLEMS = 10


def gather_references(
    site: Site, path: Path | None, files: Recorded, options: FileOptions
) -> list[Observation]:
    """Those of the file, and of the history's own columns of results.

    A row that cannot be used is named and left out, as a laboratory's export holds much else.
    """
    names = {tag.reference.name: name for name, tag in site.tags.items() if tag.reference.name}
    zone, problems = ZoneInfo(options.timezone or site.timezone), []
    given: list[tuple[str, Observation]] = []
    if isinstance(files, HistoryFiles):
        if not names.keys().isdisjoint(files.unwanted):
            files = HistoryFiles(files.paths, zone, options.hints(list(names)))
        columns = {column: tag for column, tag in names.items() if column in files.tags}
        given += [(files.label, each) for each in as_references(files, columns, zone)]
    in_history = len(given)
    if path:
        units = {name: tag.unit for name, tag in site.tags.items()}
        found = read_references(path, zone, units, options.hints(()), names)
        warn(found.warnings)
        given, problems = (
            given + found.entries,
            found.problems + unknown_tags(site, found.strangers),
        )
    refusals = [refusal(site, entry.end_ns, entry) for _, entry in given]
    problems += [f"{where}: {why}" for (where, _), why in zip(given, refusals, strict=True) if why]
    if problems[MOST_PROBLEMS:]:
        problems[MOST_PROBLEMS:] = [f"and {len(problems) - MOST_PROBLEMS:,} more rows"]
    if path and problems and all(refusals[in_history:]):
        raise InputError("\n".join([f"{path}: no row can be used", *problems]))
    warn(f"left out: {problem}" for problem in problems)
    return [entry for (_, entry), why in zip(given, refusals, strict=True) if not why]
