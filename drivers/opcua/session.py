"""One session with an OPC UA server: deadlines, namespaces and operation limits."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.ua.uaerrors import UaStatusCodeError

from weirwatch.drivers.errors import LinkError
from weirwatch.drivers.opcua.options import SourceOptions, parse_node

SESSION_TIMEOUT_MS = 30_000  # a PLC has few slots, so an orphaned session must free its own soon
CLOSE_TIMEOUT_S = 2.0
DEFAULT_CHUNK = 100  # for servers that state no limit
LARGEST_CHUNK = 2_000

_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "monitor": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}
_TOO_MUCH = (ua.StatusCodes.BadTooManyOperations, ua.StatusCodes.BadRequestTooLarge)

Item = TypeVar("Item")
Result = TypeVar("Result")


def standard_node(identifier: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(identifier))


def content(data: ua.DataValue) -> Any:
    """What a read returned, or None if it failed."""
    if data.Value is None or (data.StatusCode and data.StatusCode.is_bad()):
        return None
    return data.Value.Value


@contextmanager
def link_errors() -> Iterator[None]:
    """Around calls into asyncua, which passes on whatever a broken peer makes its parser raise."""
    try:
        yield
    except TimeoutError:
        raise LinkError("it does not answer") from None
    except ConnectionRefusedError:
        raise LinkError("it refuses the connection") from None
    except Exception as error:
        raise LinkError(str(error) or type(error).__name__) from error


class Session:
    def __init__(self, client: Client) -> None:
        self.client = client
        self._namespaces: list[str] = []
        self._chunks = dict.fromkeys(_LIMITS, DEFAULT_CHUNK)

    async def survey(self) -> None:
        """Read what a download to the PLC can change."""
        wanted = [ua.ObjectIds.Server_NamespaceArray, *_LIMITS.values()]
        namespaces, *limits = await self.read([standard_node(each) for each in wanted])
        self._namespaces = content(namespaces) or []
        for service, limit in zip(_LIMITS, map(content, limits), strict=True):
            if isinstance(limit, int) and limit > 0:
                self._chunks[service] = min(limit, LARGEST_CHUNK)

    def resolve(self, node: str) -> ua.NodeId | None:
        """None while the server lacks the namespace. asyncua would read namespace 0 instead."""
        namespace, identifier = parse_node(node)
        if isinstance(namespace, str):
            if namespace not in self._namespaces:
                return None
            namespace = self._namespaces.index(namespace)
        return ua.NodeId(identifier, namespace)  # type: ignore[arg-type]

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        uaclient = self.client.uaclient
        return await self.chunked("read", nodes, lambda n: uaclient.read_attributes(n, attribute))

    async def write(self, values: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
        uaclient = self.client.uaclient
        return await self.chunked("write", values, lambda v: uaclient.write(ua.WriteParameters(v)))

    async def chunked(
        self,
        service: str,
        items: Sequence[Item],
        call: Callable[[list[Item]], Awaitable[list[Result]]],
    ) -> list[Result]:
        """Call in series within the server's limit, and halve that whenever it refuses."""
        results: list[Result] = []
        while chunk := list(items[len(results) : len(results) + self._chunks[service]]):
            with link_errors():
                try:
                    answers = await call(chunk)
                except UaStatusCodeError as error:
                    if error.code not in _TOO_MUCH or len(chunk) == 1:
                        raise
                    self._chunks[service] = len(chunk) // 2
                    continue
            if len(answers or ()) != len(chunk):
                raise LinkError(f"it answers only part of a {service} request")
            results += answers
        return results


@asynccontextmanager
async def open_session(options: SourceOptions) -> AsyncIterator[Session]:
    """A new client each time: asyncua's own reconnect reuses stale namespace indexes."""
    timeout_s = options.timeout / 1e9
    client = Client(options.url, timeout=timeout_s, watchdog_intervall=timeout_s)
    client.name = client.description = "weirwatch"
    client.session_timeout = SESSION_TIMEOUT_MS
    try:
        with link_errors():
            await client.connect()
        session = Session(client)
        await session.survey()
        yield session
    finally:
        with suppress(Exception):
            async with asyncio.timeout(CLOSE_TIMEOUT_S):
                await client.disconnect()
        client.disconnect_socket()
