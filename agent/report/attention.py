"""Which probes need attention, in what order, and what to say about them."""

import math
import re
from dataclasses import dataclass
from enum import IntEnum

from weirwatch.agent.report.episodes import Episode, Ledger, Run, Totals, is_faulty
from weirwatch.agent.report.wording import FAULTS, Calendar, Trouble, amount, duration, percent
from weirwatch.agent.settings.tag import TagOptions
from weirwatch.detectors.kinds import KINDS
from weirwatch.detectors.vocabulary import DAY, HOUR, Fault
from weirwatch.drivers.phrases import counted
from weirwatch.drivers.vocabulary import State

# A probe that has recovered still needs attention if it was faulty for a large share of the time,
# or for long at once. Lately, less will do.
LARGE_SHARE = 0.01
LONG_FAULT = DAY
LATELY, LONG_LATELY = 7 * DAY, 2 * HOUR
RECURRING = 3  # faults


class Urgency(IntEnum):
    """The most urgent first."""

    FAILED = 0
    FAULTY = 1
    OVERDUE = 2
    RECOVERED = 3
    DOUBTED = 4


LABELS = {
    Urgency.FAILED: "Failed at the end",
    Urgency.FAULTY: "Faulty at the end",
    Urgency.OVERDUE: "Left in maintenance",
    Urgency.RECOVERED: "Faulty earlier",
    Urgency.DOUBTED: "In doubt at the end",
}

_AT_THE_END: dict[int, str] = {
    State.FAILED: "there is no value to use in its place",
    State.RECONSTRUCTED: "an estimate stands in for it",
    State.SUSPECT: "its reading is still passed on",
}


@dataclass(frozen=True, slots=True)
class Concern:
    urgency: Urgency
    fault: str
    account: str
    episode: Episode  # the one to look at
    reason: str
    remedy: str

    @property
    def label(self) -> str:
        return LABELS[self.urgency]


def judged_ns(ledger: Ledger) -> int:
    return sum(ledger.spent_ns[state] for state in State if state != State.UNKNOWN)


def concern_about(ledger: Ledger, tag: TagOptions, end_ns: int, when: Calendar) -> Concern | None:
    totals, ongoing = ledger.totals(), ledger.ongoing()
    record = _record(ledger, totals)

    def at_the_end(episode: Episode, urgency: Urgency, account: str, remedy: str = "") -> Concern:
        since = f"since {when(episode.start_ns)}{'' if episode.start_seen else ' or earlier'}"
        opening = account.format(f"for {duration(episode.length_ns)}, {since}")
        others = record if totals.faults > bool(episode.faulty_ns) else ""
        name, usual = _trouble(episode.latest.fault, tag)
        account = " ".join(filter(None, (opening, _last_seen(episode.latest, tag.unit), others)))
        reason = _without_advice(episode.latest.reason)
        return Concern(urgency, name, account, episode, reason, remedy or usual)

    state = ongoing.latest.state if ongoing else State.GOOD
    if ongoing and is_faulty(state, ledger.alarmed):
        urgency = Urgency.FAILED if state == State.FAILED else Urgency.FAULTY
        return at_the_end(ongoing, urgency, f"Not to be trusted {{}}, and {_AT_THE_END[state]}.")
    if ongoing and state == State.MAINTENANCE and ledger.alarmed:
        remedy = "Finish the work, or take the tag out of maintenance."
        return at_the_end(ongoing, Urgency.OVERDUE, "In maintenance {}.", remedy)
    if totals.faulty_ns > LARGE_SHARE * judged_ns(ledger) or any(
        episode.faulty_ns >= (LONG_LATELY if end_ns - episode.end_ns < LATELY else LONG_FAULT)
        for episode in ledger.episodes()
    ):
        return _recovered(ledger, tag, totals, record, when)
    # Without a fault, as when its lane is out of service, nothing is held against the probe.
    if ongoing and state == State.SUSPECT and ongoing.latest.fault != Fault.NONE:
        return at_the_end(ongoing, Urgency.DOUBTED, f"In doubt {{}}, and {_AT_THE_END[state]}.")
    return None


def _trouble(fault: int, tag: TagOptions) -> Trouble:
    """A valve is not cleaned and calibrated as a probe is."""
    usual = FAULTS[fault]
    if tag.kind is None or fault in (Fault.NONE, Fault.FOULING):
        return usual
    return usual._replace(remedy=KINDS[tag.kind].advice(fault))


def _recovered(
    ledger: Ledger, tag: TagOptions, totals: Totals, record: str, when: Calendar
) -> Concern:
    fault = totals.main_fault
    longest = max(
        (episode for episode in ledger.episodes() if episode.faulty_ns),
        key=lambda episode: (episode.gist()[0] == fault, episode.faulty_ns),
    )
    name, remedy = _trouble(fault, tag)
    ended = f"{'The last one' if totals.faults > 1 else 'It'} ended {when(totals.last_end_ns)}."
    if totals.faults >= RECURRING:
        remedy = f"It keeps coming back. {remedy}"
    else:
        remedy = f"Unless the log book explains it, {remedy[:1].lower()}{remedy[1:]}"
    reason = _without_advice(longest.gist()[1])
    return Concern(Urgency.RECOVERED, name, f"{record} {ended}", longest, reason, remedy)


def _last_seen(run: Run, unit: str) -> str:
    """A reason gives the size that a fault had when it was named, and a drift has grown since."""
    if run.state == State.FAILED or not math.isfinite(run.reading + run.estimate):
        return ""  # a failed tag's estimate is not fit to measure by
    gap = run.reading - run.estimate
    side = "above" if gap > 0 else "below"
    return (
        f"It last read {amount(run.reading, unit)}, {amount(abs(gap), unit)} {side} its estimate."
    )


def _without_advice(reason: str) -> str:
    """The engine ends a reason with advice, for which a concern has a line of its own.

    >>> _without_advice("Reads 1.5 high, since 2026-01-02 03:04. It is too uncertain. Clean it.")
    'Reads 1.5 high, since 2026-01-02 03:04. It is too uncertain.'
    """
    told = re.fullmatch(r"(.*, since [-\d :]+\.(?: .*\.)?) [^.]+\.", reason)
    return told[1] if told else reason


def _record(ledger: Ledger, totals: Totals) -> str:
    if not totals.faults:
        return ""
    replaced_ns, failed_ns = ledger.spent_ns[State.RECONSTRUCTED], ledger.spent_ns[State.FAILED]
    outcomes = {
        "replaced by an estimate": replaced_ns,
        "without a value": failed_ns,
        "passed on under an alarm": totals.faulty_ns - replaced_ns - failed_ns,
    }
    told = ", ".join(f"{duration(ns)} {outcome}" for outcome, ns in outcomes.items() if ns)
    share = percent(totals.faulty_ns / judged_ns(ledger))
    return f"{counted(totals.faults, 'fault')} took up {share} of the time: {told}."
