"""The checks of `calibrate`: unidentified parameters, an ambiguous clock, and a misfit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from ._global_fit import subsample
from ._likelihood import COARSE_TOLERANCE, MAX_LOG_FACTOR, Likelihood
from ._parameters import CLOCK_PARAMETERS, Fit, Parameters
from ._residuals import (
    MISFIT_TOLERANCE,
    Residuals,
    check_outliers,
    describe_misfits,
    get_max_misfit_size,
)

# The number of samples whose residuals are tested and plotted. They show a misfit of the tolerance.
_MAX_RESIDUAL_COUNT = 2**18
# With a larger standard error the likelihood is far from Gaussian, and a parameter is unidentified.
_MAX_LOG_ERROR = 0.3  # of ln(scale) or ln(stiffness)
_MAX_SHIFT_ERROR_PERIODS = 1 / 20  # the cycle is then detected at about three standard errors
_AMBIGUITY_THRESHOLD = 9  # on 2 ln(likelihood ratio) of two maxima: three standard errors
_MAX_FREQUENCY_RATIO = 1.2  # to the table's, if the signal has several modes to choose from
_STRIDE = 4
_STRIDE_Z_THRESHOLD = 4  # a false alarm probability of 1/16,000
_WATER_VISCOSITY_PA_S = 1e-3
_WATER_DENSITY_KG_PER_M3 = 1e3
_MEMORY_BIAS_FACTOR = 0.25  # ln(scale) rises by this times √(memory/step), in simulations


class SparseTest(NamedTuple):
    """ln(scale / that of every fourth frame), its standard error, and the bias that it allows."""

    difference: float
    error: float
    possible_bias: float


def find_unidentified_parameters(likelihood: Likelihood, fit: Fit) -> list[str]:
    """Return the names of the parameters that the data do not determine."""
    log_names = ["log_scale", "log_stiffness"]
    names = [name for name in log_names if fit.compute_error(**{name: 1}) > _MAX_LOG_ERROR]
    if abs(fit.parameters.log_stiffness) > 0.99 * MAX_LOG_FACTOR:
        names = log_names
    shift_error = fit.compute_error(delay=1, drift=likelihood.duration / 2)
    if shift_error > _MAX_SHIFT_ERROR_PERIODS * likelihood.grid.period:
        names += [name for name in CLOCK_PARAMETERS if name in fit.free_names]
    return names


def check_unidentified_clock(names: list[str]) -> Iterator[str]:
    """Report the clock's parameters among the unidentified ``names``."""
    if labels := [name for name in names if name in CLOCK_PARAMETERS]:
        yield (
            f"the data cannot determine the {' or the '.join(labels)} of the clock: the table is "
            "constant, or modulates the signal too weakly. Give delay_s and clock_drift"
        )


def check_ambiguous_clock(
    likelihood: Likelihood, candidate_fits: list[Fit], unidentified_names: list[str]
) -> Iterator[str]:
    """Report a second maximum of similar likelihood, as when the table contains a cycle twice."""
    if set(unidentified_names) & set(CLOCK_PARAMETERS):
        return
    best_fit, *other_fits = candidate_fits
    period = likelihood.grid.period
    for fit in other_fits:
        p = fit.parameters
        period_count = round((p.delay - best_fit.parameters.delay) / period)
        delay = p.delay - period_count * period
        is_comparable = best_fit.compute_likelihood_ratio_statistic(fit) < _AMBIGUITY_THRESHOLD
        if is_comparable and best_fit.compute_distance(delay=delay, drift=p.drift) > 5:
            delay = (delay + period / 2) % period - period / 2
            yield (
                f"the data cannot determine the delay: delay_s={delay:.3g} with clock_drift="
                f"{p.drift:.2g} fits about as well. The table may repeat itself within its "
                "period. Give delay_s and clock_drift"
            )
            return


def compute_residuals(likelihood: Likelihood, p: Parameters) -> Residuals:
    """Compute the residuals of blocks of samples from the whole signal."""
    return Residuals(subsample(likelihood, _MAX_RESIDUAL_COUNT), p)


