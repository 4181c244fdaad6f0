"""A table as a sequence of steps, in each of which the controls are linear in time.

At first there is one step between each two of `Columns.rows`. Those may be more than the user gave,
since they include a cycle's closing jump and the ends of the heat input. Steps are then cut into
substeps three times: by `TableSteps.refine_steep_steps`, by `Slicing` and by `Mesh`. Each
subdivision also returns the *parent indices*: for every substep, the index of the step that
contains it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._numerics.arrays import Bools, Floats, Indices
from ..._numerics.collocation import MAX_LOG_CHANGE
from ...protocol.columns import Controls, TableRows

# A control that falls to 0 has no logarithm there, so it is resolved only down to this fraction of
# its value at the row's other end. That takes 42 steps. The last is not resolved, but it is only
# about that fraction of the row.
_MIN_CONTROL_FRACTION = 1e-9


@dataclass(frozen=True)
class TableSteps:
    """Intervals in which the controls are linear in time. One that takes no time is a jump.

    Attributes
    ----------
    duration : shape (step,)
    start, change : shape (control, step)
        The stiffness, the temperature and the friction at each step's start, and their changes.
    """

    duration: Floats
    start: Floats
    change: Floats

    @classmethod
    def from_rows(cls, rows: TableRows) -> Self:
        """Make one step between each two consecutive ``rows``."""
        values = np.array(rows.controls)
        return cls(np.diff(rows.time), values[:, :-1], np.diff(values))

    def __len__(self) -> int:
        return len(self.duration)

    def __getitem__(self, index: slice | Indices | Bools) -> Self:
        return type(self)(self.duration[index], self.start[:, index], self.change[:, index])

    @property
    def initial_controls(self) -> Controls:
        """The controls at the start of each step."""
        return Controls(*self.start)

    @property
    def stiffness_change(self) -> Floats:
        """Δk of each step."""
        return np.asarray(self.change[0])

    @property
    def final_stiffness(self) -> Floats:
        """k at the end of each step."""
        return self.initial_controls.stiffness + self.stiffness_change

    @property
    def variation(self) -> Floats:
        """Each step's maximum change of any control, relative to its larger endpoint value."""
        max_values = np.maximum(self.start, self.start + self.change)
        fractions = np.abs(self.change) / np.where(max_values > 0, max_values, 1)
        return np.asarray(fractions.max(axis=0))

    def interpolate_controls(self, fractions: Floats) -> Controls:
        """Return the controls at ``fractions`` of each step, with the axes (fraction, step)."""
        return Controls(*(self.start[:, None] + self.change[:, None] * fractions[:, None]))

    def subdivide(self, step_indices: Indices, fractions: Floats) -> tuple[Self, Indices]:
        """Cut step ``step_indices[i]`` at ``fractions[i]`` of its length, for every i.

        Returns the substeps, and for each the index of its parent step.
        """
        parent_indices = np.arange(len(self))
        if not len(step_indices):
            return self, parent_indices
        sort_order = np.lexsort((fractions, step_indices))
        step_indices = step_indices[sort_order]
        parent_indices = np.insert(parent_indices, step_indices + 1, step_indices)
        # Where each new step begins and ends, as fractions of its parent.
        start_fractions = np.insert(np.zeros(len(self)), step_indices + 1, fractions[sort_order])
        end_fractions = np.append(np.where(np.diff(parent_indices), 1, start_fractions[1:]), 1)
        widths = end_fractions - start_fractions
        parent_steps = self[parent_indices]
        substeps = type(self)(
            parent_steps.duration * widths,
            parent_steps.start + parent_steps.change * start_fractions,
            parent_steps.change * widths,
        )
        is_nonempty = widths > 0  # two cuts may coincide
        return substeps[is_nonempty], parent_indices[is_nonempty]

    def refine_steep_steps(self) -> tuple[Self, Indices]:
        """Subdivide the steps until no control's logarithm changes by over `MAX_LOG_CHANGE`.

        The equation holds quotients such as k/f. Collocation needs them to be nearly polynomials,
        so the zero of each straight line must lie well outside the step.
        """
        is_steep = (self.variation > -np.expm1(-MAX_LOG_CHANGE)) & (self.duration > 0)
        steep_indices = np.flatnonzero(is_steep)
        step_indices = []
        fractions = []
        for start, change in zip(
            self.start[:, steep_indices], self.change[:, steep_indices], strict=True
        ):
            # Cut where this control passes a geometric sequence of values.
            endpoint_values = np.array([start, start + change])
            floor = _MIN_CONTROL_FRACTION * endpoint_values.max(axis=0) + np.finfo(float).tiny
            log_start, log_end = np.log(endpoint_values.clip(floor))
            log_change = log_end - log_start
            substep_counts = np.ceil(np.abs(log_change) / MAX_LOG_CHANGE).clip(1)
            cut_steps, cut_numbers = enumerate_cuts(substep_counts - 1)
            log_offsets = log_change[cut_steps] * cut_numbers / substep_counts[cut_steps]
            values = np.exp(log_start[cut_steps] + log_offsets)
            step_indices.append(steep_indices[cut_steps])
            fractions.append((values - start[cut_steps]) / change[cut_steps])
        return self.subdivide(np.concatenate(step_indices), np.concatenate(fractions))


def enumerate_cuts(counts: Floats) -> tuple[Indices, Indices]:
    """Return each cut's step index and 1-based number in its step, for ``counts[i]`` in step i.

    >>> enumerate_cuts(np.array([2, 0, 1]))
    (array([0, 0, 2]), array([1, 2, 1]))
    """
    integer_counts = np.asarray(counts, np.intp)
    step_indices = np.repeat(np.arange(len(integer_counts)), integer_counts)
    cut_offsets = np.cumsum(integer_counts) - integer_counts
    return step_indices, np.arange(1, len(step_indices) + 1) - cut_offsets[step_indices]
