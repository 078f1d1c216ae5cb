"""Training every detector of a site."""

from typing import NamedTuple

import numpy as np

from weirwatch.agent.engine import assembly, parts
from weirwatch.agent.engine.parts import Part, Parts
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.models import TRAINING, TrainingRecord
from weirwatch.agent.training.history import History
from weirwatch.detectors.base import Progress, Training
from weirwatch.detectors.registry import build_detector
from weirwatch.detectors.scales import robust_spread
from weirwatch.detectors.vocabulary import Codes, Fault, Times, Vec


class Fitted(NamedTuple):
    models: Parts
    reports: dict[str, Training]  # by detector
    left_out: Codes  # the fault of each reading in the history that taught nothing


def fit(site: Site, history: History, progress: Progress) -> Fitted:
    """The history's columns must be the site's tags. `progress` counts rows per detector."""
    screen = assembly.build_screen(site.model_copy(update={"period": history.period_ns}))
    faults = screen.train(history.rows)
    usable = np.where(faults, np.nan, history.rows)
    models, reports = {parts.SCREEN: Part(history.tags, screen.snapshot())}, {}
    places = {tag: index for index, tag in enumerate(history.tags)}
    for name, options in site.detectors.items():
        tags, period_ns = options.tag_names(), max(options.period or 0, history.period_ns)
        columns = [places[tag] for tag in tags]
        times_ns, rows = history.times_ns, usable.take(columns, axis=1)
        if period_ns > history.period_ns:
            times_ns, rows = _means(times_ns, rows, period_ns)
        detector = build_detector(options, assembly.context_of(site, tags, period_ns))
        reports[name] = report = detector.train(times_ns, rows, progress)
        progress(len(usable) - len(rows))
        if report.left_out is not None:
            found = report.left_out[np.searchsorted(times_ns, history.times_ns)]
            found &= faults[:, columns] == Fault.NONE
            faults[:, columns] = np.where(found, Fault.UNCLASSIFIED, faults[:, columns])
        facts = assembly.model_facts(options, period_ns)
        models[parts.detector_part(name)] = Part(tags, detector.snapshot(), facts)
    models[TRAINING] = _record(history, reports).part()
    return Fitted(models, reports, faults)


def _record(history: History, reports: dict[str, Training]) -> TrainingRecord:
    first_ns, last_ns = history.times_ns[[0, -1]].tolist()
    spreads = zip(history.tags, robust_spread(history.rows).tolist(), strict=True)
    return TrainingRecord(
        first_ns,
        last_ns,
        {tag: spread for tag, spread in spreads if np.isfinite(spread)},
        {name: report.abilities for name, report in reports.items()},
    )


def _means(times_ns: Times, rows: Vec, period_ns: int) -> tuple[Times, Vec]:
    """What a slower detector would have been given."""
    ends, starts = np.unique(-(-times_ns // period_ns) * period_ns, return_index=True)
    counts = np.add.reduceat(np.isfinite(rows).astype(float), starts)
    return ends, np.add.reduceat(np.nan_to_num(rows), starts) / np.where(counts, counts, np.nan)
