"""The matrices of Eqs. 4.3 and 4.5 as power series in ε, which multiplies every weight.

The cumulants are read from these. The methods are those of `EnergyMatrices`.
"""

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.products import multiply_in_order
from ..._numerics.series import Series


class EnergySeriesFactory:
    """Builds the stroke matrices as series, up to the power ``order``."""

    def __init__(self, order: int) -> None:
        self._term_count = order + 1

    def make_quench(self, weight: float, ratio: float) -> Series:
        matrix = np.zeros((self._term_count, 2, 2))
        matrix[0] = np.diag([ratio, 1])
        matrix[1, 1, 0] = -weight
        return Series(matrix, np.zeros(self._term_count))

    def make_isotherms(
        self, z: float, temperature: float, relaxations: Floats, log_ratios: Floats
    ) -> Series:
        stroke_count = len(relaxations)
        generator = np.zeros((stroke_count, self._term_count, 2, 2))  # (stroke, power, row, column)
        generator[:, 0, 0, 0] = log_ratios - relaxations
        generator[:, 0, 0, 1] = relaxations * temperature
        generator[:, 1, 1, 0] = -z * log_ratios
        norm = (relaxations + np.abs(log_ratios)).max()
        return multiply_in_order(Series.from_generator(generator, norm), stroke_count)

    def prepend_quench(self, later: Series, weight: float, ratio: float) -> Series:
        return later @ self.make_quench(weight, ratio)
