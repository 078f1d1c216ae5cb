"""Checking the addresses in a site file."""

from typing import Any
from urllib.parse import urlsplit

from pydantic import AfterValidator


def url_like(example: str) -> Any:
    """A validator for addresses with the scheme of `example`, whose port is the default."""
    scheme, port = urlsplit(example).scheme, urlsplit(example).port

    def check(url: str) -> str:
        advice = f"Write it like {example}"
        try:
            parts = urlsplit(url)
            usable = parts.scheme == scheme and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if "@" in url:  # not echoed: it may hold a password
            raise ValueError(f"an address may not contain a login. {advice}")
        if not usable:
            shown = url.partition("?")[0]  # nor is a query
            raise ValueError(f'"{shown}" is not an address that can be used here. {advice}')
        return (
            url
            if parts.port
            else parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{port}").geturl()
        )

    return AfterValidator(check)


def server_address(url: str) -> str:
    """What two spellings of one OPC UA server's address have in common.

    >>> server_address("opc.tcp://PLC1/ua")
    'plc1:4840'
    """
    parts = urlsplit(url)
    if not parts.hostname:
        raise ValueError("it names no host")
    return f"{parts.hostname}:{parts.port or 4840}"
