"""Serving the status page."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from weirwatch.agent.runtime.services import Services
from weirwatch.agent.settings.site import Site
from weirwatch.drivers.base import Mailbox, Sink


@asynccontextmanager
async def serve_web(site: Site, services: Services) -> AsyncIterator[Sink]:
    """Yields the sink that takes each cycle. Raises a `RunError` if it cannot listen."""
    yield Mailbox(1)
