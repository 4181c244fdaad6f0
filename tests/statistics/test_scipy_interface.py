"""What a user of scipy.stats does with a distribution, in joules and seconds."""

import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.stats import sampling

import curzon_ahlborn as ca

from ..cases import BOLTZMANN, make_engine, make_otto_cycle

# A copy recomputes its values in different batches, for which SIMD rounding may differ.
ROUNDING_TOLERANCE = 1e-11


@pytest.fixture(scope="module")
def law():
    return ca.power_distribution(make_engine(energy=BOLTZMANN))


def test_a_law_is_a_frozen_distribution(law):
    assert isinstance(law, ca.Law) and isinstance(law, type(stats.norm()))
    assert isinstance(law, stats.distributions.rv_frozen)
    assert isinstance(law.dist, stats.rv_continuous)
    assert {name for name in dir(stats.norm()) if not name.startswith("_")} <= set(dir(law))
    assert repr(ca.power_distribution(make_engine(), 2)).startswith(
        "<Law of the power over 2 cycles: mean 14.067, standard deviation "
    )


def test_quantiles_and_support(law):
    q = np.array([[1e-30, 0.01], [0.5, 0.999]])
    assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-9)
    assert_allclose(law.sf(law.isf(q)), q, rtol=1e-9)
    assert_allclose(law.cdf([law.median(), *law.interval(0.9)]), [0.5, 0.05, 0.95], rtol=1e-9)
    assert tuple(law.ppf([0, 1])) == tuple(law.isf([1, 0])) == law.support() == (-np.inf, np.inf)
    assert law.cdf([-np.inf, np.inf]).tolist() == [0, 1] and law.pdf(np.inf) == 0
    assert law.pdf(1e300) == 0 and law.logpdf(1e300) == -np.inf and law.logcdf(1e300) == 0
    assert isinstance(law.pdf(0), float) and isinstance(law.ppf(0.2), float)
    assert law.pdf([]).shape == law.ppf([]).shape == law.logsf([]).shape == (0,)


def test_moments_against_integrals(law):
    assert law.moment(0) == 1
    assert_allclose(law.expect(lambda x: x**5), law.moment(5), rtol=1e-7)
    mean, variance, skewness = law.stats("mvs")
    assert_allclose(law.expect(lambda x: (x - mean) ** 3), skewness * variance**1.5, rtol=1e-7)
    assert 0 < stats.norm(scale=law.std()).entropy() - law.entropy() < 0.1
    # The far tail is a pure exponential, which is memoryless.
    tail_start, rate = (
        mean + 60 * law.std(),
        -20 * ca.convergence_interval(make_engine(energy=BOLTZMANN))[0],
    )
    assert_allclose(law.expect(lb=tail_start, conditional=True), tail_start + 1 / rate, rtol=1e-6)


def test_dist_agrees_with_the_frozen_law(law):
    x = law.mean() + law.std() * np.array([-2, 0.5])
    calls = {"pdf logpdf cdf logcdf sf logsf": [x], "ppf isf interval": [0.2], "moment": [6]}
    for names, arguments in (calls | {"mean var std median stats support": []}).items():
        for name in names.split():
            expected, actual = (
                getattr(distribution, name)(*arguments) for distribution in (law, law.dist)
            )
            assert_allclose(actual, expected, rtol=1e-9, err_msg=name)
    shifted = law.dist(loc=x[0], scale=3)
    assert_allclose(shifted.cdf(x[0] + 3 * x), law.cdf(x), rtol=1e-9)
    assert_allclose([shifted.mean(), shifted.expect()], x[0] + 3 * law.mean(), rtol=1e-7)
    assert_allclose(shifted.entropy(), law.entropy() + math.log(3))
    assert_allclose(
        pickle.loads(pickle.dumps(shifted)).cdf(0), shifted.cdf(0), rtol=ROUNDING_TOLERANCE
    )
    assert law.dist.rvs(size=2, random_state=5).tolist() == law.rvs(2, 5).tolist()


@pytest.mark.parametrize(
    "seed",
    [
        3,
        np.int64(3),
        2**70,
        [1, 2],
        np.random.SeedSequence(1),
        np.random.PCG64(1),
        np.random.RandomState(1),
        np.random.default_rng(1),
    ],
    ids=lambda seed: type(seed).__name__,
)
def test_any_seed(law, seed):
    for distribution in (law, law.dist):
        first, second = (
            distribution.rvs(size=(2, 3), random_state=copy.deepcopy(seed)) for _ in "12"
        )
        assert first.shape == (2, 3) and first.tolist() == second.tolist()
        assert len(set(first.ravel())) == 6


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda law: pickle.loads(pickle.dumps(law))])
def test_copies_keep_their_random_state(law, clone):
    seeded = copy.copy(law)
    seeded.random_state = 4
    duplicate = clone(seeded)
    assert_allclose(
        [duplicate.rvs(), seeded.rvs()], law.rvs(random_state=4), rtol=ROUNDING_TOLERANCE
    )
    assert_allclose([duplicate.cdf(0), duplicate.dist.cdf(0)], law.cdf(0), rtol=ROUNDING_TOLERANCE)
    assert law.random_state is stats.norm().random_state


def test_every_method_can_be_sent_to_a_worker_process(law):
    for owner in (law, law.dist, law.dist(scale=2)):
        for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf", "interval"):
            method, x = getattr(owner, name), 0.25 if name[0] == "i" or name == "ppf" else 0
            unpickled = pickle.loads(pickle.dumps(method))
            assert_allclose(unpickled(x), method(x), rtol=ROUNDING_TOLERANCE, err_msg=name)


