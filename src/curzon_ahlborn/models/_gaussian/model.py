"""The transfer matrix of a Gaussian model's whole period, and its periodic steady state.

A period is an adiabatic stroke, and then any number of pairs of a stroke with a bath and another
adiabatic one. An adiabatic stroke may be empty. The heat from a bath is E_end − E_start − W, so

    sW + uQ = zW − u E_start + u E_end ,        z = s − u .

The stroke with the bath takes the first term, and its two adiabatic neighbours take the others.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats, Numbers
from ..._numerics.products import propagate_state
from ..._numerics.series import Series
from ...protocol.strokes import Bath
from ..interface import Model
from .matrices import GaussianMatrices, GaussianTransfer
from .state import B, make_state_vector
from .strokes import AdiabaticStroke, BathStroke

# The minimum fraction by which a perturbation must decay in one cycle. The steady state's relative
# error is about 1e-16 divided by that fraction, so this keeps it within the documented 1e-8.
_MIN_DECAY_PER_CYCLE = 1e-8


def solve_steady_state_moments(
    cycle_matrix: Floats, moment_count: int, message_context: str = ""
) -> Floats:
    """Solve for the second moments C that are a fixed point of the unweighted ``cycle_matrix``.

    A cycle maps C to MC + c, where M is the monodromy matrix of the moments. Raises ValueError
    unless every eigenvalue of M (Floquet multiplier) lies inside the unit circle.
    ``message_context`` is inserted into the error message.
    """
    monodromy = cycle_matrix[:moment_count, :moment_count]
    max_multiplier = np.inf
    if np.isfinite(monodromy).all():
        max_multiplier = np.abs(np.linalg.eigvals(monodromy)).max()
    if max_multiplier > 1 + _MIN_DECAY_PER_CYCLE:
        raise ValueError(
            f"the cycle has no steady state{message_context}: the oscillation's energy grows by "
            f"a factor of {max_multiplier:.4g} per cycle (parametric resonance); change the "
            "frequency, or use more damping or slower ramps"
        )
    if max_multiplier > 1 - _MIN_DECAY_PER_CYCLE:
        raise ValueError(
            f"the cycle needs over {1 / _MIN_DECAY_PER_CYCLE:g} periods to reach its steady state, "
            "so rounding errors dominate: the period is too short for its damping, or the cycle "
            "is at the threshold of a parametric resonance"
        )
    return np.asarray(
        np.linalg.solve(np.eye(moment_count) - monodromy, cycle_matrix[:moment_count, B]), float
    )


class GaussianModel(Model):
    """A model made of strokes. A subclass sets both stroke lists, in units of ``energy_scale``."""

    _adiabatic_strokes: Sequence[AdiabaticStroke]  # one more than the bath strokes
    _bath_strokes: Sequence[BathStroke]

    def _get_unweighted_matrices(self) -> list[Floats]:
        """Return the unweighted transfer matrix of every stroke, in time order."""
        first_stroke, *later_strokes = self._adiabatic_strokes
        matrices = [first_stroke.unweighted_matrix]
        for bath_stroke, adiabatic_stroke in zip(self._bath_strokes, later_strokes, strict=True):
            matrices += [bath_stroke.unweighted_matrix, adiabatic_stroke.unweighted_matrix]
        return matrices

    def _solve_steady_state(self, message_context: str = "") -> Floats:
        """Solve for y at the start of a cycle in the periodic steady state."""
        cycle_matrix, *later_matrices = self._get_unweighted_matrices()
        for matrix in later_matrices:
            cycle_matrix = matrix @ cycle_matrix
        moment_count = len(self._adiabatic_strokes[0].start_energy_form)
        return make_state_vector(
            solve_steady_state_moments(cycle_matrix, moment_count, message_context)
        )

    def _propagate_start_state(self, matrices: Sequence[Floats]) -> Floats:
        """Return y at the start and after each of n ``matrices``, with the shape (n + 1, size)."""
        states = propagate_state(np.array(matrices), self.start)
        if not np.isfinite(states).all():
            raise ValueError(
                "the second moments overflow a float during this process (parametric resonance)"
            )
        return states

    def _compute_stroke_mean_work(self, stroke: BathStroke, state: Floats) -> float:
        """Compute ⟨W⟩ = d ln I/dz = exponent × db/dz for a stroke that starts at y = ``state``."""
        return float(self.energy_scale * self.exponent * stroke.work_row @ state)

    def _compute_stroke_arguments(
        self, s: Any, u: Mapping[Bath, Any]
    ) -> tuple[list[tuple[BathStroke, Any]], list[tuple[AdiabaticStroke, Any, Any]]]:
        """Pair each bath stroke with its z, and each adiabatic stroke with its two weights.

        An adiabatic stroke has the work E_end − E_start. With the heats on either side, the weight
        on its E_start is −s + u = −z of the bath before, and that on its E_end is z of the bath
        after. Before the first bath and after the last, u is 0.
        """
        u_values = [0, *(u.get(stroke.bath, 0) for stroke in self._bath_strokes), 0]
        z = [self.energy_scale * (s - u_value) for u_value in u_values]
        bath_arguments = list(zip(self._bath_strokes, z[1:-1], strict=True))
        adiabatic_arguments = [
            (stroke, -z[i], z[i + 1]) for i, stroke in enumerate(self._adiabatic_strokes)
        ]
        return bath_arguments, adiabatic_arguments

    def transfer(self, s: Numbers, u: Mapping[Bath, Numbers], level: int) -> GaussianTransfer:
        """Return the transfer matrices of one period: see `Model`."""
        bath_arguments, adiabatic_arguments = self._compute_stroke_arguments(s, u)
        *preceding_matrices, last_matrix = (
            stroke.compute_matrices(*weights) for stroke, *weights in adiabatic_arguments
        )
        factors = [
            stroke.compute_matrices(z).right_multiply(preceding_matrix)
            for (stroke, z), preceding_matrix in zip(
                bath_arguments, preceding_matrices, strict=True
            )
        ]
        size = len(self.start)
        start = GaussianMatrices.from_array(np.outer(self.start, np.eye(size)[B]))
        # Without any bath, the initial state is the only source of noise and serves as the first
        # factor.
        product, *later_factors = factors or [start]
        for factor in later_factors:
            product = factor @ product
        return GaussianTransfer(product.left_multiply(last_matrix), start)

    def series(self, s: float, u: Mapping[Bath, float], order: int, level: int) -> Series:
        """Return the transfer matrix of one period as a power series: see `Model`."""
        return self._multiply_series(
            s, u, order, BathStroke.compute_series, AdiabaticStroke.compute_series
        )

    def _recompute_series(self, s: float, u: Mapping[Bath, float], order: int) -> Series:
        return self._multiply_series(
            s, u, order, BathStroke.compute_refined_series, AdiabaticStroke.compute_perturbed_series
        )

    def _multiply_series(
        self,
        s: float,
        u: Mapping[Bath, float],
        order: int,
        compute_bath_series: Callable[[BathStroke, float, int], Series],
        compute_adiabatic_series: Callable[[AdiabaticStroke, float, float, int], Series],
    ) -> Series:
        bath_arguments, adiabatic_arguments = self._compute_stroke_arguments(s, u)
        product, *adiabatic_series = (
            compute_adiabatic_series(stroke, start_weight, end_weight, order)
            for stroke, start_weight, end_weight in adiabatic_arguments
        )
        for (stroke, z), following_series in zip(bath_arguments, adiabatic_series, strict=True):
            product = following_series @ compute_bath_series(stroke, z, order) @ product
        return product

    def never_positive(self, s: float, u: Mapping[Bath, float]) -> bool:
        """Return whether sW + Σ uQ ≤ 0 on every trajectory, stroke by stroke: see `Model`."""
        bath_arguments, adiabatic_arguments = self._compute_stroke_arguments(s, u)
        # With a bath dW = x² dk/2, so the work has the sign of dk/dt.
        for stroke, z in bath_arguments:
            if any(z * sign > 0 for sign in stroke.slope_signs):
                return False
        return all(
            stroke.is_never_positive(start_weight, end_weight)
            for stroke, start_weight, end_weight in adiabatic_arguments
        )
