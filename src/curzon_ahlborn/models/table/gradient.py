"""The mean work and heat input of an `Apparatus` for other stiffnesses, with exact gradients.

This is the discrete adjoint method. Step n takes the second moments from cₙ to cₙ₊₁ = Mₙcₙ, where c
ends in a constant 1. Its mean of x² over time is Xₙ = ρₙ · cₙ, and its work is Δkₙ Xₙ/2. The heat
input is the energy change minus the work, over the steps that count as hot. So any combination
J = αW + βQ_H is a sum over the steps and their ends,

    J = Σ wₙ Δkₙ Xₙ + Σ εₙ Eₙ ,        wₙ = (α − β hotₙ)/2 ,        εₙ = β (hotₙ₋₁ − hotₙ) .

The adjoint λₙ = dJ/dcₙ holds the effect of cₙ on all later terms. It obeys

    λₙ = ∂J/∂cₙ + Mₙᵀ λₙ₊₁ ,

so one sweep backwards finds every λ. A change of k then changes J by λₙ₊₁ · δMₙ cₙ, plus its direct
effect on the terms. The derivatives δMₙ and δρₙ come from the same collocation as Mₙ and ρₙ.
"""

from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Floats
from ..._numerics.products import multiply_in_order, propagate_state
from ..._numerics.stepping import DysonStepper, SparseMatrix, get_end_values
from ...protocol.columns import Columns, Controls
from .._gaussian.model import solve_steady_state_moments
from .._gaussian.state import P
from ._mesh import Mesh
from ._rates import ModeRates
from ._scaled_equation import ScaledEquation
from ._steps import TableSteps
from .apparatus import Apparatus


class StiffnessParameterization:
    """The map from one stiffness per row to a mesh, with the rest of ``apparatus`` held fixed.

    The `TableRows` that the solver reads are the user's rows plus a few: a closing jump, and the
    ends of the heat input. A *position* among rows is a fractional row index.

    Attributes
    ----------
    row_positions : shape (row,)
        The position of each of the solver's rows among the user's.
    is_heat_input : shape (row − 1,)
        Whether the heat between each two rows is part of the heat input.
    """

    def __init__(self, apparatus: Apparatus) -> None:
        self.periodic = apparatus.periodic
        self.equation = apparatus._scaled_equation
        self.user_row_count = len(apparatus.time_s)
        # `Columns` interpolates the stiffness into each row that it adds. So if the row indices are
        # passed as the stiffness (plus 1, since it must be positive), it returns the rows'
        # positions.
        indexed_columns = Columns(
            apparatus.time_s,
            1 + np.arange(self.user_row_count),
            apparatus.bath_kelvin,
            apparatus.friction_kg_per_s,
            apparatus.heat_input_s,
            self.periodic,
        )
        self._rows = indexed_columns.rows
        self.row_positions = indexed_columns.rows.controls.stiffness - 1
        self.is_heat_input = (indexed_columns.rows.bath == 0) & bool(indexed_columns.heat_input)

    def build_mesh(self, stiffness: Floats) -> tuple[Mesh, Floats]:
        """Build the mesh for ``stiffness``, which has one value for each of the user's rows.

        The mesh's parent indices refer to the intervals between the solver's rows. The second
        result is the position of each step edge among those rows, with the shape (step + 1,).
        """
        k = np.interp(self.row_positions, np.arange(self.user_row_count), stiffness)
        rows = replace(self._rows, controls=self._rows.controls._replace(stiffness=k))
        intervals = TableSteps.from_rows(rows)
        steps, parent_indices = intervals.refine_steep_steps()
        # The energy is read wherever the heat input begins or ends, so a group ends there too.
        groups = np.cumsum(np.diff(self.is_heat_input, prepend=False))[parent_indices]
        rates = ModeRates.from_steps(self.equation, steps)
        # The derivatives need the solution at every node, which only `DysonStepper` gives.
        mesh = Mesh.from_steps(steps, rates, groups, allow_modal_steps=False)

        parent_indices = parent_indices[mesh.parent_indices]
        interval_durations = intervals.duration[parent_indices]
        fractions = np.ones(len(parent_indices))  # a jump is the whole of its interval
        np.divide(
            mesh.steps.duration, interval_durations, out=fractions, where=interval_durations > 0
        )
        return replace(mesh, parent_indices=parent_indices), np.append(0, np.cumsum(fractions))


