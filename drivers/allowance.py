"""A limit on how often something may happen."""

import time
from collections.abc import Callable
from functools import partial

MOST_CLIENTS = 1000


class Allowance:
    """A token bucket: `burst` at once, and then one for each `every_s` that passes."""

    def __init__(
        self, burst: int, every_s: float, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._burst, self._every_s, self._now = burst, every_s, now
        self._left, self._counted = float(burst), now()

    def available(self) -> bool:
        now = self._now()
        self._left = min(self._burst, self._left + (now - self._counted) / self._every_s)
        self._counted = now
        return self._left >= 1

    def take(self) -> bool:
        if granted := self.available():
            self._left -= 1
        return granted


class Allowances:
    """An `Allowance` for each of the clients that were seen last."""

    def __init__(
        self, burst: int, every_s: float, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._new = partial(Allowance, burst, every_s, now)
        self._kept: dict[str, Allowance] = {}

    def of(self, client: str) -> Allowance:
        self._kept[client] = allowance = self._kept.pop(client, None) or self._new()
        if len(self._kept) > MOST_CLIENTS:
            del self._kept[next(iter(self._kept))]
        return allowance
