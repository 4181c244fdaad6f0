"""An `Equation` in units that make its vector y of order 1, with checks of what it returns.

In SI units the entries of y differ by dozens of powers of ten. So each second moment is divided by
its value in equilibrium at typical controls, and energies by the typical k_B T. With y = scale × ŷ
and a step of length h, the matrices become

    Âᵢⱼ = h Aᵢⱼ scaleⱼ/scaleᵢ ,        B̂ᵢⱼ = h Bᵢⱼ scaleⱼ/(scaleᵢ × unit) .
"""

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.stepping import SparseMatrix
from ...protocol.columns import Controls
from ._steps import TableSteps
from .equation import Equation, Matrix, Vector
from .underdamped import Underdamped


class ScaledEquation:
    """``equation``, in units of its equilibrium at ``typical_controls``.

    Attributes
    ----------
    moment_count, size : int
        The numbers of second moments and of entries in y: 1 and 2, or 3 and 5.
    scale : shape (size,)
        The unit of each entry of y.
    energy_unit : float
        The unit of energy, in joules.
    supports_modal_steps : bool
        Whether this is Eq. 12.3, the only equation that `ModalStepper` solves.
    """

    def __init__(self, equation: Equation, typical_controls: Controls) -> None:
        self._equation = equation
        self.supports_modal_steps = type(equation) is Underdamped
        self.energy_unit = float(typical_controls.temperature)
        equilibrium = np.array(equation.equilibrium(typical_controls), float)
        if equilibrium.shape not in ((1,), (3,)) or not (equilibrium[::2] > 0).all():
            raise ValueError(
                "equation.equilibrium must give a list of one positive variance, or of C₁₁, C₁₂ "
                f"and C₂₂; got {equilibrium}"
            )
        energy_shape = np.array(equation.energy(typical_controls.stiffness)).shape
        if energy_shape != equilibrium.shape:
            raise ValueError(
                "equation.energy must give a list with the shape of equation.equilibrium, "
                f"{equilibrium.shape}; got the shape {energy_shape}"
            )
        if not equation.exponent < 0:
            raise ValueError(f"equation.exponent must be negative, got {equation.exponent}")

        self.moment_count = len(equilibrium)
        if self.moment_count == 1:
            self.scale = np.append(equilibrium, 1)
        else:  # C₁₂ may be 0, so its unit comes from the two variances
            xx, _, vv = equilibrium
            self.scale = np.array([xx, np.sqrt(xx * vv), vv, xx * vv, 1])
        self.size = len(self.scale)

    def compute_energy_form(self, stiffness: Floats) -> Floats:
        """Compute the quadratic form of twice the energy, with the axes (..., moment)."""
        form = _broadcast_and_stack(self._equation.energy(stiffness), reference=stiffness)
        form *= self.scale[: self.moment_count] / self.energy_unit
        return form

    def compute_equilibrium_moments(self, controls: Controls) -> Floats:
        """Compute the second moments in equilibrium, with the axes (..., moment)."""
        moments = _broadcast_and_stack(
            self._equation.equilibrium(controls), reference=controls.stiffness
        )
        moments /= self.scale[: self.moment_count]
        return moments

    def compute_matrices(
        self, steps: TableSteps, fractions: Floats
    ) -> tuple[SparseMatrix, SparseMatrix]:
        """Compute Â and B̂ at ``fractions`` of each step. None of the steps may be a jump."""
        controls = steps.interpolate_controls(fractions)
        shape = controls.stiffness.shape
        stiffness_rate = np.broadcast_to(steps.stiffness_change / steps.duration, shape)
        A, B = self._equation.matrices(controls, stiffness_rate)
        if any(np.any(entry) for entry in A[-1]):
            raise ValueError("equation.matrices must give an A whose last row is 0")
        A = [*A[:-1], [0] * self.size]  # so that it is left out even if its zeros are arrays
        duration = np.broadcast_to(steps.duration, shape)
        scaled_A = self._scale_to_sparse(A, duration, unit=1)
        scaled_B = self._scale_to_sparse(B, duration, unit=self.energy_unit)
        return scaled_A, scaled_B

    def _scale_to_sparse(self, matrix: Matrix, duration: Floats, unit: float) -> SparseMatrix:
        """Return the scaled entries of ``matrix``, omitting those that are the scalar 0."""
        if [len(row) for row in matrix] != [self.size] * self.size:
            raise ValueError(f"equation.matrices must give two {self.size}×{self.size} matrices")
        return {
            (i, j): entry * (self.scale[j] / self.scale[i] / unit) * duration
            for i, row in enumerate(matrix)
            for j, entry in enumerate(row)
            if np.ndim(entry) or entry
        }


def _broadcast_and_stack(entries: Vector, reference: Floats) -> Floats:
    """Broadcast ``entries`` against ``reference``, and stack them along a new last axis."""
    return np.stack(np.broadcast_arrays(*entries, reference)[:-1], axis=-1).astype(float)
