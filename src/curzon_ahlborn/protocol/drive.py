"""A stroke with any smooth protocol. This goes beyond the paper.

The user's function is sampled once, and L(t) = ln[λ(t)/λ(0)] is fitted by `Panels` of polynomials.
All other methods use that fit.

The paper's model has a closed form only where L is a straight line. So `Drive.exponential_pieces`
cuts the stroke into steps, and replaces each by two straight pieces of equal duration. They start
and end on the curve, and meet at

    knot = 2⟨L⟩ − (L_start + L_end)/2 ,

which gives them the curve's time average ⟨L⟩ over the step. For an equation that is linear in
α = dL/dt, this is the fourth-order commutator-free Magnus method.
"""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._common.pickling import Picklable, register_class
from .._common.validate import format_value, validate_array, validate_greater_than, validate_type
from .._numerics.arrays import Floats
from .._numerics.collocation import subdivide_intervals
from .._numerics.panels import (
    MAX_PANEL_COUNT,
    NotSmoothError,
    Panels,
    SmallVariationError,
    fit_panels,
)
from ._sampling import sample_logarithm, scan_logarithm
from .strokes import Bath, Stroke

# The maximum duration. At its end the rounding of t is about 1e-7 of a relaxation time.
MAX_RELAXATION_TIMES = 1e9
# A panel of ln λ that deviates from a line by less than this, the fit error, is one step.
_LINEARITY_TOLERANCE = 1e-11
# The method has order 4, so at level 0 a panel's step count is this factor times the fourth root of
# its deviation from a line. In trials the final θ was then accurate to 3e-5 or better. It is only
# an initial estimate, since the level is raised until a result converges.
_STEP_COUNT_FACTOR = 8
# If ln λ varies by less than this in the whole stroke, the deviations are scaled up to this
# variation. A small stroke then has as many steps, and the same relative accuracy.
_MIN_UNSCALED_VARIATION = 1e-3
# A breakpoint that is a sum of times may exceed the duration by this relative amount.
_BREAKPOINT_TOLERANCE = 1e-12
_APPARATUS_ADVICE = "for a table of times and stiffnesses, noisy or not, use Apparatus"


