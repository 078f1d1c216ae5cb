"""The commands and their arguments. Each imports its work only when it runs, so help is quick."""

import os
import sys
from pathlib import Path
from typing import Any

import click

from weirwatch.drivers.errors import InputError, RunError

FILE = click.Path(path_type=Path, readable=False)
PLANTS = ("basin", "srams", "influent", "observer", "kinetics")


class Commands(click.Group):
    """Turns the errors that users can mend into one message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            cause: BaseException = error
            while isinstance(cause, ExceptionGroup):
                cause = cause.exceptions[0]
            if not isinstance(cause, InputError | RunError):
                raise
            click.echo(str(cause), err=True)
            sys.exit(2 if isinstance(cause, InputError) else 1)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="weirwatch")
def main() -> None:
    """Finds faulty probes in a wastewater plant and gives the PLC a value it can use."""
    # The matrices are small: threads would only take the other core from the plant's software.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@main.command()
@click.argument("history", nargs=-1, required=True, type=FILE)
@click.option("--out", required=True, type=FILE, metavar="DIR", help="The folder to write to.")
@click.option("--until", metavar="TIME", help="Train only on rows before this time.")
@click.option("--timezone", default="UTC", show_default=True, help="For times without an offset.")
def init(history: tuple[Path, ...], out: Path, until: str | None, timezone: str) -> None:
    """Make a site file and trained models from history."""
    from weirwatch.agent.cli.train import init_site

    init_site(history, out, until, timezone)


@main.command()
@click.argument("config", type=FILE)
@click.argument("history", nargs=-1, required=True, type=FILE)
@click.option("--until", metavar="TIME", help="Train only on rows before this time.")
def train(config: Path, history: tuple[Path, ...], until: str | None) -> None:
    """Fit the models again, and keep the previous ones."""
    from weirwatch.agent.cli.train import train_site

    train_site(config, history, until)


@main.command()
@click.argument("config", type=FILE)
@click.argument("data", nargs=-1, required=True, type=FILE)
@click.option("--out", type=FILE, metavar="F.csv", help="Write a verdict per period and tag.")
@click.option("--events", type=FILE, metavar="F.jsonl", help="Write an alarm event per line.")
def replay(config: Path, data: tuple[Path, ...], out: Path | None, events: Path | None) -> None:
    """Run files through the engine. Stored state is left as it was."""
    from weirwatch.agent.cli.replay import replay_files

    replay_files(config, data, out, events)


@main.command()
@click.argument("config", type=FILE)
@click.option("--shadow", is_flag=True, help="Write nothing to any PLC.")
def run(config: Path, shadow: bool) -> None:
    """Run the live agent until it is stopped."""
    from weirwatch.agent.cli.run import run_site

    run_site(config, shadow)


@main.command()
@click.option("--duration", default="60s", show_default=True, help="Real time, after warm-up.")
@click.option("--plant", type=click.Choice(PLANTS), default="basin", show_default=True)
@click.option("--play", type=FILE, metavar="FILE", help="Serve this history instead of a plant.")
def demo(duration: str, plant: str, play: Path | None) -> None:
    """Watch a probe fail and be replaced in a simulated PLC."""
    from weirwatch.agent.cli.demo import run_demo

    run_demo(duration, plant, play)
