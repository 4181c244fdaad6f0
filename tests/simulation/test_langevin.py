"""The full equation of motion against ordinary differential equations and the theory."""

import re

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca
from curzon_ahlborn.protocol.ramps import compute_thermal_frequency

from ..cases import BOLTZMANN, COLD, HOT, make_engine

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ODE_OPTIONS = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-11}


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < 4 * stats.sem(sample)


def compute_harmonic_means(process, frequency):
    """Return the mean work and final energy for n = 1 and jumps, from ⟨x²⟩, ⟨xv⟩ and ⟨v²⟩."""
    theta = process.initial_temperature
    state = np.array([theta / frequency**2, 0, theta, 0])
    for leg in process.legs:
        stroke = leg.stroke
        k0 = frequency**2 * np.exp(2 * leg.start_log_work_parameter)
        if stroke.bath is None:
            state[3] += k0 * (stroke.ratio**2 - 1) * state[0] / 2
            continue

        def compute_derivatives(
            t, y, bath=stroke.bath, alpha=stroke.log_ratio / stroke.duration, k0=k0
        ):
            xx, xv, vv, _ = y
            k = k0 * np.exp(2 * alpha * t)
            heating_rate = 2 * bath.rate * (bath.temperature - vv)
            return [2 * xv, vv - k * xx - bath.rate * xv, heating_rate - 2 * k * xv, alpha * k * xx]

        state = solve_ivp(compute_derivatives, (0, stroke.duration), state, **ODE_OPTIONS).y[:, -1]
    return state[3], (state[2] + k0 * stroke.ratio**2 * state[0]) / 2


def solve_hamiltonian_motion(n, stiffness, duration, x, v, **options):
    def compute_derivatives(t, y):
        x, v = np.split(y, 2)
        return np.concatenate([v, -stiffness(t) * x ** (2 * n - 1)])

    return solve_ivp(compute_derivatives, (0, duration), np.append(x, v), **ODE_OPTIONS, **options)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_frequency_is_that_of_the_orbit_with_thermal_energy(n):
    solution = solve_hamiltonian_motion(n, lambda t: 1, 4, 0, np.sqrt(2), events=lambda t, y: y[1])
    assert 4 * solution.t_events[0][0] == pytest.approx(
        2 * np.pi / compute_thermal_frequency(n), rel=1e-9
    )


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_paths_in_a_ramp_converge_at_second_order(n):
    process = ca.Process([ca.Quench(1.5)], n, initial_temperature=1)
    errors = []
    step_counts = []
    for steps_per_period in (50, 100, 200):
        run = ca.simulate_langevin(
            process, 7, 1, 20, rng=1, record=20, steps_per_period=steps_per_period
        )
        assert run.elapsed_time == pytest.approx(2 * np.pi / 7)
        period = 2 * np.pi / compute_thermal_frequency(n)
        solution = solve_hamiltonian_motion(
            n,
            lambda t, p=period: 1.5 ** ((n + 1) * (3 * (t / p) ** 2 - 2 * (t / p) ** 3)),
            period,
            run.paths.position[:, 0],
            run.paths.velocity[:, 0],
        )
        errors.append(np.abs(run.paths.position[:, -1] - solution.y[:20, -1]).mean())
        step_counts.append(run.steps)
    orders = -np.diff(np.log(errors)) / np.diff(np.log(step_counts))
    np.testing.assert_allclose(orders, 2, atol=0.05)


def test_means_with_a_bath_converge_at_second_order():
    process = ca.Process([ca.Isotherm(COLD, 3, 1.5)], initial_temperature=100)
    energy = compute_harmonic_means(process, frequency=4)[1]
    with pytest.warns(UserWarning, match="discretization error"):
        runs = [
            ca.simulate_langevin(process, 4, trajectories=10**6, rng=steps, steps_per_period=steps)
            for steps in (5, 10)
        ]
    errors = np.array([energy - run.final_energy.mean() for run in runs])
    relative_standard_error = np.hypot(*([stats.sem(run.final_energy) for run in runs] / errors))
    log_step_ratio = np.log(runs[1].steps / runs[0].steps)
    order = np.log(errors[0] / errors[1]) / log_step_ratio
    assert abs(order - 2) < 4 * relative_standard_error / log_step_ratio < 0.2


