"""Sampling of a process for plotting: a trace of t, λ and θ for each stroke."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.validate import compute_checked_exp
from .._numerics.arrays import Floats
from ..models.oscillator import Oscillator
from ..protocol.cycles import Cycle
from ..protocol.process import Leg, Process
from ..protocol.ramps import compute_relative_frequency
from ..protocol.strokes import Bath
from ._labels import index_to_letters
from .style import COLD, COLORS, GREY, HOT, LINES

MAX_CORNER_COUNT = 8  # more corner labels would overlap in the diagram
COLD_DASHES = (0, (3, 1))
_POINT_COUNT = 101
_OSCILLATOR_POINT_COUNT = 501  # its mean energy oscillates
_ENDPOINT_MARGIN = 1e-12  # relative offset from a segment's ends, to exclude jumps there
ENERGY_LIMIT_FACTOR = 4.5  # energy limit / max θ; at most 1.1% of the particles exceed it
# The arrays are t, ln λ relative to the start of the leg, and θ.
_SegmentSamples = tuple[Leg, Bath | None, Floats, Floats, Floats]


@dataclass(frozen=True)
class BathStyle:
    """The labels and the line style of a stroke with a given bath, or with none."""

    temperature: float | None
    bath_label: str
    stroke_label: str
    symbol: str
    color: str
    linestyle: Any


@dataclass(frozen=True)
class Trace:
    """t, λ and θ along one stroke.

    For a table, ``work_parameter`` is the stiffness and ``bath_temperature`` is set.
    """

    label: str
    corners: tuple[str, str]
    is_quench: bool
    bath_style: BathStyle
    time: Floats
    work_parameter: Floats
    temperature: Floats
    bath_temperature: Floats | None = None
    is_downsampled: bool = False

    @property
    def action(self) -> str:
        """The change of the trap, in at most two words, such as "Tighten slowly"."""
        if np.ptp(self.work_parameter) == 0:
            return "Hold"
        change = np.log(self.work_parameter[-1] / self.work_parameter[0])
        verb = "Vary" if abs(change) < 1e-12 else "Tighten" if change > 0 else "Loosen"
        return f"{verb} quickly" if self.is_quench else f"{verb} slowly"

    @property
    def line_style(self) -> dict[str, Any]:
        """The keyword arguments of ``Axes.plot`` for this trace."""
        width = 0.9 if self.bath_style.temperature is None else 1.8
        return {
            "color": self.bath_style.color,
            "linestyle": self.bath_style.linestyle,
            "linewidth": width,
        }


def select_bath_style(process: Process, bath: Bath | None) -> BathStyle:
    """Return the labels and the line style of ``bath``, which depend on its temperature alone."""
    if bath is None:
        return BathStyle(None, "No bath", "Quench", "", GREY, "-")
    temperatures = sorted({other.temperature for other in process.baths})
    T = bath.temperature
    if len(temperatures) == 1:
        return BathStyle(T, "Bath", "With the bath", "$T_b$", COLORS[0], "-")
    if temperatures[0] == T:
        return BathStyle(T, "Cold bath", "Cold stroke", "$T_C$", COLD, COLD_DASHES)
    if temperatures[-1] == T:
        return BathStyle(T, "Hot bath", "Hot stroke", "$T_H$", HOT, "-")
    stroke_label = "Other baths" if len(temperatures) > 3 else f"Bath at {T:g}"
    return BathStyle(T, f"Bath at {T:g}", stroke_label, "", COLORS[0], LINES[2])


def get_process(system: Process | Oscillator) -> Process:
    """Return ``system`` if it is a process, or else the process that drives the oscillator."""
    if not isinstance(system, Process | Oscillator):
        raise TypeError(
            f"cycle must be a Cycle, a Process, an Oscillator or an Apparatus, got {system!r}"
        )
    return system if isinstance(system, Process) else system.process


def compute_process_traces(system: Process | Oscillator) -> list[Trace]:
    """Return a trace for each stroke, and two for a ramp during which the bath is switched."""
    process, traces = get_process(system), []
    leg_numbers = {id(leg): number for number, leg in enumerate(process.legs, 1)}
    segments = (
        _sample_process(system) if isinstance(system, Process) else _sample_oscillator(system)
    )
    for leg, bath, time, log_lambda, theta in segments:
        number = leg_numbers[id(leg)]
        log_lambda = leg.start_log_work_parameter + log_lambda
        work_parameter = compute_checked_exp("λ", log_lambda, "plot a shorter cycle")
        closes_cycle = isinstance(process, Cycle) and number == len(process.legs)
        corners = (
            index_to_letters(number - 1).upper(),
            index_to_letters(0 if closes_cycle else number).upper(),
        )
        label = f"_stroke {number}: {type(leg.stroke).__name__.lower()}"
        is_quench, style = leg.stroke.bath is None, select_bath_style(process, bath)
        traces.append(Trace(label, corners, is_quench, style, time, work_parameter, theta))
    return traces


def _sample_process(process: Process) -> Iterator[_SegmentSamples]:
    """Yield the paper's θ for each leg. A quench multiplies it instantly by the ratio of λ."""
    fraction = np.linspace(0, 1, _POINT_COUNT)
    for leg in process.legs:
        t = fraction * leg.stroke.duration
        if leg.stroke.bath is None:
            log_lambda = fraction * leg.stroke.log_ratio
            theta = leg.start_temperature * np.exp(log_lambda)
        else:
            log_lambda, theta = leg.stroke.log_work_parameter(t), leg.effective_temperature(t)
        yield leg, leg.stroke.bath, leg.start_time + t, log_lambda, theta


