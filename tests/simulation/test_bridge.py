"""The bias of the truncated series for the time-averaged energy, computed without sampling."""

import mpmath
import numpy as np
import pytest

from curzon_ahlborn.simulation._bridge import truncate_series


def compute_exact_cumulants(a, f):
    """Return cumulants 1 to 5, from the harmonic oscillator's propagator.

    The axes are (order, coefficient of 1, m_odd or m_even).
    """
    cgf_terms = [
        lambda w: f / 2 * mpmath.log(w / mpmath.sinh(w)),
        lambda w: -w * mpmath.tanh(w / 2) / 4,
        lambda w: -w * mpmath.coth(w / 2) / 4,
    ]
    with mpmath.workdps(100):
        a = mpmath.mpf(a)
        scale = a**2 + mpmath.pi**2
        rows = [
            list(mpmath.diffs(lambda s, g=g: g(mpmath.sqrt(a**2 - 2 * s * scale)), 0, 5))[1:]
            for g in cgf_terms
        ]
    return np.array(rows, complex).real.T / np.array([1, scale, scale], float)


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("a", [1e-9, 0.3, -2, 5, 12, 30, 60, 100, 150, 200, 700, 5e3, 1e8])
def test_three_cumulants_are_exact_and_the_next_two_have_negligible_bias(a, n):
    f = 1 + 1 / n
    [mode_count], [remainder_cumulants] = truncate_series(np.array([a]), n)
    exact_coefficients = compute_exact_cumulants(a, f)
    k = np.arange(1, mode_count + 1)
    orders = np.arange(1, 6)
    q = 1 / (a**2 + (np.pi * k) ** 2)
    v = q * (a**2 + np.pi**2)
    j = orders[:, None]
    m_scale = 1 + abs(a)  # the magnitude of m at E = T, in a long stroke
    for m_odd, m_even in m_scale * np.array([(0, 0), (1, 0), (0, 1), (3, 3), (100, 1), (1e6, 1)]):
        p_times_m = 2 * (np.pi * k * q) ** 2 * np.where(k % 2, m_odd, m_even)
        actual = [1, 2, 8, 48, 384] * np.sum(f * v**j + j * v ** (j - 1) * p_times_m, axis=1)
        k1, k2, k3 = remainder_cumulants @ [1, m_odd, m_even]
        actual += [k1, k2, k3, 5 / 3 * k3**2 / k2, 35 / 9 * k3**3 / k2**2]
        expected = exact_coefficients @ [1, m_odd, m_even]
        np.testing.assert_allclose(actual[:3], expected[:3], rtol=1e-10)
        bias = np.abs(actual - expected) / expected[1] ** (orders / 2)
        # The tolerance is a fifth of the smallest possible standard error of 10⁷ samples.
        assert (bias[3:] < np.sqrt(np.array([24, 120]) / 1e7) / 5).all()
