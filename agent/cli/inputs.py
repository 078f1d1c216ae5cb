"""Opening what the commands are given."""

from collections.abc import Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from weirwatch.agent.cli.terminal import listed, warn
from weirwatch.agent.settings.site import Site
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.history.reader import HistoryFiles


def open_history_of(site: Site, paths: Sequence[Path]) -> HistoryFiles:
    """Files that hold at least one of the site's tags."""
    files = HistoryFiles(paths, ZoneInfo(site.timezone))
    columns = set(files.tags)
    absent = [tag for tag in site.tags if tag not in columns]
    if len(absent) == len(site.tags):
        raise InputError(
            f"{files.label}: no column is named after a tag. The columns are "
            f"{listed(files.tags)}; the tags are {listed(absent)}"
        )
    if absent:
        warn([f"{files.label}: no column for {listed(absent)}, which will count as missing"])
    return files
