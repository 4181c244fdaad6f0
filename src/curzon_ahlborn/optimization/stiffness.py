"""The stiffness protocol of least mean work for a reader's own trap, at any damping (Chapter 15).

This module validates the arguments and the result. `StiffnessSearch` does the search.
"""

import numpy as np

from .._common.progress import open_progress_bar
from .._common.validate import format_value, validate_array, validate_finite, validate_type
from .._numerics.arrays import Floats
from .._numerics.search import ConvergenceError
from ..models.table import Apparatus
from ..models.table.gradient import StiffnessParameterization
from ._stiffness_search import MAX_ITERATION_COUNT, StiffnessSearch

# Every iteration solves the whole table, so the run time grows with each of these. A larger problem
# raises ValueError.
MAX_ROW_COUNT = 20_000
MAX_OSCILLATION_COUNT = 5000  # at the maximum stiffness; a search then takes minutes
_PROGRESS_DELAY_SECONDS = 3.0
# An output below this fraction of k_B T is rounding error, as from a constant stiffness.
_MIN_RELATIVE_OUTPUT = 1e-10
# A range that differs from the table's stiffness by this factor indicates a wrong unit. Using pN/µm
# for N/m gives a factor of 10⁶.
_UNIT_MISMATCH_RATIO = 1e3


def optimize_stiffness(
    apparatus: Apparatus,
    stiffness_range_n_per_m: tuple[float, float],
    efficiency: float | None = None,
    *,
    progress: bool = True,
) -> Apparatus:
    """Find the stiffness protocol of least mean work: for an engine, that of most power.

    The result is a copy of ``apparatus`` with the new stiffness. Every row's stiffness is free,
    except the first and the last of an open process. The times, the temperatures and the friction
    are fixed. So the result can jump only where a time is repeated, and where a cycle closes:
    repeat the times at which the bath changes, and both ends of an open process. The search starts
    from the apparatus's own stiffness, which may be constant, and finds a local optimum. With a
    mass there can be many, so try several starts.

    Parameters
    ----------
    apparatus
        An `Apparatus` of up to 20,000 rows, overdamped or with a mass.
    stiffness_range_n_per_m
        (low, high): the least and the greatest stiffness that the trap can have.
    efficiency
        The least efficiency that the result may have. It needs a cycle and its heat input, which
        stays the net heat of the same times. If the temperature varies within those, the search
        can raise the nominal efficiency by releasing heat during them.
    progress
        Whether to count the steps on the standard error, once the search has taken three seconds.

    Raises
    ------
    ValueError
        If the search finds no output at all from a cycle, or none at this efficiency; or if the
        table would hold over 5,000 oscillations at the top of the range.
    ConvergenceError
        If the search has not converged. Its ``last_point`` is the best apparatus so far, which can
        be passed in again to continue.

    Examples
    --------
    From a trap at rest to an engine:

    >>> import numpy as np
    >>> time = np.r_[np.linspace(0, 0.01, 20), np.linspace(0.01, 0.02, 20)]
    >>> flat = Apparatus(time, 5e-6, np.repeat([300, 600], 20), friction_kg_per_s=8.4e-9)
    >>> best = optimize_stiffness(flat, stiffness_range_n_per_m=(2e-6, 2e-5), progress=False)
    >>> print(f"{best.mean_power:.3g} W, at an efficiency of {best.efficiency:.2f}")
    1.31e-19 W, at an efficiency of 0.34
    """
    if not isinstance(apparatus, Apparatus):
        raise TypeError(f"apparatus must be an Apparatus, got {format_value(apparatus)}")
    validate_type("progress", progress, bool)
    bounds = _compute_stiffness_bounds(apparatus, stiffness_range_n_per_m)
    if efficiency is not None:
        _validate_efficiency(apparatus, efficiency)

    parameterization = StiffnessParameterization(apparatus)
    initial_stiffness = apparatus.stiffness_n_per_m.clip(*bounds)
    row_scales = _compute_row_scales(apparatus.time_s)
    with open_progress_bar(
        progress, None, " steps", delay=_PROGRESS_DELAY_SECONDS
    ) as update_progress:
        try:
            search = StiffnessSearch(
                parameterization, initial_stiffness, bounds, row_scales, update_progress
            )
        except ValueError:
            # The clipped stiffness is in parametric resonance, which a constant one never is.
            constant_stiffness = np.full_like(initial_stiffness, initial_stiffness.mean())
            search = StiffnessSearch(
                parameterization, constant_stiffness, bounds, row_scales, update_progress
            )
        search.minimize_work()
        optimum = apparatus.replace(stiffness_n_per_m=search.stiffness)
        if not search.converged:
            raise _make_convergence_error(optimum)
        if (
            optimum.periodic
            and not -optimum.mean_work > _MIN_RELATIVE_OUTPUT * optimum.energy_scale
        ):
            raise ValueError(
                "the cycle delivers no work at any stiffness that the search found within "
                f"stiffness_range_n_per_m = {format_value(stiffness_range_n_per_m)}. An engine "
                "needs a temperature that changes, and a wide enough range of stiffness"
            )
        if efficiency is not None and optimum.efficiency < efficiency:
            is_attained = search.enforce_efficiency(float(efficiency))
            optimum = apparatus.replace(stiffness_n_per_m=search.stiffness)
            if not search.converged:
                raise _make_convergence_error(optimum)
            if not is_attained:
                means = search.means
                final_efficiency = (
                    f"{-means.work / means.heat:.4g}" if means.work < 0 else "no output"
                )
                raise ValueError(
                    f"efficiency = {efficiency} is unattainable within this range of stiffness "
                    f"and this period: the search ended at {final_efficiency}"
                )
    return optimum


