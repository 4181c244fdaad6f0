"""Work and hot heat together: their ratio, its rate function, the modes and the plot."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

import curzon_ahlborn as ca
from curzon_ahlborn import plot
from curzon_ahlborn._numerics.fourier import compute_joint_density
from curzon_ahlborn.statistics.distributions._joint_distribution import JointDistribution

from .. import high_precision
from ..cases import BOLTZMANN, COLD, HOT, make_engine, make_otto_cycle

# The cdf of one cycle of Fig. 2, by period and n. It was computed outside this package, as
# 1/2 + ⟨sgn(W + xQ) sgn Q⟩/2 by a double Fourier integral, and is stable to 1e-7 under a change of
# grid. Four million simulated cycles agree to their standard error, 2e-4.
REFERENCE_X = [-0.5, 0, 0.3, 0.5, 1]
REFERENCE_CDF = {
    (20, 1): [0.0987684189, 0.2250678834, 0.4488455558, 0.6942914532, 0.9351579426],
    (50, 2): [0.0570865683, 0.2037473772, 0.4854257275, 0.7699994217, 0.9876610936],
}


def rotate_strokes(cycle, shift):
    return ca.Cycle(cycle.strokes[shift:] + cycle.strokes[:shift], cycle.n)


def assert_frequency_matches(events, probability):
    """Assert that the frequency of ``events`` is within 4.5 standard errors of ``probability``."""
    error = np.sqrt(probability * (1 - probability) / events.shape[-1])
    assert np.all(np.abs(events.mean(axis=-1) - probability) <= 4.5 * error)


@pytest.mark.parametrize(("period", "n"), REFERENCE_CDF)
@pytest.mark.parametrize("energy", [1, BOLTZMANN])
def test_reference_values(period, n, energy):
    law = ca.ratio_efficiency_distribution(make_engine(period, n, energy=energy))
    assert_allclose(law.cdf(REFERENCE_X), REFERENCE_CDF[period, n], rtol=0, atol=1e-7)
    assert_allclose(1 - law.sf(REFERENCE_X), REFERENCE_CDF[period, n], rtol=0, atol=1e-7)


@pytest.mark.parametrize("n", [1, 10])
def test_fully_relaxed_otto_cycle_in_closed_form(n):
    # From the hot stroke, W = 0.25 E₂ − 0.2 E₁ and Q = E₁ − 1.25 E₀, with three independent Gamma
    # variables. Given E₁, the rest are two one-sided conditions.
    strokes = [ca.Isotherm(HOT, 99, 1), ca.Quench(0.8), ca.Isotherm(COLD, 99, 1), ca.Quench(1.25)]
    law, shape = ca.ratio_efficiency_distribution(ca.Cycle(strokes, n)), (1 + 1 / n) / 2
    cold = stats.gamma(shape, scale=375)  # of 1.25 E₀, and of 1.25 E₂
    cdf_at_zero = stats.gamma(shape, scale=600).expect(lambda e: 2 * cold.cdf(e) * cold.sf(e))
    assert_allclose(law.cdf(0), cdf_at_zero, rtol=0, atol=1e-5)
    # The ratio is below 0.2 if E₂ > E₀ when Q > 0, or E₂ < E₀ when Q < 0.
    cdf_at_otto_efficiency = cold.expect(
        lambda e: cold.cdf(e) + (1 - 2 * cold.cdf(e)) * stats.gamma.sf(e, shape, scale=600)
    )
    assert_allclose(law.cdf(0.2), cdf_at_otto_efficiency, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("cycle", "cycle_count"),
    [
        (make_engine(0.1, n=10, contrast=1.01), 1),
        (make_engine(1e4), 1),
        (make_engine(5), 40),
        (make_engine(10, contrast=100), 10**6),
        (make_engine(5).reversed(), 3),
        (ca.Cycle([ca.Drive(COLD, 1, lambda t: 1 + t), ca.Isotherm(HOT, 4, 0.5)]), 1),
        (ca.Oscillator(make_engine(5), 2, bath_switch=0.5), 2),
        (ca.Oscillator(make_otto_cycle(), 3, quench_periods=0), 1),
    ],
)
def test_modes_against_the_distributions_of_work_and_heat(cycle, cycle_count):
    # A half plane is a tail of a weighted sum, which the contour integral gives.
    probabilities, hot_baths = (
        ca.mode_probabilities(cycle, cycle_count),
        JointDistribution.from_cycle(cycle, 1).hot_baths,
    )
    engine_probability = probabilities["engine"] + probabilities["engine beyond Carnot"]
    actual = [
        engine_probability + probabilities["dual"],
        engine_probability + probabilities["accelerator"],
        sum(probabilities.values()),
    ]
    work, heat = (
        ca.work_distribution(cycle, cycle_count),
        ca.heat_distribution(cycle, hot_baths, cycle_count),
    )
    assert_allclose(actual, [work.cdf(0), heat.sf(0), 1], rtol=0, atol=3e-6)
    assert min(probabilities.values()) >= 0


def test_a_long_run_follows_zeta():
    # Q_H is then never negative, so the ratio exceeds η exactly when ζ is positive.
    cycle = make_engine(5, n=2)
    law, zeta = (
        ca.ratio_efficiency_distribution(cycle, 10**6),
        ca.efficiency_distribution(cycle, 10**6),
    )
    assert_allclose(law.sf(cycle.efficiency), zeta.sf(0), rtol=1e-7)
    x = zeta.std() * np.array([-2, 0, 1])
    assert_allclose(law.pdf(cycle.efficiency + x), zeta.pdf(x), rtol=0.01)


@pytest.mark.parametrize("model", ["energy", "langevin"])
def test_against_the_simulators(model):
    if model == "energy":
        system = make_engine(5, n=2)
        run = ca.simulate_energy(system, 200_000, cycles=3, rng=1, progress=False)
    else:
        system = ca.Oscillator(make_engine(5), 2, quench_periods=0.3)
        run = ca.simulate_langevin(system, trajectories=20_000, cycles=3, rng=1, progress=False)
    work, heat, q = run.work, run.heat[HOT], np.array([0.02, 0.25, 0.5, 0.75, 0.98])
    for law, sample in [
        (ca.ratio_efficiency_distribution(system, 3), -work / heat),
        (ca.work_distribution(system, 3), work),
        (ca.heat_distribution(system, HOT, 3), heat),
    ]:
        assert_frequency_matches(sample < law.ppf(q)[:, None], q)
    events = {
        "engine": (work < 0) & (-work < heat / 2),
        "engine beyond Carnot": (heat > 0) & (-work > heat / 2),
        "dual": (work < 0) & (heat < 0),
        "refrigerator": (work > 0) & (work < -heat),
        "heater": (heat < 0) & (work > -heat),
        "accelerator": (work > 0) & (heat > 0),
    }
    for name, probability in ca.mode_probabilities(system, 3).items():
        assert_frequency_matches(events[name], probability)


@pytest.fixture(scope="module")
def law():
    return ca.ratio_efficiency_distribution(make_engine())


def test_the_ratio_has_no_moments(law):
    calls = [law.mean, law.var, law.std, law.stats, law.expect, law.dist.mean, law.dist(1, 2).std]
    for call in [*calls, lambda: law.moment(3), lambda: law.expect(abs, lb=0)]:
        with pytest.raises(ValueError, match="has no mean, variance or other moment"):
            call()
    assert law.moment(0) == 1 and repr(law).endswith("no mean>")
    far = np.array([-1e200, -1e7, 1e7, 1e150])
    assert_allclose(law.logpdf(far) + 2 * np.log(np.abs(far)), np.log(1e9 * law.sf(1e9)), atol=1e-4)


def test_the_ratio_supports_the_other_scipy_methods(law):
    q = np.array([1e-12, 0.1, 0.5, 0.97])
    assert_allclose([law.cdf(law.ppf(q)), law.sf(law.isf(q))], [q, q], rtol=1e-9)
    assert law.cdf([-np.inf, np.inf]).tolist() == [0, 1] and law.logpdf(np.inf) == -np.inf
    assert_allclose(law.expect(lambda x: 1, lb=0, ub=0.5), law.cdf(0.5) - law.cdf(0), rtol=1e-6)
    sample = law.rvs(5000, random_state=1)
    assert stats.kstest(sample, law.cdf).pvalue > 1e-3
    logs = -law.logpdf(sample)
    assert abs(law.entropy() - logs.mean()) < 4.5 * stats.sem(logs)
    assert_allclose(law.dist.fit(2 * sample + 1), [1, 2], atol=0.15)
    assert pickle.loads(pickle.dumps(law)).cdf(0.3) == law.cdf(0.3)


def test_an_unresolved_density_has_no_logarithm_or_quantile():
    law = ca.ratio_efficiency_distribution(make_engine(), cycles=1000)
    assert law.pdf(2) < 1e-8 and law.logcdf(2) > -1e-8
    for call in (lambda: law.logpdf(2), lambda: law.logsf(2), lambda: law.ppf(1e-20)):
        with pytest.raises(ArithmeticError, match="see efficiency_rate_function"):
            call()


def test_bad_input():
    with pytest.raises(ValueError, match=r"exactly 0\.2 on every trajectory"):
        ca.ratio_efficiency_distribution(make_otto_cycle(n=3), cycles=1000)
    with pytest.raises(ValueError, match="must vary λ"):
        ca.mode_probabilities(ca.Cycle([ca.Isotherm(HOT, 1, 1), ca.Isotherm(COLD, 1, 1)]))
    single_temperature_cycle = ca.Cycle(
        [ca.Isotherm(HOT, 1, 2), ca.Isotherm(ca.Bath(600, 3), 1, 0.5)]
    )
    for function in (ca.ratio_efficiency_distribution, plot.joint_density):
        with pytest.raises(ValueError, match="must have a hot and a cold bath"):
            function(single_temperature_cycle)
        with pytest.raises(TypeError, match="cycle must be a Cycle"):
            function(ca.Process([ca.Quench(2)], initial_temperature=1))
    with pytest.raises(ValueError, match="eta must be a number, got nan"):
        ca.efficiency_rate_function(make_engine(), np.nan)


@pytest.mark.parametrize(
    "cycle", [make_engine(2, n=2), rotate_strokes(make_engine(2), 2), make_engine().reversed()]
)
def test_rate_function_against_fifty_digits(cycle):
    def find_min_growth_rate(eta):
        # A late cycle's growth, over the range in which a long run converges.
        def compute_growth_rate(s):
            logs = [
                high_precision.compute_cgf(cycle, s, 1, {HOT: eta}, cycle_count)
                for cycle_count in (25, 26)
            ]
            return float(logs[1] - logs[0])

        low, high = np.array(ca.convergence_interval(cycle, 1, {HOT: eta}, 10**6)) * (1 - 1e-7)
        return minimize_scalar(
            compute_growth_rate, bounds=(low, high), options={"xatol": 1e-4 * high}
        ).fun

    eta = [-1, 0.45, 3]
    assert_allclose(
        ca.efficiency_rate_function(cycle, eta), [-find_min_growth_rate(x) for x in eta], rtol=1e-3
    )


@pytest.mark.parametrize(
    "cycle", [make_engine(energy=BOLTZMANN), ca.Oscillator(make_engine(10), 3)]
)
def test_rate_function_against_the_other_statistics(cycle):
    rate = ca.efficiency_rate_function(cycle, [[0, cycle.efficiency], [np.inf, -1e12]])
    assert_allclose(rate[0], [ca.power_rate_function(cycle, 0), 0], rtol=1e-9, atol=1e-13)
    logpdf_n, logpdf_2n = (
        ca.heat_distribution(cycle, cycle.heat_sources, k).logpdf(0) for k in (1e5, 2e5)
    )
    assert_allclose(rate[1], (logpdf_n - logpdf_2n) / 1e5, rtol=0, atol=2e-5)
    carnot = [
        ca.efficiency_rate_function(direction, 0.5) for direction in (cycle, cycle.reversed())
    ]
    assert_allclose(*carnot, rtol=1e-9)  # the fluctuation theorem


def test_a_boundary_term_lowers_the_rate_function():
    # An Otto cycle's W + ηQ_H is (η − 0.2) Q_H, and from the hot stroke also 0.2 (E_end − E_start).
    # That difference has exponential tails, so it can shift the ratio a little at little cost.
    from_cold, from_hot = make_otto_cycle(), rotate_strokes(make_otto_cycle(), 2)
    for eta in (0.19, 0.201):
        endpoints = ca.convergence_interval(from_hot, 1, {HOT: eta}, 10**6)
        s = endpoints[eta < 0.2] * (eta - 0.2) / -0.2  # the same tilt, as one of from_cold's work
        expected = -ca.long_run_log_generating_function(from_cold, s)
        assert_allclose(ca.efficiency_rate_function(from_hot, eta), expected, rtol=1e-7)
        assert 0 < expected < ca.power_rate_function(from_cold, 0) / 2


@pytest.mark.parametrize("ratio", [1, 1.001, 1.25, 2, 3, 0.5])  # at 2 no work; then no engine
@pytest.mark.parametrize(("n", "energy"), [(1, 1), (3, BOLTZMANN)])
def test_an_impossible_efficiency_has_an_infinite_rate(ratio, n, energy):
    cold, hot, otto_efficiency = ca.Bath(300 * energy, 1), ca.Bath(600 * energy, 1.2), 1 - 1 / ratio
    isochores = ca.Isotherm(cold, 2, 1), ca.Drive(hot, 1, lambda t: 1)
    cycle = ca.Cycle([isochores[0], ca.Quench(ratio), isochores[1], ca.Quench(1 / ratio)], n)
    rate = ca.efficiency_rate_function(cycle, [otto_efficiency, otto_efficiency + 1e-5, -3, np.inf])
    assert rate.tolist() == [0, np.inf, np.inf, np.inf]
    assert isinstance(ca.efficiency_rate_function(cycle, 0.9), float)


@pytest.mark.parametrize(
    ("cycle", "cycle_count"), [(make_engine(), 2), (ca.Oscillator(make_engine(20), 1), 3)]
)
def test_joint_density_has_the_right_marginals(cycle, cycle_count):
    joint = JointDistribution.from_cycle(cycle, cycle_count, central=True)
    laws = ca.heat_distribution(cycle, HOT, cycle_count), ca.work_distribution(cycle, cycle_count)
    heat, work = (law.mean() + law.std() * np.linspace(-10, 10, 241) for law in laws)
    density = joint.compute_density(heat, work)
    for law, x, other, axis in zip(laws, (heat, work), (work, heat), (0, 1), strict=True):
        expected = law.pdf(x)
        assert_allclose(
            np.trapezoid(density, other, axis=axis), expected, atol=3e-4 * expected.max()
        )


def test_the_joint_density_is_truncated_where_a_gaussian_is_negligible():
    def compute_cgf(a, b):  # as for a slow engine's work and heat: Gaussian and Laplace
        assert np.abs(a).max() < 20
        return a**2 / 2 - np.log(1 - b**2 / 2)

    u, v = np.array([-2.0, 0, 1]), np.array([-1.0, 2])
    expected = np.exp(-np.add.outer(u**2 / 2, np.sqrt(2) * np.abs(v))) / np.sqrt(4 * np.pi)
    assert_allclose(compute_joint_density(compute_cgf, (0, 0), u, 0 * v, v), expected, rtol=1e-3)


def test_joint_density_plot(tmp_path):
    cycle = make_engine()
    ax = plot.joint_density(cycle)
    (image,), run = ax.images, ca.simulate_energy(cycle, 100_000, rng=1, progress=False)
    left, right, bottom, top = image.get_extent()
    values = np.asarray(image.get_array())
    mass = values * (right - left) * (top - bottom) / values.size
    # The lower left 67 × 134 cells, which would detect transposed axes.
    inside = (left < run.heat[HOT]) & (run.heat[HOT] < left + (right - left) * 2 / 3)
    inside &= (bottom < run.work) & (run.work < bottom + (top - bottom) / 3)
    assert_frequency_matches(inside, mass[:67, :134].sum())
    labels = {
        f"{k.replace('engine b', 'b')}\n{v:.1%}" for k, v in ca.mode_probabilities(cycle).items()
    }
    assert {text.get_text() for text in ax.texts} == labels
    plot.save(ax, tmp_path / "joint")
    assert "joint density" in (tmp_path / "joint.csv").read_text()
    plt.close(ax.figure)
