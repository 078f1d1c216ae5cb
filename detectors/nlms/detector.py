"""Each tag against its own past."""

import numpy as np

from weirwatch.detectors import persistence, quantiles, scales
from weirwatch.detectors.base import Context, Training
from weirwatch.detectors.nlms import kernels
from weirwatch.detectors.nlms.options import NlmsOptions
from weirwatch.detectors.snapshots import LEARNED, adopt, nested
from weirwatch.detectors.vocabulary import Findings, Indices, Mask, Snapshot, Vec

WINDOW_LENGTHS = np.array([4.0, 16.0, 64.0])  # periods
SHARES = np.array([0.99, 0.5, 0.99, 0.99, 0.99])
NEEDED = np.array([50.0, 50.0, *(scales.EXPERIENCE_NEEDED + 8 * WINDOW_LENGTHS)])


class Nlms:
    """Predicts each tag's next change from its last few, and tests what the prediction misses.

    The predictor is that of Miron et al. (2019), run on differences. It sees what is sudden. A
    jump is only a hint, since a pump that starts looks the same; lasting roughness is noise.

    >>> options = NlmsOptions(type="nlms", tags=["ph"])
    >>> nlms = Nlms(options, Context.plain(["ph"], 1))
    >>> trusted = np.array([True])
    >>> for tick, x in enumerate(np.random.default_rng(0).normal(7, 0.01, (500, 1))):
    ...     _ = nlms.assess(tick, x, trusted)
    ...     nlms.advance(tick, x, trusted, trusted)
    >>> bool(nlms.assess(500, np.array([7.5]), trusted).score[0] > 1)
    True
    """

    derived_names: tuple[str, ...] = ()

    def __init__(self, options: NlmsOptions, context: Context) -> None:
        count = len(context.tags)
        self._context, self._options = context, options
        self._memory = scales.memory(scales.MODEL_MEMORY, context.period_ns)
        self._sensitivity = context.sensitivity
        self._rates = 1 / WINDOW_LENGTHS
        self._weights = np.zeros((count, options.taps))
        self._lags = np.zeros((count, options.taps))
        self._tags = np.zeros(count, kernels.TAG)
        for name in ("last", "log_roughness", "usual", "trained_spread", "anchor", "smoothed"):
            self._tags[name] = np.nan
        self._examined = self._tags.copy()  # as this period's readings leave them
        self._found = Findings(
            np.zeros(count), np.zeros(count, np.uint8), np.zeros(count, np.uint8)
        )
        self._histograms = quantiles.histograms(count, SHARES.size)
        self._rehearsals = persistence.rehearsals(count)
        self._time_ns = self._tick = self._next_review = 0
        self.pace = scales.pace(context.period_ns, scales.UNTRAINED_SPAN)

    @property
    def ready(self) -> bool:
        return bool(np.isfinite(self._tags["usual"][:, kernels.ROUGHNESS]).any())

    def assess(self, time_ns: int, x: Vec, trusted: Mask) -> Findings:
        skipped = abs(time_ns - self._time_ns) // self._context.period_ns - 1
        own = self._examined, self._tags, self._weights, self._lags, self._rehearsals
        tolerance, found = self._context.tolerance, self._found[:3]
        kernels.assess(*own, skipped, x, tolerance, self._rates, self._sensitivity, found)
        return self._found

    def estimate(self, x: Vec, trusted: Mask) -> tuple[Vec, Vec]:
        """A noisy reading, smoothed. Else the last sound one, fading to the mean: for gaps."""
        value, sigma = np.empty(x.size), np.empty(x.size)
        kernels.estimate(self._examined, self._rehearsals, self.pace, value, sigma)
        for tag in self._context.actuators:  # a controller would wind up on a held value
            if not self._examined["noisy"][tag]:
                value[tag] = np.nan
        return value, sigma

    def advance(self, time_ns: int, x: Vec, trusted: Mask, learn: Mask) -> None:
        self._time_ns, self._tick = time_ns, self._tick + 1
        own = self._tags, self._examined, self._weights, self._lags
        records = self._histograms, self._rehearsals, self._tick, self._memory
        kernels.advance(*own, x, trusted, learn, *records, self._options.step_size)
        if self._tick >= self._next_review:
            self._review()

    def explain(self, tag: int) -> str:
        record = self._tags[tag]
        if record["noisy"]:
            size = self._context.amount(tag, record["mean_error"])
            return f"Jumps about by {size} from one reading to the next, far more than usual"
        return f"Jumped by {self._context.amount(tag, abs(record['error']))} in one period"

    def accept(self, tag: int) -> None:
        record = self._tags[tag]
        record["noisy"], record["known"], record["log_roughness"] = False, 0, np.nan
        record["wary"] = 0

    relearn = accept

    def write_off(self, tag: int) -> None:
        """It knows no levels."""

    def start_training(self, rows: Vec) -> None:
        self.pace = scales.pace(self._context.period_ns, len(rows))
        self._tags["trained_spread"] = scales.robust_spread(rows)
        self._sensitivity = scales.SENSITIVITY_IN_TRAINING

    def finish_training(self, sound_rows: Vec) -> Training:
        self._sensitivity = self._context.sensitivity
        self._tags["noisy"], self._tags["log_roughness"] = False, np.nan
        return Training()

    def snapshot(self) -> Snapshot:
        return {
            **{name: array.copy() for name, array in self._arrays().items()},
            "clock": np.array([self._time_ns, self._tick, self._next_review]),
            "pace": np.array(self.pace),
        }

    def restore(self, stored: Snapshot, origin: Indices) -> None:
        for name, array in self._arrays().items():
            if array.shape[1:] == stored[name].shape[1:]:  # not so if `taps` has changed
                adopt(array, stored[name], origin)
        self._time_ns, self._tick, self._next_review = stored["clock"].tolist()
        self.pace = float(stored["pace"])
        self._examined = self._tags.copy()

    def _arrays(self) -> Snapshot:
        return {
            "weights": self._weights,
            "lags": self._lags,
            "tags": self._tags,
            **nested(LEARNED, {"histograms": self._histograms, "rehearsals": self._rehearsals}),
        }

    def _review(self) -> None:
        period_ns = self._context.period_ns
        memory = scales.memory(scales.LIMIT_MEMORY, period_ns)
        tags, usual = self._tags, quantiles.review(self._histograms, SHARES, NEEDED, memory)
        tags["usual"] = np.where(tags["wary"][:, None] > 0, np.fmin(usual, tags["usual"]), usual)
        self._next_review = self._tick + scales.review_interval(self._tick, period_ns)


def build(options: NlmsOptions, context: Context) -> Nlms:
    return Nlms(options, context)
