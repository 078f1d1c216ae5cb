"""The kernels of the kinetics detector, each against plain numpy."""

import math

import numpy as np
import pytest

from weirwatch.detectors.kinetics import judge, kernels, noise, paper
from weirwatch.detectors.kinetics.options import KineticsParameters

NORMAL = np.array(KineticsParameters().values())
BEFORE = np.array([2000.0, 40.0, 3.0, 7.0, 14.8])
HOURS = 0.01
AFTER = np.array([2000 * 7 / 7.148, 42.0, 3.1, 7.148, 14.8])
MEAN = np.array([40.0, 3.0, 0.1, -0.2, 0.15, 0.05, -0.01, 0.1, 1.0])


def covariance(seed):
    root = np.random.default_rng(seed).normal(0, 0.02, (kernels.SIZE, kernels.SIZE))
    return root @ root.T


def bank_of(*weights):
    bank = np.zeros(len(kernels.HAZARDS) * kernels.WINDOWS_PER_CHANGE, kernels.WINDOW)
    bank["weight"], bank["air"] = -np.inf, True
    for i, weight in enumerate(weights):
        bank[i]["mean"], bank[i]["covariance"] = MEAN + 0.01 * i, covariance(i)
        bank[i]["weight"], bank[i]["hours"] = weight, i + 1
    return bank


def concentrations(mean, air=True, steps=400):
    s_c_in, k_i, mu_0, k_la, saturation, b = NORMAL[[0, 1, 2, 7, 8, 6]] * np.exp(mean[2:8])
    s, o = mean[:2]
    for volume in 7 + 0.148 * (np.arange(steps) + 0.5) / steps:
        x, dilution = 14000 / volume, 14.8 / volume
        growth = mean[8] * mu_0 * s * x / (60 + s + s**2 / k_i)
        s += HOURS / steps * (dilution * (s_c_in - s) - 3.7 * growth)
        o += (
            HOURS / steps * (air * k_la * (saturation - o) - dilution * o - b * x - 1.0363 * growth)
        )
    return np.array([s, o])


def slopes_of(mean, air=True):
    nudges = 1e-6 * np.eye(mean.size)
    return (
        np.array([concentrations(mean + n, air) - concentrations(mean, air) for n in nudges]).T
        / 1e-6
    )


@pytest.mark.parametrize("air", [True, False])
def test_integration_and_its_slopes_match_fine_euler_steps(air):
    mean, slopes = MEAN.copy(), np.empty((2, kernels.SIZE))
    kernels.integrate(mean, slopes, NORMAL, BEFORE, AFTER, HOURS, 4, air)
    assert mean[:2] == pytest.approx(concentrations(MEAN, air), abs=1e-3)
    assert slopes == pytest.approx(slopes_of(MEAN, air), rel=5e-3, abs=1e-4)


def test_spreading_is_the_matrix_product():
    step, spread = np.eye(kernels.SIZE), covariance(0)
    step[:2] = slopes = np.random.default_rng(1).normal(size=(2, kernels.SIZE))
    kernels.spread(spread, slopes, np.empty_like(slopes))
    assert spread == pytest.approx(step @ covariance(0) @ step.T)


def test_prediction_is_the_kalman_step_with_a_little_doubt_added():
    bank = bank_of(0.0)
    moved = kernels.predict(bank, NORMAL, BEFORE, AFTER, HOURS, 4, False, False, True)
    step, fade = np.eye(kernels.SIZE), np.eye(kernels.SIZE)
    step[:2], fade[-1, -1] = slopes_of(MEAN), math.exp(-HOURS / kernels.ACTIVITY_HOURS)
    expected = step @ fade @ covariance(0) @ fade @ step.T
    added = bank[0]["covariance"] - expected
    assert moved == pytest.approx(concentrations(MEAN) - MEAN[:2], abs=1e-3)
    assert np.linalg.eigvalsh(added).min() > -1e-5
    assert 0 < np.trace(added) < 0.05 * np.trace(expected)


def test_correction_is_the_joint_kalman_update_weighed_by_its_likelihood():
    bank, start = bank_of(0.0, -1.0), bank_of(0.0, -1.0)
    readings, variances = np.array([0, 40.1, 2.95, 0, 0]), np.array([0.01, 0.002])
    kernels.correct(bank, readings, variances)
    weights = []
    for old, new in zip(start[:2], bank[:2], strict=True):
        p, miss = old["covariance"], readings[1:3] - old["mean"][:2]
        total = p[:2, :2] + np.diag(variances)
        gain = p[:, :2] @ np.linalg.inv(total)
        assert new["mean"] == pytest.approx(old["mean"] + gain @ miss)
        assert new["covariance"] == pytest.approx(p - gain @ p[:2])
        surprise = np.linalg.slogdet(total)[1] + miss @ np.linalg.solve(total, miss)
        weights.append(old["weight"] - surprise / 2)
    assert bank["weight"][:2] == pytest.approx(np.array(weights) - max(weights))


