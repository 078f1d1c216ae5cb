"""The default pipeline's kernels against plain numpy."""

import numpy as np
import pytest

from weirwatch.detectors import persistence, quantiles
from weirwatch.detectors.base import Context
from weirwatch.detectors.nlms import kernels as nlms
from weirwatch.detectors.srams import kernels as srams
from weirwatch.detectors.srams import record, views
from weirwatch.detectors.srams.detector import Srams, SramsBank
from weirwatch.detectors.srams.layout import CLOCK, COPIES, VIEW, Projection, group_of, new_pool
from weirwatch.detectors.srams.model import GroupModel, accumulate
from weirwatch.detectors.vocabulary import MINUTE, Evidence

COUNT = 4
EVERYONE = np.ones(COUNT, bool)


def test_nlms_follows_its_formula_and_learns_only_where_told():
    rng, learn = np.random.default_rng(0), np.array([True, True, True, False])
    weights, lags = np.zeros((COUNT, 3)), np.zeros((COUNT, 3))
    w, u = weights.copy(), lags.copy()
    for sample in rng.normal(size=(50, COUNT)):
        error = sample - nlms.predict(weights, lags)
        assert error == pytest.approx(sample - (w * u).sum(axis=1))
        nlms.adapt(weights, lags, sample, error, learn, 0.3, np.full(COUNT, 0.1))
        w += (learn * 0.3 * error / (0.1 + (u * u).sum(axis=1)))[:, None] * u
        u = np.column_stack([sample, u[:, :-1]])
    assert weights == pytest.approx(w) and weights[0].any() and not weights[3].any()


def test_roughness_is_the_running_geometric_mean_of_the_error():
    tags, rates = np.zeros(1, nlms.TAG), np.array([0.5, 0.25, 0.1])
    tags["usual"], tags["known"], tags["trained_spread"], tags["error"] = np.nan, 3, 1e-9, -1
    found = np.zeros(1), np.zeros(1, np.uint8), np.zeros(1, np.uint8)
    nlms.examine(tags, np.array([2.0]), np.zeros(1), np.full(1, np.nan), rates, 1.0, found)
    assert tags["log_roughness"][0] == pytest.approx(rates * np.log(2))


def fitted_to(rows):
    count = rows.shape[1] // COPIES
    group = group_of(new_pool([count]), 0)
    fitter = GroupModel(group.model)
    for row in rows:
        accumulate(group.model, row, group.seen, np.ones(count, bool), 1.0)
    for _ in range(2):
        fitter.review(memory=1e9, daily=True)
    return group.model


@pytest.fixture(scope="module")
def fitted():
    rng, size = np.random.default_rng(1), COUNT * COPIES + CLOCK
    rows = rng.normal(size=(4001, size)) @ rng.normal(size=(size, size)) + 3
    return fitted_to(rows), rows


@pytest.mark.parametrize(("count", "causes"), [(COUNT, 100), (20, 2)])
def test_the_precision_is_the_inverse_of_the_shrunk_covariance(count, causes):
    rng, size = np.random.default_rng(0), count * COPIES + CLOCK
    rows = rng.normal(size=(2000, causes)) @ rng.normal(size=(causes, size)) + 3
    model, covariance = fitted_to(rows), np.cov(rows.T, bias=True)
    deviation = rows.std(axis=0)
    least = 0.3 * np.append(deviation[:-CLOCK:COPIES].repeat(COPIES), [1] * CLOCK)
    shrinkage = (0.003 + (size / 2000) ** 2 / 10) * np.maximum(deviation, least) ** 2
    assert model.mean == pytest.approx(rows.mean(axis=0))
    assert model.precision == pytest.approx(
        np.linalg.inv(covariance + np.diag(shrinkage)), abs=1e-9, rel=1e-6
    )


@pytest.mark.parametrize(
    "trusted", [[1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 1, 1], [0, 1, 0, 1], [1, 0, 1, 1]]
)
def test_each_tag_is_regressed_on_the_other_trusted_tags_alone(fitted, trusted):
    (model, rows), trusted = fitted, np.array(trusted, bool)
    covariance, z = np.linalg.inv(model.precision.astype(float)), rows[0] - model.mean
    owner = np.append(np.arange(COUNT).repeat(COPIES), [-1] * CLOCK)
    usable = np.append(trusted.repeat(COPIES), [True] * CLOCK)
    seen = views.projected(model, view := views.view_for(model, trusted), rows[0])

    def regression(target, given):
        solved = np.linalg.solve(covariance[np.ix_(given, given)], z[given])
        return covariance[target, given] @ solved, z[given] @ solved / given.sum()

    for tag in range(COUNT):
        first = tag * COPIES
        implied, distance = regression(first, usable & (owner != tag))
        assert seen.implied[first] == pytest.approx(model.mean[first] + implied)
        assert seen.distance[tag] == pytest.approx(distance)
        if trusted[tag]:
            predicted, _ = regression(first, usable & (np.arange(z.size) != first))
            assert seen.surprise[tag] == pytest.approx(z[first] - predicted)
            shifted = views.projected(model, view, rows[0] + (owner == tag))
            echoes = (np.arange(COUNT) == tag) - (shifted.implied - seen.implied)[:-CLOCK:COPIES]
            assert views.gains(model, view)[:, tag] == pytest.approx(echoes)


