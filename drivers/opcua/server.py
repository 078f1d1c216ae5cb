"""The agent's own read-only OPC UA server.

Values are made from the newest cycle when a client asks, so a node that no one reads costs
nothing, and one read never mixes two cycles.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from asyncua import Node, Server, ua

from weirwatch.detectors.vocabulary import (
    FAULT_NAMES,
    STATE_NAMES,
    Cycle,
    Quality,
    State,
    Vec,
    to_datetime,
)
from weirwatch.drivers.base import Complaints, Mailbox
from weirwatch.drivers.errors import RunError
from weirwatch.drivers.opcua import internals
from weirwatch.drivers.opcua.admission import secure_server
from weirwatch.drivers.opcua.certificates import Certificate
from weirwatch.drivers.opcua.hosting import prepare_server
from weirwatch.drivers.opcua.options import ServerOptions
from weirwatch.drivers.opcua.pki import Pki

NAMESPACE = "urn:weirwatch"
LAST_STAMP_S = 2.5e11  # the year 9892: OPC UA spells "no time" as the first and last of its dates

_Status, _Type = ua.StatusCodes, ua.VariantType
_RAW_STATUS = {
    Quality.GOOD: _Status.Good,
    Quality.UNCERTAIN: _Status.Uncertain,
    Quality.BAD: _Status.Bad,
    Quality.MISSING: _Status.BadNoData,
    Quality.NO_LINK: _Status.BadNoCommunication,
    Quality.PENDING: _Status.BadWaitingForInitialData,
}

Sample = tuple[float, int]  # a value and its status code


@dataclass(frozen=True, slots=True)
class TagInfo:
    name: str
    unit: str
    range: tuple[float, float] | None


def value_status(cycle: Cycle, tag: int) -> int:
    state = cycle.state[tag]
    if state == State.GOOD:
        return _Status.Good
    if state == State.SUSPECT:
        return _Status.UncertainSensorNotAccurate
    if state == State.UNKNOWN:
        return _Status.BadWaitingForInitialData
    if math.isfinite(cycle.value[tag]):
        return _Status.UncertainSubstituteValue
    lost = cycle.quality[tag] == Quality.NO_LINK
    return _Status.BadNoCommunication if lost else _Status.BadSensorFailure


def _number(value: float) -> Sample:
    return value, _Status.Good if math.isfinite(value) else _Status.BadNoData


_FIELDS: dict[str, tuple[ua.VariantType, Callable[[int, Cycle], Sample]]] = {
    "Value": (_Type.Double, lambda i, c: (c.value[i].item(), value_status(c, i))),
    "Raw": (_Type.Double, lambda i, c: (c.raw[i].item(), _RAW_STATUS[c.quality[i].item()])),
    "Uncertainty": (_Type.Double, lambda i, c: _number(c.uncertainty[i].item())),
    "State": (_Type.UInt16, lambda i, c: (c.state[i].item(), _Status.Good)),
    "Fault": (_Type.UInt16, lambda i, c: (c.fault[i].item(), _Status.Good)),
    "Usable": (_Type.Boolean, lambda i, c: (math.isfinite(c.value[i]), _Status.Good)),
}


def _derived(detector: str, name: str, cycle: Cycle) -> Sample:
    return _number(cycle.derived.get(detector, {}).get(name, math.nan))


class VerdictServer:
    def __init__(self, server: Server, namespace: int, first: Cycle) -> None:
        self.server, self._namespace = server, namespace
        self._cycle, self._beat = first, 0
        self._mailbox = Mailbox(1)
        self._served: dict[ua.NodeId, Callable[..., ua.DataValue]] = {}
        self._objects: dict[str, Node] = {}
        self._certificate: Certificate | None = None
        self._complaints: Complaints | None = None
        self._source_times: Callable[[], Vec] | None = None
        self._stamps: Vec | None = None  # of this cycle's readings

    @classmethod
    async def create(
        cls,
        options: ServerOptions,
        tags: Sequence[TagInfo],
        derived: Mapping[str, Sequence[str]],
        first: Cycle,
        *,
        state_dir: Path | None = None,
        complaints: Complaints | None = None,
        source_times: Callable[[], Vec] | None = None,
    ) -> "VerdictServer":
        """`state_dir` holds the certificates. `source_times` gives the readings' own stamps."""
        server = await prepare_server(options.listen, "weirwatch", f"{NAMESPACE}:agent")
        self = cls(server, await server.register_namespace(NAMESPACE), first)
        self._complaints, self._source_times = complaints, source_times
        if options.security.secured:
            if state_dir is None:
                raise RunError("a secured server needs a state folder for its certificates")
            pki = Pki(state_dir, options.hosts())
            self._certificate = await secure_server(server, options.security, pki)
        for index, tag in enumerate(tags):
            await self._add_tag(index, tag)
        for detector, names in derived.items():
            for name in names:
                await self._add(detector, name, _Type.Double, partial(_derived, detector, name))
        await self._add("Agent", "Heartbeat", _Type.UInt32, lambda _: (self._beat, _Status.Good))
        return self

    def offer(self, cycle: Cycle) -> None:
        self._cycle, self._beat = cycle, self._beat % (2**32 - 1) + 1
        self._stamps = self._source_times() if self._source_times else None
        self._mailbox.offer(cycle)

    async def run(self) -> None:
        """Tell subscribers of each cycle."""
        while True:
            await self._mailbox.take()
            self._warn_of_expiry()
            for node in list(internals.monitored_nodes(self.server)):
                if read := self._served.get(node):
                    await internals.notify(self.server, node, read())

    def _warn_of_expiry(self) -> None:
        if self._certificate and self._complaints:
            notice = self._certificate.expiry_notice("The certificate of the agent's own server")
            message = notice and f"{notice}. Run `weirwatch cert --renew`, and restart the agent."
            self._complaints.complain("outputs.opcua", "certificate", message, "low")

    def _stamp_of_reading(self, tag: int) -> datetime | None:
        """A value that is passed on keeps the stamp that it came with."""
        if self._stamps is None or self._cycle.quality[tag] >= Quality.MISSING:
            return None
        seconds = self._stamps[tag].item()
        return to_datetime(round(seconds * 1e6) * 1000) if 0 < seconds < LAST_STAMP_S else None

    async def _add_tag(self, index: int, tag: TagInfo) -> None:
        for field, (kind, sample) in _FIELDS.items():
            stamp = partial(self._stamp_of_reading, index) if field == "Raw" else None
            node = await self._add(tag.name, field, kind, partial(sample, index), stamp)
            properties: dict[str, object] = {}
            if names := {"State": STATE_NAMES, "Fault": FAULT_NAMES}.get(field):
                properties["EnumStrings"] = [ua.LocalizedText(name) for name in names]
            if kind is _Type.Double and tag.unit:
                unit = ua.LocalizedText(tag.unit)
                properties["EngineeringUnits"] = ua.EUInformation(UnitId=-1, DisplayName=unit)
            if field in ("Value", "Raw") and tag.range:
                properties["EURange"] = ua.Range(*tag.range)
            for name, value in properties.items():
                numbered = ua.NodeId(ua.Int32(0), ua.Int16(self._namespace))  # the server picks
                await node.add_property(numbered, ua.QualifiedName(name), value)

    async def _add(
        self,
        owner: str,
        field: str,
        kind: ua.VariantType,
        sample: Callable[[Cycle], Sample],
        stamp: Callable[[], datetime | None] | None = None,
    ) -> Node:
        namespace = ua.Int16(self._namespace)
        if owner not in self._objects:
            # Numbered, so that the object of a tag `a.Value` cannot clash with a field of `a`.
            self._objects[owner] = await self.server.nodes.objects.add_object(
                ua.NodeId(ua.Int32(0), namespace), ua.QualifiedName(owner, namespace)
            )
        node_id = ua.NodeId(ua.String(f"{owner}.{field}"), namespace)
        node = await self._objects[owner].add_variable(
            node_id, ua.QualifiedName(field, namespace), ua.Variant(0, kind)
        )

        def read(*_: object) -> ua.DataValue:
            value, code = sample(self._cycle)
            status, time = ua.StatusCode(ua.UInt32(code)), to_datetime(self._cycle.time_ns)
            variant = ua.Variant() if status.is_bad() else ua.Variant(value, kind)
            source_time = (stamp and stamp()) or time
            return ua.DataValue(variant, status, source_time, time)  # type: ignore[arg-type]

        self._served[node_id] = read
        self.server.set_attribute_value_callback(node_id, read)
        return node