def test_new_windows_copy_the_likeliest_in_place_of_the_least_likely():
    bank = bank_of(-2.0, 0.0, -9.0, -3.0)
    parent = bank[1].copy()
    kernels.open_windows(bank, NORMAL, np.array([0, 10.0, 3.0, 0, 0]), 0.02)
    places = [2, *range(4, bank.size, kernels.WINDOWS_PER_CHANGE)]
    assert bank["weight"][[0, 1, 3]].tolist() == [-2, 0, -3]
    assert bank["weight"][places] == pytest.approx(np.log(0.02 * np.array(kernels.HAZARDS)))
    assert (bank["mean"][places] == parent["mean"]).all()
    assert bank["air"][places].tolist() == [True, True, True, True, False, True]
    for place, opened in zip(places, range(kernels.FEED, kernels.TRANSFER + 1), strict=False):
        added = np.diag(kernels.UNKNOWN**2 * (np.arange(kernels.SIZE) == opened))
        assert bank["covariance"][place] == pytest.approx(parent["covariance"] + added)


def test_the_summary_describes_draws_from_the_mixture():
    bank, rng = bank_of(0.0, -1.0), np.random.default_rng(0)
    bank["mean"][1, 2:5], bank["air"][1] = (-0.3, 0.1, 0.2), False
    shares = np.exp([0, -1]) / np.exp([0, -1]).sum()
    draws = np.vstack(
        [
            rng.multivariate_normal(window["mean"], window["covariance"], round(2e5 * share))
            for window, share in zip(bank, shares, strict=False)
        ]
    )
    logs = np.column_stack([draws[:, 2:5], draws[:, 3] + draws[:, 4]])
    logs += rng.normal(0, kernels.SYSTEMATIC, logs.shape)
    off = np.abs(np.expm1(logs))
    expected = [
        logs.mean(0),
        logs.std(0),
        *(x.mean(0) for x in (off > 0.1, off > 0.04)),
    ]
    summary, aerated, hours = kernels.summarise(bank, 0.1)
    assert summary == pytest.approx(np.array(expected).T, abs=0.005)
    assert (aerated, hours) == pytest.approx((shares[0], shares @ [1, 2]))


def test_noise_is_the_mean_square_of_second_differences_less_the_models():
    rng = np.random.default_rng(0)
    truth = 50 * np.cos(np.arange(300) / 5)[:, None] * [1, 0.1] + [1e-9, 0]
    errors = rng.normal(0, [0.5, 0.05], truth.shape)
    truth[-1], table = 0, noise.probes()
    for row, moved in zip(truth + errors, np.diff(truth, axis=0, prepend=0), strict=True):
        found = noise.measure(table, np.array([0, *row, 0, 0]), moved, np.zeros(2), np.zeros(2))
    squares = np.diff(errors, 2, axis=0)[-noise.KEPT :] ** 2 / 6
    expected = np.minimum(squares, noise.CLIP * squares.mean(0)).mean(0)
    assert found == pytest.approx(expected * (1 + noise.NEEDED / noise.KEPT), rel=0.02)
    again = noise.measure(table, np.array([0, *row, 0, 0]), moved, np.zeros(2), np.zeros(2))
    assert np.isnan(again).all()


def test_a_case_opens_after_the_delay_and_vague_estimates_are_withheld():
    summary = np.array(
        [
            [-0.3, 0.02, 1.0, 1.0],
            [0.2, 0.3, 0.7, 0.9],
            [0.0, 0.05, 0.05, 0.4],
            [0.2, 0.08, 0.95, 0.98],
        ]
    )
    cases, opened = np.zeros(4, judge.CASE), []
    for _ in range(4):
        published = judge.judge(cases, summary, NORMAL, True, True, 0.015)
        opened.append(np.flatnonzero(cases["changed"]).tolist())
    values = np.exp(summary[:, 0]) * [168, np.nan, 0.1916, 3.753 * 0.1916]
    assert published == pytest.approx([*values, *values * summary[:, 1]], nan_ok=True)
    assert opened == [[], [], [], [0]]


def test_the_explicit_formulas_solve_the_papers_least_squares_problem():
    before, hours = np.array([300.0, 130.0, 5.7, 47.4, 14.8]), 0.001

    def step(s_c_in=168.0, k_i=3.753, mu_0=0.1916):
        x, s, o, v, q_in = before
        growth, dilution = mu_0 * s * x / (60 + s + s**2 / k_i), q_in / v
        oxygen = 16.8 * (6 - o) - dilution * o - 0.0059 * x - 1.0363 * growth
        rates = [growth - dilution * x, dilution * (s_c_in - s) - 3.7 * growth, oxygen, q_in, 0]
        return before + hours * np.array(rates)

    after = step(k_i=4.5) + [2e-4, -1e-3, 3e-4, 0, 0]
    estimates = paper.one_step(before, after, NORMAL, hours, 0.1)
    for name, estimate in zip(("s_c_in", "k_i", "mu_0"), estimates, strict=True):
        grid = estimate * np.linspace(0.99, 1.01, 21)
        assert np.argmin([np.sum((after - step(**{name: each})) ** 2) for each in grid]) == 10
