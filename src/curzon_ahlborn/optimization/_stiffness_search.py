"""The local search of `optimize_stiffness`: L-BFGS-B, inside an augmented Lagrangian.

The variables are xᵢ = scaleᵢ × ln(kᵢ/highᵢ), one for each row, and `MeanWorkAndHeat` gives the
exact gradient. A minimum efficiency η is the constraint c = (W + ηQ_H)/|W₀| ≤ 0, where W₀ is the
minimum work without it. The method of multipliers minimizes

    W + |W₀| max(0, λ + μc)²/2μ ,

then sets the multiplier λ to max(0, λ + μc), and repeats. See Nocedal and Wright, Numerical
Optimization.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from .._numerics.arrays import Floats
from ..models.table.gradient import MeanWorkAndHeat, StiffnessParameterization

# The iteration limit of one minimization. A search that reaches it has not converged.
MAX_ITERATION_COUNT = 5000
# The target efficiency exceeds the requested one by this amount, and is met to the same tolerance.
EFFICIENCY_TOLERANCE = 1e-6

# A minimization has converged when this many iterations together decrease the cost by less than
# this fraction of the work. In our trials a fraction of 1e-9 improves the result by under 1e-7, and
# takes twice as long.
_STALL_ITERATION_COUNT = 25
_MIN_RELATIVE_DECREASE = 1e-6
_ROUNDING_TOLERANCE = 1e-14  # a smaller relative decrease of the cost is rounding error
# The number of iterations from which L-BFGS-B estimates the curvature. With SciPy's default of 10
# it finds the same optimum, and takes about 50% longer.
_LBFGS_HISTORY_SIZE = 40

# The penalty μ is multiplied by 10 whenever an outer iteration fails to reduce the violation to a
# quarter. Starting from 1 gives the same optimum in twice the time. Twenty successful outer
# iterations would reduce the violation by 10¹². A constraint that is still violated at the maximum
# penalty is treated as infeasible.
_INITIAL_PENALTY = 1e2
_MAX_PENALTY = 1e6
_MAX_OUTER_ITERATION_COUNT = 20

# Values of SciPy's `OptimizeResult.status`.
_STATUS_MAX_ITERATIONS = 1
_STATUS_STOPPED_BY_CALLBACK = 99


class Cost(NamedTuple):
    """The objective, and its derivatives with respect to the mean work and the mean heat input."""

    value: float
    work_derivative: float
    heat_derivative: float


class StiffnessSearch:
    """A local search from ``initial_stiffness``, within ``bounds``.

    ``initial_stiffness``, both bounds and ``row_scales`` have an entry for each row.
    ``on_iteration`` is called after each iteration.

    Attributes
    ----------
    stiffness, means
        The best protocol so far, and its mean work and heat.
    converged : bool
        Whether the last minimization converged.
    """

    def __init__(
        self,
        parameterization: StiffnessParameterization,
        initial_stiffness: Floats,
        bounds: tuple[Floats, Floats],
        row_scales: Floats,
        on_iteration: Callable[[], object],
    ) -> None:
        self._parameterization = parameterization
        self._low, self._high = bounds
        self._row_scales = row_scales
        self._on_iteration = on_iteration
        self._variable_bounds = (
            self._encode_stiffness(self._low),
            self._encode_stiffness(self._high),
        )
        self.stiffness = initial_stiffness
        self.means = MeanWorkAndHeat(parameterization, initial_stiffness)
        self.converged = False

    def _encode_stiffness(self, stiffness: Floats) -> Floats:
        """Convert each row's stiffness to the optimizer's variable x."""
        return self._row_scales * np.log(stiffness / self._high)

    def _decode_stiffness(self, x: Floats) -> Floats:
        """Invert `_encode_stiffness`. At a bound, return that bound with no rounding error."""
        lower, upper = self._variable_bounds
        interior = (self._high * np.exp(x / self._row_scales)).clip(self._low, self._high)
        return np.select([x <= lower, x >= upper], [self._low, self._high], interior)

    def minimize_work(self) -> None:
        """Minimize the mean work, with no constraint on the efficiency."""
        self._minimize_cost(lambda means: Cost(means.work, work_derivative=1, heat_derivative=0))

    def enforce_efficiency(self, efficiency: float) -> bool:
        """Minimize the work with at least this ``efficiency``. Return whether it was attained."""
        target = efficiency + EFFICIENCY_TOLERANCE
        work_scale = abs(self.means.work)
        multiplier = 0.0
        penalty = _INITIAL_PENALTY

        def compute_violation(means: MeanWorkAndHeat) -> float:
            return means.work + target * means.heat

        def compute_next_multiplier(means: MeanWorkAndHeat) -> float:
            return max(0, multiplier + penalty * compute_violation(means) / work_scale)

        def compute_lagrangian(means: MeanWorkAndHeat) -> Cost:
            updated_multiplier = compute_next_multiplier(means)
            value = means.work + work_scale * updated_multiplier**2 / (2 * penalty)
            return Cost(
                value,
                work_derivative=1 + updated_multiplier,
                heat_derivative=updated_multiplier * target,
            )

        previous_residual = np.inf
        for _ in range(_MAX_OUTER_ITERATION_COUNT):
            self._minimize_cost(compute_lagrangian)
            residual = abs(compute_violation(self.means))
            if residual <= EFFICIENCY_TOLERANCE * self.means.heat:
                return True
            multiplier = compute_next_multiplier(self.means)
            if residual > previous_residual / 4:
                penalty *= 10
            if penalty > _MAX_PENALTY:
                break
            previous_residual = residual
        # A result that exceeds the target is feasible, but is not the constrained optimum.
        is_attained = compute_violation(self.means) <= 0 < self.means.heat
        self.converged = self.converged and not is_attained
        return is_attained

    def _minimize_cost(self, compute_cost: Callable[[MeanWorkAndHeat], Cost]) -> None:
        """Run L-BFGS-B from the best protocol so far, to convergence or the iteration limit."""
        # An open process of two rows has no free variable.
        if np.array_equal(self._low, self._high):
            self.converged = True
            return
        initial_cost = compute_cost(self.means)
        log_gradient = (
            self.means.compute_gradient(initial_cost.work_derivative, initial_cost.heat_derivative)
            * self.stiffness
        )
        # L-BFGS-B expects a cost of order 1. The scale includes the gradient, since the work is 0
        # if the initial stiffness is constant.
        cost_scale = abs(self.means.work) + np.abs(log_gradient).sum() or 1.0
        best_value = initial_cost.value
        best_gradient = log_gradient / self._row_scales / cost_scale
        history = [best_value]  # the best value after each iteration

        def evaluate_objective(x: Floats) -> tuple[float, Floats]:
            nonlocal best_value, best_gradient
            stiffness = self._decode_stiffness(x)
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    means = MeanWorkAndHeat(self._parameterization, stiffness)
            except ValueError:
                # The work diverges towards a parametric resonance. The line search cannot handle
                # inf, so return a finite, higher cost and a reversed gradient, which make it
                # backtrack.
                return history[-1] / cost_scale + 1, -best_gradient
            cost = compute_cost(means)
            stiffness_gradient = means.compute_gradient(cost.work_derivative, cost.heat_derivative)
            gradient = stiffness_gradient * stiffness / self._row_scales / cost_scale
            if cost.value < best_value:
                best_value = cost.value
                best_gradient = gradient
                self.stiffness = stiffness
                self.means = means
            return cost.value / cost_scale, gradient

        def has_stalled(iteration_count: int) -> bool:
            decrease = history[-1 - iteration_count] - best_value
            min_decrease = (
                _MIN_RELATIVE_DECREASE
                * abs(self.means.work)
                * iteration_count
                / _STALL_ITERATION_COUNT
            )
            return decrease <= min_decrease + _ROUNDING_TOLERANCE * cost_scale

        # SciPy requires this parameter name.
        def record_iteration(intermediate_result: OptimizeResult) -> None:
            history.append(best_value)
            self._on_iteration()
            if len(history) > _STALL_ITERATION_COUNT and has_stalled(_STALL_ITERATION_COUNT):
                raise StopIteration

        # L-BFGS-B also stops when a line search fails, which a poor estimate of the curvature can
        # cause far from the optimum. So it is restarted until a restart no longer decreases the
        # cost.
        self.converged = False
        while not self.converged and len(history) < MAX_ITERATION_COUNT:
            previous_length = len(history)
            result = minimize(
                evaluate_objective,
                self._encode_stiffness(self.stiffness),
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(*self._variable_bounds),
                callback=record_iteration,
                options={
                    "maxcor": _LBFGS_HISTORY_SIZE,
                    "maxiter": MAX_ITERATION_COUNT - previous_length,
                    "ftol": _ROUNDING_TOLERANCE,
                    "gtol": 0,
                },
            )
            history.append(best_value)
            if result.status == _STATUS_STOPPED_BY_CALLBACK:
                self.converged = True
            elif result.status != _STATUS_MAX_ITERATIONS:
                self.converged = has_stalled(len(history) - previous_length)
