"""`Design`: a cycle in laboratory units, with its schedule, power and margins of validity."""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike, fspath, sep
from pathlib import Path

import numpy as np
from scipy.constants import Boltzmann

from .._common.files import write_files_atomically
from .._common.pickling import Picklable
from .._common.table import Table
from .._common.validate import validate_integer
from .._numerics.arrays import Floats
from ..models.oscillator.model import MAX_OSCILLATIONS, Oscillator, count_oscillations
from ..models.table import Apparatus
from ..protocol.cycles import Cycle
from ..protocol.ramps import Segment, build_segments, compute_ramp_duration
from ..statistics._cumulants import cumulants
from ..statistics.long_run import cycles_for_positive_output, long_run_cumulants
from .closed_forms import curzon_ahlborn_efficiency, max_power

# The thresholds of `Design.margins`. The paper's theory needs each ratio to be large, and these
# round numbers define "large"; Chapter 12 maps the theory's error. A violation causes a warning,
# and the first threshold also constrains the search. `Design.exact_power_watts` gives the true
# error of a particular design.
MIN_OSCILLATION_COUNT = 10  # in an isotherm, and while k changes by the factor e
_MIN_QUALITY_FACTOR = 10  # ω/γ
_MAX_RAMP_DAMPING = 0.2  # γt: roughly the fraction of the energy that a bath exchanges in a ramp

# The printed table includes the exact power up to this many oscillations, which take under a
# second.
_MAX_SUMMARY_OSCILLATION_COUNT = 1e4
_POWER_RELATIVE_ERROR = 0.02  # the standard error for which the table gives the recording time
# The table names an Otto cycle if ln λ changes in an isotherm by less than this fraction of its
# change in a quench.
_MAX_OTTO_LOG_RATIO_FRACTION = 0.1
_MIN_LOG_RATIO = 1e-12  # below this it is 0, up to the optimizer's rounding error
# The rows of `Design.apparatus` per stroke and per ramp. The error of the linear interpolation
# between them falls as the square of this number.
_APPARATUS_POINT_COUNT = 201


