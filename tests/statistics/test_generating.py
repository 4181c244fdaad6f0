"""The generating function and the cumulants, against reference values and independent solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca
from curzon_ahlborn.statistics import generating

from .. import high_precision
from ..cases import (
    BOLTZMANN,
    COLD,
    HOT,
    make_engine,
    make_otto_cycle,
    make_reference_cycle,
    parametrize_extreme_cycles,
    parametrize_reference_cases,
)


@parametrize_reference_cases
def test_reference_values(case):
    cycle, cycle_count = make_reference_cycle(case), case["cycles"]
    for point in case["generating"]:
        u = {HOT: point["u_hot"], COLD: point["u_cold"]}
        value = ca.generating_function(cycle, point["s"], u, cycle_count)
        assert_allclose(value, point["value"], rtol=1e-9)
    assert_allclose(ca.cumulants(cycle, cycles=cycle_count), case["work_cumulants"], rtol=1e-8)
    heat = ca.cumulants(cycle, order=2, work=0, heat={HOT: 1}, cycles=cycle_count)
    assert_allclose(heat, case["hot_heat_cumulants"], rtol=1e-8)
    if "work_domain" in case:
        assert_allclose(ca.convergence_interval(cycle), case["work_domain"], rtol=1e-9)


@parametrize_extreme_cycles
def test_extreme_engines_against_mpmath(cycle):
    cold, hot = cycle.baths
    for work, heat in ((1, {}), (0, {hot: 1}), (1, {hot: 0.3, cold: -0.2})):
        expected = high_precision.compute_cumulants(cycle, work, heat)
        assert_allclose(ca.cumulants(cycle, 4, work, heat), expected, rtol=1e-8)
        for z in np.outer(ca.convergence_interval(cycle, work, heat), [0.01, 0.9]).flat:
            u = {bath: z * weight for bath, weight in heat.items()}
            value = ca.log_generating_function(cycle, z * work, u)
            assert abs(value - high_precision.compute_cgf(cycle, z, work, heat)) < 1e-9


@pytest.mark.parametrize("n", [2, 7])
def test_logarithm_is_continuous_through_many_turns(n):
    cycle, heat = make_engine(period=50, n=n), {HOT: 0.2}
    z = 3e-4 + 1j * np.linspace(0, 0.3, 400)
    expected = np.array(
        high_precision.compute_cgf_along_ray(cycle, 1, heat, z.tolist(), cycles=2), dtype=complex
    )
    assert np.abs(expected.imag).max() > 2 * np.pi
    value = ca.log_generating_function(cycle, z, {HOT: 0.2 * z}, cycles=2)
    assert_allclose(value, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("log_ratio", [0, 2, 3.5, -4], ids=["constant", "Γ=α", "Γ<α", "expansion"])
@pytest.mark.parametrize(("s", "u"), [(-2e-3, 1e-4), (-1e-3, -1e-3), (4e-3j, -7e-3j)])
def test_one_stroke_against_the_riccati_equation(log_ratio, s, u):
    alpha, initial_temperature = log_ratio / 2, 350

    def compute_derivative(t, y):
        return [alpha * y[0] - (y[0] - 300) + (s - u) * alpha * y[0] ** 2, alpha * y[0]]

    initial_state = [initial_temperature / (1 + u * initial_temperature) + 0j, 0]
    psi, integral = solve_ivp(
        compute_derivative, (0, 2), initial_state, "DOP853", rtol=1e-12, atol=1e-12
    ).y[:, -1]
    expected = 0.75 * (
        (s - u) * integral - np.log(1 - u * psi) - np.log(1 + u * initial_temperature)
    )
    stroke = ca.Isotherm(COLD, 2, log_ratio=log_ratio)
    process = ca.Process([stroke], n=2, initial_temperature=initial_temperature)
    assert_allclose(ca.generating_function(process, s, {COLD: u}), np.exp(expected), rtol=1e-9)


def test_quenches_alone_give_a_gamma_distribution():
    process = ca.Process([ca.Quench(2), ca.Quench(3)], n=2, initial_temperature=1)
    s = np.array([0.1, -3 + 9j])
    assert_allclose(ca.generating_function(process, s), (1 - 5 * s) ** -0.75)
    assert_allclose(ca.cumulants(process, 3), 0.75 * np.array([5, 25, 250]))


def test_every_argument_outside_the_interval_gives_inf():
    cycle = make_engine(period=50)
    low, high = ca.convergence_interval(cycle)
    s = np.linspace(-0.1, 0.1, 4001)
    for shift in (0, 0.01j):
        values = ca.generating_function(cycle, s + shift)
        assert np.array_equal(values == np.inf, (s < low) | (s > high))
        assert not np.isnan(values).any()


def test_a_later_stroke_can_cancel_an_earlier_divergence():
    # After the first quench alone the average is infinite; the second undoes its work.
    one_way = ca.Process([ca.Quench(3), ca.Isotherm(COLD, 1e-6, 1)], initial_temperature=300)
    round_trip = ca.Process([*one_way.strokes, ca.Quench(1 / 3)], initial_temperature=300)
    assert ca.generating_function(one_way, 0.01) == np.inf
    assert ca.generating_function(round_trip, 0.01) == pytest.approx(1, abs=1e-4)


def test_many_cycles_equal_the_strokes_repeated():
    cycle = make_engine(period=0.7, n=3)
    assert_allclose(
        ca.cumulants(cycle, cycles=13),
        high_precision.compute_cumulants(cycle, cycles=13),
        rtol=1e-8,
    )
    expected = float(high_precision.compute_cgf(cycle, 2e-3, cycles=13))
    assert_allclose(ca.log_generating_function(cycle, 2e-3, cycles=13), expected, rtol=1e-9)


def test_a_million_cycles_grow_linearly():
    cycle, cycle_count = make_engine(period=5), 10**6
    ten, eleven = (high_precision.compute_cumulants(cycle, cycles=k) for k in (10, 11))
    assert_allclose(
        ca.cumulants(cycle, cycles=cycle_count), ten + (cycle_count - 10) * (eleven - ten), 1e-8
    )


def test_arguments_broadcast():
    cycle, s, u = make_otto_cycle(), np.array([[0.0], [1e-3]]), np.array([0, 1e-4, 2e-4])
    table = ca.generating_function(cycle, s, {HOT: u})
    assert table.shape == (2, 3) and table.dtype == float and table[0, 0] == 1
    assert table[1, 2] == pytest.approx(ca.generating_function(cycle, 1e-3, {HOT: 2e-4}))
    assert ca.generating_function(cycle, []).shape == (0,)


def test_overflow_is_not_mistaken_for_divergence():
    cycle = make_engine()
    assert 710 < ca.log_generating_function(cycle, -1e-3, cycles=10_000) < np.inf
    with pytest.raises(OverflowError, match="log_generating_function"):
        ca.generating_function(cycle, -1e-3, cycles=10_000)


OPEN_PROCESS = ca.Process([ca.Quench(2)], initial_temperature=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ca.generating_function(make_otto_cycle(), np.nan), "s must be finite, got nan"),
        (lambda: ca.generating_function(make_otto_cycle(), "1"), "s must be a real or complex"),
        (lambda: ca.generating_function(make_otto_cycle(), u=0.1), "u must map baths"),
        (
            lambda: ca.generating_function(make_otto_cycle(), u={ca.Bath(1, 1): 0}),
            "u has the key Bath",
        ),
        (
            lambda: ca.generating_function(make_otto_cycle(), [0, 0], {HOT: [0] * 3}),
            "must broadcast",
        ),
        (
            lambda: ca.generating_function(make_otto_cycle(), cycles=10**6 + 1),
            "cycles .* 1,000,000",
        ),
        (lambda: ca.generating_function(OPEN_PROCESS, cycles=2), "cycles must be 1 for an open"),
        (
            lambda: ca.generating_function(HOT),
            "process must be a Cycle, a Process or an Oscillator",
        ),
        (lambda: ca.cumulants(make_otto_cycle(), order=0), "order .* 1 to 12, got 0"),
        (lambda: ca.cumulants(make_otto_cycle(), heat={HOT: np.inf}), "heat.* finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_largest_arguments_need_few_evaluations(monkeypatch):
    calls, evaluate = [], generating.compute_joint_cgf
    monkeypatch.setattr(
        generating,
        "compute_joint_cgf",
        lambda *arguments: calls.append(1) or evaluate(*arguments),
    )
    jump = ca.Process([ca.Quench(2)], initial_temperature=300)
    values = ca.log_generating_function(jump, [-1e100, 1e308])
    assert_allclose(values, [-np.log(3e102), np.inf])
    assert len(calls) < 20


def test_cumulants_of_a_slow_table_are_accurate_or_raise():
    def compute_scaled_cumulants(duration, order):
        table = ca.Apparatus([0, duration], [1, 2], 1 / BOLTZMANN, 1, periodic=False)
        return ca.cumulants(table, order) * duration ** np.arange(order)

    with pytest.raises(ArithmeticError, match=r"cumulant [5-7] is lost in rounding.* order=[4-6]"):
        compute_scaled_cumulants(1e9, 8)
    # Cumulant j falls as 1/duration to the power j − 1, with a correction of order 1/duration.
    assert_allclose(compute_scaled_cumulants(1e9, 4), compute_scaled_cumulants(1e6, 4), rtol=1e-4)
    assert_allclose(compute_scaled_cumulants(1e5, 8), compute_scaled_cumulants(1e4, 8), rtol=2e-3)


def test_cumulants_of_cancelling_ramps_are_accurate_or_raise():
    process = ca.Process([ca.Quench(2), ca.Quench(0.5)], initial_temperature=1)
    with pytest.raises(ArithmeticError, match="cumulant 3 is lost in rounding"):
        ca.cumulants(ca.Oscillator(process, 10, quench_periods=1000))
    # W = a x² + b v² with (1 + 2a)(1 + 2b) = 1, by Liouville's theorem, so κ₃ = 6κ₂κ₁ + O(κ₁³).
    mean, variance, third = ca.cumulants(ca.Oscillator(process, 10, quench_periods=10), 3)
    assert_allclose(third, 6 * variance * mean, rtol=1e-4)
