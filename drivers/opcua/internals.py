"""The only place that reaches into asyncua's internals. A test fails if they change."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import Client, Server, ua
from asyncua.common.utils import ServiceError


def monitored_nodes(server: Server) -> Iterator[ua.NodeId]:
    """The nodes whose value some client has subscribed to."""
    watched = dict.fromkeys(server.iserver.aspace._handle_to_attribute_map.values())
    return (node for node, attribute in watched if attribute == ua.AttributeIds.Value)


async def notify(server: Server, node: ua.NodeId, value: ua.DataValue) -> None:
    """Tell subscribers of a value that is served by a callback, which asyncua does not do."""
    callbacks = server.iserver.aspace[node].attributes[ua.AttributeIds.Value].datachange_callbacks
    for handle, callback in list(callbacks.items()):
        await callback(handle, value)


def close_side_doors(server: Server) -> None:
    """No session moves to another channel, and no one registers other servers here.

    asyncua numbers its session tokens in sequence, and attaches the session before it has checked
    who asks. Clients make a new session instead. Registering needs no session at all.
    """

    def refuse(*_: object) -> None:
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    inner: Any = server.iserver
    inner.lookup_external_session = lambda _token: None
    inner.register_server = refuse


def guard_channels(server: Server, admit: Callable[[bytes | None], None]) -> None:
    """Call `admit` with the certificate that secures the channel, before each login.

    asyncua lets a session onto the unsecured channel that is meant for discovery, and its own
    validator sees only a certificate that the client chooses to name.
    """
    inner: Any = server.iserver
    create = inner.create_session

    def create_guarded(*arguments: Any, **options: Any) -> Any:
        session = create(*arguments, **options)
        activate = session.activate_session

        def activate_guarded(parameters: Any, peer_certificate: bytes | None) -> Any:
            admit(peer_certificate)
            return activate(parameters, peer_certificate)

        session.activate_session = activate_guarded
        return session

    inner.create_session = create_guarded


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
