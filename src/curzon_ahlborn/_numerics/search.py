"""Two one-dimensional searches, for vectorized functions whose cost is per call, not per point.

`find_domain_bounds` finds where a predicate becomes false, by doubling and then by multisection,
which is bisection with many points at once. `minimize_convex` minimizes many convex functions
simultaneously, by a pattern search.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Bools, Floats, Indices

# A bound is searched for from 2⁻⁶⁰ to 2⁶⁰ times the scale. A more distant one could only result
# from rounding, at 2⁻⁵³, and counts as infinite.
_OCTAVE_COUNT = 60
# Doublings in one call. More would save calls, but a point far outside may be costly to test.
_DOUBLINGS_PER_CALL = 4
_SECTION_COUNT = 64  # per bracket and call; after the first call, a bound is known to 2%
_MULTISECTION_ROUND_COUNT = 9  # 64⁹ > 2⁵³, so these find a bound to the last bit

# The rounding error of a function's value, relative to 1 + |value|. If it is too small, a search
# continues until its step reaches machine precision. If too large, it is the error of the result.
_RELATIVE_ROUNDING_ERROR = 1e-13
# A search needs about 50, and 2 more for each octave of error in its scale.
_MAX_ITERATION_COUNT = 300


class ConvergenceError(ArithmeticError):
    """A search has stopped before it converged.

    Attributes
    ----------
    last_point
        Where it stopped: an `Apparatus` from `optimize_stiffness`, a `Design` from
        `design_experiment`, the values of x for a quantile, or those of s for a rate function.
    """

    def __init__(self, message: str, last_point: Any = None) -> None:
        super().__init__(message)
        self.last_point = last_point


def find_domain_bounds(
    predicate: Callable[[Floats], Bools],
    scale: float,
    coarse: bool = False,
    unbounded_sides: tuple[bool, bool] = (False, False),
) -> Floats:
    """Return the lower and upper bound of the interval around 0 in which ``predicate`` is true.

    Each bound satisfies ``predicate``, or is infinite. They are exact to the last bit, or to 2% if
    ``coarse``. ``scale`` is an estimate of their magnitude. A side that is marked in
    ``unbounded_sides`` (lower, upper) is not searched.
    """
    # Each bound lies between these two. Entry 0 is for the lower bound, and entry 1 for the upper.
    inside = np.zeros(2)
    outside = np.array([-np.inf, np.inf])

    def narrow_brackets(sides: Bools, trials: Floats) -> None:
        """Narrow the brackets of ``sides`` by ``trials``: one row per side, ordered away from 0."""
        passed = predicate(trials.ravel()).reshape(trials.shape)
        for side, points, is_inside in zip(np.flatnonzero(sides), trials, passed, strict=True):
            first_failure = len(points) if is_inside.all() else int(np.argmin(is_inside))
            if first_failure > 0:
                inside[side] = points[first_failure - 1]
            if first_failure < len(points):
                outside[side] = points[first_failure]

    exponents = np.arange(-_OCTAVE_COUNT, _DOUBLINGS_PER_CALL + 1)
    while exponents[0] <= _OCTAVE_COUNT:
        unbounded = np.isinf(outside) & ~np.array(unbounded_sides)
        if not unbounded.any():
            break
        narrow_brackets(unbounded, np.outer(np.sign(outside[unbounded]), scale * 2.0**exponents))
        exponents = exponents[-_DOUBLINGS_PER_CALL:] + _DOUBLINGS_PER_CALL

    bounded = np.isfinite(outside)
    if bounded.any():
        fractions = np.arange(1, _SECTION_COUNT) / _SECTION_COUNT
        for _ in range(1 if coarse else _MULTISECTION_ROUND_COUNT):
            widths = (outside - inside)[bounded]
            narrow_brackets(bounded, inside[bounded, None] + np.outer(widths, fractions))
    return np.where(bounded, inside, outside)


def minimize_convex(
    function: Callable[[Floats, Indices], Floats], function_count: int, scale: float
) -> Floats:
    """Return the minima of ``function_count`` convex functions that are 0 at 0, and may be ``inf``.

    ``function(s, indices)`` returns, for each i, the value at s[i] of the function with the index
    indices[i]. ``scale`` is an estimate of the magnitude of s.

    Each search tries one step to either side of its best point, and moves if that is lower. The
    step doubles until neither side is lower, and halves from then on. No derivative is used, so the
    minimum may lie on the boundary of a function's domain, even an unknown boundary.
    """
    position = np.zeros(function_count)
    minima = np.zeros(function_count)
    step = np.full(function_count, scale)
    bracketed = np.zeros(function_count, bool)
    active = np.arange(function_count)
    for _ in range(_MAX_ITERATION_COUNT):
        if not active.size:
            return minima
        trials = position[active] + np.outer([-1, 1], step[active])  # (side, search)
        values = function(trials.ravel(), np.tile(active, 2)).reshape(2, -1)
        increases = values - minima[active]
        rounding_error = _RELATIVE_ROUNDING_ERROR * (1 + np.abs(minima[active]))

        # The threshold for a move is far below that for convergence, so that no search ends next to
        # a lower point.
        improved = increases.min(axis=0) < -rounding_error / 100
        lower_side = increases.argmin(axis=0)[improved]
        position[active[improved]] = trials[lower_side, improved]
        minima[active[improved]] = values[lower_side, improved]
        bracketed[active[~improved]] = True
        step[active] *= np.where(bracketed[active], 0.5, 2)

        # By convexity, the decrease on one side is at most the increase on the other, so one finite
        # side is enough.
        finite = np.isfinite(increases)
        flat = finite.any(axis=0) & (np.abs(increases) <= rounding_error).all(axis=0, where=finite)
        # A noisy function, as with a Drive, may never satisfy that test.
        step_is_negligible = step[active] < np.spacing(np.abs(position[active]) + scale)
        finished = bracketed[active] & (flat | step_is_negligible)
        active = active[~finished]
    raise ConvergenceError(
        f"the search for a minimum did not converge in {_MAX_ITERATION_COUNT} iterations; "
        "use an argument closer to the mean",
        last_point=position,
    )
