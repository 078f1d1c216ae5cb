"""Sentences for operators: what was seen, what follows from it, and what to do."""

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

from weirwatch.agent.engine import verdicts
from weirwatch.detectors.vocabulary import Evidence, Fault, Severity, to_datetime
from weirwatch.drivers.vocabulary import State

WAITING = "Waiting for the first reading."

_ADVICE = {
    Fault.NO_DATA: "Check the signal and its link.",
    Fault.BAD_QUALITY: "Check the instrument's own diagnostics.",
    Fault.OUT_OF_RANGE: "Check the wiring and the transmitter.",
    Fault.STUCK: "Check that the instrument is measuring and not on hold.",
    Fault.SPIKE: "Watch whether it passes.",
    Fault.BIAS: "Clean or calibrate the probe.",
    Fault.DRIFT: "Clean or calibrate the probe.",
    Fault.NOISE: "Check for rags, bubbles or a loose connection.",
    Fault.FOULING: "Clean the probe.",
    Fault.UNCLASSIFIED: "Compare the probe with a grab sample.",
}

_CONSEQUENCE = {
    verdicts.NO_ESTIMATE: "There is no estimate for it.",
    verdicts.TOO_UNCERTAIN: "Its estimate is too uncertain to use.",
    verdicts.TOO_LONG: "Its estimate has stood in for as long as it may.",
    verdicts.FORBIDDEN: "It is set never to be replaced.",
    verdicts.TRUSTED_ZONE: "It is set not to be replaced at this level.",
    verdicts.ENDING: "Its estimate will soon have stood in for as long as it may.",
}


def reason(status: Mapping[str, Any], seen: str, zone: ZoneInfo) -> str:
    """`status` has the tag's `verdicts.fields`; `seen` is its finder's account."""
    if status["state"] == State.GOOD:
        return ""
    began_ns, advice = status["since"], _ADVICE.get(status["fault"])
    if status["state"] == State.MAINTENANCE:
        began_ns, seen = status["service_start"], "In maintenance"
        advice = "That is longer than planned: finish it." if status["alarming"] else None
    elif not status["alarming"] and status["evidence"] != Evidence.NONE:
        advice = "It is being watched."
    since = to_datetime(began_ns).astimezone(zone).strftime("%Y-%m-%d %H:%M")
    parts = f"{seen}, since {since}.", _CONSEQUENCE.get(status["obstacle"]), advice
    return " ".join(part for part in parts if part)


def severity(status: Mapping[str, Any]) -> Severity:
    if status["state"] == State.FAILED or status["obstacle"] == verdicts.ENDING:
        return "high"
    return "medium" if status["blamed"] else "low"
