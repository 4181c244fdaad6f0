"""Generate random variates in loops that the compiler can vectorise.

The bits come from xoshiro256++ (Blackman and Vigna, arXiv:1805.01407), run as LANE_COUNT parallel
generators. Only +, −, ×, ÷ and √ are used, unfused, so every CPU gives the same variates.

Variates have single precision, which doubles the speed. Their distributions are accurate to about
10⁻⁷, far below any sampling error. Everything computed from them has double precision.
"""

import math

import numpy as np
from numpy import float32, int32, uint64
from numpy.typing import NDArray

from .._common.compile import compile_inline, compile_kernel
from .._numerics.arrays import Floats

type RngState = NDArray[uint64]  # shape (4 × LANE_COUNT,) for one stream, or one row per stream
type Floats32 = NDArray[float32]
LANE_COUNT = 128  # changing it changes every seeded result
BLOCK_SIZE = 2 * LANE_COUNT  # variates per call; a block's arrays fit in the L1 cache

# Bit patterns of floats. Random mantissa bits with the exponent of 1 are uniform on [1, 2).
_FLOAT64_ONE_BITS = np.float64(1).view(uint64)
_FLOAT32_ONE_BITS = float32(1).view(int32)
_SQRT_HALF_BITS = float32(math.sqrt(0.5)).view(int32)
_MANTISSA_MASK = 2**23 - 1  # of a float32
# Taylor coefficients in x², of 2 artanh(x)/x, (sin x)/x and cos x. In the ranges used below, the
# first omitted term is under 3e-8, which is less than the rounding error of a float32.
_ARTANH_COEFFICIENTS = tuple(float32(2 / (2 * k + 1)) for k in range(5))
_SINE_COEFFICIENTS = tuple(float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5))
_COSINE_COEFFICIENTS = tuple(float32((-1) ** k / math.factorial(2 * k)) for k in range(5))


def create_streams(seed: np.random.SeedSequence, stream_count: int) -> RngState:
    """Return the states of ``stream_count`` streams, one per row.

    Word w of lane i has the index w × LANE_COUNT + i in its row.
    """
    words = np.random.PCG64(seed).random_raw(stream_count * 4 * LANE_COUNT)
    # Align to a 64-byte cache line: vector loads that straddle two lines cost 5% of a simulation.
    buffer = np.empty(words.size + 8, np.uint64)
    offset = -buffer.ctypes.data % 64 // 8
    states = buffer[offset : offset + words.size]
    states[:] = words
    return states.reshape(stream_count, -1)


@compile_inline
def generate_word(state: RngState, lane: int) -> uint64:
    """Advance the generator of ``lane``, and return its next 64 bits."""
    a = state[lane]
    b = state[lane + LANE_COUNT]
    c = state[lane + 2 * LANE_COUNT]
    d = state[lane + 3 * LANE_COUNT]
    total = a + d
    c ^= a
    d ^= b
    state[lane] = a ^ d
    state[lane + LANE_COUNT] = b ^ c
    state[lane + 2 * LANE_COUNT] = c ^ (b << uint64(17))
    state[lane + 3 * LANE_COUNT] = (d << uint64(45)) | (d >> uint64(19))  # rotate left by 45 bits
    rotated = (total << uint64(23)) | (total >> uint64(41))
    return uint64(rotated + a)


@compile_inline
def _convert_to_uniform(word: uint64) -> float32:
    """Convert the lowest 23 bits of ``word`` to an odd multiple of 2⁻²⁴ in (0, 1)."""
    one_to_two = int32((int32(word) & _MANTISSA_MASK) | _FLOAT32_ONE_BITS).view(float32)
    return one_to_two - float32(1 - 2.0**-24)


@compile_inline
def _evaluate_polynomial(c: tuple[float32, ...], x: float32) -> float32:
    """Return c[0] + c[1] x + ... + c[4] x⁴ by Estrin's scheme, whose terms run in parallel."""
    square = x * x
    return (c[0] + c[1] * x) + ((c[2] + c[3] * x) + c[4] * square) * square


@compile_inline
def compute_log(x: float32) -> float32:
    """Return ln x = e ln 2 + 2 artanh[(m − 1)/(m + 1)], where x = 2^e m and 1/√2 ≤ m < √2."""
    bits = int32(float32(x).view(int32) - _SQRT_HALF_BITS)  # e then increments at √2, not at 2
    e = float32(int32(bits >> 23))
    m = int32((bits & _MANTISSA_MASK) + _SQRT_HALF_BITS).view(float32)
    s = (m - float32(1)) / (m + float32(1))
    return e * float32(math.log(2)) + s * _evaluate_polynomial(_ARTANH_COEFFICIENTS, s * s)


