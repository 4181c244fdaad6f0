"""`calibrate` recovers the true parameters within its errors, and raises when it cannot."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import curzon_ahlborn as ca

from .test_standard_error import FUZZ_SCALE, assert_gaussian_coverage
from .trajectories import (
    BEAD_FRICTION_KG_PER_S,
    make_levitated_engine,
    make_martinez_engine,
    make_stirling_engine,
    make_true_engine,
    simulate_camera,
    simulate_trajectories,
    simulate_trajectory,
)

pytestmark = pytest.mark.filterwarnings("error::curzon_ahlborn.ValidityWarning")

PIXEL_SIZE_M = 65e-9
OFFSET_PIXELS = 212.3
ENGINE = make_stirling_engine()
T, X = simulate_trajectory(ENGINE, 401, 2, 50, phase=0.3)  # 20 s at 1 kHz


def simulate_detector(t, x, rng, noise=0.0, delay=0.0, drift=0.0):
    """Return the time stamps and the signal in pixels, for frames at the table's times ``t``."""
    timestamps = t[0] + delay + (t - t[0]) / (1 - drift)
    return timestamps, OFFSET_PIXELS - (x + rng.normal(0, noise, len(x))) / PIXEL_SIZE_M


def compute_z_scores(fit, **truth):
    """Return each parameter's deviation from its true value, in standard errors."""
    truth = {"metres_per_unit": PIXEL_SIZE_M, "offset": OFFSET_PIXELS} | truth
    deviations = {name: getattr(fit, name) - value for name, value in truth.items()}
    if "delay_s" in deviations:
        assert abs(fit.delay_s) <= fit.engine.period / 2
        period = fit.engine.period
        deviations["delay_s"] -= period * round(deviations["delay_s"] / period)
    return np.array([value / getattr(fit, f"{name}_error") for name, value in deviations.items()])


def calibrate_with_warnings(*args, **kwargs):
    """Return the calibration, and its warning messages joined into one string."""
    with pytest.warns(ca.ValidityWarning) as records:
        fit = ca.calibrate(*args, **kwargs)
    assert {record.filename for record in records} == {__file__}
    return fit, " ".join(str(record.message) for record in records)


def assert_calibration_coverage(engine, t, positions, noise, max_drift, draw_factors, **kwargs):
    """Assert the coverage of all errors, over ``positions`` with random clocks and tables.

    ``draw_factors`` returns the true factors, as keywords, from a random number generator.
    """
    rng = np.random.default_rng(1)
    z_scores = []
    for x in positions:
        delay = rng.uniform(-0.5, 0.5) * engine.period
        drift = rng.uniform(-max_drift, max_drift)
        factors = draw_factors(rng)
        table = make_true_engine(engine, **{name: 1 / value for name, value in factors.items()})
        fit = ca.calibrate(table, *simulate_detector(t, x, rng, noise, delay, drift), **kwargs)
        truth = {"noise_m": noise, "delay_s": delay, "clock_drift": drift} | factors
        measurement = fit.measure()
        power_z_score = (measurement.mean_power - engine.mean_power) / measurement.mean_power_error
        efficiency_deviation = measurement.efficiency - engine.efficiency
        efficiency_z_score = efficiency_deviation / measurement.efficiency_error
        z_scores.append([*compute_z_scores(fit, **truth), power_z_score, efficiency_z_score])
    for column in np.transpose(z_scores):
        assert_gaussian_coverage(column)
        # Errors that omitted the correlation with the calibration would fail this.
        low, high = chi2.interval(0.999, len(column))
        assert low < column @ column < high


def test_coverage_for_a_bead():
    def draw_factors(rng):
        return {"stiffness_factor": rng.lognormal(0, 0.5), "heating_factor": rng.uniform(0.8, 1.2)}

    engine = make_martinez_engine()
    t, positions = simulate_camera(
        engine, 358, 5, 60, 0.8, substep_count=20, trajectory_count=20 * FUZZ_SCALE, phase=0.3
    )
    assert_calibration_coverage(engine, t, positions, 8e-9, 2e-3, draw_factors, exposure_s=4e-4)


def test_coverage_for_a_levitated_particle():
    def draw_factors(rng):
        return {
            "stiffness_factor": rng.uniform(0.95, 1.05) ** 2,
            "friction_factor": 2 ** rng.uniform(-1, 1),
            "heating_factor": rng.uniform(0.8, 1.2),
        }

    engine = make_levitated_engine()
    t, states = simulate_trajectories(
        engine, 121, 3, 130, trajectory_count=20 * FUZZ_SCALE, phase=0.3
    )
    assert_calibration_coverage(engine, t, states[0], 5e-8, 1e-4, draw_factors)


