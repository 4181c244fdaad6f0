"""The inverse Laplace transform of exp K(z), by the trapezoidal rule along a hyperbola.

If K is the cumulant generating function of X, and is finite at a real c, then (Eq. 10.2)

    density(x)        =  ∫ exp[K(z) − zx] dz/2πi,
    P(X > x) if c > 0 =  ∫ exp[K(z) − zx] dz/2πi z,    and P(X < x) if c < 0 is minus that,

along a contour that runs upwards through c. All singularities of K are real, so the contour may
bend by an angle φ to the side where exp(−zx) decays:

    z(t) = c + width × [i sinh(t − iφ) − sin φ].

The halves t < 0 and t > 0 are conjugates, so only one is summed. Because z grows as sinh t, the
trapezoidal rule in t converges geometrically, even where exp K falls only as a power of z. This is
the sinh-acceleration of Boyarchenko and Levendorskii (2019); Trefethen and Weideman, SIAM Review
56, 385 (2014), explain the convergence. `inversion` chooses c.

The log modulus of a term is measured relative to the integrand at c. A term is negligible if its
log modulus is below `_NEGLIGIBLE_LOG_MODULUS`.

Each call of K has a large fixed overhead, so a `Contour` never calls it directly. Its methods are
coroutines, of the type `CgfCoroutine`, which yield an array of z and receive K(z).
`run_cgf_coroutines` batches the requests of all contours into one call.
"""

import contextlib
import math
from collections.abc import Callable, Generator, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .arrays import Complex, Floats

type CgfCoroutine[T] = Generator[Complex, Complex, T]

# Contour shape. Poor values slow the convergence, which the error estimate detects.

# φ, in radians from the vertical. Moving t by iδ turns the contour by δ, and a Gaussian decays
# only for angles from 0 to π/4. In the middle, the integrand is analytic for |δ| < φ.
BEND_RADIANS = 0.4
# The width, in units of ``spacing``. A rotation by ±φ then moves the crossing by less than one
# spacing, where K is known to be finite.
_RELATIVE_WIDTH = 2.5
# The first step in t. The error is about exp(−2πφ/step), so even twice this step, at 2e-8,
# meets the tolerance, and most integrals are accepted at once.
_INITIAL_STEP = 1 / 14

# Accuracy. Poor values affect the results, or cause an ArithmeticError.

# The relative difference allowed between the rules with a step and with twice that step. The
# remaining error is about its square.
_TOLERANCE = 1e-7
# The relative rounding error of a term, for each unit of its exponent. It is added to the
# tolerance, which could otherwise not be met very far out in a tail.
_RELATIVE_ROUNDING_ERROR = 1e-14
# Step halvings before a bend is rejected. Three failed on some random cycles, and five on none.
_MAX_HALVING_COUNT = 7
# e⁻²⁸ is 7e-13. That is 3e-10 of the result where the integrand at c is e⁶ times that at the saddle
# point, as `inversion` allows. With −18, densities err by 1e-7.
_NEGLIGIBLE_LOG_MODULUS = -28.0
# The maximum ratio of the sum of the terms' moduli to the result. It leaves 11 digits.
_MAX_CANCELLATION_RATIO = 1e5
# A contour whose log modulus exceeds this would cancel nearly that much, so it is rejected before
# any step is halved. That halves the evaluations of K for random cycles, and changes no result.
_MAX_LOG_MODULUS = 9.0
# Beyond this |K(c) − cx|, that exponent is taken for the logarithm of the result. The logarithm of
# the integral, below 100, would change it by less than 1e-8.
ASYMPTOTIC_THRESHOLD = 1e10

# Truncation in t. An underestimate costs another call of K, and an overestimate costs unnecessary
# arguments. No result depends on these.

_INITIAL_LENGTH = 4.5  # enough for most curves of Fig. 2
# If exp K is Gaussian, its log modulus is −44 at sinh t = this/√curvature.
_GAUSSIAN_LENGTH = 4.5
_MIN_DECAY_FIT_LENGTH = 2.5  # enough for two decay rates, each measured over a unit of t
_MIN_EXTENSION = 0.5  # 7 nodes, rounded up to 8 by `_round_up_to_even_steps`
_MAX_EXTENSION = 8.0  # this multiplies z by 3000, and a K that grows as √z by 55
# In a slow stroke, a narrow Gaussian cuts off a power law abruptly, and one long extension can
# overshoot it by far. If K is expensive for large z, each extension only doubles z until t = 12, or
# 10⁵ widths. For the heat of a slow Stirling engine, that is four times as fast.
_EXPENSIVE_MAX_EXTENSION = 0.8
_EXPENSIVE_LENGTH_LIMIT = 12.0
_MAX_LENGTH = 320.0  # the square of sinh 320 is still a float

