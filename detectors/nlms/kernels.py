"""The NLMS predictor, and the tests on its error."""

import math

import numpy as np

from weirwatch.detectors.compiling import borrowed, kernel, record
from weirwatch.detectors.persistence import forecast, rehearse
from weirwatch.detectors.quantiles import observe
from weirwatch.detectors.scales import floored, is_move
from weirwatch.detectors.vocabulary import Codes, Evidence, Fault, Mask, Table, Vec

WINDOWS = 3  # roughness is averaged over a short, a middling and a long window

# The statistics whose quantiles are tracked. The roughness of each window follows.
ERROR, CHANGE, ROUGHNESS = 0, 1, 2

SPIKE_MARGIN = 2.5  # times the 99% point of the error
SPIKE_FLOOR = 0.3  # spreads
NOISE_MARGINS = (3.0, 2.0, 1.3)  # times the 99% point of each window's roughness
NOISE_FLOOR = 0.2  # spreads
FLICKER = 1.2  # times the median change
STAIRS = 0.7  # the same: how rough a coarse signal may be while it climbs
QUIET = 0.02  # spreads: errors below this all count alike
WILD = 2.0  # limits: errors above this all count alike
RELEASE = 0.6  # of the limit
# Noise turns at two readings in three. Water, however restless, mostly keeps its direction.
TURNS, TURNS_RATE = 0.5, 1 / 16
ELECTRICAL = 1.4  # limits
WARY = 2.0  # memories: the periods before noise is found would raise the limit for its return
SMOOTHING = 0.2  # the weight of a reading in its estimate, until its noise is known
USUAL_MOVE = 0.5  # of the water's mean squared move, which rare peaks inflate
SCATTER_RATE = 0.05
BY_CHANCE = 0.35  # of the scatter: a squared lag that noise alone seldom makes

TAG = record(
    [
        ("last", "f8"),
        ("left", "f8"),  # the value that it had before that one
        ("known", "f8"),  # readings in a row that the lags rest on
        ("error", "f8"),
        ("log_roughness", "f8", WINDOWS),
        ("mean_error", "f8"),
        ("noisy", "?"),
        ("noise_size", "f8"),
        ("turns", "f8"),  # the share of its recent changes that went against the one before
        ("refuted", "?"),  # the noise is such as no water makes
        ("wary", "f8"),  # periods for which its limits may not rise
        ("smoothed", "f8"),
        ("smoothed_variance", "f8"),
        ("lag", "f8"),  # how far readings have been ahead of it
        ("scatter", "f8"),  # the variance of readings about it
        ("usual", "f8", ROUGHNESS + WINDOWS),
        ("trained_spread", "f8"),
        ("count", "f8"),
        ("mean", "f8"),
        ("variance", "f8"),
        ("anchor", "f8"),  # the last sound reading, less the mean
        ("away", "f8"),  # periods since then
    ],
)


@kernel
def predict(weights: Vec, lags: Vec) -> Vec:
    """w.u for each tag."""
    predicted = np.zeros(weights.shape[0])
    for i in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            predicted[i] += weights[i, j] * lags[i, j]
    return predicted


@kernel
def adapt(
    weights: Vec, lags: Vec, sample: Vec, error: Vec, learn: Mask, step: float, eps: Vec
) -> None:
    """w += step e u / (eps + u.u), then shift the sample into u. A NaN sample enters as 0.

    Haykin, "Adaptive Filter Theory": the normalised least mean squares update.
    """
    taps = weights.shape[1]
    for i in range(weights.shape[0]):
        if learn[i] and math.isfinite(error[i]):
            power = eps[i]
            for j in range(taps):
                power += lags[i, j] ** 2
            if power > 0:
                for j in range(taps):
                    weights[i, j] += step * error[i] * lags[i, j] / power
        for j in range(taps - 1, 0, -1):
            lags[i, j] = lags[i, j - 1]
        lags[i, 0] = sample[i] if math.isfinite(sample[i]) else 0.0


@kernel
def _noise_limit(tags: Table, i: int, window: int, scale: float) -> float:
    """NaN until the window's usual roughness is known."""
    usual = tags[i].usual
    limit = floored(NOISE_MARGINS[window] * usual[ROUGHNESS + window], NOISE_FLOOR * scale)
    stairs = float(STAIRS * usual[CHANGE])
    return stairs if stairs > limit else limit


