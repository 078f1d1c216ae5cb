"""What goes into a live frame: the samples, and the state of every link."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from weirwatch.detectors.vocabulary import Codes, Indices, Quality, Severity, Vec
from weirwatch.drivers.vocabulary import Complaint, Frame


class Sampler:
    """Holds each channel's last sample for as long as its source is healthy.

    Servers report only changes, so silence from a healthy source means "the same". Samples count
    by their arrival: a PLC's clock may be anywhere.

    Channel `i` is tag `i`, and channel `count + i` is its maintenance flag. The flags of the lanes
    follow those.
    """

    def __init__(
        self, count: int, tags_of_source: Mapping[str, Sequence[int]], lanes: Sequence[str] = ()
    ) -> None:
        self._count, self._lanes, flags = count, lanes, count + len(lanes)
        self._tags_of = {name: np.array(tags, np.intp) for name, tags in tags_of_source.items()}
        self._values = np.full(count + flags, np.nan)  # flags too, so that `take` need not sort
        self._quality = np.full(count + flags, Quality.PENDING, np.uint8)
        self._stamps = np.full(count + flags, np.nan)
        self._flagged, self._pulsed = np.zeros(flags, bool), np.zeros(flags, bool)
        self._unproven = set(tags_of_source)
        self._in_doubt: set[str] = set()
        self._lost: dict[str, str] = {}
        self._figures: dict[str, Mapping[str, Any]] = {}
        self._complaints: dict[tuple[str, str], Complaint] = {}

    def take(self, channels: Indices, values: Vec, quality: Codes) -> None:
        self._values[channels], self._quality[channels] = values, quality
        # A flag that cannot be read stays as it was, and a pulse between two frames still counts.
        flags = (channels >= self._count) & (quality <= Quality.UNCERTAIN) & np.isfinite(values)
        if flags.any():
            places, raised = channels[flags] - self._count, values[flags] != 0
            self._flagged[places], self._pulsed[places[raised]] = raised, True

    def stamp(self, channels: Indices, seconds: Vec) -> None:
        self._stamps[channels] = seconds

    def source_times(self) -> Vec:
        """The stamp that each tag's last sample came with, in seconds since 1970, or NaN."""
        return self._stamps[: self._count].copy()

    def set_in_doubt(self, source: str, in_doubt: bool) -> None:
        (self._in_doubt.add if in_doubt else self._in_doubt.discard)(source)

    def set_lost(self, source: str, cause: str | None) -> None:
        self._unproven.discard(source)
        if cause is None:
            self._lost.pop(source, None)
        else:
            self._lost[source] = cause

    def complain(
        self, link: str, part: str, message: str | None, severity: Severity = "high"
    ) -> None:
        if message is None:
            self._complaints.pop((link, part), None)
        else:
            self._complaints[link, part] = Complaint(message, severity)

    def health(self) -> dict[str, str]:
        return {
            name: "connecting" if name in self._unproven else "down" if name in self._lost else "up"
            for name in self._tags_of
        }

    def report(self, source: str, figures: Mapping[str, Any]) -> None:
        self._figures[source] = figures

    def figures(self) -> dict[str, dict[str, Any]]:
        """Each source's `url`, `skew_seconds`, `dropped_samples` and `missing_nodes`, a list.

        The first two are None while there is no session.
        """
        return {source: dict(figures) for source, figures in self._figures.items()}

    def frame(self, time_ns: int) -> Frame:
        values, quality = self._values[: self._count].copy(), self._quality[: self._count].copy()
        complaints = dict(self._complaints)
        for source in self._unproven | self._in_doubt:
            quality[self._tags_of[source]] = Quality.PENDING
        for source, cause in self._lost.items():
            quality[self._tags_of[source]] = Quality.NO_LINK
            advice = "" if ". " in cause else " Check it and the network."  # unless it has its own
            message = f"No data from {source}: {cause}.{advice}"
            complaints[source, ""] = Complaint(message)
        values[quality >= Quality.MISSING] = np.nan
        flagged, self._pulsed = self._pulsed, self._flagged.copy()
        serviced, connecting = flagged[: self._count], frozenset(self._unproven)
        out_of_service = frozenset(compress(self._lanes, flagged[self._count :]))
        return Frame(time_ns, values, quality, serviced, complaints, connecting, out_of_service)
