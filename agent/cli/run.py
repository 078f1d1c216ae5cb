"""`run`."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from weirwatch.agent.cli.terminal import configure_logging
from weirwatch.agent.runtime.agent import Agent
from weirwatch.agent.settings.load import load_site
from weirwatch.drivers.clock import Clock


def run_site(config: Path, shadow: bool) -> None:
    site = load_site(config, live=True)
    configure_logging()
    until_signalled(Agent(site, Clock(), shadow=shadow).run)


def until_signalled(work: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> None:
    """Run `work`, giving it an event that Ctrl-C or SIGTERM sets."""
    # The MQTT link watches its socket, which Windows' default loop cannot do.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        stop, loop = asyncio.Event(), runner.get_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        runner.run(work(stop))
