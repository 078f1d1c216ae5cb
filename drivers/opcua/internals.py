"""The only place that reaches into asyncua's internals. Each is looked for at the start."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.client import ua_client
from asyncua.client.ua_client import UASocketProtocol
from asyncua.client.ua_session import UaSession
from asyncua.common.connection import SecureConnection
from asyncua.common.utils import Buffer, wait_for
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData
from asyncua.ua.ua_binary import Primitives, struct_from_binary
from asyncua.ua.uaerrors import UaStructParsingError

from weirwatch.drivers.errors import RunError
from weirwatch.drivers.opcua.nodes import Directories, Entry, Shape, attributes_of, standard
from weirwatch.drivers.opcua.wire import Changes

_DATA_CHANGE = standard("DataChangeNotification_Encoding_DefaultBinary")
_RELIED_ON: tuple[tuple[Any, str], ...] = (
    (AddressSpace, "_nodes"),
    (Client, "_server_nonce _policy_ids _activate_with_credentials open_secure_channel"),
    (UaSession, "_send_request publish"),
    (UASocketProtocol, "_connection"),
    (UASocketProtocol.send_request, "wait_for"),
    (SecureConnection, "security_token next_security_token"),
)


def require(*more: tuple[Any, str]) -> None:
    """Each is a class and what it has or its constructor sets, or a function and what it uses.

    Setting an attribute that asyncua no longer reads would otherwise fail in silence.
    """
    for owner, names in (*_RELIED_ON, *more):
        code = vars(owner).get("__init__", owner).__code__
        for name in names.split():
            if not hasattr(owner, name) and name not in code.co_names:
                raise RunError(
                    f"asyncua {version('asyncua')} lacks {owner.__name__}.{name}. "
                    "Install the version that weirwatch asks for"
                )


async def _answer_within(answer: Awaitable[Any], timeout_s: float | None) -> Any:
    """A request that is cancelled as its answer comes raises a subclass of `CancelledError`.

    On Python 3.11 `asyncio.timeout` does not know that as its own, and it would end the task.
    """
    try:
        return await wait_for(answer, timeout_s)
    except asyncio.CancelledError:
        raise asyncio.CancelledError from None


vars(ua_client)["wait_for"] = _answer_within


class _Node(NodeData):
    def __init__(self, entry: Entry, directories: Directories, attributes: dict[Any, Any]) -> None:
        self._entry, self._directories = entry, directories
        self.nodeid, self.attributes, self.call = entry.node, attributes, None

    @cached_property
    def references(self) -> list[ua.ReferenceDescription]:  # type: ignore[override]
        return self._directories.references(self._entry)


class _Nodes(dict[ua.NodeId, NodeData]):
    """Makes each when it is first asked for. Those of one shape share what does not change."""

    def __init__(self, directories: Directories) -> None:
        self._directories = directories
        self._shared: dict[Shape, dict[ua.AttributeIds, AttributeValue]] = {}
        self._own_id = _computed(lambda node, _: ua.DataValue(ua.Variant(node)))

    def __missing__(self, node: ua.NodeId) -> NodeData:
        if not (entry := self._directories.find(node)):
            raise KeyError(node)
        if not (attributes := self._shared.get(entry.shape)):
            attributes = self._shared[entry.shape] = {
                name: AttributeValue(ua.DataValue(value))
                for name, value in attributes_of(entry.shape).items()
            } | {ua.AttributeIds.NodeId: self._own_id}
        if entry.read:
            attributes = attributes | {ua.AttributeIds.Value: _computed(entry.read)}
        self[node] = _Node(entry, self._directories, attributes)
        return self[node]

    def get(self, node: Any, default: Any = None) -> Any:
        try:
            return self[node]
        except KeyError:
            return default

    def __contains__(self, node: object) -> bool:
        return self.get(node) is not None


def _computed(read: Callable[..., ua.DataValue]) -> AttributeValue:
    attribute = AttributeValue(None)  # type: ignore[arg-type]
    attribute.value_callback = read
    return attribute


def serve_nodes(space: AddressSpace, directories: Directories) -> None:
    space._nodes = _Nodes(directories)


def date_tokens_by_our_clock(client: Client) -> None:
    """asyncua holds the server's date on a channel's token against our clock.

    With a PLC whose clock is behind, it would drop the link at each renewal.
    """
    if protocol := client.uaclient.protocol:
        for token in (
            protocol._connection.security_token,
            protocol._connection.next_security_token,
        ):
            token.CreatedAt = datetime.now(UTC)


@dataclass
class _Notification:
    """An ExtensionObject whose body stays as it came."""

    TypeId: ua.NodeId
    Form: ua.Byte
    Body: ua.ByteString


@dataclass
class _Published:
    """A PublishResponse, up to its notifications."""

    TypeId: ua.NodeId
    ResponseHeader: ua.ResponseHeader
    SubscriptionId: ua.UInt32
    AvailableSequenceNumbers: list[ua.UInt32]
    MoreNotifications: ua.Boolean
    SequenceNumber: ua.UInt32
    PublishTime: ua.DateTime
    NotificationData: list[_Notification]


def publish_as_arrays(client: Client) -> None:
    """Subscriptions get `Changes` in place of each DataChangeNotification that allows it."""
    session: Any = client.uaclient.session

    async def publish(acknowledgements: list[ua.SubscriptionAcknowledgement]) -> Any:
        request = ua.PublishRequest(Parameters=ua.PublishParameters(acknowledgements))
        data = await session._send_request(request, timeout=0)
        with suppress(Exception):
            return _with_changes(data.copy())
        try:
            return struct_from_binary(ua.PublishResponse, data)
        except Exception as error:
            raise UaStructParsingError from error

    session.publish = publish


def _with_changes(data: Buffer) -> ua.PublishResponse:
    """Raises if the response holds anything but data changes."""
    sent = struct_from_binary(_Published, data)
    if any((each.TypeId, each.Form) != (_DATA_CHANGE, 1) for each in sent.NotificationData):
        raise ValueError("another kind of notification")
    changes: Any = [Changes(each.Body) for each in sent.NotificationData]
    message = ua.NotificationMessage(sent.SequenceNumber, sent.PublishTime, changes)
    return ua.PublishResponse(
        Parameters=ua.PublishResult(sent.SubscriptionId, NotificationMessage=message)
    )


class _Encoded(bytes):
    """Goes out as it is. asyncua finds a type's encoder by its name."""

    pack = bytes


