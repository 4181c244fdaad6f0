"""A closed cycle: a `Process` in its periodic steady state.

A `Cycle` starts at the effective temperature θ that is a fixed point of one period.
"""

import math
from collections.abc import Iterable

from numpy.typing import ArrayLike

from .._numerics.arrays import Floats
from ._performance import Performance
from ._relaxation import solve_relaxation
from ._stroke_validation import validate_strokes
from .periodicity import wrap_to_period
from .process import Process, compute_end_temperature
from .strokes import Stroke

CLOSURE_TOLERANCE = 1e-9  # on the sum of the strokes' log ratios
_MAX_EXPONENT = 700  # exp overflows a float at 709.8


class Cycle(Process, Performance):
    """Strokes that return λ to its start, repeated in their periodic steady state.

    Functions of time repeat with the period. Mean work and heat are per cycle.

    Parameters
    ----------
    strokes
        The strokes in order. Their ratios must multiply to 1, and one must have a bath.
    n
        The trap is :math:`U = k x^{2n}/2n`; n = 1 is harmonic.

    Examples
    --------
    An Otto cycle has the efficiency 1 − 1/ratio at any speed:

    >>> from curzon_ahlborn import Bath, Isotherm, Quench
    >>> hot, cold = Bath(600, 1.2), Bath(300, 1)
    >>> otto = Cycle([Isotherm(cold, 2, 1), Quench(1.25), Isotherm(hot, 2, 1), Quench(0.8)], n=1)
    >>> round(otto.efficiency, 10)
    0.2
    """

    def __init__(self, strokes: Iterable[Stroke], n: int = 1) -> None:
        strokes = validate_strokes(strokes)
        total_log_ratio = math.fsum(stroke.log_ratio for stroke in strokes)
        total_decay = math.fsum(s.bath.rate * s.duration for s in strokes if s.bath is not None)
        if total_decay == 0:
            raise ValueError(
                "strokes must include one with a bath, or there is no steady state; "
                f"got {len(strokes)} quenches only"
            )
        if abs(total_log_ratio) > CLOSURE_TOLERANCE or total_log_ratio >= total_decay:
            product = (
                f"{math.exp(total_log_ratio):.12g}"
                if abs(total_log_ratio) < _MAX_EXPONENT
                else f"exp({total_log_ratio:.6g})"
            )
            raise ValueError(
                f"strokes do not close: their ratios must multiply to 1, got {product}; "
                f"append Quench(log_ratio={-total_log_ratio!r}) or use a Process"
            )
        # Eq. 7 is linear, so one period maps θ to θ exp(total_log_ratio − total_decay) +
        # particular.
        particular = 0.0
        for stroke in strokes:
            particular = compute_end_temperature(stroke, solve_relaxation(stroke), particular)
        fixed_point = particular / -math.expm1(total_log_ratio - total_decay)
        super().__init__(strokes, n, initial_temperature=fixed_point)

    def __eq__(self, other: object) -> bool:
        # initial_temperature is not compared: it is derived, and its last bit depends on the
        # processor.
        if not isinstance(other, Cycle) or type(other) is not type(self):
            return NotImplemented
        return self.strokes == other.strokes and self.n == other.n

    def __hash__(self) -> int:
        return hash((self.strokes, self.n))

    @property
    def period(self) -> float:
        """The duration of one cycle, the paper's τ_t."""
        return self.duration

    def reversed(self) -> Cycle:
        """Return the time-reversed cycle, in its own steady state."""
        return Cycle([stroke.reversed() for stroke in self.strokes[::-1]], self.n)

    def _normalize_times(self, t: ArrayLike) -> Floats:
        return wrap_to_period(t, self.period)
