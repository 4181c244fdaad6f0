"""The state vector y of a Gaussian model, and the matrix of an instantaneous weight.

The weight exp[(w₀x² + w₁xv + w₂v²)/2], whose coefficients w are called its quadratic form, acts on
y = (p, q, r, d, b) linearly. This is Eq. 12.2 for any form:

    p → p − w₂d ,    q → q + w₁d/2 ,    r → r − w₀d ,
    b → b − w₀p − w₁q − w₂r + (w₀w₂ − w₁²/4) d .

For one coordinate it is b → b − w₀p. A form lies along the last axis of an array, and has an entry
for each of the one or three second moments.
"""

import numpy as np

from ..._numerics.arrays import Floats, Numbers

# The indices of p, q, r, d and b in y (so this B is not the matrix in A + zB). The last two count
# from the end, so that they also serve y = (p, b): a single variance is its own determinant.
P, Q, R = 0, 1, 2
D, B = -2, -1


def make_state_vector(moments: Floats) -> Floats:
    """Return a read-only y with b = 1, from the one or three second moments."""
    if len(moments) == 1:
        y = np.array([moments[P], 1.0])
    else:
        y = np.array([*moments, moments[P] * moments[R] - moments[Q] ** 2, 1.0])
    y.flags.writeable = False
    return y


def compute_form_determinant(form: Numbers) -> Numbers:
    """Compute w₀w₂ − w₁²/4, for forms in two coordinates."""
    return form[..., P] * form[..., R] - form[..., Q] ** 2 / 4


def compute_weight_coefficients(form: Numbers) -> Numbers:
    """Return (1, w₀) or (1, w₀, w₁, w₂, determinant), in which a weight's matrix is linear."""
    moment_count = form.shape[-1]
    size = 2 if moment_count == 1 else 5
    coefficients = np.ones((*form.shape[:-1], size), np.result_type(form, float))
    coefficients[..., 1 : 1 + moment_count] = form
    if moment_count > 1:
        coefficients[..., 4] = compute_form_determinant(form)
    return coefficients


def _make_weight_basis(size: int) -> Floats:
    """Return the matrix that each weight coefficient multiplies: (coefficient, row, column)."""
    basis = np.zeros((size, size, size))
    basis[0] = np.eye(size)
    basis[1, B, P] = -1
    if size == 5:
        basis[1, R, D] = -1
        basis[2, B, Q] = -1
        basis[2, Q, D] = 0.5
        basis[3, B, R] = -1
        basis[3, P, D] = -1
        basis[4, B, D] = 1
    return basis


# Both are keyed by the size of y.
WEIGHT_BASIS = {size: _make_weight_basis(size) for size in (2, 5)}
_COEFFICIENT_DEGREES = {2: [0, 1], 5: [0, 1, 1, 1, 2]}  # as polynomials in w


def compute_weight_series(form: Floats, order: int) -> Floats:
    """Compute the matrix of the form εw as a series in ε: (..., power, row, column)."""
    coefficients = compute_weight_coefficients(form)
    size = coefficients.shape[-1]
    degrees = _COEFFICIENT_DEGREES[size]
    has_degree = np.equal.outer(np.arange(order + 1), degrees)  # (power, coefficient)
    coefficients_by_power = has_degree * coefficients[..., None, :]
    return np.asarray(np.tensordot(coefficients_by_power, WEIGHT_BASIS[size], 1), float)
