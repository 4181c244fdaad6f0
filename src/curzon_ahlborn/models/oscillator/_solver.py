"""The transfer matrices of an `Oscillator` along one segment of its protocol.

A mesh first resolves the shape of λ(t), and the decay of the velocity after each kink. Each of its
intervals is then cut into equal steps, short enough for the oscillation. `_collocation` solves the
steps, and they are multiplied here. An interval of many weakly damped oscillations is *modal*
instead: `_modal_steps` solves it in a few steps, whatever its length.

At every time x is scaled by ω = √k, so that y is b × (k C_xx, √k C_xv, C_vv, k det C, 1).
"""

import math

import numpy as np

from ..._common.progress import report_progress
from ..._numerics.arrays import Bools, Floats
from ..._numerics.collocation import (
    MAX_EIGENVALUE,
    NODES,
    TRANSIENT_DECAY_EXPONENT,
    build_graded_mesh,
)
from ..._numerics.series import multiply_groups
from ...protocol.drive import get_slope_signs
from ...protocol.ramps import Segment
from .._gaussian.modes import SLICE_FRACTION, are_modes_separated, compute_graded_cuts
from .._gaussian.slices import Slices
from .._gaussian.state import D, P, Q
from ._collocation import compute_step_series
from ._modal_steps import compute_modal_step_series

# Steps solved per batch, so that memory does not grow with the number of oscillations. Each takes
# about 70 kB. Results do not depend on it, and 32 is no faster.
_BATCH_SIZE = 128
# Sample points for the maximum frequency in a mesh interval. The mesh lets ln ω change by at most
# 1/2 there, so the samples underestimate it by under 7%, which is within the margin of
# `MAX_EIGENVALUE`.
_FREQUENCY_SAMPLE_COUNT = 5
# The minimum phase 2ωh of a modal interval. Its step costs as much as the 15 that it then replaces.
_MIN_MODAL_ANGLE = 300.0


def make_jump_matrix(ratio: float) -> Floats:
    """Return the transfer matrix of a jump of ω by the factor ``ratio``, which only rescales x."""
    return np.diag([ratio**2, ratio, 1, ratio**2, 1])


