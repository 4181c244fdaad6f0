"""The Langevin equation, Eq. 2, in a harmonic trap at any damping. This goes beyond the paper.

The process is cut into segments, each with one bath or none, in which every quench has become a
ramp. `_solver` finds each segment's transfer matrix from Eq. 12.3, and `GaussianModel` multiplies
them. The means follow from the matrices at z = 0 and their first derivatives.

Inside this subpackage energies are in units of the initial temperature, and x is scaled by ω.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from ..._common.pickling import Reconstructible
from ..._common.table import Table, TableDisplayMixin
from ..._common.validate import validate_time_range, validate_type
from ..._numerics.arrays import Floats, add_time_overloads
from ..._numerics.products import propagate_state
from ...protocol.cycles import Cycle
from ...protocol.periodicity import wrap_to_period
from ...protocol.process import Process
from ...protocol.ramps import Segment, build_segments, validate_bath_switch
from ...protocol.strokes import Bath, BathDict
from .._gaussian import GaussianModel
from .._gaussian.modes import MAX_OSCILLATIONS as MAX_OSCILLATIONS
from .._gaussian.state import D, P, Q, R, make_state_vector
from .._gaussian.strokes import AdiabaticStroke, BathStroke
from ._solver import SegmentSolver, make_jump_matrix

# The run time is proportional to the number of oscillations outside modal steps, and is about a
# minute at this limit.
MAX_RESOLVED_OSCILLATIONS = 1e6
# The maximum of |ln[λ/λ(0)]|. k scales as λ², and a product of two entries of y as λ⁴, which
# overflows a float above e⁷⁰⁹. The results would then be NaN.
_MAX_LOG_LAMBDA = 100
_TWICE_ENERGY_FORM = np.array([1.0, 0, 1])  # 2E = kx² + v², as a quadratic form in (ωx, v)
_THERMAL_MOMENTS = np.array([1.0, 0, 1])  # of (ωx, v), at the initial temperature


def count_oscillations(segments: Iterable[Segment], frequency: float) -> float:
    """Count the oscillations of an `Oscillator`, without constructing it."""
    return sum(
        SegmentSolver(segment, frequency, energy_unit=1).oscillation_count for segment in segments
    )


def _validate_process(process: Process) -> None:
    """Raise ValueError if ``process`` is not harmonic, or if its stiffness would overflow."""
    if validate_type("process", process, Process).n != 1:
        raise ValueError(
            f"process must have a harmonic trap, n = 1, got n = {process.n}; "
            "for another n use simulate_langevin"
        )
    max_log_lambda = 0.0
    for leg in process.legs:
        change = leg.stroke.log_work_parameter(leg.stroke.breakpoints)
        max_log_lambda = max(max_log_lambda, np.abs(leg.start_log_work_parameter + change).max())
    if max_log_lambda > _MAX_LOG_LAMBDA:
        raise ValueError(
            f"process must keep λ within a factor exp({_MAX_LOG_LAMBDA}) of its start, "
            f"got exp({max_log_lambda:.4g})"
        )


class Oscillator(GaussianModel, TableDisplayMixin, Reconstructible):
    """A Brownian particle in a harmonic trap at any damping, solved exactly.

    It obeys the Langevin equation, Eq. 2, with n = 1 and m = 1. The stiffness is
    k = (frequency × λ/λ(0))², and each bath's rate is its damping γ. A `Cycle` starts in the
    oscillator's own periodic steady state, which is not thermal. A `Process` starts thermal, at its
    initial temperature.

    Pass it in place of a process to any function of the statistics, to the plots, or to
    `simulate_langevin`. It prints as a table of its strokes and ramps.

    Parameters
    ----------
    process
        A `Cycle` or a `Process` with n = 1, of any strokes.
    frequency
        The trap's angular frequency ω at the start, in the unit of the baths' rates.
    quench_periods
        The length of the ramp that replaces each quench, as in `simulate_langevin`; 0 is a
        true jump.
    bath_switch
        None turns the baths off in a ramp. A number from 0 to 1 keeps them on, as a gas is: it is
        the fraction of each ramp after which the preceding bath is switched to the following one.

    Raises
    ------
    ValueError
        If n is not 1; if the cycle has no steady state, because it pumps the oscillation faster
        than the baths damp it (parametric resonance); or if the process holds over 10⁸
        oscillations, or over 10⁶ while ω < 20γ. Past critical damping, 4π relaxation times γ/4ω²
        count as one oscillation.

    Examples
    --------
    Ramps take time, and so cost power. True jumps waste work:

    >>> from curzon_ahlborn import max_power_cycle
    >>> cycle = max_power_cycle(Bath(600, 1.2), Bath(300, 1), period=5)
    >>> for periods in (3, 0):
    ...     particle = Oscillator(cycle, frequency=30, quench_periods=periods)
    ...     print(f"{particle.period:.3f} {particle.mean_work / cycle.mean_work:.3f}")
    6.023 0.999
    5.000 0.273
    """

    exponent = -0.5

    def __init__(
        self,
        process: Process,
        frequency: float,
        quench_periods: float = 3,
        bath_switch: float | None = None,
    ) -> None:
        _validate_process(process)
        self.segments = tuple(build_segments(process, frequency, quench_periods, bath_switch))
        self.process = process
        self.frequency = float(frequency)
        self.quench_periods = float(quench_periods)
        self.bath_switch = validate_bath_switch(bath_switch)
        self.periodic = isinstance(process, Cycle)
        self.baths = process.baths
        self.energy_scale = process.initial_temperature

        # The times at which the segments start, and the end of the last.
        durations = [segment.duration for segment in self.segments]
        self._segment_edges = np.array([0, *accumulate(durations)])
        self._solvers = [
            SegmentSolver(segment, self.frequency, self.energy_scale) for segment in self.segments
        ]
        self._validate_oscillation_count()
        with np.errstate(over="ignore", invalid="ignore"):  # overflow raises ValueError below
            matrices = self._build_strokes()
            if self.periodic:
                self.start = self._solve_steady_state(f" at frequency = {self.frequency:g}")
            else:
                self.start = make_state_vector(_THERMAL_MOMENTS)
            # y at each of the `_segment_edges`.
            self._states = self._propagate_start_state(matrices)
            self._compute_means()

    def _validate_oscillation_count(self) -> None:
        oscillation_count = sum(solver.oscillation_count for solver in self._solvers)
        if not oscillation_count <= MAX_OSCILLATIONS:
            raise ValueError(
                f"frequency = {self.frequency:g} gives {oscillation_count:.3g} oscillations in "
                f"this process, and the limit is {MAX_OSCILLATIONS:g}; for such weak damping, "
                "use the paper's model by passing the Cycle or Process directly"
            )
        resolved_count = sum(solver.resolved_oscillation_count for solver in self._solvers)
        if resolved_count > MAX_RESOLVED_OSCILLATIONS:
            raise ValueError(
                f"frequency = {self.frequency:g} gives {resolved_count:.3g} oscillations that must "
                "be resolved one by one, as where it is under 20 times a bath's rate, and the "
                f"limit is {MAX_RESOLVED_OSCILLATIONS:g}; shorten the process, or use an Apparatus"
            )

    def _build_strokes(self) -> list[Floats]:
        """Join the segments into strokes, and return each segment's unweighted transfer matrix."""
        segment_matrices = []
        bath_strokes = []
        adiabatic_matrices = [np.eye(5)]
        for solver in self._solvers:
            if solver.segment.bath is None:
                segment_matrices.append(solver.compute_unweighted_matrix())
                adiabatic_matrices[-1] = segment_matrices[-1] @ adiabatic_matrices[-1]
            else:
                bath_strokes.append(BathStroke(solver, solver.segment.bath))
                segment_matrices.append(bath_strokes[-1].unweighted_matrix)
                adiabatic_matrices.append(np.eye(5))
        if self.periodic:
            # A Cycle's final λ may differ slightly from its first, and a slow relaxation would
            # amplify that mismatch.
            mismatch = math.fsum(stroke.log_ratio for stroke in self.process.strokes)
            adiabatic_matrices[-1] = make_jump_matrix(math.exp(-mismatch)) @ adiabatic_matrices[-1]
        self._bath_strokes = bath_strokes
        self._adiabatic_strokes = [
            AdiabaticStroke(matrix, _TWICE_ENERGY_FORM, _TWICE_ENERGY_FORM)
            for matrix in adiabatic_matrices
        ]
        return segment_matrices

    def _compute_means(self) -> None:
        """Compute each segment's mean work and heat. Without a bath, the work is all of ΔE."""
        energy_changes = self.energy_scale * np.diff(self._states[:, :D] @ _TWICE_ENERGY_FORM) / 2
        self._works = energy_changes.copy()
        bath_segment_indices = [
            i for i, segment in enumerate(self.segments) if segment.bath is not None
        ]
        for i, stroke in zip(bath_segment_indices, self._bath_strokes, strict=True):
            self._works[i] = self._compute_stroke_mean_work(stroke, self._states[i])
        self._heats = energy_changes - self._works

    def _compute_mean_energy(self, state: Floats) -> Floats:
        """Compute ⟨E⟩ from y, which lies along the last axis of ``state``."""
        twice_energy: Floats = self.energy_scale * state[..., :D] @ _TWICE_ENERGY_FORM
        return twice_energy / 2

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"an Oscillator cannot be changed; use copy.replace to set {name}")
        super().__setattr__(name, value)

    @property
    def _arguments(self) -> tuple[Process, float, float, float | None]:
        return self.process, self.frequency, self.quench_periods, self.bath_switch

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Oscillator):
            return NotImplemented
        return self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash(self._arguments)

    def _build_table(self) -> Table:
        rows: list[list[object]] = []
        for segment, state, work, heat in zip(
            self.segments, self._states[1:], self._works, self._heats, strict=True
        ):
            stroke = segment.leg.stroke
            name = type(stroke).__name__
            log_ratio = stroke.log_ratio
            if segment.is_ramp and segment.duration:
                name = "Ramp"
                log_ratio = np.diff(segment.log_work_parameter(segment.breakpoints))[0]
            bath = segment.bath.temperature if segment.bath else "none"
            energy = self._compute_mean_energy(state)
            rows.append([name, bath, segment.duration, log_ratio, energy, work, heat])
        total_label = f"Total (ω = {self.frequency:.4g})"
        rows.append([total_label, "", self.period, "", "", self.mean_work, math.fsum(self._heats)])
        header = ["Stroke", "Bath T", "Duration", "ln ratio", "Final energy", "Work", "Heat"]
        return Table(header, rows)

    def __repr__(self) -> str:
        return (
            f"Oscillator({self.process!r}, frequency={self.frequency!r}, "
            f"quench_periods={self.quench_periods!r}, bath_switch={self.bath_switch!r})"
        )

    @property
    def period(self) -> float:
        """The duration of the cycle, or of the open process, ramps included."""
        return float(self._segment_edges[-1])

    @property
    def mean_work(self) -> float:
        """Mean work done on the particle in one period, which is negative for an engine."""
        return math.fsum(self._works)

    @property
    def gross_work(self) -> float:
        """The sum of the mean works of the strokes, each without its sign."""
        return float(np.abs(self._works).sum())

    @property
    def mean_heat(self) -> Mapping[Bath, float]:
        """Mean heat into the particle from each bath, the kinetic energy's share included."""
        return BathDict(
            (bath, math.fsum(self._heats[[segment.bath == bath for segment in self.segments]]))
            for bath in self.baths
        )

    def _get_work_per_cycle(self) -> float:
        self._require_cycle()  # raises ValueError for an open process
        return self.mean_work

    def _require_cycle(self) -> Cycle:
        if not isinstance(self.process, Cycle):
            raise ValueError("this needs an Oscillator of a Cycle, but process is an open Process")
        return self.process

    def reversed(self) -> Oscillator:
        """Return the same particle with the cycle run backwards, in its own steady state."""
        bath_switch = None if self.bath_switch is None else 1 - self.bath_switch
        return Oscillator(
            self._require_cycle().reversed(), self.frequency, self.quench_periods, bath_switch
        )

    @add_time_overloads
    def log_work_parameter(self, t: ArrayLike) -> float | Floats:
        """Return ln[λ(t)/λ(0)], ramps included.

        At a true jump this is the value after the jump, except at t = 0.
        """

        def evaluate_segment(index: int, local_times: Floats) -> Floats:
            segment = self.segments[index]
            return segment.leg.start_log_work_parameter + segment.log_work_parameter(local_times)

        return self._evaluate_piecewise(t, evaluate_segment, initial_value=np.zeros(()))[()]

    @add_time_overloads
    def work_parameter(self, t: ArrayLike) -> float | Floats:
        """Return λ(t)/λ(0), which is also ω(t)/ω(0)."""
        return np.exp(self.log_work_parameter(t))

    @add_time_overloads
    def stiffness(self, t: ArrayLike) -> float | Floats:
        """Return k(t)/k(0)."""
        return self.work_parameter(t) ** 2

    @add_time_overloads
    def effective_temperature(self, t: ArrayLike) -> float | Floats:
        """Return the mean energy at time t, which generalizes θ(t) to a non-thermal state."""
        states = self._evaluate_piecewise(t, self._compute_segment_states, initial_value=self.start)
        return self._compute_mean_energy(states)

    def covariance(self, t: ArrayLike) -> Floats:
        """Return the covariance matrix of (x, v) at time t, with the shape (..., 2, 2)."""
        state = self._evaluate_piecewise(t, self._compute_segment_states, initial_value=self.start)
        state = self.energy_scale * state
        omega = self.frequency * self.work_parameter(t)
        xx = state[..., P] / omega**2
        xv = state[..., Q] / omega
        vv = state[..., R]
        return np.stack([xx, xv, xv, vv], axis=-1).reshape(*np.shape(xx), 2, 2)

    def _compute_segment_states(self, index: int, local_times: Floats) -> Floats:
        """Compute y at times since the start of segment ``index``, with the axes (time, entry)."""
        if not self.segments[index].duration:
            return np.array(self._states[index + 1])
        times, inverse_indices = np.unique(np.append(0, local_times), return_inverse=True)
        matrices = self._solvers[index].compute_slices_between(times, order=0).series[:, 0]
        return propagate_state(matrices, self._states[index])[inverse_indices[1:]]

    def _evaluate_piecewise(
        self, t: ArrayLike, evaluate_segment: Callable[[int, Floats], Floats], initial_value: Floats
    ) -> Floats:
        """Evaluate a function of time given as ``evaluate_segment(index, local_times)``.

        ``local_times`` are measured from the start of segment ``index``. At a jump the result is
        the value after it, except at t = 0, where it is ``initial_value``.
        """
        times = (
            wrap_to_period(t, self.period) if self.periodic else validate_time_range(t, self.period)
        )
        segment_indices = np.searchsorted(self._segment_edges[:-1], times, side="right") - 1
        result = np.empty(times.shape + initial_value.shape)
        for index in np.unique(segment_indices).tolist():
            in_segment = segment_indices == index
            local_times = np.minimum(
                times[in_segment] - self._segment_edges[index], self.segments[index].duration
            )
            result[in_segment] = evaluate_segment(index, local_times)
        if self.period > 0:
            result[times == 0] = initial_value
        return result
