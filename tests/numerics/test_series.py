"""Matrix power series, tested against the matrices to which they sum."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose
from scipy.linalg import expm

from curzon_ahlborn._numerics.series import Series, multiply_groups, pad_series


def test_group_products_match_polynomial_products():
    linear = np.random.default_rng(0).random((9, 2, 3, 3))
    groups = np.array([0, 0, 0, 0, 0, 1, 2, 2, 2])
    products = multiply_groups(pad_series(linear, 6), groups)  # so that no power is truncated
    assert len(products) == 3
    for group, product in enumerate(products):
        expected = np.eye(3)
        for factor in linear[groups == group]:
            expected = polyval(0.7, factor) @ expected
        assert_allclose(polyval(0.7, product), expected, rtol=1e-13)


def test_series_exponential_and_logarithm_match_expm():
    generator = np.zeros((13, 2, 2))
    generator[0, 0] = -5, 4
    generator[1, 1, 0] = -0.7
    series = Series.from_generator(generator, norm=5).scale_variable(2)
    z, start = 0.01, np.array([3.0, 1])
    expected = expm(polyval(2 * z, generator))
    actual = np.exp(polyval(z, series.log_scale)) * polyval(z, series.matrix)
    assert_allclose(actual, expected, rtol=1e-12)
    assert_allclose(
        polyval(z, series.compute_log_last_entry(start)), np.log(expected[1] @ start), rtol=1e-12
    )