class SegmentSolver:
    """The `StrokeSolver` of ``segment``, which may also be one without a bath.

    ``frequency`` is ω at the start of the whole process, and ``energy_unit`` is the unit of energy.

    Attributes
    ----------
    oscillation_count : float
        The number of oscillations in the segment.
    resolved_oscillation_count : float
        The number outside modal intervals, which determines the cost.
    """

    def __init__(self, segment: Segment, frequency: float, energy_unit: float) -> None:
        self.segment = segment
        self._frequency = frequency
        self._damping = segment.bath.rate if segment.bath else 0.0
        self._temperature = segment.bath.temperature / energy_unit if segment.bath else 0.0
        self._mesh = np.zeros(2)
        if segment.duration:
            # The fastest transient is that of C_vv, which decays at the rate 2γ.
            self._mesh = build_graded_mesh(
                segment.breakpoints, segment.log_work_parameter, 2 * self._damping
            )
        angles = self._compute_angles(self._mesh)
        self.oscillation_count = float(angles.sum()) / (4 * math.pi)
        is_modal = self._find_modal_intervals(self._mesh, angles)
        self.resolved_oscillation_count = float(angles[~is_modal].sum()) / (4 * math.pi)
        slice_duration = SLICE_FRACTION * segment.duration
        stays_modal = is_modal & (angles * slice_duration >= _MIN_MODAL_ANGLE * np.diff(self._mesh))
        self.step_count = float(np.where(stays_modal, 1, _count_steps(angles)).sum())
        self.slope_signs = get_slope_signs(segment.leg.stroke)

    def _compute_log_lambda(self, t: Floats) -> Floats:
        """Compute ln[λ/λ(0)] at times ``t`` since the start of the segment."""
        return self.segment.leg.start_log_work_parameter + self.segment.log_work_parameter(t)

    def _compute_angles(self, edges: Floats) -> Floats:
        """Compute each interval's length times the eigenvalue that its steps must resolve.

        The covariance oscillates at the rate 2ω. Past critical damping, γ > 2ω, its slow decay
        is resolved instead, at a rate of at most 4ω²/γ. The graded mesh resolves the fast decay.
        """
        samples = np.linspace(edges[:-1], edges[1:], _FREQUENCY_SAMPLE_COUNT)
        two_omega = 2 * self._frequency * np.exp(self._compute_log_lambda(samples).max(axis=0))
        overdamping_factor = two_omega / np.maximum(two_omega, self._damping)
        angles: Floats = np.diff(edges) * two_omega * overdamping_factor
        return angles

    def _find_modal_intervals(self, edges: Floats, angles: Floats) -> Bools:
        """Return a mask of the intervals that hold many weakly damped oscillations."""
        is_long = angles >= _MIN_MODAL_ANGLE
        if not is_long.any():
            return is_long
        lengths = np.diff(edges)
        samples = np.linspace(edges[:-1], edges[1:], _FREQUENCY_SAMPLE_COUNT)
        min_omega = self._frequency * np.exp(self._compute_log_lambda(samples).min(axis=0))
        decay = self._damping * lengths
        return is_long & are_modes_separated(2 * min_omega * lengths, 2 * decay, decay)

    def _cut_intervals(self, edges: Floats) -> tuple[Floats, Floats, Bools, Bools]:
        """Cut the modal intervals between ``edges`` where their transients need it.

        Returns the new edges, and for each new interval its step count, whether it is modal, and
        whether the oscillation has decayed before it.
        """
        angles = self._compute_angles(edges)
        is_modal = self._find_modal_intervals(edges, angles)
        step_counts = np.where(is_modal, 1, _count_steps(angles))
        if not is_modal.any():
            return edges, step_counts, is_modal, is_modal
        lengths = np.diff(edges)
        decay = self._damping * lengths * is_modal
        cut_indices, fractions = compute_graded_cuts(2 * decay, decay)
        new_edges = np.union1d(edges, edges[cut_indices] + fractions * lengths[cut_indices])
        parent_indices = np.searchsorted(edges, new_edges[:-1], side="right") - 1
        prior_decay = self._damping * (new_edges[:-1] - edges[parent_indices])
        is_settled = prior_decay >= TRANSIENT_DECAY_EXPONENT
        return new_edges, step_counts[parent_indices], is_modal[parent_indices], is_settled

    def compute_unweighted_matrix(self) -> Floats:
        """Compute the transfer matrix of the whole segment at z = 0."""
        if not self.segment.duration:
            return make_jump_matrix(self.segment.leg.stroke.ratio)
        times = np.array([0, self.segment.duration])
        return np.asarray(self.compute_slices_between(times, order=0).series[0, 0])

    def compute_slices(self, slice_count: int, order: int) -> Slices:
        """Compute the segment as ``slice_count`` slices of equal duration."""
        times = np.linspace(0, self.segment.duration, slice_count + 1)
        return self.compute_slices_between(times, order)

    def compute_slices_between(self, times: Floats, order: int) -> Slices:
        """Compute the transfer matrix between consecutive ``times``, which increase from 0."""
        edges, step_counts, is_modal, is_settled = self._cut_intervals(
            np.union1d(self._mesh[self._mesh < times[-1]], times)
        )
        interval_slice_indices = np.searchsorted(times, edges[:-1], side="right") - 1
        step_lengths = np.diff(edges) / step_counts  # in each interval
        step_offsets = np.append(0, np.cumsum(step_counts))  # the step count before each edge
        total_step_count = int(step_offsets[-1])

        result = np.empty((len(times) - 1, order + 1, 5, 5))
        shift = 0.0
        last_slice_index = -1  # the slice in which the previous batch ended
        for batch_start in range(0, total_step_count, _BATCH_SIZE):
            report_progress()
            batch_end = min(batch_start + _BATCH_SIZE, total_step_count)
            step_edge_indices = np.arange(batch_start, batch_end + 1)
            interval_indices = (
                np.searchsorted(step_offsets, step_edge_indices[:-1], side="right") - 1
            )
            step_edges = np.interp(step_edge_indices, step_offsets, edges)
            factors, partial_shift = self._solve_steps(
                step_edges,
                step_lengths[interval_indices],
                is_modal[interval_indices],
                is_settled[interval_indices],
                order,
            )
            shift += partial_shift
            factor_slice_indices = interval_slice_indices[interval_indices]
            if factor_slice_indices[0] == last_slice_index:
                factors = np.concatenate([result[last_slice_index, None], factors])
                factor_slice_indices = np.append(last_slice_index, factor_slice_indices)
            result[np.unique(factor_slice_indices)] = multiply_groups(factors, factor_slice_indices)
            last_slice_index = factor_slice_indices[-1]
        return Slices(result, shift=shift)

    def _solve_steps(
        self, step_edges: Floats, lengths: Floats, is_modal: Bools, is_settled: Bools, order: int
    ) -> tuple[Floats, float]:
        """Compute the series of the n steps between n + 1 ``step_edges``, and their shift.

        ``lengths`` is passed separately because differences of the edges would vary in the last
        digit, and steps of exactly equal length share part of the computation.
        """
        fractions = np.append(0, NODES)  # each step's start, and then its nodes
        t = step_edges[:-1, None] + lengths[:, None] * fractions  # (step, fraction)
        t[:, -1] = step_edges[1:]  # so that the steps' scale factors multiply to the exact total
        log_lambda = self._compute_log_lambda(t)
        kappa = np.exp(2 * (log_lambda - log_lambda[:, :1]))
        kappa_rate = 2 * kappa * lengths[:, None] * self.segment.driving_rate(t)
        angle = lengths * self._frequency * np.exp(log_lambda[:, 0])
        damping = lengths * self._damping

        def select_arguments(mask: Bools) -> tuple[Floats, Floats, float, Floats, Floats, int]:
            return (
                angle[mask],
                damping[mask],
                self._temperature,
                kappa[mask],
                kappa_rate[mask],
                order,
            )

        series = np.empty((len(lengths), order + 1, 5, 5))
        shift = 0.0
        if not is_modal.all():
            series[~is_modal] = compute_step_series(*select_arguments(~is_modal))
        for has_settled in set(is_settled[is_modal].tolist()):
            mask = is_modal & (is_settled == has_settled)
            series[mask], partial_shift = compute_modal_step_series(
                *select_arguments(mask), has_settled
            )
            shift += partial_shift
        # Scale x by √k at the step's end, which is how the next step starts.
        final_kappa = kappa[:, -1, None, None]
        series[:, :, P] *= final_kappa
        series[:, :, Q] *= np.sqrt(final_kappa)
        series[:, :, D] *= final_kappa
        return series, shift


def _count_steps(angles: Floats) -> Floats:
    """Return the number of steps that an interval needs, for each of the ``angles``."""
    return np.maximum(np.ceil(angles / MAX_EIGENVALUE), 1)