# A rate of decay that changes by less than this in a unit of t is that of a power law, whose
# remaining terms are summed as a geometric series. With 1e-6, a density at a cusp errs by 1e-10.
_DECAY_RATE_TOLERANCE = 1e-11
_CHUNK_TERM_COUNT = 2**14  # terms formed at once, which bounds the memory however many x there are


def run_cgf_coroutines(
    jobs: Iterable[CgfCoroutine[None]], cgf: Callable[[Complex], Complex]
) -> None:
    """Run ``jobs`` to completion, with one call of ``cgf`` for each round of their requests."""
    requests: dict[CgfCoroutine[None], Complex] = {}
    for job in jobs:
        with contextlib.suppress(StopIteration):
            requests[job] = next(job)
    while requests:
        values = cgf(np.concatenate(list(requests.values())))
        next_requests = {}
        start = 0
        for job, z in requests.items():
            with contextlib.suppress(StopIteration):
                next_requests[job] = job.send(values[start : start + len(z)])
            start += len(z)
        requests = next_requests


class _Nodes(NamedTuple):
    """Points at equal steps of t from 0. Term j is exp(exponent[j] − x offset[j])."""

    offset: Complex  # z − c, of shape (nodes,)
    exponent: Complex  # K(z) − K(c) + ln cosh(t − iφ), and for a tail also − ln(z/c)


_EMPTY_NODES = _Nodes(np.empty(0, complex), np.empty(0, complex))


class _Cutoff(NamedTuple):
    """The nodes end at t = ``length``. Later terms fall as exp(−``decay_rate`` × t)."""

    length: float
    decay_rate: float


