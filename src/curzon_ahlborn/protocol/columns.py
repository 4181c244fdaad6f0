"""A tabulated protocol: stiffness, temperature and friction as columns against time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Boltzmann

from .._common.pickling import NamedType, Picklable, Reconstructible, register_class
from .._common.validate import (
    format_row_value,
    format_value,
    validate_array,
    validate_column,
)
from .._numerics.arrays import Bools, Floats, Indices
from ._performance import TEMPERATURE_TOLERANCE
from .periodicity import wrap_to_period
from .strokes import Bath

MAX_ROW_COUNT = 2 * 10**6
_TIME_TOLERANCE_ULPS = 8  # times that differ by at most this are equal
_SNAP_TOLERANCE_PERIODS = 1e-7  # a heat-input end snaps to a row this near (single precision)


class _ControlFields(NamedTuple):
    stiffness: Floats
    temperature: Floats
    friction: Floats


class Controls(_ControlFields, metaclass=NamedType):  # a NamedTuple itself takes no metaclass
    """The control values at given times, in SI units. The temperature is k_B T, in joules."""

    __slots__ = ()


@register_class("table bath")
class TableBath(Reconstructible, Bath):
    """The bath during one part of a table, whose temperature may vary. It is the key of a heat."""

    name: str
    coldest: float
    hottest: float

    def __init__(self, name: str, coldest: float, hottest: float) -> None:
        vars(self).update(name=name, coldest=coldest, hottest=hottest)

    @property
    def temperature(self) -> float:
        """k_B T in joules, if it is constant."""
        if self.coldest < self.hottest * (1 - TEMPERATURE_TOLERANCE):
            raise ValueError(f"this needs a bath with one temperature, but got {self}")
        return self.hottest

    @property
    def rate(self) -> float:
        """A table's bath has no single cooling rate, so this raises ValueError."""
        raise ValueError(
            f"this needs a bath with one cooling rate, but {self} is a table's, whose rate changes "
            "with the stiffness and the friction; make a Bath(temperature, rate)"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TableBath) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.name, self.coldest, self.hottest))

    def __repr__(self) -> str:
        kelvin = dict.fromkeys(f"{T / Boltzmann:.6g}" for T in (self.coldest, self.hottest))
        return f"<{self.name}, at {' to '.join(kelvin)} K>"


@register_class("table rows")
@dataclass(frozen=True)
class TableRows(Picklable):
    """One pass through a table, with its closing jump, and a row at each end of the heat input.

    ``time`` counts from the first row. ``bath`` has an entry between each two rows: an index into
    `Columns.baths`, or −1 in a jump and where the friction is 0 throughout.
    """

    time: Floats
    controls: Controls
    bath: Indices


