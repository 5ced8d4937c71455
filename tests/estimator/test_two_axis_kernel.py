"""The compiled parts of the two-axis filter, against numerical Jacobians and plain numpy.

Central differences are good to about 1e-8 here. A wider tolerance names the term that it allows for.
"""

import functools
import math

import numba
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from swaywatch.services.estimator.two_axis import forecast, level, motion, pattern
from swaywatch.services.estimator.two_axis.seconds import start_afresh
from swaywatch.services.estimator.two_axis.state import (
    DRIFT,
    GAIN,
    HORIZONS,
    LAG,
    LEVEL,
    MOUNT,
    SLOPE,
    STATE,
    STATES,
    TAPS,
    TILT_ZERO,
)
from swaywatch.shared.antenna.beam import fit_beam
from swaywatch.shared.bulk.lanes import load, put, where
from swaywatch.shared.simulation.dish import datasheet
from tests.estimator import reference_two_axis as reference
from tests.estimator.reference_two_axis import Step, jacobian, mounting

BEAM = fit_beam(datasheet(2.0), datasheet(2.8))
DT_S = 0.02
SEEDS = range(4)


@functools.cache
def compiled(function):
    """Python cannot call an inner function, but it can call this."""
    return numba.njit(lambda records, *arguments: function(records[0], *arguments))


class Filter:
    """A filter in mid-sway, just after an RSSI, in which every state is correlated with every other."""

    def __init__(self, seed, seen=2, main=(0.8, 0.6)):
        rng = np.random.default_rng(seed)
        self.records = np.zeros(1, STATE)
        start_afresh(self.records.view(np.uint8), (*BEAM, 0, 0, 0))
        s = self.s = self.records[0]
        self.x, self.p = s["x"][:STATES], s["p"][:, :STATES]
        self.dish_from_sensor = Rotation.random(rng=rng)
        _, left, up = self.dish_from_sensor.as_matrix()
        self.x[:] = rng.normal(0, 0.05, STATES)
        self.x[:2], self.x[MOUNT : MOUNT + 6] = rng.uniform(-0.8, 0.8, 2), [*-up, *-left]
        self.x[[LEVEL, SLOPE, LAG, GAIN]] = -45, 0.7, 0.008, 1.1
        root = rng.normal(0, 0.005, (STATES, STATES))
        self.p[:] = root @ root.T
        s["seen"], s["main"], s["up"], s["turning"] = seen, main, up, np.eye(3)
        s["age_s"], s["moving_var"], s["slope_var"], s["walk_var"] = 30, 0.2, 0, 1e-3
        self.then_dps = rng.normal(0, 4, 3)
        self.now_dps = self.then_dps + rng.normal(0, 0.5, 3)
        s["sensor_dps"] = s["then_sensor_dps"] = self.then_dps
        s["accel_dps2"] = s["then_accel_dps2"] = rng.normal(0, 30, 2)
        self.set(self.x)

    def set(self, x):
        self.x[:] = x
        self.s["rate_dps"] = self.s["then_rate_dps"] = mounting(x) @ self.then_dps - x[DRIFT : DRIFT + 2]
        return self

    def run(self, function, *arguments):
        return compiled(function)(self.records, *arguments)

    def turn(self):
        self.run(motion.turn_beam, DT_S, tuple(self.now_dps))
        self.run(motion.spread_covariance, round(DT_S * 1e6))
        return self

    def predict(self):
        assert self.turn().run(level.predict_level, DT_S)
        return self


