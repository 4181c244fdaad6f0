"""Approximate a table by a staircase, whose stiffness, temperature and friction are step functions.

In each step they take the table's values at the step's midpoint. The transition over such a step is
exact, however stiff the equation is, and all work is done between steps. So the only error is the
difference between the staircase and the table, which is of second order. `build_staircase`
estimates how many steps each row needs, and then doubles the step counts until the exact moments of
the work and the heats converge.

In internal units, the first row's stiffness, the mass and the maximum k_B T are 1. Time stays in
seconds. So the friction is a time if there is no mass, and a rate if there is one. x and v are in
thermal units, so that the energy is (kx² + v²)/2, and dx/dt = frequency × v.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from ._request import SimulationRequest
from ._rounding import ROUNDING_MARGIN, round_up
from ._step_error import (
    DEFAULT_STEPS_PER_PERIOD,
    HALVING_ERROR_FRACTION,
    SumMoments,
    compare_moments,
    estimate_energy_bias,
)
from ._systems import ApparatusLike
from ._types import Integers
lazy from ._moments import propagate_cycles, solve_steady_covariance
lazy from ._table_kernel import compute_transitions

MAX_STEPS_PER_CYCLE = 5e7  # the convergence test then takes about half a minute
CHUNK_SIZE = 2**15  # the number of steps that are generated and simulated together
# A staircase of up to this many steps, or 200 MB, is cached. A longer one is generated on each use.
_MAX_CACHED_STEP_COUNT = 2**21
# The error of a mean grows with the number of cycles N, but the standard deviation only as √N. So
# that error is weighted by this factor, which keeps it within the tolerance for 16 cycles.
_MEAN_ERROR_WEIGHT = 4
# A cycle of moments costs as much as several trajectories. So the moments are propagated through
# at most this fraction of the cycles of all trajectories, or _MIN_PROPAGATED_CYCLE_COUNT if more.
_PROPAGATED_CYCLE_FRACTION = 1 / 32
_MIN_PROPAGATED_CYCLE_COUNT = 4
_MAX_BISECTION_COUNT = 50  # of a steep row; its parts are then as short as the rounding of time

# The row indices of `Staircase.nodes`.
TIME, STIFFNESS, TEMPERATURE, FRICTION = range(4)


class Chunk(NamedTuple):
    """Consecutive steps of a staircase."""

    times: Floats  # (steps + 1,): the step boundaries
    controls: Floats  # (3, steps): k, T and the friction
    bath_indices: Integers  # (steps,): −1 for no bath
    transitions: Floats  # (steps, 7): the coefficients that `_moments` defines


@dataclass(frozen=True)
class Staircase:
    """A discretized table, with equal steps within each interval between two nodes."""

    nodes: Floats  # (4, intervals + 1)
    bath_indices: Integers  # (intervals,): −1 for no bath
    interval_step_counts: Integers  # (intervals,): 0 for a jump
    frequency: float  # √(k/m) of the first row; 0 without a mass
    energy_unit_joules: float
    periodic: bool

    @cached_property
    def _step_offsets(self) -> Integers:
        """The number of steps before each node."""
        return np.append(0, np.cumsum(self.interval_step_counts))

    @property
    def step_count(self) -> int:
        return int(self._step_offsets[-1])

    @property
    def final_stiffness(self) -> float:
        return float(self.nodes[STIFFNESS, -1])

    def iterate_chunks(self) -> Iterator[Chunk]:
        """Return an iterator over the chunks of one cycle."""
        if self.step_count <= _MAX_CACHED_STEP_COUNT:
            return iter(self._cached_chunks)
        return self._generate_chunks()

    @cached_property
    def _cached_chunks(self) -> list[Chunk]:
        return list(self._generate_chunks())

    def _generate_chunks(self) -> Iterator[Chunk]:
        for start_step in range(0, self.step_count, CHUNK_SIZE):
            step_indices = np.arange(start_step, min(start_step + CHUNK_SIZE, self.step_count))
            interval_indices = np.searchsorted(self._step_offsets, step_indices, side="right") - 1
            local_indices = step_indices - self._step_offsets[interval_indices]  # in the interval
            start_nodes = self.nodes.take(interval_indices, axis=1)
            end_nodes = self.nodes.take(interval_indices + 1, axis=1)
            increments = (end_nodes - start_nodes) / self.interval_step_counts[interval_indices]

            durations = increments[TIME]
            start_times = start_nodes[TIME] + durations * local_indices
            times = np.append(start_times, start_times[-1] + durations[-1])
            controls = start_nodes[STIFFNESS:] + increments[STIFFNESS:] * (local_indices + 0.5)
            transitions = compute_transitions(self.frequency, controls, durations)
            yield Chunk(times, controls, self.bath_indices[interval_indices], transitions)

    @cached_property
    def initial_covariance(self) -> Floats:
        """The covariance of (x, v): thermal, or for a cycle the staircase's steady state.

        It is NaN if the cycle has no steady state.
        """
        if self.periodic:
            return solve_steady_covariance(chunk.transitions for chunk in self.iterate_chunks())
        has_velocity = self.frequency > 0
        return np.diag([1.0, has_velocity]) * float(self.nodes[TEMPERATURE, 0])

    def compute_moments(self, cycle_count: int = 1) -> SumMoments:
        """Return the moments of the work and then of each heat, over ``cycle_count`` cycles.

        Each sum is written as the changes of some quantity F during the steps. A bath's heat has
        F = E while that bath is coupled. The work is the change of (k − 1)x²/2 between the steps.
        That starts at 0, so the work is its final value, plus the changes of F = (1 − k)x²/2 during
        the steps.
        """
        bath_count = int(self.bath_indices.max(initial=-1)) + 1
        generate_chunks = partial(self._generate_weighted_chunks, bath_count)
        covariance = self.initial_covariance
        return propagate_cycles(covariance, 1 + bath_count, generate_chunks, cycle_count)

    def _generate_weighted_chunks(self, bath_count: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield the transitions and weights of one cycle, for `propagate_cycles`."""
        for chunk in self.iterate_chunks():
            k = chunk.controls[0]
            # The coefficients of x² and v² in each F, padded with a row of zeros at both ends.
            padded = np.zeros((k.size + 2, 1 + bath_count, 2))
            F = padded[1:-1]
            F[:, 0, 0] = (1 - k) / 2
            for bath_index in range(bath_count):
                is_coupled = chunk.bath_indices == bath_index
                F[:, 1 + bath_index, 0] = is_coupled * k / 2
                F[:, 1 + bath_index, 1] = is_coupled / 2
            weights = padded[:-1] - padded[1:]  # at each time one step ends, and the next begins
            yield chunk.transitions, weights
        final_weights = np.zeros((1, 1 + bath_count, 2))
        final_weights[0, 0, 0] = (self.final_stiffness - 1) / 2
        yield np.empty((0, 7)), final_weights


