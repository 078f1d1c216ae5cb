"""Commands that read history."""

from pathlib import Path

import click

from weirwatch.agent.cli.commands import FILE


@click.command()
@click.argument("history", nargs=-1, required=True, type=FILE)
@click.option("--out", required=True, type=FILE, metavar="DIR", help="The folder to write to.")
@click.option("--until", metavar="TIME", help="Train only on rows before this time.")
@click.option("--timezone", default="UTC", show_default=True, help="For times without an offset.")
def init(history: tuple[Path, ...], out: Path, until: str | None, timezone: str) -> None:
    """Make a site file and trained models from history."""
    from weirwatch.agent.cli.train import init_site

    init_site(history, out, until, timezone)


@click.command()
@click.argument("config", type=FILE)
@click.argument("history", nargs=-1, required=True, type=FILE)
@click.option("--until", metavar="TIME", help="Train only on rows before this time.")
def train(config: Path, history: tuple[Path, ...], until: str | None) -> None:
    """Fit the models again, and keep the previous ones."""
    from weirwatch.agent.cli.train import train_site

    train_site(config, history, until)


@click.command()
@click.argument("config", type=FILE)
@click.argument("data", nargs=-1, required=True, type=FILE)
@click.option("--out", type=FILE, metavar="F.csv", help="Write a verdict per period and tag.")
@click.option("--events", type=FILE, metavar="F.jsonl", help="Write an alarm event per line.")
def replay(config: Path, data: tuple[Path, ...], out: Path | None, events: Path | None) -> None:
    """Run files through the engine. Stored state is left as it was."""
    from weirwatch.agent.cli.replay import replay_files

    replay_files(config, data, out, events)


COMMANDS = (init, train, replay)
