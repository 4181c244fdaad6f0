"""Define the discretization error of a simulation, and the tolerances that it must meet.

The error is that of the mean and the variance of each *sum*: the work, and then each bath's heat.
`_harmonic` and `_staircase` compute it exactly, and `_pilot` estimates it for n > 1.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Floats
from ._request import SimulationRequest
from ._systems import get_baths

DEFAULT_STEPS_PER_PERIOD = 50
MIN_ACCURATE_STEPS_PER_PERIOD = 20  # with fewer, mean energies have a bias above 1%
HALVING_ERROR_FRACTION = 3 / 4  # the part of a second-order error that halving the step removes

# The default tolerances are 1.3 standard errors of a mean, and at most 2.2 of a variance, in a
# sample of _REFERENCE_SAMPLE_SIZE. They fall with the standard errors in a larger sample. They do
# not rise in a smaller one, because the results of many small runs may be pooled.
_MEAN_TOLERANCE = 0.004  # relative to the standard deviation
_VARIANCE_TOLERANCE = 0.01  # relative to the variance
_REFERENCE_SAMPLE_SIZE = 100_000
# An explicit steps_per_period causes a warning if its error exceeds this multiple of the default
# tolerances, scaled to the run's own sample size.
_WARNING_TOLERANCE_FACTOR = 2


class SumMoments(NamedTuple):
    """The moments of each sum over ``cycle_count`` cycles. The arrays have shape (sum_count,)."""

    mean: Floats
    variance: Floats
    variance_rounding_error: Floats  # an upper bound
    cycle_count: int


class StepError(NamedTuple):
    """The absolute values of the errors of each sum over ``cycle_count`` cycles."""

    mean: Floats  # relative to the standard deviation
    variance: Floats  # relative to the variance
    cycle_count: int

    def compute_tolerance_ratio(self, request: SimulationRequest) -> float:
        """Return the maximum ratio of an error to its default tolerance, or NaN if one is NaN."""
        return float(self._compute_ratios(request, _REFERENCE_SAMPLE_SIZE).max())

    def is_significant(self, request: SimulationRequest) -> bool:
        """Return whether an error is well above both its tolerance and the sampling error."""
        ratios = np.minimum(
            self._compute_ratios(request, _REFERENCE_SAMPLE_SIZE), self._compute_ratios(request, 1)
        )
        return not ratios.max() <= _WARNING_TOLERANCE_FACTOR

    def format_largest(self, request: SimulationRequest) -> str:
        """Return a clause that names the error with the maximum ratio to its tolerance."""
        ratios = self._compute_ratios(request, _REFERENCE_SAMPLE_SIZE)
        is_variance, index = np.unravel_index(ratios.argmax(), ratios.shape)
        names = ["the work", *(f"the heat from {bath}" for bath in get_baths(request.system))]
        if is_variance:
            shift = f"variance of {names[index]} by about {self.variance[index]:.1%}"
        else:
            shift = (
                f"mean of {names[index]} by about {self.mean[index]:.2%} of its standard deviation"
            )
        return f"the discretization error shifts the {shift}"

    def _compute_ratios(self, request: SimulationRequest, min_sample_size: int) -> Floats:
        """Return error/tolerance, with one row for the means and one for the variances."""
        # Every cycle is a sample of the mean, but only a trajectory is a sample of the variance.
        # Over N cycles the error of a mean grows as N, and the standard deviation as √N.
        total_cycle_count = request.trajectory_count * request.cycle_count
        mean_sample_size = max(total_cycle_count, min_sample_size) / self.cycle_count
        variance_sample_size = max(request.trajectory_count, min_sample_size)
        mean_tolerance = _MEAN_TOLERANCE * math.sqrt(_REFERENCE_SAMPLE_SIZE / mean_sample_size)
        variance_tolerance = _VARIANCE_TOLERANCE * math.sqrt(
            _REFERENCE_SAMPLE_SIZE / variance_sample_size
        )
        return np.array([self.mean / mean_tolerance, self.variance / variance_tolerance])


@np.errstate(over="ignore", invalid="ignore")  # an unstable step gives inf or NaN
def compare_moments(
    moments: SumMoments, reference: SumMoments, error_fraction: float = 1
) -> StepError:
    """Return the error of ``moments``, of which ``error_fraction`` is absent from ``reference``."""
    # With this floor, rounding alone stays below the tolerance. A sum that is 0 on every trajectory
    # has no rounding error, and needs a positive floor too.
    variance_floor = reference.variance_rounding_error / _VARIANCE_TOLERANCE + 1e-100
    variance = np.abs(reference.variance) + variance_floor
    mean_change = np.abs(moments.mean - reference.mean) / np.sqrt(variance)
    variance_change = np.abs(moments.variance - reference.variance) / variance
    return StepError(
        mean_change / error_fraction, variance_change / error_fraction, reference.cycle_count
    )


def estimate_energy_bias(steps_per_period: float) -> float:
    """Return the fraction by which BAOAB lowers a mean energy: (ωh)²/8.

    Here ωh = 2π/steps_per_period.
    """
    return 5 / steps_per_period**2  # (2π)²/8 = 4.93, rounded up
