"""What the log says about an engine: its alarms, and its detectors' readiness."""

import math
from collections.abc import Sequence

import structlog

from weirwatch.agent.engine.engine import Engine
from weirwatch.drivers.vocabulary import AlarmEvent, Cycle

log = structlog.get_logger()


def log_events(events: Sequence[AlarmEvent]) -> None:
    for event in events:
        write = log.warning if event.event in ("raised", "changed") else log.info
        write(
            f"alarm_{event.event}",
            **{event.about: event.name},
            fault=event.fault,
            severity=event.severity,
            message=event.message,
        )


class Logbook:
    def __init__(self, engine: Engine) -> None:
        self._engine, self.ready = engine, engine.readiness()
        for name, why in engine.unused_models.items():
            log.warning("model_unused", detector=name, reason=why)
        for name in (name for name, ready in self.ready.items() if not ready):
            log.warning("detector_learning", detector=name, advice="`weirwatch train` is quicker")

    def offer(self, cycle: Cycle) -> None:
        log_events(cycle.events)
        for tag, step in cycle.steps.items():
            log.info("maintenance_ended", tag=tag, step=step if math.isfinite(step) else None)
        if not all(self.ready.values()):
            ready = self._engine.readiness()
            for name in (name for name in ready if ready[name] and not self.ready[name]):
                log.info("detector_ready", detector=name)
            self.ready = ready
