"""The density of a random point (U, V), by the midpoint rule for its inverse Fourier transform.

    density(u, v) = ∫∫ ⟨exp(iaU + ibV)⟩ exp(−iau − ibv) da db/(2π)².

The result is accurate enough only for plotting: unlike the contours of `inversion`, it does not
resolve a cusp or a far tail. The covariance of (U, V) must be the identity, so that all lengths
below are in standard deviations. k = √(a² + b²) is the wavenumber.
"""

from itertools import pairwise

import numpy as np

from .angles import JointCgf
from .arrays import Complex, Floats

# A sum with the step 2π/period has aliases of the density, one period apart. At half a period, even
# a tail that holds all the variance has decayed by e⁻¹². The cost grows as period².
_ALIASING_PERIOD = 24.0
_WAVENUMBER_STEP = 2 * np.pi / _ALIASING_PERIOD
# The window exp[−(k/this)⁴] smooths a cusp over about 1/20; a sharp cutoff would cause ringing.
_WINDOW_WAVENUMBER = 40.0
# The edges of the annuli of k, which are computed in order. At the last, the window is e⁻¹⁰.
_ANNULUS_EDGES = np.arange(0, 73, 8)
# The sum ends at the first annulus whose terms are all below this. A plot resolves 1/300 of the
# peak.
_ANNULUS_TOLERANCE = 1e-5
# The modulus decreases along a ray, so a ray ends at the first term below rounding error. A slow
# engine's work is Gaussian, and reaches this value long before its arguments become expensive.
_TERM_TOLERANCE = 1e-15


def compute_joint_density(
    cgf: JointCgf, mean: tuple[float, float], row_u: Floats, column_u: Floats, column_v: Floats
) -> Floats:
    """Compute the density at U = row_u[i] + column_u[j], V = column_v[j], with the axes (i, j).

    On such a sheared grid the double sum factorizes into two matrix products.
    """
    # The half plane a < 0 holds the conjugates.
    a = np.arange(_WAVENUMBER_STEP / 2, _ANNULUS_EDGES[-1], _WAVENUMBER_STEP)
    b = np.concatenate([-a[::-1], a])
    transform = _compute_windowed_transform(cgf, mean, a, b)  # (a, b)

    u = column_u - mean[0]
    v = column_v - mean[1]
    summed_over_b = transform @ np.exp(-1j * np.outer(b, v))  # (a, column)
    summed_over_b = summed_over_b * np.exp(-1j * np.outer(a, u))
    summed = np.exp(-1j * np.outer(row_u, a)) @ summed_over_b  # (row, column)
    # (step/2π)², and twice for the other half plane.
    density = summed.real * (2 / _ALIASING_PERIOD**2)

    distance_from_mean = np.maximum(np.abs(np.add.outer(row_u, u)), np.abs(v))
    # Exclude the aliases.
    return np.where(distance_from_mean < _ALIASING_PERIOD / 2, density.clip(0), 0)


def _compute_windowed_transform(
    cgf: JointCgf, mean: tuple[float, float], a: Floats, b: Floats
) -> Complex:
    """Compute the centred characteristic function times the window, on the grid ``a`` × ``b``."""
    k = np.hypot.outer(a, b)
    transform = np.zeros(k.shape, complex)
    for inner_radius, outer_radius in pairwise(_ANNULUS_EDGES):
        i, j = np.nonzero((inner_radius <= k) & (k < outer_radius))
        if inner_radius > 0:
            # Test each point by the one on the same ray just inside the previous annulus.
            radius_ratio = (inner_radius - _WAVENUMBER_STEP) / k[i, j]
            inner_i = (a[i] * radius_ratio / _WAVENUMBER_STEP).astype(int)
            inner_j = (b[j] * radius_ratio / _WAVENUMBER_STEP + len(a)).astype(int)
            significant = np.abs(transform[inner_i, inner_j]) > _TERM_TOLERANCE
            i, j = i[significant], j[significant]
        if not i.size:
            break
        ia, ib = 1j * np.array([a[i], b[j]])
        centred = cgf(ia, ib) - (ia * mean[0] + ib * mean[1])
        transform[i, j] = np.exp(centred - (k[i, j] / _WINDOW_WAVENUMBER) ** 4)
        if np.abs(transform[i, j]).max() < _ANNULUS_TOLERANCE:
            break
    return transform