def test_a_densely_sampled_jump_determines_the_delay_within_its_errors():
    rng = np.random.default_rng(1)
    t, positions = simulate_camera(ENGINE, 1000, 1, 10, trajectory_count=3, phase=0.3)
    for x, delay in zip(positions, rng.uniform(-0.1, 0.1, 3), strict=True):
        fit = ca.calibrate(ENGINE, *simulate_detector(t, x, rng, delay=delay))
        assert np.abs(compute_z_scores(fit, delay_s=delay)).max() < 4
        assert fit.delay_s_error < 5 * (t[1] - t[0])


def test_a_drift_of_many_periods_is_tracked_beyond_the_search_span():
    engine = make_martinez_engine(0.008)
    t, x = simulate_trajectory(engine, 41, 5, 4000)  # 20,000 cycles
    fit = ca.calibrate(
        engine, *simulate_detector(t, x, np.random.default_rng(1), 5e-9, 0.003, 8e-4)
    )
    truth = {"noise_m": 5e-9, "stiffness_factor": 1, "delay_s": 0.003, "clock_drift": 8e-4}
    assert np.abs(compute_z_scores(fit, **truth)).max() < 4


def test_fit_is_invariant_to_units_offsets_and_stiffness_factor():
    fit = ca.calibrate(ENGINE, T, X)
    stiff_engine = ENGINE.replace(stiffness_n_per_m=30 * ENGINE.stiffness_n_per_m)
    transformed_fit = ca.calibrate(
        stiff_engine, pd.Series(T + 1.7e9), pd.Series(1e3 - 1e4 * X, dtype=object)
    )
    assert_allclose(transformed_fit.metres_per_unit * 1e4, fit.metres_per_unit, rtol=1e-3)
    assert_allclose(
        transformed_fit.engine.stiffness_n_per_m, fit.engine.stiffness_n_per_m, rtol=2e-3
    )
    assert_allclose(transformed_fit.measure().mean_power, fit.measure().mean_power, rtol=0.01)
    assert 0 <= fit.noise_m < 3 * fit.noise_m_error < X.std()  # on its bound, or near it


def test_fixed_clock_parameters():
    t, y = simulate_detector(T, X, np.random.default_rng(1), delay=7.05, drift=3e-4)
    fit = ca.calibrate(ENGINE, t, y, delay_s=7.05)
    assert (fit.delay_s, fit.delay_s_error) == (7.05, 0)
    assert "held" in str(fit)
    assert np.abs(compute_z_scores(fit, clock_drift=3e-4)).max() < 4
    fit = ca.calibrate(ENGINE, t, y, clock_drift=3e-4)
    assert (fit.clock_drift, fit.clock_drift_error) == (3e-4, 0)
    assert np.abs(compute_z_scores(fit, delay_s=7.05)).max() < 4

    # With the clock fixed, the result is near that of `measure` on the calibrated positions.
    fit = ca.calibrate(ENGINE, t, y, delay_s=7.05, clock_drift=3e-4)
    measurement = fit.measure()
    expected = ca.measure(fit.engine, T, (y - fit.offset) * fit.metres_per_unit)
    assert np.std(measurement.work - expected.work) < 0.1 * expected.work.std()
    assert_allclose(measurement.start_s, expected.start_s, atol=1e-9)
    with pytest.raises(ca.DataMismatchError, match="does not follow"):
        ca.calibrate(ENGINE, t, y, delay_s=0, clock_drift=0)


