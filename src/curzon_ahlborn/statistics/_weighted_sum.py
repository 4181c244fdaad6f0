"""The weighted sum X = work × W + Σ heat[b] × Q_b, from which every statistic is computed.

A model gives the transfer matrix of one cycle. Its N-th power, applied to the starting vector, has
a last entry b, and the generating function of N cycles is I = b^exponent (see `models.interface`).
A matrix of numbers gives ln I, and a matrix of power series gives the cumulants.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.special import factorial

from .._common.progress import report_progress
from .._common.validate import validate_finite, validate_integer
from .._numerics.arrays import Bools, Complex, Floats, Numbers
from .._numerics.products import compute_matrix_power
from .._numerics.search import find_domain_bounds
from .._numerics.series import Series
from ..models import Model
from ..models.interface import MAX_CYCLES
from ..protocol.periodicity import validate_cycle_count
from ..protocol.strokes import Bath

MAX_CUMULANT_ORDER = 12  # the Gaussian models keep no power of z beyond `SERIES_ORDER`
# The relative tolerance between two refinement levels (see `Model.refine`). It is the accuracy that
# the methods page states for a `Drive`.
LEVEL_TOLERANCE = 1e-8
# A sum is treated as exactly 0 if its standard deviation is below this fraction of the energies in
# it. This is about 50 machine epsilons.
ZERO_TOLERANCE = 1e-14
# W + ηQ_H is treated as exactly 0 if its standard deviation is below this fraction of that of W.
# This is 100 times the tolerance of 1e-9 to which a cycle must close, which also limits how exactly
# an Otto cycle has W = −ηQ_H.
PROPORTIONALITY_TOLERANCE = 1e-7
_LONG_RUN_CYCLE_COUNT = 2**80  # the run's boundary terms are then below rounding error
_UNDERFLOW_THRESHOLD = 1e-300  # smaller values are close to subnormal, and lose precision
# In a quasistatic process, cumulant j falls as the variance to the power j − 1, and its rounding
# error only as about the square root of that. So the higher cumulants are computed twice if the
# variance per cycle is below this, in units of X's typical magnitude.
_MAX_QUASISTATIC_VARIANCE = 1e-3
# The second computation is skipped if every series coefficient exceeds this fraction of the terms
# that cancel in it: powers of the standard deviation, and of one slice's share of the work.
_MIN_UNCHECKED_FRACTION = 1e-8
_MAX_SLICE_WORK_FRACTION = 1 / 16
_MAX_ROUNDING_ERROR = 1e-3  # the relative difference allowed between the two computations


def compute_joint_cgf(
    model: Model, s: Numbers, u: Mapping[Bath, Numbers], cycle_count: int, level: int
) -> tuple[Complex, Bools]:
    """Return ln I of ``cycle_count`` cycles, and whether the average converges at real arguments.

    ln I is analytically continued past its divergences. ``s``, the values of ``u`` and both results
    are 1-d arrays of equal length.
    """
    report_progress()
    with np.errstate(all="ignore"):  # the caller masks the divergent entries
        log_b, converges = compute_matrix_power(model.transfer(s, u, level), cycle_count).log_b()
        return model.exponent * log_b, converges


def validate_bath_mapping[T](
    name: str, values: Mapping[Bath, T] | None, model: Model
) -> Mapping[Bath, T]:
    """Return ``values``, or {} for None, after checking that its keys are baths of ``model``."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise TypeError(f"{name} must map baths to values, as in {{hot: 0.1}}, got {values!r}")
    for bath in values:
        if bath not in model.baths:
            raise ValueError(
                f"{name} has the key {bath!r}, but the baths of the process are {model.baths}"
            )
    return values


def compute_endpoint_tolerance(endpoints: Floats) -> Floats:
    """Return the tolerance of `Model.refine` for the endpoints of an interval of convergence."""
    return LEVEL_TOLERANCE * np.abs(endpoints)


