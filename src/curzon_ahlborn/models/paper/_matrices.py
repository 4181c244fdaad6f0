"""The 2×2 matrices of the paper's model (Eq. 4.5), in closed form at real or complex arguments.

The generating function is a Gaussian integral over trajectories, raised to the power f. Multiplying
two matrices integrates over the point at which their strokes meet, which is one step of Gaussian
elimination. The upper right entry of the product is the product of those of the two factors and
that step's pivot. Two facts follow.

* For real arguments the average is finite exactly when every pivot is positive.
* For complex arguments with a convergent real part, and for any complex multiple of real
  arguments, no pivot crosses the negative axis. The sum of their principal logarithms is
  therefore the continuous logarithm.

So each matrix is stored with its upper right entry made real and positive. After a product, the
phase of that entry is then the phase of the pivot.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._common.progress import report_progress
from ..._numerics.arrays import Bools, Complex, Floats
from ..._numerics.products import multiply_in_order

_BATCH_SIZE = 2**15  # matrices in memory at once, about 3 MB. Results do not depend on it.


@dataclass(frozen=True)
class EnergyMatrices:
    """The matrices exp(log_scale) × [[aa, ab], [ba, bb]], with ab real and not negative.

    Each attribute is a number, or has the axes (argument) or (stroke, argument). ``converges``
    says whether every pivot so far was positive, and is meaningful only for real arguments.
    """

    aa: Any
    ab: Any
    ba: Any
    bb: Any
    log_scale: Any = 0.0
    converges: Any = True

    @classmethod
    def make_quench(cls, weight: Complex, ratio: float) -> Self:
        """Return the matrix that weights by exp(weight × E), and then multiplies E by ``ratio``."""
        return cls(aa=ratio, ab=0.0, ba=-weight, bb=1.0)

    @classmethod
    def make_isotherms(
        cls, z: Complex, temperature: float, relaxations: Floats, log_ratios: Floats
    ) -> Self:
        """Return the product of consecutive exponential strokes, weighted by exp(zW).

        ``relaxations`` holds each stroke's Γτ, and ``log_ratios`` its ατ.
        """
        if len(relaxations) == 1:
            return cls._exponentiate_generator(z, temperature, relaxations[0], log_ratios[0])
        batch_size = max(1, _BATCH_SIZE // max(1, z.size))
        total = None
        for batch_start in range(0, len(relaxations), batch_size):
            report_progress()
            batch = slice(batch_start, batch_start + batch_size)
            stack = cls._exponentiate_generator(
                z, temperature, relaxations[batch, None], log_ratios[batch, None]
            )
            product = multiply_in_order(stack, len(relaxations[batch]))
            total = product if total is None else product @ total
        assert total is not None
        return total

    @classmethod
    def _exponentiate_generator(
        cls, z: Complex, temperature: float, relaxation: Floats, log_ratio: Floats
    ) -> Self:
        """Compute exp(Aτ) of Eq. 4.3, where Aτ = [[−2h, heating], [−z log_ratio, 0]].

        The eigenvalues of Aτ are −h ± root. Call the one with the plus sign ``growth``. Then

            exp(Aτ) = exp(growth) × [exp(−2 root) + sinhc × (Aτ + h + root)] ,

        with sinhc = exp(−root) sinh(root)/root. Nothing in the bracket can overflow.
        """
        h = (relaxation - log_ratio) / 2
        heating = relaxation * temperature
        determinant = z * log_ratio * heating
        discriminant = h**2 - determinant
        root = np.sqrt(discriminant)

        # One of root − h and root + h suffers cancellation, so it is computed from their product,
        # −determinant.
        larger_root = root + np.abs(h)
        smaller_root = -determinant / (larger_root + (larger_root == 0))  # 0 where both are 0
        growth = np.where(h >= 0, smaller_root, larger_root)
        root_plus_h = np.where(h >= 0, larger_root, smaller_root)

        decay = -2 * root
        is_degenerate = root == 0
        sinhc = (np.expm1(decay) + is_degenerate) / (decay + is_degenerate)  # 1 where root is 0
        # The phase of sinhc moves from the bracket into the scale, which makes ab real.
        modulus = np.abs(sinhc)
        diagonal = np.exp(decay) * (modulus / sinhc)
        return cls(
            aa=diagonal + growth * modulus,
            ab=heating * modulus,
            ba=-log_ratio * modulus * z,
            bb=diagonal + root_plus_h * modulus,
            log_scale=growth + 1j * np.angle(sinhc),
            converges=discriminant.real > -(np.pi**2),  # ab first vanishes at root = iπ
        )

    def __getitem__(self, index: int | slice) -> Self:
        return type(self)(*(entry[index] for entry in vars(self).values()))

    def prepend_quench(self, weight: Complex, ratio: float) -> Self:
        """Return ``self @ make_quench(weight, ratio)``. A quench has no noise, and so no pivot."""
        aa = self.aa * ratio - self.ab * weight
        ba = self.ba * ratio - self.bb * weight
        return type(self)(aa, self.ab, ba, self.bb, self.log_scale, self.converges)

    def __matmul__(self, earlier: Self) -> Self:
        aa = self.aa * earlier.aa + self.ab * earlier.ba
        ab = self.aa * earlier.ab + self.ab * earlier.bb
        ba = self.ba * earlier.aa + self.bb * earlier.ba
        bb = self.ba * earlier.ab + self.bb * earlier.bb
        # Move the norm of the matrix, and the phase of ab, into the scale.
        modulus = np.abs(ab)
        norm = np.maximum(np.abs(aa), np.abs(bb)) + modulus
        factor = modulus / norm / ab
        return type(self)(
            aa=aa * factor,
            ab=modulus / norm,
            ba=ba * factor,
            bb=bb * factor,
            log_scale=self.log_scale + earlier.log_scale + np.log(norm) + 1j * np.angle(ab),
            converges=self.converges & earlier.converges & (np.real(ab) > 0),
        )

    def log_b(self) -> tuple[Complex, Bools]:
        """Return the continuous ln b from the start (1, 1), and whether the average converges."""
        # Multiply by the matrix that resets any state to the start: its last column is (1, 1).
        end = self @ type(self)(aa=0.0, ab=1.0, ba=0.0, bb=1.0)
        b = np.asarray(end.bb, dtype=complex)  # the last pivot, from the integral over the end
        return end.log_scale + np.log(b), end.converges & (b.real > 0)

    def log_growth(self) -> tuple[Floats, Bools]:
        """Return ln of the larger eigenvalue, and whether a run of any length converges."""
        aa, ab, ba, bb = (np.real(entry) for entry in (self.aa, self.ab, self.ba, self.bb))
        trace = aa + bb
        # The difference of the eigenvalues. If they are complex it is NaN, which fails every test.
        eigenvalue_gap = np.sqrt((aa - bb) ** 2 + 4 * ab * ba)
        # A cycle maps b/a to a new b/a, with the fixed points (bb − aa ± gap)/2ab.
        starts_above_unstable = bb - aa - eigenvalue_gap < 2 * ab
        stable_is_positive = bb - aa + eigenvalue_gap > 0
        converges = self.converges & (trace > 0) & starts_above_unstable & stable_is_positive
        return self.log_scale.real + np.log((trace + eigenvalue_gap) / 2), converges
