"""The transfer matrices of the two kinds of stroke in a Gaussian model: with a bath, and without.

A stroke with a bath caches its partitions into 1, 2, 4, ... slices. The *depth* of a partition is
log₂ of its slice count. Each argument uses the minimum depth whose radius contains it, and deeper
partitions are computed on demand.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._common.progress import report_progress
from ..._numerics.arrays import Floats, Indices, Numbers
from ..._numerics.products import multiply_in_order
from ..._numerics.series import Series, multiply_series
from ...protocol.strokes import Bath
from .matrices import GaussianMatrices
from .slices import SERIES_ORDER, SliceExpansion, Slices, StrokeSolver
from .state import (
    WEIGHT_BASIS,
    B,
    compute_form_determinant,
    compute_weight_coefficients,
    compute_weight_series,
)

# The initial partition has about one slice per step, which costs no extra steps. It has at least
# the 16 slices that a typical density needs, which avoids a second solve, and at most 128, which
# take only 400 kB. The depth affects the run time, but not the generating function.
_MIN_INITIAL_DEPTH = 4
_MAX_INITIAL_DEPTH = 7
# 2¹⁵ slices of 5×5 matrices take 100 MB. An argument that needs more raises ArithmeticError.
_MAX_DEPTH = 15
# Halving a slice multiplies its radius by 16 at best: the change of k falls as its duration, and
# the variance that its noise adds to x as the cube. This upper bound on that factor lets an
# unreachable argument be rejected immediately. If it were too small, some reachable arguments would
# be rejected.
_MAX_RADIUS_GROWTH_PER_DEPTH = 20.0
_BATCH_SIZE = 2**13  # matrices evaluated at once, about 3 MB. Results do not depend on it.
_RAMP_ROUNDING_ERROR = 3e-14  # of the final energy, after thousands of oscillations


class BathStroke:
    """A stroke in contact with ``bath``, weighted by exp(zW).

    Attributes
    ----------
    initial_slices : Slices
        The initial partition.
    unweighted_matrix : shape (size, size)
        The transfer matrix at z = 0.
    work_row : shape (size,)
        Its product with the initial y is db/dz at the end, which is proportional to the mean work.
    """

    def __init__(self, solver: StrokeSolver, bath: Bath) -> None:
        self._solver = solver
        self.bath = bath
        self.slope_signs = solver.slope_signs
        depth = int(math.log2(solver.step_count))
        depth = min(max(depth, _MIN_INITIAL_DEPTH), _MAX_INITIAL_DEPTH)
        self.initial_slices = solver.compute_slices(2**depth, SERIES_ORDER)
        self._expansions: list[SliceExpansion] = []  # by depth
        self._series_by_order: dict[int, Series] = {}

        first_order = self.initial_slices.series[:, :2]
        while len(first_order) > 1:
            first_order = multiply_series(first_order[1::2], first_order[::2])
        self.unweighted_matrix: Floats = first_order[0, 0]
        self.work_row: Floats = first_order[0, 1, B].copy()
        self.work_row[B] += self.initial_slices.shift

    def compute_series(self, z: float, order: int) -> Series:
        """Compute the transfer matrix at the argument εz, as a series in ε."""
        if order not in self._series_by_order:
            self._series_by_order[order] = _multiply_slice_series(self.initial_slices, order)
        return self._series_by_order[order].scale_variable(z)

    def compute_refined_series(self, z: float, order: int) -> Series:
        """Recompute `compute_series` from twice as many slices, which changes its rounding."""
        if not (z and self.slope_signs):  # the series then has only its constant term
            return self.compute_series(z, order)
        return _multiply_slice_series(self._refined_slices, order).scale_variable(z)

    @cached_property
    def _refined_slices(self) -> Slices:
        return self._solver.compute_slices(2 * len(self.initial_slices.series), SERIES_ORDER)

    def compute_matrices(self, z: Numbers) -> GaussianMatrices:
        """Compute the transfer matrix at each entry of the 1-d array ``z``."""
        if not self.slope_signs:  # at constant stiffness the matrix is independent of z
            z = 0 * z
        expansions = self._extend_expansions(np.abs(z).max(initial=0))
        radii = np.maximum.accumulate([expansion.radius for expansion in expansions])
        depths = np.searchsorted(radii, np.abs(z))

        descending_depth_order = np.argsort(-depths, kind="stable")
        batch_indices = np.cumsum(2 ** depths[descending_depth_order]) // _BATCH_SIZE
        batches = np.split(descending_depth_order, np.flatnonzero(np.diff(batch_indices)) + 1)
        products = [_multiply_slices(expansions, z[batch], depths[batch]) for batch in batches]
        return GaussianMatrices.concatenate(products)[np.argsort(descending_depth_order), 0]

    def _extend_expansions(self, max_modulus: float) -> list[SliceExpansion]:
        """Return the expansions of depth 0, 1, 2, ..., up to a radius of ``max_modulus``."""
        expansions = self._expansions
        while not any(expansion.radius >= max_modulus for expansion in expansions):
            next_depth = len(expansions)
            if expansions:
                max_growth = _MAX_RADIUS_GROWTH_PER_DEPTH ** (_MAX_DEPTH + 1 - next_depth)
                max_reachable_radius = expansions[-1].radius * max_growth
                if max_reachable_radius < max_modulus:
                    raise ArithmeticError(
                        "an argument is too large for the Oscillator or Apparatus: at |s − u| = "
                        f"{max_modulus:.3g}/energy_scale a stroke would need over "
                        f"{2**_MAX_DEPTH:,} time slices, since |ln I| is of order 10⁴ or more"
                    )
                # One solve gives two depths, since the shallower follows by pairing.
                finest_depth = min(next_depth + 1, _MAX_DEPTH)
                finest = self._solver.compute_slices(2**finest_depth, SERIES_ORDER)
            else:
                finest = self.initial_slices
            partitions = [finest]
            while len(partitions[-1].series) > 2**next_depth:
                partitions.append(partitions[-1].merge_pairs())
            # Assign a new list, so that another thread never sees a partial update.
            expansions = expansions + [
                SliceExpansion.from_slices(partition) for partition in reversed(partitions)
            ]
            self._expansions = expansions
        return expansions


def _multiply_slice_series(slices: Slices, order: int) -> Series:
    """Multiply the series of all ``slices``, up to the power ``order``."""
    factors = slices.series[:, : order + 1]
    product = multiply_in_order(Series.from_coefficients(factors), len(factors))
    product.log_scale[1] += slices.shift
    return product


def _multiply_slices(
    expansions: Sequence[SliceExpansion], z: Numbers, depths: Indices
) -> GaussianMatrices:
    """Multiply each argument's slices. The result has the leading axes (argument, 1).

    The arguments are sorted by descending depth. Multiplying adjacent pairs reduces the depth by
    one, and the arguments that need only that depth are then appended. So all arguments share the
    same few NumPy calls.
    """
    report_progress()
    if not len(z):
        return expansions[0](z)
    max_depth = depths[0]
    stack: GaussianMatrices = expansions[max_depth](z[depths == max_depth])
    for depth in reversed(range(max_depth)):
        stack = stack[:, 1::2] @ stack[:, ::2]
        z_at_depth = z[depths == depth]
        if len(z_at_depth):
            stack = GaussianMatrices.concatenate([stack, expansions[depth](z_at_depth)])
    return stack


class AdiabaticStroke:
    """The interval between two bath strokes: ramps without a bath, jumps, or nothing.

    The motion is deterministic, and all the change of energy is work. So the weights of that work,
    and of the heats that end and begin here, add up to
    exp(start_weight × E_start + end_weight × E_end). Both energies are quadratic forms in the
    initial (x, v), so this is one instantaneous weight.

    Parameters
    ----------
    unweighted_matrix : shape (size, size)
        The transfer matrix with no weight.
    start_energy_form, end_energy_form : shape (moment,)
        The quadratic form of twice the energy at each end, in the (x, v) of that end.
    """

    def __init__(
        self, unweighted_matrix: Floats, start_energy_form: Floats, end_energy_form: Floats
    ) -> None:
        self.unweighted_matrix = unweighted_matrix
        self.start_energy_form = start_energy_form
        self.end_energy_form = end_energy_form
        size = len(unweighted_matrix)
        moment_count = len(end_energy_form)
        # The end's energy form, as a function of the (x, v) at the start.
        self._pulled_back_end_form = (
            end_energy_form @ unweighted_matrix[:moment_count, :moment_count]
        )
        # The axes are (coefficient, entry).
        self._basis = (unweighted_matrix @ WEIGHT_BASIS[size]).reshape(size, -1)

    def _compute_weight_form(
        self, start_weight: Numbers | float, end_weight: Numbers | float
    ) -> Numbers:
        """Compute the quadratic form of the weight, with the axes (..., moment)."""
        start_form = np.multiply.outer(start_weight, self.start_energy_form)
        return np.asarray(start_form + np.multiply.outer(end_weight, self._pulled_back_end_form))

    def compute_matrices(self, start_weight: Numbers, end_weight: Numbers) -> Numbers:
        """Compute the transfer matrix for each pair of weights: (argument, row, column)."""
        coefficients = compute_weight_coefficients(
            self._compute_weight_form(start_weight, end_weight)
        )
        return (coefficients @ self._basis).reshape(-1, *self.unweighted_matrix.shape)

    def compute_series(self, start_weight: float, end_weight: float, order: int) -> Series:
        """Compute the transfer matrix for ε times the weights, as a series in ε."""
        form = self._compute_weight_form(start_weight, end_weight).real
        return Series.from_coefficients(self.unweighted_matrix @ compute_weight_series(form, order))

    def compute_perturbed_series(
        self, start_weight: float, end_weight: float, order: int
    ) -> Series:
        """Recompute `compute_series`, with the final energy changed by its rounding error."""
        if not np.array_equal(self.unweighted_matrix, np.eye(len(self.unweighted_matrix))):
            end_weight *= 1 + _RAMP_ROUNDING_ERROR
        return self.compute_series(start_weight, end_weight, order)

    def is_never_positive(self, start_weight: float, end_weight: float) -> bool:
        """Return whether the exponent of the weight is at most 0 for every (x, v)."""
        form = self._compute_weight_form(start_weight, end_weight).real
        diagonal = form[::2]
        if not (diagonal <= 0).all():
            return False
        return len(form) == 1 or bool(compute_form_determinant(form) >= 0)
