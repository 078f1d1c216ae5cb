"""Serving the status page."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import structlog

from weirwatch.agent.runtime.brokers import BrokerLink
from weirwatch.agent.runtime.services import Services
from weirwatch.agent.settings.site import Site
from weirwatch.agent.web.board import Board
from weirwatch.agent.web.listener import listening
from weirwatch.agent.web.routes import Mischief, build_app
from weirwatch.drivers.base import Sink

log = structlog.get_logger()


@asynccontextmanager
async def serve_web(
    site: Site,
    services: Services,
    brokers: Sequence[BrokerLink] = (),
    mischief: Mischief | None = None,
) -> AsyncIterator[Sink]:
    """Yields the sink that takes each cycle. Raises a `RunError` if it cannot listen.

    `mischief` is the demo's: it lets a visitor break a simulated probe.
    """
    assert site.outputs.web
    board = Board(site, services, brokers)
    app = build_app(site, site.outputs.web, board, services.desk, mischief)
    async with listening(app, site.outputs.web):
        log.info("web_listening", url=site.outputs.web.local_url)
        yield board