@pytest.mark.parametrize("beam_deg", [(0, 0), (0.3, 0), (0, -0.9), (-0.7, 1.1), (2.5, 3.0)])
def test_the_loss_is_the_beams_and_its_slopes_are_numerical_ones(beam_deg):
    beam_deg = np.array(beam_deg, float)
    loss_db, *slopes = Filter(0).run(pattern.loss_and_slopes, *beam_deg)
    assert loss_db == pytest.approx(BEAM.loss_db(*beam_deg), rel=1e-12)
    assert slopes == pytest.approx(jacobian(lambda at: BEAM.loss_db(*at), beam_deg)[0], rel=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_beam_turns_as_a_rigid_dish_does_even_when_it_rolls(seed):
    """Without the terms for roll and for the sphere, the error after this second is over 0.01°."""
    ekf, dt_s = Filter(seed), 0.002
    dish, rate_dish_dps = Rotation.from_rotvec([0, -2, -3], degrees=True), np.array([9.0, 4, -3])
    sensor_dps = ekf.dish_from_sensor.inv().apply(rate_dish_dps)
    ekf.x[:2], ekf.x[DRIFT : DRIFT + 2] = (3, 2), 0
    ekf.s["boresight"], ekf.s["sensor_dps"] = ekf.dish_from_sensor.as_matrix()[0], sensor_dps

    for _ in range(round(1 / dt_s)):
        ekf.run(motion.turn_beam, dt_s, tuple(sensor_dps))

    ahead, left, up = (dish * Rotation.from_rotvec(rate_dish_dps, degrees=True)).inv().apply([1, 0, 0])
    theta_deg = np.degrees(np.arccos(ahead))
    assert ekf.x[:2] == pytest.approx(theta_deg * np.array([left, -up]) / np.hypot(left, up), abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_motions_jacobian_is_the_numerical_one(seed):
    """From P = I, the new P holds F beside the states that stay. F leaves out the sphere's 1e-4."""
    ekf = Filter(seed)
    ekf.p[:] = np.eye(STATES)
    expected = jacobian(lambda x: Filter(seed).set(x).turn().x, ekf.x.copy())
    np.testing.assert_allclose(ekf.turn().p[:2, 2:], expected[:2, 2:], rtol=1e-3, atol=2e-5)
    np.testing.assert_allclose(expected[:2, :2], np.eye(2), atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_levels_jacobian_is_the_numerical_one(seed):
    """Of both steps together. The lag's square moves it by under 1%, and the drift is left out on purpose."""
    ekf = Filter(seed)
    start = ekf.x.copy()
    expected = jacobian(lambda x: Filter(seed).set(x).predict().x, start)[LEVEL]
    found = np.zeros(STATES)
    for state in range(STATES):
        # With all the doubt in one state, P's column for it is F's, times that state's own entry of F.
        ekf = Filter(seed)
        ekf.p[:] = 0
        ekf.p[state, state] = 1e12
        found[state] = ekf.predict().p[LEVEL, state] / np.sqrt(1e12 * ekf.p[state, state])
    used = ~np.isin(np.arange(STATES), [DRIFT, DRIFT + 1])
    np.testing.assert_allclose(found[used], expected[used], rtol=0.01, atol=5e-3)
    assert np.count_nonzero(found[used]) == 12


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("seen", "shown"), [(0, (0, 0)), (1, (1, 0)), (2, (1, 1))])
def test_the_level_has_no_slope_in_a_direction_without_sway(seed, seen, shown):
    slopes = []
    for ekf in (Filter(seed, seen), Filter(seed)):
        ekf.turn()
        ekf.p[:], ekf.s["moved_var"] = np.eye(STATES), 0
        ekf.run(level.predict_level, DT_S)
        slopes.append(np.array([[0.8, 0.6], [-0.6, 0.8]]) @ ekf.p[LEVEL, :2])
    np.testing.assert_allclose(slopes[0], slopes[1] * shown, atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_prediction_equals_the_plain_reference(seed):
    """The reference is flat. The sphere moves the beam by up to 1e-5°, and the level by 1e-4 dB."""
    ekf = Filter(seed)
    x, p, s = ekf.x.copy(), ekf.p.copy(), ekf.predict().s
    step = Step(DT_S, ekf.then_dps, ekf.now_dps, s["then_accel_dps2"], s["accel_dps2"])
    heard_deg = ekf.x[:2] - x[LAG] * s["rate_dps"] + x[LAG] ** 2 / 2 * s["accel_dps2"]
    slopes = jacobian(lambda at: BEAM.loss_db(*at), heard_deg)
    walk_var = level._PATH_WALK_VAR + np.sum(slopes**2) * np.trace(p[DRIFT : DRIFT + 2, DRIFT : DRIFT + 2])
    slip_var = s["moved_var"][[[0, 1], [1, 2]]]
    assert np.diag(slip_var).min() >= s["walk_var"] * DT_S

    x, p = reference.predict(x, p, step, BEAM, slip_var, walk_var * DT_S, level._SLOPE_LASTS_S)

    np.testing.assert_allclose(ekf.x, x, rtol=0, atol=1e-4)
    scale = np.sqrt(np.outer(np.diag(p), np.diag(p)))
    np.testing.assert_allclose(ekf.p / scale, p / scale, rtol=0, atol=3e-4)
    assert (ekf.p == ekf.p.T).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("seen", "main", "learns_rows", "learns_gain"),
    [
        (2, (0.8, 0.6), (True, True), True),
        (1, (0.8, 0.6), (True, True), False),
        (1, (1.0, 0.0), (True, False), True),
        (1, (0.0, 1.0), (False, True), False),
        (0, (0.8, 0.6), (False, False), False),
    ],
)
def test_the_correction_equals_josephs_with_the_unseen_held(seed, seen, main, learns_rows, learns_gain):
    ekf, error_db, noise_var = Filter(seed, seen, main).predict(), 0.1, 0.004
    ekf.s["swing_var"] = np.outer(ekf.s["up"], ekf.s["up"]) + (main != (1, 0)) * np.eye(3)
    directions = np.array([main, (-main[1], main[0])])[:seen]
    keep = reference.allowed(ekf.x, directions, ekf.s["up"], learns_rows, learns_gain)
    keep[TILT_ZERO, TILT_ZERO] = seen == 2
    x, p = reference.update(ekf.x.copy(), ekf.p.copy(), ekf.x[LEVEL] + error_db, noise_var, keep)
    ekf.s["held"][:STATES] = 0.3  # left by another update

    ekf.run(level._correct, error_db, noise_var, DT_S)

    np.testing.assert_allclose(ekf.x, x, rtol=0, atol=1e-12)
    np.testing.assert_allclose(ekf.p, p, rtol=0, atol=1e-14)
    assert (ekf.p == ekf.p.T).all()


def test_a_sudden_fade_goes_to_the_level_and_not_to_the_beam():
    ekf = Filter(0).predict()
    before = ekf.x.copy()
    ekf.run(level._correct, -10.0, 0.004, DT_S)
    assert ekf.x[LEVEL] - before[LEVEL] == pytest.approx(-10, abs=0.01)
    assert ekf.x[:2] == pytest.approx(before[:2], abs=1e-3)


def test_the_forecasts_weights_and_errors_are_numpys_least_squares():
    """A beam this narrow leaves the typical mast no weight. The kernel's ridge of 1e-7 sets the tolerance."""
    ekf, count, scratch = Filter(0), 3000, np.empty((TAPS, TAPS + HORIZONS))
    time_s = 0.01 * np.arange(count + 1)
    rates_dps = np.sin(2 * np.pi * np.outer([1.3, 2.4], time_s))
    rates_dps += np.random.default_rng(0).normal(0, 0.3, rates_dps.shape)
    angles_deg = 0.01 * np.cumsum(rates_dps, axis=1)
    ekf.s["width_deg"], ekf.s["step_s"] = 1e-6, 0.01
    for k in range(1, count + 1):
        ekf.s["rate_dps"], ekf.s["total_deg"] = rates_dps[:, k], angles_deg[:, k]
        ekf.run(forecast.remember, 10_000 * k, scratch)
    ekf.run(forecast.fit, scratch)

    ages, steps = forecast._AGES, 5 * np.arange(1, HORIZONS + 1)
    starts = np.arange(ages[-1], count - steps[-1] + 1)
    starts = starts[(starts + steps[-1]) % forecast._TRAINS_EVERY == 0]
    assert ekf.s["rows"] == len(starts)
    for axis in range(2):
        pasts_dps = rates_dps[axis, starts[:, None] - np.arange(ages[-1])]
        taps_dps = np.add.reduceat(pasts_dps, ages[:-1], axis=1) / np.diff(ages)
        moves_deg = angles_deg[axis, starts[:, None] + steps] - angles_deg[axis, starts, None]
        weights, squares = np.linalg.lstsq(taps_dps, moves_deg)[:2]
        np.testing.assert_allclose(ekf.s["weights"][axis], weights, atol=1e-5)
        # The kernel adds a quarter, for having only 400 rows.
        assert ekf.s["error_var"][axis] / (squares / len(starts)) == pytest.approx(1.23, abs=0.05)


def test_after_a_gap_the_forecast_gives_older_rates_no_weight():
    ekf, scratch = Filter(0), np.empty((TAPS, TAPS + HORIZONS))
    ekf.s["step_s"] = 0.01
    for k in range(1, 100):
        ekf.run(forecast.remember, 10_000 * k, scratch)
    assert ekf.s["weights"].all()
    ekf.s["unbroken"] = 0
    ekf.run(forecast.remember, 2_000_000, scratch)
    assert ekf.s["weights"][:, 0].all()
    assert not ekf.s["weights"][:, 1:].any()


def test_each_lane_gives_the_bits_of_a_plain_number_even_for_nan():
    """Eleven lanes are two whole parts and a short one. The twelfth number must stay as it is."""

    @numba.njit(error_model="numpy")
    def formulas(a, b):
        return a * b + 0.1, (3 - a) / math.sqrt(b), min(a, b), max(-a, b), a + a - 4.0 * a

    @numba.njit(error_model="numpy")
    def in_lanes(singles, doubles, into):
        a, b = load(singles, 11), load(doubles, 11)
        for k, result in enumerate(formulas(a, b)):
            put(into[k], result)
        put(into[5], where(math.isnan(a) | (a > b), 1.0, where(math.isfinite(b), 2.0, b)))
        for k in range(11):
            into[6, k] = where(a != b, a, 7.0)[k]

    a, b = np.random.default_rng(0).normal(1, 1, (2, 11))
    a, found = a.astype(np.float32), np.full((7, 12), 9.0)
    a[[1, 9]], b[[4, 9, 10]] = np.nan, (np.nan, np.nan, np.inf)
    a[2] = b[2] = 0.5
    in_lanes(a, b, found)

    np.testing.assert_array_equal(found[:5, :11].T, [formulas(*pair) for pair in zip(a, b, strict=True)])
    np.testing.assert_array_equal(
        found[5, :11], np.where(np.isnan(a) | (a > b), 1, np.where(b < np.inf, 2, b))
    )
    np.testing.assert_array_equal(found[6, :11], np.where(a != b, a, 7))
    assert (found[:, 11] == 9).all()
