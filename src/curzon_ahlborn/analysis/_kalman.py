"""The compiled Kalman filter and smoother. Import this module lazily, since it loads numba.

The state has two entries for each mode. From sample i − 1 to sample i, a mode's entries s become
F s + noise of covariance Q. The mode adds h · s + noise of variance r to the signal, and that noise
has the covariance (0, c) with the state. The ``tabulate_*`` kernels write these coefficients to an
array with one row for each sample, in the columns named below.

Times are grid coordinates: in units of a cell, of which a cycle has a power of two. An array of
coordinates begins with that of the preceding sample, and so has one more entry than there are rows.
"""

import math

import numpy as np

from .._common.compile import compile_inline, compile_kernel
from .._numerics.arrays import Floats, Indices

F00, F01, F10, F11, Q00, Q01, Q11, H0, H1, C1, R, CROSSTALK = range(12)
COEFFICIENT_COUNT = 12

# Overlapping exposures, with a trial stiffness far above the true one, make F overflow. With the
# exponent clipped, an innovation's variance is negative instead, which rejects the trial.
_MAX_EXPONENT = 30.0
# On (ω + γ) × substep. Simpson's rule then gives the velocity's noise to 0.1%.
_MAX_SUBSTEP_RADIANS = 0.8
_SPAN_TOLERANCE = 1e-3  # relative; the usual step, with the rounding of its time stamps
_MAX_SUBSTEP_COUNT = 256  # after a longer gap the filter restarts


@compile_inline
def _locate_cell(coordinate: float, cell_count: int) -> tuple[float, int, float]:
    """Return the cycle, the cell within it, and the fraction of that cell."""
    node = math.floor(coordinate)
    cell = node & (cell_count - 1)
    return (node - cell) * (1 / cell_count), cell, coordinate - node


@compile_inline
def _interpolate(table: Floats, cell: int, fraction: float, column: int) -> float:
    value: float = table[cell, column] + fraction * (table[cell + 1, column] - table[cell, column])
    return value


@compile_kernel
def tabulate_overdamped(coordinates: Floats, table: Floats, out: Floats) -> None:
    """Tabulate an overdamped mode, from the columns ln S, ln P, ρ, gain, crosstalk at the nodes.

    By `_frame_covariance`, a frame is a Markov variable of variance P plus white noise of variance
    S − P. That is negative for an exposure, which the filter allows.
    """
    cell_count = len(table) - 1
    rho_per_cycle = table[cell_count, 2] - table[0, 2]
    last_cycle, cell, fraction = _locate_cell(coordinates[0], cell_count)
    last_prefactor = math.exp(_interpolate(table, cell, fraction, 1))
    last_rho = _interpolate(table, cell, fraction, 2)
    for i in range(len(coordinates) - 1):
        cycle, cell, fraction = _locate_cell(coordinates[i + 1], cell_count)
        prefactor = math.exp(_interpolate(table, cell, fraction, 1))
        rho = _interpolate(table, cell, fraction, 2)
        decay = math.exp(min(last_rho - rho - rho_per_cycle * (cycle - last_cycle), _MAX_EXPONENT))
        gain = _interpolate(table, cell, fraction, 3)
        out[i, F00] = decay
        out[i, Q00] = prefactor - decay * decay * last_prefactor
        out[i, H0] = gain
        out[i, R] = gain * gain * (math.exp(_interpolate(table, cell, fraction, 0)) - prefactor)
        out[i, CROSSTALK] = _interpolate(table, cell, fraction, 4)
        last_cycle, last_prefactor, last_rho = cycle, prefactor, rho


@compile_kernel
def _integrate_rates(table: Floats, coordinate: float) -> tuple[float, float, float]:
    """Return the integrals of ω², γ and D from the coordinate 0."""
    cell_count = len(table) - 1
    cycle, cell, fraction = _locate_cell(coordinate, cell_count)
    return (
        cycle * table[cell_count, 0] + _interpolate(table, cell, fraction, 0),
        cycle * table[cell_count, 1] + _interpolate(table, cell, fraction, 1),
        cycle * table[cell_count, 2] + _interpolate(table, cell, fraction, 2),
    )


@compile_kernel
def _exponentiate(dt: float, k: float, g: float) -> tuple[float, float, float, float]:
    """Return exp([[0, dt], [−k, −g]]) by rows, to 10⁻⁹ for half of `_MAX_SUBSTEP_RADIANS`."""
    g /= 2
    z = k * dt - g * g  # the square of the angle
    cos = 1 - z * (1 / 2 - z * (1 / 24 - z * (1 / 720 - z * (1 / 40320))))
    sinc = 1 - z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * (1 / 362880))))
    decay = 1 - g * (1 - g * (1 / 2 - g * (1 / 6 - g * (1 / 24 - g * (1 / 120 - g * (1 / 720))))))
    cos *= decay
    sinc *= decay
    return cos + g * sinc, dt * sinc, -k * sinc, cos - g * sinc


