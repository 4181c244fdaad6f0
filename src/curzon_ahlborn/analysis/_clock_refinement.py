"""Estimation of the clock's delay and drift where their likelihood is far from Gaussian.

A jump of the table determines the clock to within about one frame. Locating it is a change-point
problem: the likelihood has a cusp, surrounded by small local maxima, and its curvature does not
measure its width. Newton's method then stops early and underestimates the errors. So the
likelihood is probed around the maximum, and if its logarithm is not quadratic, the maximum is found
again by a pattern search. The estimate is then the mean of the likelihood on a grid (Pitman's
estimator), and the error is its standard deviation.
"""

from itertools import product

import numpy as np

from .._numerics.arrays import Floats
from ._likelihood import Likelihood
from ._parameters import CLOCK_PARAMETERS, Fit, Parameters

_PROBE_DISTANCE = 3  # in standard errors, where a Gaussian's logarithm is 4.5 below its maximum
_MIN_LOG_LIKELIHOOD_DROP = 3  # with a smaller drop, the errors would be over 20% too small
_INITIAL_STEP_PERIODS = 1 / 64  # the resolution of the matched filter
# In standard errors. At this spacing the variance of a Gaussian is accurate to 1%.
_INTEGRATION_GRID = 1.5 * np.arange(-4, 5)


def refine_clock_fit(likelihood: Likelihood, fit: Fit) -> Fit:
    """Return ``fit`` if its maximum is quadratic in the clock parameters, or else a refined fit."""
    names = [name for name in CLOCK_PARAMETERS if name in fit.free_names]
    if not names:
        return fit
    indices = [fit.free_names.index(name) for name in names]
    block = np.ix_(indices, indices)
    # Each column of L is an independent error of the clock, with the other parameters fixed.
    errors = np.sqrt(fit.covariance.diagonal())
    information = np.linalg.inv(fit.covariance / np.outer(errors, errors))
    L = errors[indices, None] * np.linalg.cholesky(np.linalg.inv(information[block]))

    def shift_clock(p: Parameters, steps: Floats) -> Parameters:
        return p.add_steps(names, L @ steps)

    best_value = likelihood.evaluate_log(fit.parameters)
    probes = _PROBE_DISTANCE * np.vstack([np.eye(len(names)), -np.eye(len(names))])
    max_probe_value = max(
        likelihood.evaluate_log(shift_clock(fit.parameters, probe)) for probe in probes
    )
    shift_error = fit.compute_error(delay=1, drift=likelihood.duration / 2)
    step_size = _INITIAL_STEP_PERIODS * likelihood.grid.period / shift_error  # in standard errors
    # If the clock's standard error exceeds the initial step, the likelihood has no cusp.
    if best_value - max_probe_value > _MIN_LOG_LIKELIHOOD_DROP or step_size < 1:
        return fit

    # Pattern search.
    p = fit.parameters
    directions = [np.array(signs) for signs in product((-1, 0, 1), repeat=len(names)) if any(signs)]
    while step_size > 1:
        neighbours = (shift_clock(p, step_size * direction) for direction in directions)
        value, best_neighbour = max((likelihood.evaluate_log(q), q) for q in neighbours)
        if value > best_value:
            p = best_neighbour
            best_value = value
        else:
            step_size /= 2

    # Pitman's estimator.
    points = np.array(list(product(_INTEGRATION_GRID, repeat=len(names))))  # (points, names)
    values = np.array([likelihood.evaluate_log(shift_clock(p, point)) for point in points])
    weights = np.exp(values - values.max())
    weights /= weights.sum()
    mean = weights @ points
    variance = weights @ (points - mean) ** 2

    other_names = [name for name in fit.free_names if name not in names]
    refit = likelihood.maximize(shift_clock(p, mean), other_names)
    covariance = fit.covariance.copy()
    covariance[block] += L * np.maximum(variance - 1, 0) @ L.T
    return Fit(
        refit.parameters, fit.free_names, covariance, max(refit.log_likelihood, fit.log_likelihood)
    )
