"""The two encodings that carry every value, without asyncua's objects (OPC UA Part 6, 5.2).

Only single numbers are handled here. Anything else is left to asyncua.
"""

import struct
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_to_binary, struct_from_binary
from numpy.typing import NDArray

from weirwatch.detectors.vocabulary import Mask

_FORMATS = dict(enumerate("?bBhHiIqQfd", start=1))  # by variant type, from Boolean to Double
_VALUE, _STATUS, _SOURCE_TIME = 1, 2, 4  # bits of a DataValue's mask
_OPTIONAL_SIZES = {_STATUS: 4, _SOURCE_TIME: 8, 8: 8, 16: 2, 32: 2}
_FROM_1601_US = 11_644_473_600 * 10**6


def _layout(mask: int, kind: int) -> np.dtype[Any]:
    fields = [("handle", "<u4"), ("form", "<u2"), ("value", f"<{_FORMATS[kind]}")]
    fields += [("code", "<u4")] * bool(mask & _STATUS)
    return np.dtype(fields + [("ticks", "<i8")] * bool(mask & _SOURCE_TIME))


# A sample's form is its mask and its variant's type, as one number.
_FORMS = [(mask, kind) for mask in range(_VALUE, 64, 2) for kind in _FORMATS]
_LAYOUTS = {mask << 8 | kind: _layout(mask, kind) for mask, kind in _FORMS}
_SIZES = {
    mask << 8 | kind: struct.calcsize(f"<IH{_FORMATS[kind]}")
    + sum(size for bit, size in _OPTIONAL_SIZES.items() if mask & bit)
    for mask, kind in _FORMS
}


class Changes:
    """The body of a DataChangeNotification as arrays. Raises if it is malformed.

    Where a sample is no single number, only its handle is given. `stamps` are in seconds.
    """

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._starts, forms = np.array(self._walk(), np.intp).reshape(-1, 2).T
        octets = np.frombuffer(body, np.uint8)
        self.handles = _gathered(octets, self._starts, np.dtype("<u4")).astype(np.intp)
        self.is_number: Mask = forms != 0
        self.values, self.stamps = np.full((2, forms.size), np.nan)
        self.codes = np.zeros(forms.size, np.uint32)
        for form in set(forms.tolist()) - {0}:
            alike = forms == form
            samples = _gathered(octets, self._starts[alike], _LAYOUTS[form])
            with np.errstate(invalid="ignore"):  # a signalling NaN
                self.values[alike] = samples["value"]
            if form >> 8 & _STATUS:
                self.codes[alike] = samples["code"]
            if form >> 8 & _SOURCE_TIME:
                self.stamps[alike] = (samples["ticks"].clip(0) // 10 - _FROM_1601_US) / 1e6

    def decoded(self, chosen: Mask) -> Iterator[tuple[int, ua.DataValue]]:
        for start in self._starts[chosen].tolist():
            item = struct_from_binary(ua.MonitoredItemNotification, Buffer(self._body, start))
            yield item.ClientHandle, item.Value

    def _walk(self) -> list[int]:
        """Each sample's start and form, in turn. The form of what is no number is 0."""
        body, at, found = self._body, 4, []
        for _ in range(struct.unpack_from("<i", body)[0]):
            form = body[at + 4] << 8 | body[at + 5]
            if size := _SIZES.get(form):
                found += [at, form]
                at += size
            else:
                found += [at, 0]
                struct_from_binary(ua.MonitoredItemNotification, rest := Buffer(body, at))
                at = len(body) - len(rest)
        if at > len(body):
            raise ValueError("the last sample is cut short")
        return found


def _gathered(octets: NDArray[np.uint8], starts: NDArray[Any], kind: np.dtype[Any]) -> NDArray[Any]:
    return np.frombuffer(octets[starts[:, None] + np.arange(kind.itemsize)].tobytes(), kind)


class Writer:
    """Encodes a WriteValue for one node that holds a single number."""

    __slots__ = ("_head", "_kind", "_pack")

    def __init__(self, node: ua.NodeId, kind: ua.VariantType) -> None:
        no_index_range = -1
        attribute = struct.pack("<Ii", ua.AttributeIds.Value, no_index_range)
        self._head, self._kind = nodeid_to_binary(node) + attribute, kind.value
        self._pack = _PACKERS[kind.value]

    def encode(self, number: float, time: datetime | None = None) -> bytes:
        """Without a time it is bare: many PLCs refuse a write with a status or a timestamp."""
        if time is None:
            return self._head + self._pack(_VALUE, self._kind, number)
        ticks = struct.pack("<q", ua.datetime_to_win_epoch(time))
        return self._head + self._pack(_VALUE | _SOURCE_TIME, self._kind, number) + ticks


_PACKERS = {kind: struct.Struct(f"<BB{code}").pack for kind, code in _FORMATS.items()}
