"""The distribution of the time average of E over an exponential piece, given E at both ends.

The work of the piece is that average times its change of ln λ. The series below is of the kind that
Glasserman and Kim (2011) call a gamma expansion.

Eq. 3 is the equation of E = |y|², where y is an Ornstein–Uhlenbeck process in f = 1 + 1/n
dimensions, dy = −(κ/2) y dt + √(ΓT/2) dB, with κ = Γ − α. Align the first axis with y(0). Over the
piece's duration τ, y₁ then takes a Gaussian step from √E(0), and the other 1/n dimensions add R, a
multiple of a χ² variate: E(τ) = y₁(τ)² + R.

With the endpoints fixed, the coefficients of the sine series of y are independent Gaussians, so by
Parseval's theorem the time average of E is a sum over modes k = 1, 2, ... of

    (√(p_k m_k) + √v_k Z_k)² + v_k χ²(1/n),

    v_k = (ΓTτ/2) q_k,   p_k = 2π²k² q_k²,   q_k = 1/(a² + π²k²),   a = κτ/2,
    m_k = [y₁(0) − (−1)^k y₁(τ)]² + R.

The Z_k are standard normal variates, and m_k has only two values, m_odd and m_even. This holds for
fractional f too, and for κ of either sign.

The first modes are drawn exactly. The *remainder* is drawn as one shifted inverse Gaussian variate
that matches its first three cumulants. The sum tends to that distribution as a → ∞, so the cost
does not grow with the duration of the piece.

Cumulant j of mode k is 2^(j − 1) (j − 1)! × (f v_k^j + j v_k^(j − 1) p_k m_k). So each cumulant of
the remainder is linear in (1, m_odd, m_even). All energies here are in units of v₁.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import beta, betainc

from .._numerics.arrays import Floats

KURTOSIS_TOLERANCE = 1e-4  # of the total sum; 10⁷ samples resolve 1.5e-3 at best
# Values of (1, m_odd, m_even) at which that tolerance must hold. They range from where the term in
# f dominates to where the terms in m do.
_TEST_POINTS = np.array([(1, odd, even) for odd in (0, 3, 30, 300) for even in (0, 3, 30, 300)])
# The number of modes that are summed explicitly; an integral gives the tail. It must exceed the
# maximum number drawn, which is 53 for n = 1 and rises to 82 for a large n, at a from 130 to 200.
_SUMMED_MODE_COUNT = 256
_ORDERS = np.arange(1, 5)[:, None]  # j, as a column
_CHI_SQUARE_CUMULANTS = np.array([1.0, 2, 8, 48])  # 2^(j − 1) (j − 1)!


def truncate_series(a: Floats, n: int) -> tuple[NDArray[np.int64], Floats]:
    """Return, for each a, the number of modes to draw exactly and the cumulants of the remainder.

    The shapes are (len(a),) and (len(a), 3, 3). For a[i], cumulant j + 1 of the remainder is
    ``remainder_cumulants[i, j] @ (1, m_odd, m_even)``.
    """
    unique_a, inverse_indices = np.unique(np.abs(a), return_inverse=True)  # only a² enters
    mode_counts = np.empty(unique_a.size, np.int64)
    remainder_cumulants = np.empty((unique_a.size, 3, 3))
    for i, a_value in enumerate(unique_a):
        cumulants = _compute_remainder_cumulants(a_value, f=1 + 1 / n)
        c2, c3, c4 = _TEST_POINTS @ cumulants[1:]  # each has the axes (test point, mode count)
        # An inverse Gaussian of shape ν has the cumulants c2 = μ³/ν, c3 = 3μ⁵/ν², c4 = 15μ⁷/ν³.
        inverse_gaussian_c4 = 5 / 3 * c3**2 / c2
        total_variance = c2[:, :1]  # with no mode drawn, the remainder is the total sum
        kurtosis_error = np.abs(c4 - inverse_gaussian_c4) / total_variance**2
        # argmax gives the smallest mode count that meets the tolerance.
        mode_counts[i] = np.argmax(kurtosis_error.max(axis=0) < KURTOSIS_TOLERANCE)
        remainder_cumulants[i] = cumulants[:3, :, mode_counts[i]]
    return mode_counts[inverse_indices], remainder_cumulants[inverse_indices]


def _compute_remainder_cumulants(a: float, f: float) -> Floats:
    """Return cumulants 1 to 4 of the sum of the modes beyond K, for each K from 0 up.

    K is the number of modes that are drawn. The axes are (j, coefficient of 1, m_odd or m_even, K),
    so the shape is (4, 3, `_SUMMED_MODE_COUNT`).

    With a and x = πk both divided by scale = √(a² + π²), v_k is 1/(a² + x²), and p_k is
    2 (x v_k/scale)². So every term has the form factor × x^(2 power)/(a² + x²)^(j + power).
    """
    scale = np.hypot(a, np.pi)
    a = a / scale
    spacing = np.pi / scale
    # x[i] belongs to mode i + 1. Two extra modes give a derivative.
    x = spacing * np.arange(1, _SUMMED_MODE_COUNT + 3)
    m_factor = 2 * _ORDERS / scale**2
    # For each type of term: its factor, its power, the first i that has it, and the stride in i.
    term_types = [
        (f, 0, 0, 1),  # f v^j, in every mode
        (m_factor, 1, 0, 2),  # j v^(j − 1) p, in the odd modes
        (m_factor, 1, 1, 2),  # the same, in the even modes
    ]

    mode_terms = np.zeros((4, 3, _SUMMED_MODE_COUNT))
    for type_index, (factor, power, first_index, stride) in enumerate(term_types):
        terms = factor * x ** (2 * power) / (a**2 + x**2) ** (_ORDERS + power)  # (j, i)
        summed_modes = slice(first_index, _SUMMED_MODE_COUNT, stride)
        mode_terms[:, type_index, summed_modes] = terms[:, summed_modes]
        # The later terms are the midpoint rule of an integral, so the Euler–Maclaurin formula gives
        # their sum: integral/width + width × (the initial slope)/24. It is added to the last mode.
        last_index = _SUMMED_MODE_COUNT - stride + first_index
        width = stride * spacing
        integral = factor * _integrate_tail(a, x[last_index] + width / 2, power) / width
        correction = (terms[:, last_index + stride] - terms[:, last_index]) / 24
        mode_terms[:, type_index, -1] += integral[:, 0] + correction
    tail_sums = np.cumsum(mode_terms[..., ::-1], axis=-1)[..., ::-1]
    cumulants: Floats = tail_sums * _CHI_SQUARE_CUMULANTS[:, None, None]
    return cumulants


def _integrate_tail(a: float, lower_limit: float, power: int) -> Floats:
    """Return ∫ x^(2 power)/(a² + x²)^(j + power) dx from ``lower_limit`` to ∞, as a column over j.

    In the variable a²/(a² + x²), it is an incomplete beta function.
    """
    a = max(a, 1e-9 * lower_limit)  # avoids 0/0, and changes the result by less than rounding
    p = _ORDERS - 0.5
    q = power + 0.5
    if a < lower_limit:
        regularized_beta = betainc(p, q, a**2 / (a**2 + lower_limit**2))
    else:  # the same value, from an argument that does not round to 1
        regularized_beta = 1 - betainc(q, p, lower_limit**2 / (a**2 + lower_limit**2))
    return np.asarray(beta(p, q) * regularized_beta / (2 * a ** (2 * p)))
