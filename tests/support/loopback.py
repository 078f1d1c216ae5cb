"""Ports and waiting, for tests against real servers."""

import asyncio
import socket
import time

_reserved, _reserved_for_good = [], []


def free_port(for_good=False):
    """It stays bound for a while, so that no other worker is given it before its server starts.

    One that is taken as its module is collected must be kept `for_good`.
    """
    (_reserved_for_good if for_good else _reserved).append(holder := socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    if len(_reserved) > 50:
        _reserved.pop(0).close()
    return holder.getsockname()[1]


def wait_until(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


async def until(condition, limit_s=30):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        await asyncio.sleep(0.01)
    return result
