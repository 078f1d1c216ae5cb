"""Paper mode's kernels against numpy, and its limits and residuals against their definitions."""

import doctest
from itertools import combinations

import numpy as np
import pytest

from weirwatch.detectors.srams import paper, paper_kernels, paper_model
from weirwatch.detectors.srams.paper_fit import fit_moments
from weirwatch.detectors.srams.paper_kernels import CASE, WINDOW
from weirwatch.detectors.srams.paper_model import PaperModel, most_sensitive, q_limit
from weirwatch.detectors.vocabulary import Fault

NOBODY = np.zeros(8, bool)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def fitted(rng):
    """A model of two sources under white noise, and its standardised rows."""
    rows = rng.normal(size=(8000, 2)) @ rng.normal(size=(2, 8)) + rng.normal(0, 0.1, (8000, 8))
    moments, _ = fit_moments(rows, 0.9)
    return PaperModel(moments, 2, 0.95), (rows - moments.mean) / moments.deviation


@pytest.mark.parametrize("module", [paper, paper_model])
def test_examples_run(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed


def test_push_matches_numpy(rng):
    filtered, window, z = rng.normal(size=4), rng.normal(size=(WINDOW, 4)), rng.normal(size=4)
    smoothed, shifted = 0.9 * filtered + 0.1 * z, np.vstack([window[1:], z])
    centred = paper_kernels.push(filtered, window, z, 0.9)
    np.testing.assert_allclose(filtered, smoothed)
    np.testing.assert_allclose(window, shifted)
    np.testing.assert_allclose(centred, shifted - shifted.mean(axis=0))


def test_energies_match_numpy(rng):
    directions, samples = rng.normal(size=(3, 6)), rng.normal(size=(5, 6))
    expected = np.sum((directions @ samples.T) ** 2, axis=1)
    np.testing.assert_allclose(paper_kernels.energies(directions, samples), expected)


def test_likeliest_matches_a_search_by_least_squares(rng):
    for _ in range(30):
        b = np.linalg.qr(rng.normal(size=(7, 5))).Q.T
        samples = rng.normal(size=(3, 7))
        e = b @ samples.T
        left = {
            tags: np.linalg.lstsq(b[:, tags], e)[1].sum()
            for count in (1, 2)
            for tags in combinations(range(7), count)
        }
        single, pair = (min((t for t in left if len(t) == n), key=left.get) for n in (1, 2))
        assert paper_kernels.likeliest(b.T @ b, samples) == (*single, *pair)


def follow(sizes):
    """Yields one blamed tag's case after each size, with limits of 1 and 0.5."""
    cases, one = np.zeros(1, CASE), np.ones(1)
    cases["fault"] = Fault.UNCLASSIFIED
    for size in sizes:
        paper_kernels.follow_cases(cases, size * one, size * one, one, 0.5 * one, 0.9)
        yield cases[0]


def test_a_case_s_shape_matches_numpy(rng):
    sizes = 5 + 0.3 * np.arange(40) + rng.normal(0, 0.2, 40)
    *_, case = follow(sizes)
    found = paper_kernels.shape(*case[["age", "total", "moment", "jitter"]].item())
    slope, roughness = np.polyfit(range(40), sizes, 1)[0], np.sqrt(np.mean(np.diff(sizes) ** 2) / 2)
    np.testing.assert_allclose(found, [sizes.mean(), slope, roughness])


def test_a_huge_fault_keeps_its_type_to_the_end_and_is_soon_released(rng):
    sizes = np.append(np.full(20, 1e6), np.zeros(15)) + rng.normal(0, 0.01, 35)
    faults = [int(case["fault"]) for case in follow(sizes)]
    release = 20 + np.argmax(0.9 ** np.arange(1, 20) < 0.5) + WINDOW - 1
    assert set(faults[WINDOW - 1 : release]) == {Fault.BIAS}
    assert set(faults[release:]) == {Fault.NONE}


@pytest.mark.parametrize("variances", [[2.0], [1.0] * 4, [3.0, 1.0, 0.5, 0.1], [5.0] + [0.2] * 60])
def test_the_q_limit_holds_its_share(rng, variances):
    sums = rng.normal(size=(40_000, len(variances))) ** 2 @ variances
    assert np.mean(sums > q_limit(np.array(variances), 0.95)) == pytest.approx(0.05, abs=0.015)


def test_a_structured_residual_is_blind_to_its_sensor_and_most_sensitive_to_the_rest(rng):
    b = rng.normal(size=(4, 7))
    unit = b / np.linalg.norm(b, axis=0)
    for own, w in zip(unit.T, most_sensitive(b), strict=True):
        rivals = rng.normal(size=(2000, 4))
        rivals -= np.outer(rivals @ own, own)
        rivals /= np.linalg.norm(rivals, axis=1, keepdims=True)
        assert w @ own == pytest.approx(0, abs=1e-12)
        assert np.sum((w @ unit) ** 2) == pytest.approx(
            np.max(np.sum((rivals @ unit) ** 2, 1)), 1e-2
        )


def test_every_statistic_passes_its_limit_in_one_sound_sample_of_twenty(fitted):
    model, rows = fitted
    view, filtered, window = model.view(NOBODY), np.zeros(8), np.zeros((WINDOW, 8))
    values = []
    for z in rows:
        centred = paper_kernels.push(filtered, window, z, 0.9)
        whole = view.raw.spe(z[None]), model.t2(z[None]), view.fsr.spe(filtered[None])
        values.append([*whole, *view.fsr.indices(filtered[None]), *view.cvi.indices(centred)])
    np.testing.assert_allclose(np.mean(np.array(values) > 1, axis=0), 0.05, atol=0.02)


def test_reconstruction_is_the_paper_s_and_knows_its_error(fitted):
    model, rows = fitted
    view, b = model.view(NOBODY).without(1, 4), model.residuals
    expected = rows[:, [1, 4]] - rows @ b.T @ np.linalg.pinv(b[:, [1, 4]]).T
    np.testing.assert_allclose((rows @ view.reconstruction.T)[:, [1, 4]], expected, atol=1e-9)
    np.testing.assert_allclose(view.error[[1, 4]], (rows[:, [1, 4]] - expected).std(axis=0), 0.01)