@kernel
def examine(
    tags: Table,
    x: Vec,
    predicted: Vec,
    tolerance: Vec,
    rates: Vec,
    sensitivity: float,
    findings: tuple[Vec, Codes, Codes],
) -> None:
    """Test this period's errors, updating `tags`, and fill in score, evidence and fault.

    Roughness is the geometric mean of the error: one real step barely moves it, noise does.
    """
    score, evidence, fault = findings
    for i in range(x.size):
        score[i], evidence[i], fault[i] = np.nan, Evidence.NONE, Fault.NONE
        tag = tags[i]
        before = tag.error
        tag.error = x[i] - tag.last - predicted[i] if tag.known >= 3 else np.nan
        spread = tag.trained_spread if tag.trained_spread > 0 else math.sqrt(tag.variance)
        if math.isfinite(tag.error) and spread > 0:
            scale = min(spread, tolerance[i])
            # An error that merely repeats is a ramp, not roughness.
            rough = (
                abs(tag.error - before) if abs(tag.error - before) < abs(tag.error) else tag.error
            )
            if x[i] == tag.left and abs(x[i] - tag.last) <= FLICKER * tag.usual[CHANGE]:
                rough = 0.0  # a coarse signal on the edge between two of its values
            rough = floored(rough, QUIET * spread)
            # One wild reading and the return from it must not add up to noise.
            most = WILD * _noise_limit(tags, i, 0, scale) / sensitivity
            log_error = math.log(most if 0 < most < rough else rough)
            tag.mean_error += rates[0] * (abs(tag.error) - tag.mean_error)
            turned = (x[i] - tag.last) * (tag.last - tag.left) < 0
            tag.turns += TURNS_RATE * (turned - tag.turns)
            noise, size = 0.0, 0.0
            for k in range(WINDOWS):
                if math.isnan(tag.log_roughness[k]):
                    usual = tag.usual[ROUGHNESS + k]
                    tag.log_roughness[k] = math.log(usual / 2) if usual > 0 else log_error
                tag.log_roughness[k] += rates[k] * (log_error - tag.log_roughness[k])
                limit = _noise_limit(tags, i, k, scale) / sensitivity
                if math.isfinite(limit):
                    roughness = math.exp(tag.log_roughness[k])
                    if roughness / limit > noise:
                        noise, size = roughness / limit, roughness
            if tag.noisy:
                tag.noise_size = max(tag.noise_size, size)
                recent = math.exp(tag.log_roughness[0])
                if noise < RELEASE or recent < min(0.3 * tag.noise_size, tag.usual[ROUGHNESS]):
                    tag.noisy = False
                    for k in range(1, WINDOWS):
                        tag.log_roughness[k] = min(tag.log_roughness[k], tag.log_roughness[0])
            elif noise >= 1.0:
                tag.noisy, tag.noise_size = True, size
            tag.refuted = tag.noisy and (tag.refuted or (noise >= ELECTRICAL and tag.turns > TURNS))
            limit = floored(SPIKE_MARGIN * tag.usual[ERROR], SPIKE_FLOOR * scale) / sensitivity
            if math.isfinite(limit):
                moved = is_move(x[i] - tag.last, tag.usual[CHANGE])
                spike = abs(tag.error) / limit if moved else 0.0
                score[i] = max(spike, noise)
                if spike >= 1.0:
                    evidence[i], fault[i] = Evidence.HINT, Fault.SPIKE
        if tag.noisy:
            evidence[i] = Evidence.REFUTED if tag.refuted else Evidence.WARNING | Evidence.DOUBT
            fault[i] = Fault.NOISE


@kernel
def _smooth(tags: Table, rehearsals: Table, i: int, x: float) -> None:
    """A Kalman filter: the faster the water usually moves, the more a noisy reading counts."""
    tag = tags[i]
    if not (math.isfinite(tag.error) and math.isfinite(tag.smoothed)):
        tag.smoothed, tag.smoothed_variance = x, 0.0
        return
    gain, moved = 1.0, np.nan
    if tag.noisy:  # a trend shows at a longer lag
        gain, moved = forecast(rehearsals, i, 1.0)
        moved = USUAL_MOVE * max(moved, forecast(rehearsals, i, 8.0)[1] / 4)
    if not math.isfinite(moved):
        tag.scatter += SMOOTHING * ((x - tag.smoothed) ** 2 - tag.scatter)
        tag.smoothed += SMOOTHING * (x - tag.smoothed)
        tag.smoothed_variance, tag.lag = SMOOTHING * tag.scatter, 0.0
        return
    expected = tag.mean + gain * (tag.smoothed - tag.mean)
    tag.lag += SMOOTHING * (x - expected - tag.lag)
    tag.scatter += SCATTER_RATE * ((x - expected - tag.lag) ** 2 - tag.scatter)
    behind = max(tag.lag**2 - BY_CHANCE * tag.scatter, 0.0)  # the water moves faster than usual
    variance = gain**2 * tag.smoothed_variance + moved + behind
    weight = variance / (variance + tag.scatter)
    tag.smoothed = expected + weight * (x - expected)
    tag.smoothed_variance = variance * (1 - weight)


