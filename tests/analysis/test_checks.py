"""Each common mistake raises an error that names its likely cause, or warns if the errors hold."""

import re
import warnings

import numpy as np
import pint
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

from .trajectories import (
    make_jump_engine,
    make_levitated_engine,
    make_martinez_engine,
    make_stirling_engine,
    simulate_trajectory,
)

ENGINE = make_martinez_engine()
T, X = simulate_trajectory(ENGINE, 358, 5, 280)  # 50 s at 2 kHz


def measure_with_warning(*args, **kwargs):
    """Return the measurement, and the message of its only warning."""
    with pytest.warns(ca.ValidityWarning) as records:
        measurement = ca.measure(*args, **kwargs)
    (warning,) = records
    assert warning.filename == __file__
    return measurement, str(warning.message)


def get_mismatch_message(*args):
    """Return the message of the `DataMismatchError` that `measure` must raise."""
    with pytest.raises(ca.DataMismatchError) as raised:
        ca.measure(*args)
    return str(raised.value)


@pytest.mark.parametrize(
    ("t", "x", "message"),
    [
        (T, X * 1e6, "µm"),
        (T, X * 1e9, "nm"),
        (T, X / 1e3, "units must be SI"),
        (T * 1e3, X, r"milliseconds \(ms\)"),
        (np.arange(len(T)), X, "count of frames"),
        ((T * 1e9).astype(int), X, r"nanoseconds \(ns\)"),
        (np.random.default_rng(1).permutation(T), X, "shuffled"),
        (np.repeat(T, 2), np.column_stack([X, X[::-1]]).ravel(), "several particles"),
        (T[::50], X[::50], "too coarse"),
        (T / 1e4, X, r"no complete cycle.*\(ms\)"),
        (T % 1, X, r"never decrease.*row 20\d\d"),
        (T.round(2), X, "rounded to too few digits"),
        (T, np.where(np.arange(len(X)) == 7, np.nan, X), "position_m.*lost frames.*row 7"),
        (T, np.ma.masked_where(np.arange(len(X)) == 7, X), "position_m.*row 7"),
        (T, X[1:], "position_m must have the 100,241 samples"),
        (T, [X, X], "position_m must be one column"),
        ([], [], "time_s must be one column"),
        ([1], [0], "at least two"),
        (np.broadcast_to(0.0, 10**8), X, "the limit is 50,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_invalid_arguments_raise(t, x, message):
    with pytest.raises(ValueError, match=message):
        ca.measure(ENGINE, t, x)


def test_wrong_argument_types_and_engines_raise():
    for t in (pint.Quantity(T, "ms"), ["0", "1"]):
        with pytest.raises(TypeError, match=r"time_s must .* plain"):
            ca.measure(ENGINE, t, X)
    with pytest.raises(TypeError, match="engine must be an Apparatus"):
        ca.measure(ca.Bath(1, 1), T, X)
    with pytest.raises(ValueError, match="open process"):
        ca.measure(ENGINE.replace(periodic=False), T, X)
    with pytest.raises(ValueError, match="needs an engine with a mass_kg"):
        ca.measure(ENGINE, T, X, X)


@pytest.mark.parametrize(
    ("t", "x", "message"),
    [
        (T, X + 1e-8, "offset"),
        (T, np.where(np.arange(len(X)) % 29, X, 0), "exactly 0 in 3% .* lost frames filled in"),
        (T, np.where(np.arange(len(X)) % 29, X, -1e-6), "exactly -1e-06 in 3%"),
        (T[:20_000], X[:20_000] / 10, "calibration"),
        (T[:20_000] * 36 / 35.8, X[:20_000], "period of 0.0358 s is exact"),
        (T[:29_970], np.delete(X[:30_000], np.s_[::1000]), "frames .*lost without a gap"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_raise_with_their_cause(t, x, message):
    assert re.search(message, get_mismatch_message(ENGINE, t, x))


def test_strict_false_returns_the_doubtful_result_with_a_warning():
    t, x = T[:10_000], X[:10_000]
    measurement, message = measure_with_warning(ENGINE, t, 2 * x, strict=False)
    assert_allclose(measurement.work, 4 * ca.measure(ENGINE, t, x).work, atol=1e-30)
    assert message.rstrip(".") in get_mismatch_message(ENGINE, t, 2 * x)
    assert issubclass(ca.DataMismatchError, ValueError)


def test_a_short_trajectory_has_infinite_errors_or_raises():
    measurement, message = measure_with_warning(ENGINE, T[:100], X[:100])
    assert "too short" in message
    assert measurement.mean_power_error == np.inf
    engine = make_stirling_engine(period=0.002)  # the cycles are strongly correlated
    assert "too short" in get_mismatch_message(engine, *simulate_trajectory(engine, 8, 1, 3))


def test_a_large_offset_is_not_reported_as_wrong_units():
    assert "offset" in get_mismatch_message(ENGINE, T, X + 2e-5)


@pytest.mark.parametrize("shift", [-0.017, 100 * 0.0358 + 0.009])
def test_a_clock_shift_is_reported_with_its_value(shift):
    message = get_mismatch_message(ENGINE, T + shift, X)
    reported_shift = float(re.search(r"clock seems shifted.* if (\S+) s is subtracted", message)[1])
    # A shift of 0.08 ms changes the power by one standard error, which is 12%.
    assert_allclose(reported_shift, (shift + 0.0179) % 0.0358 - 0.0179, atol=4 * 8e-5)


def test_milliseconds_in_a_slow_cycle_or_in_the_table():
    engine = make_stirling_engine(period=2.1)
    t, x = simulate_trajectory(engine, 8400, 1, 2)
    fast_engine = make_stirling_engine(period=0.0021)
    for table, *trajectory in (
        (engine, t * 1000, x),
        (engine, *simulate_trajectory(fast_engine, 20, 1, 5000)),
    ):
        with pytest.raises(ca.DataMismatchError, match=r"milliseconds \(ms\)"):
            ca.measure(table, *trajectory)


def test_short_gaps_are_interpolated_and_long_gaps_exclude_cycles():
    complete = ca.measure(ENGINE, T, X)
    lost_indices = np.r_[500, 30_000:30_003, 50_000:50_200]
    measurement, message = measure_with_warning(
        ENGINE, np.delete(T, lost_indices), np.delete(X, lost_indices)
    )
    assert (
        "lost frames: about 204 are missing, in 3 gaps of time_s, the first at 0.2495 s" in message
    )
    is_included = np.isin(complete.start_s, measurement.start_s)
    assert np.flatnonzero(~is_included).tolist() == [698, 699, 700, 701]
    is_changed = np.abs(complete.work[is_included] - measurement.work) > 1e-27
    assert np.sum(is_changed) == 3  # one gap overlaps two cycles
    assert "about 1 are" in measure_with_warning(ENGINE, np.delete(T, 9), np.delete(X, 9))[1]


def test_a_pause_of_years_allocates_no_memory():
    pause_s = 0.0358 * 10**9
    measurement, _ = measure_with_warning(
        ENGINE, np.append(T[:7200], T[:7200] + pause_s), np.tile(X[:7200], 2)
    )
    assert len(measurement.work) == 200


def test_the_error_includes_the_sampling_bias():
    engine = make_jump_engine()
    measurement, message = measure_with_warning(engine, *simulate_trajectory(engine, 31, 3, 1000))
    assert "too coarse" in message
    assert abs(measurement.power_bias) > 0.2 * engine.mean_power
    assert abs(measurement.mean_power - engine.mean_power) < 2 * measurement.mean_power_error


def test_undersampling_inflates_the_work_variance_and_warns():
    engine = make_stirling_engine(period=20)
    _, message = measure_with_warning(engine, *simulate_trajectory(engine, 200, 1, 300))
    assert "too coarse to follow" in message


def test_velocities_in_other_units():
    t, x, v = simulate_trajectory(make_levitated_engine(), 40, 1, 300)
    with pytest.raises(ValueError, match=r"velocity_m_per_s .* mm/s"):
        ca.measure(make_levitated_engine(), t, x, 1000 * v)
    assert "velocity_m_per_s" in get_mismatch_message(make_levitated_engine(), t, x, v / 2)


def test_quantization_is_not_reported_as_lost_frames():
    with warnings.catch_warnings(action="error"):
        ca.measure(ENGINE, T, X.round(8))  # in steps of 10 nm, so that 14% of them are 0


def test_a_constant_table_gives_zero_work_and_no_warning():
    engine = make_stirling_engine().replace(stiffness_n_per_m=1e-6, bath_kelvin=300)
    with warnings.catch_warnings(action="error"):
        measurement = ca.measure(engine, *simulate_trajectory(engine, 50, 1, 50))
    assert not measurement.work.any()
    assert measurement.mean_power_error == 0
