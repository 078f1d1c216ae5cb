"""Commands that get a site connected to its PLCs."""

from pathlib import Path

import click

from weirwatch.agent.cli.commands import FILE

trust_option = click.option(
    "--trust",
    multiple=True,
    metavar="FINGERPRINT",
    help="Trust the certificate with this SHA-256 or SHA-1, without being asked.",
)


@click.command()
@click.argument("config", type=FILE)
@trust_option
@click.option("--renew", is_flag=True, help="Replace the agent's own certificate.")
def cert(config: Path, trust: tuple[str, ...], renew: bool) -> None:
    """Make the agent's certificate, and trust those of servers and clients."""
    from weirwatch.agent.cli.cert import manage_certificates

    manage_certificates(config, trust, renew)


COMMANDS = (cert,)
