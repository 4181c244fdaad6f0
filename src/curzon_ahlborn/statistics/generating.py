"""The joint generating function of work and heat, I = ⟨exp(sW + Σ u_b Q_b)⟩ (Eqs. 18 and S108).

`compute_joint_cgf` computes it. This module validates the arguments, and detects at low cost
those at which the average diverges.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from .._common.validate import compute_checked_exp, validate_array
from .._numerics.arrays import Bools, Complex, Floats, Numbers
from ..models import Model, System, resolve_model
from ..models.interface import ARGUMENT_SEARCH_FACTOR, MAX_CYCLES, ROUNDING_TOLERANCE_PER_CYCLE
from ..protocol.periodicity import validate_cycle_count
from ..protocol.strokes import Bath
from ._cumulants import convergence_interval, cumulants
from ._weighted_sum import LEVEL_TOLERANCE, compute_joint_cgf, validate_bath_mapping

__all__ = ["convergence_interval", "cumulants", "generating_function", "log_generating_function"]

# A large argument is approached in steps that multiply it by ARGUMENT_SEARCH_FACTOR. Beyond this
# radius, in inverse energy scales, a model is either cheap to evaluate or has raised an error, so
# the factor grows with the radius: 1e308 is reached in under 20 steps.
_MAX_CONSTANT_GROWTH_RADIUS = 16.0**8
_RELATIVE_ROUNDING_ERROR = 1e-12  # of a large ln I, which no refinement removes


@overload
def log_generating_function(
    process: System, s: float = 0, u: Mapping[Bath, float] | None = None, cycles: int = 1
) -> float: ...
@overload
def log_generating_function(
    process: System, s: complex = 0, u: Mapping[Bath, complex] | None = None, cycles: int = 1
) -> complex: ...
@overload
def log_generating_function(
    process: System, s: ArrayLike = 0, u: Mapping[Bath, ArrayLike] | None = None, cycles: int = 1
) -> Numbers: ...
def log_generating_function(
    process: System,
    s: ArrayLike = 0,
    u: Mapping[Bath, ArrayLike] | None = None,
    cycles: int = 1,
) -> complex | Numbers:
    """Compute the logarithm of `generating_function`, with the same arguments.

    It never overflows. For complex arguments it is the branch that is continuous from 0.
    """
    model = resolve_model(process)
    cycle_count = validate_cycle_count(cycles, model.periodic, MAX_CYCLES)
    u_by_bath = validate_bath_mapping("u", u, model)
    named_arguments = {"s": s} | {f"u[{bath}]": value for bath, value in u_by_bath.items()}
    arrays = [
        validate_array(name, value, allow_complex=True) for name, value in named_arguments.items()
    ]
    try:
        arguments = np.array(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = [array.shape for array in arrays]
        raise ValueError(f"s and u must broadcast together, got shapes {shapes}") from None
    points = arguments.reshape(len(arrays), -1)  # row 0 holds s, and the others each bath's u

    def evaluate_cgf(level: int, columns: Numbers) -> tuple[Complex, Bools]:
        heat = dict(zip(u or {}, columns[1:], strict=True))
        return compute_joint_cgf(model, columns[0], heat, cycle_count, level)

    def compute_at_level(level: int) -> Numbers:
        # A complex argument converges if its real part does.
        value, converges = _evaluate_at_increasing_radii(
            partial(evaluate_cgf, level), points.real, model
        )
        is_complex = converges & points.imag.any(axis=0)
        if is_complex.any():
            value[is_complex], _ = evaluate_cgf(level, points[:, is_complex])
        if not np.isfinite(value[converges]).all():
            raise OverflowError(
                "s and u are so large that a float cannot hold their products: "
                f"their greatest magnitude is {np.abs(points).max():.3g}"
            )
        return np.where(converges, value if np.iscomplexobj(points) else value.real, np.inf)

    def compute_tolerance(value: Numbers) -> Floats:
        relative_part = _RELATIVE_ROUNDING_ERROR * np.abs(value).astype(float)
        rounding_error = ROUNDING_TOLERANCE_PER_CYCLE * cycle_count + relative_part
        tolerance: Floats = LEVEL_TOLERANCE + rounding_error
        return tolerance

    result = model.refine(compute_at_level, compute_tolerance)
    return result.reshape(arguments.shape[1:])[()]


def _evaluate_at_increasing_radii(
    evaluate_cgf: Callable[[Floats], tuple[Complex, Bools]], points: Floats, model: Model
) -> tuple[Complex, Bools]:
    """Return ln I at each column of real ``points``, and whether the average converges there.

    The arguments that converge form a convex set that contains 0. So a large argument is first
    evaluated at a fraction of its magnitude, where a divergence is cheaper to detect and nothing
    overflows.
    """
    magnitude = np.abs(points).max(axis=0)
    log_values = np.zeros(magnitude.shape, complex)
    converges = np.ones(magnitude.shape, bool)
    pending = magnitude > 0
    radius = ARGUMENT_SEARCH_FACTOR / model.energy_scale
    while pending.any():
        fraction = radius / np.maximum(magnitude[pending], radius)
        log_values[pending], converges[pending] = evaluate_cgf(points[:, pending] * fraction)
        pending &= converges & (magnitude > radius)
        growth_factor = max(
            ARGUMENT_SEARCH_FACTOR, radius * model.energy_scale / _MAX_CONSTANT_GROWTH_RADIUS
        )
        radius = min(radius * growth_factor, float(magnitude.max()))
    return log_values, converges


@overload
def generating_function(
    process: System, s: float = 0, u: Mapping[Bath, float] | None = None, cycles: int = 1
) -> float: ...
@overload
def generating_function(
    process: System, s: complex = 0, u: Mapping[Bath, complex] | None = None, cycles: int = 1
) -> complex: ...
@overload
def generating_function(
    process: System, s: ArrayLike = 0, u: Mapping[Bath, ArrayLike] | None = None, cycles: int = 1
) -> Numbers: ...
def generating_function(
    process: System,
    s: ArrayLike = 0,
    u: Mapping[Bath, ArrayLike] | None = None,
    cycles: int = 1,
) -> complex | Numbers:
    r"""Compute the joint generating function of work and heat (Eqs. 18 and S108).

    It is the average :math:`\langle\exp(sW + \sum_b u_b Q_b)\rangle`, or ``inf`` where that
    diverges.

    Parameters
    ----------
    process
        A `Cycle`, a `Process`, an `Oscillator` or an `Apparatus`.
    s
        The variable conjugate to the work, an inverse energy; real or complex.
    u
        The variable conjugate to each bath's heat; 0 for a bath left out.
        ``s`` and these values broadcast together.
    cycles
        The number of consecutive cycles, up to 10⁶, with their correlation.

    Raises
    ------
    OverflowError
        If the average is finite but too large for a float. Use `log_generating_function`.

    Examples
    --------
    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=50)
    >>> print(generating_function(cycle, s=[0, 0.001, 0.01]).round(4))
    [1.     0.6876    inf]
    """
    logarithm = np.asarray(log_generating_function(process, s, u, cycles))
    diverges = np.isinf(logarithm)
    max_logarithm = logarithm.real[~diverges].max(initial=0)
    compute_checked_exp("the generating function", max_logarithm, "use log_generating_function")
    return np.where(diverges, np.inf, np.exp(np.where(diverges, 0, logarithm)))[()]