@kernel
def assess(
    tags: Table,
    kept: Table,
    weights: Vec,
    lags: Vec,
    rehearsals: Table,
    skipped: int,
    x: Vec,
    tolerance: Vec,
    rates: Vec,
    sensitivity: float,
    findings: tuple[Vec, Codes, Codes],
) -> None:
    """Start `tags` from those that were `kept`, some periods ago, and examine them."""
    tags, rehearsals = borrowed((tags, rehearsals))
    for i in range(tags.size):
        tags[i] = kept[i]
        if skipped:
            tags[i].known, tags[i].away = 0.0, tags[i].away + abs(skipped)
    examine(tags, x, predict(weights, lags), tolerance, rates, sensitivity, findings)
    for i in range(tags.size):
        if math.isfinite(x[i]):
            _smooth(tags, rehearsals, i, x[i])


@kernel
def estimate(tags: Table, rehearsals: Table, pace: float, value: Vec, sigma: Vec) -> None:
    for i in range(tags.size):
        age = tags[i].away + 1.0
        gain, variance = forecast(rehearsals, i, age)
        value[i] = tags[i].mean + gain * tags[i].anchor
        sigma[i] = math.sqrt(variance * (1.0 + age / pace))
        if tags[i].noisy and math.isfinite(tags[i].error):
            value[i], sigma[i] = tags[i].smoothed, math.sqrt(tags[i].smoothed_variance)


@kernel
def advance(
    kept: Table,
    tags: Table,
    weights: Vec,
    lags: Vec,
    x: Vec,
    trusted: Mask,
    learn: Mask,
    histograms: Table,
    rehearsals: Table,
    tick: int,
    memory: float,
    step: float,
) -> None:
    """End the period: move `tags` on and keep them, adapt, count the statistics, and rehearse."""
    change, error = np.empty(x.size), np.empty(x.size)
    eps, centred = np.empty(x.size), np.empty(x.size)
    statistics = np.full(histograms.shape, np.nan)
    for i in range(x.size):
        tag = tags[i]
        change[i], error[i] = x[i] - tag.last if tag.known else np.nan, tag.error
        moved = is_move(change[i], tag.usual[CHANGE])
        if math.isfinite(tag.usual[ERROR]):
            # A real step must not wreck the weights, nor echo through the next predictions.
            bound = tag.usual[ERROR]
            if abs(error[i]) > bound:
                change[i] -= error[i] - math.copysign(bound, error[i])
                error[i] = math.copysign(bound, error[i])
            eps[i] = bound**2
        else:
            eps[i] = error[i] ** 2
        if math.isfinite(tag.error):
            if moved:  # so that a slow analyzer is judged by its updates, not by its pauses
                statistics[i, ERROR], statistics[i, CHANGE] = tag.error, x[i] - tag.last
            for k in range(WINDOWS):
                statistics[i, ROUGHNESS + k] = math.exp(tag.log_roughness[k])
        if learn[i]:
            tag.count += 1.0
            rate, distance = 1.0 / min(tag.count, memory), x[i] - tag.mean
            tag.mean += rate * distance
            tag.variance = (1 - rate) * (tag.variance + rate * distance**2)
        centred[i] = x[i] - tag.mean
        tag.wary = WARY * memory if tag.noisy and tag.turns > TURNS else max(tag.wary - 1.0, 0.0)
        tag.away += 1.0
        if trusted[i] and moved:  # a frozen reading is no anchor, even before it is found out
            tag.anchor, tag.away = centred[i], 0.0
        tag.known = tag.known + 1.0 if math.isfinite(x[i]) else 0.0
        tag.left, tag.last = tag.last if moved else tag.left, x[i]
        kept[i] = tag
    adapt(weights, lags, change, error, learn, step, eps)
    observe(histograms, statistics, learn)
    rehearse(rehearsals, tick, centred, centred, learn, memory)