@dataclass(frozen=True)
class WeightedSum:
    """X = work × W + Σ heat[b] × Q_b, over ``cycle_count`` cycles."""

    model: Model
    work: float
    heat: Mapping[Bath, float]
    cycle_count: int = 1

    @classmethod
    def from_arguments(
        cls, model: Model, work: float, heat: Mapping[Bath, float] | None, cycles: int = 1
    ) -> Self:
        """Validate the arguments of a public function, and build their weighted sum."""
        cycle_count = validate_cycle_count(cycles, model.periodic, MAX_CYCLES)
        weights = {
            bath: validate_finite(f"heat[{bath}]", weight)
            for bath, weight in validate_bath_mapping("heat", heat, model).items()
        }
        return cls(model, validate_finite("work", work), weights, cycle_count)

    @property
    def typical_magnitude(self) -> float:
        """The typical magnitude of X in one cycle."""
        largest_weight = max(abs(weight) for weight in (self.work, *self.heat.values()))
        return self.model.energy_scale * (largest_weight or 1.0)

    def divide_by(self, divisor: float) -> Self:
        """Return the weighted sum X/divisor."""
        heat = {bath: weight / divisor for bath, weight in self.heat.items()}
        return type(self)(self.model, self.work / divisor, heat, self.cycle_count)

    def cgf(self, z: Numbers, level: int) -> tuple[Complex, Bools]:
        """Return the cumulant generating function ln⟨exp(zX)⟩, as `compute_joint_cgf` does."""
        u = {bath: z * weight for bath, weight in self.heat.items()}
        return compute_joint_cgf(self.model, z * self.work, u, self.cycle_count, level)

    @property
    def unbounded_sides(self) -> tuple[bool, bool]:
        """Whether ⟨exp(zX)⟩ is known to be finite for every z < 0, and for every z > 0."""
        negated = self.divide_by(-1)
        never_negative = self.model.never_positive(negated.work, negated.heat)
        never_positive = self.model.never_positive(self.work, self.heat)
        return never_negative, never_positive

    def find_convergence_interval(self, level: int) -> Floats:
        """Find the endpoints of the interval of real z in which ⟨exp(zX)⟩ is finite."""

        def is_convergent(z: Floats) -> Bools:
            return self.cgf(z, level)[1]

        return find_domain_bounds(
            is_convergent, 1 / self.typical_magnitude, unbounded_sides=self.unbounded_sides
        )

    def compute_cumulants(self, order: int, long_run: bool = False) -> Floats:
        """Compute cumulants 1 to ``order`` or, if ``long_run``, their limits per cycle.

        Cumulant j is j! times the coefficient of εʲ in ln⟨exp(εX)⟩.
        """
        order = validate_integer("order", order, maximum=MAX_CUMULANT_ORDER)
        orders = np.arange(1, max(order, 2) + 1)  # the tolerance needs the variance
        model = self.model
        # In joules, intermediate values of high order would underflow.
        scaled_sum = self.divide_by(self.typical_magnitude)

        def compute_at_level(level: int) -> Floats:
            cycle_transfer = model.series(scaled_sum.work, scaled_sum.heat, len(orders), level)
            return self._extract_cumulants(cycle_transfer, long_run)

        tolerance = partial(_compute_cumulant_tolerance, has_heat=any(self.heat.values()))
        with np.errstate(all="ignore"):
            scaled_cumulants = model.refine(compute_at_level, tolerance)[:order]
            result: Floats = scaled_cumulants * self.typical_magnitude ** orders[:order]
        underflows = (scaled_cumulants != 0) & (np.abs(result) < _UNDERFLOW_THRESHOLD)
        if underflows.any() or not np.isfinite(result).all():
            raise OverflowError(
                f"cumulants up to order={order} are beyond the range of a float in these units; "
                "lower the order, or divide the weights by an energy such as "
                f"{self.typical_magnitude:.3g}"
            )
        return result

    def _extract_cumulants(self, cycle_transfer: Series, long_run: bool) -> Floats:
        """Return the cumulants of the run from the series of one cycle's transfer matrix."""
        if long_run:
            run_transfer = compute_matrix_power(cycle_transfer, _LONG_RUN_CYCLE_COUNT)
            log_b = run_transfer.log_scale / float(_LONG_RUN_CYCLE_COUNT)
        else:
            run_transfer = compute_matrix_power(cycle_transfer, self.cycle_count)
            log_b = run_transfer.compute_log_last_entry(self.model.start)
        cumulants: Floats = self.model.exponent * factorial(np.arange(1, len(log_b))) * log_b[1:]
        return cumulants

    def compute_verified_cumulants(self, order: int, long_run: bool = False) -> Floats:
        """Return `compute_cumulants`, or raise ArithmeticError if rounding dominates one.

        Moments need no such test: a cumulant that is lost in rounding is negligible in them.
        """
        result = self.compute_cumulants(order, long_run)
        if len(result) <= 2:
            return result
        orders = np.arange(1, len(result) + 1)
        cumulants = result / self.typical_magnitude**orders
        per_cycle = cumulants / self.cycle_count
        if not 0 < per_cycle[1] < _MAX_QUASISTATIC_VARIANCE:
            return result
        slice_work = _MAX_SLICE_WORK_FRACTION * self.model.gross_work / self.model.energy_scale
        std = np.sqrt(per_cycle[1])
        cancelling_terms = factorial(orders) * ((std + slice_work) ** orders + std ** (orders - 1))
        if (np.abs(per_cycle) > _MIN_UNCHECKED_FRACTION * cancelling_terms)[2:].all():
            return result

        scaled_sum = self.divide_by(self.typical_magnitude)
        series = self.model._recompute_series(scaled_sum.work, scaled_sum.heat, len(orders))
        if series is None:
            return result
        error = np.abs(self._extract_cumulants(series, long_run) - cumulants)
        is_inaccurate = (orders > 2) & (error > _MAX_ROUNDING_ERROR * np.abs(cumulants))
        if is_inaccurate.any():
            first_order = orders[is_inaccurate][0]
            raise ArithmeticError(
                f"cumulant {first_order} is lost in rounding error, because the fluctuations are "
                f"too small, as in a very slow process; use order={first_order - 1} or less"
            )
        return result


def _compute_cumulant_tolerance(cumulants: Floats, has_heat: bool) -> Floats:
    """Return the tolerance of `Model.refine` for cumulants in units of X's typical magnitude.

    A cumulant may be 0, and then no level meets a relative tolerance. So each also has an absolute
    tolerance on its series coefficient: 1e-12 of the variance, and at least `ZERO_TOLERANCE`. The
    variance itself is small in a slow stroke but never 0, so its absolute tolerance is far lower.
    It is needed only with a heat, whose energy terms can cancel.
    """
    orders = np.arange(1, len(cumulants) + 1)
    absolute_tolerance: Floats = factorial(orders) * max(1e-12 * abs(cumulants[1]), ZERO_TOLERANCE)
    absolute_tolerance[1] = 1e-17 if has_heat else 0
    return LEVEL_TOLERANCE * np.abs(cumulants) + absolute_tolerance
