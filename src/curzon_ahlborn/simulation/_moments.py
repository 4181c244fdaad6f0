"""Compute the exact mean and variance of a simulator's discrete dynamics in a harmonic trap.

Comparing two step lengths gives the discretization error without sampling. Each step is a linear
*transition*, stored as a row (a, b, c, d, e, f, g). With two standard normal variates y and z,

    x′ = a x + b v + e y + g z,
    v′ = c x + d v + f y.

Work and heat are sums S of terms p x² + q v² along the path. A step maps the covariances of S with
(x², xv, v²) as it maps their means, but without the noise. A new term adds to those covariances by
Isserlis's theorem: Cov(AB, CD) = ⟨AC⟩⟨BD⟩ + ⟨AD⟩⟨BC⟩ for Gaussian variables of mean 0.
"""

from collections.abc import Callable, Iterable

import numpy as np

from .._common.compile import compile_kernel
from .._numerics.arrays import Floats
from ._step_error import SumMoments

_IDENTITY_TRANSITION = np.array([[1.0, 0, 0, 1, 0, 0, 0]])  # x′ = x, v′ = v
_FLUSH_TO_ZERO_THRESHOLD = 1e-200  # keeps covariances from becoming slow subnormal numbers
_MAX_CACHED_FLOAT_COUNT = 2**24  # 130 MB; the chunks of a larger cycle are generated on each use
# A smaller relative change of the state in one cycle means that all later cycles are alike.
_STEADY_STATE_TOLERANCE = 1e-9
# Bounds on the rounding error of a variance, relative to the square of the terms that cancel in it.
_BASE_ROUNDING_ERROR = 1e-13
_ROUNDING_ERROR_PER_STEP = 1e-15


class MomentPropagator:
    """The moments of several sums along a path whose initial (x, v) is Gaussian with mean 0.

    Attributes
    ----------
    mean, variance : ndarray, shape (sum_count,)
    state : ndarray, shape (1 + sum_count, 3)
        Row 0 holds the means of (x², xv, v²), and row 1 + i their covariances with sum i.
    """

    def __init__(self, covariance: Floats, sum_count: int) -> None:
        self.mean = np.zeros(sum_count)
        self.variance = np.zeros(sum_count)
        self.state = np.zeros((1 + sum_count, 3))
        self.state[0] = covariance[0, 0], covariance[0, 1], covariance[1, 1]

    def advance(self, transitions: Floats, weights: Floats) -> None:
        """Apply ``transitions``, of shape (steps, 7).

        After step j, sum i gains the term with (p, q) = weights[j, i].
        """
        _propagate_moments(transitions, weights, self.state, self.mean, self.variance)
        self.state[np.abs(self.state) < _FLUSH_TO_ZERO_THRESHOLD] = 0

    def add_terms(self, weights: Floats) -> None:
        """Add the term with (p, q) = weights[i] to each sum i, without taking a step."""
        self.advance(_IDENTITY_TRANSITION, weights[None].copy())


@np.errstate(over="ignore", invalid="ignore")  # an unstable cycle gives inf or NaN
def propagate_cycles(
    covariance: Floats,
    sum_count: int,
    generate_chunks: Callable[[], Iterable[tuple[Floats, Floats]]],
    cycle_count: int,
) -> SumMoments:
    """Return the moments of the sums over ``cycle_count`` cycles, from an initial ``covariance``.

    ``generate_chunks`` yields one cycle as pairs of transitions, of shape (steps, 7), and weights,
    of shape (steps + 1, sum_count, 2). The first weights apply before the first step.
    """
    moments = MomentPropagator(covariance, sum_count)
    cached_chunks = []
    float_count = 0
    step_count = 0
    term_scale = np.zeros(sum_count)  # the maximum sum of |terms| in a chunk
    for transitions, weights in generate_chunks():
        start_squares = moments.state[0, ::2].copy()  # ⟨x²⟩ and ⟨v²⟩
        moments.add_terms(weights[0])
        moments.advance(transitions, weights[1:])
        squares = np.minimum(start_squares, moments.state[0, ::2])
        term_scale = np.maximum(term_scale, np.einsum("jik->ik", np.abs(weights)) @ squares)
        step_count += len(transitions)
        float_count += transitions.size + weights.size
        if cycle_count > 1 and float_count <= _MAX_CACHED_FLOAT_COUNT:
            cached_chunks.append((transitions, weights))

    is_cached = float_count <= _MAX_CACHED_FLOAT_COUNT
    for remaining_count in reversed(range(cycle_count - 1)):
        start_state = moments.state.copy()
        start_mean = moments.mean.copy()
        start_variance = moments.variance.copy()
        for transitions, weights in cached_chunks if is_cached else generate_chunks():
            moments.add_terms(weights[0])
            moments.advance(transitions, weights[1:])
        state_change = np.abs(moments.state - start_state).max(axis=1)
        state_scale = np.abs(start_state).max(axis=1)
        if not (state_change > _STEADY_STATE_TOLERANCE * state_scale).any():  # or it is NaN
            moments.mean += remaining_count * (moments.mean - start_mean)
            moments.variance += remaining_count * (moments.variance - start_variance)
            break

    rounding_error = cycle_count * (_BASE_ROUNDING_ERROR + _ROUNDING_ERROR_PER_STEP * step_count)
    return SumMoments(moments.mean, moments.variance, rounding_error * term_scale**2, cycle_count)


