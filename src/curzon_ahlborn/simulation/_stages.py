"""Advance an ensemble through the strokes of a process, and accumulate its work and heats.

A simulator divides the process into `Stage`s, each with one bath or none, and supplies an
`Ensemble` that can take their steps. The first law gives the heat. With a bath, the ensemble
reports the work W, and the heat is ΔE − W. Without a bath, W = ΔE.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np

from .._numerics.arrays import Floats
from ..protocol.process import Leg
from ..protocol.strokes import Bath
from ._batches import run_batches
from ._limits import RunLimits
from ._request import SimulationRequest
from ._totals import TrajectoryTotals
from ._types import Integers
from .results import Paths, Simulation


@dataclass(frozen=True)
class Stage(ABC):
    """A leg, or a part of one, discretized into ``step_count`` steps that span ``duration``.

    Each method takes ``step_indices``, an array of numbers of completed steps, from 0 to
    ``step_count``.
    """

    leg: Leg
    duration: float
    step_count: int
    bath: Bath | None

    @abstractmethod
    def compute_time(self, step_indices: Integers) -> Floats:
        """Return the time since the start of the stage."""

    @abstractmethod
    def compute_log_lambda(self, step_indices: Integers) -> Floats:
        """Return the change of ln λ since the start of the leg."""

    def compute_time_in_leg(self, step_indices: Integers) -> Floats:
        """Return the time since the start of the leg."""
        return self.compute_time(step_indices)

    def compute_theta(self, step_indices: Integers) -> Floats:
        """Return the θ that the theory predicts. In a quench it is proportional to λ."""
        if self.leg.stroke.bath is None:
            return self.leg.start_temperature * np.exp(self.compute_log_lambda(step_indices))
        return self.leg.effective_temperature(self.compute_time_in_leg(step_indices))


class Ensemble[S: Stage](ABC):
    """The particles of one batch. Energies are in units of the initial θ."""

    limits: ClassVar[RunLimits]
    steps_per_call: ClassVar[int]  # between progress updates and checks for Ctrl-C
    coordinate_names: ClassVar[tuple[str, ...]] = ()  # attributes recorded with energy and work
    energy: Floats  # of shape (particle_count,)

    @abstractmethod
    def __init__(
        self, request: SimulationRequest, particle_count: int, seed: np.random.SeedSequence
    ) -> None:
        """Draw ``particle_count`` particles from the initial distribution."""

    @abstractmethod
    def advance(self, stage: S, start_step: int, stop_step: int, work: Floats) -> None:
        """Advance from ``start_step`` to ``stop_step``. Add to ``work`` if ``stage`` has a bath."""


def simulate_stages[S: Stage](
    request: SimulationRequest,
    stages: Sequence[S],
    ensemble_type: type[Ensemble[S]],
) -> Simulation:
    """Advance every trajectory through ``stages``, once per cycle."""
    energy_unit = request.process.initial_temperature
    totals = TrajectoryTotals.allocate(request)
    steps_per_cycle = sum(stage.step_count for stage in stages)
    step_count = request.cycle_count * steps_per_cycle

    # Sample j of the paths is recorded after sample_steps[j] steps of the whole run.
    sample_count = min(request.sample_count, step_count + 1) if request.recorded_count else 0
    sample_steps = np.linspace(0, step_count, sample_count).round().astype(np.int64)
    path_names = ("energy", "work", *ensemble_type.coordinate_names)
    path_arrays = {name: np.empty((request.recorded_count, sample_count)) for name in path_names}

    def run_batch(rows: slice, seed: np.random.SeedSequence) -> Iterator[int]:
        work = totals.work[rows]  # a view
        recorded_count = len(path_arrays["work"][rows])  # the first trajectories of this batch
        ensemble = ensemble_type(request, work.size, seed)
        totals.initial_energy[rows] = energy_unit * ensemble.energy

        def record_sample(index: int, stage_work: Floats) -> None:
            recorded = slice(recorded_count)
            path_arrays["energy"][rows, index] = energy_unit * ensemble.energy[recorded]
            path_arrays["work"][rows, index] = work[recorded] + energy_unit * stage_work[recorded]
            for name in ensemble.coordinate_names:
                path_arrays[name][rows, index] = getattr(ensemble, name)[recorded]

        if recorded_count:
            record_sample(0, np.zeros(work.size))
        sample_index = 1
        step_offset = 0  # the number of steps before the current stage
        for _, stage in product(range(request.cycle_count), stages):
            start_energy = ensemble.energy.copy()
            stage_work = np.zeros(work.size)

            start_step = 0
            while start_step < stage.step_count:
                next_sample_step = (
                    sample_steps[sample_index] - step_offset if recorded_count else math.inf
                )
                stop_step = int(
                    min(start_step + ensemble.steps_per_call, stage.step_count, next_sample_step)
                )
                ensemble.advance(stage, start_step, stop_step, stage_work)
                if stage.bath is None:
                    stage_work = ensemble.energy - start_energy
                if stop_step == next_sample_step:
                    record_sample(sample_index, stage_work)
                    sample_index += 1
                yield (stop_step - start_step) * work.size
                start_step = stop_step

            work += energy_unit * stage_work
            if stage.bath is not None:
                heat = ensemble.energy - start_energy - stage_work
                totals.heat[stage.bath][rows] += energy_unit * heat
            step_offset += stage.step_count
        totals.final_energy[rows] = energy_unit * ensemble.energy

    run_batches(request, steps_per_cycle, ensemble_type.limits, totals, run_batch)
    paths = None
    if request.recorded_count:
        paths = Paths(*_evaluate_protocol(stages, sample_steps), **path_arrays)
    elapsed_time = request.cycle_count * math.fsum(stage.duration for stage in stages)
    return totals.to_simulation(request, elapsed_time, step_count, paths)


def _evaluate_protocol(
    stages: Sequence[Stage], sample_steps: Integers
) -> tuple[Floats, Floats, Floats]:
    """Return the time, ln λ and θ at ``sample_steps``, which count steps of the whole run."""
    step_offsets = np.cumsum([0, *(stage.step_count for stage in stages)])
    time_offsets = np.cumsum([0, *(stage.duration for stage in stages)])
    steps_per_cycle = step_offsets[-1]
    period = time_offsets[-1]

    # A sample on a boundary belongs to the cycle and the stage that end there.
    cycle_indices = np.maximum(sample_steps - 1, 0) // steps_per_cycle
    steps_in_cycle = sample_steps - cycle_indices * steps_per_cycle
    stage_indices = np.searchsorted(step_offsets[1:], steps_in_cycle)

    time, log_lambda, theta = np.empty((3, sample_steps.size))
    for i in np.unique(stage_indices):
        stage = stages[i]
        mask = stage_indices == i
        step_indices = steps_in_cycle[mask] - step_offsets[i]
        stage_start_times = cycle_indices[mask] * period + time_offsets[i]
        time[mask] = stage_start_times + stage.compute_time(step_indices)
        log_lambda_change = stage.compute_log_lambda(step_indices)
        log_lambda[mask] = stage.leg.start_log_work_parameter + log_lambda_change
        theta[mask] = stage.compute_theta(step_indices)
    # The running maximum keeps the time non-decreasing despite rounding.
    return np.maximum.accumulate(time), log_lambda, theta
