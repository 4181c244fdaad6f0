"""A stroke cut into time slices, each with its transfer matrix as a power series in z = s − u.

With a bath, the transfer matrix is an entire function of z. So the equation is integrated only
once, for the coefficients of a series, and each argument then costs a few products, however many
oscillations or rows there are. A truncated series is accurate only within some radius of z = 0.
That radius grows as the slices get shorter, and this module finds it from the coefficients.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..._numerics.arrays import Floats, Numbers
from ..._numerics.series import Series, multiply_series
from .matrices import GaussianMatrices
from .state import B, D

# The highest power of z. It cannot be below the highest cumulant order, 12. With 12 the radius is
# so small that slow tables exceed the maximum slice count, and 24 is no faster.
SERIES_ORDER = 16
# The maximum size of the last two terms at the radius, relative to the first term. The errors of up
# to 2¹⁵ slices add, to 3e-10. The radius scales as the 16th root, so a strict value costs little.
_TRUNCATION_TOLERANCE = 1e-14
# The upper bound on any radius, reached at constant stiffness, where the series hold for every z.
# Its 16th power must not overflow.
MAX_RADIUS = 1e15
# A step is quasistatic if its controls change by less than this fraction in a relaxation time.
# Factoring the mean work out of such steps preserves the fourth cumulant of a stroke of 10⁷
# relaxation times, which is otherwise off by 3%. The threshold only sets the cost: at 1, some
# tables take three times as long.
QUASISTATIC_THRESHOLD = 0.01


class Slices(NamedTuple):
    """The transfer matrices of the slices of one stroke, as series in z.

    Attributes
    ----------
    series : shape (slice, power, row, column)
        Earliest first. Their product, times exp(z × ``shift``), is the matrix of the stroke.
    resolved_radius
        The |z| up to which the solver's steps were made fine enough.
    shift
        The c in a factor exp(cz) that the solver has removed, because a truncated series
        approximates an exponential poorly.
    """

    series: Floats
    resolved_radius: float = MAX_RADIUS
    shift: float = 0.0

    def merge_pairs(self) -> Slices:
        """Return half as many slices, each the product of two adjacent ones."""
        return self._replace(series=multiply_series(self.series[1::2], self.series[::2]))


class StrokeSolver(Protocol):
    """The interface of a solver for a stroke with a bath.

    Attributes
    ----------
    step_count
        The approximate number of steps that the stroke needs.
    slope_signs
        The signs, −1 and 1, that dk/dt takes in it.
    """

    step_count: float
    slope_signs: set[float]

    def compute_slices(self, slice_count: int, order: int) -> Slices:
        """Compute the stroke as ``slice_count`` slices, up to the power ``order`` of z."""


@dataclass(frozen=True)
class SliceExpansion:
    """Slices that are ready to be evaluated at any |z| up to ``radius``.

    Attributes
    ----------
    series : shape (slice, power, row, column)
    log_scale : shape (slice, power), or None
        The series of the logarithm of a factor of each matrix. None means the factor 1.
    radius
        Up to this |z| the series have converged, and every normalizer (the entry [d, b]) is on the
        principal branch of the logarithm, as `GaussianMatrices.from_array` needs.
    """

    series: Floats
    log_scale: Floats | None
    radius: float

    @classmethod
    def from_slices(cls, slices: Slices) -> Self:
        """Build the expansion of ``slices``, and find its radius.

        Each bound on the radius is stored as its inverse, which is 0 where there is no bound.
        """
        series = slices.series
        normalizer = _compute_relative_normalizer(series)
        inverse_radius = np.maximum(
            _compute_branch_bound(normalizer),
            _compute_truncation_bound(normalizer, series[:, :, B, B]),
        )
        log_scale = None
        if slices.shift:
            # In a quasistatic slice the work is nearly Gaussian, so the matrix is nearly exp(κz²)
            # times a constant. Its series has a larger radius if b is factored out as a logarithm.
            factored = Series.from_coefficients(series)
            normalizer = _compute_relative_normalizer(factored.matrix)
            factored_inverse_radius = np.maximum(
                _compute_geometric_branch_bound(normalizer),
                _compute_truncation_bound(normalizer, factored.log_scale),
            )
            use_factored = factored_inverse_radius < inverse_radius
            inverse_radius = np.minimum(factored_inverse_radius, inverse_radius)
            series = np.where(use_factored[:, None, None, None], factored.matrix, series)
            log_scale = factored.log_scale * use_factored[:, None]
            log_scale[:, 1] += slices.shift / len(series)
        radius = 1 / max(inverse_radius.max(), 1 / slices.resolved_radius)
        return cls(series, log_scale, radius)

    def __call__(self, z: Numbers) -> GaussianMatrices:
        """Evaluate the matrices at a 1-d array ``z``, with the leading axes (argument, slice)."""
        slice_count, term_count, size, _ = self.series.shape
        powers = np.vander(z, term_count, increasing=True)  # (argument, power)
        values = powers @ self.series.swapaxes(0, 1).reshape(term_count, -1)
        log_scale = 0.0 if self.log_scale is None else powers @ self.log_scale.T
        return GaussianMatrices.from_array(
            values.reshape(len(z), slice_count, size, size), log_scale
        )


def _compute_relative_normalizer(series: Floats) -> Floats:
    """Return the series of each slice's entry [d, b] over its value at z = 0: (slice, power)."""
    return series[:, :, D, B] / series[:, :1, D, B]


def _compute_truncation_bound(normalizer: Floats, last_entry: Floats) -> Floats:
    """Compute each slice's 1/|z| at which either series reaches `_TRUNCATION_TOLERANCE`.

    The last two terms are tested, because one alone may vanish by symmetry.
    """
    magnitudes = np.maximum(np.abs(normalizer[:, -2:]), np.abs(last_entry[:, -2:]))
    inverse_radii: Floats = (magnitudes / _TRUNCATION_TOLERANCE) ** (
        1 / np.array([SERIES_ORDER - 1, SERIES_ORDER])
    )
    return np.asarray(inverse_radii.max(axis=1))


def _compute_branch_bound(normalizer: Floats) -> Floats:
    """Compute each slice's 1/|z| up to which its normalizer has no zero and a phase below π.

    The normalizer is a Fredholm determinant, Π(1 − zμ) with real μ, so its first two coefficients
    give Σμ and Σμ². While z² Σμ² ≤ 0.8², no |zμ| exceeds 0.8, so there is no zero, and the
    logarithm differs from −z Σμ by at most −ln 0.2 − 0.8 = 0.81. With |z Σμ| ≤ 1.5 the phase is
    below 2.4. Past π, ln I would silently be on the wrong branch.
    """
    absolute_sum = np.abs(normalizer[:, 1])
    sum_of_squares = np.abs(normalizer[:, 1] ** 2 - 2 * normalizer[:, 2])
    return np.maximum(absolute_sum / 1.5, np.sqrt(sum_of_squares) / 0.8)


def _compute_geometric_branch_bound(normalizer: Floats) -> Floats:
    """Compute the bound of `_compute_branch_bound` for an arbitrary series.

    While term j is at most 2⁻ʲ, the sum differs from 1 by less than 1.
    """
    roots = np.abs(normalizer[:, 1:]) ** (1 / np.arange(1, SERIES_ORDER + 1))
    return np.asarray(2 * roots.max(axis=1))
