"""What is believed about each probe, and what was heard of it in this period."""

from enum import IntEnum
from typing import Any

import numpy as np

from weirwatch.detectors.compiling import record
from weirwatch.detectors.vocabulary import Table

SCREEN = -1  # as a check; detectors count from 0


class Ground(IntEnum):
    """Why a reading that is not `good` has the value that it has."""

    NONE = 0
    # It would be replaced, but:
    NO_ESTIMATE = 1
    TOO_UNCERTAIN = 2
    TOO_LONG = 3
    FORBIDDEN = 4
    TRUSTED_ZONE = 5
    DANGER = 6
    NOT_ALONE = 7
    # Or:
    UNPROVEN = 8
    ENDING = 9  # it is replaced, and soon may not be
    OUT_OF_SERVICE = 10
    GIVEN_BACK = 11  # it was replaced, and agrees again
    STEADY = 12  # it seems frozen, but the water may be as still


class Level(IntEnum):
    """What the models are to make of a tag's present level."""

    AS_IT_IS = 0
    WRITTEN_OFF = 1  # it has to be lived with
    NORMAL = 2  # the probe seems to have been repaired, or the plant to have changed
    RIGHT = 3  # an operator or a reference says so


class Duty(IntEnum):
    """Whether a tag's reading is the water's just now."""

    MEASURING = 0
    UNHEARD = 1  # its source has not been heard since the start
    SERVICED = 2
    IDLE = 3  # its lane is out of service


# Sizes are in the tag's unit, and positive if the reading is too high. Durations are in ns.
RECORD = record(
    [
        # The disagreement that is being followed.
        ("age", "i8"),  # 0 if there is none
        ("calm", "i8"),  # how long nothing has spoken for it
        ("doubted", "?"),  # it is this tag that is off, so it is no witness and is not learned
        ("onset", "f8"),  # the offset that it began with
        ("sharpness", "f8"),  # that over a jump's limit; 0 if it came gradually
        ("undone", "f8"),  # the share of it that only undid an older offset
        ("swings", "i8"),  # jumps to and fro, with the sign of the last
        ("afresh", "?"),  # it has jumped back or been serviced, so it is soon released
        ("looks", "u1"),  # the fault that its course suggests
        ("amid_event", "?"),  # it jumped alone, when the process had changed already
        ("announced", "?"),  # it has had an alarm, which stands until it ends
        # What outlasts it.
        ("written_off", "f8"),  # offsets that aged until they had to be taken as the new level
        ("stood", "i8"),  # how long it has been doubted of late, so that its model stood still
        ("unlearned", "i8"),  # how long a creep has been kept from the models
        ("excused", "i8"),  # how much longer a change of the process accounts for what it does
        ("idle", "i8"),  # how much longer its lane counts as idle
        ("failing", "i8"),  # how much longer a signal that was dead or held is no word on the water
        ("shaken", "?"),  # a neighbour has moved with the process, and is less to be relied on
        ("strained", "i8"),  # how much longer its departure, as an actuator, puts its loop in doubt
        ("reworked", "?"),  # its water has changed for good, by a new mode or a strained loop
        # Its steps. The one that has yet to hold, or from which it has yet to come back:
        ("step", "f8"),  # NaN if only its offsets before and after can show it
        ("step_age", "i8"),  # 0 if there is none
        ("before_step", "f8"),  # the offset
        ("fouled_by", "f8"),  # what had slowly built up by then
        ("was_good", "?"),
        ("was_faulty", "?"),  # by a quick fault, which the step may only end
        ("crept", "f8"),  # its departure over the last days
        # The last that was never undone: a cleaning, or a fault that was learned.
        ("last_step", "f8"),
        ("since_step", "i8"),
        ("repair", "f8"),  # the step of its last repair; 0 unless it was `good` before that
        ("cleanings", "i8"),  # in a row, with that one
        ("fouling", "f8"),  # per ns: how fast its size had built up
        # The verdict.
        ("state", "u1"),
        ("fault", "u1"),
        ("ground", "u1"),
        ("check", "i4"),  # on whose word
        ("alarming", "?"),
        ("trusted", "?"),
        ("since", "i8"),  # when it left `good`, or the screen's word on it changed
        ("stated", "f8"),  # the offset when its reason was last worded
        ("rejected_for", "i8"),
    ]
)

HEARD = record(
    [
        ("duty", "u1"),
        ("switched", "?"),  # its lane has just gone out of service, or come back
        ("evidence", "u1"),  # the bits of all the checks
        ("claimed", "?"),  # some of it is from a check that gives no measure to follow
        ("odd", "?"),  # the screen doubts the signal, though it does not refute it
        ("strongest", "u1"),  # evidence, and the fault and the check that came with it
        ("fault", "u1"),
        ("check", "i4"),
        ("score", "f8"),  # of the worst measure; it and the next are as in `measures.MEASURE`
        ("measured_by", "i4"),
        ("offset", "f8"),
        ("limit", "f8"),
        ("latest", "f8"),
        ("jump", "f8"),
        ("sharpness", "f8"),
        ("unseen", "?"),
        ("wandered", "f8"),
        ("departure", "f8"),
        ("departure_limit", "f8"),
        ("lasted", "?"),
        ("chronic", "?"),
        ("learned", "f8"),
        ("as_of_old", "f8"),
        ("lost_swing", "f8"),
        ("faded", "?"),
        ("creeping", "?"),
        ("looseness", "f8"),
        ("departed", "?"),  # it has been off, or has lost its response, for a day or more
        ("foreseen", "?"),  # its departure is the fouling that its last cleaning foretells
        ("moving", "?"),  # it is off, and the process or its set point accounts for that
        ("leads", "?"),  # it jumped, and what moved after it is the work of its controller
        ("upset", "?"),  # the process in its group is abnormal just now, or its lane is idle
        ("process_alarm", "?"),  # it is, or was within a day
        ("crowded", "?"),  # it is not alone in its group
        ("estimate", "f8"),  # the least uncertain one
        ("sigma", "f8"),  # infinite if it may be shown but not used
    ]
)

# A detector that compares tags with each other.
GROUP = record(
    [
        ("check", "i4"),
        ("first", "i8"),  # its place in the list of all groups' members, and the next one's
        ("end", "i8"),
        ("restless", "i8"),  # how long several of its tags have been moving
        ("new_mode", "i8"),  # how much longer a new set point or mode accounts for departures
        ("abnormal", "i8"),  # how much longer the alarm about the process stands
    ]
)


def new_records(count: int) -> Table:
    records = np.zeros(count, RECORD)
    records["trusted"] = True
    return records


def fields(row: np.void) -> dict[str, Any]:
    """A row as Python's own numbers, which compare with an enum far faster."""
    return dict(zip(row.dtype.names or (), row.item(), strict=True))