class MeanWorkAndHeat:
    """The mean ``work`` and ``heat`` input for one stiffness in each row.

    Both are in units of the apparatus's ``energy_scale``. Raises ValueError for a cycle without
    a steady state.
    """

    def __init__(self, parameterization: StiffnessParameterization, stiffness: Floats) -> None:
        self._parameterization = parameterization
        equation = parameterization.equation
        mesh, self._end_positions = parameterization.build_mesh(stiffness)
        steps = mesh.steps
        is_heat_input = parameterization.is_heat_input[mesh.parent_indices]
        self._heat_input_indicator = is_heat_input.astype(float)
        self._stiffness_change = steps.stiffness_change

        matrices, rho = _solve_steps(equation, mesh)
        self._matrices = matrices[0]
        self._matrix_derivatives = matrices[1:]
        self._rho = rho[0]
        if parameterization.periodic:
            cycle_matrix = multiply_in_order(self._matrices, len(steps))
            start = solve_steady_state_moments(cycle_matrix, equation.moment_count)
        else:
            start = equation.compute_equilibrium_moments(Controls(*steps.start[:, 0]))
        # c, with the axes (step + 1, moment + 1).
        self._states = propagate_state(self._matrices, np.append(start, 1))
        x_squared = np.einsum("knj,nj->kn", rho, self._states[:-1])
        self._x_squared = x_squared[0]
        self._x_squared_derivatives = x_squared[1:]

        k = np.append(steps.initial_controls.stiffness, steps.final_stiffness[-1])
        # E = this form · c. Its axes are (step + 1, moment).
        self._energy_form = equation.compute_energy_form(k) / 2
        # The 1/2 of kx²/2, in the equation's units.
        self._potential_factor = self._energy_form[0, P] / k[0]
        works = self._potential_factor * self._stiffness_change * self._x_squared
        energies = (self._energy_form * self._states[:, :-1]).sum(axis=1)
        self.work = float(works.sum())
        self.heat = float(self._heat_input_indicator @ (np.diff(energies) - works))

    def compute_gradient(self, work_weight: float, heat_weight: float) -> Floats:
        """Compute dJ/dk for each of the user's rows, with J = work_weight × W + heat_weight × Q_H.

        The initial state of an open process is held fixed.
        """
        w = self._potential_factor * (work_weight - heat_weight * self._heat_input_indicator)
        epsilon = -heat_weight * np.diff(self._heat_input_indicator, prepend=0, append=0)
        x_squared_weights = w * self._stiffness_change
        sources = epsilon[:, None] * self._energy_form  # ∂J/∂c, (step + 1, moment)
        sources[:-1] += x_squared_weights[:, None] * self._rho[:, :-1]
        adjoint = self._solve_adjoint(sources)

        # Through Mₙ and ρₙ, with respect to k at the step's start and at its end.
        state_derivatives = np.einsum(
            "knij,nj->kni", self._matrix_derivatives[:, :, :-1], self._states[:-1]
        )
        propagated_gradient = (state_derivatives * adjoint).sum(axis=2)
        start_gradient, end_gradient = (
            propagated_gradient + x_squared_weights * self._x_squared_derivatives
        )
        # Directly, through the k in Eₙ and the two in Δkₙ.
        edge_gradient = epsilon * self._potential_factor * self._states[:, P]
        edge_gradient[:-1] += start_gradient - w * self._x_squared
        edge_gradient[1:] += end_gradient + w * self._x_squared

        parameterization = self._parameterization
        row_gradient = _apply_interpolation_transpose(
            edge_gradient, self._end_positions, len(parameterization.row_positions)
        )
        return _apply_interpolation_transpose(
            row_gradient, parameterization.row_positions, parameterization.user_row_count
        )

    def _solve_adjoint(self, sources: Floats) -> Floats:
        """Solve for λₙ₊₁ at each step n, with the axes (step, moment)."""
        # With a constant 1 after λ, each step backwards is a matrix, whose last column is a source.
        backward_matrices = np.zeros_like(self._matrices)
        backward_matrices[:, :-1, :-1] = self._matrices[::-1, :-1, :-1].swapaxes(1, 2)
        backward_matrices[:, :-1, -1] = sources[-2::-1]
        backward_matrices[:, -1, -1] = 1
        final_adjoint = sources[-1]
        if self._parameterization.periodic:  # the end is also the next start: λ_end = source + λ₀
            cycle = multiply_in_order(backward_matrices, len(backward_matrices))
            system = np.eye(len(final_adjoint)) - cycle[:-1, :-1]
            final_adjoint = np.linalg.solve(system, final_adjoint + cycle[:-1, -1])
        reversed_adjoints = propagate_state(backward_matrices, np.append(final_adjoint, 1))
        return reversed_adjoints[-2::-1, :-1]


