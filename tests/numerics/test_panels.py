"""Piecewise Chebyshev fits, tested against the fitted functions."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curzon_ahlborn._numerics.panels import NotSmoothError, fit_panels


def test_kink_fit_matches_values_derivative_and_time_reversal():
    def evaluate_kink(t):
        return np.sin(3 * t) + np.abs(t - 0.7123)

    fit, t = fit_panels(evaluate_kink, 2.0), np.linspace(0, 2, 41)
    assert_allclose(fit(t), evaluate_kink(t) - evaluate_kink(0), rtol=0, atol=1e-11)
    assert_allclose(
        fit.evaluate_derivative(t), 3 * np.cos(3 * t) + np.sign(t - 0.7123), rtol=0, atol=1e-8
    )
    assert_allclose(
        fit.reverse_time()(t), evaluate_kink(2 - t) - evaluate_kink(2), rtol=0, atol=1e-11
    )


def test_jump_raises_error_with_its_location():
    with pytest.raises(NotSmoothError) as error_info:
        fit_panels(lambda t: math.floor(t / 0.7), 1.0)
    assert error_info.value.args[0] == pytest.approx(0.7, abs=1e-12)
