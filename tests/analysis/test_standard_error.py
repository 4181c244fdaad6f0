"""The standard errors have their nominal coverage, and a correct trajectory is not rejected.

Set ``FUZZ_SCALE=100`` in the environment to draw 100 times as many trajectories.
"""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import binom, norm

import curzon_ahlborn as ca
from curzon_ahlborn.analysis._standard_error import estimate_standard_error

from .trajectories import (
    BEAD_FRICTION_KG_PER_S,
    make_jump_engine,
    make_levitated_engine,
    make_martinez_engine,
    make_stirling_engine,
    simulate_trajectories,
    simulate_trajectory,
)

pytestmark = pytest.mark.filterwarnings("error::curzon_ahlborn.ValidityWarning")

FUZZ_SCALE = int(os.environ.get("FUZZ_SCALE", "1"))

# The period is a fifth of f/k, so successive cycles are correlated.
FAST_ENGINE = ca.Apparatus(
    [0, 4e-4, 4e-4, 8e-4], [1e-6, 3e-6, 3e-6, 1e-6], [300, 300, 3000, 3000], BEAD_FRICTION_KG_PER_S
)


def assert_gaussian_coverage(z_scores):
    """Assert that the counts within ±1 and ±2 are a Gaussian's, at a significance of 1e-3."""
    for z_limit in (1, 2):
        low, high = binom.interval(0.999, len(z_scores), 2 * norm.cdf(z_limit) - 1)
        assert low <= np.sum(np.abs(z_scores) < z_limit) <= high, z_limit


@pytest.mark.parametrize(
    ("engine", "sample_count", "cycle_count", "repeat_count"),
    [
        (make_martinez_engine(), 358, 5, 30),
        (FAST_ENGINE, 20, 1, 1500),
        (make_levitated_engine(), 40, 1, 300),
    ],
    ids=["Carnot", "correlated", "mass"],
)
def test_coverage(engine, sample_count, cycle_count, repeat_count, skip_diagnosis):
    t, states = simulate_trajectories(
        engine,
        sample_count,
        cycle_count,
        repeat_count,
        phase=0.25,
        trajectory_count=60 * FUZZ_SCALE,
    )
    measurements = [ca.measure(engine, t, *state) for state in states.swapaxes(0, 1)]
    efficiency = -engine.mean_work / engine.mean_heat[engine.heat_sources[0]]
    assert_gaussian_coverage(
        [
            (result.mean_power - engine.mean_power) / result.mean_power_error
            for result in measurements
        ]
    )
    assert_gaussian_coverage(
        [(result.efficiency - efficiency) / result.efficiency_error for result in measurements]
    )


def test_the_error_accounts_for_correlated_cycles(skip_diagnosis):
    cycle_count = 40_000
    measurement = ca.measure(FAST_ENGINE, *simulate_trajectory(FAST_ENGINE, 40, 1, cycle_count))
    exact = np.sqrt(ca.long_run_cumulants(FAST_ENGINE, 2)[1] / cycle_count) / FAST_ENGINE.period
    # The error comes from over 400 terms, and so is itself uncertain by 3.5%.
    assert_allclose(measurement.mean_power_error, exact, rtol=4 * 0.035)
    uncorrelated_error = measurement.work.std() / np.sqrt(cycle_count) / FAST_ENGINE.period
    assert abs(np.log(uncorrelated_error / exact)) > 0.3


@pytest.mark.parametrize(
    ("ma_coefficients", "ar_coefficient", "correlation_time"),
    [([1], 0, 0), ([1], 0.95, 20), ([1], 0.8, 0), ([1, -0.6], 0, 0)],
    ids=["independent", "slow", "unmodelled drift", "anticorrelated"],
)
def test_coverage_of_known_series(ma_coefficients, ar_coefficient, correlation_time):
    noise = np.random.default_rng(1).normal(size=(1000, 3200))
    series = lfilter(ma_coefficients, [1, -ar_coefficient], noise)[:, 200:]
    assert_gaussian_coverage(
        [values.mean() / estimate_standard_error(values, correlation_time) for values in series]
    )


@pytest.mark.parametrize(
    ("engine", "sampling", "noise"),
    [
        (make_martinez_engine(), (358, 5, 3), 0),
        (make_stirling_engine(), (401, 2, 5), 1e-8),
        (make_jump_engine(), (601, 3, 4), 5e-9),
        (make_levitated_engine(), (40, 1, 40), 1e-7),
    ],
    ids=["Carnot", "Stirling", "jumps", "mass"],
)
def test_correct_trajectories_are_not_rejected(engine, sampling, noise):
    trajectory_count = 15 * FUZZ_SCALE
    t, states = simulate_trajectories(
        engine, *sampling, trajectory_count=trajectory_count, phase=0.3
    )
    messages = []
    for x in states[0] + np.random.default_rng(2).normal(0, noise, states[0].shape):
        try:
            ca.measure(engine, t, x)
        except ca.DataMismatchError as error:
            messages.append(str(error))
    assert len(messages) <= binom.ppf(0.98, trajectory_count, 1e-3), messages


@pytest.mark.parametrize(
    ("period_ms", "noise"), [(10, 0), (20, 5e-9), (35.8, 0), (36, 5e-9), (200, 0)]
)
def test_fifty_seconds_at_two_kilohertz_from_a_file(period_ms, noise):
    engine = make_martinez_engine(period_ms / 1000)
    t, x = simulate_trajectory(
        engine, round(10 * period_ms), 5, round(10_000 / period_ms), phase=0.3
    )
    x = x + np.random.default_rng(2).normal(0, noise, x.size)
    measurement = ca.measure(engine, time_s=t.round(6), position_m=x.round(10))
    assert abs(measurement.mean_power - engine.mean_power) < 4 * measurement.mean_power_error


@pytest.mark.parametrize(
    "round_times", [lambda t: t.round(4), np.float32], ids=["0.1 ms", "single"]
)
@pytest.mark.parametrize("sample_count", [107, 286])  # a step is 3.3 or 1.25 of the rounding
def test_rounded_times_are_not_lost_frames(round_times, sample_count):
    t, x = simulate_trajectory(make_martinez_engine(), sample_count, 1, 300, phase=0.3)
    exact, measurement = (
        ca.measure(make_martinez_engine(), times, x) for times in (t, round_times(t))
    )
    assert abs(measurement.mean_power - exact.mean_power) < 0.3 * exact.mean_power_error
