"""The one place where verdicts are made, from all that the detectors found."""

import math
from typing import Any

import numpy as np

from weirwatch.agent.settings.site import Site
from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.vocabulary import (
    Codes,
    Evidence,
    Fault,
    Indices,
    Mask,
    Quality,
    Table,
    Vec,
)
from weirwatch.drivers.vocabulary import State

SCREEN = -1  # as a finder; detectors count from 0
RETURN_SHARE = 0.7  # of the tolerance: how good an estimate must get to be used again
WARN_SHARE = 0.75  # of `max_substitute`

# Why a blamed reading has no estimate in its place, or why it is passed on all the same.
NO_OBSTACLE, NO_ESTIMATE, TOO_UNCERTAIN, TOO_LONG, FORBIDDEN, TRUSTED_ZONE, ENDING = range(7)

# Between equally strong findings the more specific fault wins. Indexed by fault code.
SPECIFICITY = np.array([0, 10, 9, 8, 7, 2, 3, 4, 6, 5, 1])

POLICY = np.dtype(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("trust_below", "f8"),
        ("trust_above", "f8"),
        ("max_substitute", "i8"),
        ("settle", "i8"),
        ("max_maintenance", "i8"),
        ("substitute", "?"),
        ("commanded", "?"),  # a controller's output or set point
    ],
)

STATUS = np.dtype(
    [
        # This period's strongest finding, and best estimate.
        ("evidence", "u1"),
        ("found", "u1"),
        ("finder", "i4"),
        ("upset", "?"),  # a group of the tag's reports a process change
        ("estimate", "f8"),
        ("sigma", "f8"),
        # The verdict, and what it carries from one period to the next.
        ("state", "u1"),
        ("fault", "u1"),
        ("obstacle", "u1"),
        ("blamed", "?"),
        ("trusted", "?"),
        ("alarming", "?"),
        ("since", "i8"),  # when it left `good`
        ("blamed_since", "i8"),
        ("probation", "i8"),  # periods for which it stays blamed, whatever is found
        ("serviced_by_hand", "?"),
        ("before", "f8", 2),  # the last reading outside maintenance, and the value used for it
        ("service_start", "i8"),  # 0 outside maintenance
        ("service_end", "i8"),  # when it will have settled
    ],
)


def fields(status: np.void) -> dict[str, Any]:
    """A tag's record as Python's own numbers, which compare with an enum far faster."""
    return dict(zip(STATUS.names or (), status.item(), strict=True))


def policies(site: Site) -> Table:
    return np.array(
        [
            (
                *(tag.range or (-math.inf, math.inf)),
                -math.inf if tag.trust_below is None else tag.trust_below,
                math.inf if tag.trust_above is None else tag.trust_above,
                site.max_substitute if tag.max_substitute is None else tag.max_substitute,
                tag.maintenance.settle,
                tag.maintenance.max,
                tag.substitute and tag.role == "measurement",
                tag.role != "measurement",
            )
            for tag in site.tags.values()
        ],
        POLICY,
    )


def new_status(count: int) -> Table:
    status = np.zeros(count, STATUS)
    status["trusted"], status["before"] = True, np.nan
    return status


def set_back(tags: Table, step_ns: int) -> None:
    """Follow a clock that steps back, or an estimate would stand in for that much longer."""
    for name in ("blamed_since", "service_start", "service_end"):
        tags[name] -= step_ns * (tags[name] != 0)


def service_step(tag: Any, reading: float) -> float:
    """How far maintenance has moved a reading, less what the process is estimated to have done.

    `tag` is the record as the last period of the maintenance left it.
    """
    reading_before, value_before = tag["before"]
    moved = tag["estimate"] - value_before
    return float(reading - reading_before - (moved if math.isfinite(moved) else 0.0))


@kernel
def begin(
    tags: Table,
    policy: Table,
    time_ns: int,
    screened: Codes,
    flagged: Mask,
    trusted: Mask,
    serviced: Mask,
) -> bool:
    """Start a period. Fills in who may be relied on, and whose maintenance has just ended.

    Returns whether anyone's has.
    """
    for i in range(tags.size):
        tag = tags[i]
        tag.found, tag.finder, tag.upset = screened[i], SCREEN, False
        if policy[i].commanded and tag.found == Fault.STUCK:
            tag.found = Fault.NONE
        tag.evidence = Evidence.PHYSICAL if tag.found else Evidence.NONE
        tag.sigma, serviced[i] = np.inf, False
        if flagged[i] or tag.serviced_by_hand:
            tag.service_start = tag.service_start or time_ns
            tag.service_end = time_ns + policy[i].settle
        elif tag.service_start and time_ns > tag.service_end:
            tag.service_start, serviced[i] = 0, True
        if not serviced[i]:  # for `service_step`
            tag.estimate = np.nan
        trusted[i] = tag.trusted and not tag.found and not tag.service_start
    return bool(serviced.any())


@kernel
def weigh(
    tags: Table,
    policy: Table,
    columns: Indices,
    evidence: Codes,
    fault: Codes,
    finder: int,
    upset: bool,
) -> None:
    """Keep, for each of a detector's tags, the strongest finding so far."""
    for j in range(columns.size):
        if policy[columns[j]].commanded:
            continue
        tag = tags[columns[j]]
        tag.upset = tag.upset or upset
        specific = evidence[j] == tag.evidence and SPECIFICITY[fault[j]] > SPECIFICITY[tag.found]
        if evidence[j] > tag.evidence or specific:
            tag.evidence, tag.found, tag.finder = evidence[j], fault[j], finder