def _make_convergence_error(last_point: Apparatus) -> ConvergenceError:
    return ConvergenceError(
        f"the search has not converged within its limits ({MAX_ITERATION_COUNT:,} iterations per "
        "minimization). This error's last_point is the best apparatus so far: pass it as apparatus "
        "to continue, or use fewer rows",
        last_point,
    )


def _compute_row_scales(time: Floats) -> Floats:
    """Return the diagonal preconditioner: the factor by which each row's ln k is multiplied.

    The curvature of the work in a row's ln k is proportional to the duration of the two adjacent
    intervals, so the square root of that duration equalizes the curvatures. This makes a search on
    unevenly spaced rows several times faster, and changes no optimum. The lower limit is for a row
    inside a jump, whose duration is 0.
    """
    intervals = np.diff(time, prepend=time[0], append=time[-1])
    row_durations = intervals[1:] + intervals[:-1]
    return np.asarray(np.sqrt((row_durations / (row_durations.mean() or 1)).clip(0.01)))


def _validate_efficiency(apparatus: Apparatus, efficiency: float) -> None:
    """Raise ValueError for an ``efficiency`` that no protocol can attain."""
    if not apparatus.periodic:
        raise ValueError("efficiency needs a cycle, but the apparatus is an open process")
    _ = apparatus.heat_sources  # raises ValueError if the heat input is not known
    coldest, hottest = apparatus._get_temperature_range()
    carnot = 1 - coldest / hottest
    if not 0 <= validate_finite("efficiency", efficiency) < carnot:
        raise ValueError(
            f"efficiency = {efficiency} is unattainable: it must be from 0 to below Carnot's "
            f"{carnot:.4g}"
        )


def _compute_stiffness_bounds(
    apparatus: Apparatus, stiffness_range: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Validate the range and the problem's size. Return each row's lower and upper bound."""
    limits = validate_array("stiffness_range_n_per_m", stiffness_range)
    if limits.shape != (2,) or not 0 < limits[0] < limits[1]:
        raise ValueError(
            "stiffness_range_n_per_m must be (low, high) with 0 < low < high, "
            f"got {format_value(stiffness_range)}"
        )
    low, high = limits.tolist()
    k = apparatus.stiffness_n_per_m
    if len(k) > MAX_ROW_COUNT:
        raise ValueError(
            f"apparatus has {len(k):,} rows, and the search takes at most {MAX_ROW_COUNT:,}; "
            "a few hundred are usually enough"
        )
    if not low / _UNIT_MISMATCH_RATIO < np.median(k) < high * _UNIT_MISMATCH_RATIO:
        raise ValueError(
            f"stiffness_range_n_per_m = {(low, high)} is far from the table's own, "
            f"{k.min():.3g} to {k.max():.3g} N/m; 1 pN/µm is 1e-6 N/m"
        )
    if mass := apparatus.mass_kg:
        is_underdamped = apparatus.friction_kg_per_s.min() ** 2 < 4 * mass * high
        oscillation_count = apparatus.period * np.sqrt(high / mass) / (2 * np.pi)
        if is_underdamped and oscillation_count > MAX_OSCILLATION_COUNT:
            raise ValueError(
                f"at the top of stiffness_range_n_per_m the table holds {oscillation_count:.3g} "
                f"oscillations, and the search takes at most {MAX_OSCILLATION_COUNT:,}; where the "
                "damping is so weak, use design_experiment"
            )

    lower_bounds = np.full(len(k), low)
    upper_bounds = np.full(len(k), high)
    if not apparatus.periodic:
        fixed_stiffness = k[[0, -1]]
        relative_tolerance = 1e-12  # so that 5 * 1e-6 lies within a range that starts at 5e-6
        if fixed_stiffness.min() < low * (
            1 - relative_tolerance
        ) or fixed_stiffness.max() > high * (1 + relative_tolerance):
            raise ValueError(
                f"an open process keeps its first and last stiffness, {k[0]:g} and {k[-1]:g} N/m, "
                f"so stiffness_range_n_per_m must contain them; got {(low, high)}"
            )
        lower_bounds[[0, -1]] = upper_bounds[[0, -1]] = fixed_stiffness
    return lower_bounds, upper_bounds