def build_staircase(
    request: SimulationRequest, apparatus: ApparatusLike, steps_per_period: float | None
) -> Staircase:
    """Build a staircase whose variances in one cycle have a relative error 5/steps_per_period².

    If ``steps_per_period`` is None, the whole run also meets the tolerances of `_step_error`.
    """
    is_default = steps_per_period is None
    if steps_per_period is None:
        steps_per_period = DEFAULT_STEPS_PER_PERIOD
    rows = apparatus.columns.rows
    mass = apparatus.mass_kg
    k, T, friction = rows.controls
    frequency = math.sqrt(k[0] / mass) if mass else 0.0
    energy_unit = float(T.max())
    nodes = np.array([rows.time, k / k[0], T / energy_unit, friction / (mass or k[0])])
    nodes, bath_indices = _split_steep_rows(nodes, rows.bath.astype(np.int64), frequency)

    has_duration = np.diff(nodes[TIME]) > 0
    controls = nodes[STIFFNESS:]
    control_changes = np.abs(np.diff(controls))
    is_varying = has_duration & (control_changes > ROUNDING_MARGIN * controls[:, 1:]).any(axis=0)
    # However short they are, the varying intervals together count as at least one period.
    min_period_count = 1 / max(is_varying.sum(), 1)
    angles = _compute_interval_angles(nodes, frequency)
    period_counts = np.maximum(angles / (2 * math.pi), min_period_count)
    base_step_counts = round_up(period_counts * steps_per_period)

    def compute_step_counts(refinement_factor: int) -> Integers:
        """Return each interval's step count: 1 if it is constant, which is exact; 0 for a jump."""
        step_counts = np.where(is_varying, refinement_factor * base_step_counts, has_duration)
        return np.array(step_counts, np.int64)

    def check_step_count(refinement_factor: int) -> None:
        step_count = refinement_factor * base_step_counts[is_varying].sum()
        if not step_count <= MAX_STEPS_PER_CYCLE:
            raise ValueError(
                f"with steps_per_period={steps_per_period:g} the table needs {step_count:.3g} "
                f"steps in one pass, and the limit is {MAX_STEPS_PER_CYCLE:g}: its columns vary "
                "over too many relaxation times or oscillations, or are too noisy; pass a smaller "
                "steps_per_period, or use the exact statistics"
            )

    refinement_factor = 1
    check_step_count(refinement_factor)
    step_counts = compute_step_counts(refinement_factor)
    periodic = apparatus.columns.periodic
    coarse = Staircase(nodes, bath_indices, step_counts, frequency, energy_unit, periodic)
    if not is_varying.any():
        return coarse
    # With this tolerance, steps_per_period gives the same accuracy as it does for BAOAB.
    tolerance = estimate_energy_bias(steps_per_period)
    cycle_budget = _PROPAGATED_CYCLE_FRACTION * request.trajectory_count * request.cycle_count
    cycle_count = min(request.cycle_count, max(int(cycle_budget), _MIN_PROPAGATED_CYCLE_COUNT))

    def compute_moments(staircase: Staircase) -> tuple[SumMoments, SumMoments]:
        """Return the moments of one cycle, and those to which the default tolerances apply."""
        moments = staircase.compute_moments()
        if is_default and cycle_count > 1:
            return moments, staircase.compute_moments(cycle_count)
        return moments, moments

    coarse_moments = compute_moments(coarse)
    while True:
        refinement_factor *= 2
        fine = replace(coarse, interval_step_counts=compute_step_counts(refinement_factor))
        fine_moments = compute_moments(fine)
        cycle_error, run_error = (
            compare_moments(moments, reference, HALVING_ERROR_FRACTION)
            for moments, reference in zip(coarse_moments, fine_moments, strict=True)
        )
        # The ratio is NaN if a staircase is unstable. NaN fails both tests, so the loop continues.
        ratio = np.max([cycle_error.variance, _MEAN_ERROR_WEIGHT * cycle_error.mean]) / tolerance
        if is_default:
            ratio = np.maximum(ratio, run_error.compute_tolerance_ratio(request))
        if ratio <= 1:
            return coarse
        check_step_count(refinement_factor)
        if ratio / 4 <= 1:  # the fine staircase has a quarter of the error
            return fine
        coarse = fine
        coarse_moments = fine_moments