@compile_kernel
def fill_uniform(state: RngState, out: Floats32) -> None:
    """Fill ``out``, of length BLOCK_SIZE, with uniform variates on (0, 1)."""
    for i in range(LANE_COUNT):
        word = generate_word(state, i)
        out[i] = _convert_to_uniform(word >> uint64(32))
        out[i + LANE_COUNT] = _convert_to_uniform(word)


@compile_kernel
def fill_normal(state: RngState, out: Floats32) -> None:
    """Fill ``out``, of length BLOCK_SIZE, with standard normal variates (Box–Muller transform).

    Two uniform variates give a radius √(−2 ln u) and an angle, and that point's coordinates are
    the result. A word gives 41 bits to the radius, whose maximum is then 7.6, and 23 to the angle.
    Between the loops, the first half of ``out`` holds the radii and the second the angles.
    """
    for i in range(LANE_COUNT):
        word = generate_word(state, i)
        mantissa = (word >> uint64(23)) << uint64(11)
        one_to_two = uint64(mantissa | _FLOAT64_ONE_BITS).view(np.float64)
        out[i] = one_to_two - (1 - 2.0**-42)  # an odd multiple of 2⁻⁴², and so never 0
        out[i + LANE_COUNT] = _convert_to_uniform(word)
    for i in range(LANE_COUNT):
        out[i] = float32(-2) * compute_log(out[i])
    for i in range(LANE_COUNT):
        # The series need a small argument, so use q, a quarter of an angle on (−π, π). Then
        # cos 4q = 1 − 8 (sin q cos q)², and sin 4q = sin q cos q (4 − 8 sin²q).
        q = (out[i + LANE_COUNT] - float32(0.5)) * float32(math.pi / 2)
        sine = q * _evaluate_polynomial(_SINE_COEFFICIENTS, q * q)
        sine_cosine = sine * _evaluate_polynomial(_COSINE_COEFFICIENTS, q * q)
        radius = np.sqrt(out[i])
        out[i] = radius * (float32(1) - float32(8) * sine_cosine * sine_cosine)
        out[i + LANE_COUNT] = radius * sine_cosine * (float32(4) - float32(8) * sine * sine)


@compile_kernel
def raise_to_power(exponent: int, base: Floats, out: Floats) -> None:
    """Set ``out`` to base^exponent by repeated squaring. On entry, ``out`` must equal ``base``."""
    bit = 1  # iterates over the exponent's bits, from the most significant
    while 2 * bit <= exponent:
        bit *= 2
    while bit > 1:
        bit //= 2
        is_bit_set = (exponent & bit) != 0
        for i in range(out.size):
            out[i] *= out[i] * (base[i] if is_bit_set else 1.0)


@compile_kernel
def fill_boltzmann(state: RngState, n: int, out: Floats) -> None:
    """Fill ``out`` with thermal positions in the trap: variates of density ∝ exp(−x^(2n)/2n).

    This is rejection sampling. Normal proposals are accepted with the probability
    p = exp[(x² − 1)/2 − (x^(2n) − 1)/2n], so at least 48% are accepted. The test uses only
    operations that every processor rounds identically, so all reject the same proposals.
    """
    z = np.empty(BLOCK_SIZE, float32)
    # 2 ln(p/u), for a uniform u. For n = 1 it stays 0, and every proposal is accepted.
    log_acceptance = np.zeros(BLOCK_SIZE, float32)
    x = np.empty(BLOCK_SIZE)
    x_power = np.empty(BLOCK_SIZE)  # xⁿ
    inverse_n = 1 / n
    accepted_count = 0
    while accepted_count < out.size:
        fill_normal(state, z)
        for i in range(BLOCK_SIZE):
            x[i] = x_power[i] = z[i]
        if n > 1:
            raise_to_power(n, x, x_power)
            fill_uniform(state, log_acceptance)
            for i in range(BLOCK_SIZE):
                log_acceptance[i] = float32(-2) * compute_log(log_acceptance[i])
            for i in range(BLOCK_SIZE):
                log_acceptance[i] += (x[i] * x[i] - 1) - (x_power[i] * x_power[i] - 1) * inverse_n
        for i in range(BLOCK_SIZE):
            out[uint64(accepted_count)] = x[i]  # the next proposal overwrites a rejected one
            accepted_count += log_acceptance[i] >= 0
            if accepted_count == out.size:
                break
