"""The distributions of the power and of ζ, against reference values and 50-digit integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gamma, ive

import curzon_ahlborn as ca

from .. import high_precision
from ..cases import (
    COLD,
    HOT,
    make_engine,
    make_otto_cycle,
    make_reference_cycle,
    parametrize_extreme_cycles,
    parametrize_reference_cases,
)

DISTRIBUTIONS = {"power": ca.power_distribution, "efficiency": ca.efficiency_distribution}


@parametrize_reference_cases
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_reference_values(case, name):
    law, expected = DISTRIBUTIONS[name](make_reference_cycle(case), case["cycles"]), case[name]
    assert_allclose(law.pdf(expected["x"]), expected["pdf"], rtol=1e-7)
    assert_allclose(law.cdf(expected["x"]), expected["cdf"], rtol=1e-7)
    assert_allclose(law.sf(expected["x"]), 1 - np.array(expected["cdf"]), rtol=1e-7)
    assert_allclose([law.mean(), law.var()], [expected["mean"], expected["variance"]], rtol=1e-8)
    for point in case.get(f"{name}_tails", []):
        assert_allclose(law.pdf(point["x"]), point["pdf"], rtol=1e-6)


def compute_actual_and_expected(cycle, name, deviations):
    """Return the package's and mpmath's pdf and tail probability, at mean + deviations × std."""
    work, heat = -1 / cycle.period, {}
    if name == "efficiency":
        hot = cycle.baths[1]
        work, heat = -1 / cycle.mean_heat[hot], {hot: -cycle.efficiency / cycle.mean_heat[hot]}
    law = DISTRIBUTIONS[name](cycle)
    x = law.mean() + deviations * law.std()
    end = ca.convergence_interval(cycle, work, heat)[deviations > 0]
    anchor = np.sign(end) * min(abs(deviations) / law.std(), 0.85 * abs(end))
    expected = high_precision.compute_density_and_tail(cycle, work, heat, x, anchor, law.std())
    return [law.pdf(x), law.sf(x) if deviations > 0 else law.cdf(x)], expected


@parametrize_extreme_cycles
@pytest.mark.parametrize(("name", "deviations"), [("power", -2.5), ("efficiency", 0.7)])
def test_extreme_engines_against_mpmath(cycle, name, deviations):
    assert_allclose(*compute_actual_and_expected(cycle, name, deviations), rtol=1e-7)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.parametrize("deviations", [-30, 30])
def test_far_tails_against_mpmath(name, deviations):
    assert_allclose(
        *compute_actual_and_expected(make_engine(period=5, n=2), name, deviations), rtol=1e-6
    )


@parametrize_extreme_cycles
@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.parametrize("cycle_count", [1, 10**6])
def test_pdf_cdf_and_sf_are_consistent_over_the_whole_range(cycle, name, cycle_count):
    law = DISTRIBUTIONS[name](cycle, cycle_count)
    x = law.mean() + law.std() * np.sinh(np.linspace(-5, 5, 41))
    assert np.all(np.diff(law.logcdf(x) - law.logsf(x)) > 0)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    low, high = x[[23, 24]]
    mass = weights @ law.pdf((low + high + (high - low) * nodes) / 2) * (high - low) / 2
    assert_allclose(mass, law.sf(low) - law.sf(high), rtol=1e-7)


def test_logpdf_is_finite_where_pdf_underflows():
    cycle = make_engine()
    law, rate = ca.power_distribution(cycle), -ca.convergence_interval(cycle)[0] * cycle.period
    x = np.array([2e4, 1e5, 1e7])
    assert np.all(law.pdf(x) == 0)
    # For n = 1 the nearest singularity is a simple pole, so the tail is a pure exponential.
    assert_allclose(law.logpdf(x), law.logpdf(8000) - rate * (x - 8000), rtol=1e-10)
    assert_allclose(law.logsf(x), law.logpdf(x) - np.log(rate), rtol=1e-10)
    assert_allclose(law.logpdf([1e14, 1e300]), -rate * np.array([1e14, 1e300]), rtol=1e-8)


@pytest.mark.parametrize("n", [1, 2, 10, 1000])
def test_cusp_of_a_fully_relaxed_otto_cycle(n):
    # The work is a difference of two independent Gamma variables, with a known density at 0.
    strokes = [ca.Isotherm(COLD, 99, 1), ca.Quench(1.25), ca.Isotherm(HOT, 99, 1), ca.Quench(0.8)]
    law, k = ca.power_distribution(ca.Cycle(strokes, n)), (1 + 1 / n) / 2
    a, b = 198 / (0.2 * 600), 198 / (0.25 * 300)
    peak = (a * b) ** k * gamma(2 * k - 1) / gamma(k) ** 2 / (a + b) ** (2 * k - 1)
    assert_allclose(law.pdf(0), peak, rtol=1e-7)
    x = np.array([-3, -1e-6, 1e-9, 0.5])
    z, order = (a + b) * np.abs(x) / 2, k - 0.5
    bessel = np.pi / 2 * (ive(-order, z) - ive(order, z)) * np.exp(z) / np.sin(np.pi * order)
    shape = 2 / gamma(order) * (z / 2) ** order * bessel * np.exp((b - a) * x / 2)
    assert_allclose(law.pdf(x), peak * shape, rtol=1e-7)


def test_unattainable_accuracy_raises():
    with pytest.raises(ArithmeticError, match="cannot reach its accuracy"):
        ca.power_distribution(make_otto_cycle(n=1000)).pdf(1e-200)


@pytest.mark.parametrize(
    "cycle", [make_engine(period=0.1, n=3), make_otto_cycle(n=2)], ids=["short", "otto"]
)
def test_samples_follow_the_distribution(cycle):
    law = ca.power_distribution(cycle)
    sample = law.rvs(size=2000, random_state=np.random.default_rng(1))
    assert stats.kstest(sample, law.cdf).pvalue > 1e-3
    assert law.rvs(random_state=3) == law.rvs(random_state=3)


def test_bad_input():
    with pytest.raises(ValueError, match="Otto"):
        ca.efficiency_distribution(make_otto_cycle())
    with pytest.raises(ValueError, match="must vary λ"):
        ca.power_distribution(ca.Cycle([ca.Isotherm(HOT, 1, 1), ca.Isotherm(COLD, 1, 1)]))
    with pytest.raises(ValueError, match="consumes work"):
        ca.efficiency_distribution(ca.Cycle([ca.Isotherm(HOT, 1, 2), ca.Isotherm(COLD, 1, 0.5)]))
    with pytest.raises(TypeError, match="cycle must be a Cycle"):
        ca.power_distribution(ca.Process([ca.Quench(2)], initial_temperature=1))