@dataclass(frozen=True, init=False, eq=False)
class Drive(Stroke, Picklable):
    """Contact with one bath while λ follows any smooth positive function.

    The function is sampled when the stroke is made, and two drives with one bath are equal if
    their durations and samples agree to rounding. Kinks are detected; a jump raises ValueError.

    To find pulses, the function is scanned at 65,536 to 262,144 times, more for a longer stroke.
    The scan of a slow function stops after half a second, and has at least 3,000 times. Give a time
    inside any narrower pulse in ``breakpoints``.

    Parameters
    ----------
    bath
        The bath in contact with the particle.
    duration
        Length of the stroke, at most 10⁹ relaxation times 1/Γ.
    work_parameter
        λ(t)/λ(0) for one float t from 0 to ``duration``. Only ratios of λ matter, so
        a constant factor is divided out. For a table, use `Apparatus`.
    breakpoints
        Times at which the function is sure to be sampled, and round which it is searched more
        closely: the peaks or the ends of pulses, or the knots of a spline. The attribute of this
        name also holds the times that the fit has added.

    Examples
    --------
    >>> ramp = Drive(Bath(300, 1), duration=4, work_parameter=lambda t: 1 + t / 4)
    >>> round(ramp.ratio, 10)
    2.0
    >>> def pulse(t):
    ...     return 1 + math.exp(-(((t - 50.05) / 0.003) ** 2))
    >>> drive = Drive(Bath(300, 1), 100, pulse)
    >>> print(f"{math.exp(drive.log_work_parameter(50.053)):.4f}")
    1.3679
    """

    # A dataclass that extends this one compares the bath and the fit, as `__eq__` does.
    bath: Bath
    duration: float = field(compare=False)
    work_parameter: Callable[[float], float] = field(compare=False)
    log_ratio: float = field(init=False, compare=False)
    _fit: Panels = field(init=False, repr=False)  # ln[λ(t)/λ(0)], from 0 to the duration
    # The breakpoints as they were given. The default serves a subclass's generated __init__.
    _cuts: tuple[float, ...] = field(default=(), repr=False, compare=False, kw_only=True)

    _PICKLED_ATTRIBUTES: ClassVar = {"breakpoints": "_cuts", "fit": "_fit"}

    def __init__(
        self,
        bath: Bath,
        duration: float,
        work_parameter: Callable[[float], float],
        breakpoints: ArrayLike | None = None,
        *,
        _cuts: tuple[float, ...] = (),  # lets dataclasses.replace pass on the breakpoints
    ) -> None:
        breakpoint_times = validate_array(
            "breakpoints", _cuts if breakpoints is None else breakpoints
        )
        vars(self).update(bath=bath, duration=duration, work_parameter=work_parameter)
        vars(self).update(_cuts=tuple(breakpoint_times.ravel().tolist()))
        self.__post_init__()

    def __post_init__(self) -> None:
        validate_type("bath", self.bath, Bath)
        object.__setattr__(self, "duration", validate_greater_than("duration", self.duration))
        if self.bath.rate * self.duration > MAX_RELAXATION_TIMES:
            raise ValueError(
                f"duration of a Drive must be at most {MAX_RELAXATION_TIMES:g} relaxation times "
                f"({MAX_RELAXATION_TIMES / self.bath.rate:g}), got {self.duration:g}"
            )
        if not callable(self.work_parameter):
            raise TypeError(
                "work_parameter must be a function of time, "
                f"got {format_value(self.work_parameter)}; {_APPARATUS_ADVICE}"
            )
        if len(self._cuts) >= MAX_PANEL_COUNT:
            raise ValueError(
                f"breakpoints must be fewer than {MAX_PANEL_COUNT}, got {len(self._cuts)}; "
                f"{_APPARATUS_ADVICE}"
            )
        max_time = self.duration * (1 + _BREAKPOINT_TOLERANCE)
        if outside := [t for t in self._cuts if not 0 <= t <= max_time]:
            raise ValueError(f"breakpoints must be from 0 to {self.duration:g}, got {outside[0]}")
        breakpoint_times = np.minimum(self._cuts, self.duration).tolist()
        samples = scan_logarithm(self.work_parameter, self.duration, self.bath.rate)
        function = partial(sample_logarithm, self.work_parameter)
        try:
            fit = fit_panels(function, self.duration, breakpoint_times, samples)
        except SmallVariationError as error:
            raise ValueError(
                f"work_parameter changes by only {error.args[0]:.2g} of its value, which its "
                "rounding error distorts; use Isotherm(bath, duration, log_ratio=...), which is "
                "exact for any change, with log_ratio=0 for a constant λ"
            ) from None
        except NotSmoothError as error:
            raise ValueError(
                f"work_parameter must be smooth and positive, but near t = {error.args[0]:.6g} it "
                f"jumps, nears zero or infinity, or is too rough for {MAX_PANEL_COUNT} polynomial "
                f"pieces; write a jump as a Quench between two strokes, and {_APPARATUS_ADVICE}"
            ) from None
        object.__setattr__(self, "_fit", fit)
        object.__setattr__(self, "log_ratio", float(fit(np.array(self.duration))))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Drive):
            return NotImplemented
        return self.bath == other.bath and self._fit == other._fit

    def __hash__(self) -> int:
        return hash(self.bath)  # the other fields are equal only to rounding

    def _get_values(self) -> dict[str, Any]:
        """Include the fit, since the function may return other values after loading."""
        values = super()._get_values()
        fit = values.pop("fit")
        return values | {"fit_edges": fit.edges, "fit_coefficients": fit.coefficients}

    def _set_values(self, values: Mapping[str, Any]) -> None:
        values = dict(values)
        values["fit"] = Panels(values.pop("fit_edges"), values.pop("fit_coefficients"))
        super()._set_values(values)

    @property
    def breakpoints(self) -> Floats:
        """Times from 0 to ``duration``, between which ln λ is a polynomial."""
        return self._fit.edges.copy()

    def reversed(self) -> Drive:
        """Return the time-reversed stroke, with the same bath."""
        function = self.work_parameter
        if isinstance(function, _TimeReversedFunction) and function.duration == self.duration:
            reversed_function = function.function
        else:
            reversed_function = _TimeReversedFunction(function, self.duration)
        result = copy.copy(self)  # the function is not sampled again, since it may have changed
        vars(result).update(
            work_parameter=reversed_function,
            log_ratio=-self.log_ratio,
            _fit=self._fit.reverse_time(),
            _cuts=tuple(max(self.duration - t, 0) for t in self._cuts),
        )
        return result

    def _compute_log_lambda(self, t: Floats) -> Floats:
        return self._fit(t)

    def _compute_alpha(self, t: Floats) -> Floats:
        return self._fit.evaluate_derivative(t)

    def exponential_pieces(self, level: int) -> tuple[Floats, Floats]:
        """Return durations and log ratios of exponential strokes that approximate this one."""
        # No Chebyshev polynomial exceeds 1, so this bounds each panel's distance from a line.
        nonlinearity = np.abs(self._fit.coefficients[2:]).sum(axis=0)
        if 0 < self._fit.variation < _MIN_UNSCALED_VARIATION:
            nonlinearity *= _MIN_UNSCALED_VARIATION / self._fit.variation
        curved_step_counts = np.ceil(_STEP_COUNT_FACTOR * nonlinearity**0.25) * 2**level
        step_counts = np.where(nonlinearity < _LINEARITY_TOLERANCE, 1, curved_step_counts)
        times = subdivide_intervals(self._fit.edges, step_counts)
        edge_values = self._fit(times)
        midpoint_values = self._fit((times[:-1] + times[1:]) / 2)
        # The formula at the top of this module, with Simpson's rule for ⟨L⟩.
        knots = (4 * midpoint_values - (edge_values[:-1] + edge_values[1:]) / 2) / 3
        # Ends and knots in turn.
        path = np.append(np.column_stack([edge_values[:-1], knots]), edge_values[-1])
        if len(self._fit.slope_signs) < 2:
            # Where λ is flat a knot can overshoot. Any step, however small, in a direction that λ
            # never takes would give the work distribution a spurious tail.
            sign = sum(self._fit.slope_signs)  # 0 if λ is constant
            monotonic_path = np.maximum.accumulate(sign * path)
            path = sign * np.minimum(monotonic_path, sign * path[-1])
        return np.repeat(np.diff(times) / 2, 2), np.diff(path)


def get_slope_signs(stroke: Stroke) -> set[float]:
    """Return the signs that dλ/dt takes in ``stroke``."""
    if isinstance(stroke, Drive):
        return stroke._fit.slope_signs
    return {math.copysign(1, stroke.log_ratio)} if stroke.log_ratio else set()


@register_class("reversed function")
@dataclass(frozen=True)
class _TimeReversedFunction(Picklable):
    """t → function(duration − t). Unlike a lambda, it can be pickled, and reversed exactly."""

    function: Callable[[float], float]
    duration: float

    def __call__(self, t: float) -> float:
        return self.function(self.duration - t)