def solve_steady_state_covariance(transition_chunks: Iterable[Floats]) -> Floats:
    """Return the covariance of (x, v) that is invariant under a cycle, or NaN if it is unstable.

    ``transition_chunks`` holds the transitions of one cycle. The cycle maps the means m of
    (x², xv, v²) to M m + offset, so the steady m is (1 − M)⁻¹ offset.
    """
    # Row 0 of the state starts at 0, and becomes the offset. With zero weights the other rows
    # receive no noise, so they start as the unit vectors and become the columns of M.
    propagator = MomentPropagator(np.zeros((2, 2)), sum_count=3)
    propagator.state[1:] = np.eye(3)
    for transitions in transition_chunks:
        propagator.advance(transitions, np.zeros((len(transitions), 3, 2)))
    offset = propagator.state[0]
    M = propagator.state[1:].T
    if not (np.isfinite(M).all() and np.abs(np.linalg.eigvals(M)).max() < 1):
        return np.full((2, 2), np.nan)
    xx, xv, vv = np.linalg.solve(np.eye(3) - M, offset)
    return np.array([[xx, xv], [xv, vv]])


@compile_kernel
def _propagate_moments(
    transitions: Floats, weights: Floats, state: Floats, mean: Floats, variance: Floats
) -> None:
    """Update ``state``, ``mean`` and ``variance`` in place, as `MomentPropagator.advance` says."""
    for j in range(len(transitions)):
        a, b, c, d = transitions[j, 0], transitions[j, 1], transitions[j, 2], transitions[j, 3]
        e, f, g = transitions[j, 4], transitions[j, 5], transitions[j, 6]
        for row in range(len(state)):
            xx, xv, vv = state[row, 0], state[row, 1], state[row, 2]
            state[row, 0] = a * a * xx + 2 * a * b * xv + b * b * vv
            state[row, 1] = a * c * xx + (a * d + b * c) * xv + b * d * vv
            state[row, 2] = c * c * xx + 2 * c * d * xv + d * d * vv

        # The noise contributes only to the means.
        xx = state[0, 0] + e * e + g * g
        xv = state[0, 1] + e * f
        vv = state[0, 2] + f * f
        state[0, 0], state[0, 1], state[0, 2] = xx, xv, vv

        for i in range(mean.size):
            p, q = weights[j, i, 0], weights[j, i, 1]
            term_mean = p * xx + q * vv
            # The covariances of the new term with x², xv and v².
            cov_xx = 2 * (p * xx * xx + q * xv * xv)
            cov_xv = 2 * xv * term_mean
            cov_vv = 2 * (p * xv * xv + q * vv * vv)
            row = 1 + i
            mean[i] += term_mean
            # The variance gains 2 Cov(S, term) + Var(term).
            variance[i] += p * (2 * state[row, 0] + cov_xx) + q * (2 * state[row, 2] + cov_vv)
            state[row, 0] += cov_xx
            state[row, 1] += cov_xv
            state[row, 2] += cov_vv