def test_options_of_expect():
    law = ca.power_distribution(make_engine())
    for distribution in (law, law.dist):
        with pytest.raises(ValueError, match="does not take the option weight='cos'"):
            distribution.expect(lambda x: 1, weight="cos", wvar=0.01, lb=-100, ub=100)
        with pytest.raises(ValueError, match="does not take the option args"):
            distribution.expect(lambda x, a: a, args=(2,))
        # A polynomial of degree 0 counts as false.
        assert_allclose(distribution.expect(np.poly1d([3]), points=None, weight=None), 3, rtol=1e-7)
    assert law.expect(lb=Fraction(1, 2), ub=np.inf) == law.expect(lb=0.5)
    characteristic_function = law.expect(lambda x: np.exp(0.01j * x), complex_func=True)
    assert_allclose(
        characteristic_function, ca.generating_function(make_engine(), -0.01j / 20), rtol=1e-7
    )
    narrow_probability = law.dist.expect(
        lambda x: 103 < x < 103.01, loc=100, scale=2, points=[103, 103.01]
    )
    assert_allclose(narrow_probability, law.cdf(1.505) - law.cdf(1.5), rtol=1e-5)


def test_an_unconverged_expectation_raises():
    law = ca.work_distribution(ca.Process([ca.Quench(2)], initial_temperature=1))  # exponential
    with pytest.raises(ArithmeticError, match=r"does not converge.* limit above 1"):
        law.expect(lambda x: np.cos(50 * x), lb=0, ub=20, limit=1, full_output=1)
    with pytest.raises(ArithmeticError, match="does not converge"):
        law.expect(lambda x: x**-1.5, ub=0.5, limit=12)
    assert_allclose(law.expect(lambda x: x**-0.5, ub=0.5), math.pi**0.5 * math.erf(0.5**0.5))


def test_moments_may_be_named_in_any_collection(law):
    assert law.stats(["m", "v"]) == law.stats({"v", "m"}) == law.stats("m, v") == law.stats("mv")
    assert law.stats(moments=("s",)) == law.stats("s")


def test_results_do_not_depend_on_earlier_calls(law):
    x = law.mean() + law.std() * np.array([-9, 0.1, 4])
    unused_law = ca.power_distribution(make_engine(energy=BOLTZMANN))
    assert_allclose(unused_law.sf(x), law.sf(x), rtol=ROUNDING_TOLERANCE)


def test_a_pickle_holds_no_class_of_the_numerical_methods(law):
    law.rvs(random_state=1)
    pickled = pickle.dumps(law)
    assert b"_numerics" not in pickled and b"scipy" not in pickled


def test_scipy_kstest_probplot_fit_and_sampling(law):
    sample = law.rvs(400, random_state=1)
    assert stats.kstest(sample, law.cdf).pvalue > 1e-3
    assert stats.probplot(sample, dist=law)[1][2] > 0.99
    loc, scale = law.dist.fit(2 * sample + law.std())
    assert abs(loc / law.std() - 1) < 8 / 20 and abs(scale - 2) < 8 / 20  # 4 standard errors
    unit_law = ca.power_distribution(make_engine())
    result = stats.fit(
        unit_law.dist, sample[:50] / BOLTZMANN, {"loc": (-50, 50)}, optimizer=minimize_locally
    )
    assert abs(result.params.loc) < 4 * unit_law.std() / math.sqrt(50)
    sampler = sampling.NumericalInversePolynomial(unit_law, center=14, u_resolution=1e-5, order=3)
    assert_allclose(unit_law.cdf(sampler.ppf(0.3)), 0.3, atol=1e-5)


def minimize_locally(function, bounds, **_):
    """Minimize from the centre of ``bounds``. This is faster than the default of stats.fit."""
    return optimize.minimize(function, np.mean(bounds, axis=1), bounds=bounds, tol=1e-3)


def test_scipy_make_distribution(law):
    variable = stats.make_distribution(law.dist)()
    actual = [variable.mean(), variable.standard_deviation(), variable.ccdf(0), variable.icdf(0.1)]
    assert_allclose(actual, [law.mean(), law.std(), law.sf(0), law.ppf(0.1)], rtol=1e-8)
    assert variable.sample(3, rng=1).shape == (3,)


def test_bad_input():
    law = ca.power_distribution(make_otto_cycle())
    for distribution in (law, law.dist):
        with pytest.raises(ValueError, match="x must be a number, got nan"):
            distribution.pdf([0, np.nan])
        with pytest.raises(ValueError, match=r"q must be from 0 to 1, got 1\.5"):
            distribution.ppf(q=1.5)
        with pytest.raises(ValueError, match="masked"):
            distribution.cdf(np.ma.masked_equal([1, 2], 2))
        with pytest.raises(TypeError, match="random_state must be a seed"):
            distribution.rvs(random_state="one")
        with pytest.raises(ValueError, match="order must be a whole number from 1 to 12"):
            distribution.moment(13)
    for call, message in [
        (lambda: law.dist.pdf(0, scale=-1), "scale must be positive"),
        (lambda: law.interval(95), "confidence must be from 0 to 1"),
        (lambda: law.stats("x"), "moments must be made of"),
        (lambda: law.expect(lb=1, ub=0), "lb must not exceed ub"),
        (lambda: law.expect(lb=1, ub=1, conditional=True), "has the probability 0"),
        (lambda: law.rvs(size=-1), "size must be a whole number"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