@pytest.mark.parametrize("kind", ["lost", "both", "bursts"])
def test_lost_frames_and_irregular_timestamps(kind):
    rng = np.random.default_rng(1)
    frame = np.arange(len(T))
    t, y = simulate_detector(T, X, rng)
    if kind == "both":
        t = t + rng.uniform(-2e-4, 2e-4, len(t))
    if kind == "bursts":
        t = t[0] + (frame // 20 * 20 + 19 + frame % 20 * 1e-3) * (T[1] - T[0])
    is_recorded = (rng.random(len(t)) > 0.05) | (kind == "bursts")
    fit = ca.calibrate(ENGINE, t[is_recorded], y[is_recorded])
    assert np.abs(compute_z_scores(fit, stiffness_factor=1, noise_m=0)).max() < 4
    measurement = fit.measure()
    assert abs(measurement.mean_power - ENGINE.mean_power) < 4 * measurement.mean_power_error


def test_a_misfit_raises_or_with_strict_false_warns():
    table = ENGINE.replace(stiffness_n_per_m=[1e-6, 9e-6, 9e-6, 1e-6])
    cause = "one stiffness"
    with pytest.raises(ca.DataMismatchError, match=cause):
        ca.calibrate(table, T, X)
    fit, message = calibrate_with_warnings(table, T, X, strict=False)
    assert cause in message
    assert "does not fit" in str(fit)
    with pytest.warns(ca.ValidityWarning, match=cause):
        pickle.loads(pickle.dumps(fit)).measure()


def test_dates_and_durations_are_accepted_as_times():
    expected = ca.calibrate(ENGINE, T - T[0], X)
    durations = ((T - T[0]) * 1e9).round().astype("timedelta64[ns]")
    dates = pd.Series(np.datetime64("2026-03-01T12:00") + durations).dt.tz_localize("UTC")
    for time in durations, dates:
        fit = ca.calibrate(ENGINE, time, X)
        assert abs(fit.delay_s - expected.delay_s) < expected.delay_s_error


def test_unidentified_parameters_are_reported():
    constant_engine = ENGINE.replace(stiffness_n_per_m=1e-6, bath_kelvin=300)
    t, y = simulate_detector(
        *simulate_trajectory(constant_engine, 200, 1, 40), np.random.default_rng(1)
    )
    weakly_modulated_engine = constant_engine.replace(
        stiffness_n_per_m=[1e-6, 1.01e-6, 1.01e-6, 1e-6]
    )
    for table in (constant_engine, weakly_modulated_engine):
        fit, message = calibrate_with_warnings(table, t, y)
        assert "cannot determine the delay or the drift" in message
        assert "not fixed" in str(fit)
        assert fit.delay_s_error == fit.clock_drift_error == np.inf
        assert np.abs(compute_z_scores(fit, stiffness_factor=1)).max() < 4
    with pytest.raises(ca.DataMismatchError, match="cannot determine the delay"):
        fit.measure()
    assert ca.calibrate(constant_engine, t, y, delay_s=0, clock_drift=0).measure().mean_power == 0

    time = np.append(ENGINE.time_s, ENGINE.time_s + 0.2)
    columns = np.tile([ENGINE.stiffness_n_per_m, ENGINE.bath_kelvin], 2)
    fit, message = calibrate_with_warnings(
        ca.Apparatus(time, *columns, BEAD_FRICTION_KG_PER_S), T[:6000] + 0.02, X[:6000]
    )
    assert "repeat itself" in message
    assert abs(fit.delay_s - 0.02) < 4 * fit.delay_s_error

    slow_engine = make_stirling_engine(period=20)  # the frames are many relaxation times apart
    with pytest.raises(ca.DataMismatchError, match="cannot determine the scale or the stiffness"):
        ca.calibrate(slow_engine, *simulate_trajectory(slow_engine, 101, 2, 20))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"engine": make_levitated_engine(), "time_s": T / 10}, "two samples per oscillation"),
        ({"signal": np.where(T[7] == T, np.nan, X)}, "signal .*lost frames.*row 7"),
        ({"signal": np.ones_like(X)}, "signal must vary"),
        ({"time_s": T[:500:6], "signal": X[:500:6]}, "at least 100 samples"),
        ({"time_s": 1e3 * T}, r"milliseconds \(ms\)"),
        ({"exposure_s": 0.4}, "exposure_s must be from 0 to"),
        ({"exposure_s": -1e-4}, "exposure_s must be from 0 to"),
        ({"clock_drift": 12}, "1 ppm is 1e-6"),
        ({"delay_s": np.nan}, "delay_s must be a finite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_invalid_arguments_raise(changes, message):
    with pytest.raises(ValueError, match=message):
        ca.calibrate(**{"engine": ENGINE, "time_s": T, "signal": X} | changes)


def test_calibration_prints_and_pickles():
    engine = make_stirling_engine(start=3)
    t, (x,) = simulate_camera(engine, 401, 2, 50, 1.0)
    t, y = simulate_detector(t, x, np.random.default_rng(1), 2e-8, 0.04)
    fit = ca.calibrate(engine, t, y, exposure_s=t[1] - t[0])
    power = fit.measure().mean_power
    t[:] = y[:] = 0  # the calibration must have copied its inputs
    restored = pickle.loads(pickle.dumps(fit))
    assert str(restored) == str(fit)
    assert restored.measure().mean_power == power
    assert repr(fit).startswith("<Calibration of 20,050 frames: ")
    value, error = map(float, re.search(r"Delay \(s\) +(\S+) +(\S+)", str(fit)).groups())
    assert_allclose([value, error], [fit.delay_s, fit.delay_s_error], atol=0.05 * error)
