"""Compiled kernels that advance particles along a `Staircase`, in its internal units.

With constant controls the particle is an Ornstein–Uhlenbeck process, whose transition over any time
is Gaussian and known exactly. It is stored as the seven coefficients that `_moments` defines:

    x′ = a x + b v + e y + g z,    v′ = c x + d v + f y,    for standard normal variates y and z.
"""

import math

import numpy as np
from numpy import uint64

from .._common.compile import compile_kernel
from .._numerics.arrays import Floats
from ._random import BLOCK_SIZE, RngState, fill_normal
from ._types import Integers

type Transition = tuple[float, float, float, float, float, float, float]
_NO_BATH = -1


@compile_kernel
def _compute_overdamped_transition(
    k: float, T: float, friction: float, duration: float
) -> Transition:
    """Solve Eq. 14.1: x decays by exp(−kt/friction), and the noise restores the variance T/k."""
    loss = -math.expm1(-k * duration / friction)
    noise_amplitude = math.sqrt(T / k * loss * (2 - loss))
    return 1 - loss, 0.0, 0.0, 0.0, noise_amplitude, 0.0, 0.0


@compile_kernel
def _compute_inertial_transition(
    frequency: float, k: float, T: float, damping: float, duration: float
) -> Transition:
    """Return the transition of a damped oscillator with a mass.

    With Ω² = ω² − γ²/4, the pair (x√k, v) is multiplied by

    [[C + Sγ/2, Sω], [−Sω, C − Sγ/2]],    C = exp(−γt/2) cos Ωt,    S = exp(−γt/2) (sin Ωt)/Ω.
    """
    sqrt_k = math.sqrt(k)
    omega = frequency * sqrt_k
    half_damping = damping / 2
    Omega = math.sqrt(abs((omega - half_damping) * (omega + half_damping)))
    if omega > half_damping:
        decay = math.exp(-half_damping * duration)
        C = decay * math.cos(Omega * duration)
        S = decay * math.sin(Omega * duration) / Omega
    else:  # cosh and sinh, with the slow decay factored out to avoid cancellation and overflow
        slow_rate = omega * omega / (half_damping + Omega)  # γ/2 − |Ω|
        decay = math.exp(-slow_rate * duration)
        loss = -math.expm1(-2 * Omega * duration)
        C = decay * (1 - loss / 2)
        S = decay * (loss / (2 * Omega) if Omega else duration)
    a = C + half_damping * S
    b = omega * S
    d = C - half_damping * S

    # The thermal covariance of the pair, T times the identity, is invariant. So the covariance of
    # the noise is T (1 − M Mᵀ), for the matrix M above, and e, f and g are its Cholesky factor.
    xx = 1 - a * a - b * b
    xv = damping * S * b
    vv = 1 - b * b - d * d
    e = f = g = 0.0
    if damping > 0 and vv > 0:
        f = math.sqrt(T * vv)
        e = xv * math.sqrt(T / vv)
        g = math.sqrt(max(T * xx - e * e, 0.0))
    return a, b / sqrt_k, -b * sqrt_k, d, e / sqrt_k, f, g / sqrt_k


@compile_kernel
def _compute_transition(
    frequency: float, k: float, T: float, friction: float, duration: float
) -> Transition:
    """Return the transition over ``duration``. A ``frequency`` of 0 means no mass."""
    if frequency:
        return _compute_inertial_transition(frequency, k, T, friction, duration)
    return _compute_overdamped_transition(k, T, friction, duration)


@compile_kernel
def compute_transitions(frequency: float, controls: Floats, durations: Floats) -> Floats:
    """Return transitions of shape (steps, 7), from ``controls`` of shape (3, steps)."""
    transitions = np.empty((durations.size, 7))
    for j in range(durations.size):
        transition = _compute_transition(
            frequency, controls[0, j], controls[1, j], controls[2, j], durations[j]
        )
        for i in range(7):
            transitions[j, i] = transition[i]
    return transitions