def _solve_steps(equation: ScaledEquation, mesh: Mesh) -> tuple[Floats, Floats]:
    """Compute M and ρ of each step, with the shapes (3, step, size, size) and (3, step, size).

    The first axis holds the value and its derivatives with respect to k at the step's start and at
    its end. The size is the number of moments plus one.
    """
    size = equation.moment_count + 1
    matrices = np.zeros((3, len(mesh.steps), size, size))
    rho = np.zeros((3, len(mesh.steps), size))
    matrices[0] = np.eye(size)  # a jump keeps these two defaults
    rho[0, :, P] = 1
    for step_indices, rule, eigenvalue in mesh.iterate_batches(size):
        A, A_derivative = _compute_moment_matrix_and_derivative(
            equation, mesh.steps[step_indices], rule.nodes
        )
        stepper = DysonStepper(A, size, eigenvalue, chain_length=equation.moment_count)
        unperturbed = stepper.compute_first_term()
        solutions = [unperturbed]
        # A derivative is the next term of the Dyson series, with δA in place of B. Within a step, k
        # is (1 − t) × its start + t × its end.
        t = rule.nodes[:, None]
        for weight in (1 - t, t):
            perturbation = {key: weight * entry for key, entry in A_derivative.items()}
            solutions.append(stepper.compute_next_term(perturbation, unperturbed))
        for i, solution in enumerate(solutions):
            matrices[i, step_indices] = get_end_values(solution)
            rho[i, step_indices] = np.tensordot(rule.weights, solution[P], 1).T
    return matrices, rho


def _compute_moment_matrix_and_derivative(
    equation: ScaledEquation, steps: TableSteps, nodes: Floats
) -> tuple[SparseMatrix, SparseMatrix]:
    """Compute the matrix A that acts on c, and ∂A/∂k, at the nodes of each step."""

    def compute_moment_matrix(steps: TableSteps) -> SparseMatrix:
        # The means need no determinant, so drop its row, and move column b to its index.
        A, _ = equation.compute_matrices(steps, nodes)
        moment_count = equation.moment_count
        return {(i, min(j, moment_count)): entry for (i, j), entry in A.items() if i < moment_count}

    A = compute_moment_matrix(steps)
    # Both built-in equations are linear in k, so A(2k) − A(k) is exactly k ∂A/∂k.
    control_factors = [[2], [1], [1]]
    A_doubled = compute_moment_matrix(
        TableSteps(steps.duration, steps.start * control_factors, steps.change * control_factors)
    )
    k = steps.interpolate_controls(nodes).stiffness
    derivative = {key: (A_doubled[key] - A[key]) / k for key in A}
    return A, {key: entry for key, entry in derivative.items() if entry.any()}


def _apply_interpolation_transpose(values: Floats, positions: Floats, row_count: int) -> Floats:
    """Distribute each value linearly between the two rows adjacent to its position."""
    lower_indices = positions.astype(int).clip(0, row_count - 2)
    upper_contributions = (positions - lower_indices) * values
    lower_sums = np.bincount(lower_indices, values - upper_contributions, row_count)
    upper_sums = np.bincount(lower_indices + 1, upper_contributions, row_count)
    return np.asarray(lower_sums + upper_sums, float)
