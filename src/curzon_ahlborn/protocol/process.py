"""An open process: a sequence of strokes, with its mean work, heat and effective temperature.

`_relaxation` propagates the effective temperature θ through each stroke, and gives its mean work.
The mean heat is the change of the energy fθ/2, minus that work.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.stats.distributions import rv_frozen

from .._common.pickling import Picklable, Reconstructible
from .._common.table import Table, TableDisplayMixin
from .._common.validate import (
    compute_checked_exp,
    validate_greater_than,
    validate_integer,
    validate_time_range,
)
from .._numerics.arrays import Floats, add_time_overloads
from ._relaxation import Relaxation, solve_relaxation
from ._stroke_validation import validate_strokes
from .strokes import Bath, BathDict, Stroke


@dataclass(frozen=True)
class Leg(Picklable):
    """A stroke at its position in a process, with its mean work and heat.

    Attributes
    ----------
    stroke : Stroke
        The stroke itself.
    start_time : float
        When it begins.
    start_log_work_parameter : float
        ln[λ/λ(0)] when it begins.
    start_temperature, end_temperature : float
        θ when it begins and when it ends.
    mean_work, mean_heat : float
        Mean work done on the particle, and mean heat into it.
    """

    stroke: Stroke
    start_time: float
    start_log_work_parameter: float
    start_temperature: float
    end_temperature: float
    mean_work: float
    mean_heat: float

    @add_time_overloads
    def effective_temperature(self, t: ArrayLike) -> float | Floats:
        """Return θ(t), with t counted from the start of the stroke; for a quench, θ after it."""
        times = validate_time_range(t, self.stroke.duration)
        return self._relaxation.compute_theta(times, self.start_temperature)[()]

    @cached_property
    def _relaxation(self) -> Relaxation:
        return solve_relaxation(self.stroke)


@dataclass(frozen=True, init=False)
class Process(TableDisplayMixin, Reconstructible):
    """Strokes run once, from a thermal state.

    Parameters
    ----------
    strokes
        The strokes in order.
    n
        The trap is :math:`U = k x^{2n}/2n`; n = 1 is harmonic.
    initial_temperature
        θ at the start.

    Attributes
    ----------
    legs : tuple of Leg
        The strokes with their times, temperatures, and mean work and heat.

    Examples
    --------
    >>> from curzon_ahlborn import Quench
    >>> Process([Quench(ratio=2)], n=1, initial_temperature=300).mean_work
    300.0
    """

    strokes: tuple[Stroke, ...]
    n: int
    initial_temperature: float
    legs: tuple[Leg, ...] = field(repr=False, compare=False)

    def __init__(
        self, strokes: Iterable[Stroke], n: int = 1, *, initial_temperature: float
    ) -> None:
        start_temperature = validate_greater_than("initial_temperature", initial_temperature)
        object.__setattr__(self, "strokes", validate_strokes(strokes))
        object.__setattr__(self, "n", validate_integer("n", n))
        object.__setattr__(self, "initial_temperature", start_temperature)
        heat_capacity = self.degrees_of_freedom / 2
        legs = []
        time = 0.0
        log_lambda = 0.0
        for stroke in self.strokes:
            solution = solve_relaxation(stroke)
            end_temperature = compute_end_temperature(stroke, solution, start_temperature)
            work = heat_capacity * solution.integrate_work(start_temperature)
            energy_change = heat_capacity * (end_temperature - start_temperature)
            heat = 0.0 if stroke.bath is None else energy_change - work
            legs.append(
                Leg(stroke, time, log_lambda, start_temperature, end_temperature, work, heat)
            )
            time += stroke.duration
            log_lambda += stroke.log_ratio
            start_temperature = end_temperature
        object.__setattr__(self, "legs", tuple(legs))

    # In place of the dataclass's, which would pass `legs` to the constructor.
    __replace__ = Reconstructible.__replace__  # type: ignore[assignment]

    @property
    def degrees_of_freedom(self) -> float:
        """The paper's f_n = 1 + 1/n. The heat capacity is half of it."""
        return 1 + 1 / self.n

    @property
    def duration(self) -> float:
        """The total time."""
        return self.legs[-1].start_time + self.strokes[-1].duration

    @property
    def baths(self) -> tuple[Bath, ...]:
        """The distinct baths, in order of first contact."""
        return tuple(dict.fromkeys(s.bath for s in self.strokes if s.bath is not None))

    @property
    def final_temperature(self) -> float:
        """θ at the end."""
        return self.legs[-1].end_temperature

    @property
    def mean_work(self) -> float:
        """Mean work done on the particle, which is negative for an engine."""
        return math.fsum(leg.mean_work for leg in self.legs)

    @property
    def gross_work(self) -> float:
        """The sum of the absolute values of the strokes' mean works."""
        return sum(abs(leg.mean_work) for leg in self.legs)

    @property
    def mean_heat(self) -> Mapping[Bath, float]:
        """Mean heat into the particle from each bath."""
        return BathDict(
            (bath, math.fsum(leg.mean_heat for leg in self.legs if leg.stroke.bath == bath))
            for bath in self.baths
        )

    @add_time_overloads
    def log_work_parameter(self, t: ArrayLike) -> float | Floats:
        """Return ln[λ(t)/λ(0)], which cannot overflow."""
        return self._evaluate_piecewise(
            t,
            lambda leg, local_time: (
                leg.start_log_work_parameter + leg.stroke.log_work_parameter(local_time)
            ),
            initial_value=0.0,
        )

    @add_time_overloads
    def work_parameter(self, t: ArrayLike) -> float | Floats:
        """Return λ(t)/λ(0). At the time of a quench it is the value after it, except at t = 0."""
        return compute_checked_exp("λ", self.log_work_parameter(t), "use log_work_parameter")

    @add_time_overloads
    def stiffness(self, t: ArrayLike) -> float | Floats:
        """Return k(t)/k(0) = [λ(t)/λ(0)]^(n + 1)."""
        logarithm = (self.n + 1) * self.log_work_parameter(t)
        return compute_checked_exp("k", logarithm, "use (n + 1) * log_work_parameter")

    @add_time_overloads
    def effective_temperature(self, t: ArrayLike) -> float | Floats:
        """Return θ(t), the solution of Eq. 7."""
        return self._evaluate_piecewise(
            t,
            lambda leg, local_time: leg.effective_temperature(local_time),
            initial_value=self.initial_temperature,
        )

    def energy_distribution(self, t: ArrayLike) -> rv_frozen:
        """Return the energy's distribution at time t (Eq. 6), a frozen ``scipy.stats.gamma``."""
        return stats.gamma(self.degrees_of_freedom / 2, scale=self.effective_temperature(t))

    def _normalize_times(self, t: ArrayLike) -> Floats:
        """Return ``t`` as an array in [0, duration]. A cycle wraps it; a process validates it."""
        return validate_time_range(t, self.duration)

    def _evaluate_piecewise(
        self, t: ArrayLike, evaluate_leg: Callable[[Leg, Floats], Floats], initial_value: float
    ) -> float | Floats:
        """Evaluate ``evaluate_leg(leg, local_time)`` at each t, but ``initial_value`` at t = 0."""
        times = self._normalize_times(t)
        start_times = [leg.start_time for leg in self.legs]
        leg_indices = np.searchsorted(start_times, times, side="right") - 1
        result = np.empty(np.shape(times))
        for i in np.unique(leg_indices):
            leg = self.legs[i]
            in_leg = leg_indices == i
            local_time = np.minimum(times[in_leg] - leg.start_time, leg.stroke.duration)
            result[in_leg] = evaluate_leg(leg, local_time)
        if self.duration > 0:
            result[times == 0] = initial_value
        return result[()]

    def _build_table(self) -> Table:
        rows: list[list[object]] = [
            [
                type(leg.stroke).__name__,
                "none" if leg.stroke.bath is None else leg.stroke.bath.temperature,
                leg.stroke.duration,
                leg.stroke.log_ratio,
                leg.end_temperature,
                leg.mean_work,
                leg.mean_heat,
            ]
            for leg in self.legs
        ]
        heat = math.fsum(self.mean_heat.values())
        rows.append([f"Total (n = {self.n})", "", self.duration, "", "", self.mean_work, heat])
        return Table(["Stroke", "Bath T", "Duration", "ln ratio", "Final θ", "Work", "Heat"], rows)


def compute_end_temperature(
    stroke: Stroke, solution: Relaxation, start_temperature: float
) -> float:
    """Return θ at the end of ``stroke``, or raise ValueError if it overflows or underflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        end_temperature = float(
            solution.compute_theta(np.array(stroke.duration), start_temperature)
        )
    if not math.isfinite(end_temperature) or end_temperature == 0 < start_temperature:
        raise ValueError(
            f"strokes must keep θ within the range of a float, but {stroke!r} takes it to "
            f"{end_temperature}"
        )
    return end_temperature
