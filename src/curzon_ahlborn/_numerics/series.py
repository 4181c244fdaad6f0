"""Matrices as truncated power series in one variable, M(z) = Σⱼ Mⱼ zʲ.

An array of coefficients has the axes (..., power, row, column). The functions act on such arrays.
A `Series` also divides out its lower right entry after every product, and keeps it as a logarithm.
Cumulants then add directly, and are never recovered as small differences of large moments.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .arrays import Floats, Indices

# A generator is halved until its norm is below the first constant. The first truncated term of the
# Taylor series is then below (1/4)¹⁴/14! = 4e-20. Fewer terms would affect every cumulant.
_MAX_TAYLOR_NORM = 0.25
_TAYLOR_TERM_COUNT = 14


def multiply_series(left: Floats, right: Floats) -> Floats:
    """Return the Cauchy product of two series of square matrices: power j is Σᵢ leftⱼ₋ᵢ rightᵢ.

    Both arguments and the result have the same number of terms.
    """
    *stack_shape, term_count, size, _ = left.shape
    # Power j of the product is the row of matrices [left_j, ..., left_0, 0, ..., 0] times the
    # column [right_0, right_1, ...]. All those rows are windows on one long row, each a matrix
    # further to the left than the one before. So one call of matmul finds every power, and the
    # windows need no copy.
    # The axes are (..., row, power, column).
    padded_row = np.zeros((*stack_shape, size, 2 * term_count - 1, size))
    padded_row[..., :term_count, :] = left[..., ::-1, :, :].swapaxes(-3, -2)
    *stack_strides, row_stride, power_stride, column_stride = padded_row.strides
    windows = as_strided(
        padded_row[..., term_count - 1, :],  # the first window starts at left_0
        shape=(*stack_shape, term_count, size, term_count * size),
        strides=(*stack_strides, -power_stride, row_stride, column_stride),
        writeable=False,
    )
    column = right.reshape(*right.shape[:-3], 1, term_count * size, size)
    product: Floats = windows @ column
    return product


def pad_series(series: Floats, term_count: int) -> Floats:
    """Pad a stack of series, (stack, power, row, column), with zeros to ``term_count`` terms."""
    if series.shape[1] == term_count:
        return series
    result = np.zeros((len(series), term_count, *series.shape[2:]))
    result[:, : series.shape[1]] = series
    return result


def multiply_groups(
    stack: Floats, groups: Indices, multiply: Callable[[Floats, Floats], Floats] = multiply_series
) -> Floats:
    """Return the time-ordered product of each group of adjacent series, by pairwise products.

    Parameters
    ----------
    stack : shape (n, power, row, column)
        The factors, earliest first.
    groups : shape (n,)
        The group index of each factor, in non-decreasing order.
    multiply
        ``multiply(later, earlier)`` multiplies two stacks. Its result may have more terms.

    Returns
    -------
    shape (group, power, row, column)
    """
    while (next_in_same_group := groups[1:] == groups[:-1]).any():
        index_in_group = np.arange(len(groups)) - np.searchsorted(groups, groups)
        is_even = index_in_group % 2 == 0  # the earlier factor of a pair, or an unpaired one
        has_partner = is_even & np.append(next_in_same_group, False)
        products = multiply(stack[1:][has_partner[:-1]], stack[has_partner])
        stack = pad_series(stack[is_even], products.shape[1])
        stack[has_partner[is_even]] = products
        groups = groups[is_even]
    return stack


@dataclass(frozen=True)
class Series:
    """The series exp(log_scale) × matrix, in which the lower right entry of the matrix is 1.

    Attributes
    ----------
    matrix : shape (..., power, row, column)
    log_scale : shape (..., power)
    """

    matrix: Floats
    log_scale: Floats

    @classmethod
    def from_coefficients(cls, matrix: Floats, log_scale: Floats | float = 0.0) -> Self:
        """Normalize a series M whose lower right entry b has the constant term 1.

        Comparing powers in M = bq and b′ = bL′ gives the quotient q and the logarithm L:
        qⱼ = Mⱼ − Σ bⱼ₋ᵢ qᵢ and Lⱼ = bⱼ − Σ (i/j) bⱼ₋ᵢ Lᵢ, with sums over i < j.
        """
        b = matrix[..., -1, -1]
        quotient = matrix.copy()
        logarithm = b.copy()
        logarithm[..., 0] = 0
        for j in range(1, b.shape[-1]):
            b_reversed = b[..., j:0:-1]
            lower_powers = quotient[..., :j, :, :]
            quotient[..., j, :, :] -= np.einsum("...i,...ikl->...kl", b_reversed, lower_powers)
            logarithm[..., j] -= (b_reversed * logarithm[..., :j]) @ (np.arange(j) / j)
        return cls(quotient, log_scale + logarithm)

    @classmethod
    def from_generator(cls, generator: Floats, norm: float) -> Self:
        """Compute exp(generator) by scaling and squaring; ``norm`` bounds its eigenvalues at 0."""
        halving_count = max(0, int(np.ceil(np.log2(norm / _MAX_TAYLOR_NORM))))
        scaled_generator = generator / 2.0**halving_count
        term_count, size = generator.shape[-3:-1]
        identity = np.zeros((term_count, size, size))
        identity[0] = np.eye(size)
        # If z appears off the diagonal, zʲ first reaches the diagonal in Taylor's term 2j.
        degree = _TAYLOR_TERM_COUNT + 2 * term_count
        total = identity
        for j in range(degree, 0, -1):  # Horner's rule
            total = identity + multiply_series(scaled_generator, total) / j
        result = cls.from_coefficients(total)
        for _ in range(halving_count):
            result = result @ result
        return result

    def __getitem__(self, index: int | slice) -> Self:
        return type(self)(self.matrix[index], self.log_scale[index])

    def __matmul__(self, earlier: Self) -> Self:
        return self.from_coefficients(
            multiply_series(self.matrix, earlier.matrix), self.log_scale + earlier.log_scale
        )

    def scale_variable(self, factor: float) -> Self:
        """Return the series of M(factor × z)."""
        powers = factor ** np.arange(self.log_scale.shape[-1], dtype=float)
        return type(self)(self.matrix * powers[:, None, None], self.log_scale * powers)

    def compute_log_last_entry(self, vector: Floats) -> Floats:
        """Return the series of ln (M(z) @ vector)[-1], where ``vector[-1]`` is 1."""
        # As the last column of a matrix, the vector's last entry is the one that is divided out.
        as_matrix = np.zeros_like(self.matrix)
        as_matrix[0, :, -1] = vector
        return (self @ self.from_coefficients(as_matrix)).log_scale