@dataclass(frozen=True)
class Design(Picklable):
    """What `design_experiment` returns. It shows itself as a table.

    The table begins with the exact power and efficiency, and the recording time after which the
    standard error of the mean power is 2%. The rows marked "in theory" are the paper's model.

    Attributes
    ----------
    cycle : Cycle
        The ideal cycle in joules and seconds. It starts at its softest, with the cold stroke.
    mass_kg, start_frequency_hz, ramp_periods : float
        The particle's mass, the trap's frequency at the start, and the length of a ramp.
    bath_switch : float or None
        When the baths change over in a ramp, as for `Oscillator`; None if they are off.
    """

    cycle: Cycle
    mass_kg: float
    start_frequency_hz: float
    ramp_periods: float
    bath_switch: float | None = None

    @property
    def _angular_frequency(self) -> float:
        return 2 * math.pi * self.start_frequency_hz

    def _build_segments(self) -> list[Segment]:
        return build_segments(
            self.cycle, self._angular_frequency, self.ramp_periods, self.bath_switch
        )

    @property
    def stroke_times_s(self) -> tuple[float, ...]:
        """Durations of the cold stroke, the ramp up, the hot stroke and the ramp down."""
        return tuple(
            leg.stroke.duration
            or compute_ramp_duration(self.cycle, leg, self._angular_frequency, self.ramp_periods)
            for leg in self.cycle.legs
        )

    @property
    def period_s(self) -> float:
        """The duration of a cycle, ramps included."""
        return sum(self.stroke_times_s)

    @property
    def power_watts(self) -> float:
        """The theory's mean power, which is the ideal cycle's work over a period with the ramps."""
        return -self.cycle.mean_work / self.period_s

    @cached_property
    def oscillator(self) -> Oscillator:
        """The exact model of the design, with its ramps and its ``bath_switch``."""
        return Oscillator(self.cycle, self._angular_frequency, self.ramp_periods, self.bath_switch)

    @cached_property
    def apparatus(self) -> Apparatus:
        """The `schedule` as an `Apparatus`, for `calibrate`, `measure` and `simulate_langevin`.

        Its heat input is the time in the hot bath. Raises ValueError if a cycle holds over 10⁵
        oscillations, or has no steady state.
        """
        columns = self.schedule(_APPARATUS_POINT_COUNT)
        return Apparatus(
            columns["time_s"],
            columns["stiffness_n_per_m"],
            columns["bath_kelvin"],
            friction_kg_per_s=self.mass_kg * columns["damping_per_s"],
            mass_kg=self.mass_kg,
        )

    @property
    def exact_power_watts(self) -> float:
        """The mean power of the `oscillator`, from Eq. 2 with no approximation.

        Raises ValueError if a cycle holds over 10⁶ oscillations, or has no steady state.
        """
        return self.oscillator.mean_power

    @property
    def power_spread_watts(self) -> float:
        """The theory's standard deviation of the power of one cycle."""
        return math.sqrt(cumulants(self.cycle, order=2)[1]) / self.period_s

    def cycles_to_resolve(self, confidence: float = 0.99) -> int:
        """Find how many cycles, up to 10⁶, give a positive output with this probability."""
        return cycles_for_positive_output(self.cycle, confidence)

    @property
    def margins(self) -> Mapping[str, float]:
        """Each condition's ratio divided by its threshold. Below 1 the condition is violated."""
        cold_time, ramp_up, hot_time, ramp_down = self.stroke_times_s
        damping = max(bath.rate for bath in self.cycle.baths)
        # The starting frequency is the lowest, so this is a lower bound.
        oscillation_count = self.start_frequency_hz * min(cold_time, hot_time)
        log_ratio = self.cycle.strokes[0].log_ratio

        weak_damping = self._angular_frequency / damping / _MIN_QUALITY_FACTOR
        long_isotherms = oscillation_count / MIN_OSCILLATION_COUNT
        # ln k changes by 2 ln r.
        slow_driving = long_isotherms / (2 * log_ratio) if log_ratio > _MIN_LOG_RATIO else math.inf
        low_ramp_heat = _MAX_RAMP_DAMPING / (damping * max(ramp_up, ramp_down))
        oscillations = f"{MIN_OSCILLATION_COUNT} oscillations"
        margins = {
            f"weak damping (ω/γ ≥ {_MIN_QUALITY_FACTOR})": weak_damping,
            f"slow driving (k changes by e in ≥ {oscillations})": slow_driving,
            f"long isotherms (≥ {oscillations})": long_isotherms,
            "slow ramps (≥ 1 oscillation)": self.ramp_periods,
            f"little heat in a ramp (γt ≤ {_MAX_RAMP_DAMPING})": low_ramp_heat,
        }
        return {name: float(margin) for name, margin in margins.items()}

    def schedule(self, points: int = 101) -> dict[str, Floats]:
        """Return one cycle as columns, with ``points`` rows for each stroke and each ramp.

        Where two strokes meet, the time appears twice, before and after the bath changes.
        A ramp in which the bath changes counts as two. Where the baths are off, the damping
        and the temperature are given as 0.
        """
        fractions = np.linspace(0, 1, validate_integer("points", points, minimum=2, maximum=10**6))
        segment_columns = []
        start_time = 0.0
        for segment in self._build_segments():
            t = segment.duration * fractions
            log_lambda = segment.leg.start_log_work_parameter + segment.log_work_parameter(t)
            frequency_hz = self.start_frequency_hz * np.exp(log_lambda)
            stiffness = self.mass_kg * (2 * np.pi * frequency_hz) ** 2
            kelvin = segment.bath.temperature / Boltzmann if segment.bath else 0.0
            damping = segment.bath.rate if segment.bath else 0.0
            segment_columns.append(
                np.broadcast_arrays(start_time + t, frequency_hz, stiffness, kelvin, damping)
            )
            start_time += segment.duration
        column_names = "time_s", "frequency_hz", "stiffness_n_per_m", "bath_kelvin", "damping_per_s"
        return dict(zip(column_names, np.concatenate(segment_columns, axis=1), strict=True))

    def save_csv(self, path: str | PathLike[str], points: int = 101) -> None:
        """Write the `schedule`. An existing file is replaced only by a complete one."""
        columns = self.schedule(points)
        path_string = fspath(path)  # before conversion, since Path drops a trailing slash
        path = Path(path).expanduser()
        if path.is_dir() or path_string.endswith(("/", sep)):
            raise IsADirectoryError(f"path must name a file, but {path_string!r} is a directory")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"path must be in an existing directory, got {path}")
        buffer = io.StringIO()
        csv.writer(buffer).writerows([list(columns), *zip(*columns.values(), strict=True)])
        write_files_atomically({path: buffer.getvalue().encode()})

    def _find_reason_to_omit_exact_results(self) -> str | None:
        """Return why the table omits the results of the `oscillator`, or None if it shows them."""
        oscillation_count = count_oscillations(self._build_segments(), self._angular_frequency)
        if oscillation_count > MAX_OSCILLATIONS:
            return "too many oscillations"
        if oscillation_count > _MAX_SUMMARY_OSCILLATION_COUNT:
            return "slow: ask for exact_power_watts"
        try:
            _ = self.oscillator
        except ValueError:
            return "no steady state"
        return None

    def _compute_recording_time(self, engine: Cycle | Oscillator) -> float:
        """Compute the time in which the mean power reaches `_POWER_RELATIVE_ERROR`."""
        # The mean work of N cycles has the standard error √(variance/N).
        mean, variance = long_run_cumulants(engine, order=2)
        return float(self.period_s * variance / (_POWER_RELATIVE_ERROR * mean) ** 2)

    def _build_exact_rows(self) -> list[tuple[str, object]]:
        """Return the table's rows from Eq. 2."""
        power_label = "Exact mean power, from Eq. 2 (W)"
        time_label = f"Recording time for {_POWER_RELATIVE_ERROR:.0%} in the power (s)"
        if reason := self._find_reason_to_omit_exact_results():
            theory_time = self._compute_recording_time(self.cycle)
            return [(power_label, reason), (f"{time_label}, in theory", theory_time)]
        oscillator = self.oscillator
        return [
            (power_label, oscillator.mean_power),
            ("Exact efficiency", oscillator.efficiency if oscillator.is_engine else "no engine"),
            (time_label, self._compute_recording_time(oscillator)),
        ]

    def _build_table(self) -> Table:
        stroke_labels = "Cold stroke (s)", "Ramp up (s)", "Hot stroke (s)", "Ramp down (s)"
        cold, hot = self.cycle.baths
        isotherm, quench = self.cycle.strokes[:2]
        eta_ca = curzon_ahlborn_efficiency(hot, cold)
        try:
            required_cycles: object = self.cycles_to_resolve()
        except ValueError:
            required_cycles = "over a million"
        rows = self._build_exact_rows()
        if isotherm.log_ratio < _MAX_OTTO_LOG_RATIO_FRACTION * quench.log_ratio:
            kind = "Otto" if isotherm.log_ratio < _MIN_LOG_RATIO else "nearly Otto"
            rows.append(
                ("Kind of cycle", f"{kind}, at {self.cycle.efficiency / eta_ca:.0%} of η_CA")
            )
        rows += [
            *zip(stroke_labels, self.stroke_times_s, strict=True),
            ("Starting frequency (Hz)", self.start_frequency_hz),
            ("Curzon and Ahlborn's efficiency, η_CA", eta_ca),
            ("Efficiency, in theory", self.cycle.efficiency),
            ("Mean power (W), in theory", self.power_watts),
            ("Share of Eq. 15, in theory", self.power_watts / max_power(hot, cold)),
            ("Spread of one cycle's power (W), in theory", self.power_spread_watts),
            ("Cycles to a positive output, at 99%, in theory", required_cycles),
            *((f"Margin: {name}", margin) for name, margin in self.margins.items()),
        ]
        return Table(["Quantity", "Value"], rows, digits=3)

    def __repr__(self) -> str:
        return repr(self._build_table())

    def __str__(self) -> str:
        return str(self._build_table())

    def _repr_markdown_(self) -> str:
        return self._build_table()._repr_markdown_()
