"""The live agent: each period a frame goes through the engine and out to every sink."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack, closing
from typing import Any

import structlog

from weirwatch.agent.engine import parts
from weirwatch.agent.engine.engine import Engine
from weirwatch.agent.engine.warm_up import warm_up
from weirwatch.agent.runtime.brokers import wire_brokers
from weirwatch.agent.runtime.services import Services
from weirwatch.agent.runtime.wiring import wire_sources
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.database import Database
from weirwatch.agent.store.models import load_models
from weirwatch.agent.store.store import Store
from weirwatch.detectors.vocabulary import DAY, MINUTE, Action, Cycle
from weirwatch.drivers.base import Link, Sink, supervise
from weirwatch.drivers.clock import Clock, ticks
from weirwatch.drivers.opcua.hosting import listening
from weirwatch.drivers.opcua.server import TagInfo, VerdictServer

SAVE_EVERY = 30 * MINUTE  # when no verdict changes; what was learned since then can be lost

log = structlog.get_logger()


def _lineages(site: Site, models: str) -> dict[str, str]:
    """What each part is adapted from and under. When that changes, the trained model is used.

    Verdicts and alarms carry on through any change.
    """
    lineages = {parts.VERDICTS: "", parts.SCREEN: models}
    for name, options in site.detectors.items():
        periods = f"{site.period} {options.period}"
        lineages[parts.detector_part(name)] = f"{models} {periods} {options.method()}"
    return lineages


class Agent:
    """`shadow` writes nothing to any PLC. `watchers` see every cycle too."""

    def __init__(
        self, site: Site, clock: Clock, *, shadow: bool = False, watchers: Sequence[Sink] = ()
    ) -> None:
        self._site, self._clock, self._shadow = site, clock, shadow
        models = load_models(site.state_dir)
        database = Database(site.state_dir)
        adapted, stored_under = database.load_parts()
        lineages = _lineages(site, models.version)
        current = {n: part for n, part in adapted.items() if stored_under[n] == lineages.get(n)}
        self._engine = Engine(site, models.parts | current)
        self._store = Store(database, lineages)
        self._sampler, sources = wire_sources(site, clock.speed, shadow)
        self._links: list[Link] = [*sources]
        self._sinks: list[Sink] = [*watchers, *(s.write_back for s in sources if s.write_back)]
        self._ready = self._engine.readiness()
        self._skipped = 0
        self._actions: list[Action] = []
        self.started = asyncio.Event()

    async def run(self, stop: asyncio.Event) -> None:
        for name, why in self._engine.unused_models.items():
            log.warning("model_unused", detector=name, reason=why)
        for name in (name for name, ready in self._ready.items() if not ready):
            log.warning("detector_learning", detector=name, advice="`weirwatch train` is quicker")
        async with AsyncExitStack() as stack:
            stack.enter_context(closing(self._store))
            await asyncio.to_thread(warm_up, self._site)
            if stop.is_set():
                return
            server = await self._open_outputs(stack)
            async with asyncio.TaskGroup() as group:
                work = [self._store.run(), self._cycle(), *map(supervise, self._links)]
                tasks = [group.create_task(each) for each in work]
                if server:
                    tasks.append(group.create_task(server.run()))
                log.info("agent_started", tags=len(self._site.tags), shadow=self._shadow)
                self.started.set()
                await stop.wait()
                for task in tasks:
                    task.cancel()
            self._store.record((), self._engine.snapshot())
            await self._store.flush()
        log.info("agent_stopped")

    async def submit(self, action: Action) -> None:
        self._actions.append(action)

    async def _open_outputs(self, stack: AsyncExitStack) -> VerdictServer | None:
        site, outputs = self._site, self._site.outputs
        first = self._engine.no_verdicts(self._clock.now_ns() // site.period * site.period)
        derived = self._engine.derived_names()
        store = self._store
        services = Services(
            first, derived, store.epoch, store, store, self, self._sampler, self._health
        )
        brokers = wire_brokers(site, services)
        self._links += brokers
        self._sinks += brokers
        if not outputs.opcua:
            return None
        tags = [TagInfo(name, tag.unit, tag.range) for name, tag in site.tags.items()]
        server = await VerdictServer.create(outputs.opcua, tags, derived, first)
        await stack.enter_async_context(listening(server.server))
        self._sinks.append(server)
        return server

    async def _cycle(self) -> None:
        period_ns, engine = self._site.period, self._engine
        # State from the far future was stamped by a wrong clock, and is not waited for.
        after_ns = engine.time_ns or 0
        if after_ns > self._clock.now_ns() + DAY:
            after_ns = 0
        last: Cycle | None = None
        saved_ns = self._clock.now_ns()
        async for time_ns in ticks(self._clock, period_ns, after_ns):
            if last and (skipped := (time_ns - last.time_ns) // period_ns - 1):
                self._skipped += skipped
                log.warning("periods_skipped", count=skipped, total=self._skipped)
            cycle = engine.step(self._sampler.frame(time_ns), self._actions)
            self._actions = []
            for sink in self._sinks:
                sink.offer(cycle)
            self._report(cycle)
            if cycle.events or time_ns - saved_ns >= SAVE_EVERY * self._clock.speed:
                self._store.record(
                    cycle.events if self._site.outputs.mqtt else (), engine.snapshot()
                )
                saved_ns = time_ns
            last = cycle

    def _report(self, cycle: Cycle) -> None:
        for event in cycle.events:
            write = log.warning if event.event in ("raised", "changed") else log.info
            write(
                f"alarm_{event.event}",
                **{event.about: event.name},
                fault=event.fault,
                severity=event.severity,
                message=event.message,
            )
        if not all(self._ready.values()):
            ready = self._engine.readiness()
            for name in (name for name in ready if ready[name] and not self._ready[name]):
                log.info("detector_ready", detector=name)
            self._ready = ready

    def _health(self) -> dict[str, Any]:
        return {
            "shadow": self._shadow,
            "sources": self._sampler.health(),
            "detectors": {n: "ready" if ready else "learning" for n, ready in self._ready.items()},
            "skipped_periods": self._skipped,
        }
