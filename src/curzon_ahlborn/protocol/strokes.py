"""Baths and strokes, the elements of a protocol. They do not depend on the particle's model."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from .._common.pickling import NamedType, Picklable, register_class
from .._common.validate import (
    compute_checked_exp,
    validate_finite,
    validate_greater_than,
    validate_time_range,
    validate_type,
)
from .._numerics.arrays import Floats, add_time_overloads


@dataclass(frozen=True)
class Bath(Picklable):
    """A heat bath. Baths with equal temperature and rate are the same bath.

    Parameters
    ----------
    temperature
        The temperature as an energy (k_B = 1), in any unit.
    rate
        The paper's cooling rate Γ = 2nγ/(n + 1), where γ is the damping rate of Eq. 2.

    Examples
    --------
    >>> Bath(temperature=600, rate=1.2)
    Bath(temperature=600.0, rate=1.2)
    """

    temperature: float
    rate: float

    def __post_init__(self) -> None:
        for name in ("temperature", "rate"):
            object.__setattr__(self, name, validate_greater_than(name, getattr(self, name)))


@register_class("values by bath")
class BathDict[T](dict[Bath, T], metaclass=NamedType):
    """A dictionary keyed by bath, whose KeyError lists the valid keys."""

    def __missing__(self, key: object) -> NoReturn:
        raise KeyError(f"the keys are the baths {list(self)}, got {key!r}")

    def __getstate__(self) -> None:
        """Pickle only the items, and not the ``__orig_class__`` of a subscripted call."""


class Stroke(metaclass=NamedType):
    """One leg of a process: an `Isotherm`, a `Quench` or a `Drive`.

    Every stroke has a ``bath`` (None for a quench), a ``duration``, and a ``log_ratio``,
    the logarithm of λ_end/λ_start. A process rejects other kinds of stroke that take time: a
    protocol of your own is a `Drive`.
    """

    bath: Bath | None
    duration: float
    log_ratio: float

    @property
    def ratio(self) -> float:
        """λ_end/λ_start."""
        return float(compute_checked_exp("ratio", self.log_ratio, "use log_ratio"))

    @property
    def breakpoints(self) -> Floats:
        """Times from 0 to ``duration``, between which ln λ is a polynomial."""
        return np.array([0, self.duration])

    @add_time_overloads
    def log_work_parameter(self, t: ArrayLike) -> float | Floats:
        """Return ln[λ(t)/λ(0)], with t counted from the start of the stroke."""
        return self._compute_log_lambda(validate_time_range(t, self.duration))[()]

    @add_time_overloads
    def driving_rate(self, t: ArrayLike) -> float | Floats:
        """Return α = d ln λ/dt, with t counted from the stroke's start. A quench has none."""
        return self._compute_alpha(validate_time_range(t, self.duration))[()]

    def exponential_pieces(self, level: int) -> tuple[Floats, Floats]:
        """Return durations and log ratios of exponential strokes that together act as this one.

        Exact for an isotherm. For a drive each level halves the pieces. The error then falls
        16-fold once they are shorter than a relaxation time, and more slowly before.
        """
        return np.array([self.duration]), np.array([self.log_ratio])

    @abstractmethod
    def reversed(self) -> Stroke:
        """Return the time-reversed stroke, with the same bath."""

    @abstractmethod
    def _compute_log_lambda(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _compute_alpha(self, t: Floats) -> Floats: ...


def _resolve_log_ratio(ratio: float | None, log_ratio: float | None) -> float:
    """Return ln(ratio) from whichever of ``ratio`` and ``log_ratio`` is not None."""
    if (ratio is None) == (log_ratio is None):
        raise ValueError(
            f"give exactly one of ratio and log_ratio, got ratio={ratio}, log_ratio={log_ratio}"
        )
    if ratio is None:
        return validate_finite("log_ratio", log_ratio)
    return math.log(validate_greater_than("ratio", ratio))


def _replace_stroke[S: Isotherm | Quench](stroke: S, changes: dict[str, Any]) -> S:
    """Implement ``copy.replace``. A new ``ratio`` overrides the stored ``log_ratio``."""
    if "ratio" in changes:
        changes = {"log_ratio": None} | changes
    return replace(stroke, **changes)


@dataclass(frozen=True, init=False)
class Isotherm(Stroke, Picklable):
    """Contact with one bath while λ changes exponentially: λ(t) = λ(0) ratio^(t/duration).

    The name is the paper's. θ relaxes towards ΓT/(Γ − α), with α = ln(ratio)/duration,
    and is constant only if it starts there.

    Parameters
    ----------
    bath
        The bath in contact with the particle.
    duration
        Length of the stroke, in the inverse unit of the bath's rate.
    ratio
        λ_end/λ_start: above 1 compresses, below 1 expands, and 1 holds the trap fixed.
    log_ratio
        ln(ratio), in place of ``ratio``, for strokes so long that the ratio overflows.

    Examples
    --------
    >>> Isotherm(Bath(300, 1), duration=4, ratio=2).ratio
    2.0
    """

    bath: Bath
    duration: float
    log_ratio: float

    def __init__(
        self,
        bath: Bath,
        duration: float,
        ratio: float | None = None,
        *,
        log_ratio: float | None = None,
    ) -> None:
        object.__setattr__(self, "bath", validate_type("bath", bath, Bath))
        object.__setattr__(self, "duration", validate_greater_than("duration", duration))
        object.__setattr__(self, "log_ratio", _resolve_log_ratio(ratio, log_ratio))

    def __replace__(self, /, **changes: Any) -> Self:
        return _replace_stroke(self, changes)

    def reversed(self) -> Isotherm:
        """Return the time-reversed stroke, with the same bath."""
        return Isotherm(self.bath, self.duration, log_ratio=-self.log_ratio)

    def _compute_log_lambda(self, t: Floats) -> Floats:
        return self.log_ratio * (t / self.duration)

    def _compute_alpha(self, t: Floats) -> Floats:
        return np.full_like(t, self.log_ratio / self.duration)


@dataclass(frozen=True, init=False)
class Quench(Stroke, Picklable):
    """A change of λ with no bath: every trajectory's energy is multiplied by ``ratio`` (Eq. S2).

    It takes no time on the scale of the damping, but is not a single jump of the stiffness. A
    real trap makes it by a slow ramp or, for n = 1, by two timed jumps (Chapter 7).

    Parameters
    ----------
    ratio
        λ_end/λ_start.
    log_ratio
        ln(ratio), in place of ``ratio``.
    """

    bath = None
    duration = 0.0
    log_ratio: float

    def __init__(self, ratio: float | None = None, *, log_ratio: float | None = None) -> None:
        object.__setattr__(self, "log_ratio", _resolve_log_ratio(ratio, log_ratio))

    def __replace__(self, /, **changes: Any) -> Self:
        return _replace_stroke(self, changes)

    def reversed(self) -> Quench:
        """Return the quench with the inverse ratio."""
        return Quench(log_ratio=-self.log_ratio)

    def _compute_log_lambda(self, t: Floats) -> Floats:
        return np.full_like(t, self.log_ratio)

    def _compute_alpha(self, t: Floats) -> Floats:
        raise ValueError("a Quench takes no time, so it has no driving rate; use its log_ratio")