def _split_steep_rows(
    nodes: Floats, bath_indices: Integers, frequency: float
) -> tuple[Floats, Integers]:
    """Bisect the intervals until none changes the stiffness or the friction by over a factor 2.

    An interval's step length is set by its fastest end, so bisection only saves steps: a third if k
    rises by a factor of 1000, and 99% if the friction falls by that factor. A friction far below
    the frequency does not limit the step, so the test uses their sum.
    """
    for _ in range(_MAX_BISECTION_COUNT):
        time, k, _, friction = nodes
        log_values = np.log2([k, friction + frequency * np.sqrt(k)])
        log_change = np.abs(np.diff(log_values)).max(axis=0)
        (steep_indices,) = np.nonzero((log_change > 1 + ROUNDING_MARGIN) & (np.diff(time) > 0))
        if not steep_indices.size:
            break
        midpoints = (nodes[:, steep_indices] + nodes[:, steep_indices + 1]) / 2
        nodes = np.insert(nodes, steep_indices + 1, midpoints, axis=1)
        bath_indices = np.insert(bath_indices, steep_indices, bath_indices[steep_indices])
    return nodes, bath_indices


def _compute_interval_angles(nodes: Floats, frequency: float) -> Floats:
    """Return each interval's dimensionless length. An angle of 2π gets ``steps_per_period`` steps.

    The angle is the phase of the oscillation or, beyond critical damping, the number of relaxation
    times of ⟨x²⟩. If the relative change of a control is larger, it is that instead. The relaxation
    of the velocity needs no steps, which keeps a bead in water cheap to simulate.
    """
    controls = nodes[STIFFNESS:]
    min_controls = np.minimum(controls[:, :-1], controls[:, 1:])
    max_controls = np.maximum(controls[:, :-1], controls[:, 1:])
    max_k, _, _ = max_controls
    _, _, min_friction = min_controls
    if frequency:
        omega = frequency * np.sqrt(max_k)
        rate = omega * (2 * omega / np.maximum(2 * omega, min_friction))  # min(ω, 2ω²/γ)
    else:
        rate = 2 * max_k / min_friction
    relative_change = (max_controls - min_controls) / np.where(max_controls > 0, max_controls, 1)
    angles: Floats = np.maximum(rate * np.diff(nodes[TIME]), relative_change.max(axis=0))
    return angles