@compile_kernel
def tabulate_oscillator(
    coordinates: Floats,
    table: Floats,
    cell_seconds: float,
    max_rate: float,
    usual_span: float,
    usual_rows: Floats,
    out: Floats,
) -> None:
    """Tabulate the mode ẍ + γẋ + ω²x = white noise of intensity D, whose state is (x, ẋ).

    At each node, ``table`` has the integrals of ω², γ and D, and then h, c and the crosstalk.
    ``max_rate`` is the largest ω + γ. ``usual_rows`` has the result for a step of ``usual_span``
    that ends at each node, and is interpolated for such steps, which is ten times as fast.
    """
    cell_count = len(table) - 1
    for i in range(len(coordinates) - 1):
        if abs(coordinates[i + 1] - coordinates[i] - usual_span) < _SPAN_TOLERANCE * usual_span:
            _, cell, fraction = _locate_cell(coordinates[i + 1], cell_count)
            for column in range(COEFFICIENT_COUNT):
                before, after = usual_rows[cell, column], usual_rows[cell + 1, column]
                out[i, column] = before + fraction * (after - before)
        else:
            starts, ends = coordinates[i : i + 1], coordinates[i + 1 : i + 2]
            integrate_steps(starts, ends, table, cell_seconds, max_rate, out[i : i + 1])


@compile_kernel
def integrate_steps(
    starts: Floats, ends: Floats, table: Floats, cell_seconds: float, max_rate: float, out: Floats
) -> None:
    """Compute the rows of `tabulate_oscillator`, with the mean rates in each half of a substep."""
    cell_count = len(table) - 1
    substeps_per_cell = max_rate * cell_seconds / _MAX_SUBSTEP_RADIANS
    for i in range(len(starts)):
        start = starts[i]
        span = ends[i] - start
        f00 = f01 = f10 = f11 = q00 = q01 = q11 = 0.0
        if span * substeps_per_cell > _MAX_SUBSTEP_COUNT:  # equipartition, at the mean rates
            q11 = table[cell_count, 2] / table[cell_count, 1] / 2
            q00 = q11 * cell_count * cell_seconds / table[cell_count, 0]
        else:
            k0, g0, d0 = _integrate_rates(table, start)
            substep_count = int(span * substeps_per_cell) + 1
            half = span / (2 * substep_count)
            dt = half * cell_seconds
            f00 = f11 = 1.0
            for j in range(substep_count):
                k1, g1, d1 = _integrate_rates(table, start + (2 * j + 1) * half)
                k2, g2, d2 = _integrate_rates(table, start + (2 * j + 2) * half)
                a00, a01, a10, a11 = _exponentiate(dt, k1 - k0, g1 - g0)
                b00, b01, b10, b11 = _exponentiate(dt, k2 - k1, g2 - g1)
                a00, a10 = b00 * a00 + b01 * a10, b10 * a00 + b11 * a10
                a01, a11 = b00 * a01 + b01 * a11, b10 * a01 + b11 * a11
                if j:
                    f00, f10 = a00 * f00 + a01 * f10, a10 * f00 + a11 * f10
                    f01, f11 = a00 * f01 + a01 * f11, a10 * f01 + a11 * f11
                    m00, m01 = a00 * q00 + a01 * q01, a00 * q01 + a01 * q11
                    m10, m11 = a10 * q00 + a11 * q01, a10 * q01 + a11 * q11
                    q00, q01 = m00 * a00 + m01 * a01, m00 * a10 + m01 * a11
                    q11 = m10 * a10 + m11 * a11
                else:
                    f00, f01, f10, f11 = a00, a01, a10, a11
                # Simpson's rule, for the response to an impulse at each time of the substep.
                first, middle, last = (d1 - d0) * (1 / 3), (d2 - d0) * (2 / 3), (d2 - d1) * (1 / 3)
                q00 += first * a01 * a01 + middle * b01 * b01
                q01 += first * a01 * a11 + middle * b01 * b11
                q11 += first * a11 * a11 + middle * b11 * b11 + last
                k0, g0, d0 = k2, g2, d2
        out[i, F00], out[i, F01], out[i, F10], out[i, F11] = f00, f01, f10, f11
        out[i, Q00], out[i, Q01], out[i, Q11] = q00, q01, q11
        _, cell, fraction = _locate_cell(ends[i], cell_count)
        out[i, H0] = _interpolate(table, cell, fraction, 3)
        out[i, H1] = _interpolate(table, cell, fraction, 4)
        out[i, C1] = _interpolate(table, cell, fraction, 5)
        out[i, CROSSTALK] = _interpolate(table, cell, fraction, 6)


