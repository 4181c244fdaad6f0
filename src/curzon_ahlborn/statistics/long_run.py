"""Statistics of very many cycles. This goes beyond the paper.

Over N cycles the generating function grows as exp(Nφ), where the scaled cumulant generating
function φ comes from the largest eigenvalue of one cycle's transfer matrix (Eq. 9.6). The rate
functions are Legendre transforms of φ (Eq. 9.7; Touchette 2009), found by a direct search.
"""

import math
from collections.abc import Callable, Mapping
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._common.progress import DelayedProgressBar
from .._common.validate import validate_array, validate_finite
from .._numerics.arrays import Floats, Indices
from .._numerics.search import find_domain_bounds, minimize_convex
from ..models import Engine, Model, resolve_cyclic_model
from ..models.interface import ARGUMENT_SEARCH_FACTOR, MAX_CYCLES
from ..protocol.strokes import Bath
from ._cumulants import cumulants
from ._weighted_sum import (
    LEVEL_TOLERANCE,
    PROPORTIONALITY_TOLERANCE,
    WeightedSum,
    compute_endpoint_tolerance,
)
from .distributions import power_distribution
from .distributions._joint_distribution import JointDistribution

_ABSOLUTE_TOLERANCE = 1e-12  # between levels, for a φ or a J that is 0, as J is at the mean
# Coarse endpoints lie up to 2% inside the true ones. This factor moves them outside.
_COARSE_INTERVAL_FACTOR = 1.1
# The initial step of a search in s, in inverse energy scales. The generating function of a single
# thermal energy diverges at 1, so most long runs still converge here. A poor value only costs a few
# more iterations.
_INITIAL_SEARCH_STEP = 0.25


def long_run_cumulants(
    cycle: Engine, order: int = 4, work: float = 1, heat: Mapping[Bath, float] | None = None
) -> Floats:
    """Compute the limit of ``cumulants(cycle, order, work, heat, cycles=N) / N`` for large N.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> mean, variance = long_run_cumulants(cycle, order=2)
    >>> print(f"{variance * cycle.entropy_production / mean**2:.7f}")
    2.0605343
    """
    weighted_sum = WeightedSum.from_arguments(resolve_cyclic_model(cycle), work, heat)
    return weighted_sum.compute_verified_cumulants(order, long_run=True)


@overload
def long_run_log_generating_function(cycle: Engine, s: float) -> float: ...
@overload
def long_run_log_generating_function(cycle: Engine, s: ArrayLike) -> Floats: ...
def long_run_log_generating_function(cycle: Engine, s: ArrayLike) -> float | Floats:
    r"""Compute the growth rate per cycle of the work's generating function, in a long run.

    This is the scaled cumulant generating function :math:`\varphi(s)`, the limit of
    :math:`\ln\langle e^{sW}\rangle/N` over N cycles, for real s. It comes from the largest
    eigenvalue of the cycle's transfer matrix, and is ``inf`` outside `long_run_interval`.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> print(long_run_log_generating_function(cycle, [-0.001, 0.01]).round(3))
    [0.409   inf]
    """
    model = resolve_cyclic_model(cycle)
    points = validate_array("s", s)

    def compute_at_level(level: int) -> Floats:
        may_converge = np.abs(points) <= ARGUMENT_SEARCH_FACTOR / model.energy_scale
        if not may_converge.all():
            # A large argument can be expensive, so skip those that must diverge.
            low, high = _COARSE_INTERVAL_FACTOR * _find_long_run_interval(model, level, coarse=True)
            may_converge = (low < points) & (points < high)
        values = np.full(points.shape, np.inf)
        values[may_converge] = _compute_scaled_cgf(model, points[may_converge], level)
        return values

    return np.where(points == 0, 0, model.refine(compute_at_level, _compute_level_tolerance))[()]