@kernel
def blame(tags: Table, time_ns: int, quality: Codes, trusted: Mask, learn: Mask) -> bool:
    """Fills in who is trusted now, and who may be learned from. Returns whether any is blamed."""
    wanted = False
    for i in range(tags.size):
        tag = tags[i]
        if quality[i] == Quality.PENDING:  # it stays as it was, as do its alarm and its clock
            trusted[i] = learn[i] = False
            continue
        if tag.evidence == Evidence.STATISTICAL and tag.upset and not tag.blamed:
            tag.evidence = Evidence.HINT  # safety rule 5
        # A case that is still open keeps a blamed tag blamed, so that its state does not flicker.
        held = tag.blamed and (tag.evidence == Evidence.DOUBT or tag.probation > 0)
        if tag.probation and tag.evidence < Evidence.DOUBT:
            tag.evidence, tag.found = Evidence.NONE, tag.fault
        tag.probation = max(tag.probation - 1, 0)
        blamed = tag.evidence >= Evidence.STATISTICAL or held or tag.service_start != 0
        if blamed and not tag.blamed:
            tag.blamed_since = time_ns
        tag.blamed, tag.trusted = blamed, not blamed and tag.evidence != Evidence.DOUBT
        trusted[i], learn[i] = tag.trusted, tag.trusted and quality[i] == Quality.GOOD
        wanted = wanted or blamed
    return wanted


@kernel
def offer(tags: Table, columns: Indices, estimate: Vec, sigma: Vec) -> None:
    """Keep the least uncertain estimate."""
    for j in range(columns.size):
        tag = tags[columns[j]]
        if sigma[j] < tag.sigma and math.isfinite(estimate[j]):
            tag.estimate, tag.sigma = estimate[j], sigma[j]


@kernel
def _obstacle(tags: Table, policy: Table, i: int, time_ns: int, x: float, tolerance: float) -> int:
    tag, rules = tags[i], policy[i]
    if not rules.substitute:
        return FORBIDDEN
    statistical = tag.evidence != Evidence.PHYSICAL and not tag.service_start
    if statistical and (x < rules.trust_below or x > rules.trust_above):
        return TRUSTED_ZONE
    if math.isinf(tag.sigma):
        return NO_ESTIMATE
    if time_ns - tag.blamed_since >= rules.max_substitute:
        return TOO_LONG
    if not tag.sigma <= tolerance * (RETURN_SHARE if tag.obstacle == TOO_UNCERTAIN else 1.0):
        return TOO_UNCERTAIN
    if time_ns - tag.blamed_since >= WARN_SHARE * rules.max_substitute:
        return ENDING
    return NO_OBSTACLE


@kernel
def conclude(
    tags: Table,
    policy: Table,
    time_ns: int,
    x: Vec,
    quality: Codes,
    tolerance: Vec,
    columns: tuple[Vec, Codes, Codes, Vec],
    changed: Mask,
) -> bool:
    """Fills in value, state, fault and uncertainty, and whose verdict has changed.

    Returns whether anyone's has.
    """
    value, states, faults, uncertainty = columns
    for i in range(tags.size):
        tag, rules = tags[i], policy[i]
        value[i] = uncertainty[i] = np.nan
        if quality[i] == Quality.PENDING:
            states[i], faults[i], changed[i] = State.UNKNOWN, Fault.NONE, False
            continue
        obstacle, fault = NO_OBSTACLE, tag.found
        alarming = tag.blamed or tag.evidence == Evidence.WARNING
        if tag.blamed:
            obstacle = _obstacle(tags, policy, i, time_ns, x[i], tolerance[i])
            state = State.FAILED
            if obstacle in (NO_OBSTACLE, ENDING):
                state = State.RECONSTRUCTED
                value[i], uncertainty[i] = min(max(tag.estimate, rules.low), rules.high), tag.sigma
            if tag.service_start:
                state, fault = State.MAINTENANCE, np.uint8(Fault.NONE.value)
                alarming = time_ns - tag.service_start > rules.max_maintenance + rules.settle
            elif (obstacle in (FORBIDDEN, TRUSTED_ZONE)) and math.isfinite(x[i]):
                state, value[i] = State.SUSPECT, x[i]
        else:
            value[i] = x[i]
            if quality[i] == Quality.UNCERTAIN and not fault:
                fault = np.uint8(Fault.BAD_QUALITY.value)
            state = State.SUSPECT if fault or tag.evidence else State.GOOD
        if not tag.service_start and math.isfinite(x[i]):
            tag.before[0], tag.before[1] = x[i], value[i] if math.isfinite(value[i]) else x[i]
        if tag.state <= State.GOOD:
            tag.since = time_ns
        changed[i] = (state.value, fault, obstacle, alarming) != (
            tag.state,
            tag.fault,
            tag.obstacle,
            tag.alarming,
        )
        tag.state = states[i] = state.value
        tag.fault = faults[i] = fault
        tag.obstacle, tag.alarming = obstacle, alarming
    return bool(changed.any())
