"""The search for the four strokes of greatest power within the limits of an apparatus.

A cycle has four free numbers: ln r, the change of ln λ in an isotherm; the change in a quench; and
the two isotherms' durations. SciPy's SLSQP maximizes the paper's mean power (Eq. 13), with the
ramps' time included, under two kinds of constraint. The two changes together must fit the trap's
range, and each isotherm must be long and slow enough for the paper's theory to hold.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._numerics.arrays import Floats
from .._numerics.search import ConvergenceError
from ..protocol.strokes import Bath
from .design import MIN_OSCILLATION_COUNT, Design

# SLSQP may violate a constraint slightly. So each is tightened by this amount, and a violation of
# the same size is accepted. Otherwise a design on a limit would warn of a margin of 0.99999999.
_CONSTRAINT_TOLERANCE = 1e-8
# The maximum is quadratic: 1e-12 in the power corresponds to 1e-6 in the stroke parameters.
_SLSQP_OPTIONS = {"ftol": 1e-12, "maxiter": 500}
# SLSQP's status 8 is a failed line search. Rounding causes that at the maximum, and a poor estimate
# of the curvature elsewhere. So the search is restarted until the relative gain is below this.
_STATUS_LINE_SEARCH_FAILED = 8
_RESTART_TOLERANCE = 1e-9
_MAX_START_COUNT = 10

# The bounds only keep the trial cycles well defined. None of these three is a limit of the trap.
_MAX_LOG_RATIO = 30  # far beyond any trap, and far within a float's range
_MIN_QUENCH_FRACTION = 1e-9  # not 0, where the ramps' duration would drop to 0 discontinuously
_LOG_OSCILLATION_BOUNDS = 2, 80  # per isotherm: from below the constraint to effectively unbounded


class StrokeParameters(NamedTuple):
    """The changes of ln λ in an isotherm and in a quench, and the isotherms' durations."""

    log_ratio: float
    log_quench: float
    cold_duration: float
    hot_duration: float

    def compute_start_frequency(self, max_frequency: float) -> float:
        """Return the starting (lowest) frequency of a cycle whose highest is ``max_frequency``."""
        return max_frequency * math.exp(-self.log_ratio - self.log_quench)


def maximize_power(
    build_design: Callable[[StrokeParameters], Design],
    hot: Bath,
    cold: Bath,
    log_range: float,
    max_frequency: float,
) -> Design:
    """Maximize the power, with ln λ spanning at most ``log_range`` below ``max_frequency``."""
    log_temperature_ratio = math.log(hot.temperature / cold.temperature)
    # A quench larger than the ratio of the temperatures would exceed Carnot's efficiency.
    max_log_quench = min(log_range, log_temperature_ratio)

    def decode_strokes(x: Floats) -> StrokeParameters:
        """Convert the variables, of order 1. The sinh lets ln r be 0, or many times the quench."""
        return StrokeParameters(
            log_ratio=max_log_quench * math.sinh(x[0]),
            log_quench=max_log_quench * x[1],
            cold_duration=math.exp(x[2]) / max_frequency,
            hot_duration=math.exp(x[3]) / max_frequency,
        )

    def compute_constraints(x: Floats) -> Floats:
        """Return five values that must be nonnegative. Four match two of `Design.margins`."""
        strokes = decode_strokes(x)
        durations = np.array([strokes.cold_duration, strokes.hot_duration])
        oscillation_counts = durations * strokes.compute_start_frequency(max_frequency)
        required_count = MIN_OSCILLATION_COUNT * (1 + _CONSTRAINT_TOLERANCE)
        duration_margins = 1 - required_count / oscillation_counts
        log_stiffness_change = 2 * strokes.log_ratio
        driving_margins = 1 - required_count * log_stiffness_change / oscillation_counts
        range_margin = (log_range - strokes.log_ratio - strokes.log_quench) / max_log_quench
        return np.array([*duration_margins, *driving_margins, range_margin])

    # Start from Curzon and Ahlborn's quench, or from 90% of the range if that is smaller. The
    # isotherms start at twice their minimum duration or, if that is longer, at about the duration
    # of Eq. 16. Durations are counted in oscillations at max_frequency.
    log_quench = min(log_temperature_ratio / 2, 0.9 * log_range)
    log_ratio = min(log_range - log_quench, 1)
    min_initial_count = 2 * MIN_OSCILLATION_COUNT * math.exp(log_ratio + log_quench)
    theoretical_counts = [
        4 * log_ratio / log_temperature_ratio * max_frequency / bath.rate for bath in (cold, hot)
    ]
    log_oscillation_counts = np.log(np.maximum(theoretical_counts, min_initial_count))
    initial_guess = np.array(
        [
            math.asinh(log_ratio / max_log_quench),
            log_quench / max_log_quench,
            *log_oscillation_counts,
        ]
    )

    power_scale = abs(build_design(decode_strokes(initial_guess)).power_watts)
    x = initial_guess
    previous_loss = math.inf
    for _ in range(_MAX_START_COUNT):
        result = minimize(
            lambda x: -build_design(decode_strokes(x)).power_watts / power_scale,
            x,
            method="SLSQP",
            jac="3-point",
            bounds=[
                (0, math.asinh(min(log_range, _MAX_LOG_RATIO) / max_log_quench)),
                (_MIN_QUENCH_FRACTION, 1),
                _LOG_OSCILLATION_BOUNDS,
                _LOG_OSCILLATION_BOUNDS,
            ],
            constraints={"type": "ineq", "fun": compute_constraints},
            options=_SLSQP_OPTIONS,
        )
        x = result.x
        has_stalled = abs(result.fun - previous_loss) <= _RESTART_TOLERANCE * abs(result.fun)
        if result.status != _STATUS_LINE_SEARCH_FAILED or has_stalled:
            break
        previous_loss = result.fun
    design = build_design(decode_strokes(x))
    is_feasible = compute_constraints(x).min() >= -_CONSTRAINT_TOLERANCE
    if not (is_feasible and (result.success or has_stalled)):
        raise ConvergenceError(
            f"the search for the best cycle has not converged ({result.message}); narrow "
            "relative_stiffness_range. This error's last_point is the last design",
            last_point=design,
        )
    return design