@pytest.mark.parametrize("frequency", [0.2, 3, 20])
def test_harmonic_means_are_exact_where_the_theory_fails(frequency):
    cycle = make_engine(5)
    work, energy = compute_harmonic_means(cycle, frequency)
    run = ca.simulate_langevin(cycle, frequency, 0, trajectories=50_000, rng=1)
    assert_mean(run.work, work)
    assert_mean(run.final_energy, energy)
    assert abs(work - cycle.mean_work) > 10 * stats.sem(run.work)
    assert run.elapsed_time == pytest.approx(5)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_fast_oscillation_with_slow_ramps_obeys_the_theory(n):
    cycle = make_engine(2, n)
    run = ca.simulate_langevin(cycle, 100, 3, trajectories=30_000, rng=n)
    assert_mean(run.work, cycle.mean_work)
    for bath in (HOT, COLD):
        assert_mean(run.heat[bath], cycle.mean_heat[bath])
    assert stats.kstest(run.final_energy, cycle.energy_distribution(0).cdf).pvalue > 1e-3
    energy_run = ca.simulate_energy(cycle, 300_000, rng=0)
    assert stats.ks_2samp(run.work, energy_run.work).pvalue > 1e-3


@pytest.mark.parametrize("n", [1, 4])
def test_the_initial_state_is_thermal_and_a_jump_scales_the_potential_energy(n):
    process = ca.Process([ca.Quench(1.2)], n, initial_temperature=300)
    run = ca.simulate_langevin(process, 10, 0, trajectories=100_000, rng=1)
    energy, potential = (stats.gamma(shape / (2 * n), scale=300) for shape in (n + 1, 1))
    assert stats.kstest(run.initial_energy, energy.cdf).pvalue > 1e-3
    cdf_values = potential.cdf(run.work / (1.2 ** (n + 1) - 1))
    assert stats.chisquare(np.histogram(cdf_values, 20, (0, 1))[0]).pvalue > 1e-3


@pytest.mark.parametrize("stroke", [ca.Quench(10), ca.Isotherm(COLD, 1e-5, 10)])
def test_the_step_allows_for_the_heating_by_a_large_jump(stroke):
    process = ca.Process([stroke, ca.Isotherm(COLD, 1, 1)], n=3, initial_temperature=300)
    run = ca.simulate_langevin(process, 3, 0, trajectories=5000, rng=1)
    assert_mean(run.work, (10**4 - 1) * 300 / 6)


def test_a_fast_drive_obeys_jarzynski():
    drive = ca.Drive(COLD, 0.5, lambda t: 1 + 4 * t**2)
    process = ca.Process([drive], n=2, initial_temperature=300)
    run = ca.simulate_langevin(process, 3, trajectories=200_000, rng=1)
    assert_mean(np.exp(-run.work / 300), 2 ** (-3 / 4))


def test_the_work_of_a_path_is_the_integral_of_its_potential_energy():
    cycle = make_engine(1, n=2)
    paths = ca.simulate_langevin(cycle, 20, 1, 5, rng=1, record=5, samples=10**4).paths
    stiffness = np.exp(3 * paths.log_work_parameter)
    theta = cycle.initial_temperature
    dU_dk = theta * paths.position**4 / 4
    energy = theta * paths.velocity**2 / 2 + stiffness * dU_dk
    np.testing.assert_allclose(paths.energy, energy, rtol=1e-6)
    work = np.cumsum(np.diff(stiffness) * (dU_dk[:, 1:] + dU_dk[:, :-1]) / 2, axis=1)
    # They differ by the integrator's error in the energy during the ramps.
    np.testing.assert_allclose(paths.work[:, 1:], work, atol=2e-3 * paths.energy.max())


def test_maximum_stiffness_sets_the_time_step_and_ramps_add_to_elapsed_time():
    cycle = make_engine(20)
    run = ca.simulate_langevin(cycle, 10, 2, trajectories=1, cycles=3, rng=1)
    omega = 10 * np.exp([leg.start_log_work_parameter for leg in cycle.legs])
    ramp_duration = 2 * 2 * np.pi * (1 / omega[1] + 1 / omega[0])
    assert run.elapsed_time == pytest.approx(3 * (20 + ramp_duration))
    assert run.elapsed_time / run.steps == pytest.approx(2 * np.pi / omega.max() / 50, rel=1e-3)


