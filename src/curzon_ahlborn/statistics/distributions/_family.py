"""The location-scale family of a `Law`: the ``rv_continuous`` in its attribute ``dist``."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import norm, rv_continuous

from ..._common.validate import validate_array, validate_greater_than, validate_probabilities
from ..._numerics.arrays import Floats

if TYPE_CHECKING:  # SciPy's classes carry no types

    class FrozenBase: ...

else:  # the class of frozen continuous distributions has no public name
    FrozenBase = type(norm())

Generator = np.random.Generator | np.random.RandomState
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | Generator | None


def make_random_generator(seed: Seed) -> Generator:
    """Convert ``seed`` to a generator as SciPy does, or by ``default_rng`` if SciPy rejects it."""
    if seed is None or seed is np.random:  # type: ignore[comparison-overlap]
        global_rng: Generator = norm().random_state
        return global_rng
    if isinstance(seed, Generator):
        return seed
    if isinstance(seed, int | np.integer) and 0 <= seed < 2**32:
        return np.random.RandomState(seed)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"random_state must be a seed of at least 0 or a NumPy generator, got {seed!r}"
        ) from None


class FrozenDistribution(Protocol):
    """The part of `Law` that its family uses: SciPy's methods, and the bounds of the support."""

    a: float
    b: float

    def pdf(self, x: ArrayLike) -> Floats: ...
    def logpdf(self, x: ArrayLike) -> Floats: ...
    def cdf(self, x: ArrayLike) -> Floats: ...
    def logcdf(self, x: ArrayLike) -> Floats: ...
    def sf(self, x: ArrayLike) -> Floats: ...
    def logsf(self, x: ArrayLike) -> Floats: ...
    def ppf(self, q: ArrayLike) -> Floats: ...
    def isf(self, q: ArrayLike) -> Floats: ...
    def rvs(self, size: tuple[int, ...], random_state: Seed) -> Floats: ...
    def stats(self, moments: str) -> tuple[float, ...]: ...
    def moment(self, order: int) -> float: ...
    def entropy(self) -> float: ...
    def expect(self, *args: Any, **options: Any) -> float: ...


def make_family(law: FrozenDistribution, name: str, rng: Generator | None) -> rv_continuous:
    """Create the location-scale family of ``law``."""
    # Freezing creates a new instance from SciPy's constructor arguments alone, so `law` must be a
    # class attribute.
    subclass = type("LocationScaleFamily", (LocationScaleFamily,), {"law": law})
    return subclass(a=law.a, b=law.b, name=name, seed=rng)


def _copy_law(law: FrozenDistribution, rng: Generator | None) -> Any:
    duplicate: Any = copy.copy(law)
    duplicate.random_state = rng
    return duplicate


def copy_family(law: FrozenDistribution, rng: Generator | None) -> rv_continuous:
    """Create a new family of ``law``, which draws its samples from ``rng``."""
    return _copy_law(law, rng).dist


class _FrozenFamily(FrozenBase):
    """A family with fixed ``loc`` and ``scale``. It is pickled as the call that created it."""

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return partial(self.dist, **self.kwds), self.args


def _make_validating_method(name: str) -> Callable[..., Any]:
    """Wrap SciPy's method ``name``, so that it validates its first argument as `Law` does."""

    def validate_and_call(self: LocationScaleFamily, *args: Any, **options: Any) -> Any:
        if name in ("ppf", "isf"):
            validate_probabilities("q", args[0] if args else options.get("q", 0))
        else:
            validate_array("x", args[0] if args else options.get("x", 0), allow_inf=True)
        result = getattr(rv_continuous, name)(self, *args, **options)
        if np.isnan(result).any():
            raise ValueError(
                "loc must be a number, and scale must be positive; "
                f"{name} got the arguments {args[1:]} and the keywords {options}"
            )
        return result

    validate_and_call.__name__ = name  # pickle looks up a bound method by its name
    validate_and_call.__doc__ = getattr(rv_continuous, name).__doc__
    return validate_and_call


class LocationScaleFamily(rv_continuous):  # type: ignore[misc]
    """A distribution of curzon_ahlborn, shifted by loc and scaled by scale."""

    law: FrozenDistribution

    pdf, logpdf, cdf, logcdf = map(_make_validating_method, ("pdf", "logpdf", "cdf", "logcdf"))
    sf, logsf, ppf, isf = map(_make_validating_method, ("sf", "logsf", "ppf", "isf"))

    # SciPy's documentation specifies these private methods as the ones that a subclass overrides.
    def _pdf(self, x: Floats) -> Floats:
        return self.law.pdf(x)

    def _logpdf(self, x: Floats) -> Floats:
        return self.law.logpdf(x)

    def _cdf(self, x: Floats) -> Floats:
        return self.law.cdf(x)

    def _logcdf(self, x: Floats) -> Floats:
        return self.law.logcdf(x)

    def _sf(self, x: Floats) -> Floats:
        return self.law.sf(x)

    def _logsf(self, x: Floats) -> Floats:
        return self.law.logsf(x)

    def _ppf(self, q: Floats) -> Floats:
        return self.law.ppf(q)

    def _isf(self, q: Floats) -> Floats:
        return self.law.isf(q)

    def _rvs(self, size: tuple[int, ...], random_state: Generator) -> Floats:
        return self.law.rvs(size, random_state)

    def _stats(self) -> tuple[float, ...]:
        return self.law.stats("mvsk")

    def _munp(self, n: int) -> float:
        return self.law.moment(n)

    def _entropy(self) -> float:
        return self.law.entropy()

    def _shape_info(self) -> list[object]:
        """Return no shape parameters. ``stats.fit`` and ``make_distribution`` call this hook."""
        return []

    def rvs(self, *args: Any, random_state: Seed = None, **options: Any) -> Any:
        rng = None if random_state is None else make_random_generator(random_state)
        return super().rvs(*args, random_state=rng, **options)

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        args: tuple[()] = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **options: Any,
    ) -> float:
        # SciPy integrates in the user's units, and in joules its quadrature misses the tails.
        scale = validate_greater_than("scale", scale)
        lb, ub = (None if limit is None else (limit - loc) / scale for limit in (lb, ub))
        if options.get("points") is not None:
            options["points"] = (validate_array("points", options["points"]) - loc) / scale
        function = float if func is None else func
        return self.law.expect(
            lambda x: function(loc + scale * x), lb, ub, conditional, args=args, **options
        )

    def fit_loc_scale(self, data: ArrayLike, *args: Any) -> tuple[float, float]:
        """Estimate loc and scale from the mean and variance or, without those, the quartiles."""
        try:
            loc, scale = super().fit_loc_scale(data, *args)
        except ValueError:
            quartiles = [0.25, 0.5, 0.75]
            sample_quartiles = np.quantile(validate_array("data", data), quartiles)
            law_quartiles = self.ppf(quartiles)
            scale = np.ptp(sample_quartiles) / np.ptp(law_quartiles)
            loc = sample_quartiles[1] - scale * law_quartiles[1]
        return loc, scale

    def freeze(self, *args: Any, **options: Any) -> Any:
        return _FrozenFamily(self, *args, **options)  # type: ignore[call-arg]

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (_copy_law(self.law, self.random_state), "dist")
