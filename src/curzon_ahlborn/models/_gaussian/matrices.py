"""Products of a Gaussian model's transfer matrices, at real or complex arguments.

The generating function is a Gaussian integral over trajectories. Multiplying two matrices
integrates over the (x, v) at which their intervals meet, which is one step of block Gaussian
elimination. Each factor is divided by its entry [d, b], its *normalizer*. The pivot of that step is
then the precision (the inverse covariance) in column b of the earlier factor, plus the precision in
row d of the later factor. The pivot's determinant is the normalizer of the product. Two facts
follow.

* For real arguments the average is finite exactly when every pivot is positive definite. The sign
  of b is not sufficient: two directions can diverge at once, and a later weight can cancel an
  earlier divergence.
* For complex arguments with a convergent real part, and for any complex multiple of real
  arguments, a pivot's eigenvalues lie in a half plane that avoids the negative axis. That fixes
  the branch of the logarithm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from ..._numerics.arrays import Bools, Complex, Floats, Numbers
from ..._numerics.products import compute_matrix_power
from .state import B, D, P, R

# The cycle count that approximates an infinite run. The two boundary terms add about 1 to ln b, and
# 2⁻⁵² of that is below rounding. Each further doubling would cost one more product and gain no
# accuracy.
_LONG_RUN_CYCLE_COUNT = 2**52


def _compute_pivot_log_determinant(determinant: Numbers, *precisions: Numbers) -> tuple[Any, Bools]:
    """Return a pivot's ln det on the continuous branch, and whether it is positive definite.

    The pivot is the sum of the ``precisions``. Each is a row or a column of a matrix, along its
    last axis, with its diagonal entries at the indices `P` and `R`. The second result is meaningful
    only for a real pivot.
    """
    if precisions[0].shape[-1] == 2:  # the pivot of one coordinate is a number
        trace = determinant
    else:
        trace = reduce(np.add, (precision[..., P] + precision[..., R] for precision in precisions))
    logarithm = np.log(np.abs(determinant))
    if np.iscomplexobj(determinant):
        # The determinant's phase may pass ±π. But λ₁ + λ₂ and λ₁λ₂/(λ₁ + λ₂) lie in the half plane
        # of the eigenvalues, so their principal phases are the continuous ones.
        logarithm = logarithm + 1j * (np.angle(trace) + np.angle(determinant / trace))
    return logarithm, (determinant.real > 0) & (trace.real > 0)


@dataclass(frozen=True)
class GaussianMatrices:
    """An array of transfer matrices exp(log_scale) × matrix, with matrix[d, b] = 1.

    Attributes
    ----------
    matrix : shape (..., row, column)
        The leading axes are (argument) or (argument, slice).
    log_scale : shape (...)
        On the branch that is continuous from the argument 0.
    converges : shape (...)
        Whether every pivot so far was positive definite. Meaningful only for real arguments.
    """

    matrix: Numbers
    log_scale: Any
    converges: Any

    @classmethod
    def from_array(cls, matrix: Numbers, log_scale: Any = 0.0, converges: Any = True) -> Self:
        """Normalize matrices whose entries [d, b] are on the principal branch of the logarithm."""
        normalizer = matrix[..., D, B]
        logarithm = np.log(np.abs(normalizer))
        if np.iscomplexobj(normalizer):
            logarithm = logarithm + 1j * np.angle(normalizer)
        scaled = matrix * (1 / normalizer)[..., None, None]
        return cls(scaled, log_scale + logarithm, converges & (normalizer.real > 0))

    @classmethod
    def concatenate(cls, arrays: Sequence[Self]) -> Self:
        """Concatenate ``arrays`` along the first axis."""
        return cls(
            np.concatenate([array.matrix for array in arrays]),
            np.concatenate([array.log_scale for array in arrays]),
            np.concatenate([array.converges for array in arrays]),
        )

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.matrix[index], self.log_scale[index], self.converges[index])

    def __matmul__(self, earlier: Self) -> Self:
        product = self.matrix @ earlier.matrix
        determinant = product[..., D, B].copy()
        logarithm, is_positive_definite = _compute_pivot_log_determinant(
            determinant, earlier.matrix[..., B], self.matrix[..., D, :]
        )
        product *= (1 / determinant)[..., None, None]
        return type(self)(
            product,
            self.log_scale + earlier.log_scale + logarithm,
            self.converges & earlier.converges & is_positive_definite,
        )

    def right_multiply(self, adiabatic_matrix: Numbers) -> Self:
        """Return ``self @ adiabatic_matrix``. Without a bath there is no noise, and so no pivot."""
        return replace(self, matrix=self.matrix @ adiabatic_matrix)

    def left_multiply(self, adiabatic_matrix: Numbers) -> Self:
        """Return ``adiabatic_matrix @ self``."""
        return self.from_array(adiabatic_matrix @ self.matrix, self.log_scale, self.converges)


@dataclass(frozen=True)
class GaussianTransfer:
    """The `Transfer` of a Gaussian model.

    ``start`` is the matrix that resets any state to the model's initial state: its column b is the
    initial y, and its other entries are 0.
    """

    periods: GaussianMatrices
    start: GaussianMatrices

    def __matmul__(self, earlier: Self) -> Self:
        return replace(self, periods=self.periods @ earlier.periods)

    def log_b(self) -> tuple[Complex, Bools]:
        end = self.periods @ self.start
        # The last pivot, of the integral over the final state, is the precision in y itself.
        y = end.matrix[..., B]
        logarithm, is_positive_definite = _compute_pivot_log_determinant(y[..., B], y)
        return end.log_scale + logarithm + 0j, end.converges & is_positive_definite

    def log_growth(self) -> tuple[Floats, Bools]:
        log_b, converges = compute_matrix_power(self, _LONG_RUN_CYCLE_COUNT).log_b()
        return log_b.real / _LONG_RUN_CYCLE_COUNT, converges
