"""The default pipeline's kernels against plain numpy."""

from copy import deepcopy

import numpy as np
import pytest

from weirwatch.detectors import persistence, quantiles
from weirwatch.detectors.nlms import kernels as nlms
from weirwatch.detectors.srams import kernels as srams
from weirwatch.detectors.srams import record
from weirwatch.detectors.srams.model import CLOCK, COPIES, GroupModel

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


@pytest.fixture(scope="module")
def fitted():
    rng, model = np.random.default_rng(1), GroupModel(COUNT)
    rows = rng.normal(size=(4000, model.size)) @ rng.normal(size=(model.size, model.size)) + 3
    for row in rows:
        model.learn(row, EVERYONE, 1.0)
    for _ in range(2):
        model.review(memory=1e9, daily=True)
    return model, rows


def test_the_precision_is_the_inverse_of_the_shrunk_covariance(fitted):
    model, rows = fitted
    covariance = np.cov(rows.T, bias=True)
    shrunk = np.linalg.inv(model.precision)
    assert model.mean == pytest.approx(rows.mean(axis=0))
    assert shrunk - np.diag(np.diag(shrunk)) == pytest.approx(
        covariance - np.diag(np.diag(covariance)), abs=1e-6
    )
    assert np.diag(shrunk) == pytest.approx(1.003 * np.diag(covariance), rel=1e-3)


def test_the_precision_of_a_large_group_with_two_causes_is_exact():
    rng, model = np.random.default_rng(0), GroupModel(20)
    rows = rng.normal(size=(2000, 2)) @ rng.normal(size=(2, model.size))
    for row in rows:
        model.learn(row, np.ones(20, bool), 1.0)
    for _ in range(2):
        model.review(memory=1e9, daily=True)
    difference = np.linalg.inv(model.precision) - np.cov(rows.T, bias=True)
    assert difference - np.diag(np.diag(difference)) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("trusted", [[1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 1, 1]])
def test_each_tag_is_regressed_on_the_other_trusted_tags_alone(fitted, trusted):
    (model, rows), trusted = fitted, np.array(trusted, bool)
    covariance, z = np.linalg.inv(model.precision), rows[0] - model.mean
    owner = np.append(np.arange(COUNT).repeat(COPIES), [-1] * CLOCK)
    usable = np.append(trusted.repeat(COPIES), [True] * CLOCK)
    seen = model.project(rows[0].copy(), trusted)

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


def test_levels_are_running_means_of_the_residual():
    tags, rates = record.new_tags(1), np.array([1, 0.5, 0.1, 0.01])
    tags["centre"], tags["scale"], tags["prior"] = 5, 1, 1
    tags["usual"][:, record.LEVEL :] = 0.2
    levels, seen = np.zeros(record.HORIZONS), (np.full(COPIES, 0.5), np.full(1, np.nan), np.ones(1))
    view = np.ones(1, bool), seen, np.ones((2, 1)), persistence.rehearsals(1)
    for count, x in enumerate(np.random.default_rng(2).normal(7, 0.05, (60, 1)), 1):
        srams.measure(tags, tags, x, *view, rates, 1.0)
        levels += np.maximum(rates, 1 / count) * (x[0] - 5.5 - levels)
    limits = np.hypot(0.2 * np.array(srams.SHIFT_MARGINS), srams.SHIFT_FLOOR)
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


def test_quantiles_counted_in_batches_are_the_same_however_often_they_are_stored():
    values = np.random.default_rng(5).normal(size=(301, 2))
    seldom, often = (quantiles.Quantiles([0.5, 0.9], 0) for _ in range(2))
    for pair in values.tolist():
        seldom.observe(*pair)
        often.observe(*pair)
        often.restore(often.snapshot())
    assert seldom.snapshot()["added"].tolist() == [[301, 301]]
    assert seldom.review(1e9).tolist() == often.review(1e9).tolist()


def test_an_anchor_fades_as_the_signal_s_autocorrelation_does():
    rng, table, signal = np.random.default_rng(4), persistence.rehearsals(1), np.zeros(1)
    for tick in range(1, 40_000):
        signal = 0.9 * signal + np.sqrt(1 - 0.9**2) * rng.normal()
        persistence.rehearse(table, tick, signal, signal, EVERYONE, 1e9)
    for age in (1.0, 4.0, 16.0, 1e6):
        gain, variance = persistence.forecast(table, 0, age)
        assert (gain, variance) == pytest.approx((0.9**age, 1 - 0.81**age), abs=0.07)


def test_a_projection_follows_any_change_of_features_trust_or_model(fitted):
    model, features, trusted = deepcopy(fitted[0]), fitted[1][0].copy(), EVERYONE.copy()
    seen = [model.project(features, trusted).implied[0]]
    for change in (
        lambda: features.put(COPIES, 9.0),
        lambda: trusted.put(2, False),
        lambda: model.review(memory=1e9, daily=False),
    ):
        change()
        seen.append(model.project(features, trusted).implied[0])
    assert len(set(seen)) == 4