def long_run_interval(cycle: Engine) -> tuple[float, float]:
    """Find the interval of s in which the work's generating function is finite in any long run.

    An endpoint is set by whichever comes first: two eigenvalues of the transfer matrix meet,
    or the average over the initial or the final energy diverges.
    """
    model = resolve_cyclic_model(cycle)
    low, high = model.refine(
        lambda level: _find_long_run_interval(model, level), compute_endpoint_tolerance
    )
    return float(low), float(high)


@overload
def power_rate_function(cycle: Engine, power: float) -> float: ...
@overload
def power_rate_function(cycle: Engine, power: ArrayLike) -> Floats: ...
def power_rate_function(cycle: Engine, power: ArrayLike) -> float | Floats:
    r"""Compute the large-deviation rate function of the power.

    Over N cycles the density of the power P falls as :math:`e^{-NJ(P)}`. J is the greatest value of
    :math:`-sP\tau - \varphi(s)` on `long_run_interval`, with τ the period. Where that is reached at
    an endpoint of the interval, J is a straight line.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> print(power_rate_function(cycle, [0, cycle.mean_power]).round(4))
    [0.1586 0.    ]
    """
    model = resolve_cyclic_model(cycle)
    powers = validate_array("power", power)
    work = -model.period * powers.ravel()

    def compute_at_level(level: int) -> Floats:
        if not np.isfinite(_find_long_run_interval(model, level, coarse=True)).all():
            raise ValueError("cycle must vary λ, or its power is exactly 0 and does not fluctuate")

        def evaluate_objective(s: Floats, indices: Indices) -> Floats:
            values: Floats = _compute_scaled_cgf(model, s, level) - s * work[indices]
            return values

        initial_step = _INITIAL_SEARCH_STEP / model.energy_scale
        minima = minimize_convex(evaluate_objective, len(work), initial_step)
        return np.abs(minima)  # the minima are at most 0; negation would give −0

    return model.refine(compute_at_level, _compute_level_tolerance).reshape(powers.shape)[()]


@overload
def efficiency_rate_function(cycle: Engine, eta: float) -> float: ...
@overload
def efficiency_rate_function(cycle: Engine, eta: ArrayLike) -> Floats: ...
def efficiency_rate_function(cycle: Engine, eta: ArrayLike) -> float | Floats:
    r"""Compute the large-deviation rate function of the efficiency.

    Over N cycles the density of :math:`\eta = -W/Q_H` falls as :math:`e^{-NJ(\eta)}`. J is minus
    the least growth rate per cycle of :math:`\langle e^{s(W + \eta Q_H)}\rangle`, over the real s
    at which a long run converges. The first and the last energy can cut that range short, so J can
    depend on the stroke with which the cycle starts. ``eta`` may be infinite, and :math:`Q_H` is
    that of `ratio_efficiency_distribution`. If the ratio is the same on every trajectory, as in an
    Otto cycle that starts with its cold stroke, J is 0 there and ``inf`` everywhere else.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> print(efficiency_rate_function(cycle, [cycle.efficiency, 1]).round(4))
    [0.     0.6837]
    """
    model = resolve_cyclic_model(cycle)
    ratios = validate_array("eta", eta, allow_inf=True)
    joint = JointDistribution.fit(model, cycle_count=1, central=True)
    if not isinstance(joint, JointDistribution):  # −W/Q_H is constant, and this is its value
        is_attained = np.abs(ratios - joint) <= PROPORTIONALITY_TOLERANCE * abs(joint)
        return np.where(is_attained, 0.0, np.inf)[()]

    # A factor in W + ηQ_H only rescales s. So take W cos a + Q_H sin a, which allows an infinite η.
    angles = np.arctan(ratios.ravel())
    work_weight = np.cos(angles)
    heat_weight = np.sin(angles)

    def compute_at_level(level: int) -> Floats:
        def evaluate_objective(s: Floats, indices: Indices) -> Floats:
            u = dict.fromkeys(joint.hot_baths, s * heat_weight[indices])
            return _compute_scaled_cgf(model, s * work_weight[indices], level, u)

        initial_step = _INITIAL_SEARCH_STEP / model.energy_scale
        return np.abs(minimize_convex(evaluate_objective, len(angles), initial_step))

    return model.refine(compute_at_level, _compute_level_tolerance).reshape(ratios.shape)[()]


