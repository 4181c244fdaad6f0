"""The time step adapts to the protocol's time scales, and a coarse one causes a warning."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import curzon_ahlborn as ca

from ..cases import COLD

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_moments(sample, mean, variance):
    for values, exact in ((sample, mean), ((sample - mean) ** 2, variance)):
        assert abs(values.mean() - exact) < 4 * stats.sem(values)


def evaluate_ripple(t):
    return 1 + 0.01 * math.sin(2 * math.pi * 80 * t)


def evaluate_pulse(t):
    return 1 + math.exp(-(((t - 10.005) / 0.003) ** 2))


@pytest.mark.parametrize(
    ("strokes", "max_step_count"),
    [
        pytest.param([ca.Drive(COLD, 1, evaluate_ripple)], 2 * 80 * 50 + 200, id="ripple"),
        pytest.param([ca.Drive(COLD, 20, evaluate_pulse, [10.005])], 8000, id="pulse"),
        pytest.param(
            [ca.Isotherm(COLD, 0.01, r) for r in (1.01, 1 / 1.01)] * 5, 160, id="triangle wave"
        ),
    ],
)
def test_the_time_step_resolves_a_protocol_faster_than_the_oscillation(strokes, max_step_count):
    oscillator = ca.Oscillator(ca.Process(strokes, initial_temperature=300), 10)
    run = ca.simulate_langevin(oscillator, trajectories=10_000, rng=1)
    assert_moments(run.work, *ca.cumulants(oscillator, 2))
    assert run.steps <= max_step_count


def test_a_fast_ripple_in_a_quartic_trap_needs_no_finer_step():
    process = ca.Process([ca.Drive(COLD, 0.25, evaluate_ripple)], n=2, initial_temperature=300)
    coarse, fine = (
        ca.simulate_langevin(process, 10, trajectories=10_000, rng=steps, steps_per_period=steps)
        for steps in (50, 150)
    )
    assert stats.ks_2samp(coarse.work, fine.work).pvalue > 1e-3


def test_path_times_match_the_protocol_of_a_partitioned_drive():
    process = ca.Process([ca.Drive(COLD, 20, evaluate_pulse, [10.005])], initial_temperature=300)
    paths = ca.simulate_langevin(process, 10, trajectories=1, rng=1, record=1).paths
    np.testing.assert_allclose(
        paths.log_work_parameter, np.log([*map(evaluate_pulse, paths.time)]), atol=1e-9
    )
    np.testing.assert_allclose(
        paths.effective_temperature, process.effective_temperature(paths.time)
    )
    assert paths.log_work_parameter.max() > 0.69


def test_an_explicit_step_with_a_phase_drift_between_two_jumps_warns():
    hold = ca.Isotherm(ca.Bath(300, 1e-3), 20.125 * 2 * math.pi / 1.5, 1)
    process = ca.Process([ca.Quench(1.5), hold, ca.Quench(1 / 1.5)], initial_temperature=300)
    oscillator = ca.Oscillator(process, 1, 0)
    with pytest.warns(UserWarning, match="discretization error shifts .* the work"):
        run = ca.simulate_langevin(oscillator, trajectories=20_000, rng=1, steps_per_period=50)
    assert run.steps == 2 + math.ceil(20.125 * 50)


def test_the_warning_reports_the_heat_variance_bias_of_a_weak_bath():
    bath = ca.Bath(300, 1e-5)
    oscillator = ca.Oscillator(ca.Process([ca.Isotherm(bath, 1.5, 1)], initial_temperature=300), 1)
    with pytest.warns(UserWarning, match="variance of the heat from Bath") as warning_records:
        run = ca.simulate_langevin(oscillator, trajectories=50_000, rng=1, steps_per_period=50)
    reported_shift = float(re.search(r"about ([\d.]+)%", str(warning_records[0].message))[1]) / 100
    mean, variance = ca.cumulants(oscillator, 2, work=0, heat={bath: 1})
    assert reported_shift > 0.2
    squares = (run.heat[bath] - mean) ** 2 / variance
    assert abs(squares.mean() - 1 - reported_shift) < 4 * stats.sem(squares)
