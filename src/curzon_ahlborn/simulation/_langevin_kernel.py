"""The compiled BAOAB integrator of Eq. 2, with m = 1 (Leimkuhler and Matthews 2013).

A step of length h, in which the stiffness goes from k to k′, is

    B    v ← v − (h/2) k x^(2n − 1)                         half kick
    A    x ← x + (h/2) v                                    half drift
    O    v ← (1 − velocity_loss) v + noise_amplitude × z    exact bath step; z is standard normal
    A    x ← x + (h/2) v
    B    v ← v − (h/2) k′ x^(2n − 1)

The work ∫(∂U/∂k) dk is summed by the trapezoidal rule: each end adds (k′ − k) x^(2n)/4n.
"""

import numpy as np

from .._common.compile import compile_kernel
from .._numerics.arrays import Floats
from ._random import BLOCK_SIZE, RngState, fill_boltzmann, fill_normal, raise_to_power


def draw_thermal_state(rng_states: RngState, n: int, particle_count: int) -> tuple[Floats, Floats]:
    """Draw positions and velocities from the Boltzmann distribution with k = θ = 1."""
    position = np.empty(particle_count)
    velocity = np.empty(particle_count)
    for block_index, rng_state in enumerate(rng_states):
        rows = slice(block_index * BLOCK_SIZE, (block_index + 1) * BLOCK_SIZE)
        fill_boltzmann(rng_state, n, position[rows])
        fill_boltzmann(rng_state, 1, velocity[rows])
    return position, velocity


@compile_kernel
def advance_baoab(
    rng_states: RngState,
    n: int,
    stiffness: Floats,
    time_step: float,
    velocity_loss: float,
    noise_amplitude: float,
    positions: Floats,
    velocities: Floats,
    works: Floats,
    energies: Floats,
) -> None:
    """Take one step from each ``stiffness`` to the next, add to ``works``, and set ``energies``.

    The last four arrays have one entry per particle, and ``rng_states`` has one stream per block of
    BLOCK_SIZE particles. Each block takes all its steps consecutively, to stay in the CPU cache.

    Splitting a call in two gives a bit-identical result, so recording a path does not alter it.
    For that reason, consecutive half kicks are not merged.
    """
    z = np.zeros(BLOCK_SIZE, np.float32)
    scratch = np.empty(BLOCK_SIZE)
    half_step = time_step / 2
    velocity_decay = 1 - velocity_loss
    for block_index in range(len(rng_states)):
        rng_state = rng_states[block_index]
        rows = slice(block_index * BLOCK_SIZE, (block_index + 1) * BLOCK_SIZE)
        x = positions[rows]
        v = velocities[rows]
        work = works[rows]
        energy = energies[rows]

        force = scratch[: x.size]  # x^(2n − 1): the restoring force divided by k
        for i in range(x.size):
            force[i] = x[i]
        raise_to_power(2 * n - 1, x, force)

        # To traverse the arrays only once, each iteration ends the previous step and starts one.
        end_kick = 0.0
        end_weight = 0.0
        for j in range(stiffness.size - 1):
            start_kick = half_step * stiffness[j]
            weight = (stiffness[j + 1] - stiffness[j]) / (4 * n)
            if noise_amplitude > 0:
                fill_normal(rng_state, z)
            for i in range(x.size):
                virial = force[i] * x[i]  # x^(2n)
                work[i] = (work[i] + end_weight * virial) + weight * virial
                v_before_bath = (v[i] - end_kick * force[i]) - start_kick * force[i]  # B, B
                v_after_bath = velocity_decay * v_before_bath + noise_amplitude * z[i]  # O
                new_x = x[i] + half_step * (v_before_bath + v_after_bath)  # A, A
                v[i] = v_after_bath
                x[i] = new_x
                force[i] = new_x
            raise_to_power(2 * n - 1, x, force)
            end_kick = half_step * stiffness[j + 1]
            end_weight = weight

        potential_per_virial = stiffness[-1] / (2 * n)
        for i in range(x.size):
            virial = force[i] * x[i]
            work[i] += end_weight * virial
            v[i] -= end_kick * force[i]
            energy[i] = v[i] * v[i] / 2 + potential_per_virial * virial
