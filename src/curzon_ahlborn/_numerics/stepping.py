"""Many steps of y′ = (A + zB) y at once, as power series in z, by Radau collocation.

Each step has the length 1, and A and B vary along it. Write its fundamental matrix as Σⱼ Yⱼ zʲ.
Comparing powers gives the Dyson series, in which each term is driven by the one before:

    Y₀ = 1 + ∫A Y₀ ,        Yⱼ = ∫B Yⱼ₋₁ + ∫A Yⱼ .

So every term needs the solution of the same linear system, x = b + ∫A x, in which the
integral is the sum over the nodes of `collocation`. The last row of A must be 0. The last entry of
x is then known at once, and is only a source for the others.

The steps lie along the last axis of every array, since NumPy is slow on many small matrices.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from .arrays import Floats
from .collocation import build_radau_rule

# A matrix as its nonzero entries. A key is (row, column), and a value has the axes (node, step).
type SparseMatrix = Mapping[tuple[int, int], Floats]

# Up to this eigenvalue of A, the system is solved by Picard's iteration, whose terms then only
# shrink. Beyond it, the terms would grow before they cancel, so the system is inverted. Either way
# gives the same result, and in many short steps the iteration is faster.
_MAX_PICARD_EIGENVALUE = 1.0
_PICARD_TOLERANCE = 1e-16  # the last term's size; term n is about eigenvalueⁿ/n!


class DysonStepper:
    """Computes the Dyson series of many steps of a system of ``size`` equations.

    An array Y holds one term of the series at every node. Its axes are (row, node, column, step).

    Parameters
    ----------
    A
        The matrix at the nodes of every step.
    max_eigenvalue
        A bound on the modulus of the eigenvalues of A.
    chain_length
        The longest chain of entries by which one variable drives a second, that a third, and so on.
        The eigenvalues do not show these: a free particle's are 0, though its velocity moves it.
    """

    def __init__(
        self, A: SparseMatrix, size: int, max_eigenvalue: float, chain_length: int
    ) -> None:
        self._size = size
        self._node_count, self._step_count = next(iter(A.values())).shape
        self._integration_matrix = build_radau_rule(self._node_count).integration_matrix
        last_index = size - 1
        self._coupling = {(i, j): entry for (i, j), entry in A.items() if j < last_index}
        self._source = {(i, j): entry for (i, j), entry in A.items() if j == last_index}
        self._inverse: Floats | None = None
        if max_eigenvalue <= _MAX_PICARD_EIGENVALUE:
            self._iteration_count = _count_picard_iterations(max_eigenvalue, chain_length)
        else:
            self._inverse = self._invert_system()

    def _invert_system(self) -> Floats:
        """Return (1 − ∫A)⁻¹ for each step. The unknowns are all rows but the last, at each node."""
        row_count = self._size - 1
        system = np.zeros(
            (self._step_count, row_count, self._node_count, row_count, self._node_count)
        )
        for (i, j), entry in self._coupling.items():
            np.multiply(-self._integration_matrix, entry.T[:, None], out=system[:, i, :, j])
        unknown_count = row_count * self._node_count
        inverse = np.linalg.inv(
            system.reshape(-1, unknown_count, unknown_count) + np.eye(unknown_count)
        )
        return np.asarray(inverse, float)

    def iterate_terms(self, B: SparseMatrix) -> Iterator[Floats]:
        """Yield Y₀, Y₁, Y₂, ... at the end of each step, with the axes (step, row, column)."""
        Y = self.compute_first_term()
        while True:
            yield get_end_values(Y)
            Y = self.compute_next_term(B, Y)

    def compute_first_term(self) -> Floats:
        """Compute Y₀, the fundamental matrix at z = 0."""
        shape = self._size, self._node_count, self._size, self._step_count
        identity = np.broadcast_to(np.eye(self._size)[:, None, :, None], shape)
        return self._solve(identity.copy())

    def compute_next_term(self, B: SparseMatrix, Y: Floats) -> Floats:
        """Compute Yⱼ₊₁ from ``Y`` = Yⱼ."""
        return self._solve(self._integrate_product(B, Y))

    def _integrate_product(self, matrix: SparseMatrix, Y: Floats) -> Floats:
        """Integrate ``matrix @ Y`` from 0 to each node."""
        rows: dict[int, Floats] = {}
        for (i, j), entry in matrix.items():
            product = entry[:, None] * Y[j]
            rows[i] = rows[i] + product if i in rows else product
        result = np.zeros(Y.shape)
        node_shape = self._node_count, -1
        for i, row in rows.items():
            np.matmul(
                self._integration_matrix, row.reshape(node_shape), out=result[i].reshape(node_shape)
            )
        return result

    def _solve(self, Y: Floats) -> Floats:
        """Solve x = Y + ∫A x in place, overwriting ``Y``."""
        Y += self._integrate_product(self._source, Y)
        if self._inverse is None:
            correction = Y
            for _ in range(self._iteration_count):
                correction = self._integrate_product(self._coupling, correction)
                Y[:-1] += correction[:-1]
            return Y
        # The axes are (unknown, column, step).
        right_hand_side = Y[:-1].reshape(-1, self._size, self._step_count)
        solution = self._inverse @ np.ascontiguousarray(np.moveaxis(right_hand_side, -1, 0))
        Y[:-1] = np.moveaxis(solution, 0, -1).reshape(Y[:-1].shape)
        return Y


def get_end_values(Y: Floats) -> Floats:
    """Return ``Y`` at the last node, which ends the step, with the axes (step, row, column)."""
    return np.moveaxis(Y[:, -1], -1, 0)


def _count_picard_iterations(max_eigenvalue: float, chain_length: int) -> int:
    """Return the number of Picard iterations that reduces the error to `_PICARD_TOLERANCE`.

    Each iteration propagates a change by only one link of a chain of coupled variables.
    """
    count = chain_length
    while max_eigenvalue**count > _PICARD_TOLERANCE * math.factorial(count):
        count += 1
    return count + chain_length - 1
