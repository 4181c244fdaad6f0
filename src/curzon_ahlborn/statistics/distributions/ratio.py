"""The distribution of the ratio −W/Q_H, and the probabilities of a cycle's modes of operation.

Both depend only on the direction of the point (Q_H, W). So both are computed from the distribution
of its polar angle γ, in the whitened coordinates of `JointDistribution`.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

import numpy as np

from ..._common.pickling import register_class
from ..._numerics.arrays import Floats
from ...models import Engine
from ._family import Generator
from ._joint_distribution import JointDistribution
from .law import Law
from .sums import format_quantity_name

# The tables have an absolute error, so in a region of low probability a logarithm or a quantile
# could be wrong without any sign of it. They are returned only where they are accurate to 1%: where
# the density is 100 times its error, or the probability is 100 times its documented error of 1e-5.
_MIN_SIGNAL_TO_ERROR = 100
_MIN_PROBABILITY = 1e-3
# Relative; a smaller one would make quad resolve the kinks of the interpolated tables.
_EXPECT_TOLERANCE = 1e-6
# Two distances from the centre, in widths, at which `expect` tests whether func grows as fast as x.
# If it does, the integral diverges, although quad would return a number.
_GROWTH_TEST_DISTANCES = (1e6, 1e12)
_NO_MOMENTS_MESSAGE = (
    "−W/Q_H has no mean, variance or other moment: Q_H can come near 0, so the density "
    "falls only as 1/x². Use median() and interval(), or efficiency_distribution for ζ"
)


def ratio_efficiency_distribution(cycle: Engine, cycles: int = 1) -> Law:
    """Compute the distribution of the measured efficiency, work output over hot heat.

    Parameters
    ----------
    cycle
        A `Cycle`, an `Oscillator` of one, or an `Apparatus`. The ratio is :math:`-W/Q_H`, where
        :math:`Q_H` is the heat from an engine's ``heat_sources``. For any other cycle, such as a
        reversed engine, it is that from the hottest reservoir.
    cycles
        The number of consecutive cycles that the work and the heat are summed over, up to 10⁶.

    Returns
    -------
    Law
        The heat can come near 0, so the density falls only as 1/x². There is no mean and no
        variance, and asking for one raises ValueError: use ``median`` and ``interval``.
        Probabilities have an absolute error below 10⁻⁵. Where the density is comparable to its
        error, logarithms and quantiles raise ArithmeticError; see `efficiency_rate_function`.

    Examples
    --------
    >>> from curzon_ahlborn import Bath, max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> law = ratio_efficiency_distribution(cycle)
    >>> print(f"{law.median():.3f} {law.sf(0.5):.3f}")  # 0.5 is Carnot's
    0.344 0.306
    """
    return RatioDistribution(JointDistribution.from_cycle(cycle, cycles))


def mode_probabilities(cycle: Engine, cycles: int = 1) -> dict[str, float]:
    r"""Compute the probabilities that a cycle acts as an engine, a refrigerator and so on.

    They are accurate to 10⁻⁵, and add up to 1. The arguments are those of
    `ratio_efficiency_distribution`, and :math:`\eta_C` is Carnot's efficiency between the hottest
    and the coldest bath. Each mode is a wedge in the plane of work and hot heat. Going round the
    origin, they are:

    ====================  ===========================  =======================================
    Name                  Where                        What happens
    ====================  ===========================  =======================================
    engine                :math:`0 < -W < \eta_C Q_H`  hot heat becomes work
    engine beyond Carnot  :math:`0 < \eta_C Q_H < -W`  the same, above Carnot's efficiency
    dual                  :math:`W < 0,\ Q_H < 0`      both work and the hot bath gain
    refrigerator          :math:`0 < W < -Q_H`         the hot bath gains more than the work
    heater                :math:`0 < -Q_H < W`         the hot bath gains part of the work
    accelerator           :math:`W > 0,\ Q_H > 0`      work is spent, and hot heat is lost too
    ====================  ===========================  =======================================

    A refrigerator's extra heat comes from the cold bath or, in a short run, from the particle.

    Examples
    --------
    >>> from curzon_ahlborn import Bath, max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=20)
    >>> probabilities = mode_probabilities(cycle)
    >>> print(f"{probabilities['engine']:.3f} {probabilities['refrigerator']:.3f}")
    0.451 0.035
    """
    joint = JointDistribution.from_cycle(cycle, cycles)
    boundaries = compute_mode_boundaries(joint)
    heat, work = np.array(list(boundaries.values())).T
    u, v = joint.whiten(work, heat)
    start_angles = np.arctan2(v, u)
    # Unwrapping makes the angles increase, by 2π in total.
    boundary_angles = np.unwrap(np.append(start_angles, start_angles[0]))
    turns, within_turn = np.divmod(boundary_angles, 2 * np.pi)
    angle_distribution = joint.compute_angle_distribution()
    cdf = turns + np.interp(within_turn, angle_distribution.angle, angle_distribution.cdf)
    return dict(zip(boundaries, np.diff(cdf).tolist(), strict=True))


def compute_mode_boundaries(joint: JointDistribution) -> dict[str, tuple[float, float]]:
    """Return a point (Q_H, W) on the ray at which each wedge of `mode_probabilities` begins."""
    coldest, hottest = joint.model._get_temperature_range()
    return {
        "engine": (1, 0),
        "engine beyond Carnot": (1, coldest / hottest - 1),
        "dual": (0, -1),
        "refrigerator": (-1, 0),
        "heater": (-1, 1),
        "accelerator": (0, 1),
    }


@register_class("ratio distribution")
class RatioDistribution(Law):
    """The distribution of x = −W/Q_H, which is centre − width × cot γ.

    Opposite points have the same ratio, so γ is taken modulo π. It is tabulated at the angles
    ``_angles``, from 0 to π. The tables are:

    - ``_angle_cdf``, the probability that γ is below each angle;
    - ``_reflected_angle_cdf``, the same for π − γ;
    - ``_angle_pdf``, the density of γ;
    - ``_is_resolved``, whether that density exceeds its error by `_MIN_SIGNAL_TO_ERROR`.
    """

    _PICKLED_ATTRIBUTES: ClassVar = {
        **Law._PICKLED_ATTRIBUTES,
        "centre": "_centre",
        "width": "_width",
        "angles": "_angles",
        "angle_cdf": "_angle_cdf",
        "reflected_angle_cdf": "_reflected_angle_cdf",
        "angle_pdf": "_angle_pdf",
        "is_resolved": "_is_resolved",
    }

    def __init__(self, joint: JointDistribution) -> None:
        super().__init__(format_quantity_name("ratio -W/Q_H", joint.cycle_count))
        self._centre = joint.slope
        self._width = joint.residual_rms / joint.heat_rms
        angle_distribution = joint.compute_angle_distribution()
        pi_index = len(angle_distribution.angle) // 2

        def reduce_modulo_pi(table: Floats) -> Floats:
            return table[: pi_index + 1] + table[pi_index:]

        self._angles = angle_distribution.angle[: pi_index + 1].copy()
        cdf = reduce_modulo_pi(angle_distribution.cdf)
        self._angle_cdf: Floats = (cdf - cdf[0]) / (cdf[-1] - cdf[0])
        self._reflected_angle_cdf: Floats = 1 - self._angle_cdf[::-1]
        self._angle_pdf = reduce_modulo_pi(angle_distribution.density)
        pdf_error = reduce_modulo_pi(angle_distribution.density_error)
        self._is_resolved = self._angle_pdf > _MIN_SIGNAL_TO_ERROR * pdf_error

    @property
    def _centre_and_width(self) -> tuple[float, float]:
        return self._centre, self._width

    def _convert_to_angle(self, x: Floats, upper_tail: bool = False) -> Floats:
        """Return γ or, if ``upper_tail``, π − γ, which keeps its relative accuracy there."""
        return np.arctan2(self._width, x - self._centre if upper_tail else self._centre - x)

    def _get_angle_cdf(self, upper_tail: bool) -> Floats:
        return self._reflected_angle_cdf if upper_tail else self._angle_cdf

    def _require_resolved(self, x: Floats) -> None:
        """Raise ArithmeticError if the density at any x is too small compared with its error."""
        is_resolved = self._is_resolved[np.searchsorted(self._angles, self._convert_to_angle(x))]
        if not is_resolved.all():
            raise ArithmeticError(
                f"near x = {x[~is_resolved][0]:g} the density of −W/Q_H is less than "
                f"{_MIN_SIGNAL_TO_ERROR} times its numerical error, so logarithms and quantiles "
                "would be inaccurate; for rare events see efficiency_rate_function"
            )

    def _compute_density(self, x: Floats, log: bool) -> Floats:
        # The density of x is that of γ times dγ/dx = width/distance².
        distance: Floats = np.hypot(self._width, x - self._centre)
        angle_pdf = np.interp(self._convert_to_angle(x), self._angles, self._angle_pdf)
        scaled: Floats = angle_pdf * self._width
        if not log:
            return scaled / distance / distance
        self._require_resolved(x[np.isfinite(x)])
        with np.errstate(divide="ignore"):
            logarithm: Floats = np.log(scaled) - 2 * np.log(distance)
        return logarithm

    def _compute_probability(self, x: Floats, upper_tail: bool, log: bool) -> Floats:
        angle = self._convert_to_angle(x, upper_tail)
        probability = np.interp(angle, self._angles, self._get_angle_cdf(upper_tail))
        if not log:
            return probability
        self._require_resolved(x[np.isfinite(x) & (probability < _MIN_PROBABILITY)])
        with np.errstate(divide="ignore"):
            return np.log(probability)

    def _interpolate_quantile(self, q: Floats, upper_tail: bool) -> Floats:
        angle = np.interp(q, self._get_angle_cdf(upper_tail), self._angles)
        offset: Floats = self._width / np.tan(angle)
        return self._centre + offset if upper_tail else self._centre - offset

    def _compute_quantile(self, q: Floats, upper_tail: bool) -> Floats:
        x = self._interpolate_quantile(q, upper_tail)
        self._require_resolved(x[np.minimum(q, 1 - q) < _MIN_PROBABILITY])
        return x

    def _draw_samples(self, rng: Generator, size: int | tuple[int, ...]) -> Floats:
        q = 1 - np.asarray(rng.random(size))  # never 0, whose quantile is infinite
        return np.asarray(self._interpolate_quantile(q, upper_tail=False))

    def _compute_cumulants(self, order: int) -> NoReturn:
        raise ValueError(_NO_MOMENTS_MESSAGE)

    def _integrate(
        self, func: Callable[[float], float], low: float, high: float, options: dict[str, Any]
    ) -> float:
        infinite_limits = [limit for limit in (low, high) if math.isinf(limit)]
        for side in np.sign(infinite_limits).tolist():
            near, far = (
                abs(func(self._centre + side * self._width * x)) / x for x in _GROWTH_TEST_DISTANCES
            )
            if far > near / 2:
                raise ValueError(_NO_MOMENTS_MESSAGE)
        return super()._integrate(func, low, high, {"epsrel": _EXPECT_TOLERANCE} | options)

    def _format_summary(self) -> str:
        low, median, high = self.ppf([0.25, 0.5, 0.75])
        return f"median {median:.3g}, quartiles {low:.3g}, {high:.3g}; no mean"