def test_lags_restart_from_the_readings_but_not_from_one_that_has_gone_wild(fitted):
    model, rows = fitted
    features, covariance = rows[0].copy(), np.linalg.inv(model.precision.astype(float))
    features[0] += 1e3
    known = np.r_[COPIES : COUNT * COPIES : COPIES, -CLOCK:0]
    weights = np.linalg.solve(covariance[np.ix_(known, known)], (features - model.mean)[known])
    expected = np.r_[features[0], (model.mean + covariance[:, known] @ weights)[1:]]
    views.restart_lags(model, features, EVERYONE, EVERYONE)
    assert features == pytest.approx(expected)


def test_levels_are_running_means_of_the_residual():
    tags, rates = record.new_tags(1), np.array([1, 0.5, 0.1, 0.01])
    tags["centre"], tags["scale"], tags["prior"], tags["reach"] = 5, 1, 1, 0.25
    tags["usual"][:, record.LEVEL :] = 0.2
    levels, seen = (
        np.zeros(record.HORIZONS),
        Projection(np.full(COPIES, 0.5), np.full(1, np.nan), np.ones(1)),
    )
    view = np.ones(1, VIEW), seen, persistence.rehearsals(1)
    for count, x in enumerate(np.random.default_rng(2).normal(7, 0.05, (60, 1)), 1):
        srams.measure(tags, tags, x, *view, rates, 1.0)
        levels += np.maximum(rates, 1 / count) * (x[0] - 5.5 - levels)
    usual = 0.2 * np.sqrt(1 + srams.GAIN_ERROR * (0.5 / 0.25) ** 2)
    limits = np.hypot(usual * np.array(srams.SHIFT_MARGINS), srams.SHIFT_FLOOR)
    assert tags["level"][0] == pytest.approx(levels)
    assert tags["shift"][0] == pytest.approx((np.abs(levels) / limits).max())


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_rolling_quantiles_agree_with_numpy_in_any_unit(unit):
    values = unit * np.random.default_rng(3).standard_t(3, 5000)
    table, shares = quantiles.histograms(1, 2), np.array([0.5, 0.98])
    for value in values:
        quantiles.observe(table, np.full((1, 2), value), EVERYONE)
    found = quantiles.review(table, shares, np.zeros(2), 1e9)[0]
    assert found == pytest.approx(np.quantile(np.abs(values), shares), rel=0.05)
    assert np.isnan(quantiles.review(table, shares, np.full(2, 5001.0), 1e9)).all()


def test_an_anchor_fades_as_the_signal_s_autocorrelation_does():
    rng, table, signal = np.random.default_rng(4), persistence.rehearsals(1), np.zeros(1)
    for tick in range(1, 40_000):
        signal = 0.9 * signal + np.sqrt(1 - 0.9**2) * rng.normal()
        persistence.rehearse(table, tick, signal, signal, EVERYONE, 1e9)
    for age in (1.0, 4.0, 16.0, 1e6):
        gain, variance = persistence.forecast(table, 0, age)
        assert (gain, variance) == pytest.approx((0.9**age, 1 - 0.81**age), abs=0.07)


def test_groups_in_a_bank_say_and_learn_what_they_would_alone():
    contexts = [Context.plain(list(names), MINUTE) for names in ("abcde", "fg", "hijk")]
    bank, alone = SramsBank(contexts), [Srams(context) for context in contexts]
    rng, ends = np.random.default_rng(0), [5, 7]
    rows = np.sin(np.arange(700) / 30)[:, None] + rng.normal(0, 0.02, (700, 11))
    rows[600:640, 8] += 1
    rows[620:650, 1] = np.nan
    doubts = 0
    for tick, x in zip(np.r_[:660, 680:720] * MINUTE, rows, strict=True):
        found = bank.assess(int(tick), x, present := np.isfinite(x))
        trusted = present & (found.evidence < Evidence.DOUBT)
        bank.advance(int(tick), x, trusted, trusted)
        doubts += np.count_nonzero(present & ~trusted)
        parts = (np.split(each, ends) for each in (x, present, trusted, found.score))
        for one, own, relied_on, sound, score in zip(alone, *parts, strict=True):
            assert one.assess(int(tick), own, relied_on).score.tobytes() == score.tobytes()
            one.advance(int(tick), own, sound, sound)
    assert doubts >= 30
    for one, member in zip(alone, bank.members, strict=True):
        assert one.snapshot()["learned.model.moments"].any()
        for name, array in one.snapshot().items():
            assert member.snapshot()[name].tobytes() == array.tobytes(), name
