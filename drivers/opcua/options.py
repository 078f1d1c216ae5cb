"""The OPC UA parts of the site file."""

import re
from base64 import b64decode
from typing import Annotated, Literal, NamedTuple
from uuid import UUID

from pydantic import AfterValidator

from weirwatch.detectors.options import Duration, Name, Options, duration
from weirwatch.drivers.urls import url_like

_NODE = re.compile(r"(?:ns=(?P<index>\d+);|nsu=(?P<uri>.+?);)?(?P<kind>[isgb])=(?P<name>.+)")


class NodeAddress(NamedTuple):
    namespace: int | str  # an index, or a URI to look up on every connect
    identifier: int | str | UUID | bytes


def parse_node(text: str) -> NodeAddress:
    """Read a node id as OPC UA Part 6 spells it.

    >>> parse_node("nsu=urn:plant;s=Basin1.DO")
    NodeAddress(namespace='urn:plant', identifier='Basin1.DO')
    """
    try:
        if not (match := _NODE.fullmatch(text)):
            raise ValueError
        name = match["name"]
        identifier: int | str | UUID | bytes = name
        if match["kind"] == "i" and not 0 <= (identifier := int(name)) < 2**32:
            raise ValueError
        if match["kind"] in "gb":
            identifier = UUID(name) if match["kind"] == "g" else b64decode(name, validate=True)
        if (index := int(match["index"] or 0)) >= 2**16:
            raise ValueError
    except ValueError:
        raise ValueError(
            f'"{text}" is not a node id. Write it like nsu=urn:plant;s=Basin1.DO or ns=3;i=1001'
        ) from None
    uri = (match["uri"] or "").replace("%3B", ";").replace("%25", "%")
    return NodeAddress(uri or index, identifier)


def _checked_node(text: str) -> str:
    parse_node(text)
    return text


Node = Annotated[str, AfterValidator(_checked_node)]
Url = Annotated[str, url_like("opc.tcp://plc1.example:4840")]


class HeartbeatOptions(Options):
    read: Node | None = None
    """A counter that the PLC's program moves. While it stands still the source counts as lost."""
    write: Node | None = None
    """A counter that the agent moves each time it has delivered fresh verdicts."""
    timeout: Duration = duration("10s")
    """How long `read` may stand still."""


class SourceOptions(Options):
    """A PLC or an analyzer with an OPC UA server."""

    url: Url
    security: Literal["none"]
    """An unencrypted link must be asked for."""
    timeout: Duration = duration("5s")
    """How long the server may take to answer."""
    heartbeat: HeartbeatOptions = HeartbeatOptions()


class WriteOptions(Options):
    """Where a tag's verdict goes in the PLC. Each is converted to the node's own data type."""

    source: Name | None = None
    """The PLC to write to, if it is not the tag's own source."""
    value: Node | None = None
    state: Node | None = None
    fault: Node | None = None
    usable: Node | None = None
    """True only while `value` may be used."""


class ServerOptions(Options):
    """The agent's own read-only OPC UA server."""

    listen: Url = "opc.tcp://127.0.0.1:4841"
    security: Literal["none"]
    """An unencrypted link must be asked for. Anonymous clients may then read."""
