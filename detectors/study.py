"""Training a learning detector by running it over history, which has faults of its own."""

import numpy as np

from weirwatch.detectors.base import Detector, Progress
from weirwatch.detectors.vocabulary import Evidence, Mask, Times, Vec

# Only gross faults are left out. A plant's rare moods, if left out too, would be alarms later.
SENSITIVITY_IN_TRAINING = 0.35
FRINGE = 0.3  # of a fault's length
LONGEST_FAULT = 0.15  # of the history. What takes up more is the tag's new level, or its nature.


def study(
    detector: Detector, scout: Detector, times_ns: Times, rows: Vec, progress: Progress
) -> Mask:
    """Teach `detector` the rows that are sound, and return those that were left out.

    A detector finds faults only once it has some experience. So `scout`, a fresh one of the same
    kind, first goes through the history backwards, to find the early ones.
    """
    found = _read_through(scout, times_ns[::-1], rows[::-1], lambda done: progress(0))
    found &= found.mean(axis=0) <= LONGEST_FAULT
    early = _widened(found)[::-1] & np.isfinite(rows)
    return early | _read_through(detector, times_ns, np.where(early, np.nan, rows), progress)


def _widened(blamed: Mask) -> Mask:
    """A fault is found only once it is large, so its fringes go too."""
    wider = blamed.copy()
    for tag, column in enumerate(blamed.T):
        edges = np.flatnonzero(np.diff(column, prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():
            fringe = 2 + round(FRINGE * (end - start))
            wider[max(0, start - fringe) : end + fringe, tag] = True
    return wider


def _read_through(detector: Detector, times_ns: Times, rows: Vec, progress: Progress) -> Mask:
    blamed = np.zeros(rows.shape, bool)
    trusted, lasted = np.ones(rows.shape[1], bool), np.zeros(rows.shape[1], int)
    for index, time_ns in enumerate(times_ns.tolist()):
        x = rows[index]
        present = np.isfinite(x)
        evidence = detector.assess(time_ns, x, trusted & present).evidence
        trusted = present & (evidence < Evidence.DOUBT)
        detector.advance(time_ns, x, trusted, trusted)
        progress(1)
        blamed[index] = present & (evidence >= Evidence.STATISTICAL)
        lasted = (lasted + 1) * (evidence >= Evidence.DOUBT)
        for tag in (lasted > LONGEST_FAULT * len(rows)).nonzero()[0].tolist():
            detector.accept(tag)
            blamed[index - lasted[tag] + 1 :, tag], lasted[tag] = False, 0
    return blamed
