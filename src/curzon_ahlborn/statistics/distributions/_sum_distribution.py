"""The distribution of a weighted sum of work and heats.

Densities and probabilities come from `SaddlePointInversion`. Quantiles are roots of the log odds,
ln[P(X < x)/P(X > x)], in which an exponential tail is a straight line. The unknown is a
z-score v, which is 0 at the mean and runs over the whole real line:

    x = mean + v × std               if the distribution has two tails,
    x = mean × exp(v × std/mean)     if it is bounded by 0, where a power law is then linear too.

The log odds of a random X follow the logistic distribution. So samples are logistic variates,
mapped to v by a cubic Hermite spline. This is inverse transform sampling.
"""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import elementwise
from scipy.special import logit

from ..._common.pickling import register_class
from ..._common.progress import report_progress
from ..._numerics.arrays import Floats
from ..._numerics.inversion import SaddlePointInversion
from ..._numerics.search import ConvergenceError
from ...models.interface import ROUNDING_TOLERANCE_PER_CYCLE
from .._weighted_sum import WeightedSum
from ._family import Generator
from .law import Law

_LOG_UNDERFLOW = -746.0  # exp of this is 0, so a smaller logarithm need not be computed
_BATCH_SIZE = 2**17  # values of x per inversion: under a second between two progress updates
# The tolerances of a logarithm between two refinement levels. The absolute one is the stated
# accuracy of a density. The relative one dominates in a far tail, below e⁻¹⁰⁰.
_LEVEL_ABSOLUTE_TOLERANCE = 1e-7
_LEVEL_RELATIVE_TOLERANCE = 1e-9
_ROOT_TOLERANCE = 1e-13  # in the z-score or the log odds; the inversion's error is larger

_MAX_LOG_ODDS = 40.0  # the range of the spline; 53 random bits reach ln 2⁵³ = 36.7
_INITIAL_KNOT_COUNT = 65  # not critical, since inaccurate intervals are bisected
# The tolerances of the sampling spline. The first applies in the tails and the second near the
# centre. Detecting either error would take over 10¹⁰ samples.
_SPLINE_LOG_ODDS_TOLERANCE = 1e-5
_SPLINE_PROBABILITY_TOLERANCE = 1e-9
_MAX_BISECTION_COUNT = 60  # more than a float has bits


