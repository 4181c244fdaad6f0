"""`Law`, the base class of every probability distribution in the package.

It implements SciPy's interface with six abstract members, which `WeightedSumDistribution` and
`RatioDistribution` define.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Literal, Protocol, cast, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate
from scipy.stats import rv_continuous

from ..._common.pickling import Picklable
from ..._common.progress import DelayedProgressBar
from ..._common.validate import (
    compute_checked_exp,
    reject_units_and_masks,
    validate_array,
    validate_finite,
    validate_integer,
    validate_probabilities,
)
from ..._numerics.arrays import Floats
from ._family import FrozenBase, Generator, Seed, make_family, make_random_generator

# `expect` integrates over t, with x = centre + width × sinh t. These breakpoints in t keep the
# quadrature from missing the peak. Beyond t = 50 even a tail that decays as 1/x² has a probability
# of only 1e-21.
_QUADRATURE_BREAKPOINTS = np.array([-50, -8, -4, -2, 0, 2, 4, 8, 50])
_EXPECT_TOLERANCE = 1e-8  # relative; the density itself is not much more accurate
_MAX_EXPECT_ERROR = 1e-4  # relative; the estimate by quad, which is often far too large


class _MethodOfX(Protocol):
    @overload
    def __call__(self, x: float) -> float: ...
    @overload
    def __call__(self, x: ArrayLike) -> Floats: ...


class _MethodOfQ(Protocol):
    @overload
    def __call__(self, q: float) -> float: ...
    @overload
    def __call__(self, q: ArrayLike) -> Floats: ...


def _cast_to_method_of_x(method: Callable[[Any, ArrayLike], Floats]) -> _MethodOfX:
    """Declare that ``method`` returns a scalar for a scalar x. This has no effect at run time."""
    return cast(_MethodOfX, method)


def _cast_to_method_of_q(method: Callable[[Any, ArrayLike], Floats]) -> _MethodOfQ:
    """Declare the same for a method whose parameter is named q."""
    return cast(_MethodOfQ, method)


class Law(FrozenBase, Picklable):
    """The distribution of one fluctuating quantity, as a frozen distribution of ``scipy.stats``.

    The functions named ``..._distribution`` make it. It is in the units of the process, so it has
    no ``loc`` or ``scale`` of its own. Where SciPy would return NaN, for a bad argument or a moment
    that does not exist, it raises ValueError. A call that takes more than a few seconds shows its
    progress on the standard error, unless the environment has ``TQDM_DISABLE=1``.

    Examples
    --------
    >>> from curzon_ahlborn import Process, Quench, work_distribution
    >>> law = work_distribution(Process([Quench(2)], initial_temperature=300))
    >>> law
    <Law of the work: mean 300, standard deviation 300>
    >>> print(f"{law.median():.3f} {law.sf(600):.6f}")
    207.944 0.135335
    """

    args: tuple[()] = ()

    _PICKLED_ATTRIBUTES: ClassVar = {
        "name": "_name",
        "minimum": "a",
        "maximum": "b",
        "random_state": "_generator",
    }

    def __init__(self, name: str) -> None:
        self._name = name
        self.a = -math.inf  # SciPy's names for the bounds of the support
        self.b = math.inf
        self.kwds: dict[str, float] = {}
        self._generator: Generator | None = None

    @abstractmethod
    def _compute_density(self, x: Floats, log: bool) -> Floats:
        """Return the density, or its logarithm, for a 1-d array that may contain infinities."""

    @abstractmethod
    def _compute_probability(self, x: Floats, upper_tail: bool, log: bool) -> Floats:
        """Return the cdf or, if ``upper_tail``, the survival function; or its logarithm."""

    @abstractmethod
    def _compute_quantile(self, q: Floats, upper_tail: bool) -> Floats:
        """Invert `_compute_probability`, for q strictly between 0 and 1."""

    @abstractmethod
    def _draw_samples(self, rng: Generator, size: int | tuple[int, ...]) -> Floats:
        """Draw an array of random values with the shape ``size``."""

    @abstractmethod
    def _compute_cumulants(self, order: int) -> tuple[Floats, float]:
        """Return cumulants 1 to ``order`` in a unit that avoids overflow, and that unit."""

    @property
    @abstractmethod
    def _centre_and_width(self) -> tuple[float, float]:
        """The approximate location and scale of the distribution."""

    def _make_progress_bar(self) -> DelayedProgressBar:
        return DelayedProgressBar(f"Distribution of the {self._name}")

    def _apply_elementwise(
        self, method: Callable[..., Floats], x: ArrayLike, **options: bool
    ) -> Floats:
        """Validate ``x``, a scalar or an array, and apply a ``method`` that takes 1-d arrays."""
        points = validate_array("x", x, allow_inf=True)
        with self._make_progress_bar():
            return method(points.ravel(), **options).reshape(points.shape)[()]

    @_cast_to_method_of_x
    def pdf(self, x: ArrayLike) -> Floats:
        """Compute the probability density."""
        return self._apply_elementwise(self._compute_density, x, log=False)

    @_cast_to_method_of_x
    def logpdf(self, x: ArrayLike) -> Floats:
        """Compute the logarithm of the density."""
        return self._apply_elementwise(self._compute_density, x, log=True)

    @_cast_to_method_of_x
    def cdf(self, x: ArrayLike) -> Floats:
        """Compute the probability of a value below x."""
        return self._apply_elementwise(self._compute_probability, x, upper_tail=False, log=False)

    @_cast_to_method_of_x
    def logcdf(self, x: ArrayLike) -> Floats:
        """Compute the logarithm of `cdf`."""
        return self._apply_elementwise(self._compute_probability, x, upper_tail=False, log=True)

    @_cast_to_method_of_x
    def sf(self, x: ArrayLike) -> Floats:
        """Compute the probability of a value above x."""
        return self._apply_elementwise(self._compute_probability, x, upper_tail=True, log=False)

    @_cast_to_method_of_x
    def logsf(self, x: ArrayLike) -> Floats:
        """Compute the logarithm of `sf`."""
        return self._apply_elementwise(self._compute_probability, x, upper_tail=True, log=True)

    @_cast_to_method_of_q
    def ppf(self, q: ArrayLike) -> Floats:
        """Find the quantile: the value below which lies the probability q."""
        return self._invert_probability(validate_probabilities("q", q), upper_tail=False)

    @_cast_to_method_of_q
    def isf(self, q: ArrayLike) -> Floats:
        """Find the value above which lies the probability q."""
        return self._invert_probability(validate_probabilities("q", q), upper_tail=True)

    def _invert_probability(self, q: Floats, upper_tail: bool) -> Floats:
        """Return the quantiles for q from 0 to 1. At 0 and 1 they are the bounds of the support."""
        is_upper_bound = q == 0 if upper_tail else q == 1
        result = np.where(is_upper_bound, self.b, self.a)
        is_interior = (q > 0) & (q < 1)
        if is_interior.any():
            with self._make_progress_bar():
                result[is_interior] = self._compute_quantile(q[is_interior], upper_tail)
        return result[()]

    def median(self) -> float:
        """Find the value with half the probability on each side."""
        return self.ppf(0.5)

    @overload
    def interval(self, confidence: float) -> tuple[float, float]: ...
    @overload
    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]: ...
    def interval(self, confidence: ArrayLike) -> tuple[float | Floats, float | Floats]:
        """Find the range that holds the probability ``confidence``, and leaves equal tails."""
        tail = (1 - validate_probabilities("confidence", confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest possible value."""
        return self.a, self.b

    def mean(self) -> float:
        """Return the mean."""
        return self.stats("m")

    def var(self) -> float:
        """Return the variance."""
        return self.stats("v")

    def std(self) -> float:
        """Return the standard deviation."""
        values, unit = self._compute_cumulants(2)
        return cast(float, np.sqrt(values[1]) * unit)

    @overload
    def stats(self, moments: Literal["m", "v", "s", "k"]) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def stats(self, moments: Collection[str] = "mv") -> tuple[float, ...]: ...
    def stats(self, moments: Collection[str] = "mv") -> float | tuple[float, ...]:
        """Return the mean (m), variance (v), skewness (s) or excess kurtosis (k), as requested."""
        letters = set(moments) - set(", ") if isinstance(moments, Collection) else set()
        if not letters or not letters <= set("mvsk"):
            raise ValueError(f"moments must be made of the letters m, v, s and k, got {moments!r}")
        orders = [order for order, letter in enumerate("mvsk", 1) if letter in letters]
        kappa, unit = self._compute_cumulants(orders[-1])
        statistics = []
        for order in orders:
            # The skewness and the kurtosis are cumulants over powers of the standard deviation.
            factor = unit**order if order <= 2 else kappa[1] ** (-order / 2)
            statistics.append(kappa[order - 1] * factor)
        return statistics[0] if len(statistics) == 1 else tuple(statistics)

    def moment(self, order: int) -> float:
        """Compute the mean of x to the power ``order``, up to 12."""
        order = validate_integer("order", order, minimum=0)
        if order == 0:
            return np.float64(1)
        kappa, unit = self._compute_cumulants(order)
        # Moment k + 1 is the sum over j of C(k, j) × cumulant j + 1 × moment k − j.
        moments = [1.0]
        for k in range(order):
            moments.append(sum(math.comb(k, j) * kappa[j] * moments[k - j] for j in range(k + 1)))
        compute_checked_exp(f"moment {order}", order * math.log(unit), "change the units")
        return moments[-1] * unit**order

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **options: Any,
    ) -> float:
        """Integrate func(x) × pdf(x) from ``lb`` to ``ub``; by default, this is the mean.

        If ``conditional``, it is divided by the probability of that range. Other options go to
        ``scipy.integrate.quad``, but ``weight`` and ``args`` are refused: put them into ``func``.
        An integral that diverges or does not converge raises ArithmeticError.
        """
        # The integration variable is t, so quad would apply a weight function to t instead of x.
        for name in ("weight", "args"):
            if options.get(name):
                raise ValueError(
                    f"expect does not take the option {name}={options[name]!r}; "
                    "write it into func, as in expect(lambda x: np.cos(w * x))"
                )
        options.pop("full_output", None)  # only the integral is returned
        low = _validate_integration_limit("lb", lb, -math.inf)
        high = _validate_integration_limit("ub", ub, math.inf)
        if low > high:
            raise ValueError(f"lb must not exceed ub, got lb = {low} and ub = {high}")
        with self._make_progress_bar():
            integral = self._integrate(float if func is None else func, low, high, options)
        if not conditional:
            return integral
        centre, _ = self._centre_and_width
        # Subtracting the smaller tail probabilities avoids cancellation.
        tail_probability = self.sf if low > centre else self.cdf
        probability = np.ptp(tail_probability([low, high]))
        if probability == 0:
            raise ValueError(f"the range from lb = {low} to ub = {high} has the probability 0")
        return integral / float(probability)

    def _integrate(
        self, func: Callable[[float], float], low: float, high: float, options: dict[str, Any]
    ) -> float:
        """Compute ∫ func(x) pdf(x) dx in the variable t, split at `_QUADRATURE_BREAKPOINTS`."""
        centre, width = self._centre_and_width

        def convert_to_t(x: ArrayLike) -> Floats:
            t: Floats = np.arcsinh((np.asarray(x, float) - centre) / width)
            return t.clip(_QUADRATURE_BREAKPOINTS[0], _QUADRATURE_BREAKPOINTS[-1])

        def evaluate_integrand(t: float) -> float:
            x = centre + width * math.sinh(t)
            weight = self.pdf(x) * width * math.cosh(t)
            return func(x) * weight if 0 < weight < math.inf else 0.0

        options = dict(options)
        points = options.pop("points", None)
        # A density may have a cusp or a pole at 0.
        singular_points = np.append(0, [] if points is None else validate_array("points", points))
        t_low, t_high = convert_to_t(np.clip([low, high], self.a, self.b))
        breakpoints = np.unique(
            np.append(_QUADRATURE_BREAKPOINTS, convert_to_t(singular_points)).clip(t_low, t_high)
        )
        # Integrate from the centre outwards, so that a tail's absolute tolerance can be set from
        # the subintervals before it.
        total = 0.0
        absolute_total = 0.0
        error = 0.0
        for start, stop in sorted(pairwise(breakpoints), key=lambda endpoints: abs(sum(endpoints))):
            tolerances = {"epsabs": _EXPECT_TOLERANCE * absolute_total, "epsrel": _EXPECT_TOLERANCE}
            subinterval_integral, subinterval_error = _integrate_subinterval(
                evaluate_integrand, start, stop, tolerances | options
            )
            total += subinterval_integral
            absolute_total += abs(subinterval_integral)
            error += subinterval_error
        relative_tolerance = max(_MAX_EXPECT_ERROR, options.get("epsrel", 0))
        max_error = relative_tolerance * absolute_total + len(breakpoints) * options.get(
            "epsabs", 0
        )
        if not error <= max_error < math.inf:
            raise ArithmeticError(
                f"the integral of func(x) × pdf(x) does not converge: it is {total:.6g} with an "
                f"error of {error:.2g}. If it is finite, give the jumps and poles of func in "
                f"points, raise limit above {options.get('limit', 50)}, or narrow lb and ub"
            )
        return np.float64(total) if isinstance(total, float) else total

    def entropy(self) -> float:
        """Compute the differential entropy, the mean of −ln pdf."""
        # With x in units of the width, the integrand is of order 1, also in joules.
        _, width = self._centre_and_width
        return math.log(width) - self.expect(lambda x: math.log(self.pdf(x)) + math.log(width))

    @overload
    def rvs(self, size: None = None, random_state: Seed = None) -> float: ...
    @overload
    def rvs(self, size: int | tuple[int, ...], random_state: Seed = None) -> Floats: ...
    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: Seed = None
    ) -> float | Floats:
        """Draw random values. ``random_state`` is whatever SciPy or ``default_rng`` takes."""
        rng = self.random_state if random_state is None else make_random_generator(random_state)
        lengths = () if size is None else np.atleast_1d(size).tolist()
        shape = tuple(validate_integer("size", length, minimum=0) for length in lengths)
        with self._make_progress_bar():
            return self._draw_samples(rng, shape)[()]

    @property
    def random_state(self) -> Generator:
        """The source of `rvs` when it is given none. Unless set, it is NumPy's global one."""
        return self._generator or make_random_generator(None)

    @random_state.setter
    def random_state(self, seed: Seed) -> None:
        """The default generator of `rvs`. Unless set, it is NumPy's global one."""
        self._generator = self.dist.random_state = make_random_generator(seed)

    @cached_property
    def dist(self) -> rv_continuous:
        """This distribution with any ``loc`` and ``scale``, for ``fit`` and the like."""
        return make_family(self, self._name, self._generator)

    def _set_values(self, values: Mapping[str, Any]) -> None:
        self.kwds = {}
        super()._set_values(values)

    def __repr__(self) -> str:
        return f"<Law of the {self._name}: {self._format_summary()}>"

    def _format_summary(self) -> str:
        return f"mean {self.mean():.5g}, standard deviation {self.std():.5g}"


def _integrate_subinterval(
    integrand: Callable[[float], float], start: float, stop: float, options: dict[str, Any]
) -> tuple[float, float]:
    """Return quad's integral and its error, which is infinite if quad reports a divergence."""
    integral, error, details, *messages = integrate.quad(
        integrand, start, stop, full_output=True, **options
    )
    if options.get("complex_func"):
        messages = [*details["real"][1:], *details["imag"][1:]]
    # For a divergent integral quad extrapolates to a finite value, with a small error estimate.
    is_divergent = any("divergent" in message for message in messages)
    return integral, math.inf if is_divergent else abs(error)


def _validate_integration_limit(name: str, limit: float | None, default: float) -> float:
    """Return ``limit`` as a float, which may be infinite, or ``default`` if it is None."""
    if limit is None:
        return default
    reject_units_and_masks(name, limit)
    return float(limit) if limit in (-math.inf, math.inf) else validate_finite(name, limit)