def _sample_oscillator(oscillator: Oscillator) -> Iterator[_SegmentSamples]:
    """Yield the mean energy of ``oscillator``, as θ, for each segment."""
    start, process = 0.0, oscillator.process
    energy = process.initial_temperature
    potential = process.initial_temperature / 2  # by equipartition
    if oscillator.periodic:
        energy = oscillator.effective_temperature(0.0)
        potential = float(energy - oscillator.covariance(0.0)[1, 1] / 2)
    for segment in oscillator.segments:
        leg, end = segment.leg, start + segment.duration
        if segment.duration:
            t = np.linspace(0, segment.duration, _OSCILLATOR_POINT_COUNT)
            log_lambda = segment.log_work_parameter(t)
            interior_times = np.clip(
                start + t, start + _ENDPOINT_MARGIN * end, end - _ENDPOINT_MARGIN * end
            )
            theta = oscillator.effective_temperature(interior_times)
            potential = float(theta[-1] - oscillator.covariance(interior_times[-1])[1, 1] / 2)
        else:  # a jump: x is constant, so the potential energy scales with k = λ²
            t, log_lambda = (
                np.zeros(_POINT_COUNT),
                np.linspace(0, leg.stroke.log_ratio, _POINT_COUNT),
            )
            theta = energy + potential * np.expm1(2 * log_lambda)
            potential += float(theta[-1] - energy)
        yield leg, segment.bath, start + t, log_lambda, theta
        start, energy = end, float(theta[-1])


def compute_max_frequency(process: Process, traces: list[Trace], frequency: float) -> float:
    """Return the maximum angular frequency of the orbit with E = θ, initially ``frequency``."""
    return frequency * max(
        float(
            compute_relative_frequency(
                process, np.log(trace.work_parameter), trace.temperature
            ).max()
        )
        for trace in traces
    )


def compute_trap_limits(process: Process, traces: list[Trace]) -> tuple[float, float]:
    """Return the position limit and the energy limit of a plot of the trap.

    The position limit is where the softest trap reaches the energy limit, in the unit of `Paths`.
    """
    n = process.n
    energy_limit = ENERGY_LIMIT_FACTOR * max(trace.temperature.max() for trace in traces)
    min_lambda = min(trace.work_parameter.min() for trace in traces)
    return (2 * n * energy_limit / process.initial_temperature / min_lambda ** (n + 1)) ** (
        1 / (2 * n)
    ), energy_limit
