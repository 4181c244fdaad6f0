"""The distributions of work and heat, especially the edge cases, for both models."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import k0

import curzon_ahlborn as ca

from ..cases import BOLTZMANN, COLD, HOT, make_engine, make_otto_cycle

STATIC_STROKE = ca.Isotherm(COLD, 1.5, 1)


def make_thermal_process(*strokes, n=1, temperature=300):
    return ca.Process(strokes, n, initial_temperature=temperature)


def make_jump_oscillator(process, frequency=3):
    return ca.Oscillator(process, frequency, quench_periods=0)


def assert_same_distribution(law, expected, x):
    for method in ("pdf", "logpdf", "cdf", "sf", "logcdf", "logsf"):
        assert_allclose(getattr(law, method)(x), getattr(expected, method)(x), 1e-7, err_msg=method)
    q = [1e-40, 1e-6, 0.3, 0.9]
    assert_allclose([law.ppf(q), law.isf(q)], [expected.ppf(q), expected.isf(q)], rtol=1e-7)
    assert_allclose(
        law.stats("mvsk"), expected.stats("mvsk"), rtol=1e-8, atol=1e-9 * expected.std()
    )
    assert law.support() == expected.support()


@pytest.mark.parametrize(("n", "temperature"), [(1, 300), (2, 300 * BOLTZMANN), (10, 1)])
def test_single_quench_gives_a_gamma_distribution(n, temperature):
    law = ca.work_distribution(make_thermal_process(ca.Quench(2.5), n=n, temperature=temperature))
    expected = stats.gamma((1 + 1 / n) / 2, scale=1.5 * temperature)
    x = temperature * np.array([-1, 0, 1e-250, 1e-20, 1e-9, 1e-3, 1, 1.5, 20, 500])
    assert_same_distribution(law, expected, x)
    assert_allclose(law.entropy(), expected.entropy(), rtol=1e-7)


def test_single_expansion_is_bounded_above_by_zero():
    law = ca.work_distribution(make_thermal_process(ca.Quench(0.4), n=2))
    expected, x = stats.gamma(0.75, scale=180), np.array([-5, 0, 1e-30, 1e-4, 100, 9000])
    assert law.support() == (-np.inf, 0)
    assert_allclose([law.pdf(-x), law.sf(-x)], [expected.pdf(x), expected.cdf(x)], rtol=1e-7)
    assert_allclose(law.isf([1e-9, 0.7]), -expected.ppf([1e-9, 0.7]), rtol=1e-7)
    assert stats.kstest(-law.rvs(5000, random_state=1), expected.cdf).pvalue > 1e-3


def test_instantaneous_jump_of_an_oscillator_is_chi_squared():
    law = ca.work_distribution(make_jump_oscillator(make_thermal_process(ca.Quench(2))))
    assert_same_distribution(
        law, stats.chi2(1, scale=450), np.array([-1, 0, 1e-99, 1e-6, 40, 450, 9e4])
    )


def test_heat_at_rest_is_laplace():
    law = ca.heat_distribution(make_thermal_process(STATIC_STROKE), COLD)
    expected = stats.laplace(scale=300 * math.sqrt(-math.expm1(-1.5)))
    assert_same_distribution(law, expected, np.array([-9e4, -200, -1e-9, 0, 1e-200, 3, 4e3]))


def test_a_pole_inside_the_support():
    # Two jumps with full relaxation between them do the work a x² − b y², x and y independent.
    strokes = ca.Quench(2), ca.Isotherm(COLD, 80, 1), ca.Quench(0.5)
    law, a, b = (
        ca.work_distribution(make_jump_oscillator(make_thermal_process(*strokes))),
        450,
        112.5,
    )
    x = np.array([-900, -1e-8, 0, 1e-3, 70, 5000])
    expected = np.exp(x * (1 / b - 1 / a) / 4) * k0(np.abs(x) * (1 / a + 1 / b) / 4)
    assert_allclose(law.pdf(x), expected / (2 * np.pi * math.sqrt(a * b)), rtol=1e-6)
    assert_allclose(law.cdf(0), 2 / np.pi * math.atan(math.sqrt(b / a)), rtol=1e-7)


@pytest.mark.parametrize(
    "model", [lambda process: process, make_jump_oscillator], ids=["energy", "oscillator"]
)
def test_a_compression_has_no_probability_near_zero(model):
    law = ca.work_distribution(model(make_thermal_process(ca.Isotherm(COLD, 4, 2))))
    assert law.support() == (0, np.inf)
    assert law.pdf([-1, 0]).tolist() == law.cdf([-1, 0]).tolist() == [0, 0]
    assert law.logpdf(0) == -np.inf and law.sf(0) == 1
    assert law.pdf([1e-200, 1e-6]).tolist() == [0, 0]
    assert_allclose(law.cdf(law.ppf(1e-12)), 1e-12, rtol=1e-7)
    assert_allclose(law.expect(lambda w: math.exp(-w / 300)), 1 / 2, rtol=1e-7)  # Jarzynski


@pytest.mark.parametrize(
    ("stroke", "n", "model"),
    [
        (ca.Isotherm(COLD, 3, 4), 1, None),
        (ca.Isotherm(COLD, 0.2, 0.3), 3, None),
        (ca.Drive(COLD, 2, lambda t: 1 + t * (2.3 - t)), 2, None),
        (ca.Quench(3), 2, None),
        (ca.Isotherm(COLD, 3, 2), 1, make_jump_oscillator),
        (ca.Quench(2), 1, lambda process: ca.Oscillator(process, 3, quench_periods=0.2)),
    ],
)
def test_crooks_relation(stroke, n, model):
    # Z ∝ λ^(−f/2). The trap of the reversed stroke starts where the forward one ends.
    forward, backward = (
        make_thermal_process(stroke, n=n),
        make_thermal_process(stroke.reversed(), n=n),
    )
    if model:
        forward = model(forward)
        backward = ca.Oscillator(backward, 3 * stroke.ratio, forward.quench_periods)
    forward, backward = ca.work_distribution(forward), ca.work_distribution(backward)
    work, free_energy_change = (
        forward.ppf([0.01, 0.3, 0.8, 0.999]),
        150 * (1 + 1 / n) * stroke.log_ratio,
    )
    assert_allclose(
        forward.logpdf(work) - backward.logpdf(-work), (work - free_energy_change) / 300, atol=1e-6
    )


def test_a_brief_compression_of_an_oscillator_vanishes_at_zero():
    law = ca.work_distribution(
        make_jump_oscillator(make_thermal_process(ca.Isotherm(COLD, 1e-3, 2)))
    )
    assert_allclose(law.pdf([0, 450]), [0, stats.chi2.pdf(450, 1, scale=450)], rtol=1e-3)


def test_work_of_a_cycle_is_its_power():
    cycle, power = make_engine(5, n=2), np.array([-80, 0, 14, 200])
    law = ca.work_distribution(cycle, cycles=3)
    assert_allclose(law.sf(-15 * power), ca.power_distribution(cycle, 3).cdf(power), rtol=1e-9)


def test_several_baths_of_one_temperature():
    # The energy equation knows only Γt, so a static stroke may be split between baths of any rates.
    weak_bath = ca.Bath(600, 0.3)
    hot = [ca.Isotherm(HOT, 0.5, 1), ca.Isotherm(weak_bath, 2, 1)]
    split_cycle, x = (
        ca.Cycle([*make_otto_cycle().strokes[:2], *hot, make_otto_cycle().strokes[3]]),
        [-700, 0, 90, 2000],
    )
    total_heat = ca.heat_distribution(split_cycle, split_cycle.heat_sources)
    assert_allclose(
        total_heat.pdf(x), ca.heat_distribution(make_otto_cycle(), HOT).pdf(x), rtol=1e-7
    )
    assert_allclose(
        ca.heat_distribution(split_cycle, weak_bath).expect(),
        split_cycle.mean_heat[weak_bath],
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    "process",
    [
        make_thermal_process(STATIC_STROKE),
        make_thermal_process(ca.Quench(1)),
        make_thermal_process(ca.Quench(3), ca.Quench(1 / 3)),
        make_thermal_process(ca.Quench(1e20), ca.Quench(0.1), ca.Quench(1e-19)),
        make_jump_oscillator(make_thermal_process(STATIC_STROKE)),
        make_jump_oscillator(make_thermal_process(ca.Quench(3), ca.Quench(1 / 3))),
        ca.Oscillator(make_thermal_process(ca.Quench(1), STATIC_STROKE), 3),
    ],
)
def test_work_that_is_exactly_zero(process):
    with pytest.raises(ValueError, match="must vary λ, or its work is exactly 0"):
        ca.work_distribution(process)


def test_a_tiny_work_is_not_zero():
    law = ca.work_distribution(make_thermal_process(ca.Quench(log_ratio=1e-10)))
    assert_allclose(law.sf(3e-8), math.exp(-1), rtol=1e-7)


def test_bad_input():
    with pytest.raises(ValueError, match=r"never touches the particle.*temperature=300"):
        ca.heat_distribution(make_thermal_process(STATIC_STROKE), HOT)
    with pytest.raises(ValueError, match=r"exactly 0.*the process has none"):
        ca.heat_distribution(make_thermal_process(ca.Quench(2)), HOT)
    for bath in (600, "hot", [], [HOT, 300]):
        with pytest.raises(TypeError, match="bath must be a Bath or several"):
            ca.heat_distribution(make_otto_cycle(), bath)
    with pytest.raises(TypeError, match="bath must be a Bath or several"):
        ca.heat_distribution(make_otto_cycle(), {HOT: 2})
    with pytest.raises(ValueError, match="cycles must be 1 for an open Process"):
        ca.work_distribution(make_thermal_process(ca.Quench(2)), cycles=2)
    with pytest.raises(TypeError, match="process must be a Cycle, a Process or an Oscillator"):
        ca.work_distribution(ca.Quench(2))


@pytest.mark.parametrize("ratios", [(7, 0.11), (3, 1.7), (0.3, 1.1)])
def test_quenches_that_undo_each_other_add_no_tail_by_their_rounding(ratios):
    cancelling_quenches = [ca.Quench(ratio) for ratio in (*ratios, 1 / (ratios[0] * ratios[1]))]
    strokes = [ca.Quench(2), ca.Isotherm(COLD, 1, 1), *cancelling_quenches]
    work = ca.work_distribution(ca.Process(strokes, initial_temperature=300))
    assert work.support() == (0, np.inf)
