"""Pairwise matrix products, tested against sequential multiplication."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curzon_ahlborn._numerics.products import (
    compute_matrix_power,
    multiply_in_order,
    propagate_state,
)


@pytest.mark.parametrize("length", [1, 2, 7, 12])
def test_products_preserve_time_order(length):
    matrices = np.random.default_rng(0).random((length, 3, 3))
    states = [np.array([1.0, 2, 3])]
    for matrix in matrices:
        states.append(matrix @ states[-1])
    assert_allclose(propagate_state(matrices, states[0]), states, rtol=1e-13)
    assert_allclose(multiply_in_order(matrices, length) @ states[0], states[-1], rtol=1e-13)
    expected = np.linalg.matrix_power(matrices[0], length)
    assert_allclose(compute_matrix_power(matrices[0], length), expected, rtol=1e-13)
