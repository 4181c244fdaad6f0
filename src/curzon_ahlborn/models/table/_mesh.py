"""The collocation mesh of a table: the length and the node count of each step.

A row may be far shorter than the particle's time scales, or far longer. So both are adapted:

* **The length.** Every step begins with a kink in the controls, which starts a transient. A long
  step is cut into substeps that resolve the transient until it has decayed. The remainder is one
  substep, however long, because Radau's method follows a slow solution and damps what it cannot
  resolve.
* **The order.** Each substep gets the fewest nodes whose limit in `EIGENVALUE_LIMITS` is not below
  its *effective eigenvalue*. That is the sum of three terms: the rate of the fastest mode to be
  resolved, one for the variation of the controls, and the eigenvalue that zB adds.

A *modal* step is one whose fast mode is far from the others. `ModalStepper` factors that mode out,
so only the slow transient determines the length and the order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._numerics.arrays import Bools, Floats, Indices
from ..._numerics.collocation import (
    EIGENVALUE_LIMITS,
    MAX_EIGENVALUE,
    NODE_COUNTS,
    TRANSIENT_DECAY_EXPONENT,
    ClosedRule,
    RadauRule,
    build_closed_rule,
    build_radau_rule,
)
from .._gaussian.modes import (
    MIN_GAPS,
    MODAL_EIGENVALUE_LIMITS,
    MODAL_NODE_COUNTS,
    are_modes_separated,
    compute_graded_cuts,
)
from ._rates import ModeRates
from ._steps import TableSteps, enumerate_cuts

# Where the slow rate is below this fraction of the fast one, the equation is stiff: the velocity
# only follows the position, and its transients need not be resolved. That makes a table of 2,000
# rows nine times faster for a bead in water, and changes its cumulants by 2e-10. The value is
# conservative: 0.1 gave the same results on the tables tested.
_STIFF_RATE_RATIO = 1e-3
# But a step whose controls change by more than this fraction leaves a transient that is too large
# to ignore in the next. Ignoring it after every jump costs up to 1e-9.
_SUDDEN_VARIATION_THRESHOLD = 0.1

# A control that varies by the fraction v counts as an eigenvalue of this factor times v. Then 4
# nodes suffice up to v = 1/15, where they integrate its inverse to about (v/4)⁷ = 4e-13. Without
# this term, results for rows that span a wide range are off by 3e-10.
_EIGENVALUE_PER_VARIATION = 1.5
# The same in a modal step, which must interpolate the inverse: to (v/4)¹⁷ = 1e-17 with 16 nodes.
_MODAL_EIGENVALUE_PER_VARIATION = 10.0

# Entries of the linear systems that are solved at once, which take 16 MB. Results do not depend on
# it.
_BATCH_ENTRY_COUNT = 2**21
# Modal steps that are solved at once, which take up to 13 MB. Results do not depend on it.
_MODAL_BATCH_SIZE = 128

# The flags of `Mesh.kinds`. A step without any is solved by `DysonStepper`.
_OSCILLATING = 1
_OVERDAMPED = 2
_SETTLED = 4  # the fast mode has decayed in earlier substeps of the same step


class StepBatch(NamedTuple):
    """Steps that are solved together: their indices, their rule, and their largest fast rate."""

    steps: Indices
    rule: RadauRule
    eigenvalue: float


class ModalBatch(NamedTuple):
    """Modal steps of one kind: their indices, their rule, and whether the fast mode has decayed."""

    steps: Indices
    rule: ClosedRule
    is_settled: bool


@dataclass(frozen=True)
class Mesh:
    """Steps that are ready to be solved. Every array has the shape (step,).

    Attributes
    ----------
    parent_indices
        The index of the step that each was cut from.
    fast
        The largest eigenvalue of A, resolved or not.
    effective_eigenvalue
        The sum of three terms that determines the node count: see the module docstring.
    kinds
        The flags of a modal step, and 0 for any other.
    """

    steps: TableSteps
    parent_indices: Indices
    fast: Floats
    effective_eigenvalue: Floats
    kinds: Indices

    @classmethod
    def from_steps(
        cls,
        steps: TableSteps,
        rates: ModeRates,
        groups: Indices,
        weight_eigenvalues: Floats | float = 0.0,
        allow_modal_steps: bool = True,
    ) -> Self:
        """Build the mesh for ``steps``, whose matrices will be multiplied within ``groups``.

        ``groups`` holds a non-decreasing group index for each step. ``weight_eigenvalues`` is the
        eigenvalue that zB adds in each step, at the largest |z| required.
        """
        variation = steps.variation
        resolve_fast = _must_resolve_fast_mode(rates, variation, groups)
        # A step that leaves the fast mode unresolved gets at least the second rule. On stiff
        # equations collocation falls short of its order, and with 4 nodes the entropy production
        # of a noisy table is off by 6e-8.
        motion_eigenvalues = np.where(resolve_fast, rates.fast, rates.slow + EIGENVALUE_LIMITS[0])
        other_eigenvalues = _EIGENVALUE_PER_VARIATION * variation + weight_eigenvalues

        is_modal = np.zeros(len(steps), bool)
        kinds = np.zeros(len(steps), np.intp)
        if allow_modal_steps and rates.gap.max() >= MIN_GAPS[0]:
            is_modal = resolve_fast & find_modal_steps(rates, variation, weight_eigenvalues)
            kinds[is_modal] = np.where(rates.is_oscillating, _OSCILLATING, _OVERDAMPED)[is_modal]
            motion_eigenvalues[is_modal] = rates.envelope[is_modal]
            other_eigenvalues[is_modal] = _compute_modal_eigenvalues(variation, weight_eigenvalues)[
                is_modal
            ]

        substeps, parent_indices = steps.subdivide(
            *_compute_transient_cuts(rates, resolve_fast, is_modal)
        )
        if substeps is steps:  # as in most long tables, where the copies below would cost time
            effective_eigenvalue = motion_eigenvalues + other_eigenvalues
            return cls(steps, parent_indices, rates.fast, effective_eigenvalue, kinds)
        parent_durations = np.where(steps.duration > 0, steps.duration, 1)[parent_indices]
        fractions = substeps.duration / parent_durations
        effective_eigenvalue = (
            motion_eigenvalues[parent_indices] * fractions + other_eigenvalues[parent_indices]
        )
        kinds = kinds[parent_indices]
        if is_modal.any():
            # Where each substep starts, as a fraction of its parent.
            start_fractions = np.cumsum(fractions) - fractions
            start_fractions -= start_fractions[np.searchsorted(parent_indices, parent_indices)]
            prior_decay = start_fractions * rates.fast_decay[parent_indices]
            kinds[(kinds != 0) & (prior_decay >= TRANSIENT_DECAY_EXPONENT)] |= _SETTLED
        fast = rates.fast[parent_indices] * fractions
        return cls(substeps, parent_indices, fast, effective_eigenvalue, kinds)

    def __getitem__(self, index: slice) -> Self:
        return type(self)(
            self.steps[index],
            self.parent_indices[index],
            self.fast[index],
            self.effective_eigenvalue[index],
            self.kinds[index],
        )

    def iterate_batches(self, size: int) -> Iterator[StepBatch]:
        """Yield the steps other than jumps and modal ones, by rule, for ``size`` equations."""
        # The largest rule also takes the long substeps, beyond its limit, that hold no transient.
        rule_indices = np.searchsorted(EIGENVALUE_LIMITS[:-1], self.effective_eigenvalue)
        is_included = (self.steps.duration > 0) & (self.kinds == 0)
        for rule_index, node_count in enumerate(NODE_COUNTS):
            step_indices = np.flatnonzero((rule_indices == rule_index) & is_included)
            batch_size = max(1, _BATCH_ENTRY_COUNT // (node_count * size) ** 2)
            for batch_start in range(0, len(step_indices), batch_size):
                batch_indices = step_indices[batch_start : batch_start + batch_size]
                yield StepBatch(
                    batch_indices,
                    build_radau_rule(node_count),
                    float(self.fast[batch_indices].max()),
                )

    def iterate_modal_batches(self) -> Iterator[ModalBatch]:
        """Yield the modal steps, in batches of one kind and one rule."""
        if not self.kinds.any():
            return
        rule_indices = np.searchsorted(MODAL_EIGENVALUE_LIMITS[:-1], self.effective_eigenvalue)
        for kind in np.unique(self.kinds[self.kinds != 0]):
            for rule_index, node_count in enumerate(MODAL_NODE_COUNTS):
                step_indices = np.flatnonzero((rule_indices == rule_index) & (self.kinds == kind))
                for batch_start in range(0, len(step_indices), _MODAL_BATCH_SIZE):
                    yield ModalBatch(
                        step_indices[batch_start : batch_start + _MODAL_BATCH_SIZE],
                        build_closed_rule(node_count),
                        bool(kind & _SETTLED),
                    )


def _compute_modal_eigenvalues(variation: Floats, weight_eigenvalues: Floats | float) -> Floats:
    """Compute what the controls and zB add to the effective eigenvalue of a modal step."""
    # Without the fast mode, the loop of `Slicing.estimate_weight_eigenvalues` has 2 integrations
    # instead of 4.
    return _MODAL_EIGENVALUE_PER_VARIATION * variation + weight_eigenvalues**2


def find_modal_steps(
    rates: ModeRates, variation: Floats, weight_eigenvalues: Floats | float = 0.0
) -> Bools:
    """Return a mask of the steps whose gap is large enough for `ModalStepper`."""
    eigenvalues = rates.envelope + _compute_modal_eigenvalues(variation, weight_eigenvalues)
    min_gaps = np.take(MIN_GAPS, np.searchsorted(MODAL_EIGENVALUE_LIMITS[:-1], eigenvalues))
    is_separated = are_modes_separated(rates.gap, rates.envelope, rates.slow_decay)
    return np.asarray(is_separated & (rates.gap >= min_gaps))


def _must_resolve_fast_mode(rates: ModeRates, variation: Floats, groups: Indices) -> Bools:
    """Return, for each step, whether the transient of its fast mode can affect the result."""
    # An oscillation is never stiff, however weak its damping: it may persist into another bath.
    not_stiff = rates.is_oscillating | (rates.slow > _STIFF_RATE_RATIO * rates.fast)
    if not_stiff.all():
        return not_stiff
    # An unresolved transient is damped, but not at its true rate. That is harmless only if the true
    # one also decays before the group ends, where the velocity is read. Without this rule a bead's
    # covariance is off by 3e-9. The cap keeps a huge term from rounding away the others.
    cumulative_decay = np.cumsum(np.minimum(rates.fast_decay, TRANSIENT_DECAY_EXPONENT))
    group_end_indices = np.searchsorted(groups, groups, side="right") - 1
    outlives_group = (
        cumulative_decay[group_end_indices] - cumulative_decay < TRANSIENT_DECAY_EXPONENT
    )
    after_sudden_change = np.append(True, variation[:-1] > _SUDDEN_VARIATION_THRESHOLD)
    return np.asarray(not_stiff | outlives_group | after_sudden_change)


def count_transient_cuts(rate: Floats, decay: Floats) -> Floats:
    """Count the cuts that each step needs to resolve a mode of modulus ``rate``.

    The cuts are `MAX_EIGENVALUE`/rate apart. They stop when the mode, whose decay rate is
    ``decay``, has become negligible, or when the step ends.
    """
    transient_angle = rate / np.maximum(decay / TRANSIENT_DECAY_EXPONENT, 1)
    count_until_decayed = np.ceil(transient_angle / MAX_EIGENVALUE)
    count_until_end = np.ceil(rate / MAX_EIGENVALUE) - 1
    return np.asarray(np.minimum(count_until_decayed, count_until_end).clip(0))


def _compute_transient_cuts(
    rates: ModeRates, resolve_fast: Bools, is_modal: Bools
) -> tuple[Indices, Floats]:
    """Return the arguments of `TableSteps.subdivide`: the fast, the slow and the modal cuts."""
    fast_counts = count_transient_cuts(rates.fast, rates.fast_decay) * (resolve_fast & ~is_modal)
    fast_step, fast_number = enumerate_cuts(fast_counts)
    fast_fractions = fast_number / rates.fast[fast_step] * MAX_EIGENVALUE

    slow_counts = count_transient_cuts(rates.slow, rates.slow_decay) * ~is_modal
    slow_step, slow_number = enumerate_cuts(slow_counts)
    slow_fractions = slow_number / rates.slow[slow_step] * MAX_EIGENVALUE
    # Only those after the last fast cut are needed: slow_number/slow > fast_count/fast.
    needed = slow_number * rates.fast[slow_step] > fast_counts[slow_step] * rates.slow[slow_step]

    step_indices = np.append(fast_step, slow_step[needed])
    fractions = np.append(fast_fractions, slow_fractions[needed])
    if not is_modal.any():
        return step_indices, fractions
    modal_step, modal_fractions = compute_graded_cuts(rates.envelope * is_modal, rates.slow_decay)
    return np.append(step_indices, modal_step), np.append(fractions, modal_fractions)