@compile_kernel
def run_single_mode_filters(
    signal: Floats,
    c: Floats,
    slots: Indices,
    amplitudes: Floats,
    detectors: Floats,
    means: Floats,
    covariances: Floats,
    innovations: Floats,
    variances: Floats,
) -> None:
    """Do what `run_filter` does, for several filters of one mode, about three times as fast.

    Each argument after ``c`` has a first axis for the filters. They advance together, so that the
    processor can overlap their arithmetic.
    """
    for i in range(len(signal)):
        for j in range(len(slots)):
            slot = np.uint64(slots[j, 0])
            amplitude = amplitudes[j, 0]
            f00, f01, f10, f11 = c[slot, i, F00], c[slot, i, F01], c[slot, i, F10], c[slot, i, F11]
            x, v = f00 * means[j, 0] + f01 * means[j, 1], f10 * means[j, 0] + f11 * means[j, 1]
            p00, p10, p11 = covariances[j, 0, 0], covariances[j, 1, 0], covariances[j, 1, 1]
            t00, t01 = f00 * p00 + f01 * p10, f00 * p10 + f01 * p11
            t10, t11 = f10 * p00 + f11 * p10, f10 * p10 + f11 * p11
            p00 = t00 * f00 + t01 * f01 + c[slot, i, Q00]
            p10 = t10 * f00 + t11 * f01 + c[slot, i, Q01]
            p11 = t10 * f10 + t11 * f11 + c[slot, i, Q11]
            h0, h1 = amplitude * c[slot, i, H0], amplitude * c[slot, i, H1]
            u0, u1 = p00 * h0 + p10 * h1, p10 * h0 + p11 * h1
            e = signal[i] - detectors[j, 0] - detectors[j, 1] * c[slot, i, CROSSTALK]
            e -= h0 * x + h1 * v
            w = detectors[j, 2] + amplitude * amplitude * c[slot, i, R] + h0 * u0 + h1 * u1
            u1 += amplitude * c[slot, i, C1]
            precision = 1 / w
            gain0, gain1 = u0 * precision, u1 * precision
            means[j, 0], means[j, 1] = x + gain0 * e, v + gain1 * e
            covariances[j, 0, 0] = p00 - gain0 * u0
            covariances[j, 0, 1] = covariances[j, 1, 0] = p10 - gain1 * u0
            covariances[j, 1, 1] = p11 - gain1 * u1
            innovations[j, i], variances[j, i] = e, w


@compile_kernel
def run_filter(
    signal: Floats,
    c: Floats,
    slots: Indices,
    amplitudes: Floats,
    detector: Floats,
    mean: Floats,
    P: Floats,
    innovations: Floats,
    variances: Floats,
    history: Floats,
) -> None:
    """Write each sample's innovation and its variance, and update the state's ``mean`` and ``P``.

    Mode m has the coefficients ``c[slots[m]]``, and enters the signal times ``amplitudes[m]``.
    ``detector`` is (offset, crosstalk, noise variance). Unless ``history`` is empty, it receives
    for each sample the rows of the predicted P, the predicted mean, the Kalman gain and h.
    """
    mode_count = len(slots)
    size = 2 * mode_count
    h = np.empty(size)
    u = np.empty(size)  # Cov[state, innovation]
    for i in range(len(signal)):
        e = signal[i] - detector[0] - detector[1] * c[slots[0], i, CROSSTALK]
        w = detector[2]
        for m in range(mode_count):
            slot = np.uint64(slots[m])  # an unsigned index needs no test for wraparound
            a = 2 * m
            f00, f01, f10, f11 = c[slot, i, F00], c[slot, i, F01], c[slot, i, F10], c[slot, i, F11]
            x, v = f00 * mean[a] + f01 * mean[a + 1], f10 * mean[a] + f11 * mean[a + 1]
            mean[a], mean[a + 1] = x, v
            h0, h1 = amplitudes[m] * c[slot, i, H0], amplitudes[m] * c[slot, i, H1]
            h[a], h[a + 1] = h0, h1
            e -= h0 * x + h1 * v
            w += amplitudes[m] * amplitudes[m] * c[slot, i, R]
            u0 = u1 = 0.0
            # Only the blocks of P on and below the diagonal are kept.
            for n in range(m + 1):
                other = np.uint64(slots[n])
                b = 2 * n
                p00, p01, p10, p11 = P[a, b], P[a, b + 1], P[a + 1, b], P[a + 1, b + 1]
                t00, t01 = f00 * p00 + f01 * p10, f00 * p01 + f01 * p11
                t10, t11 = f10 * p00 + f11 * p10, f10 * p01 + f11 * p11
                g00, g01 = c[other, i, F00], c[other, i, F01]
                g10, g11 = c[other, i, F10], c[other, i, F11]
                p00, p01 = t00 * g00 + t01 * g01, t00 * g10 + t01 * g11
                p10, p11 = t10 * g00 + t11 * g01, t10 * g10 + t11 * g11
                if n == m:
                    p00 += c[slot, i, Q00]
                    p01 = p10 = p10 + c[slot, i, Q01]
                    p11 += c[slot, i, Q11]
                else:
                    u[b] += p00 * h0 + p10 * h1
                    u[b + 1] += p01 * h0 + p11 * h1
                u0 += p00 * h[b] + p01 * h[b + 1]
                u1 += p10 * h[b] + p11 * h[b + 1]
                P[a, b], P[a, b + 1], P[a + 1, b], P[a + 1, b + 1] = p00, p01, p10, p11
            u[a], u[a + 1] = u0, u1
        for m in range(mode_count):
            w += h[2 * m] * u[2 * m] + h[2 * m + 1] * u[2 * m + 1]
            u[2 * m + 1] += amplitudes[m] * c[np.uint64(slots[m]), i, C1]
        innovations[i], variances[i] = e, w
        precision = 1 / w
        if len(history):
            for a in range(size):
                for b in range(a + 1):
                    history[i, a, b] = history[i, b, a] = P[a, b]
                history[i, size, a] = mean[a]
                history[i, size + 1, a] = u[a] * precision
                history[i, size + 2, a] = h[a]
        for m in range(mode_count):
            a = 2 * m
            gain0, gain1 = u[a] * precision, u[a + 1] * precision
            mean[a] += gain0 * e
            mean[a + 1] += gain1 * e
            for n in range(m + 1):
                b = 2 * n
                u0, u1 = u[b], u[b + 1]
                P[a, b] -= gain0 * u0
                P[a, b + 1] -= gain0 * u1
                P[a + 1, b] -= gain1 * u0
                P[a + 1, b + 1] -= gain1 * u1


