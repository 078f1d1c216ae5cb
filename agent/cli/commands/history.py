"""Commands that read history."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from weirwatch.agent.cli.commands import FILE

_FILE_OPTIONS = (
    click.option(
        "--timezone",
        metavar="ZONE",
        help="For times without an offset. The default is the site's, or UTC.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        help="For dates like 03/04/2026, if the files do not show it.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"], case_sensitive=False),
        help="For numbers like 1,234, if the files do not show it.",
    ),
    click.option("--encoding", metavar="NAME", help="Such as cp1250, if names come out wrong."),
    click.option("--good", multiple=True, metavar="CODE", help="A quality code of good readings."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="NAME=ROLE",
        help="What a column is: time, tag, value, quality or skip.",
    ),
)


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the fields of `FileOptions`."""
    for option in reversed(_FILE_OPTIONS):
        command = option(command)
    return command


@click.command()
@click.argument("history", nargs=-1, required=True, type=FILE)
@click.option("--out", required=True, type=FILE, metavar="DIR", help="The folder to write to.")
@click.option("--until", metavar="TIME", help="Train only on rows before this time.")
@reads_files
def init(history: tuple[Path, ...], out: Path, until: str | None, **options: Any) -> None:
    """Make a site file and trained models from history."""
    from weirwatch.agent.cli.inputs import FileOptions
    from weirwatch.agent.cli.train import init_site

    init_site(history, out, until, FileOptions(**options))


@click.command()
@click.argument("config", type=FILE)
@click.argument("history", nargs=-1, required=True, type=FILE)
@click.option("--until", metavar="TIME", help="Train only on rows before this time.")
@reads_files
def train(config: Path, history: tuple[Path, ...], until: str | None, **options: Any) -> None:
    """Fit the models again, and keep the previous ones."""
    from weirwatch.agent.cli.inputs import FileOptions
    from weirwatch.agent.cli.train import train_from_files

    train_from_files(config, history, until, FileOptions(**options))


@click.command()
@click.argument("config", type=FILE)
@click.argument("data", nargs=-1, required=True, type=FILE)
@click.option("--out", type=FILE, metavar="F.csv", help="Write a verdict per period and tag.")
@click.option("--events", type=FILE, metavar="F.jsonl", help="Write an alarm event per line.")
@reads_files
def replay(
    config: Path, data: tuple[Path, ...], out: Path | None, events: Path | None, **options: Any
) -> None:
    """Run files through the engine. Stored state is left as it was."""
    from weirwatch.agent.cli.inputs import FileOptions
    from weirwatch.agent.cli.replay import replay_files

    replay_files(config, data, out, events, FileOptions(**options))


COMMANDS = (init, train, replay)