def cycles_for_positive_output(cycle: Engine, confidence: float = 0.99) -> int:
    """Find the fewest cycles whose total work output is positive with the given probability.

    It uses the exact distribution of N cycles, and raises ValueError if more than 10⁶ are needed.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycles_for_positive_output(max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20))
    17
    """
    if not 0 < validate_finite("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie strictly between 0 and 1, got {confidence}")
    if not resolve_cyclic_model(cycle).is_engine:
        raise ValueError(f"cycle must be an engine, but its mean_work is {cycle.mean_work:.6g}")

    def is_sufficient(cycle_count: int) -> bool:
        return bool(power_distribution(cycle, cycle_count).cdf(0) <= 1 - confidence)

    estimate = _estimate_gaussian_cycle_count(cycle, confidence)
    initial_guess = min(max(round(estimate), 1), MAX_CYCLES)
    with DelayedProgressBar("Distributions of the power"):
        min_cycle_count = _find_min_cycle_count(is_sufficient, initial_guess)
    if min_cycle_count > MAX_CYCLES:
        raise ValueError(
            f"confidence = {confidence} needs about {estimate:.2g} cycles of this engine, "
            f"beyond the limit of {MAX_CYCLES:,}"
        )
    return min_cycle_count


def _estimate_gaussian_cycle_count(cycle: Engine, confidence: float) -> float:
    """Estimate `cycles_for_positive_output` by treating the work as Gaussian.

    The work of N cycles has the mean N m, and approximately the variance N v + e, where e is the
    boundary term from the start and the end of the run. The mean is z standard deviations from 0 if
    (N m)² = z² (N v + e).
    """
    mean, variance = long_run_cumulants(cycle, order=2)
    boundary_variance = max(cumulants(cycle, order=2)[1] - variance, 0)
    z = max(ndtri(confidence), 0)
    half_linear = (z / mean) ** 2 * variance / 2
    constant = (z / mean) ** 2 * boundary_variance
    return float(half_linear + math.sqrt(half_linear**2 + constant))


def _find_min_cycle_count(is_sufficient: Callable[[int], bool], initial_guess: int) -> int:
    """Return the smallest count for which ``is_sufficient`` holds, or MAX_CYCLES + 1 if none.

    This is an exponential search from ``initial_guess``: the step doubles until the result is
    bracketed, and the bracket is then bisected. ``lower`` is always insufficient.
    """
    lower = 0
    upper = MAX_CYCLES + 1
    candidate = initial_guess
    step = 1
    while upper - lower > 1:
        if is_sufficient(candidate):
            upper = candidate
            candidate = max(upper - step, (lower + upper) // 2)
        else:
            lower = candidate
            candidate = min(lower + step, (lower + upper) // 2)
        step *= 2
    return upper


def _compute_scaled_cgf(
    model: Model, s: Floats, level: int, u: Mapping[Bath, Floats] | None = None
) -> Floats:
    """Return φ for 1-d arguments of equal length, with ``inf`` where a long run diverges."""
    with np.errstate(all="ignore"):  # the divergent entries are masked below
        growth, is_finite = model.transfer(s, u or {}, level).log_growth()
    return np.where(is_finite, model.exponent * growth, np.inf)


def _find_long_run_interval(model: Model, level: int, coarse: bool = False) -> Floats:
    """Find the endpoints of the interval of s in which φ is finite."""
    return find_domain_bounds(
        lambda s: np.isfinite(_compute_scaled_cgf(model, s, level)), 1 / model.energy_scale, coarse
    )


def _compute_level_tolerance(values: Floats) -> Floats:
    """Return the tolerance of `Model.refine` for values of φ or J."""
    return _ABSOLUTE_TOLERANCE + LEVEL_TOLERANCE * np.abs(values)