class Columns(Reconstructible):
    """A validated table. The arguments are those of `Apparatus`, stored as read-only arrays.

    Attributes
    ----------
    period : float
        The last time minus the first.
    rows : TableRows
        The table as the models and the simulators read it.
    baths : tuple of Bath
        The keys of the heats: the heat input first, if it is known, and then all other heat.
    heat_input : tuple of Bath
        The bath of the heat input, or an empty tuple if the heat input is not known.
    """

    def __init__(
        self,
        time_s: ArrayLike,
        stiffness_n_per_m: ArrayLike,
        bath_kelvin: ArrayLike,
        friction_kg_per_s: ArrayLike,
        heat_input_s: tuple[float, float] | None = None,
        periodic: bool = True,
    ) -> None:
        if not isinstance(periodic, bool | np.bool_):
            raise TypeError(f"periodic must be True or False, got {format_value(periodic)}")
        self.periodic = bool(periodic)
        self.time_s = _validate_table_column("time_s", time_s)
        if self.time_s.size < 2:
            raise ValueError(f"time_s must have at least two rows, got {self.time_s.size}")
        row_count = len(self.time_s)
        self.stiffness_n_per_m = k = _validate_table_column(
            "stiffness_n_per_m", stiffness_n_per_m, row_count
        )
        self.bath_kelvin = T = _validate_table_column("bath_kelvin", bath_kelvin, row_count)
        self.friction_kg_per_s = f = _validate_table_column(
            "friction_kg_per_s", friction_kg_per_s, row_count
        )
        self._time_tolerance_s = _TIME_TOLERANCE_ULPS * float(np.spacing(np.abs(self.time_s).max()))
        time = np.maximum.accumulate(self.time_s)
        validate_rows(
            "time_s",
            self.time_s,
            self.time_s >= time - self._time_tolerance_s,
            "never run backwards",
        )
        validate_rows("stiffness_n_per_m", k, k > 0, "be positive")
        validate_rows("friction_kg_per_s", f, f >= 0, "be at least 0")
        validate_rows("bath_kelvin", T, (T > 0) | ((T == 0) & (f == 0)), "be positive")
        validate_rows(
            "bath_kelvin", T[:1], (T[:1] > 0) | self.periodic, "be positive at an open start"
        )
        time = time - time[0]
        # Times that are equal to rounding take the later value, so 0.3 and 0.1 + 0.2 make a jump.
        equals_next = np.diff(time) <= min(self._time_tolerance_s, 1e-9 * time[-1])
        time[:-1][equals_next] = np.inf
        time = np.minimum.accumulate(time[::-1])[::-1]
        time -= time[0]
        self.period = float(time[-1])
        if self.periodic and not self.period:
            raise ValueError("time_s must advance in a cycle, but all its rows are equal")
        self.heat_input_s = (
            None if heat_input_s is None else self._validate_heat_input(heat_input_s)
        )
        self._build_rows_and_baths(time, np.array([k, Boltzmann * T, f]))

    def _validate_heat_input(self, heat_input_s: Any) -> tuple[float, float]:
        """Return ``heat_input_s`` as two floats if they are distinct times within the table."""
        ends = validate_array("heat_input_s", heat_input_s)
        if ends.shape != (2,):
            raise ValueError(f"heat_input_s must be two times, (first, last), got {ends.tolist()}")
        first, last = ends - self.time_s[0]
        tolerance = self._time_tolerance_s + _SNAP_TOLERANCE_PERIODS * self.period
        max_end = self.period + first * self.periodic
        inside = (
            -tolerance <= first <= self.period + tolerance
            and -tolerance <= last <= max_end + tolerance
        )
        if not inside or first == last or (first > last and not self.periodic):
            raise ValueError(
                f"heat_input_s must be two different times of the table, from {self.time_s[0]:g} "
                f"to {self.time_s[-1]:g} s, and only in a cycle may they wrap round; "
                f"got {tuple(ends.tolist())}"
            )
        return float(ends[0]), float(ends[1])

    def _build_rows_and_baths(self, time: Floats, values: Floats) -> None:
        """Set ``rows``, ``baths`` and ``heat_input`` from ``values``, of shape (3, len(time))."""
        if self.periodic and (values[:, -1] != values[:, 0]).any():
            # Close the cycle with a jump back to the first row.
            time = np.append(time, time[-1])
            values = np.column_stack([values, values[:, 0]])

        # Give each end of the heat input a row: the nearest one, or an interpolated one.
        ends = []
        for end_s in self.heat_input_s or ():
            end = end_s - self.time_s[0]
            tolerance = self._time_tolerance_s + _SNAP_TOLERANCE_PERIODS * self.period
            end -= self.period * (end > self.period + tolerance)
            nearest = time[np.abs(time - end).argmin()]
            if abs(nearest - end) <= tolerance:
                end = nearest
            else:
                row = np.searchsorted(time, end)
                values = np.insert(
                    values, row, _interpolate_controls(time, values, np.array(end)), axis=1
                )
                time = np.insert(time, row, end)
            ends.append(end)

        # Find the intervals that have a bath, and those of them that belong to the heat input.
        _, T, f = values
        has_bath = (np.diff(time) > 0) & (f[:-1] + f[1:] > 0)
        if self.periodic and not has_bath.any():
            raise ValueError(
                "friction_kg_per_s must be positive for some time, or a cycle has no steady state"
            )
        min_temperature = np.minimum(T[:-1], T[1:])
        max_temperature = np.maximum(T[:-1], T[1:])
        is_heat_input = np.zeros_like(has_bath)
        if ends:
            after_start = time[:-1] >= ends[0]
            before_end = time[1:] <= ends[1]
            is_heat_input = (
                after_start & before_end if ends[0] < ends[1] else after_start | before_end
            )
            if not (is_heat_input & has_bath).any():
                raise ValueError(f"heat_input_s = {self.heat_input_s} contains no time with a bath")
        elif has_bath.any():
            hot_threshold = max_temperature[has_bath].max() * (1 - TEMPERATURE_TOLERANCE)
            cold_threshold = min_temperature[has_bath].min() * (1 + TEMPERATURE_TOLERANCE)
            is_hottest = min_temperature >= hot_threshold
            is_coldest = max_temperature <= cold_threshold
            if (is_hottest != is_coldest)[has_bath].all():  # exactly two temperatures
                is_heat_input = is_hottest

        # Make one bath for the heat input and one for all other intervals.
        has_heat_input = bool((is_heat_input & has_bath).any())
        masks = {
            "heat input": is_heat_input & has_bath,
            "other heat" if has_heat_input else "heat": ~is_heat_input & has_bath,
        }
        bath_indices = np.full(len(has_bath), -1)
        baths: list[TableBath] = []
        for name, mask in masks.items():
            if mask.any():
                bath_indices[mask] = len(baths)
                coldest = float(min_temperature[mask].min())
                hottest = float(max_temperature[mask].max())
                baths.append(TableBath(name, coldest, hottest))
        for array in (time, values, bath_indices):
            array.flags.writeable = False
        self.rows = TableRows(time, Controls(*values), bath_indices)
        self.baths = tuple(baths)
        self.heat_input = tuple(baths[:has_heat_input])

    def elapsed(self, t: ArrayLike) -> Floats:
        """Return the time since the start of the period that contains the table time ``t``."""
        times: Floats = validate_array("t", t)
        if self.periodic:
            return wrap_to_period(times - self.time_s[0], self.period)
        first, last = self.time_s[0], self.time_s[-1]
        outside = (times < first - self._time_tolerance_s) | (times > last + self._time_tolerance_s)
        if outside.any():
            raise ValueError(f"t must be from {first:g} to {last:g}, got {times[outside].flat[0]}")
        elapsed: Floats = (times - first).clip(0, self.period)
        return elapsed

    def at(self, t: ArrayLike) -> Controls:
        """Return the controls at table times ``t``; at a jump, after it, except at the start."""
        elapsed = self.elapsed(t)
        values = np.array(self.rows.controls)
        first = values[:, 0].reshape(3, *[1] * elapsed.ndim)
        return Controls(
            *np.where(elapsed == 0, first, _interpolate_controls(self.rows.time, values, elapsed))
        )


def _interpolate_controls(time: Floats, values: Floats, t: Floats) -> Floats:
    """Interpolate each control in ``values`` linearly, from ``time`` to ``t``."""
    return np.array([np.interp(t, time, column) for column in values])


def validate_rows(name: str, column: Floats, is_valid: Bools, requirement: str) -> None:
    """Raise ValueError, quoting ``requirement``, at the first row where ``is_valid`` is false."""
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise ValueError(
            f"{name} must {requirement}, but {format_row_value(row, float(column[row]))}"
        )


def _validate_table_column(name: str, value: Any, row_count: int | None = None) -> Floats:
    """Return a validated, read-only copy of a column, broadcasting a scalar to ``row_count``."""
    advice = "give one cycle, or average neighbouring rows"
    column = validate_column(name, value, MAX_ROW_COUNT, advice)
    if row_count is not None and column.ndim and len(column) != row_count:
        raise ValueError(
            f"{name} must be one number or have the {row_count:,} rows of time_s, but has "
            f"{len(column):,}: row {min(row_count, len(column))} (counting from 0) is incomplete"
        )
    column = np.array(np.broadcast_to(column, row_count or column.size))
    column.flags.writeable = False
    return column