@compile_kernel
def run_smoother(
    c: Floats,
    slots: Indices,
    innovations: Floats,
    variances: Floats,
    history: Floats,
    weights: Floats,
    r: Floats,
    N: Floats,
    out: Floats,
) -> None:
    """Write the posterior mean and variance of each row of ``weights`` times the state.

    This is the Bryson–Frazier recursion, backwards over the output of `run_filter`. The posterior
    is (mean + P r, P − P N P), and ``r`` and ``N`` carry it from the later samples to the earlier.
    ``out`` has the shape (2, rows of weights, samples).
    """
    size = len(r)
    u, gain, h = np.empty(size), np.empty(size), np.empty(size)
    for i in range(len(innovations) - 1, -1, -1):
        # With the gain K: r ← h e/w + (1 − K hᵀ)ᵀ r, and N ← h hᵀ/w + (1 − K hᵀ)ᵀ N (1 − K hᵀ).
        for a in range(size):
            gain[a], h[a] = history[i, size + 1, a], history[i, size + 2, a]
        residual = innovations[i] / variances[i]
        curvature = 1 / variances[i]
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += N[a, b] * gain[b]
            u[a] = total
            residual -= gain[a] * r[a]
            curvature += gain[a] * total
        for a in range(size):
            r[a] += h[a] * residual
            for b in range(size):
                N[a, b] += h[a] * h[b] * curvature - (h[a] * u[b] + u[a] * h[b])

        for row in range(len(weights)):
            mean = variance = 0.0
            for a in range(size):
                total = 0.0
                for b in range(size):
                    total += history[i, a, b] * weights[row, b]
                u[a] = total
                mean += weights[row, a] * history[i, size, a] + total * r[a]
                variance += weights[row, a] * total
            for a in range(size):
                for b in range(size):
                    variance -= u[a] * N[a, b] * u[b]
            out[0, row, i], out[1, row, i] = mean, variance

        # r ← Fᵀ r, and N ← Fᵀ N F
        for m in range(len(slots)):
            slot = slots[m]
            f00, f01, f10, f11 = c[slot, i, F00], c[slot, i, F01], c[slot, i, F10], c[slot, i, F11]
            a = 2 * m
            r[a], r[a + 1] = f00 * r[a] + f10 * r[a + 1], f01 * r[a] + f11 * r[a + 1]
            for b in range(size):
                x, v = N[a, b], N[a + 1, b]
                N[a, b], N[a + 1, b] = f00 * x + f10 * v, f01 * x + f11 * v
            for b in range(size):
                x, v = N[b, a], N[b, a + 1]
                N[b, a], N[b, a + 1] = f00 * x + f10 * v, f01 * x + f11 * v
