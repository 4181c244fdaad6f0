"""The grouping of a stroke's steps into time slices, and the radius in z that they must cover.

A slice's series in z is accurate while z times the fluctuation of its work is not large. That
fluctuation is about Δk × ⟨x²⟩ × the fraction of ⟨x²⟩ that the noise adds within the slice.
The slice boundaries come from an estimate of it. A poor choice costs time but not accuracy, because
`SliceExpansion` finds the true radius from the series afterwards, and a stroke takes more slices
until that is large enough.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._numerics.arrays import Bools, Floats, Indices
from .._gaussian.slices import MAX_RADIUS
from ._rates import ModeRates
from ._scaled_equation import ScaledEquation
from ._steps import TableSteps, enumerate_cuts

# The steps are made fine enough for z × (the fluctuation of the work) up to this value, c. A short
# overdamped slice has terms like cʲ/(2j)!, so this is where the 15th reaches 1e-14, and the series
# is no longer accurate. With 2, a bead with a mass needs more slices and takes three times as long.
# With 128 the steps take more nodes, and nothing is gained.
_MAX_COUPLING = 16.0

# A step is quasistatic if its controls change by less than this fraction in a relaxation time.
# Factoring the mean work out of such steps preserves the fourth cumulant of a stroke of 10⁷
# relaxation times, which is otherwise off by 3%. The threshold only sets the cost: at 1, some
# tables take three times as long.
_QUASISTATIC_THRESHOLD = 0.01

# In a symmetric table, a slice should often end exactly with a step. This tolerance, far above the
# rounding error of the sums, breaks that tie identically on every processor. Without it the last
# digit would move a step to another slice, and change `Model.gross_work` by up to 1%.
_TIE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Slicing:
    """Steps with their rates, and the index of each step's slice, counted from 0."""

    steps: TableSteps
    rates: ModeRates
    slice_indices: Indices

    @classmethod
    def from_steps(cls, steps: TableSteps, rates: ModeRates, slice_count: int) -> Self:
        """Make ``slice_count`` slices of about equal radius, subdividing steps where necessary.

        This is equidistribution. The running sum of `_compute_monitor_function` is scaled to end at
        ``slice_count``, and rounded up. A step in which it rises by m is cut into m equal substeps,
        each of which begins a slice. With m = 0 the step joins the slice before it.

        Jumps go with the step after them, if there is one. At the start of a slice they do not
        limit its radius, since no noise has yet been added that they could weight.
        """
        # These arrays have an entry for each step that takes time, together with its jumps.
        timed_indices = np.flatnonzero(steps.duration)
        start_indices = np.append(0, timed_indices[:-1] + 1)  # of its first jump, or of itself
        max_stiffness = np.maximum(steps.initial_controls.stiffness, steps.final_stiffness)
        relative_changes = np.abs(steps.stiffness_change) / max_stiffness
        change = np.add.reduceat(relative_changes, start_indices)
        running_sum = np.cumsum(_compute_monitor_function(change, rates.slow[timed_indices]))
        scaled_sum = running_sum / running_sum[-1] * slice_count
        cumulative_slice_counts = np.ceil(scaled_sum - _TIE_TOLERANCE).clip(1)
        new_slice_counts = np.diff(cumulative_slice_counts, prepend=0)  # m

        cut_steps, cut_numbers = enumerate_cuts((new_slice_counts - 1).clip(0))
        cut_fractions = cut_numbers / new_slice_counts[cut_steps]
        substeps, parent_indices = steps.subdivide(timed_indices[cut_steps], cut_fractions)

        begins_slice = np.diff(parent_indices, prepend=-1) == 0  # every substep after a cut
        begins_slice[np.searchsorted(parent_indices, start_indices[new_slice_counts > 0])] = True
        slice_indices = np.cumsum(begins_slice) - 1

        fractions = np.ones(len(steps))  # of each step's duration, in one of its substeps
        fractions[timed_indices] /= new_slice_counts.clip(1)
        return cls(
            substeps, rates.select_steps(parent_indices, fractions[parent_indices]), slice_indices
        )

    def _reduce_by_slice(self, operation: np.ufunc, values: Floats) -> Floats:
        """Reduce per-step ``values`` to one value per slice, omitting the jumps."""
        has_duration = self.steps.duration > 0
        slice_count = self.slice_indices[-1] + 1
        start_indices = np.searchsorted(self.slice_indices[has_duration], np.arange(slice_count))
        return np.asarray(operation.reduceat(values[has_duration], start_indices))

    def _compute_equilibrium_variance(self, equation: ScaledEquation) -> Floats:
        """Compute ⟨x²⟩ = T/k at each step's start, such that Δk⟨x²⟩ is in the energy unit."""
        controls = self.steps.initial_controls
        return controls.temperature / equation.energy_unit / controls.stiffness

    def estimate_radius(self, equation: ScaledEquation) -> float:
        """Estimate the |z| at which z × the largest work fluctuation is `_MAX_COUPLING`."""
        endpoint_stiffness = self.steps.initial_controls.stiffness, self.steps.final_stiffness
        max_stiffness = self._reduce_by_slice(np.maximum, np.maximum(*endpoint_stiffness))
        min_stiffness = self._reduce_by_slice(np.minimum, np.minimum(*endpoint_stiffness))
        variance = self._reduce_by_slice(np.maximum, self._compute_equilibrium_variance(equation))

        # The noise's contribution to the work, as a function of the slice's duration. As in
        # `ModeRates.added_variance` it first grows as t³, and then as t. Over n relaxation times
        # the work is a sum of n independent parts, and it falls again as 1/√n. Leaving out the
        # first limit makes large arguments up to 6 times slower, and leaving out the last makes
        # slow tables 45 times slower.
        relaxation_counts = self._reduce_by_slice(np.add, self.rates.slow)
        ballistic = self._reduce_by_slice(np.add, np.cbrt(self.rates.ballistic)) ** 3
        noise_fraction = np.minimum(
            np.minimum(ballistic, relaxation_counts), relaxation_counts**-0.5
        )

        fluctuation = ((max_stiffness - min_stiffness) * variance * noise_fraction).max()
        return float(_MAX_COUPLING / max(fluctuation, _MAX_COUPLING / MAX_RADIUS))

    def estimate_weight_eigenvalues(self, equation: ScaledEquation, radius: float) -> Floats:
        """Estimate the eigenvalue that zB adds to each step at |z| = ``radius``.

        In the equation y′ = (A + zB) y of `_solver`, the term zB drives the last entry, b, from the
        variance of x, and the noise drives that variance from b. The gain of this feedback loop is
        c = z Δk × (the variance added). The loop has 2 integrations
        without a mass and 4 with one, so its eigenvalue is the square root or the fourth root of c.
        Without this term in the mesh, densities that need large arguments are off by up to 3e-5.
        """
        variance = self._compute_equilibrium_variance(equation)
        gain = radius * np.abs(self.steps.stiffness_change) * variance * self.rates.added_variance
        integration_count = equation.moment_count + 1
        return np.asarray(gain ** (1 / integration_count))

    def find_quasistatic_steps(self) -> Bools:
        """Return a mask of the near-equilibrium steps in slices longer than a relaxation time."""
        is_slow_change = self.steps.variation < _QUASISTATIC_THRESHOLD * self.rates.slow_decay
        is_long_slice = self._reduce_by_slice(np.add, self.rates.slow) > 1
        return np.asarray(is_slow_change & is_long_slice[self.slice_indices])


def _compute_monitor_function(change: Floats, relaxation_counts: Floats) -> Floats:
    """Compute the relative number of slices that each step needs.

    ``change`` is the step's relative change of k, and ``relaxation_counts`` is its length. The
    result is the sum of three measures, each normalized to a total of 1. In a short slice the
    fluctuation is the change times the length, whose square root is additive over steps. In a long
    slice it is the change alone. The third measure assigns slices to steps at constant k, whose
    noise a later change would weight, and its small second term keeps every result above 0.
    """
    measures = (
        np.sqrt(change * relaxation_counts),
        change,
        np.minimum(relaxation_counts, 1) + 1e-9 * relaxation_counts.mean(),
    )
    return np.asarray(sum(measure / (measure.sum() or 1) for measure in measures))
