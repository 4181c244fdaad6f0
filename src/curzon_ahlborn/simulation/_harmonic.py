"""Integrate a harmonic trap without a phase error, and compute the moments of either integrator.

BAOAB's frequency is too high by the fraction (ωh)²/24, and its energy fluctuates by about (ωh)²/8.
The first error accumulates between two jumps, and the second can exceed a small work or heat.
`HarmonicEnsemble` has neither. In each step it holds k at the mean of its two end values, and takes
the exact transition of `_table_kernel`. Its only error is of second order in the variation of k.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._numerics.arrays import Floats
from ._baoab import BaoabStage, LangevinEnsemble, compute_initial_covariance
from ._request import SimulationRequest
from ._step_error import SumMoments
lazy from ._moments import propagate_cycles
lazy from ._random import BLOCK_SIZE
lazy from ._table_kernel import advance_particles, compute_transitions


class HarmonicEnsemble(LangevinEnsemble):
    """A `LangevinEnsemble` for n = 1, whose steps are exact where k is constant."""

    def advance(self, stage: BaoabStage, start_step: int, stop_step: int, work: Floats) -> None:
        k, controls, transitions = _compute_exact_steps(stage, start_step, stop_step)
        for block_index, rng_state in enumerate(self.rng_states):
            rows = slice(block_index * BLOCK_SIZE, (block_index + 1) * BLOCK_SIZE)
            particle_count = work[rows].size
            # A full block uses all variates of each step, so recording a path changes no variate.
            particles = np.zeros((3, BLOCK_SIZE))
            particles[:2, :particle_count] = self.position[rows], self.velocity[rows]
            advance_particles(
                rng_state,
                frequency=1.0,
                times=np.zeros(k.size),  # only samples use the times, and there are none
                controls=controls,
                bath_indices=np.full(len(transitions), -1),  # the caller computes the heat
                transitions=transitions,
                cycle_start_times=np.zeros(1),
                previous_k=k[0],
                particles=particles,
                heats=np.empty((0, BLOCK_SIZE)),
                sample_times=np.empty(0),
                paths=np.empty((0, 3, 0)),
                sample_index=0,
            )
            x, v, block_work = particles[:, :particle_count]
            self.position[rows] = x
            self.velocity[rows] = v
            work[rows] += block_work + (k[-1] - controls[0, -1]) * x * x / 2
        self.energy = (k[-1] * self.position**2 + self.velocity**2) / 2


def compute_discrete_moments(
    request: SimulationRequest, stages: Sequence[BaoabStage], ensemble_type: type[LangevinEnsemble]
) -> SumMoments:
    """Return the exact moments of the sums that ``ensemble_type`` samples, for n = 1.

    W = ∫x² dk/2 by the trapezoidal rule, and Q = ΔE − W. In a stage without a bath W = ΔE, which
    differs from that integral only for BAOAB.
    """
    baths = request.process.baths
    is_baoab = ensemble_type is LangevinEnsemble
    is_work = np.eye(1 + len(baths))[0]

    def generate_chunks() -> Iterator[tuple[Floats, Floats]]:
        for stage in stages:
            # The coefficients, 0 or ±1, of the stage's ΔE and of its ∫x² dk/2 in each sum.
            energy_coefficients = np.array(
                [is_baoab and stage.bath is None, *(stage.bath == bath for bath in baths)], float
            )
            integral_coefficients = is_work - energy_coefficients
            for start_step in range(0, stage.step_count, ensemble_type.steps_per_call):
                stop_step = min(start_step + ensemble_type.steps_per_call, stage.step_count)
                if is_baoab:
                    k = stage.compute_stiffness(np.arange(start_step, stop_step + 1))
                    transitions = _compute_baoab_transitions(k, *stage.compute_coefficients())
                else:
                    k, _, transitions = _compute_exact_steps(stage, start_step, stop_step)
                weights = np.zeros((k.size, is_work.size, 2))  # (time, sum, x² or v²)
                # Each step contributes Δk/4 to the weight of x² at both of its ends.
                trapezoid_weights = np.convolve(np.diff(k), [0.25, 0.25])
                weights[..., 0] = np.outer(trapezoid_weights, integral_coefficients)
                weights[0] -= np.outer(energy_coefficients, [k[0] / 2, 0.5])
                weights[-1] += np.outer(energy_coefficients, [k[-1] / 2, 0.5])
                yield transitions, weights

    covariance = compute_initial_covariance(request)
    return propagate_cycles(covariance, is_work.size, generate_chunks, request.cycle_count)


def _compute_exact_steps(
    stage: BaoabStage, start_step: int, stop_step: int
) -> tuple[Floats, Floats, Floats]:
    """Return k at the step boundaries, and the controls and transitions of a `Chunk`.

    Nothing is rounded: linear motion does not amplify a rounding error, and a rounded frequency
    would cause a phase error.
    """
    k = np.exp(stage.compute_log_stiffness(np.arange(start_step, stop_step + 1)))
    temperature = 0.0 if stage.bath is None else stage.bath.temperature
    controls = np.empty((3, k.size - 1))
    controls[0] = (k[:-1] + k[1:]) / 2
    controls[1] = temperature / stage.process.initial_temperature
    controls[2] = stage.damping / stage.time_scale
    durations = np.full(k.size - 1, stage.duration * stage.time_scale / stage.step_count)
    return k, controls, compute_transitions(1.0, controls, durations)


def _compute_baoab_transitions(
    k: Floats, time_step: float, velocity_loss: float, noise_amplitude: float
) -> Floats:
    """Return the steps of `advance_baoab` for n = 1, as transitions for `MomentPropagator`.

    With a standard normal variate y, such a step is

        v₁ = v − start_kick × x,              v₂ = velocity_decay × v₁ + noise_amplitude × y,
        x′ = x + (v₁ + v₂) × time_step/2,     v′ = v₂ − end_kick × x′.
    """
    half_step = time_step / 2
    velocity_decay = 1 - velocity_loss
    start_kick = half_step * k[:-1]
    end_kick = half_step * k[1:]

    b = half_step * (1 + velocity_decay)
    a = 1 - b * start_kick
    e = half_step * noise_amplitude
    c = -velocity_decay * start_kick - end_kick * a
    d = velocity_decay - end_kick * b
    f = noise_amplitude - end_kick * e
    g = 0  # there is no second variate
    return np.column_stack(np.broadcast_arrays(a, b, c, d, e, f, g))
