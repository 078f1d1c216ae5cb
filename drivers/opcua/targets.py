"""Nodes that are written, each in its own data type."""

import math
import struct
from collections.abc import Callable, Sequence

from asyncua import ua

from weirwatch.drivers.opcua.session import NO_NAMESPACE, Session, content
from weirwatch.drivers.opcua.wire import Writer

_Type = ua.VariantType
_SPANS: dict[ua.VariantType, tuple[float, float]] = {
    _Type.Boolean: (0, 1),
    _Type.SByte: (-(2**7), 2**7 - 1),
    _Type.Byte: (0, 2**8 - 1),
    _Type.Int16: (-(2**15), 2**15 - 1),
    _Type.UInt16: (0, 2**16 - 1),
    _Type.Int32: (-(2**31), 2**31 - 1),
    _Type.UInt32: (0, 2**32 - 1),
    _Type.Int64: (-(2**63), 2**63 - 1),
    _Type.UInt64: (0, 2**64 - 1),
    _Type.Float: (-3.4e38, 3.4e38),
    _Type.Double: (-1.7e308, 1.7e308),
}
_BY_DATA_TYPE = {ua.NodeId(ua.Int32(kind.value)): kind for kind in _SPANS}
_SINGLE = struct.Struct("f")
_EXACT: dict[ua.VariantType, Callable[[float], float]] = {
    _Type.Float: lambda value: _SINGLE.unpack(_SINGLE.pack(value))[0],
    _Type.Boolean: bool,
}


class Target:
    __slots__ = ("_exact", "_span", "kind", "node", "rounds", "write_of")

    def __init__(self, node: ua.NodeId, kind: ua.VariantType) -> None:
        self.node, self.kind, self.rounds = node, kind, kind not in (_Type.Float, _Type.Double)
        self._span, self._exact = _SPANS[kind], _EXACT.get(kind)
        self.write_of = Writer(node, kind).encode

    def held(self, number: float) -> float | None:
        """What the node reads after a write.

        None if the type cannot hold the number: a clipped value would pass for a true one.
        """
        value = round(number) if self.rounds and math.isfinite(number) else float(number)
        low, high = self._span
        if not low <= value <= high:
            return None
        return self._exact(value) if self._exact else value


async def find_targets(
    session: Session, nodes: Sequence[str], inputs: Sequence[str]
) -> dict[str, Target | str]:
    """Each node's target, or why it cannot be one.

    `ns=2` and `nsu=...` may be one node, which only the server can tell.
    """
    read = set(map(session.resolve, inputs))
    found: dict[str, Target | str] = dict.fromkeys(nodes, NO_NAMESPACE)
    ids = {node: each for node in nodes if (each := session.resolve(node)) is not None}
    types = await session.read(list(ids.values()), ua.AttributeIds.DataType)
    values = await session.read(list(ids.values()))
    for (node, node_id), data_type, value in zip(ids.items(), types, values, strict=True):
        # A vendor's own type, such as Siemens' INT, shows its base type in its value.
        kind = _BY_DATA_TYPE.get(content(data_type)) or (value.Value and value.Value.VariantType)
        if data_type.StatusCode and data_type.StatusCode.is_bad():
            found[node] = data_type.StatusCode.name
        elif node_id in read:
            found[node] = "it is also read as an input"
        elif not kind or kind not in _SPANS or isinstance(content(value), list):
            found[node] = "it does not hold a single number"
        else:
            found[node] = Target(node_id, kind)
    return found
