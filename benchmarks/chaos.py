"""Kills and cuts of PLC, broker and agent at random, while a probe fails and recovers.

python benchmarks/chaos.py [--blows 200] [--seed 0]

It needs what the tests need: run scripts/test once.
"""

import argparse
import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from support.agent import running_agent  # noqa: E402
from support.broker import Listener  # noqa: E402
from support.loopback import wait_until  # noqa: E402
from support.relay import Relay  # noqa: E402
from support.works import Works  # noqa: E402
from weirwatch.agent.store.database import Database  # noqa: E402

RECOVERY_S = 120
ALARM_WITHIN = 8  # periods of state 3
CALM = 15  # periods of state 1, each of three writes
Event = dict[str, Any]


class Chaos:
    def __init__(self, folder: Path, stack: ExitStack, seed: int) -> None:
        self.random, self.folder = random.Random(seed), folder
        self.works = works = stack.enter_context(Works(folder))
        self.to_plc = stack.enter_context(Relay(works.plc.port))
        self.to_broker = stack.enter_context(Relay(works.broker.port))
        plc, broker = (f"127.0.0.1:{relay.port}" for relay in (self.to_plc, self.to_broker))
        self.config = works.commission(folder, f"opc.tcp://{plc}", f"mqtt://{broker}")
        self._agent, self._listener = (stack.enter_context(ExitStack()) for _ in range(2))
        self.listeners = [self._listener.enter_context(Listener(works.broker.port))]
        self._agent.enter_context(running_agent(self.config))
        self.faults: list[list[Any]] = []  # the first and last of the PLC's writes during each
        self.blows: dict[str, Callable[[], None]] = {
            "agent killed": self._kill_agent,
            "PLC killed": self._kill_plc,
            "broker killed": self._kill_broker,
            "PLC link cut": self.to_plc.cut,
            "broker link cut": self.to_broker.cut,
            "PLC link stalled": lambda: self._stall(self.to_plc),
            "broker link stalled": lambda: self._stall(self.to_broker),
        }

    def run(self, blows: int) -> Counter[str]:
        kinds = [*self.blows, "agent killed", "agent killed"]
        plan = [kinds[index % len(kinds)] for index in range(blows)]
        self.random.shuffle(plan)
        self.recover()
        for kind in plan:
            if self.random.random() < 0.5:
                self.recover()
                self.toggle_fault()
            time.sleep(self.random.uniform(0, 1.5))  # so that blows also land inside a change
            self.blows[kind]()
        return Counter(plan)

    def toggle_fault(self) -> None:
        works = self.works
        if works.bias:
            wait_until(lambda: self.states(*self.faults[-1]).count(3) > ALARM_WITHIN, RECOVERY_S)
            self.faults[-1][1] = len(works.plc.writes)
        else:
            # Long enough that the next fault is no chatter, and so must get an alarm of its own.
            wait_until(lambda: self.states(-3 * CALM, None) == [1] * CALM, RECOVERY_S)
            wait_until(self._all_cleared, RECOVERY_S)
            self.faults.append([len(works.plc.writes), None])
        works.bias = 0.0 if works.bias else works.clear_bias

    def recover(self) -> None:
        since = len(self.works.plc.writes)
        wait_until(lambda: sum(s in (1, 2, 3) for s in self.states(since, None)) > 5, RECOVERY_S)

    def settle(self) -> list[Event]:
        """End the fault, let all clear and arrive, and return the events that the agent stored."""
        self.recover()
        if self.works.bias:
            self.toggle_fault()
        wait_until(self._all_cleared, RECOVERY_S)
        with suppress(AssertionError):  # what has not arrived by then is counted as lost
            wait_until(lambda: self._stored()[-1] in self.heard("alarms"), RECOVERY_S)
        return self._stored()

    def states(self, first: int, last: int | None) -> list[int]:
        return [value for name, value in self.works.plc.writes[first:last] if name == "DO_State"]

    def heard(self, ending: str) -> list[Event]:
        return [message for listener in self.listeners for message in listener.on(ending)]

    def _stored(self) -> list[Event]:
        with closing(Database(self.folder / "state", writable=False)) as database:
            return list(database.events())

    def _all_cleared(self) -> bool:
        kinds = Counter(event["event"] for event in self._stored())
        return kinds["raised"] == kinds["cleared"]

    def _kill_agent(self) -> None:
        self._agent.close()
        self._agent.enter_context(running_agent(self.config))

    def _kill_plc(self) -> None:
        self.works.plc.kill()
        self.works.plc.start(decoy=self.random.random() < 0.5)

    def _kill_broker(self) -> None:
        """The agent is let back in after the listener: what a broker has taken is its concern."""
        self.works.broker.kill()
        self.to_broker.stall()
        self._listener.close()
        self.works.broker.start()
        self.listeners.append(self._listener.enter_context(Listener(self.works.broker.port)))
        self.to_broker.resume()

    def _stall(self, relay: Relay) -> None:
        relay.stall()
        time.sleep(self.random.uniform(0.5, 4))
        relay.cut()
        relay.resume()


def failures(chaos: Chaos, stored: list[Event]) -> dict[str, int]:
    """Each of these must be 0."""
    heard = {json.dumps(event): event for event in chaos.heard("alarms")}  # less the repeats
    numbers = [(event["epoch"], event["seq"]) for event in heard.values()]
    standing: set[tuple[str, ...]] = set()
    twice = 0
    for event in heard.values():
        cause = tuple(event["id"].rpartition("@")[:1])
        twice += event["event"] == "raised" and cause in standing
        (standing.discard if event["event"] == "cleared" else standing.add)(cause)

    as_good, registers = 0, {"DO": None, "DO_State": 0}
    for name, value in chaos.works.plc.writes:
        registers[name] = value
        as_good += registers["DO_State"] in (1, 2) and registers["DO"] not in chaos.works.readings
    passed_on = [v for v in chaos.heard("tags/do_1") if v["state"] in ("good", "suspect")]
    as_good += sum(verdict["value"] != verdict["raw"] for verdict in passed_on)

    relapses = 0
    for first, last in chaos.faults:
        states = [state for state, _ in groupby(chaos.states(first, last))]
        relapses += sum(state in (1, 2) for state in states[states.index(3) :])
    raised = Counter(event.get("tag") for event in heard.values() if event["event"] == "raised")
    return {
        "stored events that never arrived": sum(json.dumps(e) not in heard for e in stored),
        "faults without an alarm": max(0, len(chaos.faults) - raised["do_1"]),
        "alarms on sound tags": raised.total() - raised[None] - raised["do_1"],
        "gaps or disorder in seq": sum(
            number != (numbers[0][0], seq) for seq, number in enumerate(numbers, 1)
        ),
        "alarms raised twice": twice + max(0, raised["do_1"] - len(chaos.faults)),
        "estimates delivered as good": as_good,
        "faulty readings that came back as good or suspect": relapses,
    }


def chaos_run(folder: Path, blows: int, seed: int) -> tuple[dict[str, int], dict[str, int]]:
    """What was done, and what went wrong."""
    with ExitStack() as stack:
        chaos = Chaos(folder, stack, seed)
        chaos.recover()
        chaos.toggle_fault()
        done = chaos.run(blows)
        stored = chaos.settle()
        counts = {**done, "probe faults": len(chaos.faults), "alarm events": len(stored)}
        return counts, failures(chaos, stored)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blows", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the log and state here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        done, failed = chaos_run(folder, options.blows, options.seed)
    for name, count in (done | failed).items():
        print(f"{count:5}  {name}")
    return int(any(failed.values()))


if __name__ == "__main__":
    raise SystemExit(main())
