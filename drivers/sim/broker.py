"""An MQTT broker inside this process, on loopback."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from amqtt.broker import Broker


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[None]:
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"127.0.0.1:{port}"}
    broker = Broker({"listeners": {"default": listener}, "plugins": anonymous})
    await broker.start()
    try:
        yield
    finally:
        with suppress(TimeoutError):
            async with asyncio.timeout(3):
                await broker.shutdown()
