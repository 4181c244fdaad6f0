"""Legend labels and line styles that distinguish the curves of different cycles."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any, Self

from scipy.constants import Boltzmann

from .._common.pickling import Picklable, register_class
from ..models import Engine, LinearModel
from ..models.oscillator import Oscillator
from ..protocol.cycles import Cycle
from .style import COLORS, LINES, STYLE

_DIGIT_COUNTS = (3, 6)  # significant digits; 6 only if that makes more labels distinct


def index_to_letters(index: int) -> str:
    """Return a, b, ..., z, aa, ab, ... for ``index`` = 0, 1, ..."""
    quotient, remainder = divmod(index, len(ascii_lowercase))
    return (index_to_letters(quotient - 1) if quotient else "") + ascii_lowercase[remainder]


def get_line_style(index: int) -> dict[str, Any]:
    """Return the colour, dash pattern and width of curve ``index``, which are unique to it."""
    repeat_count, color_index = divmod(index, len(COLORS))
    width = STYLE["lines.linewidth"] * (1 + repeat_count // len(LINES) / 2)
    return {
        "color": COLORS[color_index],
        "linestyle": LINES[(color_index + repeat_count) % len(LINES)],
        "lw": width,
    }


@register_class("curve traits", __package__)
@dataclass(frozen=True)
class CycleSummary(Picklable):
    """The parameters of a cycle that a plot needs after its curve is drawn.

    The curve stores this instead of the cycle, which may be large or unpicklable.
    """

    period: float
    mean_power: float
    is_engine: bool
    efficiency: float | None
    temperatures: tuple[float, ...]
    rates: tuple[float, ...]
    n: int | None = None  # `Cycle` only; the next three fields are for an `Oscillator` only
    frequency: float | None = None
    ramp: float | None = None
    bath_switch: float | None = None
    in_si: bool = False  # true for a table; `temperatures` is then (min, max) in kelvins
    mass: float | None = None

    @classmethod
    def from_cycle(cls, cycle: Engine) -> Self:
        fields: dict[str, Any] = {"n": cycle.n} if isinstance(cycle, Cycle) else {}
        if isinstance(cycle, Oscillator):
            fields = {"frequency": cycle.frequency, "ramp": cycle.quench_periods}
            fields["bath_switch"] = cycle.bath_switch
        efficiency = None
        with suppress(ValueError):  # not an engine, or the heat input is unspecified
            efficiency = cycle.efficiency
        if isinstance(cycle, LinearModel):
            fields = {"in_si": True, "mass": getattr(cycle, "mass_kg", None), "rates": ()}
            fields["temperatures"] = tuple(T / Boltzmann for T in cycle._get_temperature_range())
        else:
            fields["temperatures"] = tuple(bath.temperature for bath in cycle.baths)
            fields["rates"] = tuple(bath.rate for bath in cycle.baths)
        return cls(cycle.period, cycle.mean_power, cycle.is_engine, efficiency, **fields)

    def format_unit(self, name: str) -> str:
        """Return the unit ``name`` with a leading space if the cycle is in SI units, or else ""."""
        return f" {name}" if self.in_si else ""


def _format_values(name: str, values: Sequence[float | None], digits: int) -> str:
    """Return "name a/b/..." for the ``values`` that are not None, or "" if all are."""
    formatted = [f"{value:.{digits}g}" for value in values if value is not None]
    return f"{name} {'/'.join(formatted)}" if formatted else ""


def _format_required_fields(
    cycle: CycleSummary, cycles: Sequence[CycleSummary], digits: int
) -> list[str]:
    """Return the fields that the label of ``cycle`` has even if it is unique without them."""
    fields = [_format_values("Period", [cycle.period], digits) + cycle.format_unit("s")]
    if cycle.frequency is not None:
        fields.append(_format_values(r"$\omega$ =", [cycle.frequency], digits))
    elif cycle.n and not all(other.n for other in cycles):
        fields.append("weak damping")
    if cycle.n and len({other.n or 1 for other in cycles}) > 1:
        fields.append(f"$n$ = {cycle.n}")
    return fields


# Formatters of the other fields that may distinguish two cycles, in order of priority.
_OPTIONAL_FIELD_FORMATTERS: tuple[Callable[[CycleSummary, int], str], ...] = (
    lambda c, digits: "jumps" if c.ramp == 0 else _format_values("ramp", [c.ramp], digits),
    lambda c, digits: _format_values("bath switch", [c.bath_switch], digits),
    lambda c, digits: _format_values("$T$ =", c.temperatures, digits) + c.format_unit("K"),
    lambda c, digits: f"{c.mass:.{digits}g} kg" if c.mass else "overdamped" * c.in_si,
    lambda c, digits: _format_values(r"$\Gamma$ =", c.rates, digits),
    lambda c, digits: (
        _format_values(r"$\eta$ =", [c.efficiency], digits) if c.is_engine else "no engine"
    ),
    lambda c, digits: (
        _format_values(r"$\overline{P}$ =", [c.mean_power], digits) + c.format_unit("W")
    ),
)


def make_legend_labels(cycles: Sequence[CycleSummary]) -> list[str]:
    """Return a unique label for each cycle: its period, and the fields that distinguish it."""
    entries = [
        [", ".join(_format_required_fields(cycle, cycles, _DIGIT_COUNTS[0]))] for cycle in cycles
    ]

    def accept_if_more_distinct(candidates: list[list[str]]) -> None:
        if len(set(map(tuple, candidates))) > len(set(map(tuple, entries))):
            entries[:] = candidates

    for digits in _DIGIT_COUNTS:
        required = [", ".join(_format_required_fields(cycle, cycles, digits)) for cycle in cycles]
        pairs = zip(entries, required, strict=True)
        accept_if_more_distinct([[field, *entry[1:]] for entry, field in pairs])
        for format_field in _OPTIONAL_FIELD_FORMATTERS:
            pairs = zip(entries, [format_field(cycle, digits) for cycle in cycles], strict=True)
            accept_if_more_distinct([[*entry, field] for entry, field in pairs])
    return [
        ", ".join(filter(None, entry if entries.count(entry) == 1 else [*entry, f"no. {number}"]))
        for number, entry in enumerate(entries, 1)
    ]
