"""The closed form of a stroke's 2×2 matrix, against SciPy's exponential of Eq. 4.3."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from curzon_ahlborn.models.paper._matrices import EnergyMatrices


@pytest.mark.parametrize(
    ("relaxations", "log_ratios"),
    [([3], [1]), ([0.5], [2]), ([1], [1]), ([2], [0]), ([3, 0.5, 1], [1, 2, -1])],
    ids=["decaying", "growing", "marginal", "constant stiffness", "three strokes"],
)
def test_isotherms_match_the_matrix_exponential(relaxations, log_ratios):
    temperature = 2
    z = np.array([0, 1 / 6, -4, 0.5 + 3j])  # in the first stroke, 1/6 makes the eigenvalues equal
    actual = EnergyMatrices.make_isotherms(
        z, temperature, np.array(relaxations), np.array(log_ratios)
    )
    matrices = np.exp(actual.log_scale) * np.array([[actual.aa, actual.ab], [actual.ba, actual.bb]])
    for i, argument in enumerate(z):
        expected = np.eye(2)
        for relaxation, log_ratio in zip(relaxations, log_ratios, strict=True):
            generator = [
                [log_ratio - relaxation, relaxation * temperature],
                [-argument * log_ratio, 0],
            ]
            expected = expm(np.array(generator)) @ expected
        assert_allclose(matrices[..., i], expected, rtol=1e-12, atol=1e-13)
