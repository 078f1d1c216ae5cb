"""The only place that reaches into asyncua's internals. A test fails if they change."""

from collections.abc import Iterator

from asyncua import Server, ua


def monitored_nodes(server: Server) -> Iterator[ua.NodeId]:
    """The nodes whose value some client has subscribed to."""
    watched = dict.fromkeys(server.iserver.aspace._handle_to_attribute_map.values())
    return (node for node, attribute in watched if attribute == ua.AttributeIds.Value)


async def notify(server: Server, node: ua.NodeId, value: ua.DataValue) -> None:
    """Tell subscribers of a value that is served by a callback, which asyncua does not do."""
    callbacks = server.iserver.aspace[node].attributes[ua.AttributeIds.Value].datachange_callbacks
    for handle, callback in list(callbacks.items()):
        await callback(handle, value)
