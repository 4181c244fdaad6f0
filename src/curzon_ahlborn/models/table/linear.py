"""Any `Equation` under any table, as a model that the statistics can read.

The table's steps are joined into strokes, with a bath and without. `TableSolver` finds the transfer
matrix of each, and `GaussianModel` multiplies them. Internally, y and z are in the units of
`ScaledEquation`.

The generating function is b^exponent, where b is the last entry of y, and is 1 at z = 0. So the
mean work of any interval needs only the first power of z in its matrix M = M₀ + zM₁ + ...:

    ⟨W⟩ = exponent × energy_scale × (the last row of M₁) · (y at its start) .

The mean heat is the change of the mean energy minus that work.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..._common.pickling import Reconstructible
from ..._common.validate import format_value, validate_type
from ..._numerics.arrays import Floats, Indices
from ..._numerics.collocation import MAX_EIGENVALUE
from ..._numerics.products import propagate_state
from ..._numerics.stepping import SparseMatrix
from ...protocol.columns import Columns, Controls
from ...protocol.strokes import Bath, BathDict
from .._gaussian import GaussianModel
from .._gaussian.modes import MAX_OSCILLATIONS
from .._gaussian.state import B, P, Q, R, make_state_vector
from .._gaussian.strokes import AdiabaticStroke, BathStroke
from ._mesh import count_transient_cuts, find_modal_steps
from ._rates import ModeRates
from ._scaled_equation import ScaledEquation
from ._solver import TableSolver
from ._steps import TableSteps
from .equation import Equation

# The run time is proportional to each of these counts. A larger table raises ValueError.
MAX_RESOLVED_OSCILLATIONS = 1e5  # outside modal steps, which take about ten seconds
MAX_BATH_STROKE_COUNT = 1000  # each costs a few milliseconds in every evaluation
# Up to this many of the largest jumps of k become adiabatic strokes, which are exact at any z and
# count separately in the gross work. The others lie inside slices. The statistics are the same
# either way, and the limit keeps a piecewise-constant table from making a stroke of every row.
_MAX_SEPARATE_JUMP_COUNT = 16


class LinearModel(GaussianModel, Reconstructible):
    """The particle of an `Equation` under a table of `Columns`. Every statistic accepts it.

    A cycle starts in its periodic steady state, and an open process in equilibrium with its first
    row. Energies are in joules.
    """

    # In a slow stroke the average diverges only where |ln I| is about the number of relaxation
    # times, and that takes as many slices. So the search stops at one or two standard deviations.
    remote = 1.0

    def __init__(self, equation: Equation, columns: Columns) -> None:
        if not isinstance(equation, Equation):
            raise TypeError(f"equation must be an Equation, got {format_value(equation)}")
        self.equation = equation
        self.columns = validate_type("columns", columns, Columns)
        self.periodic = columns.periodic
        self.baths = columns.baths
        self.exponent = equation.exponent

        rows = columns.rows
        typical_controls = Controls(*(_compute_typical_value(column) for column in rows.controls))
        self._scaled_equation = ScaledEquation(equation, typical_controls)
        self.energy_scale = self._scaled_equation.energy_unit
        self._steps, parent_indices = TableSteps.from_rows(rows).refine_steep_steps()
        with np.errstate(over="ignore", invalid="ignore"):  # overflow raises ValueError below
            self._rates = ModeRates.from_steps(self._scaled_equation, self._steps)
            _validate_oscillation_count(self._steps, self._rates)
            self._build_strokes(rows.bath[parent_indices])
            if self.periodic:
                self.start = self._solve_steady_state()
            else:
                first_row = Controls(*self._steps.start[:, 0])
                self.start = make_state_vector(
                    self._scaled_equation.compute_equilibrium_moments(first_row)
                )
            self._compute_means()

    def _make_solver(self, step_range: slice) -> TableSolver:
        return TableSolver(
            self._scaled_equation, self._steps[step_range], self._rates.select_steps(step_range)
        )

    def _build_strokes(self, bath_indices: Indices) -> None:
        """Join the steps into strokes.

        ``bath_indices`` holds each step's index in `baths`, or −1 for a step without a bath.
        """
        edges = _find_stroke_edges(self._steps, bath_indices)
        step_ranges = [slice(start, end) for start, end in pairwise(edges)]
        self._bath_strokes = [
            BathStroke(self._make_solver(step_range), self.baths[bath_indices[step_range.start]])
            for step_range in step_ranges[1::2]
        ]
        last_stiffness = self.columns.rows.controls.stiffness[-1]
        stiffness = np.append(self._steps.initial_controls.stiffness, last_stiffness)
        energy_forms = self._scaled_equation.compute_energy_form(stiffness[edges])  # (edge, moment)
        self._adiabatic_strokes = [
            AdiabaticStroke(
                self._compute_unweighted_matrix(step_ranges[i]),
                energy_forms[i],
                energy_forms[i + 1],
            )
            for i in range(0, len(step_ranges), 2)
        ]

    def _compute_unweighted_matrix(self, step_range: slice) -> Floats:
        """Compute the transfer matrix of a range of steps at z = 0, the identity for jumps."""
        if not self._steps.duration[step_range].any():
            return np.eye(self._scaled_equation.size)
        groups = np.zeros(step_range.stop - step_range.start, np.intp)
        return np.array(self._make_solver(step_range).compute_unweighted_matrices(groups)[0])

    def _compute_means(self) -> None:
        """Compute each stroke's mean work, each bath stroke's mean heat, and the gross work."""
        matrices = self._get_unweighted_matrices()
        states = self._propagate_start_state(matrices)  # (edge, entry)
        forms = [
            form
            for stroke in self._adiabatic_strokes
            for form in (stroke.start_energy_form, stroke.end_energy_form)
        ]
        # Each copy of the coordinates adds −1/2 to the exponent, and half its form to the energy.
        to_joules = -self.exponent * self.energy_scale
        moments = states[:, : self._scaled_equation.moment_count]
        twice_energy = (moments * np.array(forms)).sum(axis=1)
        energy_changes = to_joules * np.diff(twice_energy)
        adiabatic_works = energy_changes[::2]

        bath_works = np.zeros(len(self._bath_strokes))
        gross_work = np.abs(adiabatic_works).sum()
        for i, stroke in enumerate(self._bath_strokes):
            start = states[2 * i + 1]
            bath_works[i] = self._compute_stroke_mean_work(stroke, start)
            gross_work += to_joules * np.abs(_compute_slice_slopes(stroke, start)).sum()
        self._gross_work = float(gross_work)
        self._works = np.append(adiabatic_works, bath_works)
        self._heats = energy_changes[1::2] - bath_works

    @property
    def period(self) -> float:
        """The last time minus the first."""
        return self.columns.period

    @property
    def mean_work(self) -> float:
        """Mean work done on the particle in one period, which is negative for an engine."""
        return math.fsum(self._works)

    @property
    def gross_work(self) -> float:
        """A rough scale of the work: the sum of its unsigned means over short intervals."""
        return self._gross_work

    @property
    def mean_heat(self) -> Mapping[Bath, float]:
        """Mean heat into the particle during the heat input, if that is known, and the rest."""
        return BathDict(
            (bath, math.fsum(self._heats[[stroke.bath == bath for stroke in self._bath_strokes]]))
            for bath in self.baths
        )

    @property
    def heat_sources(self) -> tuple[Bath, ...]:
        """The key of the heat input, alone in a tuple."""
        if not self.columns.heat_input:
            raise ValueError(
                "heat_input_s is required, because the bath is not at exactly two temperatures; "
                "pass heat_input_s=(first, last), the interval whose heat counts as Q_H. The "
                "temperature is linear between rows, so it jumps only where a time is repeated"
            )
        return self.columns.heat_input

    def _find_hot_baths(self) -> tuple[Bath, ...]:
        return self.heat_sources

    def _get_temperature_range(self) -> tuple[float, float]:
        baths = self.columns.baths
        return min(bath.coldest for bath in baths), max(bath.hottest for bath in baths)

    @cached_property
    def entropy_production(self) -> float:
        r"""Mean entropy given to the bath in one cycle, in units of Boltzmann's constant.

        It is :math:`-\int \langle dQ \rangle / k_B T`, since the temperature may vary.
        """
        self._get_work_per_cycle()  # raises ValueError for an open process
        solver = self._make_solver(slice(None))
        integral = solver.integrate_observable(self._compute_entropy_flow_matrix, self.start)
        return self.exponent * integral

    def _compute_entropy_flow_matrix(
        self, steps: TableSteps, nodes: Floats, A: SparseMatrix
    ) -> SparseMatrix:
        """Compute the `Observable` 2(dQ/dt)/T of one copy of the coordinates.

        Heat is the change of energy at a fixed stiffness, so twice its rate is form · Ay.
        """
        equation = self._scaled_equation
        k, T, friction = steps.interpolate_controls(nodes)
        # 1/T is set to 0 where there is no bath.
        inverse_temperature = equation.energy_unit / np.where(friction > 0, T, np.inf)
        form = equation.compute_energy_form(k) * inverse_temperature[..., None]
        b_index = equation.size - 1
        row = {(b_index, j): np.zeros_like(k) for j in range(equation.size)}
        for (i, j), entry in A.items():
            if i < equation.moment_count:
                row[b_index, j] += form[..., i] * entry
        return row

    def _get_work_per_cycle(self) -> float:
        if not self.periodic:
            raise ValueError(
                "this needs a cycle, but the table is an open process (periodic=False)"
            )
        return self.mean_work

    def covariance(self, t: ArrayLike) -> Floats:
        """Return the coordinates' covariance matrix at times t on the table's axis, in SI units."""
        elapsed = self.columns.elapsed(t)
        times, inverse_indices = np.unique(np.append(0, elapsed), return_inverse=True)
        states = np.tile(self.start, (len(times), 1))
        if len(times) > 1:
            states[1:] = self._compute_states_at(times[1:])
        layout = [[P]] if self._scaled_equation.moment_count == 1 else [[P, Q], [Q, R]]
        matrices: Floats = (states * self._scaled_equation.scale)[:, layout]
        return matrices[inverse_indices[1:].reshape(elapsed.shape)]

    def _compute_states_at(self, times: Floats) -> Floats:
        """Compute y at increasing ``times`` after the start of a period: (time, entry)."""
        rows = self.columns.rows
        row_indices = np.searchsorted(rows.time, times) - 1  # the last one before each time
        row_times = rows.time[row_indices]
        fractions = (times - row_times) / (rows.time[row_indices + 1] - row_times)
        steps = TableSteps.from_rows(rows)[: row_indices[-1] + 1]
        steps, parent_indices = steps.subdivide(row_indices, fractions)

        # Find the step that ends at each time. Two times may round to one fraction of their row.
        is_distinct = np.append(True, (np.diff(row_indices) > 0) | (np.diff(fractions) > 0))
        row_indices = row_indices[is_distinct]
        rank_in_row = np.arange(len(row_indices)) - np.searchsorted(row_indices, row_indices)
        last_steps = np.searchsorted(parent_indices, row_indices) + rank_in_row

        steps, parent_indices = steps[: last_steps[-1] + 1].refine_steep_steps()
        rates = ModeRates.from_steps(self._scaled_equation, steps)
        solver = TableSolver(self._scaled_equation, steps, rates)
        interval_matrices = solver.compute_unweighted_matrices(
            groups=np.searchsorted(last_steps, parent_indices)
        )
        states: Floats = propagate_state(interval_matrices, self.start)[np.cumsum(is_distinct)]
        return states


def _compute_typical_value(column: Floats) -> Floats:
    """Return the geometric mean of the minimum and maximum positive entries, or 0 if none."""
    positive = column[column > 0]
    return np.array(np.sqrt(positive.min()) * np.sqrt(positive.max()) if positive.size else 0.0)


def _validate_oscillation_count(steps: TableSteps, rates: ModeRates) -> None:
    """Raise ValueError above either limit. Oscillations that have decayed do not count."""
    cut_counts = np.where(
        rates.is_oscillating, count_transient_cuts(rates.fast, rates.fast_decay), 0
    )
    # The phase of the covariance advances by 4π in each oscillation.
    oscillation_counts = cut_counts * MAX_EIGENVALUE / (4 * math.pi)
    oscillation_count = oscillation_counts.sum()
    if oscillation_count <= MAX_RESOLVED_OSCILLATIONS:
        return
    if not oscillation_count <= MAX_OSCILLATIONS:
        raise ValueError(
            f"the table holds {oscillation_count:.3g} oscillations, and the limit is "
            f"{MAX_OSCILLATIONS:g}; check its units, or for such weak damping use "
            "the paper's model"
        )
    resolved_count = oscillation_counts[~find_modal_steps(rates, steps.variation)].sum()
    if resolved_count > MAX_RESOLVED_OSCILLATIONS:
        raise ValueError(
            f"the table holds {resolved_count:.3g} oscillations that must be resolved one by one, "
            f"and the limit is {MAX_RESOLVED_OSCILLATIONS:g}; use fewer rows. Only a weakly damped "
            "Apparatus skips oscillations, in rows that hold about ten or more"
        )


def _find_stroke_edges(steps: TableSteps, bath_indices: Indices) -> list[int]:
    """Return the index of each stroke's first step, followed by the number of steps.

    The strokes alternate, and the first and the last are adiabatic. Those may be empty.
    """
    jumps = np.flatnonzero((steps.duration == 0) & (steps.stiffness_change != 0))
    jump_sizes = np.abs(steps.stiffness_change[jumps] / steps.initial_controls.stiffness[jumps])
    is_separator = (steps.duration > 0) & (bath_indices < 0)
    is_separator[jumps[np.argsort(-jump_sizes)[:_MAX_SEPARATE_JUMP_COUNT]]] = True

    # A step with a bath begins a stroke if the bath is new, or if a separator lies before it.
    bath_step_indices = np.flatnonzero(bath_indices >= 0)
    has_new_bath = np.diff(bath_indices[bath_step_indices], prepend=-1) != 0
    follows_separator = np.diff(np.cumsum(is_separator)[bath_step_indices], prepend=0) != 0
    begins_stroke = has_new_bath | follows_separator
    first_steps = bath_step_indices[begins_stroke]
    if len(first_steps) > MAX_BATH_STROKE_COUNT:
        raise ValueError(
            f"the bath is switched {len(first_steps):,} times in the table, and the limit is "
            f"{MAX_BATH_STROKE_COUNT:,}; pass a single cycle, with friction_kg_per_s exactly 0 "
            "wherever the bath is off"
        )
    last_steps = bath_step_indices[np.roll(begins_stroke, -1)]
    inner_edges = np.column_stack([first_steps, last_steps + 1]).ravel()
    return [0, *inner_edges.tolist(), len(steps)]


def _compute_slice_slopes(stroke: BathStroke, start: Floats) -> Floats:
    """Compute each slice's part of db/dz at z = 0. Their sum is proportional to the mean work.

    The `Slices.shift` is known only for the whole stroke, and is shared equally. So where there is
    one, an entry is not its own slice's work. That is enough for the rough `gross_work`.
    """
    series = stroke.initial_slices.series
    states = propagate_state(series[:, 0], start)[:-1]
    slopes: Floats = (series[:, 1, B] * states).sum(axis=1)
    return slopes + stroke.initial_slices.shift / len(slopes)
