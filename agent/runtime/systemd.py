"""Telling systemd how the service is doing, as in sd_notify(3). Without it, nothing is sent."""

import asyncio
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

STARTING_EVERY_S = 10


def notify(*lines: str) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        abstract = address.startswith("@")
        sender.sendto("\n".join(lines).encode(), "\0" + address[1:] if abstract else address)


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


@contextmanager
def starting() -> Iterator[None]:
    """Asks for more time while the block lasts. Compiling can take minutes on a slow PC."""
    done = threading.Event()

    def ask() -> None:
        while True:
            notify(f"EXTEND_TIMEOUT_USEC={6 * STARTING_EVERY_S * 10**6}")
            if done.wait(STARTING_EVERY_S):
                return

    asking = threading.Thread(target=ask, daemon=True)
    asking.start()
    try:
        yield
    finally:
        done.set()
        asking.join()


async def feed_watchdog(advancing: Callable[[], bool]) -> None:
    interval = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    while ours and interval.isdecimal() and int(interval):
        if advancing():
            notify("WATCHDOG=1")
        await asyncio.sleep(int(interval) / 2e6)