@compile_kernel
def advance_particles(
    rng_state: RngState,
    frequency: float,
    times: Floats,
    controls: Floats,
    bath_indices: Integers,
    transitions: Floats,
    cycle_start_times: Floats,
    previous_k: float,
    particles: Floats,
    heats: Floats,
    sample_times: Floats,
    paths: Floats,
    sample_index: int,
) -> int:
    """Advance up to BLOCK_SIZE particles through a chunk, and return the next sample index.

    Parameters
    ----------
    times, controls, bath_indices, transitions
        The fields of a `Chunk`.
    cycle_start_times
        The chunk is simulated once for each of these time offsets.
    previous_k
        The stiffness before the first step.
    particles : shape (3, particle_count)
        x, v and the accumulated work. This array, ``heats`` and ``paths`` are modified in place.
    heats : shape (bath_count, particle_count)
    paths : shape (recorded_count, 3, sample_count)
        From ``sample_index`` on, each of the ``sample_times`` splits its step in two. At that time
        the first particles record x, v and work − kx²/2, which is invariant under a jump of k.
    """
    x, v, work = particles[0], particles[1], particles[2]
    particle_count = uint64(x.size)  # a loop over unsigned indices can be vectorised
    # Variates are generated in blocks, so with few particles one block serves many steps. The
    # offset is the index of the first unused variate.
    y = np.empty(BLOCK_SIZE, np.float32)
    z = np.empty(BLOCK_SIZE, np.float32)
    offset = uint64(BLOCK_SIZE)
    bath_index = _NO_BATH
    for cycle_start_time in cycle_start_times:
        for j in range(bath_indices.size):
            if bath_indices[j] != bath_index:
                _switch_bath(particles, previous_k, heats, bath_index, bath_indices[j])
                bath_index = bath_indices[j]
            k = controls[0, j]
            time = cycle_start_time + times[j]
            end_time = cycle_start_time + times[j + 1]
            is_split = False

            while True:  # one iteration for each sample within the step, and one to the step's end
                has_sample = (
                    sample_index < sample_times.size and sample_times[sample_index] < end_time
                )
                if has_sample or is_split:
                    is_split = True
                    target_time = sample_times[sample_index] if has_sample else end_time
                    duration = max(target_time - time, 0.0)
                    time += duration
                    T = controls[1, j]
                    friction = controls[2, j]
                    a, b, c, d, e, f, g = _compute_transition(frequency, k, T, friction, duration)
                else:
                    a, b = transitions[j, 0], transitions[j, 1]
                    c, d = transitions[j, 2], transitions[j, 3]
                    e, f, g = transitions[j, 4], transitions[j, 5], transitions[j, 6]

                if offset + particle_count > BLOCK_SIZE:
                    offset = uint64(0)
                    fill_normal(rng_state, y)
                    if frequency:
                        fill_normal(rng_state, z)

                half_jump = (k - previous_k) / 2  # the jump of k into this step does the work
                previous_k = k
                if frequency:
                    for i in range(particle_count):
                        work[i] += half_jump * x[i] * x[i]
                        new_x = a * x[i] + b * v[i] + (e * y[offset + i] + g * z[offset + i])
                        v[i] = c * x[i] + d * v[i] + f * y[offset + i]
                        x[i] = new_x
                else:
                    for i in range(particle_count):
                        work[i] += half_jump * x[i] * x[i]
                        x[i] = a * x[i] + e * y[offset + i]
                offset += particle_count

                if not has_sample:
                    break
                for row in range(len(paths)):
                    paths[row, 0, sample_index] = x[row]
                    paths[row, 1, sample_index] = v[row]
                    paths[row, 2, sample_index] = work[row] - k * x[row] * x[row] / 2
                sample_index += 1
    _switch_bath(particles, previous_k, heats, bath_index, _NO_BATH)
    return sample_index


@compile_kernel
def _switch_bath(
    particles: Floats, k: float, heats: Floats, old_bath_index: int, new_bath_index: int
) -> None:
    """Update ``heats`` for a change of bath.

    A bath's heat is the change of E − W while it is coupled. So the current E − W is added to the
    old bath's heat, and subtracted from the new bath's.
    """
    for i in range(particles.shape[1]):
        x, v, work = particles[0, i], particles[1, i], particles[2, i]
        energy_minus_work = (k * x * x + v * v) / 2 - work
        if old_bath_index != _NO_BATH:
            heats[old_bath_index, i] += energy_minus_work
        if new_bath_index != _NO_BATH:
            heats[new_bath_index, i] -= energy_minus_work