class Contour:
    """The hyperbolas through one real point c, with a cache of the values of K on them.

    Parameters
    ----------
    crossing, cgf_at_crossing
        c and K(c).
    spacing
        A distance from c at which K is finite on both sides.
    curvature
        K(c − spacing) − 2K(c) + K(c + spacing).
    is_expensive
        Whether K takes longer for a larger z, so that the contour should grow in short extensions.
    is_gaussian
        Whether K is likely to be nearly a parabola, so that the initial contour can be short.
    """

    def __init__(
        self,
        crossing: float,
        cgf_at_crossing: float,
        spacing: float,
        curvature: float,
        *,
        is_expensive: bool,
        is_gaussian: bool,
    ) -> None:
        self._crossing = crossing
        self._cgf_at_crossing = cgf_at_crossing
        self._width = _RELATIVE_WIDTH * spacing
        self._is_expensive = is_expensive
        self._initial_length = _INITIAL_LENGTH
        if is_gaussian and curvature > 0:
            gaussian_length = math.asinh(_GAUSSIAN_LENGTH / math.sqrt(curvature))
            self._initial_length = min(_INITIAL_LENGTH, gaussian_length)
        self._node_cache: dict[tuple[float, float], _Nodes] = {}  # by bend and step

    def compute_log_integral(self, x: Floats, tail: bool) -> CgfCoroutine[Floats]:
        """Compute the log density, or log ``tail`` probability, for a 1-d ``x`` of one sign."""
        result = self._cgf_at_crossing - self._crossing * x  # the integrals are relative to this
        needed = np.abs(result) < ASYMPTOTIC_THRESHOLD
        side = -1 if x[0] < 0 else 1
        # At x = 0 nothing but K makes the integrand decay, so it needs a contour of its own length.
        groups = [needed] if x.all() else [needed & (x != 0), needed & (x == 0)]
        for group in groups:
            (pending,) = group.nonzero()
            # K can grow on a bent contour before exp(−zx) dominates. On a straight one it cannot,
            # but there the integrand oscillates, and needs many more nodes.
            for bend in (side * BEND_RADIANS, side * BEND_RADIANS / 4, 0.0):
                if not pending.size:
                    break
                integral = yield from self._integrate(x[pending], bend, tail)
                converged = integral > 0
                result[pending[converged]] += np.log(integral[converged])
                pending = pending[~converged]
            if pending.size:
                raise ArithmeticError(
                    f"the inversion cannot reach its accuracy of {_TOLERANCE:g} at x = "
                    f"{x[pending[0]]:g}: the density is nearly singular there, or the process is "
                    "too extreme"
                )
        return result

    def _integrate(self, x: Floats, bend: float, tail: bool) -> CgfCoroutine[Floats]:
        """Return the integrals divided by exp[K(c) − cx], or 0 where step halving fails."""
        result = np.zeros(len(x))
        smallest_x = float(x[np.abs(x).argmin()])  # its integrand decays most slowly
        cutoff = yield from self._find_cutoff(smallest_x, bend, tail)
        if cutoff is None:
            return result
        # Without decay the integral diverges: the density has a pole at 0.
        if cutoff.decay_rate <= _DECAY_RATE_TOLERANCE:
            return np.full_like(x, np.inf)

        exponent_size = abs(self._cgf_at_crossing) + np.abs(self._crossing * x)
        tolerance = _TOLERANCE + _RELATIVE_ROUNDING_ERROR * exponent_size
        pending = np.arange(len(x))
        for halving_count in range(_MAX_HALVING_COUNT + 1):
            step = _INITIAL_STEP / 2**halving_count
            nodes = yield from self._request_nodes(bend, step, cutoff.length, tail)
            fine, coarse, moduli = _compute_trapezoidal_sums(
                x[pending], nodes, step, cutoff.decay_rate
            )
            converged = np.abs(fine - coarse) <= tolerance[pending] * fine
            converged &= moduli < _MAX_CANCELLATION_RATIO * fine
            result[pending[converged]] = fine[converged]
            pending = pending[~converged]
            if not pending.size:
                break
        # dz/2πi is width × cosh(t − iφ) dt/2π, and the other half of the contour doubles the sum.
        factor = self._width / np.pi
        return result * (factor / abs(self._crossing) if tail else factor)

    def _find_cutoff(self, x: float, bend: float, tail: bool) -> CgfCoroutine[_Cutoff | None]:
        """Extend the contour until the integrand is negligible or follows a power law.

        Truncation at the first negligible term is safe: from there the contour could continue
        vertically, where the modulus only decreases. Return None if the log modulus exceeds
        `_MAX_LOG_MODULUS` first, or never becomes negligible.
        """
        length = _round_up_to_even_steps(self._initial_length)
        nodes_per_unit = round(1 / _INITIAL_STEP)
        while True:
            nodes = yield from self._request_nodes(bend, _INITIAL_STEP, length, tail)
            log_modulus = nodes.exponent.real - x * nodes.offset.real
            # Only even nodes are tested, since the coarse rule must end on the same node.
            (negligible_indices,) = (log_modulus[::2] < _NEGLIGIBLE_LOG_MODULUS).nonzero()
            retained = (
                log_modulus[: 2 * negligible_indices[0]] if negligible_indices.size else log_modulus
            )
            # Near a pole of the density the terms grow as dz/dt ~ exp(t), but without cancelling.
            t = _INITIAL_STEP * np.arange(len(retained))
            if not (retained - t).max() < _MAX_LOG_MODULUS:
                return None
            if negligible_indices.size:
                return _Cutoff(len(retained) * _INITIAL_STEP, decay_rate=math.inf)
            if length < _MIN_DECAY_FIT_LENGTH:
                length += _round_up_to_even_steps(_MIN_EXTENSION)
                continue

            # The log moduli at t = length − 2, length − 1 and length.
            first, middle, last = log_modulus[-1 - 2 * nodes_per_unit :: nodes_per_unit].tolist()
            earlier_decay_rate = first - middle
            decay_rate = middle - last
            if x == 0 and abs(decay_rate - earlier_decay_rate) < _DECAY_RATE_TOLERANCE:
                return _Cutoff(length, decay_rate)
            if length >= _MAX_LENGTH:
                return None
            length += _round_up_to_even_steps(self._estimate_extension(length, last, decay_rate))

    def _estimate_extension(self, length: float, log_modulus: float, decay_rate: float) -> float:
        """Estimate the extension in t after which the last term becomes negligible.

        ``log_modulus`` and ``decay_rate`` describe that term. For large z, K
        grows at most as √z = exp(t/2). If the rate does so too, an extension s lowers the log
        modulus by 2 × rate × [exp(s/2) − 1].
        """
        excess = log_modulus - _NEGLIGIBLE_LOG_MODULUS
        extension = 2 * math.log1p(excess / (2 * max(decay_rate, _DECAY_RATE_TOLERANCE)))
        is_limited = self._is_expensive and length < _EXPENSIVE_LENGTH_LIMIT
        max_extension = _EXPENSIVE_MAX_EXTENSION if is_limited else _MAX_EXTENSION
        return min(max(extension, _MIN_EXTENSION), max_extension)

    def _request_nodes(
        self, bend: float, step: float, length: float, tail: bool
    ) -> CgfCoroutine[_Nodes]:
        """Return the nodes from t = 0 to ``length``, requesting K only for those not yet cached."""
        node_count = round(length / step) + 1
        offset, exponent = self._node_cache.get((bend, step), _EMPTY_NODES)
        if len(offset) < node_count:
            unit_offset, log_jacobian = _compute_hyperbola(bend, step, len(offset), node_count)
            new_offset = self._width * unit_offset
            cgf = yield self._crossing + new_offset
            offset = np.concatenate([offset, new_offset])
            exponent = np.concatenate([exponent, cgf + (log_jacobian - self._cgf_at_crossing)])
            self._node_cache[bend, step] = _Nodes(offset, exponent)
        offset = offset[:node_count]
        exponent = exponent[:node_count]
        if tail:
            exponent = exponent - np.log1p(offset / self._crossing)
        return _Nodes(offset, exponent)


