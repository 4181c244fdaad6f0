"""The Oscillator's values, against independent solvers and the laws of physics."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import curzon_ahlborn as ca
from curzon_ahlborn._numerics import collocation
from curzon_ahlborn.models._gaussian import strokes as gaussian_strokes
from curzon_ahlborn.models.oscillator import _solver

from ...cases import BOLTZMANN, COLD, HOT, make_engine
from ..oscillators import (
    integrate_generating_function,
    make_four_strokes,
    make_linear_stiffness_drive,
    make_reference_oscillator,
    parametrize_reference_cases,
)

# ω/γ, and a stroke of about one relaxation time.
DAMPING_CASES = [(1e-3, 4e5), (0.03, 500), (0.5, 3), (20, 1), (1e3, 0.5)]


@parametrize_reference_cases
def test_reference_values(case):
    particle, cycles = make_reference_oscillator(case), case["cycles"]
    cold, hot = particle.baths
    assert_allclose(particle.period, case["period"], rtol=1e-13)
    assert_allclose(particle.covariance(0)[np.triu_indices(2)], case["start_covariance"], rtol=1e-8)
    assert_allclose(cycles * particle.mean_work, case["work_cumulants"][0], rtol=1e-9)
    assert_allclose(cycles * particle.mean_heat[hot], case["hot_heat_cumulants"][0], rtol=1e-9)
    assert_allclose(ca.cumulants(particle, cycles=cycles), case["work_cumulants"], rtol=2e-8)
    heat = ca.cumulants(particle, 2, 0, {hot: 1}, cycles)
    assert_allclose(heat, case["hot_heat_cumulants"], rtol=2e-8)
    for point in case["generating"]:
        u = {hot: point["u_hot"], cold: point["u_cold"]}
        value = ca.generating_function(particle, point["s"], u, cycles)
        assert_allclose(value, point["value"], rtol=1e-10)
    distribution = ca.power_distribution(particle, cycles)
    assert_allclose(distribution.pdf(case["power"]["x"]), case["power"]["pdf"], rtol=1e-7)
    assert_allclose(distribution.cdf(case["power"]["x"]), case["power"]["cdf"], rtol=1e-7)


@pytest.mark.parametrize(("frequency", "duration"), [*DAMPING_CASES[:-1], (1e3, 0.05)])
def test_generating_function_against_an_ode_solver(frequency, duration):
    process = ca.Process(make_four_strokes(duration), initial_temperature=400)
    s, u = -4e-4, {HOT: 2e-4, COLD: -3e-4}
    expected = integrate_generating_function(
        process, frequency, s, u, "LSODA" if frequency < 0.1 else "DOP853"
    )
    value = ca.generating_function(ca.Oscillator(process, frequency, 0), s, u)
    assert_allclose(value, expected, rtol=1e-9)


@pytest.mark.parametrize(("frequency", "duration"), [(1e-3, 1), (1e-3, 1e7), (1e3, 1e-3), (1e3, 9)])
def test_an_otto_cycle_against_matrix_exponentials_in_40_digits(frequency, duration):
    strokes = [ca.Isotherm(COLD, duration, 1), ca.Quench(1.25)]
    cycle = ca.Cycle([*strokes, ca.Isotherm(HOT, duration, 1), ca.Quench(0.8)])
    with mpmath.workdps(40):
        k_low = mpmath.mpf(frequency) ** 2
        k_high, s = k_low * 1.25**2, mpmath.mpf(-1e-3)

        def compute_isochore_matrix(bath, k):
            g, heating = bath.rate, 2 * mpmath.mpf(bath.rate) * bath.temperature
            rows = [[0] * 5, [0, 0, 2, 0, 0], [0, -k, -g, 1, 0], [heating, 0, -2 * k, -2 * g, 0]]
            return mpmath.expm(mpmath.matrix([*rows, [0, heating, 0, 0, -2 * g]]) * duration)

        def make_jump_matrix(weight):
            matrix = mpmath.eye(5)
            matrix[0, 1] = matrix[3, 4] = -weight
            return matrix

        cold, hot = compute_isochore_matrix(COLD, k_low), compute_isochore_matrix(HOT, k_high)
        unweighted = hot * cold
        start = mpmath.matrix(
            [1, *mpmath.lu_solve(mpmath.eye(4) - unweighted[1:, 1:], unweighted[1:, 0])]
        )
        weighted = (
            make_jump_matrix(s * (k_low - k_high))
            * hot
            * make_jump_matrix(s * (k_high - k_low))
            * cold
        )
        expected = float((weighted**2 * start)[0] ** -0.5)
    particle = ca.Oscillator(cycle, frequency, 0)
    assert_allclose(particle.covariance(0)[0, 0], float(start[1]), rtol=1e-8)
    assert_allclose(ca.generating_function(particle, -1e-3, cycles=2), expected, rtol=1e-9)


def test_large_complex_arguments_against_an_ode_solver():
    process = ca.Process(make_four_strokes(2), initial_temperature=400)
    particle = ca.Oscillator(process, 2, 0)
    s = 2e-4 + 1j * np.append(0, np.geomspace(1e-5, 30, 3000))
    logarithm = ca.log_generating_function(particle, s, {HOT: 0.3 * s})
    assert np.abs(np.diff(logarithm)).max() < 0.2 < 10 < np.abs(logarithm[-1])  # one branch
    for i in (2000, 2500, -1):
        expected = integrate_generating_function(process, 2, s[i], {HOT: 0.3 * s[i]})
        assert_allclose(np.exp(2 * logarithm[i]), expected**2, rtol=1e-8)


@pytest.mark.parametrize(("frequency", "duration"), DAMPING_CASES)
def test_results_are_converged_in_the_step_size(frequency, duration, monkeypatch):
    def compute_results():
        cycle = ca.Cycle(
            [make_linear_stiffness_drive(COLD, duration, 1.5), *make_four_strokes(duration)[1:]]
        )
        particle = ca.Oscillator(cycle, frequency, 2, bath_switch=0.4)
        logarithm = ca.log_generating_function(particle, [-5e-4, 0.01j], {HOT: 1e-4}, cycles=3)
        return np.exp(logarithm), ca.cumulants(particle, 4)

    values, cumulants = compute_results()
    monkeypatch.setattr(_solver, "MAX_EIGENVALUE", _solver.MAX_EIGENVALUE / 2)
    monkeypatch.setattr(collocation, "MAX_LOG_CHANGE", 0.03)
    monkeypatch.setattr(collocation, "_MAX_FIRST_STEP_DECAY", 3.0)
    finer_values, finer_cumulants = compute_results()
    assert_allclose(values, finer_values, rtol=1e-9)
    assert_allclose(cumulants, finer_cumulants, rtol=1e-7)


@pytest.mark.parametrize(("frequency", "duration"), DAMPING_CASES)
@pytest.mark.parametrize("ramps", [(0, None), (1, None), (1, 0.3)])
def test_both_fluctuation_theorems(frequency, duration, ramps):
    """From equilibrium with the cold bath, the entropy is β_C W + (β_C − β_H) Q_H."""
    periods, switch = ramps
    strokes = [*make_four_strokes(duration), ca.Isotherm(COLD, duration, 1)]
    reversed_strokes = [stroke.reversed() for stroke in strokes[::-1]]
    forward, reverse = (
        ca.Oscillator(
            ca.Process(stroke_list, initial_temperature=300), frequency, periods, switch_fraction
        )
        for stroke_list, switch_fraction in (
            (strokes, switch),
            (reversed_strokes, switch and 1 - switch),
        )
    )
    s, u = -1 / 300, 1 / 600 - 1 / 300
    assert_allclose(ca.generating_function(forward, s, {HOT: u}), 1, rtol=1e-9)
    a, b = np.array([0.3, 0.5 + 2j, 0.9 - 5j]), np.array([0.35, 0.5 - 1j, 0.85])
    assert_allclose(
        ca.generating_function(forward, a * s, {HOT: b * u}),
        ca.generating_function(reverse, (1 - a) * s, {HOT: (1 - b) * u}),
        rtol=1e-9,
    )


def test_convergence_to_the_energy_model_is_second_order_in_the_damping():
    cycle = ca.Cycle([ca.Isotherm(COLD, 20, 2), ca.Isotherm(HOT, 20, 0.5)])

    def compute_results(system):
        value = ca.generating_function(system, -5e-4, {HOT: 1e-4})
        return np.array([system.efficiency, *ca.cumulants(system, 2), value])

    frequencies = np.array([10, 20, 40, 80])
    errors = [
        compute_results(ca.Oscillator(cycle, omega)) / compute_results(cycle) - 1
        for omega in frequencies
    ]
    orders = -np.diff(np.log2(np.abs(errors)), axis=0)
    assert_allclose(orders, 2, atol=0.02)


def test_strong_damping_matches_the_schmiedl_seifert_engine():
    def make_oscillator(gamma):
        time = 2.88539 * gamma

        def compute_stiffness(T, start, end, t):
            speed = (math.sqrt(end) - math.sqrt(start)) / time
            width = math.sqrt(start) + speed * t
            return (T - gamma * speed * width) / width**2

        def make_stroke(T, start, end):
            return ca.Drive(
                ca.Bath(T, gamma), time, lambda t: compute_stiffness(T, start, end, t) ** 0.5
            )

        hot, cold = make_stroke(2, 0.5, 2), make_stroke(1, 2, 0.5)
        jump = ca.Quench(
            (compute_stiffness(1, 2, 0.5, 0) / compute_stiffness(2, 0.5, 2, time)) ** 0.5
        )
        closing_jump = ca.Quench(log_ratio=-(hot.log_ratio + jump.log_ratio + cold.log_ratio))
        return ca.Oscillator(
            ca.Cycle([hot, jump, cold, closing_jump]), compute_stiffness(2, 0.5, 2, 0) ** 0.5, 0
        )

    limiting_power = (math.log(4) / 2 - 1 / 2.88539) / (2 * 2.88539)
    assert 100 * make_oscillator(100).mean_power == pytest.approx(0.0600387, abs=1e-7)
    assert 2000 * make_oscillator(2000).mean_power == pytest.approx(limiting_power, rel=1e-6)
    assert make_oscillator(2000).efficiency == pytest.approx(0.2023, abs=1e-4)


@pytest.mark.parametrize("frequency", [0.05, 0.5, 7])
def test_covariance_and_heat_at_constant_stiffness(frequency):
    """The heat is a quadratic form of (x, v) at the two ends, which are jointly Gaussian."""
    particle = ca.Oscillator(
        ca.Process([ca.Isotherm(HOT, 2, 1)], initial_temperature=300), frequency
    )
    energy, t = np.diag([frequency**2, 1]), np.array([[0, 0.3], [2, 1.1]])
    propagator = expm(t[..., None, None] * np.array([[0, 1], [-(frequency**2), -HOT.rate]]))
    unit = np.linalg.inv(energy)
    covariance = 600 * unit - 300 * propagator @ unit @ propagator.swapaxes(-1, -2)
    assert_allclose(particle.covariance(t), covariance, rtol=1e-10, atol=1e-10)
    cross_covariance = 300 * propagator[1, 0] @ unit
    joint = np.block([[300 * unit, cross_covariance.T], [cross_covariance, covariance[1, 0]]])
    rates = np.linalg.eigvals(joint @ np.kron(np.diag([-1, 1]), energy)).real
    ends = ca.convergence_interval(particle, 0, {HOT: 1})
    assert_allclose(ends, [1 / rates.min(), 1 / rates.max()], rtol=1e-9)
    u = np.array([0.9 * ends[0], 0.9 * ends[1], 3j, 1e-4 - 1e6j])
    expected = -np.log(1 - np.outer(u, rates)).sum(axis=1) / 2
    assert_allclose(ca.log_generating_function(particle, u={HOT: u}), expected, rtol=1e-9)


@pytest.mark.parametrize(("frequency", "duration"), DAMPING_CASES)
def test_the_average_is_infinite_everywhere_outside_the_convergence_interval(frequency, duration):
    particle = ca.Oscillator(ca.Cycle(make_four_strokes(duration)), frequency, 3, bath_switch=0.5)
    factors = np.append(np.geomspace(1 + 1e-6, 30, 150), [1e5, 1e30, 1e300])
    for work, heat in ((1, 0), (0, 1), (1, 0.3)):
        for end in ca.convergence_interval(particle, work, {HOT: heat}):
            z = end * np.append([1 - 1e-4, 1 - 1e-6], factors)
            values = ca.log_generating_function(particle, z * work, {HOT: z * heat})
            assert np.isinf(values[2:]).all()
            assert math.log(100) / 2 - 0.1 < values[1] - values[0] < math.log(100) + 0.1  # a pole


def test_a_later_weight_can_cancel_a_divergence():
    """The work of the jump up alone diverges at this s. The jump down cancels most of it."""
    isotherm = ca.Isotherm(HOT, 1, 1)
    weak_isotherm = ca.Isotherm(ca.Bath(600, 1e-3), 1e-2, 1)
    jumps = ca.Process(
        [isotherm, ca.Quench(3), weak_isotherm, ca.Quench(1 / 3)], initial_temperature=600
    )
    value = ca.generating_function(ca.Oscillator(jumps, 3, 0), 5e-4)
    assert 600 * 5e-4 * (3**2 - 1) > 1
    assert_allclose(value, integrate_generating_function(jumps, 3, 5e-4, {}), rtol=1e-9)


def test_a_compression_has_only_one_tail(monkeypatch):
    monkeypatch.setattr(gaussian_strokes, "_MAX_DEPTH", 10)
    process = ca.Process([ca.Isotherm(COLD, 2, 2), ca.Quench(2)], initial_temperature=300)
    particle = ca.Oscillator(process, 3, 0)
    low, high = ca.convergence_interval(particle)
    assert low == -np.inf and 0 < high < np.inf
    assert_allclose(
        ca.generating_function(particle, -5),
        integrate_generating_function(process, 3, -5, {}),
        rtol=1e-8,
    )
    with pytest.raises(ArithmeticError, match="too large for the Oscillator"):
        ca.generating_function(particle, -1e30)


@pytest.mark.parametrize(
    ("protocol", "expected_finite"),
    [
        (lambda t: max(1, t), [False, True]),
        (lambda t: 1 / min(2, 1 + t), [True, False]),
        (lambda t: math.sin(t) ** 2 + math.cos(t) ** 2, [False, False]),
        (lambda t: 1 + 1e-3 * abs(t - 1), [True, True]),
    ],
    ids=["constant, then increasing", "decreasing, then constant", "constant", "non-monotonic"],
)
def test_drive_fit_error_does_not_add_a_tail(protocol, expected_finite):
    process = ca.Process([ca.Drive(COLD, 3, protocol)], initial_temperature=300)
    for system in (process, ca.Oscillator(process, 3)):
        assert np.isfinite(ca.convergence_interval(system)).tolist() == expected_finite


def test_equality_hashing_pickling_and_immutability():
    particle = ca.Oscillator(make_engine(5), 30, bath_switch=0.5)
    serialized, value = pickle.dumps(particle), ca.generating_function(particle, 10j)
    assert pickle.dumps(particle) == serialized
    restored = pickle.loads(serialized)
    assert restored == particle and len({restored, particle}) == 1
    assert particle not in (ca.Oscillator(make_engine(5), 30), particle.process)
    assert_allclose(ca.generating_function(restored, 10j), value, rtol=1e-9)
    with pytest.raises(ValueError, match="read-only"):
        particle.start[0] = 2


def test_an_oscillator_prints_its_strokes_and_ramps():
    particle = ca.Oscillator(make_engine(5), 30, bath_switch=0.5)
    text = str(particle).replace("−", "-")  # tables print U+2212, which float() rejects
    *rows, total = (line.split() for line in text.splitlines()[1:])
    assert [row[0] for row in rows] == ["Isotherm", "Ramp", "Ramp"] * 2
    bath, time, change, energy, work, heat = np.array([row[1:] for row in rows], float).T
    assert bath.tolist() == [300, 300, 600, 600, 600, 300]
    assert_allclose(np.cumsum(change), particle.log_work_parameter(np.cumsum(time)), atol=2e-3)
    assert_allclose(energy - np.roll(energy, 1), work + heat, atol=0.2)
    assert total[-2] == f"{particle.mean_work:.4g}"
    assert "<td>Quench</td>" in ca.Oscillator(make_engine(5), 30, 0)._repr_html_()


def test_a_single_jump_weights_only_the_position():
    particle = ca.Oscillator(ca.Process([ca.Quench(2)], initial_temperature=4), 5, 0)
    s = np.array([-1e9, 0.05, 2j])
    assert_allclose(ca.generating_function(particle, s), (1 - 12 * s) ** -0.5)
    assert_allclose(ca.convergence_interval(particle), [-np.inf, 1 / 12])
    assert_allclose(ca.cumulants(particle, 2), [6, 72])


def test_results_scale_with_the_units():
    dimensionless = ca.Oscillator(make_engine(5), 30, bath_switch=0.5)
    in_si = ca.Oscillator(make_engine(5, energy=BOLTZMANN, time=1e-9), 30e9, bath_switch=0.5)
    assert_allclose(
        ca.cumulants(in_si), ca.cumulants(dimensionless) * BOLTZMANN ** np.arange(1, 5), 1e-10
    )
    assert_allclose(
        in_si.covariance(2e-9)[0, 0], dimensionless.covariance(2)[0, 0] * BOLTZMANN * 1e-18
    )
    power_unit = BOLTZMANN / 1e-9
    distributions = ca.power_distribution(in_si), ca.power_distribution(dimensionless)
    assert_allclose(distributions[0].cdf(20 * power_unit), distributions[1].cdf(20), rtol=1e-8)


@pytest.mark.parametrize(("frequency", "duration"), DAMPING_CASES[::2])
def test_a_long_run_is_the_limit_of_many_cycles(frequency, duration):
    particle = ca.Oscillator(ca.Cycle(make_four_strokes(duration)), frequency, 1, bath_switch=0.5)
    step = ca.cumulants(particle, 3, cycles=201) - ca.cumulants(particle, 3, cycles=200)
    assert_allclose(ca.long_run_cumulants(particle, 3), step, rtol=1e-8)
    ends = np.array(ca.long_run_interval(particle))
    assert_allclose(ends, ca.convergence_interval(particle, cycles=10**6), rtol=1e-6)
    logs = [ca.log_generating_function(particle, 0.8 * ends, cycles=n) for n in (400, 401)]
    phi = ca.long_run_log_generating_function(particle, [*0.8 * ends, *1.01 * ends, 1e200])
    assert_allclose(phi, [*logs[1] - logs[0], np.inf, np.inf, np.inf], rtol=1e-8)


def test_the_rate_function_is_a_parabola_near_the_mean():
    particle = ca.Oscillator(make_engine(5), 5, 1)
    mean, variance = ca.long_run_cumulants(particle, 2)
    rate = ca.power_rate_function(particle, -(mean + 0.1) / particle.period)
    assert rate == pytest.approx(0.1**2 / (2 * variance), rel=1e-3)


def test_functions_of_time_are_periodic_and_obey_the_first_law():
    particle = ca.Oscillator(make_engine(5), 4, 2, bath_switch=0.25)
    t = np.linspace(0, particle.period, 4001)
    covariance, k = particle.covariance(t), 4**2 * particle.stiffness(t)
    assert_allclose(particle.covariance(particle.period * (1 - 1e-12)), covariance[0], rtol=1e-8)
    assert_allclose(particle.covariance(t[:9] + 3 * particle.period), covariance[:9], rtol=1e-9)
    energy = (k * covariance[:, 0, 0] + covariance[:, 1, 1]) / 2
    assert_allclose(particle.effective_temperature(t), energy)
    assert_allclose(np.trapezoid(covariance[:, 0, 0] / 2, k), particle.mean_work, rtol=1e-4)
    assert_allclose(sum(particle.mean_heat.values()), -particle.mean_work)
    assert particle.entropy_production > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ca.Oscillator(make_engine(n=2), 30), "n = 1, got n = 2"),
        (lambda: ca.Oscillator(HOT, 30), "process must be a Process"),
        (lambda: ca.Oscillator(make_engine(), 0), "frequency must be finite and greater than 0"),
        (lambda: ca.Oscillator(make_engine(), 30, -1), "quench_periods must be at least 0"),
        (lambda: ca.Oscillator(make_engine(), 30, bath_switch=1.5), "None or from 0 to 1"),
        (lambda: ca.Oscillator(make_engine(), 30, bath_switch=True), "bath_switch must be a real"),
        (lambda: ca.Oscillator(make_engine(), 1e6), r"oscillations .* the limit is 1e\+06"),
        (lambda: ca.Oscillator(make_engine(1e4), 1), "keep λ within a factor"),
        (lambda: ca.Oscillator(make_engine(5), 1e-7, 0), "too short for its damping"),
        (lambda: ca.Oscillator(make_engine(5), 3).covariance(np.nan), "t must be finite"),
        (lambda: setattr(ca.Oscillator(make_engine(5), 3), "frequency", 4), "cannot be changed"),
    ],
)
def test_invalid_arguments_raise(call, message):
    with pytest.raises((ValueError, TypeError, AttributeError), match=message):
        call()


def test_cycle_quantities_raise_for_an_open_process():
    particle = ca.Oscillator(ca.Process([ca.Isotherm(HOT, 2, 0.5)], initial_temperature=600), 3)
    for call in (
        lambda: particle.efficiency,
        lambda: particle.entropy_production,
        particle.reversed,
        lambda: ca.power_distribution(particle),
        lambda: ca.long_run_interval(particle),
        lambda: ca.cumulants(particle, cycles=2),
    ):
        with pytest.raises((ValueError, TypeError), match="open"):
            call()
    with pytest.raises(ValueError, match="t must be from 0 to 2"):
        particle.covariance(2.1)


def test_parametric_resonance_sets_in_at_mathieus_threshold():
    """k ∝ 1 + h sin 2ωt is unstable above h = 2γ/ω."""

    def make_pumped_oscillator(modulation_depth):
        stroke = ca.Drive(
            COLD, math.pi / 100, lambda t: (1 + modulation_depth * math.sin(200 * t)) ** 0.5
        )
        return ca.Oscillator(ca.Cycle([stroke]), 100)

    assert make_pumped_oscillator(0.0199).effective_temperature(0) > 50 * COLD.temperature
    with pytest.raises(ValueError, match=r"no steady state .* \(parametric resonance\)"):
        make_pumped_oscillator(0.0201)
