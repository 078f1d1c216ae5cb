"""The influent kernels against plain numpy, and the exact balance against linear programs."""

import numpy as np
import pytest
from scipy.optimize import linprog

from methods.influent import TABLE_6, TABLE_8, random_rows
from weirwatch.detectors.influent import asm2d, kernels, paper
from weirwatch.detectors.influent.balance import ExactBalance
from weirwatch.detectors.influent.options import InfluentParameters

CONTENTS = asm2d.contents_of(InfluentParameters())
MASKS = [np.array(mask, bool) for mask in ([1, 1, 1, 1], [0, 1, 1, 1], [0, 1, 1, 0], [1, 0, 1, 1])]
LOW, HIGH = [0.18, 0, 0, 0, 0, 0.4, 0], [0.8, 0.5, 0.5, 0.3, 1, 1, 0.945]


def program(contents, x, cost, error=None):
    """Minimises cost over the seven shares and the error."""
    computed = np.hstack([contents * x[0] / x[1:, None], np.eye(3, 2)])
    limits = np.hstack([np.vstack([computed, -computed]), -np.ones((6, 1))])
    bounds = [*zip(LOW, HIGH, strict=True), (0, error)]
    return linprog(cost, limits, [1, 1, 1, -1, -1, -1], [[1] * 5 + [0] * 3], [1], bounds).fun


def normal_case(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(4, 6))
    return root @ root.T, rng.normal(size=4)


def test_balance_error_is_the_largest_ratio_over_the_faces():
    rng = np.random.default_rng(0)
    excess, slack = rng.normal(-0.6, 1, (3, 4)), rng.uniform(0.1, 1, (3, 4))
    for x in rng.uniform(0.1, 9, (50, 4)):
        expected = max(0, (excess @ x / (slack @ x)).max())
        assert kernels.balance_error(excess, slack, x) == pytest.approx(expected)


def test_valid_factors_bound_what_a_fine_sweep_finds():
    balance, factors = ExactBalance(CONTENTS), np.geomspace(1e-3, 1e3, 3001)
    for x in random_rows(12, 1):
        for moved in (*np.eye(4, dtype=bool), asm2d.OPTICAL):
            valid = balance.errors(np.where(moved, np.outer(factors, x), x)) <= 0.05
            low, high = balance.factors(x, moved)
            assert np.array_equal(valid, (low <= factors) & (factors <= high))


def test_the_error_is_exact_for_other_conversion_factors_too():
    rng = np.random.default_rng(2)
    for x in random_rows(40, 2):
        contents = CONTENTS * rng.lognormal(0, 0.7, CONTENTS.shape)
        expected = program(contents, x, np.eye(8)[7])
        assert ExactBalance(contents).error(x) == pytest.approx(expected, abs=1e-7)


def test_the_ranges_of_the_fractions_are_those_of_a_linear_program():
    balance = ExactBalance(CONTENTS)
    for x in (TABLE_6, TABLE_8, *random_rows(8, 3)):
        allowed = max(0.05, balance.error(x) + 1e-7)
        ends = [
            [sign * program(CONTENTS, x, sign * np.eye(8)[i], allowed) for i in range(7)]
            for sign in (1, -1)
        ]
        shares = balance.fractions(x)[1:] / x[[0, 0, 0, 0, 0, 1, 2]]
        np.testing.assert_allclose(shares, ends, atol=1e-4)


def test_the_central_fractions_fit_best_and_lie_within_their_ranges():
    balance = ExactBalance(CONTENTS)
    for x in random_rows(300, 4):
        central, least, most = balance.fractions(x)
        computed = CONTENTS @ central[:5] + [*central[5:], 0]
        assert central[:5].sum() == pytest.approx(x[0])
        assert np.abs(computed / x[1:] - 1).max() == pytest.approx(balance.error(x), abs=1e-5)
        assert (least - 1e-4 <= central).all() and (central <= most + 1e-4).all()


@pytest.mark.parametrize("seed", range(5))
def test_extents_are_the_extremes_over_the_corners(seed):
    rng = np.random.default_rng(seed)
    forms, bases = rng.normal(size=(3, 2)), np.array([[0, 1], [0, 2], [1, 2]])
    linear = forms @ np.linalg.inv(forms[bases])
    maps = np.concatenate([linear, np.zeros((3, 3, 1))], axis=2)
    low, high = -np.array([1, 0.2, 3]), np.array([0.3, 2, 4])
    sides = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], bool)
    resting = np.where(sides, high[bases][:, None], low[bases][:, None])
    corners = (resting @ linear.transpose(0, 2, 1)).reshape(-1, 3)
    corners = corners[((low - 1e-9 <= corners) & (corners <= high + 1e-9)).all(axis=1)]
    expected = corners.min(axis=0), corners.max(axis=0)
    np.testing.assert_allclose(kernels.extents(bases, maps, low, high), expected)


