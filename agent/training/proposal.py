"""A site file's content, proposed from history alone."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from weirwatch.agent.settings.first_site import GROUP_SIZE, default_detectors, site_data
from weirwatch.agent.training.history import History
from weirwatch.detectors.options import format_duration
from weirwatch.detectors.screen import LARGEST_READING
from weirwatch.detectors.vocabulary import Vec

ROWS_FOR_GROUPING = 5_000


@dataclass(frozen=True, slots=True)
class Proposal:
    data: dict[str, Any]  # as in the site file
    unmodelled: dict[str, str]  # tags that no group gets, and why
    empty: list[str]  # columns that are left out altogether


def propose(history: History, site: str, timezone: str) -> Proposal:
    columns = {
        tag: column[np.abs(column) <= LARGEST_READING]
        for tag, column in zip(history.tags, history.rows.T, strict=True)
    }
    tags = [tag for tag, values in columns.items() if values.size]
    unmodelled = {tag: why for tag in tags if (why := _no_measurement(columns[tag]))}
    modelled = [tag for tag in tags if tag not in unmodelled]
    unmodelled |= _copies(history.only(modelled))
    grouped = [tag for tag in modelled if tag not in unmodelled]
    groups = ([grouped[i] for i in group] for group in related_groups(history.only(grouped).rows))
    period = format_duration(history.period_ns)
    data = site_data(site, period, timezone, tags, default_detectors(modelled, groups))
    return Proposal(data, unmodelled, [tag for tag in history.tags if not columns[tag].size])


def _no_measurement(values: Vec) -> str | None:
    levels = np.unique(values).size
    if levels == 1:
        return "it is constant"
    if levels == 2 and values.size > 20:
        return "it is an on/off signal"
    steps = np.diff(values)
    if (rises := (steps > 0).sum()) > 50 and (steps < 0).sum() < 0.01 * rises:
        return "it is a counter"
    return None


def _copies(history: History) -> dict[str, str]:
    """In a group, a copy of a faulty probe would vouch for it."""
    firsts: dict[bytes, str] = {}
    copies = {}
    for tag, column in zip(history.tags, history.rows.T, strict=True):
        first = firsts.setdefault(hashlib.sha256(column.tobytes()).digest(), tag)
        if first != tag:
            copies[tag] = f"it is a copy of {first}"
    return copies


def related_groups(rows: Vec) -> list[list[int]]:
    """Columns in groups of at most GROUP_SIZE, joining the most closely related first."""
    count = rows.shape[1]
    if count <= GROUP_SIZE:
        return [list(range(count))]
    likeness = _likeness(rows)
    np.fill_diagonal(likeness, -1)
    groups, sizes = [[i] for i in range(count)], np.ones(count)
    partner = likeness.argmax(axis=1)
    while (best := likeness[np.arange(count), partner]).max() >= 0:
        a = int(best.argmax())
        b = int(partner[a])
        joined = (sizes[a] * likeness[a] + sizes[b] * likeness[b]) / (sizes[a] + sizes[b])
        groups[a], groups[b] = groups[a] + groups[b], []
        sizes[a], sizes[b] = sizes[a] + sizes[b], GROUP_SIZE
        joined[(sizes + sizes[a] > GROUP_SIZE) | (np.arange(count) == a)] = -1
        likeness[a] = likeness[:, a] = joined
        likeness[b] = likeness[:, b] = -1
        stale = (partner == a) | (partner == b)
        partner[stale] = likeness[stale].argmax(axis=1)
    return [sorted(group) for group in groups if group]


def _likeness(rows: Vec) -> Vec:
    """Levels alone would join all that has a daily cycle, so changes count as much."""
    rows = rows[:: max(1, len(rows) // ROWS_FOR_GROUPING)]
    likeness: Vec = _correlation(rows) + _correlation(np.diff(rows, axis=0))
    return likeness


def _correlation(rows: Vec) -> Vec:
    """Absolute, and of ranks, so that sentinels and spikes do not decide it."""
    present = np.isfinite(rows)
    ranks = np.where(present, rows, np.inf).argsort(axis=0).argsort(axis=0)
    centred = (ranks - (present.sum(axis=0) - 1) / 2) * present
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-12)
    correlation: Vec = np.abs(unit.T @ unit)
    return correlation
