"""Compiled kernels that sample Eq. 3. `_bridge` defines the method and the symbols."""

import math

import numpy as np

from .._common.compile import compile_kernel
from .._numerics.arrays import Floats
from ._random import (
    BLOCK_SIZE,
    Floats32,
    RngState,
    fill_boltzmann,
    fill_normal,
    fill_uniform,
    raise_to_power,
)

PIECE_DTYPE = np.dtype(
    [
        ("log_ratio", float),  # the change of ln λ
        ("a", float),
        ("decay", float),  # exp(−a), the coefficient of y(0) in y(τ)
        ("end_variance", float),  # of each component of y(τ), given y(0)
        ("first_mode_variance", float),  # v₁
        ("mode_count", np.int64),  # this and the next field come from `_bridge.truncate_series`
        ("remainder_cumulants", float, (3, 3)),
    ]
)


@compile_kernel
def fill_chi_square(rng_state: RngState, n: int, out: Floats, scratch: Floats) -> None:
    """Fill ``out`` with χ² variates of 1/n degrees of freedom: x^(2n)/n, for a thermal x."""
    fill_boltzmann(rng_state, n, scratch)
    for i in range(out.size):
        out[i] = scratch[i]
    raise_to_power(n, scratch, out)
    inverse_n = 1 / n
    for i in range(out.size):
        out[i] *= out[i] * inverse_n


@compile_kernel
def fill_thermal_energies(rng_state: RngState, n: int, energies: Floats) -> None:
    """Fill ``energies`` from Eq. 6 with θ = 1: first the potential energy, then the kinetic."""
    fill_chi_square(rng_state, n, energies, np.empty(energies.size))
    z = np.empty(BLOCK_SIZE, np.float32)
    for block_start in range(0, energies.size, BLOCK_SIZE):
        energy = energies[block_start : block_start + BLOCK_SIZE]
        fill_normal(rng_state, z)
        for i in range(energy.size):
            energy[i] = (energy[i] + z[i] * z[i]) / 2


@compile_kernel
def advance_energies(
    rng_state: RngState, n: int, pieces: np.ndarray, energies: Floats, works: Floats
) -> None:
    """Advance ``energies`` through ``pieces``, of `PIECE_DTYPE`, and add the work to ``works``."""
    z = np.empty(BLOCK_SIZE, np.float32)
    u = np.empty(BLOCK_SIZE, np.float32)
    # These three are in units of v₁.
    m_odd = np.empty(BLOCK_SIZE)
    m_even = np.empty(BLOCK_SIZE)
    average_energy = np.empty(BLOCK_SIZE)  # the time average of E over the piece
    for piece in pieces:
        a = piece.a
        decay = piece.decay
        mode_count = piece.mode_count
        end_variance = piece.end_variance
        end_std = math.sqrt(end_variance)
        inverse_v1 = 1 / piece.first_mode_variance
        work_coefficient = piece.log_ratio * piece.first_mode_variance
        chi_square = np.empty((mode_count + 1) * BLOCK_SIZE)
        scratch = np.empty((mode_count + 1) * BLOCK_SIZE)
        for block_start in range(0, energies.size, BLOCK_SIZE):
            energy = energies[block_start : block_start + BLOCK_SIZE]
            work = works[block_start : block_start + BLOCK_SIZE]
            particle_count = energy.size
            # Each particle needs one χ² variate for its final energy, and one for each mode.
            variate_count = (mode_count + 1) * particle_count
            fill_chi_square(rng_state, n, chi_square[:variate_count], scratch[:variate_count])

            fill_normal(rng_state, z)
            for i in range(particle_count):
                y_start = math.sqrt(energy[i])  # y₁(0)
                y_end = decay * y_start + end_std * z[i]  # y₁(τ)
                R = end_variance * chi_square[i]
                energy[i] = y_end * y_end + R
                m_odd[i] = ((y_start + y_end) * (y_start + y_end) + R) * inverse_v1
                m_even[i] = ((y_start - y_end) * (y_start - y_end) + R) * inverse_v1

            fill_normal(rng_state, z)
            fill_uniform(rng_state, u)
            _fill_remainder(
                piece.remainder_cumulants, m_odd, m_even, z, u, average_energy[:particle_count]
            )

            for k in range(1, mode_count + 1):
                q = 1 / (a * a + (math.pi * k) * (math.pi * k))
                variance = (a * a + math.pi * math.pi) * q  # v_k/v₁
                p_over_variance = 2 * (math.pi * k * q) * (math.pi * k * q) / variance
                m = m_odd if k % 2 else m_even
                mode_chi_square = chi_square[k * particle_count :]
                fill_normal(rng_state, z)
                for i in range(particle_count):
                    amplitude = math.sqrt(p_over_variance * m[i]) + z[i]
                    average_energy[i] += variance * (amplitude * amplitude + mode_chi_square[i])

            for i in range(particle_count):
                work[i] += work_coefficient * average_energy[i]


@compile_kernel
def _fill_remainder(
    cumulants: Floats, m_odd: Floats, m_even: Floats, z: Floats32, u: Floats32, out: Floats
) -> None:
    """Fill ``out`` with shifted inverse Gaussian variates, from normal ``z`` and uniform ``u``.

    An inverse Gaussian X with the mean μ and the shape λ has the variance μ³/λ and the third
    cumulant 3μ⁵/λ². The method of Michael, Schucany and Haas solves λ(X − μ)²/μ²X = z² for X, and
    takes the larger root with the probability μ/(μ + that root).
    """
    # Cumulant j is c_j + odd_j × m_odd + even_j × m_even.
    c1, odd1, even1 = cumulants[0, 0], cumulants[0, 1], cumulants[0, 2]
    c2, odd2, even2 = cumulants[1, 0], cumulants[1, 1], cumulants[1, 2]
    c3, odd3, even3 = cumulants[2, 0], cumulants[2, 1], cumulants[2, 2]
    for i in range(out.size):
        mean = c1 + odd1 * m_odd[i] + even1 * m_even[i]
        variance = c2 + odd2 * m_odd[i] + even2 * m_even[i]
        third_cumulant = c3 + odd3 * m_odd[i] + even3 * m_even[i]
        scale = third_cumulant / (3 * variance)  # μ²/λ
        mu = variance / scale
        r = z[i] * z[i] * scale / (2 * mu)
        excess = r + math.sqrt(r * (r + 2))  # the two roots are μ (1 + excess) and μ/(1 + excess)
        deviation = excess if u[i] * (2 + excess) < 1 else -excess / (1 + excess)  # X/μ − 1
        out[i] = mean + mu * deviation