def test_joules_and_seconds_give_the_same_paths():
    reference = ca.simulate_langevin(make_engine(2, 2), 116, trajectories=50, rng=1)
    cycle = make_engine(2, 2, energy=BOLTZMANN, time=1 / 4000)
    si_run = ca.simulate_langevin(cycle, 116 * 4000, trajectories=50, rng=1)
    np.testing.assert_allclose(si_run.work / BOLTZMANN, reference.work, rtol=1e-9)
    assert si_run.elapsed_time * 4000 == pytest.approx(reference.elapsed_time)


def test_the_work_of_a_tiny_stiffness_change_survives_rounding():
    process = ca.Process([ca.Isotherm(COLD, 1, log_ratio=1e-9)], initial_temperature=300)
    assert_mean(ca.simulate_langevin(process, 10, trajectories=10_000, rng=1).work, 3e-7)


def test_recording_changes_no_result():
    reference = ca.simulate_langevin(make_engine(2, 3), 30, trajectories=1500, rng=1)
    recorded = ca.simulate_langevin(make_engine(2, 3), 30, trajectories=1500, rng=1, record=1100)
    np.testing.assert_array_equal(reference.work, recorded.work)


@pytest.mark.parametrize("steps_per_period", [3.2, 8, 19])
def test_a_coarse_step_warns_at_the_callers_line(steps_per_period):
    with pytest.warns(
        UserWarning, match="shifts mean energies.*increase steps_per_period"
    ) as warning_records:
        ca.simulate_langevin(
            make_engine(5), 30, trajectories=100, rng=1, steps_per_period=steps_per_period
        )
    assert warning_records[0].filename == __file__


def test_the_warning_reports_the_bias_of_a_small_variance():
    oscillator = ca.Oscillator(make_engine(1, contrast=1.1), 2, quench_periods=3)
    exact = ca.cumulants(oscillator, 2)[1]
    options = {"trajectories": 16_000, "rng": 1}
    with pytest.warns(
        UserWarning, match="variance of the work.*increase steps_per_period"
    ) as warning_records:
        coarse = ca.simulate_langevin(oscillator, steps_per_period=20, **options).work
    reported_shift = float(re.search(r"about ([\d.]+)%", str(warning_records[0].message))[1]) / 100
    assert_mean((coarse - coarse.mean()) ** 2, exact * (1 - reported_shift))
    fine = ca.simulate_langevin(oscillator, steps_per_period=100, **options).work
    assert_mean((fine - fine.mean()) ** 2, exact)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_an_explicit_step_warns_of_spurious_work_in_a_ramp_with_a_ratio_near_one(n):
    process = ca.Process([ca.Quench(1 + 1e-6)], n, initial_temperature=1)
    with pytest.warns(UserWarning, match="steps_per_period=50 .* variance of the work"):
        ca.simulate_langevin(process, 1, 1.25, trajectories=4000, rng=1, steps_per_period=50)


@pytest.mark.parametrize(("n", "steps_per_period"), [(1, 3), (2, 3.5), (5, 6)])
def test_an_unstable_time_step_raises(n, steps_per_period):
    with pytest.raises(ValueError, match=r"steps_per_period.*unstable"):
        ca.simulate_langevin(
            make_engine(5, n), 50, trajectories=2000, rng=1, steps_per_period=steps_per_period
        )


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"frequency": 0}, ValueError, "frequency must be finite and greater than 0, got 0"),
        ({"frequency": None}, TypeError, "frequency is required"),
        ({"bath_switch": 1.5}, ValueError, "bath_switch must be None or from 0 to 1, got 1.5"),
        ({"bath_switch": True}, TypeError, "bath_switch must be a real number"),
        ({"frequency": "fast"}, TypeError, "frequency must be a real number"),
        ({"frequency": 1e12}, ValueError, r"limit is 2e\+09 per trajectory and 2e\+12 in total"),
        ({"frequency": 1e308}, ValueError, "limit"),
        ({"quench_periods": -1}, ValueError, "quench_periods must be at least 0, got -1"),
        ({"quench_periods": 1e300}, ValueError, "limit"),
        ({"steps_per_period": np.nan}, ValueError, "steps_per_period must be a finite"),
        ({"process": make_engine(200)}, ValueError, "range of the stiffness"),
        ({"process": make_engine(1e4)}, ValueError, r"within a factor exp\(200\)"),
    ],
)
def test_errors_name_the_invalid_argument(arguments, error, message):
    with pytest.raises(error, match=message):
        ca.simulate_langevin(**{"process": make_engine(5), "frequency": 100} | arguments)
