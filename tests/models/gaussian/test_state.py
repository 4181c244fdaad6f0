"""An instantaneous weight's matrix, against completing the square in a Gaussian."""

import numpy as np
from numpy.testing import assert_allclose

from curzon_ahlborn.models._gaussian.state import compute_weight_series, make_state_vector


def test_a_weight_is_subtracted_from_the_precision():
    covariance = np.array([[2, 0.5], [0.5, 1]])
    exponent = np.array([[0.2, -0.3], [-0.3, -0.7]])  # the weight is exp(xᵀ exponent x/2)
    weighted = np.linalg.inv(np.linalg.inv(covariance) - exponent)
    b = np.linalg.det(covariance) / np.linalg.det(weighted)

    upper = np.triu_indices(2)
    matrix = compute_weight_series(exponent[upper] * [1, 2, 1], order=2).sum(axis=0)
    actual = matrix @ make_state_vector(covariance[upper])
    assert_allclose(actual, b * make_state_vector(weighted[upper]), rtol=1e-13)
