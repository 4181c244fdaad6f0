"""The transfer matrices of y′ = (A + zB) y along a part of a table, as power series in z = s − u.

This is Eq. 14.4 for an overdamped particle, and Eq. 12.3 for one with a mass. In turn:

1. `Slicing` groups the steps into time slices, and estimates the radius in z to be covered.
2. `Mesh` subdivides the steps to resolve transients, and chooses their node counts.
3. `DysonStepper` solves each step by collocation, one power of z after another, and
   `ModalStepper` those that span many oscillations or relaxation times of the velocity. A jump of k
   needs no solving: it is the instantaneous weight exp(z Δk x²/2) of Eq. 12.2.
4. `multiply_groups` multiplies the steps of each slice.

A short step needs only a few powers of z, and a table may have a million of them. So in 3 and 4
a series stops as soon as its terms are negligible at that |z|, and gains terms as steps are
multiplied.

In the code, `B` and `D` are the indices of b and d in y. The matrix B is called ``weight``.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ..._common.progress import report_progress
from ..._numerics.arrays import Bools, Floats, Indices
from ..._numerics.collocation import ClosedRule, RadauRule
from ..._numerics.series import multiply_groups, multiply_series, pad_series
from ..._numerics.stepping import DysonStepper, SparseMatrix
from .._gaussian.modes import SLICE_FRACTION, ModalStepper
from .._gaussian.slices import Slices
from .._gaussian.state import B, D, compute_weight_series
from ._mesh import Mesh, ModalBatch, StepBatch, count_transient_cuts, find_modal_steps
from ._rates import ModeRates
from ._scaled_equation import ScaledEquation
from ._slicing import Slicing
from ._steps import TableSteps

# Steps whose series are held at once, before they are multiplied. They take at most 14 MB, so
# memory does not grow with the rows. Results do not depend on it.
_CHUNK_SIZE = 2**12
# A series stops after two terms in a row that are below this fraction of the first. It is the error
# of a step's collocation, so more terms would gain nothing. The omitted terms are far smaller
# still.
_TRUNCATION_TOLERANCE = 1e-13
# A relative change of k up to this is rounding error, and its sign is ignored. If it counted, a
# table in which k only rises would seem to allow negative work, and be searched for a tail that it
# lacks.
_STIFFNESS_ROUNDING_TOLERANCE = 1e-13

# Computes a matrix that replaces B, from steps, their nodes, and their A at those nodes.
type Observable = Callable[[TableSteps, Floats, SparseMatrix], SparseMatrix]


@dataclass(frozen=True)
class _Truncation:
    """A rule that truncates a series at the power ``order``, or once converged at ``radius``."""

    order: int
    radius: float = 1.0

    def has_converged(self, terms: Sequence[Floats]) -> bool:
        """Return whether the last two ``terms``, each (series, row, column), are negligible.

        Only the entries [d, b] and [b, b] are tested, as in `SliceExpansion`. One term alone may
        vanish by symmetry.
        """
        if len(terms) < 3:
            return False
        tolerance = _TRUNCATION_TOLERANCE * np.abs(terms[0][:, D:, B])
        for power in (len(terms) - 1, len(terms) - 2):
            if not (np.abs(terms[power][:, D:, B]) * self.radius**power <= tolerance).all():
                return False
        return True

    def multiply(self, later: Floats, earlier: Floats) -> Floats:
        """Multiply two stacks of series, adding terms until the products have converged."""
        term_count = later.shape[1]
        while True:
            term_count = min(term_count + 1, self.order + 1)
            product = multiply_series(
                pad_series(later, term_count), pad_series(earlier, term_count)
            )
            if term_count > self.order or self.has_converged(list(product.swapaxes(0, 1))):
                return product


class TableSolver:
    """The `StrokeSolver` of ``equation`` along ``steps`` from `TableSteps.refine_steep_steps`."""

    def __init__(self, equation: ScaledEquation, steps: TableSteps, rates: ModeRates) -> None:
        self._equation = equation
        self._steps = steps
        self._rates = rates
        fast_cut_counts = count_transient_cuts(rates.fast, rates.fast_decay)
        if rates.gap.any():
            slice_duration = SLICE_FRACTION * steps.duration.sum()
            fractions = slice_duration / np.maximum(steps.duration, slice_duration)
            slice_rates = rates.select_steps(slice(None), fractions)
            fast_cut_counts[find_modal_steps(slice_rates, steps.variation)] = 0
        slow_cut_counts = count_transient_cuts(rates.slow, rates.slow_decay)
        self.step_count = len(steps) + float((fast_cut_counts + slow_cut_counts).sum())
        change = steps.stiffness_change / steps.initial_controls.stiffness
        self.slope_signs = {
            sign for sign in (-1.0, 1.0) if (sign * change > _STIFFNESS_ROUNDING_TOLERANCE).any()
        }

    def compute_slices(self, slice_count: int, order: int) -> Slices:
        """Compute the stroke as ``slice_count`` slices, up to the power ``order`` of z."""
        slicing = Slicing.from_steps(self._steps, self._rates, slice_count)
        radius = slicing.estimate_radius(self._equation)
        weight_eigenvalues = slicing.estimate_weight_eigenvalues(self._equation, radius)
        mesh = Mesh.from_steps(
            slicing.steps, slicing.rates, slicing.slice_indices, weight_eigenvalues
        )
        series, shift = self._compute_group_series(
            mesh,
            slicing.slice_indices,
            _Truncation(order, radius),
            slicing.find_quasistatic_steps(),
        )
        return Slices(series, radius, shift)

    def compute_unweighted_matrices(self, groups: Indices) -> Floats:
        """Compute the transfer matrix at z = 0 of each group of steps: (group, row, column).

        ``groups`` holds each step's group. They are numbered 0, 1, 2, ... in the order of time.
        """
        mesh = Mesh.from_steps(self._steps, self._rates, groups)
        series, _ = self._compute_group_series(mesh, groups, _Truncation(order=0))
        return series[:, 0]

    def integrate_observable(self, observable: Observable, start: Floats) -> float:
        """Compute ∫(last row of ``observable``) · y dt over all the steps, from y = ``start``.

        With the observable in place of B, that is the first power of z in b. A jump adds nothing,
        so B itself as the observable would miss the work of the jumps.
        """
        groups = np.zeros(len(self._steps), np.intp)
        mesh = Mesh.from_steps(self._steps, self._rates, groups)
        series, _ = self._compute_group_series(
            mesh, groups, _Truncation(order=1), observable=observable
        )
        return float(series[0, 1, B] @ start)

    def _compute_group_series(
        self,
        mesh: Mesh,
        groups: Indices,
        truncation: _Truncation,
        is_quasistatic: Bools | None = None,
        observable: Observable | None = None,
    ) -> tuple[Floats, float]:
        """Compute each group's series, (group, power, row, column), and the total shift.

        ``groups`` and ``is_quasistatic`` have an entry for each step passed to `Mesh.from_steps`,
        before subdivision. Without ``is_quasistatic`` the `Slices.shift` is 0.
        """
        if is_quasistatic is None:
            is_quasistatic = np.zeros(len(groups), bool)
        products = []
        product_groups = []
        shift = 0.0
        for chunk_start in range(0, len(mesh.steps), _CHUNK_SIZE):
            chunk = mesh[chunk_start : chunk_start + _CHUNK_SIZE]
            series, partial_shift = self._solve_steps(
                chunk, truncation, is_quasistatic[chunk.parent_indices], observable
            )
            step_groups = groups[chunk.parent_indices]
            product = multiply_groups(series, step_groups, truncation.multiply)
            products.append(pad_series(product, truncation.order + 1))
            product_groups.append(np.arange(step_groups[0], step_groups[-1] + 1))
            shift += partial_shift
        # A group may span several chunks.
        return multiply_groups(np.concatenate(products), np.concatenate(product_groups)), shift

    def _solve_steps(
        self,
        mesh: Mesh,
        truncation: _Truncation,
        is_quasistatic: Bools,
        observable: Observable | None,
    ) -> tuple[Floats, float]:
        """Compute each step's series, (step, power, row, column), and the total `Slices.shift`."""
        equation = self._equation
        jumps = np.flatnonzero(mesh.steps.duration == 0)
        # A jump takes no time, so it adds nothing to the integral of an observable.
        jump_series = self._compute_jump_series(
            mesh.steps[jumps], truncation.order, include_work=not observable
        )
        solved_batches = [(jumps, jump_series)]
        shift = 0.0
        batches: Iterable[StepBatch | ModalBatch] = chain(
            mesh.iterate_batches(equation.size), mesh.iterate_modal_batches()
        )
        for batch in batches:
            report_progress()
            step_indices, rule = batch.steps, batch.rule
            steps = mesh.steps[step_indices]
            A, weight = equation.compute_matrices(steps, rule.nodes)
            if observable:
                weight = observable(steps, rule.nodes, A)
            elif is_quasistatic[step_indices].any():
                weight, partial_shift = self._subtract_equilibrium_work(
                    weight, steps, rule, is_quasistatic[step_indices]
                )
                shift += partial_shift

            stepper = (
                ModalStepper(A, batch.rule, batch.is_settled)
                if isinstance(batch, ModalBatch)
                else DysonStepper(A, equation.size, batch.eigenvalue, equation.moment_count)
            )
            terms: list[Floats] = []
            for term in islice(stepper.iterate_terms(weight), truncation.order + 1):
                terms.append(term)
                if truncation.has_converged(terms):
                    break
            solved_batches.append((step_indices, np.stack(terms, axis=1)))

        max_term_count = max(batch_series.shape[1] for _, batch_series in solved_batches)
        series = np.zeros((len(mesh.steps), max_term_count, equation.size, equation.size))
        for step_indices, batch_series in solved_batches:
            series[step_indices, : batch_series.shape[1]] = batch_series
        return series, shift

    def _compute_jump_series(self, jumps: TableSteps, order: int, include_work: bool) -> Floats:
        """Compute the series of each jump, whose work is the energy change at fixed (x, v)."""
        initial_form = self._equation.compute_energy_form(jumps.initial_controls.stiffness)
        final_form = (
            self._equation.compute_energy_form(jumps.final_stiffness)
            if include_work
            else initial_form
        )
        # The matrix of a weight is at most quadratic in z.
        return compute_weight_series(final_form - initial_form, min(order, 2))

    def _subtract_equilibrium_work(
        self,
        weight: SparseMatrix,
        steps: TableSteps,
        rule: RadauRule | ClosedRule,
        is_quasistatic: Bools,
    ) -> tuple[SparseMatrix, float]:
        """Return B − μ × identity and ∫μ dt, where μ is the equilibrium value of (db/dt)/zb.

        μ is 0 outside the quasistatic steps. In those the work is nearly its mean, so the whole
        matrix grows as exp(z ∫μ dt). A truncated series approximates that factor poorly, so it is
        factored out exactly.
        """
        equation = self._equation
        b_index = equation.size - 1
        controls = steps.interpolate_controls(rule.nodes)
        equilibrium = equation.compute_equilibrium_moments(controls)  # (node, step, moment)
        mu = np.zeros(equilibrium.shape[:2])
        for j in range(equation.moment_count):
            mu += weight.get((b_index, j), 0) * equilibrium[..., j]
        mu *= is_quasistatic
        diagonal = {(i, i): weight.get((i, i), 0) - mu for i in range(equation.size)}
        return {**weight, **diagonal}, float((rule.weights @ mu).sum())