def _round_up_to_even_steps(length: float) -> float:
    """Round ``length`` up so that the rule with twice the step ends on the same node."""
    return math.ceil(length / (2 * _INITIAL_STEP)) * 2 * _INITIAL_STEP


@lru_cache(maxsize=64)
def _compute_hyperbola(bend: float, step: float, start: int, stop: int) -> tuple[Complex, Complex]:
    """Return z and ln(dz/i dt) at the nodes ``start`` to ``stop`` − 1, for c = 0 and width 1."""
    shifted = step * np.arange(start, stop) - 1j * bend
    return 1j * np.sinh(shifted) - math.sin(bend), np.log(np.cosh(shifted))


@lru_cache(maxsize=256)
def _compute_weights(node_count: int, step: float, decay_rate: float) -> Floats:
    """Return the trapezoidal weights for ``step`` and for twice ``step``, with one row each."""
    weights = np.zeros((2, node_count))
    weights[0] = step
    weights[1, ::2] = 2 * step
    weights[:, 0] /= 2
    # The last node stands for itself and all later ones: 1 + q + q² + ... = 1/(1 − q).
    weights[0, -1] /= -math.expm1(-decay_rate * step)
    weights[1, -1] /= -math.expm1(-2 * decay_rate * step)
    return weights


def _compute_trapezoidal_sums(x: Floats, nodes: _Nodes, step: float, decay_rate: float) -> Floats:
    """Return three quadratures for each x, as the rows of an array of shape (3, len(x)).

    The rows are the sum of the terms' real parts, the same with twice the step, and the sum of the
    terms' moduli.
    """
    offset, exponent = nodes
    weights = _compute_weights(len(offset), step, decay_rate)
    # A term's log modulus and phase are linear in x, so one matrix product gives them all.
    # The axes are (log modulus or phase, node, factor of 1 or of x).
    linear_coefficients = np.array(
        [[exponent.real, -offset.real], [exponent.imag, -offset.imag]]
    ).swapaxes(1, 2)
    one_and_x = np.array([np.ones(len(x)), x])
    sums = np.empty((3, len(x)))
    chunk_size = max(1, _CHUNK_TERM_COUNT // len(offset))
    for start in range(0, len(x), chunk_size):
        chunk = slice(start, start + chunk_size)
        log_modulus, phase = linear_coefficients @ one_and_x[:, chunk]  # each (node, x)
        # Negligible terms have the largest phases, for which cos is slow.
        significant = log_modulus > _NEGLIGIBLE_LOG_MODULUS
        modulus = np.exp(log_modulus, out=np.zeros(log_modulus.shape), where=significant)
        terms = modulus * np.cos(phase, out=phase, where=significant)
        sums[:2, chunk] = weights @ terms
        sums[2, chunk] = weights[0] @ modulus
    return sums
