"""Steps of Eq. 12.3 whose cost is independent of the frequency: a phase-function method.

Time is in units of the step's length. With a constant a, the equation is

    p′ = 2aq ,    q′ = ar − gq − κp ,    r′ = Hb − 2gr − 2κq − zwd ,
    d′ = Hp − 2gd ,    b′ = −zwp .

Without noise the particle has two motions, x = exp(∫ρ±) with ρ± = (−g − Δ′/Δ ± Δ)/2. The *gap* Δ is
about √(g² − 4aκ): imaginary if the particle oscillates, and real if it is overdamped. In the basis
of those two motions the moments (p, q, r) become (c₊, c₀, c₋), which at z = 0 are not coupled to
each other. The five *components* then have the exponents

    c₊: −g + Δ ,        c₀: −g ,        c₋: −g − Δ ,        d: −2g ,        b: 0 .

If |Δ| is large, these fall into three *families*, which lie about Δ apart. Each family, with the
exponent λ, has solutions exp(∫λ) u(t) in which u is smooth, so u is found by collocation. The
family's own components take initial values. The others take none: their smooth solution is unique,
as in Levin's quadrature. The five solutions, at the start and at the end, give the transfer matrix.
A relative of this method is that of Agocs and Barnett, arXiv:2212.06924.

The phase ∫Δ has a relative rounding error of about 10⁻¹⁶, as if the mass had one. That error does
not reach the amplitudes, whose exponents are computed separately.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..._numerics.arrays import Bools, Floats, Indices, Numbers
from ..._numerics.collocation import TRANSIENT_DECAY_EXPONENT, ClosedRule, build_closed_rule
from ..._numerics.stepping import SparseMatrix
from .state import P, Q, R

# The phase of this many oscillations, 10⁹ radians, has a rounding error of a few times 10⁻⁷.
MAX_OSCILLATIONS = 1e8

# The indices of the components. D and B are those of y, but not negative, since they are also keys.
_PLUS, _ZERO, _MINUS, D, B = range(5)

# u is read at both ends of a step, so a rule must interpolate it, which takes more nodes than to
# integrate it. Each rule interpolates exp(−λt) to about 1e-14 up to its limit on λ.
MODAL_NODE_COUNTS = 10, 16, 24
MODAL_EIGENVALUE_LIMITS = 1.0, 5.0, 12.0
# The minimum |Δ| for each rule. Solving for a component without an initial value differentiates its
# source repeatedly, and at these gaps that amplifies rounding errors by about 100.
MIN_GAPS = 20.0, 50.0, 100.0
# A stroke starts with 16 slices or more. If steps that last this fraction of it are modal, its fast
# mode is left out of `StrokeSolver.step_count`, since more slices would then cost more steps.
SLICE_FRACTION = 1 / 32
# The minimum ratio of |Δ| to the largest rate within a family. It keeps critical damping, where
# Δ = 0, far from the step, and gives every substep of `compute_graded_cuts` a gap of 120 or more.
_MIN_GAP_RATIO = 20.0
# The ends of the substeps that resolve a transient, times its rate. Their lengths double, since
# the error of each is multiplied by the decay over those before it.
_GRADED_CUTS = MODAL_EIGENVALUE_LIMITS[-1] * np.array([1, 3, 7, 15])
# Each iteration for Δ gains a factor of about (the rate of change of the controls/Δ)².
_GAP_ITERATION_COUNT = 6
# A bound on the gain by which zB couples the components of one step, at the largest |z| at which
# its series is used.
_MAX_GAIN = 100.0
# On this fraction of any step, the smallest rule suffices.
_SHORT_FRACTION = 1 / 16
# Up to this many terms, a Neumann series is faster than an inversion.
_MAX_NEUMANN_TERM_COUNT = 9


def are_modes_separated(gap: Floats, rate: Floats, decay: Floats) -> Bools:
    """Return whether the families of each step are distinct, and `compute_graded_cuts` suffices.

    ``gap`` is a lower bound on |Δ|. The exponents within one family differ by at most ``rate``,
    and by at least ``decay``.
    """
    has_enough_cuts = (rate <= _GRADED_CUTS[-1]) | (
        _GRADED_CUTS[-1] * decay >= TRANSIENT_DECAY_EXPONENT * rate
    )
    return np.asarray((gap > _MIN_GAP_RATIO * rate) & has_enough_cuts)


def compute_graded_cuts(rate: Floats, decay: Floats) -> tuple[Indices, Floats]:
    """Return the step index and the fraction of each cut that resolves the transient in u.

    The arguments are those of `are_modes_separated`. The cuts stop where the transient has decayed.
    """
    previous_cuts = np.append(0, _GRADED_CUTS[:-1])
    is_inside = rate[:, None] > _GRADED_CUTS
    has_transient = previous_cuts * decay[:, None] < TRANSIENT_DECAY_EXPONENT * rate[:, None]
    step_indices, cut_indices = np.nonzero(is_inside & has_transient)
    # The last substep is at least half as long as the first, so that its gap stays large.
    last_cuts = rate[step_indices] - _GRADED_CUTS[0] / 2
    return step_indices, np.minimum(_GRADED_CUTS[cut_indices], last_cuts) / rate[step_indices]


class ModalStepper:
    """Computes the series in z of many steps of Eq. 12.3, as `DysonStepper` does.

    Coefficients have the axes (step, node), and a family's u has (component, step, solution, node).

    Parameters
    ----------
    A
        The matrix at the nodes of ``rule``. All steps oscillate, or all are overdamped.
    is_settled
        Whether the fast families have decayed before the steps begin. They are then omitted, and
        the matrices are valid only for states without them.
    """

    def __init__(self, A: SparseMatrix, rule: ClosedRule, is_settled: bool) -> None:
        self._rule = rule
        a = A[Q, R].T
        g = -A[Q, Q].T
        self._heating = A[R, B].T
        excess, log_slope = _solve_gap(g, -a * A[Q, P].T, rule)
        gap_squared = g**2 + excess
        self._is_oscillating = bool(gap_squared[0, 0] < 0)
        modulus = np.sqrt(np.abs(gap_squared))
        gap: Numbers = 1j * modulus if self._is_oscillating else modulus
        # Overdamped, Δ − g is a small difference of large numbers.
        plus_exponent = gap - g if self._is_oscillating else excess / (gap + g)
        minus_exponent = -gap - g
        self._exponents: list[Numbers] = [plus_exponent, -g, minus_exponent, -2 * g, 0 * g]

        # Each family is its own components. The first of them has the exponent λ.
        self._families = [[B, _ZERO, D], [_PLUS]]  # and the complex conjugate of the second
        if not self._is_oscillating:
            self._families = [[B, _PLUS], [_ZERO], [_MINUS, D]]
        if is_settled:
            del self._families[1:]
        # Fast families that decay to nothing matter only through u(0), so they are solved only on
        # `_SHORT_FRACTION` of the step. Beyond z², the powers of u(0) fall as gain/Δ², and those
        # below 1e-16 are omitted.
        min_gap = modulus.min()
        self._fast_families_vanish = (
            not self._is_oscillating and _SHORT_FRACTION * min_gap >= MIN_GAPS[0]
        )
        self._max_fast_power = math.inf
        if self._fast_families_vanish:
            self._max_fast_power = 2 + 16 / math.log10(min_gap**2 / _MAX_GAIN)

        # The two motions have v = σ±x, and p = (c₊ − 2c₀ + c₋)/|σ₊ − σ₋|. A source of r drives
        # c₊, c₀ and c₋ equally, with the factor |σ₊ − σ₋|/(σ₊ − σ₋)².
        plus = (plus_exponent - log_slope) / (2 * a)
        minus = (minus_exponent - log_slope) / (2 * a)
        self._p_factor = a / modulus
        self._r_factor = np.sign(gap_squared) * self._p_factor
        one = np.ones_like(plus)
        # (p, q, r) from (c₊, c₀, c₋), with the axes (row, column, step, node), and the inverse.
        self._basis = self._p_factor * np.array(
            [
                [one, -2 * one, one],
                [plus, -plus - minus, minus],
                [plus**2, -2 * plus * minus, minus**2],
            ]
        )
        plus, minus, one = plus[:, 0], minus[:, 0], one[:, 0]
        self._start_inverse_basis = self._r_factor[:, 0] * np.array(
            [
                [minus**2, -2 * minus, one],
                [plus * minus, -plus - minus, one],
                [plus**2, -2 * plus, one],
            ]
        )

    def iterate_terms(self, weight: SparseMatrix) -> Iterator[Floats]:
        """Yield each power of z of the transfer matrices, with the axes (step, row, column).

        ``weight`` is B. Outside its last row it may hold only the entry [r, d], and a multiple of
        the identity.
        """
        step_count = len(self._heating)
        to_components = _extend_moment_matrix(self._start_inverse_basis)
        from_components = _extend_moment_matrix(self._basis[..., -1])
        family_terms = [self._iterate_family_terms(family, weight) for family in self._families]
        growth_factors = [
            np.exp(self._exponents[family[0]] @ self._rule.weights)[:, None, None]
            for family in self._families
        ]
        # With the five solutions as the columns of U, the transfer matrix M obeys M U(0) = U(1).
        # These two lists hold the powers of M, and those of U(0) from the latest down to the first.
        terms: list[Numbers] = []
        start_terms: list[Numbers] = []
        for power in count():
            start, end = np.zeros((2, step_count, 5, 5), self._basis.dtype)
            if power > self._max_fast_power:
                del family_terms[1:]
            for family, u_terms, growth in zip(
                self._families, family_terms, growth_factors, strict=False
            ):
                u = next(u_terms).swapaxes(0, 1)
                start[:, :, family] = u[..., 0]
                end[:, :, family] = growth * u[..., -1]
            if self._is_oscillating:
                for matrix in (start, end):
                    matrix[:, :, _MINUS] = matrix[:, [_MINUS, _ZERO, _PLUS, D, B], _PLUS].conj()
            if terms:
                if power <= self._max_fast_power:
                    start_terms.insert(0, start)
                recent_terms = np.concatenate(terms[-len(start_terms) :], axis=2)
                end -= recent_terms @ np.concatenate(start_terms, axis=1)
            else:
                # At z = 0, b drives the moments and they drive d. So U(0) = 1 + N with N³ = 0, and
                # this inverse keeps the relative accuracy of entries that weak damping makes tiny.
                nilpotent = start * (1 - np.eye(5))
                inverse = np.eye(5) - nilpotent + nilpotent @ nilpotent
            terms.append(end @ inverse)
            yield (from_components @ terms[-1] @ to_components).real

    def _iterate_family_terms(
        self, family: Sequence[int], weight: SparseMatrix
    ) -> Iterator[Numbers]:
        """Yield each power of z of u, for the solutions that start in each of ``family``."""
        is_short = self._fast_families_vanish and B not in family
        rule = build_closed_rule(MODAL_NODE_COUNTS[0]) if is_short else self._rule

        def sample(rate: Numbers) -> Numbers:
            """Return ``rate`` at the nodes of ``rule``, in units of the interval that is solved."""
            return rate @ _build_shortening_matrix(rate.shape[-1] - 1) if is_short else rate

        reference = self._exponents[family[0]]
        exponents = [sample(exponent - reference) for exponent in self._exponents]
        operators, u = _build_operators(family, exponents, rule, self._basis.dtype)
        zero = np.zeros_like(self._heating).T
        last_row = np.array([weight.get((B, j), zero).T for j in range(5)])
        b_row = np.concatenate([(last_row[:D, None] * self._basis).sum(axis=0), last_row[D:]])
        b_row = sample(b_row)[:, :, None]
        d_to_moments = sample(self._r_factor * weight.get((R, D), zero).T)[:, None]
        diagonal = sample(weight[P, P].T)[:, None] if (P, P) in weight else None
        b_to_moments = sample(self._r_factor * self._heating)[:, None]
        moments_to_d = sample(self._p_factor * self._heating)[:, None]

        def compute_d_source(u: Numbers) -> Numbers:
            return np.asarray(moments_to_d * (u[_PLUS] - 2 * u[_ZERO] + u[_MINUS]))

        u[:D] += (b_to_moments * u[B]) @ operators[:D]
        u[D] += compute_d_source(u) @ operators[D]
        while True:
            yield u
            previous, u = u, np.empty_like(u)
            u[B] = (b_row * previous).sum(axis=0) @ operators[B]
            source = b_to_moments * u[B] + d_to_moments * previous[D]
            if diagonal is not None:
                source = source + diagonal * previous[:D]
            u[:D] = source @ operators[:D]
            source = compute_d_source(u)
            if diagonal is not None:
                source += diagonal * previous[D]
            u[D] = source @ operators[D]


@cache
def _build_shortening_matrix(node_count: int) -> Floats:
    """Return X such that rate @ X is that rate on the first `_SHORT_FRACTION` of the step.

    It goes from the rule with ``node_count`` nodes to the smallest rule. The result is cached.
    """
    nodes = build_closed_rule(node_count).nodes
    short_nodes = _SHORT_FRACTION * build_closed_rule(MODAL_NODE_COUNTS[0]).nodes
    values, short_values = (
        chebyshev.chebvander(2 * t - 1, node_count).T for t in (nodes, short_nodes)
    )
    return np.asarray(_SHORT_FRACTION * np.linalg.solve(values, short_values), float)


def _build_operators(
    family: Sequence[int], exponents: Sequence[Numbers], rule: ClosedRule, dtype: np.dtype
) -> tuple[Numbers, Numbers]:
    """Solve u′ = exponent × u + source for each component, with ``exponents`` relative to λ.

    Returns the matrices that multiply a source from the right, (component, step, node, node), and
    the u without any source that starts from 1 in each component of ``family``.
    """
    step_count, node_count = exponents[0].shape
    S = rule.integration_matrix
    operators = np.empty((5, step_count, node_count, node_count), dtype)
    u = np.zeros((5, step_count, len(family), node_count), dtype)
    for component, exponent in enumerate(exponents):
        if component == family[0]:
            operators[component] = S.T
            u[component, :, 0] = 1
        elif component in family:
            inverse = np.linalg.inv(np.eye(node_count) - exponent[:, :, None] * S.T)
            operators[component] = S.T @ inverse
            u[component, :, family.index(component)] = inverse.sum(axis=1)
        else:
            operators[component] = _build_levin_operator(exponent, rule)
    return operators, u


def _build_levin_operator(exponent: Numbers, rule: ClosedRule) -> Numbers:
    """Return X such that u = source @ X is the smooth solution of u′ = exponent × u + source."""
    step_count, node_count = exponent.shape
    derivative = rule.differentiation_matrix.T
    # The iteration u = (u′ − source)/exponent gains this many digits each time.
    max_rate = MODAL_EIGENVALUE_LIMITS[MODAL_NODE_COUNTS.index(node_count - 1)]
    digit_count = math.log10(np.abs(exponent).min() / max_rate)
    if digit_count * _MAX_NEUMANN_TERM_COUNT < 15:
        system = derivative - exponent[:, :, None] * np.eye(node_count)
        return np.linalg.inv(system)
    # The axes are (source node, step, node), so that each product is one call of BLAS.
    reciprocal: Any = 1 / exponent  # real or complex
    diagonal = np.arange(node_count)
    operator: Any = np.zeros((node_count, step_count, node_count), exponent.dtype)
    for iteration in range(math.ceil(15 / digit_count)):
        if iteration:
            operator = (operator.reshape(-1, node_count) @ derivative).reshape(operator.shape)
            operator *= reciprocal
        operator[diagonal, :, diagonal] -= reciprocal.T
    return np.asarray(operator.swapaxes(0, 1))


def _solve_gap(g: Floats, omega_squared: Floats, rule: ClosedRule) -> tuple[Floats, Floats]:
    """Compute Δ² − g² and L = Δ′/Δ at the nodes.

    x = exp(∫ρ±) solves x″ + gx′ + ω²x = 0 if Δ² = g² − 4ω² + 2g′ + 2L′ − L², which is Kummer's
    equation. Its smooth solution follows by iteration from L = 0.
    """

    def differentiate(values: Floats) -> Floats:
        # Subtracting the first value makes the derivative of a constant exactly 0.
        return (values - values[:, :1]) @ rule.differentiation_matrix.T

    g_slope = differentiate(g)
    excess = leading_excess = 2 * g_slope - 4 * omega_squared
    for _ in range(_GAP_ITERATION_COUNT):
        log_slope = (g * g_slope + differentiate(excess) / 2) / (g**2 + excess)
        excess = leading_excess + 2 * differentiate(log_slope) - log_slope**2
    return excess, log_slope


def _extend_moment_matrix(matrix: Numbers) -> Numbers:
    """Extend (3, 3, step) to (step, 5, 5), with the identity for d and b."""
    extended = np.tile(np.eye(5, dtype=matrix.dtype), (matrix.shape[-1], 1, 1))
    extended[:, :D, :D] = np.moveaxis(matrix, -1, 0)
    return extended