setattr(Primitives, _Encoded.__name__, _Encoded)


@dataclass
class _WriteRequest:
    TypeId: ua.NodeId
    RequestHeader: ua.RequestHeader
    Count: ua.Int32
    NodesToWrite: _Encoded


@dataclass
class _WriteResponse:
    TypeId: ua.NodeId
    ResponseHeader: ua.ResponseHeader
    Results: list[ua.UInt32]


async def write_encoded(client: Client, values: Sequence[bytes]) -> Sequence[int]:
    """Each is an encoded WriteValue. Returns their status codes."""
    blank = ua.WriteRequest()
    body = _Encoded(b"".join(values))
    request = _WriteRequest(blank.TypeId, blank.RequestHeader, ua.Int32(len(values)), body)
    data = await client.uaclient.session._send_request(request)
    response = struct_from_binary(_WriteResponse, data)
    response.ResponseHeader.ServiceResult.check()
    return response.Results


class Ticket(NamedTuple):
    """What it takes to pick a session up on another channel."""

    token: ua.NodeId
    nonce: Any
    logins: list[ua.UserTokenPolicy]


def ticket_of(client: Client) -> Ticket:
    token = client.uaclient.session.authentication_token
    return Ticket(token, client._server_nonce, client._policy_ids)


async def resume(client: Client, ticket: Ticket) -> None:
    client.uaclient.session.restore_authentication_token(ticket.token)
    client._server_nonce, client._policy_ids = ticket.nonce, ticket.logins
    await client._activate_with_credentials()
