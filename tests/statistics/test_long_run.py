"""Long-run cumulants and rate functions, against the statistics of finite runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

from .. import high_precision
from ..cases import BOLTZMANN, COLD, HOT, make_engine, make_otto_cycle

CYCLES = {
    "short": make_engine(period=1, n=2),
    "joules": make_engine(period=20, energy=BOLTZMANN, time=1e-4),
    "otto": make_otto_cycle(n=3),
    "from a quench": ca.Cycle(np.roll(np.array(make_engine(period=2).strokes), 1)),
}
parametrize_cycles = pytest.mark.parametrize("cycle", CYCLES.values(), ids=CYCLES)


@parametrize_cycles
def test_cumulants_are_those_added_by_a_late_cycle(cycle):
    increment = high_precision.compute_cumulants(
        cycle, cycles=41
    ) - high_precision.compute_cumulants(cycle, cycles=40)
    assert_allclose(ca.long_run_cumulants(cycle), increment, rtol=1e-8)


@pytest.mark.parametrize("period", [5, 20, 50])
def test_uncertainty_product_of_the_reference(period):
    cycle = make_engine(period)
    mean, variance = ca.long_run_cumulants(cycle, order=2)
    assert variance * cycle.entropy_production / mean**2 == pytest.approx(2.0605343, abs=5e-8)


@parametrize_cycles
def test_scaled_cgf_and_its_interval_against_finite_runs(cycle):
    endpoints = np.array(ca.long_run_interval(cycle))
    assert_allclose(endpoints, ca.convergence_interval(cycle, cycles=10**5), rtol=1e-8)
    s = np.outer(endpoints, [0.3, 0.99])
    before, after = (ca.log_generating_function(cycle, s, cycles=k) for k in (2000, 2001))
    assert_allclose(ca.long_run_log_generating_function(cycle, s), after - before, rtol=1e-8)
    assert np.all(
        ca.long_run_log_generating_function(cycle, np.outer(endpoints, [1.001, 9])) == np.inf
    )


@parametrize_cycles
def test_rate_function_against_the_exact_distribution(cycle):
    power_std = np.sqrt(ca.long_run_cumulants(cycle, 2)[1]) / cycle.period
    power, cycle_count = cycle.mean_power + power_std * np.array([-30, -3, -0.5, 1, 4, 30]), 10**5
    logpdf_n, logpdf_2n = (
        ca.power_distribution(cycle, k).logpdf(power) for k in (cycle_count, 2 * cycle_count)
    )
    # The prefactor is a power of N with an exponent of at most 2, so doubling N shifts ln p by < 2.
    assert_allclose(
        ca.power_rate_function(cycle, power),
        (logpdf_n - logpdf_2n) / cycle_count,
        0,
        2 / cycle_count,
    )
    assert ca.power_rate_function(cycle, cycle.mean_power) < 1e-14


@parametrize_cycles
@pytest.mark.parametrize("confidence", [0.9, 0.99])
def test_cycles_for_positive_output(cycle, confidence):
    cycle_count = ca.cycles_for_positive_output(cycle, confidence)
    probability_before, probability_at_count = (
        ca.power_distribution(cycle, k).sf(0) for k in (cycle_count - 1, cycle_count)
    )
    assert probability_before < confidence <= probability_at_count


def test_rate_functions_of_drives_converge_despite_rounding_noise():
    strokes = [
        ca.Drive(COLD, 10, lambda t: 2 + np.sin(3 * t)),
        ca.Drive(HOT, 4, lambda t: 1 / (1 + t)),
    ]
    cycle = ca.Cycle([*strokes, ca.Quench(log_ratio=-sum(stroke.log_ratio for stroke in strokes))])
    rate = ca.power_rate_function(cycle, cycle.mean_power * np.linspace(-2, 4, 7))
    assert rate[3] < 1e-12 and np.all(np.diff(rate, 2) > -1e-9)
    assert_allclose(ca.efficiency_rate_function(cycle, [0, 1])[0], rate[2], rtol=1e-7)


def test_bad_input():
    with pytest.raises(ValueError, match=r"confidence .* got 1"):
        ca.cycles_for_positive_output(make_otto_cycle(), 1)
    with pytest.raises(ValueError, match="beyond the limit of 1,000,000"):
        ca.cycles_for_positive_output(make_engine(period=0.1, contrast=1.01))
    with pytest.raises(ValueError, match="must be an engine"):
        ca.cycles_for_positive_output(ca.Cycle([ca.Isotherm(HOT, 3, 2), ca.Isotherm(COLD, 4, 0.5)]))
