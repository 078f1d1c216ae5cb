import numpy as np
import pytest

from weirwatch.detectors.observer import kernels, model
from weirwatch.detectors.observer.causes import Causes
from weirwatch.detectors.observer.kernels import AGE, INFORMATION, JUMP, LEVEL, MATCH
from weirwatch.detectors.observer.model import SIZE
from weirwatch.detectors.observer.options import ObserverParameters
from weirwatch.drivers.sim.sludge import Sludge

CAUSES = Causes([0, 1, 2, 3], 0.1)
TABLE = CAUSES.table
KIND, PLACE, LOW, HIGH = (TABLE[name][:, None] for name in ("kind", "place", "low", "high"))


@pytest.fixture
def point():
    point = model.sound_point(ObserverParameters())
    point[:7] = 0.4, 0.15, 3.0, 0.5, 0.025, 0.8, 5.0
    return point


@pytest.fixture
def covariance():
    root = np.random.default_rng(0).normal(0, 0.01, (SIZE, SIZE))
    return root @ root.T


@pytest.fixture
def leads():
    rng = np.random.default_rng(1)
    leads = rng.normal(size=CAUSES.no_leads().shape)
    leads[..., AGE] = rng.integers(0, 10, leads.shape[:2])
    leads[..., INFORMATION] = rng.uniform(0.1, 5, leads.shape[:2])
    leads[..., LEVEL] = (KIND == kernels.STEP) * rng.uniform(0.3, 1, leads.shape[:2])
    return leads


def weighed(leads):
    match, information, level = (leads[..., field] for field in (MATCH, INFORMATION, LEVEL))
    sizes = np.clip(match / information, LOW - level, HIGH - level)
    return (leads[..., AGE] > 0) * (2 * sizes * match - sizes**2 * information), sizes


def test_the_model_follows_the_finer_simulated_plant(point):
    plant = Sludge(0, seed=3)
    truth = np.array([plant.scan().truth for _ in range(500)])
    point[:4] = truth[0, :4]
    states = model.simulate(point, (truth[1:, 4:] + truth[:-1, 4:]) / 2, np.full(499, 0.1))
    assert (np.abs(states - truth[1:, :4]).max(axis=0) < [1e-4, 1e-4, 5e-3, 1e-4]).all()


def test_a_short_step_is_the_mass_balances(point):
    point[model.FACTORS] = 0.5, 0.8, 0.9
    x, s, do, x_r, d, s_in, w = point[:7]
    net, r = (0.055 * s / (0.18 + s) * do / (0.2 + do) - 0.02) * x, 0.8
    rates = [
        net - d * (1 + r) * x + r * d * x_r,
        -net / 0.67 - d * (1 + r) * s + d * s_in,
        -net * 330 / 0.67 - d * (1 + r) * do + 60 * 0.0033 * 0.9 * w * (8 - do) + 2 * d,
        d * 35 / 6 * ((1 + r) * x - (0.2 + r) * x_r - 0.6 * x_r),
    ]
    found = (model.integrate(point, 1e-6) - point[:4]) / 1e-6
    np.testing.assert_allclose(found, rates, rtol=1e-4)


def test_the_model_stays_calm_when_dense_sludge_runs_out_of_air(point):
    point[[model.X, model.X_R, model.S]] = 4.0, 4.4, 0.5
    oxygen = model.simulate(point, np.tile([0.025, 0.8, 0.5], (30, 1)), np.full(30, 0.1))[10:, 2]
    assert oxygen.min() > 0.01
    assert np.ptp(oxygen) < 0.005


def test_move_gives_the_central_differences(point):
    nudges = np.diag(1e-4 * point)
    ahead, behind = ([model.integrate(point + k * n, 0.1) for n in nudges] for k in (1, -1))
    expected = (np.array(ahead) - behind).T / (2e-4 * point)
    moved = point.copy()
    np.testing.assert_allclose(model.move(moved, 0.1), expected, rtol=1e-3, atol=1e-7)
    np.testing.assert_array_equal(moved, [*model.integrate(point, 0.1), *point[4:]])


def test_open_leads_matches_numpy(leads, point):
    expected, row, own = leads.copy(), 3, KIND[:, 0] != kernels.INPUT
    age = expected[..., AGE]
    age[:] = np.where((age > 0) & (age < TABLE["lifetime"][:, None]), age + 1, 0)
    ratios, _ = weighed(expected)
    kept = own & (ratios[:, row] > ratios[:, -1])
    expected[kept, -1] = expected[kept, row]
    expected[own, row] = np.arange(kernels.LEAD_SIZE) == AGE
    steps = np.flatnonzero(KIND == kernels.STEP)
    expected[steps, row, PLACE[steps, 0]] = expected[steps, row, LEVEL] = 1
    expected[KIND[:, 0] == kernels.FADE, :, model.GROWTH] += 1
    kernels.open_leads(leads, TABLE, point, row)
    assert kept.any()
    np.testing.assert_array_equal(leads, expected)


