"""The distribution of the polar angle γ of a random point (U, V), from its generating function.

Project the point on the direction θ, and call the result X = R cos(γ − θ). Frullani's integral,
along one ray of the generating function, gives the mean of its logarithm:

    ⟨ln(−iX)⟩ = ⟨ln|X|⟩ − i(π/2)⟨sgn X⟩ = ∫ [exp(−r) − ⟨exp(irX)⟩] dr/r,    r from 0 to ∞.

Now ⟨ln|X|⟩ + (π/2)⟨sgn X⟩, as a function of θ, is a constant plus the density of γ convolved with

    ln|cos x| + (π/2) sgn cos x,

whose Fourier coefficients are ±1/m, with the signs +, +, −, −, ... for m = 1, 2, 3, 4, .... So one
Fourier transform and a division give the whole distribution. There are three parts:

- `_integrate_rays` evaluates the integral, by the trapezoidal rule with a double-exponential change
  of variable;
- `_compute_cdf_series` deconvolves;
- `compute_angle_distribution` doubles the number of directions until the result converges.

The point must be a pair of quadratic forms in Gaussian variables, with ⟨U²⟩ = ⟨V²⟩ = 1 and
⟨UV⟩ = 0. This whitening distributes the angle over the whole circle and gives every projection
⟨X²⟩ = 1, which the constants below assume.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .arrays import Bools, Complex, Floats
from .contour import BEND_RADIANS

type JointCgf = Callable[[Complex, Complex], Complex]  # ln⟨exp(aU + bV)⟩, for 1-d arrays a and b

# Numbers of directions in [0, π). Exceeding the maximum raises ArithmeticError.
_INITIAL_DIRECTION_COUNT = 32
_MAX_DIRECTION_COUNT = 2**20
# The direction count is doubled until no probability changes by more than this times count²,
# clipped to the two bounds below. A smooth distribution, which converges fast, therefore reaches
# the lower bound, and one with a kink or a pole stops at the upper bound.
_TOLERANCE_COEFFICIENT = 1e-13
_MIN_TOLERANCE = 1e-8  # a few times the quadrature error of one ray
MAX_CDF_ERROR = 3e-6  # a third of the documented accuracy, 1e-5
# Lagrange interpolation weights of degree 7, for the midpoint of eight equally spaced values.
_MIDPOINT_WEIGHTS = np.array([-5, 49, -245, 1225, 1225, -245, 49, -5]) / 2048
# The minimum number of intervals in a table. Linear interpolation then has an error of (2π/2¹⁷)²/8
# = 3e-10 times the slope of the density.
MIN_INTERVAL_COUNT = 2**17

# Along a ray r = exp(t − exp(−t)), so the integrand decays double-exponentially in t as r → 0.
_T_START = -3.25  # where r is 2e-13; starting at −2.25 puts errors of 2e-7 into the probabilities
_T_GAUSSIAN = 2.25  # r = 8.5, where a Gaussian is negligible; other rays extend in units of t
_T_MAX = 100.0  # the slowest decay, 1/√r, is negligible by t = 42
_STEP = 1 / 8  # in t; the error is about exp(−2π BEND_RADIANS/step) = 2e-9
_STEP_TOLERANCE = 1e-4  # on |fine − coarse|; the remaining error is about its square
# The log modulus below which the integrand is negligible. It matches the discretization error; −12
# would cause errors of 1e-6 in the probabilities.
_NEGLIGIBLE_LOG_MODULUS = -21.0
# The log modulus above which a bent ray is rejected, since cancellation would multiply the
# discretization error by e³ = 20. This happened for one of 60 random cycles.
_MAX_LOG_MODULUS = 3.0
_MAX_ATTEMPT_COUNT = 10  # for one ray, each with half the step; those cycles needed at most six


@dataclass(frozen=True)
class AngleDistribution:
    """Tables of one length, at equal steps of ``angle`` from 0 to 2π, both included."""

    angle: Floats
    cdf: Floats
    density: Floats
    density_error: Floats


def compute_angle_distribution(cgf: JointCgf, mean: tuple[float, float]) -> AngleDistribution:
    """Compute the distribution of the angle, measured from the U axis towards the V axis."""
    direction_count = _INITIAL_DIRECTION_COUNT
    theta = np.pi * np.arange(direction_count) / direction_count
    mean_logs = _compute_mean_logarithms(cgf, mean, theta)
    series = _compute_cdf_series(mean_logs)
    # The intervals in which interpolation may be inaccurate.
    unresolved = np.ones(direction_count, bool)
    while direction_count < _MAX_DIRECTION_COUNT:
        mean_logs, unresolved = _double_directions(cgf, mean, mean_logs, unresolved)
        coarse_series = np.pad(series, (0, direction_count))
        series = _compute_cdf_series(mean_logs)
        direction_count *= 2
        change = np.ptp(_evaluate_series(series - coarse_series, 2 * direction_count))
        tolerance = _TOLERANCE_COEFFICIENT * direction_count**2
        if change <= np.clip(tolerance, _MIN_TOLERANCE, MAX_CDF_ERROR):
            return _tabulate_distribution(series)
    raise ArithmeticError(
        f"the distribution of the ratio cannot reach its accuracy of {MAX_CDF_ERROR:g}: "
        "work and heat are almost proportional on many trajectories"
    )


def _double_directions(
    cgf: JointCgf, mean: tuple[float, float], mean_logs: Complex, unresolved: Bools
) -> tuple[Complex, Bools]:
    """Return ``mean_logs`` and ``unresolved`` for twice as many directions.

    A midpoint is integrated only in an interval marked ``unresolved``, and is interpolated
    elsewhere. A kink therefore costs a few rays per doubling.
    """
    direction_count = len(mean_logs)
    stencil_radius = len(_MIDPOINT_WEIGHTS) // 2
    # At θ + π, X changes sign and ⟨ln(−iX)⟩ becomes its complex conjugate.
    wrapped = np.concatenate(
        [mean_logs[1 - stencil_radius :].conj(), mean_logs, mean_logs[:stencil_radius].conj()]
    )
    midpoints = np.convolve(wrapped, _MIDPOINT_WEIGHTS, "valid")

    (interval_indices,) = unresolved.nonzero()
    theta = np.pi * (interval_indices + 0.5) / direction_count
    integrated = _compute_mean_logarithms(cgf, mean, theta)
    mispredicted = np.zeros(direction_count, bool)
    interpolation_error = np.abs(integrated - midpoints[interval_indices])
    mispredicted[interval_indices] = interpolation_error > _MIN_TOLERANCE
    midpoints[interval_indices] = integrated
    # The next interpolation stencil extends over two of these intervals on each side.
    still_unresolved = maximum_filter1d(mispredicted, stencil_radius + 1, mode="wrap")
    return np.column_stack([mean_logs, midpoints]).ravel(), np.repeat(still_unresolved, 2)


def _compute_cdf_series(mean_logs: Complex) -> Complex:
    """Return the Fourier coefficients of cdf(γ) − γ/2π, from ⟨ln(−iX)⟩ on a uniform grid in [0, π).

    The result has the length of ``mean_logs``. Its constant term is 0.
    """
    # ⟨ln|X|⟩ + (π/2)⟨sgn X⟩ on [0, 2π).
    convolved = np.concatenate([mean_logs.real - mean_logs.imag, mean_logs.real + mean_logs.imag])
    coefficients = np.fft.rfft(convolved, norm="forward")[:-1]
    # Dividing by 2π × (±1/m) gives the density, and dividing that by im gives its integral.
    m = np.arange(len(mean_logs))
    signs = np.where((m - 1) % 4 < 2, 1, -1)
    signs[0] = 0
    series: Complex = signs * coefficients / (2j * np.pi)
    return series


def _evaluate_series(series: Complex, interval_count: int) -> Floats:
    """Evaluate a real Fourier series at ``interval_count`` + 1 angles from 0 to 2π."""
    values = np.fft.irfft(series, interval_count, norm="forward")
    return np.append(values, values[0])


def _tabulate_distribution(series: Complex) -> AngleDistribution:
    """Tabulate the cdf, the density and the density's error from the cdf's Fourier ``series``."""
    term_count = len(series)
    interval_count = max(MIN_INTERVAL_COUNT, 4 * term_count)  # at least four per shortest period
    angle = np.linspace(0, 2 * np.pi, interval_count + 1)

    periodic_part = _evaluate_series(series, interval_count)
    cdf = np.linspace(0, 1, interval_count + 1) + periodic_part - periodic_part[0]
    cdf = np.maximum.accumulate(cdf).clip(0, 1)  # enforce monotonicity despite the error

    m = np.arange(term_count)
    derivative = 1j * m * series
    density = (_evaluate_series(derivative, interval_count) + 1 / (2 * np.pi)).clip(0)

    # The truncation error is estimated as four times the sum of the last quarter of the terms. That
    # sum oscillates, so its envelope over four periods is used.
    last_quarter = np.abs(_evaluate_series(derivative * (m >= 0.75 * term_count), interval_count))
    envelope = maximum_filter1d(last_quarter, 4 * interval_count // term_count, mode="wrap")
    return AngleDistribution(angle, cdf, density, density_error=4 * envelope + _MIN_TOLERANCE)


def _compute_mean_logarithms(cgf: JointCgf, mean: tuple[float, float], theta: Floats) -> Complex:
    """Compute ⟨ln(−iX)⟩ for each direction ``theta``, up to one real additive constant."""
    # If X is mostly its mean, then ⟨exp(zX)⟩ oscillates on the imaginary axis and decays beside it.
    # So the ray is bent in proportion to ⟨X⟩, which is at most 1. That halves the calls of cgf.
    bend = BEND_RADIANS * (mean[0] * np.cos(theta) + mean[1] * np.sin(theta))
    result = np.empty(len(theta), complex)
    pending = np.arange(len(theta))
    for attempt in range(_MAX_ATTEMPT_COUNT):
        rays = _integrate_rays(cgf, theta[pending], bend[pending], _STEP / 2**attempt)
        result[pending] = rays.fine - 1j * bend[pending]  # undo the bend's rotation of X
        bend[pending[rays.exceeds_limit]] /= 4
        converged = ~rays.exceeds_limit & (np.abs(rays.fine - rays.coarse) <= _STEP_TOLERANCE)
        pending = pending[~converged]
        if not pending.size:
            return result
    raise ArithmeticError(
        "the distribution of the ratio cannot reach its accuracy for this cycle: the integrals of "
        f"{pending.size} directions did not converge in {_MAX_ATTEMPT_COUNT} attempts"
    )


class _RayIntegrals(NamedTuple):
    """For each ray, the integral with the step and with twice the step; NaN if it never decays."""

    fine: Complex
    coarse: Complex
    exceeds_limit: Bools  # whether it exceeded `_MAX_LOG_MODULUS`, which invalidates both


def _integrate_rays(cgf: JointCgf, theta: Floats, bend: Floats, step: float) -> _RayIntegrals:
    """Compute ∫ [exp(−3r) − ⟨exp(zX)⟩] dr/r along z = ir exp(i bend), for each direction and bend.

    The factor 3 only adds a constant, and makes the first term negligible by `_T_GAUSSIAN`.
    """
    sums = np.zeros((len(theta), 2), complex)  # the columns are the fine rule and the coarse one
    exceeds_limit = np.zeros(len(theta), bool)
    active = np.arange(len(theta))
    start = _T_START
    stop = _T_GAUSSIAN
    while active.size and stop <= _T_MAX:
        t = np.arange(start, stop, step)
        r = np.exp(t - np.exp(-t))
        jacobian = 1 + np.exp(-t)  # d(ln r)/dt
        both_rules = np.tile([[1, 2], [1, 0]], (len(t) // 2, 1))
        weights = step * jacobian[:, None] * both_rules  # (node, rule)

        z = np.outer(1j * np.exp(1j * bend[active]), r)  # (ray, node)
        a = z * np.cos(theta[active, None])
        b = z * np.sin(theta[active, None])
        exponent = cgf(a.ravel(), b.ravel()).reshape(z.shape)

        # Truncate at the first negligible term: from there the ray could continue vertically, where
        # the modulus only decreases.
        negligible = np.logical_or.accumulate(exponent.real < _NEGLIGIBLE_LOG_MODULUS, axis=1)
        exceeds_limit[active] = ~(negligible | (exponent.real < _MAX_LOG_MODULUS)).all(axis=1)
        included = ~negligible & ~exceeds_limit[active, None]
        terms = np.exp(exponent, out=np.zeros_like(exponent), where=included)
        sums[active] += (np.exp(-3 * r) - terms) @ weights

        active = active[included[:, -1]]
        start = stop
        stop += 1
    sums[active] = np.nan
    return _RayIntegrals(sums[:, 0], sums[:, 1], exceeds_limit)
