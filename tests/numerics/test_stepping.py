"""The Dyson series of a step, against a Runge–Kutta solver."""

from itertools import islice

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from curzon_ahlborn._numerics.collocation import build_radau_rule
from curzon_ahlborn._numerics.stepping import DysonStepper


@pytest.mark.parametrize(
    "rate", [0, 0.4, 4], ids=["nilpotent", "Picard iteration", "direct inversion"]
)
def test_dyson_series_solves_driven_oscillator_with_varying_frequency(rate):
    def build_matrices(t):
        one = np.ones_like(t)
        A = {(0, 1): one, (1, 0): -(rate**2) * (1 + t), (1, 1): -rate * one, (1, 2): np.cos(t)}
        return A, {(2, 0): 1 - t}

    z = 0.8

    def compute_derivative(t, y):
        matrix = np.zeros((3, 3))
        for factor, sparse_matrix in zip((1, z), build_matrices(t), strict=True):
            for key, entry in sparse_matrix.items():
                matrix[key] += factor * entry
        return (matrix @ y.reshape(3, 3)).ravel()

    solution = solve_ivp(
        compute_derivative, (0, 1), np.eye(3).ravel(), "DOP853", rtol=1e-12, atol=1e-14
    )
    A, B = build_matrices(build_radau_rule(16).nodes[:, None])
    terms = np.array(
        list(islice(DysonStepper(A, 3, 1.5 * rate, chain_length=2).iterate_terms(B), 8))
    )
    assert_allclose(polyval(z, terms[:, 0]).ravel(), solution.y[:, -1], rtol=0, atol=1e-10)