def check_fit(
    likelihood: Likelihood, fit: Fit, unidentified_names: list[str], sparse_test: SparseTest
) -> Iterator[str]:
    """Report why the scale and the stiffness of ``fit`` are not within their errors, if so."""
    p = fit.parameters
    has_inertia = likelihood.grid.has_inertia
    labels = [name[4:] for name in unidentified_names if name.startswith("log_")]
    misfits = [*check_outliers(likelihood, p), *compute_residuals(likelihood, p).find_misfits()]
    # A misfit's size is a fraction of ⟨x²⟩, whose relative error is twice the scale's.
    tolerance = MISFIT_TOLERANCE if labels else 2 * fit.compute_error(log_scale=1)
    if get_max_misfit_size(misfits) > max(tolerance, MISFIT_TOLERANCE):
        yield f"the model does not fit the signal: {describe_misfits(misfits)}"
    if labels:
        requirement = "a frame interval below the relaxation time f/k, a trajectory much longer"
        if has_inertia:
            requirement = "a line near the table's frequency, a trajectory much longer than m/f"
        yield (
            f"the data cannot determine the {' or the '.join(labels)}. That requires "
            f"{requirement}, and noise below the position's standard deviation. Check that the "
            "signal is not just noise, and that the table is in SI units"
        )
    if abs(sparse_test.difference) > _STRIDE_Z_THRESHOLD * sparse_test.error:
        yield (
            "the model does not fit the signal at high frequencies: its scale differs by "
            f"{sparse_test.difference:.1%} from that of every {_STRIDE}th frame. Likely causes are "
            "the liquid's hydrodynamic memory, a filter, or pixel locking. Calibrate every 4th or "
            "16th frame"
        )
    if any(mode.follows_table for mode in p.modes):
        ratio = math.exp(p.log_stiffness / 2)
        if max(ratio, 1 / ratio) > _MAX_FREQUENCY_RATIO:
            yield (
                f"the signal has several modes, and the nearest has {ratio:.3g} times the table's "
                "frequency, so the engine's cannot be identified. Check the stiffness and mass_kg"
            )


def compare_sparse_frames(likelihood: Likelihood, fit: Fit) -> SparseTest:
    """Fit every fourth frame of an overdamped particle, for Hausman's test of the scale.

    If the model is right, the variance of the difference is the difference of the variances.
    """
    if likelihood.grid.has_inertia:
        return SparseTest(0, math.inf, 0)
    sparse = likelihood.select_samples(slice(None), _STRIDE)
    names = [name for name in fit.free_names if "." not in name and name not in CLOCK_PARAMETERS]
    sparse_fit = sparse.maximize(fit.parameters, names, COARSE_TOLERANCE)
    error, sparse_error = (result.compute_error(log_scale=1) for result in (fit, sparse_fit))
    difference = fit.parameters.log_scale - sparse_fit.parameters.log_scale
    difference_error = math.sqrt(max(sparse_error**2 - error**2, error**2))
    if sparse_error > _MAX_LOG_ERROR / 3:
        difference_error = math.inf

    # The test is too weak to exclude the memory of water, which raises the scale of a large bead.
    radius = likelihood.grid.friction.mean() / (6 * math.pi * _WATER_VISCOSITY_PA_S)
    memory_s = _WATER_DENSITY_KG_PER_M3 * radius**2 / _WATER_VISCOSITY_PA_S
    memory_bias = _MEMORY_BIAS_FACTOR * math.sqrt(memory_s / likelihood.step)
    possible_bias = min(memory_bias, max(difference, 0) + difference_error)
    return SparseTest(difference, difference_error, possible_bias * (memory_bias > 2 * error))


def describe_exposure_overlap(time: Floats, exposure: float) -> str:
    """Describe the cause of an indefinite covariance of the frames at ``time``."""
    return (
        "exposures overlap: time_s is uneven, with a minimum spacing of "
        f"{np.diff(time).min():.3g} s, and exposure_s is {exposure:g}. If the time "
        "stamps jitter, compute them from the frame number; otherwise check exposure_s"
    )
