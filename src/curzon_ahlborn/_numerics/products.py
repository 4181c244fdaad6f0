"""Long products of matrices, or of anything that multiplies with ``@``.

A stack of factors is in time order, so its product is Mₙ ⋯ M₂ M₁. Neighbours are multiplied
in pairs, then the pairs in pairs, and so on. That takes log₂ n calls of NumPy in place of n.
"""

from typing import Protocol, Self

import numpy as np

from .arrays import Floats


class Factor(Protocol):
    """An operator that composes as ``later @ earlier``."""

    def __matmul__(self, earlier: Self) -> Self: ...


class FactorStack(Factor, Protocol):
    """Factors along a first axis, which multiply elementwise with those of another stack."""

    def __getitem__(self, index: int | slice) -> Self: ...


def compute_matrix_power[F: Factor](matrix: F, exponent: int) -> F:
    """Raise ``matrix`` to the positive integer power ``exponent``, by repeated squaring."""
    result = matrix
    for bit in f"{exponent:b}"[1:]:
        result = result @ result
        if bit == "1":
            result = result @ matrix
    return result


def multiply_in_order[S: FactorStack](stack: S, length: int) -> S:
    """Return the time-ordered product of a ``stack`` of ``length`` factors."""
    unpaired_product = None  # the product of the unpaired factors at the end
    while length > 1:
        if length % 2:
            length -= 1
            unpaired_product = (
                stack[length] if unpaired_product is None else unpaired_product @ stack[length]
            )
        stack = stack[1:length:2] @ stack[0:length:2]
        length //= 2
    return stack[0] if unpaired_product is None else unpaired_product @ stack[0]


def propagate_state(matrices: Floats, initial_state: Floats) -> Floats:
    """Return ``initial_state`` and its value after each matrix in turn, by a parallel prefix scan.

    ``matrices`` has the shape (n, size, size), and the result (n + 1, size).
    """
    states = np.empty((len(matrices) + 1, len(initial_state)))
    # Every second state comes from the same problem for the pairs of matrices.
    if len(matrices) < 2:
        states[0] = initial_state
    else:
        pairs = matrices[1::2] @ matrices[:-1:2]
        states[::2] = propagate_state(pairs, initial_state)
    # Each of the others is one matrix further.
    states[1::2] = np.einsum("nij,nj->ni", matrices[::2], states[:-1:2])
    return states