def test_take_inputs_matches_numpy(leads, point, covariance):
    before, now = np.full((2, 7), np.nan)
    before[6], now[[4, 6]] = 4.0, (0.035, 7.0)
    want_point, want_covariance, want_leads = point.copy(), covariance.copy(), leads.copy()
    want_point[[4, 6]] = 0.03, 5.5
    want_covariance[[4, 6]] = want_covariance[:, [4, 6]] = 0
    want_covariance[[4, 6], [4, 6]] = 0.1 + 0.005**2, 0.1 + 1.5**2
    error = -leads[..., JUMP] * np.where(leads[..., AGE] == 1, 0.5, 1)
    for place in 4, 6:
        want_leads[..., place] = error * (place == PLACE)
    kernels.take_inputs(point, covariance, leads, TABLE, before, now, np.full(7, 0.1))
    for found, expected in (point, want_point), (covariance, want_covariance), (leads, want_leads):
        np.testing.assert_allclose(found, expected)


def test_propagate_matches_numpy(leads, point, covariance):
    jacobian, wander, full = model.move(point, 0.1), np.linspace(0, 1e-3, SIZE), np.eye(SIZE)
    full[:4] = jacobian
    want_covariance, want_leads = full @ covariance @ full.T + np.diag(wander), leads.copy()
    live = leads[..., AGE] > 0
    want_leads[live, :SIZE] = leads[live, :SIZE] @ full.T
    kernels.propagate(covariance, leads, jacobian, wander)
    np.testing.assert_allclose(covariance, want_covariance, atol=1e-12)
    np.testing.assert_allclose(leads, want_leads, atol=1e-12)


def test_surprise_matches_numpy(leads, point, covariance):
    offsets, noise = np.array([1, -2, 3, -4, 0, 1, 0.0]), np.full(7, 0.01)
    miss, sigma, beyond = kernels.surprise(
        point, covariance, leads, TABLE, point[:7] + offsets, noise
    )
    live = (leads[..., AGE] > 0) & np.isin(KIND, (kernels.STEP, kernels.INPUT))
    sizes = np.array([(bound - leads[..., LEVEL])[live] for bound in (LOW, HIGH)])
    reach = (sizes[..., None] * leads[live, :4] * np.sign(offsets[:4])).max(axis=(0, 1))
    np.testing.assert_allclose(miss, offsets)
    np.testing.assert_allclose(sigma, np.sqrt(covariance.diagonal()[:7] + noise))
    np.testing.assert_allclose(beyond[:4], (np.abs(offsets[:4]) - reach) / sigma[:4])


def test_correct_matches_the_kalman_update_of_all_readings_at_once(leads, point, covariance):
    used, rows = np.array([True, False, True, True, True, True, True]), [0, 2, 3]
    readings, noise = point[:7] + 0.05, np.linspace(0.001, 0.003, 7)
    inverse = np.linalg.inv(covariance[np.ix_(rows, rows)] + np.diag(noise[rows]))
    gain, innovation = covariance[:, rows] @ inverse, np.full(3, 0.05)
    age = leads[..., AGE]
    offset = (KIND == kernels.BIAS) + (KIND == kernels.DRIFT) * age
    offset += (KIND == kernels.SPIKE) & (age == 1)
    expects = (leads[..., rows] + offset[..., None] * (PLACE[..., None] == rows))[age > 0]
    want_point, want_covariance = point + gain @ innovation, covariance - gain @ covariance[rows]
    want_leads = leads.copy()
    want_leads[age > 0, :SIZE] -= expects @ gain.T
    want_leads[age > 0, MATCH] += expects @ inverse @ innovation
    want_leads[age > 0, INFORMATION] += (expects @ inverse * expects).sum(axis=1)
    kernels.correct(point, covariance, leads, TABLE, readings, noise, used)
    for found, expected in (point, want_point), (covariance, want_covariance), (leads, want_leads):
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_strongest_matches_numpy(leads):
    all_ratios, all_sizes = weighed(leads)
    ratios, sizes, rows = kernels.strongest(leads, TABLE)
    best, found = all_ratios.argmax(axis=1), all_ratios.max(axis=1) > 0
    np.testing.assert_allclose(ratios, all_ratios.max(axis=1).clip(0))
    np.testing.assert_array_equal(rows[found], best[found])
    np.testing.assert_allclose(sizes[found], all_sizes[found, best[found]])


def test_learn_noise_matches_numpy():
    rng = np.random.default_rng(2)
    noise, miss = rng.uniform(0.5, 2, (5, 7)), rng.normal(0, 4, 7)
    noise[kernels.COUNT] = 0, 3, 50, 500, 7, 7, 7
    sigma, floor, learn = rng.uniform(1, 2, 7), np.array([0, 0, 0, 0, 0, 9.0, 0]), np.arange(7) != 1
    count, scatter, smoothed, slow, variance = noise.copy()
    own, rate = (miss / sigma).clip(-4, 4) * variance**0.5, 1 / np.minimum(count + 2, 100)
    scatter += rate * (own**2 - scatter)
    smoothed[:4] += 0.25 * (own - smoothed)[:4]
    slow[:4] += (rate * (7 * smoothed**2 - slow))[:4]
    variance = np.max([scatter, slow / 1.5, floor**2], axis=0)
    expected = np.where(learn, [count + 1, scatter, smoothed, slow, variance], noise)
    kernels.learn_noise(noise, miss, sigma, learn, floor, 0.25, 100.0)
    np.testing.assert_allclose(noise, expected)


def test_leads_are_kept_densely_while_young_and_sparsely_for_hours():
    started = {CAUSES.row(tick): tick for tick in range(1, 1001)}
    ages = sorted(1000 - tick for tick in started.values())
    assert ages[:4] == [0, 1, 2, 3]
    assert ages[-1] >= 64
    assert sorted(started) == list(range(CAUSES.no_leads().shape[1] - 1))