def test_relax_adds_variance_along_a_direction():
    covariance, direction = normal_case(6)
    precision = np.linalg.inv(covariance)
    kernels.relax(precision, direction, 0.3)
    widened = covariance + 0.3 * np.outer(direction, direction)
    np.testing.assert_allclose(precision, np.linalg.inv(widened))


@pytest.mark.parametrize("known", MASKS)
def test_distance_and_regress_use_the_known_channels_alone(known):
    covariance, residual = normal_case(7)
    precision, given = np.linalg.inv(covariance), np.where(known, residual, np.nan)

    def mahalanobis(used):
        return np.sqrt(residual[used] @ np.linalg.solve(covariance[used][:, used], residual[used]))

    assert kernels.distance(precision, given, known)[0] == pytest.approx(mahalanobis(known))
    for i, found in enumerate(np.transpose(kernels.regress(precision, given, known))):
        others = known & (np.arange(4) != i)
        weights = np.linalg.solve(covariance[others][:, others], covariance[others, i])
        deviation = np.sqrt(covariance[i, i] - weights @ covariance[others, i])
        assert found == pytest.approx([weights @ residual[others], deviation, mahalanobis(others)])


@pytest.mark.parametrize("known", MASKS)
def test_surprises_are_normal_likelihoods(known):
    covariance, residual = normal_case(8)
    rng = np.random.default_rng(8)
    directions, sizes = rng.normal(size=(3, 4)), rng.uniform(0, 2, (2, 3)) * [1, 0, 1]
    expected = []
    for size in sizes:
        widened = (covariance + directions.T * size**2 @ directions)[known][:, known]
        spread = np.linalg.det(widened) / np.linalg.det(covariance[known][:, known])
        expected.append(
            residual[known] @ np.linalg.solve(widened, residual[known]) + np.log(spread)
        )
    found = kernels.surprises(np.linalg.inv(covariance), residual, known, directions, sizes)
    np.testing.assert_allclose(found, expected)


def test_persist_counts_as_plain_arrays_do():
    rng, channels = np.random.default_rng(9), np.zeros(4, kernels.CHANNEL)
    counts, latched, calm = np.zeros((2, 4), int), np.zeros((2, 4), bool), np.zeros(4, int)
    for _ in range(500):
        judged, suspect, sure = rng.random((3, 4)) < [[0.9], [0.6], [0.8]]
        named = np.array([suspect, suspect & sure])
        channels["suspect"], channels["sure"] = named
        kernels.persist(channels, judged, 4, 2)
        counts = (counts + judged * np.where(named, 1, -1)).clip(0, 4)
        calm = np.where(judged, (calm + 1) * ~suspect, calm)
        latched |= counts == 4
        released = latched[0] & (calm >= 2)
        counts[:, released], latched[:, released] = 0, False
        assert np.array_equal([channels["lasting"], channels["replacing"]], latched)


def test_discord_is_the_largest_relative_difference():
    for harmony in np.random.default_rng(10).uniform(paper.LOW, paper.HIGH, (100, 6)):
        shares = np.append(harmony[:4], 1 - harmony[:4].sum())
        computed = CONTENTS @ shares * TABLE_8[0] + [*harmony[4:] * TABLE_8[1:3], 0]
        found = paper.discord(harmony, CONTENTS, TABLE_8)
        if shares[-1] < 0:
            assert found >= paper.IMPOSSIBLE
        else:
            assert found == pytest.approx(np.abs(computed / TABLE_8[1:] - 1).max())


def test_harmony_search_is_the_plain_algorithm():
    state, width = 77, paper.HIGH - paper.LOW

    def uniform():
        nonlocal state
        state = state * 48271 % (2**31 - 1)
        return state / (2**31 - 1)

    memory, errors = np.zeros((10, 6)), np.full(10, np.inf)
    for iteration in range(2010):
        harmony, pitch = np.empty(6), 0.3 * 0.01 ** (iteration / 2000)
        for note in range(6):
            chance, pick = uniform(), uniform()
            harmony[note] = paper.LOW[note] + pick * width[note]
            if iteration >= 10 and chance < 0.9:
                shift = (2 * uniform() - 1) * pitch * width[note] if chance < 0.45 else 0
                harmony[note] = memory[int(pick * 10), note] + shift
        harmony = harmony.clip(paper.LOW, paper.HIGH)
        if (error := paper.discord(harmony, CONTENTS, TABLE_8)) < errors.max():
            memory[errors.argmax()], errors[errors.argmax()] = harmony, error
        if errors.min() <= 0.08:
            break
    error, harmony = paper.search(CONTENTS, TABLE_8, 77, 0.08, np.inf)
    assert error == pytest.approx(errors.min())
    np.testing.assert_allclose(harmony, memory[errors.argmin()], atol=1e-9)
