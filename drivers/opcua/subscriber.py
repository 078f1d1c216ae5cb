"""A subscription, taken a publish response at a time into arrays."""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import structlog
from asyncua import ua

from weirwatch.detectors.vocabulary import Quality
from weirwatch.drivers.base import Inlet
from weirwatch.drivers.errors import LinkError
from weirwatch.drivers.opcua.options import SourceOptions
from weirwatch.drivers.opcua.session import Session, link_errors

KEEP_ALIVE_MS = 1_000
RETRY_MISSING_S = 5.0
WATCH_EVERY_S = 0.1

_QUALITY_OF_SEVERITY = np.array([Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD], "u1")
_GONE = ua.StatusCodes.BadNodeIdUnknown

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Reading:
    """A node to subscribe to, and the inlet's channel for it."""

    channel: int
    node: str


class Subscriber:
    """Lives as long as its session. Client handles are places in `readings`, then the heartbeat."""

    def __init__(
        self,
        name: str,
        options: SourceOptions,
        readings: Sequence[Reading],
        interval_ms: float,
        inlet: Inlet,
    ) -> None:
        self._name, self._options, self._inlet = name, options, inlet
        self._interval_ms = interval_ms
        self._channels = np.array([reading.channel for reading in readings], np.intp)
        self._nodes = [reading.node for reading in readings]
        self._unheard = set(range(len(readings)))
        if options.heartbeat.read:
            self._nodes.append(options.heartbeat.read)
        self._missing = set(range(len(self._nodes)))
        self._named_missing: set[int] = set()
        self._item_ids: dict[int, int] = {}
        self._now = asyncio.get_running_loop().time
        self._heard_at = self._beat_at = self._now()
        self._beat: float | None = None
        self._beating = not options.heartbeat.read
        self._ended: str | None = None

    async def run(self, session: Session, proven: Callable[[], None]) -> None:
        self._mark(self._unheard, Quality.PENDING)
        keep_alive = max(1, round(KEEP_ALIVE_MS / self._interval_ms))
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=self._interval_ms,
            RequestedLifetimeCount=30 * keep_alive,
            RequestedMaxKeepAliveCount=keep_alive,
            MaxNotificationsPerPublish=10_000,
            PublishingEnabled=True,
        )
        with link_errors():
            made = await session.client.uaclient.create_subscription(parameters, self._on_publish)
        quiet_s = made.RevisedPublishingInterval * (made.RevisedMaxKeepAliveCount + 1) / 1000
        patience_s = quiet_s + self._options.timeout / 1e9
        await self._monitor_missing(session, made.SubscriptionId)
        started = retried = self._heard_at = self._beat_at = self._now()
        while True:
            await asyncio.sleep(WATCH_EVERY_S)
            if self._ended or not session.client.uaclient.has_transport:
                raise LinkError(self._ended or "the connection was closed")
            if self._now() - self._heard_at > patience_s:
                raise LinkError("its subscription has gone silent")
            if self._unheard and self._now() - started > patience_s:
                self._mark(self._unheard, Quality.MISSING)
                self._unheard.clear()
            if self._heard_at > started or not self._unheard:
                proven()
            self._judge_health()
            if self._missing and self._now() - retried > RETRY_MISSING_S:
                await session.survey()
                await self._monitor_missing(session, made.SubscriptionId)
                retried = self._now()

    def _judge_health(self) -> None:
        heartbeat = self._options.heartbeat
        if heartbeat.read and self._now() - self._beat_at > heartbeat.timeout / 1e9:
            self._inlet.set_lost(self._name, "its heartbeat stands still, so it may be in STOP")
        elif self._beating and not self._unheard:
            self._inlet.set_lost(self._name, None)

    def _on_publish(self, result: ua.PublishResult) -> None:
        self._heard_at = self._now()
        for notification in result.NotificationMessage.NotificationData or ():
            if isinstance(notification, ua.DataChangeNotification):
                self._take(notification.MonitoredItems or [])
            elif isinstance(notification, ua.StatusChangeNotification):
                self._ended = f"its subscription has ended ({notification.Status.name})"
        self._judge_health()

    def _take(self, items: list[ua.MonitoredItemNotification]) -> None:
        handles, values, codes = [], [], []
        for item in items:
            handle, data = int(item.ClientHandle), item.Value
            value = data.Value.Value if data.Value else None
            number = float(value) if isinstance(value, float | int) else math.nan
            code = data.StatusCode.value if data.StatusCode else 0
            if code == _GONE and handle < len(self._nodes):
                self._missing.add(handle)
            if handle < self._channels.size:
                handles.append(handle)
                values.append(number)
                codes.append(code)
            elif code >> 31 == 0:
                self._hear_beat(number)
        if self._unheard:
            self._unheard.difference_update(handles)
        quality = _QUALITY_OF_SEVERITY[np.array(codes, np.uint32) >> 30]
        self._inlet.take(self._channels[handles], np.array(values), quality)

    def _hear_beat(self, count: float) -> None:
        """Only a change proves that the program runs: a PLC in STOP still serves its last count."""
        if self._beat is not None and count != self._beat:
            self._beat_at, self._beating = self._now(), True
        self._beat = count

    async def _monitor_missing(self, session: Session, subscription: int) -> None:
        uaclient = session.client.uaclient
        stale = [self._item_ids.pop(each) for each in self._missing if each in self._item_ids]
        await session.chunked(
            "monitor",
            stale,
            lambda ids: uaclient.delete_monitored_items(
                ua.DeleteMonitoredItemsParameters(subscription, ids)
            ),
        )
        nodes = {each: session.resolve(self._nodes[each]) for each in sorted(self._missing)}
        requests = [self._request(each, node) for each, node in nodes.items() if node is not None]
        causes = dict.fromkeys(nodes, "its namespace is not on the server")
        self._missing.clear()
        results = await session.chunked(
            "monitor",
            requests,
            lambda items: uaclient.create_monitored_items(
                ua.CreateMonitoredItemsParameters(
                    subscription, ua.TimestampsToReturn.Neither, items
                )
            ),
        )
        for request, result in zip(requests, results, strict=True):
            handle = request.RequestedParameters.ClientHandle
            causes[handle] = result.StatusCode.name
            if result.StatusCode.is_good():
                self._item_ids[handle] = result.MonitoredItemId
                del causes[handle]
        for handle in causes.keys() - self._named_missing:
            node = self._nodes[handle]
            log.warning("node_missing", source=self._name, node=node, reason=causes[handle])
        self._named_missing = set(causes)
        self._missing |= causes.keys()
        self._unheard -= causes.keys()
        self._mark(set(causes), Quality.MISSING)

    def _request(self, handle: int, node: ua.NodeId) -> ua.MonitoredItemCreateRequest:
        return ua.MonitoredItemCreateRequest(
            ua.ReadValueId(node, ua.AttributeIds.Value),
            ua.MonitoringMode.Reporting,
            # Only the last sample of a period counts, so the newest is all that need be queued.
            ua.MonitoringParameters(handle, self._interval_ms, QueueSize=1, DiscardOldest=True),
        )

    def _mark(self, handles: set[int], quality: Quality) -> None:
        channels = self._channels[[each for each in handles if each < self._channels.size]]
        none = np.full(channels.size, np.nan)
        self._inlet.take(channels, none, np.full(channels.size, quality, np.uint8))