@register_class("sum distribution")
class WeightedSumDistribution(Law):
    """The distribution of a `WeightedSum`.

    The mean is an argument, since the model provides it to machine precision.

    Attributes
    ----------
    decay_length : float
        The approximate decay length of the slower exponential tail. It is 0 if the sum is 0 on
        every trajectory.
    """

    _PICKLED_ATTRIBUTES: ClassVar = {
        **Law._PICKLED_ATTRIBUTES,
        "mean": "_mean",
        "decay_length": "decay_length",
    }

    def __init__(self, name: str, weighted_sum: WeightedSum, mean: float) -> None:
        super().__init__(name)
        self._weighted_sum = weighted_sum
        self._mean = mean
        # The tails' decay rates are the endpoints of the interval of convergence. Those are located
        # only to a factor of 2, so the tolerance between two levels is their own magnitude.
        with self._make_progress_bar():
            decay_rates = weighted_sum.model.refine(
                lambda level: self._get_inversion(level).domain_bounds, np.abs
            )
        self.decay_length = float(1 / np.abs(decay_rates).min())
        if math.isinf(decay_rates[0]):
            self.a = 0.0
        if math.isinf(decay_rates[1]):
            self.b = 0.0

    def _get_values(self) -> dict[str, Any]:
        weighted_sum = self._weighted_sum
        terms = {"model": weighted_sum.model, "work": weighted_sum.work, "heat": weighted_sum.heat}
        return super()._get_values() | terms | {"cycles": weighted_sum.cycle_count}

    def _set_values(self, values: Mapping[str, Any]) -> None:
        values = dict(values)
        self._weighted_sum = WeightedSum(*map(values.pop, ("model", "work", "heat", "cycles")))
        super()._set_values(values)

    @cached_property
    def _inversions(self) -> dict[int, SaddlePointInversion]:
        """The cache of `_get_inversion`, by refinement level."""
        return {}

    def _get_inversion(self, level: int) -> SaddlePointInversion:
        if level not in self._inversions:
            weighted_sum = self._weighted_sum
            self._inversions[level] = SaddlePointInversion(
                cgf=partial(weighted_sum.cgf, level=level),
                mean=self._mean,
                scale=1 / weighted_sum.typical_magnitude,
                unbounded_sides=weighted_sum.unbounded_sides,
                cgf_limit=weighted_sum.model.remote,
            )
        return self._inversions[level]

    def _compute_log_probability(self, x: Floats, *, tail: bool, floor: float) -> Floats:
        """Return the log density or, if ``tail``, the log tail probability, at any x but NaN.

        The model is refined until the result converges. Values below ``floor`` are not computed.
        """
        rounding_error = ROUNDING_TOLERANCE_PER_CYCLE * self._weighted_sum.cycle_count
        absolute_tolerance = _LEVEL_ABSOLUTE_TOLERANCE + rounding_error

        def compute_at_level(points: Floats, level: int) -> Floats:
            return self._get_inversion(level).compute_log_probability(
                points, tail=tail, floor=floor
            )

        def compute_tolerance(logarithm: Floats) -> Floats:
            return absolute_tolerance + _LEVEL_RELATIVE_TOLERANCE * np.abs(logarithm)

        result = np.full(np.shape(x), floor)
        finite_indices = np.flatnonzero(np.isfinite(x))
        for start in range(0, len(finite_indices), _BATCH_SIZE):
            report_progress()
            batch = finite_indices[start : start + _BATCH_SIZE]
            refined = self._weighted_sum.model.refine(
                partial(compute_at_level, x.take(batch)), compute_tolerance
            )
            result.put(batch, refined)
        return result

    def _compute_density(self, x: Floats, log: bool) -> Floats:
        if log:
            return self._compute_log_probability(x, tail=False, floor=-math.inf)
        return np.exp(self._compute_log_probability(x, tail=False, floor=_LOG_UNDERFLOW))

    def _compute_log_cdf_and_sf(self, x: Floats, floor: float) -> tuple[Floats, Floats]:
        """Return ln cdf and ln sf.

        The tail that excludes the mean is computed directly, so that a small probability keeps its
        relative accuracy. The other is its complement.
        """
        log_tail = self._compute_log_probability(x, tail=True, floor=floor)
        log_complement = np.log1p(-np.exp(log_tail))
        below_mean = x < self._mean
        log_cdf = np.where(below_mean, log_tail, log_complement)
        log_sf = np.where(below_mean, log_complement, log_tail)
        return log_cdf, log_sf

    def _compute_probability(self, x: Floats, upper_tail: bool, log: bool) -> Floats:
        # A tail probability that underflows matters only if its own logarithm is requested.
        is_in_tail = x >= self._mean if upper_tail else x < self._mean
        floor = -math.inf if log and is_in_tail.any() else _LOG_UNDERFLOW
        log_cdf, log_sf = self._compute_log_cdf_and_sf(x, floor)
        logarithm = log_sf if upper_tail else log_cdf
        return logarithm if log else np.exp(logarithm)

    def _compute_cumulants(self, order: int) -> tuple[Floats, float]:
        unit = 2.0 ** round(math.log2(self.decay_length))  # division by a power of two is exact
        if order == 1:
            return np.array([self._mean / unit]), unit
        higher_cumulants = self._weighted_sum.divide_by(unit).compute_cumulants(order)[1:]
        return np.append(self._mean / unit, higher_cumulants), unit

    @cached_property
    def _centre_and_width(self) -> tuple[float, float]:
        return self._mean, self.std()

    def _convert_z_score_to_x(self, z_score: Floats) -> tuple[Floats, Floats]:
        """Return x and dx/dv at the z-score v."""
        mean, std = self._centre_and_width
        if math.isinf(self.a) and math.isinf(self.b):
            return mean + std * z_score, np.full_like(z_score, std)
        with np.errstate(over="ignore"):
            growth = np.exp(z_score * (std / mean))
        return mean * growth, std * growth

    def _compute_log_odds(self, z_score: Floats, floor: float) -> Floats:
        x, _ = self._convert_z_score_to_x(z_score)
        log_cdf, log_sf = self._compute_log_cdf_and_sf(x, floor)
        return log_cdf - log_sf

    def _find_z_score(self, log_odds: Floats) -> Floats:
        """Invert `_compute_log_odds` by root finding."""
        # Where the root finder overshoots the targets, it needs only the sign.
        floor = -np.abs(log_odds).max() - 2

        def compute_residual(z_score: Floats, target: Floats) -> Floats:
            return self._compute_log_odds(np.asarray(z_score), floor) - target

        bracket = elementwise.bracket_root(compute_residual, -1.0, 1.0, args=(log_odds,)).bracket
        tolerances = {"xatol": _ROOT_TOLERANCE, "fatol": _ROOT_TOLERANCE}
        root = elementwise.find_root(
            compute_residual, bracket, args=(log_odds,), tolerances=tolerances
        )
        if not np.all(root.success):
            raise ConvergenceError(
                "the root finder did not converge for the quantile at the log odds "
                f"{log_odds[~root.success][0]:g}; use a probability closer to 1/2",
                last_point=self._convert_z_score_to_x(root.x)[0],
            )
        return np.asarray(root.x)

    def _compute_quantile(self, q: Floats, upper_tail: bool) -> Floats:
        log_odds = -logit(q) if upper_tail else logit(q)
        x, _ = self._convert_z_score_to_x(self._find_z_score(log_odds))
        return x

    def _draw_samples(self, rng: Generator, size: int | tuple[int, ...]) -> Floats:
        z_score = self._sampling_spline(rng.logistic(size=size))
        x, _ = self._convert_z_score_to_x(z_score)
        return np.asarray(x)

    @cached_property
    def _sampling_spline(self) -> CubicHermiteSpline:
        """The z-score as a function of the log odds, bisected until its midpoints are accurate."""
        low, high = self._find_z_score(np.array([-_MAX_LOG_ODDS, _MAX_LOG_ODDS]))
        z_score = np.linspace(low, high, _INITIAL_KNOT_COUNT)
        floor = -2 * _MAX_LOG_ODDS
        for _ in range(_MAX_BISECTION_COUNT):
            x, x_per_z_score = self._convert_z_score_to_x(z_score)
            log_cdf, log_sf = self._compute_log_cdf_and_sf(x, floor)
            log_odds = log_cdf - log_sf
            # The derivative of the log odds with respect to x is pdf/(cdf × sf).
            x_per_log_odds = np.exp(log_cdf + log_sf - self._compute_density(x, log=True))
            spline = CubicHermiteSpline(log_odds, z_score, x_per_log_odds / x_per_z_score)

            midpoint_log_odds = (log_odds[1:] + log_odds[:-1]) / 2
            actual_log_odds = self._compute_log_odds(spline(midpoint_log_odds), floor)
            error = np.abs(actual_log_odds - midpoint_log_odds)
            log_odds_per_probability = 2 + 2 * np.cosh(midpoint_log_odds)  # 1/(cdf × sf)
            tolerance = np.minimum(
                _SPLINE_LOG_ODDS_TOLERANCE, _SPLINE_PROBABILITY_TOLERANCE * log_odds_per_probability
            )
            needs_bisection = error > tolerance
            if not needs_bisection.any():
                return spline
            midpoint_z_scores = (z_score[1:] + z_score[:-1]) / 2
            z_score = np.sort(np.append(z_score, midpoint_z_scores[needs_bisection]))
        raise ArithmeticError(
            f"the sampling spline did not converge in {_MAX_BISECTION_COUNT} bisections; use ppf"
        )
