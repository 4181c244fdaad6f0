"""With a realistic detector, `measure` is correct within its errors or names the likely fault."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, decimate, lfilter

import curzon_ahlborn as ca

from .test_checks import ENGINE, T, X, get_mismatch_message
from .trajectories import (
    make_designed_engine,
    make_levitated_engine,
    make_stirling_engine,
    simulate_camera,
    simulate_recording,
    simulate_trajectories,
    simulate_trajectory,
)

pytestmark = pytest.mark.filterwarnings("error::curzon_ahlborn.ValidityWarning")

X_STD = X.std()
FRAME_INDEX = np.arange(len(T))
RNG = np.random.default_rng(1)
FIRST_HALF = slice(len(T) // 2)  # enough samples to detect a large fault
FIRST_CAUSE = r"^((?!Also, |That misfit).)*"  # a match must lie within the first cause


@pytest.mark.parametrize(
    ("t", "x", "cause"),
    [
        (T, 1.14 * X, r"1\.1\d times as large.*calibration"),
        (T, 0.88 * X, r"0\.8\d+ times as large.*calibration"),
        (T * (1 + 12e-6), X, "clock (drifts|seems shifted)"),
        (T + 3e-4, X, "clock seems shifted"),
        (T[FIRST_HALF], (X - uniform_filter1d(X, 200))[FIRST_HALF], "running mean"),
        (T[FIRST_HALF], 3 * X_STD * np.tanh(X[FIRST_HALF] / 3 / X_STD), FIRST_CAUSE + "saturate"),
        (T, X.clip(max=2 * X_STD), "clipped.*Keep those rows"),
        (T[FIRST_HALF], (X[FIRST_HALF] / 65e-9).round() * 65e-9, "does not fit"),
        (
            T[0] + 5e-4 * (FRAME_INDEX // 10 * 10 + 9) + 1e-6 * (FRAME_INDEX % 10),
            X,
            "bursts.* evenly 0.0005 s",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_that_biases_the_results_is_reported(t, x, cause):
    assert re.search(cause, get_mismatch_message(ENGINE, t, x))


@pytest.mark.parametrize(
    ("t", "x"),
    [
        (T, 1.02 * X),
        (T, X + RNG.normal(0, 2e-8, len(X))),
        (T, (X / 2e-8).round() * 2e-8),
        (T, lfilter(*butter(1, 0.05, "high", fs=2000), X)),
        (T + RNG.uniform(-2e-4, 2e-4, len(T)), X),
        (T + RNG.normal(0, 5e-5, len(T)), X),
        (T + 0.0358 * 47_486_033_519, X),
    ],
    ids=["gain", "noise", "pixels", "coupling", "jitter", "slight jitter", "since 1970"],
)
def test_a_negligible_fault_gives_no_warning(t, x):
    measurement = ca.measure(ENGINE, t, x)
    assert abs(measurement.mean_power - ENGINE.mean_power) < 4 * measurement.mean_power_error


def test_an_exposure_is_reported_and_corrected():
    t, (x,) = simulate_camera(ENGINE, 358, 5, 280, 1.0)
    message = get_mismatch_message(ENGINE, t, x)
    assert "exposure of about 0.0005 s" in message
    assert "clock" not in message
    measurement = ca.measure(ENGINE, t, x, exposure_s=5e-4)
    assert measurement.exposure_s == 5e-4
    # The same particle, sampled without blur at the middle of each frame.
    _, state = simulate_trajectories(ENGINE, 3580, 5, 280)
    unblurred_squares = state[0, 0, :-1].reshape(-1, 10)[:, 4:6] ** 2
    with warnings.catch_warnings(action="ignore"):
        expected = ca.measure(ENGINE, t, np.sqrt(unblurred_squares.mean(axis=1)), strict=False)
    difference = measurement.work - expected.work
    assert abs(difference.mean()) < 4 * difference.std() / np.sqrt(len(difference))
    assert_allclose(measurement.mean_square_m2, expected.mean_square_m2, rtol=0.06)


def test_decimation():
    t, x = simulate_trajectory(make_stirling_engine(), 1000, 1, 400)
    assert "decimated" in get_mismatch_message(make_stirling_engine(), t[::10], decimate(x, 10))


def test_a_table_in_seconds_since_1970():
    start = 1.7e9
    engine = ENGINE.replace(time_s=start + ENGINE.time_s, heat_input_s=None)
    t, x = simulate_trajectory(ENGINE, 179, 5, 2000)  # six minutes
    assert "seconds since 1970" in get_mismatch_message(engine, start + t, x)


def test_one_wrong_stiffness_of_a_switched_trap():
    def make_switched_engine(high_stiffness):
        return ca.Apparatus(
            [0, 10, 10, 20], [high_stiffness, high_stiffness, 4.1e-9, 4.1e-9], 300, 3.77e-9
        )

    message = get_mismatch_message(
        make_switched_engine(2 * 52e-9),
        *simulate_trajectory(make_switched_engine(52e-9), 1000, 1, 25),
    )
    assert "Likely causes are one stiffness" in message


def test_with_a_mass_the_exposure_is_corrected_and_the_scale_is_checked():
    engine = make_levitated_engine()
    t, (x,) = simulate_camera(engine, 20, 1, 1500, 1.0)
    measurement = ca.measure(engine, t, x, exposure_s=2e-5)
    assert abs(measurement.mean_power - engine.mean_power) < 4 * measurement.mean_power_error
    t, x, _ = simulate_trajectory(engine, 40, 1, 1000)
    assert re.search(r"1\.[45]\d* times as large", get_mismatch_message(engine, t, 1.5 * x))
    with pytest.raises(ValueError, match="longer than the particle's oscillation"):
        ca.measure(engine, t[::10], x[::10], exposure_s=1e-4)


def test_a_finite_difference_is_not_accepted_as_the_velocity():
    recording = simulate_recording(make_designed_engine(), 10**5, rate_hz=4e5)
    t, x = recording.time, recording.position
    assert "finite difference" in get_mismatch_message(recording.engine, t, x, np.gradient(x, t))


def test_a_bead_with_its_true_mass_has_the_overdamped_checks():
    t, x = simulate_trajectory(make_stirling_engine(), 201, 2, 20)
    engine = make_stirling_engine().replace(mass_kg=5.5e-16)
    assert "clock seems" in get_mismatch_message(engine, t + 0.02, x)
