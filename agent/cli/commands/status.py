"""Looking at a running agent."""

from pathlib import Path

import click

from weirwatch.agent.cli.commands import FILE


@click.command()
@click.argument("config", type=FILE)
@click.option("--all", "everything", is_flag=True, help="List every tag, however many there are.")
def status(config: Path, everything: bool) -> None:
    """Show a running agent's verdicts, alarms and links. Needs outputs.web."""
    from weirwatch.agent.cli.status import show_status

    show_status(config, everything)


COMMANDS = (status,)
