"""The standard error of a mean over correlated cycles.

The mean of N values has the variance S(0)/N, where S is their spectral density. S(0) is estimated
by the mean square of the lowest-frequency terms of their cosine transform, which are nearly
independent. This is the orthogonal series estimator of a long-run variance. With few terms, the
mean divided by its error has Student's distribution.
"""

import math

import numpy as np
from scipy.fft import dct
from scipy.special import ndtr, stdtrit

from .._numerics.arrays import Floats
from ..models.table import Apparatus

# The highest frequency of the terms used, in inverse correlation times. Over that band a Lorentzian
# spectrum averages 7% below S(0). A wider band has less variance and more of that bias.
_MAX_ANGULAR_FREQUENCY = 0.5
_MIN_TERM_COUNT = 3  # with fewer, Student's distribution has no variance


def compute_correlation_cycles(engine: Apparatus) -> float:
    """Return the correlation time (1/e decay) of the particle's energy, in cycles."""
    rows = engine.columns.rows
    k, _, f = rows.controls
    mass = engine.mass_kg or 0.0
    # Twice the slower decay rate of m ẍ + f ẋ + kx = 0: 2k/f if overdamped, and f/m if not.
    discriminant = f * f - 4 * mass * k
    with np.errstate(divide="ignore", invalid="ignore"):  # in the branch that is not selected
        rate = np.where(discriminant > 0, 4 * k / (f + np.sqrt(discriminant)), f / mass)
    return 1 / float(np.trapezoid(rate, rows.time))


def estimate_standard_error(values: Floats, correlation_time: float) -> float:
    """Estimate the standard error of the mean of ``values``.

    ``correlation_time`` is the model's prediction, in entries of ``values``. The result includes
    Student's factor, so that ±2 errors cover the true mean with a probability of 95%.
    """
    count = len(values)
    if count < 2:
        return math.inf
    centred = values - values.mean()
    if not centred.any():
        return 0.0
    # Add half a cycle, since adjacent cycles share an end point however fast the particle relaxes.
    # Double the observed time, since it is estimated from lag 1 alone and misses a slow tail.
    correlation_time = max(correlation_time + 0.5, 2 * _estimate_correlation_time(centred))
    # Term j has the angular frequency πj/N.
    in_band_count = _MAX_ANGULAR_FREQUENCY / correlation_time * count / math.pi
    # A long series uses a narrower band, so that the bias decreases together with the variance.
    term_count = int(min(in_band_count, 3 * in_band_count ** (2 / 3)))
    term_count = min(max(term_count, _MIN_TERM_COUNT), count - 1)
    terms = dct(centred, norm="ortho")[1 : term_count + 1]
    student_factor = stdtrit(term_count, ndtr(2)) / 2
    return float(student_factor * np.sqrt(np.mean(terms**2) / count))


def _estimate_correlation_time(centred: Floats) -> float:
    """Estimate the time τ in S(ω) ≈ S(0) (1 ∓ ω²τ²) from the lag-1 autocorrelation r.

    If r > 0, as when the apparatus drifts, an autoregression has τ² = r/(1 − r)². If r < 0, as
    when energy is carried from one cycle into the next, a moving average has τ² = −r/(1 + 2r).
    """
    r = float(centred[1:] @ centred[:-1] / (centred @ centred))
    denominator = (1 - r) ** 2 if r > 0 else 1 + 2 * r
    return math.sqrt(abs(r) / max(denominator, 1 / len(centred)))
