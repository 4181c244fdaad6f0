"""Ramps with coupled baths, against the moment equations of Eq. 2 for explicit protocols."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca

from ..cases import COLD, HOT

FREQUENCY = 4
QUENCH_PERIODS = 0.5
RAMP_DURATION = QUENCH_PERIODS * 2 * np.pi / FREQUENCY  # of a quench whose softer end has λ = 1


def make_ramp(initial_lambda, ratio, duration, start_fraction=0.0, end_fraction=1.0):
    """Return the duration of a part of a ramp, and a function of t that gives ln λ and α."""

    def evaluate_protocol(t):
        s = start_fraction + t / duration
        log_ratio = np.log(ratio)
        log_lambda = np.log(initial_lambda) + log_ratio * s * s * (3 - 2 * s)
        alpha = log_ratio * 6 * s * (1 - s) / duration
        return log_lambda, alpha

    return duration * (end_fraction - start_fraction), evaluate_protocol


def make_hold(work_parameter):
    return make_ramp(work_parameter, 1, 1)


def assert_means(process, bath_switch, segments):
    """Compare the simulated mean work and heats with the moment equations along ``segments``.

    Each segment is a pair of a bath and a result of `make_ramp`.
    """
    theta = process.initial_temperature
    work = 0
    heat = dict.fromkeys(process.baths, 0)
    state = [theta / FREQUENCY**2, 0, theta]
    for bath, (duration, evaluate_protocol) in segments:

        def compute_derivatives(t, y, bath=bath, evaluate_protocol=evaluate_protocol):
            xx, xv, vv, *_ = y
            log_lambda, alpha = evaluate_protocol(t)
            k = FREQUENCY**2 * np.exp(2 * log_lambda)
            heat_rate = bath.rate * (bath.temperature - vv)
            moment_rates = [2 * xv, vv - k * xx - bath.rate * xv, 2 * (heat_rate - k * xv)]
            return [*moment_rates, alpha * k * xx, heat_rate]

        solution = solve_ivp(compute_derivatives, (0, duration), [*state, 0, 0], rtol=1e-8)
        *state, segment_work, segment_heat = solution.y[:, -1]
        work += segment_work
        heat[bath] += segment_heat
    run = ca.simulate_langevin(
        process, FREQUENCY, QUENCH_PERIODS, 30_000, bath_switch=bath_switch, rng=1
    )
    for sample, mean in [(run.work, work), *((run.heat[bath], heat[bath]) for bath in heat)]:
        assert abs(sample.mean() - mean) < 4 * stats.sem(sample)
    assert run.elapsed_time == pytest.approx(sum(duration for _, (duration, _) in segments))


@pytest.mark.parametrize("bath_switch", [0, 0.3, 1])
def test_the_last_ramp_of_a_cycle_switches_to_the_first_bath(bath_switch):
    strokes = [ca.Isotherm(COLD, 1, 1), ca.Quench(2), ca.Isotherm(HOT, 1, 1), ca.Quench(0.5)]
    segments = [
        (COLD, make_hold(1)),
        (COLD, make_ramp(1, 2, RAMP_DURATION, 0, bath_switch)),
        (HOT, make_ramp(1, 2, RAMP_DURATION, bath_switch)),
        (HOT, make_hold(2)),
        (HOT, make_ramp(2, 0.5, RAMP_DURATION, 0, bath_switch)),
        (COLD, make_ramp(2, 0.5, RAMP_DURATION, bath_switch)),
    ]
    assert_means(ca.Cycle(strokes), bath_switch, segments)


def test_consecutive_quenches_switch_baths_once_and_open_ends_use_the_nearest_bath():
    up, down = ca.Quench(2), ca.Quench(0.5)
    strokes = [up, ca.Isotherm(COLD, 1, 1), down, up, ca.Isotherm(HOT, 1, 1), down]
    segments = [
        (COLD, make_ramp(1, 2, RAMP_DURATION)),
        (COLD, make_hold(2)),
        (COLD, make_ramp(2, 0.5, RAMP_DURATION)),
        (COLD, make_ramp(1, 2, RAMP_DURATION, 0, 0.5)),
        (HOT, make_ramp(1, 2, RAMP_DURATION, 0.5)),
        (HOT, make_hold(2)),
        (HOT, make_ramp(2, 0.5, RAMP_DURATION)),
    ]
    assert_means(ca.Process(strokes, initial_temperature=900), 0.75, segments)


def test_a_ramp_in_a_bath_obeys_jarzynski_in_a_quartic_trap():
    process = ca.Process([ca.Quench(1.5), ca.Isotherm(COLD, 0.1, 1)], 2, initial_temperature=300)
    run = ca.simulate_langevin(process, 3, 1, 30_000, bath_switch=0.5, rng=1)
    weights = np.exp(-run.work / 300)
    assert abs(weights.mean() - 1.5 ** (-3 / 4)) < 4 * stats.sem(weights)


def test_the_recorded_protocol_is_continuous_at_a_bath_switch():
    strokes = [ca.Isotherm(COLD, 1, 1), ca.Quench(2), ca.Isotherm(HOT, 1, 1)]
    process = ca.Process(strokes, initial_temperature=300)
    run = ca.simulate_langevin(
        process, FREQUENCY, QUENCH_PERIODS, 1, bath_switch=0.3, rng=1, record=1
    )
    _, evaluate_protocol = make_ramp(1, 2, RAMP_DURATION)
    expected, _ = evaluate_protocol(np.clip(run.paths.time - 1, 0, RAMP_DURATION))
    np.testing.assert_allclose(run.paths.log_work_parameter, expected, atol=1e-12)


def test_bath_switch_has_no_effect_on_an_instantaneous_jump():
    cycle = ca.max_power_cycle(HOT, COLD, period=2)
    runs = [
        ca.simulate_langevin(cycle, 5, 0, 10, bath_switch=bath_switch, rng=1)
        for bath_switch in (None, 0.5)
    ]
    np.testing.assert_array_equal(runs[0].work, runs[1].work)
