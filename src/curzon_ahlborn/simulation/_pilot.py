"""Estimate BAOAB's discretization error for n > 1 from a small pilot run.

The frequency depends on the energy, so the ensemble dephases and no phase error accumulates in its
moments. Two errors remain:

- The change of E minus the shadow energy is counted as work without a bath, and as heat with one.
  It is of the order of θ(ωh)², however small the true work or heat is.
- Energies have a relative bias of (ωh)²/8. Jumps can heat the particles far above the theory's θ,
  and ω is then higher than the one for which the step was chosen.

The pilot run has a fixed size and seed, so the step does not depend on the user's seed.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from ._baoab import BaoabStage, LangevinEnsemble
from ._request import SimulationRequest
from ._step_error import StepError

_TRAJECTORY_COUNT = 256  # one block of the kernel, which costs little more than one trajectory
_RELAXATION_TIME_COUNT = 10  # later cycles have the same error as the last one of the pilot run
_MIN_VARIANCE = 1e-24  # in units of θ²; less is the rounding error of a sum that is identically 0


def estimate_step_error(request: SimulationRequest, stages: Sequence[BaoabStage]) -> StepError:
    """Return the error of ``stages``, or raise `UnstableStepError`."""
    baths = request.process.baths
    relaxation_per_cycle = sum(stage.bath.rate * stage.duration for stage in stages if stage.bath)
    cycle_count = request.cycle_count
    if cycle_count * relaxation_per_cycle > _RELAXATION_TIME_COUNT:
        cycle_count = min(cycle_count, 1 + math.ceil(_RELAXATION_TIME_COUNT / relaxation_per_cycle))

    ensemble = LangevinEnsemble(request, _TRAJECTORY_COUNT, np.random.SeedSequence(0))
    # Both have the axes (sum, trajectory).
    sums, spurious_sums = np.zeros((2, 1 + len(baths), _TRAJECTORY_COUNT))
    energy_bias = 0.0
    for _, stage in product(range(cycle_count), stages):
        start_energy = ensemble.energy.copy()
        start_energy_error = ensemble.compute_energy_error(stage, 0)
        work = np.zeros(_TRAJECTORY_COUNT)
        for start_step in range(0, stage.step_count, ensemble.steps_per_call):
            energy_bias = max(energy_bias, ensemble.estimate_energy_bias(stage, start_step))
            stop_step = min(start_step + ensemble.steps_per_call, stage.step_count)
            ensemble.advance(stage, start_step, stop_step, work)
        energy_bias = max(energy_bias, ensemble.estimate_energy_bias(stage, stage.step_count))

        # The remainder ΔE − W belongs to the bath's heat, or to the work if there is no bath.
        index = 0 if stage.bath is None else 1 + baths.index(stage.bath)
        sums[0] += work
        sums[index] += ensemble.energy - start_energy - work
        end_energy_error = ensemble.compute_energy_error(stage, stage.step_count)
        spurious_sums[index] += end_energy_error - start_energy_error

    true_sums = sums - spurious_sums
    true_deviations = true_sums - true_sums.mean(axis=1, keepdims=True)
    variance = true_sums.var(axis=1) + _MIN_VARIANCE
    covariance = (true_deviations * spurious_sums).mean(axis=1)
    # The absolute value prevents the two terms from cancelling by chance in this small sample.
    variance_error = (2 * np.abs(covariance) + spurious_sums.var(axis=1)) / variance
    mean_error = np.abs(spurious_sums.mean(axis=1)) / np.sqrt(variance)
    # In harmonic cycles, whose discrete moments are known exactly, the energy bias shifts the mean
    # work of a cycle by up to bias/2 standard deviations.
    return StepError(
        mean=np.maximum(mean_error, energy_bias / 2 * math.sqrt(cycle_count)),
        variance=np.maximum(variance_error, energy_bias),
        cycle_count=cycle_count,
    )
