"""What `check` reports."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    level: Literal["ok", "warning", "FAIL"]
    subject: str
    text: str  # what is the case and, unless it is fine, what to do


def ok(subject: str, text: str) -> Finding:
    return Finding("ok", subject, text)


def warning(subject: str, text: str) -> Finding:
    return Finding("warning", subject, text)


def failure(subject: str, text: str) -> Finding:
    return Finding("FAIL", subject, text)
