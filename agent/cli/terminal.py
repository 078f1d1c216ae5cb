"""Logs, warnings, tables and progress bars."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import click
import structlog
from tqdm import tqdm


class _Logger(structlog.WriteLogger):
    """A log on a full disk, or a closed terminal, must not stop the agent."""

    def msg(self, message: str) -> None:
        with suppress(OSError):
            super().msg(message)

    debug = info = warning = error = critical = msg


def configure_logging(level: int = logging.INFO) -> None:
    """Readable on a terminal, JSON otherwise, and on standard error either way."""
    renderer: structlog.typing.Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        renderer = structlog.dev.ConsoleRenderer(sort_keys=False)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Logger(sys.stderr),
    )
    # These log a traceback for each retry of an outage, which the drivers report once.
    for library in ("asyncua", "amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"warning: {message}", err=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def progress_bar(work: str, total: int) -> Iterator[Callable[[int], object]]:
    """Shown only on a terminal, and only once the work has taken a moment."""
    shown = "{l_bar}{bar}| {elapsed}, {remaining} to go"
    with tqdm(
        desc=work, total=total, bar_format=shown, disable=None, leave=False, delay=0.5
    ) as bar:
        yield bar.update
