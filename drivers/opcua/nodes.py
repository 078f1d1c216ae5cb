"""A server's nodes as descriptions, from which one is made when a client first asks for it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from asyncua import ua

SCALAR, ARRAY = -1, 1  # value ranks

_Attribute, _Type = ua.AttributeIds, ua.VariantType


def standard(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ua.ObjectIds, name))


@dataclass(frozen=True, eq=False)
class Shape:
    """What many nodes can have in common."""

    name: ua.QualifiedName
    node_class: ua.NodeClass
    reference: str  # the type of the one from its parent
    definition: str | None = None  # its own type
    attributes: Mapping[ua.AttributeIds, ua.Variant] = field(default_factory=dict)


class Entry(NamedTuple):
    node: ua.NodeId
    parent: ua.NodeId | None
    shape: Shape
    read: Callable[..., ua.DataValue] | None = None  # for a value that changes


class Directory(Protocol):
    def find(self, node: ua.NodeId) -> Entry | None: ...

    def children(self, node: ua.NodeId) -> Iterable[Entry]: ...


def object_shape(name: ua.QualifiedName, reference: str, definition: str) -> Shape:
    no_events = {_Attribute.EventNotifier: ua.Variant(0, _Type.Byte)}
    return Shape(name, ua.NodeClass.Object, reference, definition, no_events)


def variable_shape(
    name: ua.QualifiedName, definition: str, data_type: str, value: Any = None, rank: int = SCALAR
) -> Shape:
    """Read-only."""
    readable = ua.Variant(ua.AccessLevel.CurrentRead.mask, _Type.Byte)
    dimensions = [0] if rank == ARRAY else None
    attributes = {
        _Attribute.Value: value if isinstance(value, ua.Variant) else ua.Variant(value),
        _Attribute.DataType: ua.Variant(standard(data_type)),
        _Attribute.ValueRank: ua.Variant(rank, _Type.Int32),
        _Attribute.ArrayDimensions: ua.Variant(dimensions, _Type.UInt32, is_array=True),
        _Attribute.AccessLevel: readable,
        _Attribute.UserAccessLevel: readable,
        _Attribute.MinimumSamplingInterval: ua.Variant(0.0),
        _Attribute.Historizing: ua.Variant(False),
    }
    reference = "HasProperty" if definition == "PropertyType" else "HasComponent"
    return Shape(name, ua.NodeClass.Variable, reference, definition, attributes)


def attributes_of(shape: Shape) -> dict[ua.AttributeIds, ua.Variant]:
    """All but the node's id."""
    return {
        _Attribute.NodeClass: ua.Variant(shape.node_class, _Type.Int32),
        _Attribute.BrowseName: ua.Variant(shape.name),
        _Attribute.DisplayName: ua.Variant(ua.LocalizedText(shape.name.Name)),
        _Attribute.Description: ua.Variant(ua.LocalizedText()),
        _Attribute.WriteMask: ua.Variant(0, _Type.UInt32),
        _Attribute.UserWriteMask: ua.Variant(0, _Type.UInt32),
        **shape.attributes,
    }


class Directories(list[Directory]):
    """Several as one."""

    def find(self, node: ua.NodeId) -> Entry | None:
        return next(filter(None, (each.find(node) for each in self)), None)

    def references(self, entry: Entry) -> list[ua.ReferenceDescription]:
        shape = entry.shape
        parent = entry.parent and self.find(entry.parent)
        definition = self.find(standard(shape.definition)) if shape.definition else None
        children = (child for each in self for child in each.children(entry.node))
        return [
            *([_reference(shape.reference, parent, forward=False)] if parent else []),
            *([_reference("HasTypeDefinition", definition)] if definition else []),
            *(_reference(child.shape.reference, child) for child in children),
        ]


def _reference(kind: str, target: Entry, forward: bool = True) -> ua.ReferenceDescription:
    shape: Any = target.shape
    definition: Any = standard(shape.definition or "Null")
    node, text = target.node, ua.LocalizedText(shape.name.Name)
    return ua.ReferenceDescription(
        standard(kind), forward, node, shape.name, text, shape.node_class, definition
    )
