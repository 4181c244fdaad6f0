"""Densities and tail probabilities from a cumulant generating function K, through saddle points.

The density at x is the integral of exp[K(z) − zx]/2πi up any contour that crosses the real axis at
a point c where K is finite (Eq. 10.2). `contour` does those integrals, and this module chooses c.

The best c is the saddle point, where the exponent K(c) − cx is minimal. Nothing cancels there, so
the relative accuracy holds however small the result (Daniels 1954). But each contour costs many
values of K, so c is taken only near the saddle point, and serves a whole range of x. In three
steps:

1. `_estimate_outer_bounds` approximates the bounds of the domain in which K is finite.
2. `_choose_contours` bisects that domain, for all x at once, until each x has a c at which its
   exponent is within `_MAX_EXPONENT_EXCESS` of the minimum.
3. At a boundary of the distribution's support, the saddle point tends to infinity.
   `_evaluate_near_boundary` uses the asymptotic power law of exp K there.

The distribution must be that of a quadratic form in Gaussian variables. Then the singularities of K
are real, and the only possible finite boundary of the support is 0.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from .arrays import Bools, Complex, Floats, Indices, Numbers
from .contour import ASYMPTOTIC_THRESHOLD, CgfCoroutine, Contour, run_cgf_coroutines

# The exponent at c may exceed that at the saddle point by this. The integral then cancels by e⁶,
# which costs under three digits. With 2, Fig. 2 needs 40% more values of K. With 12, some
# integrals cancel too much, and fail.
_MAX_EXPONENT_EXCESS = 6.0

# Trial points for the domain bounds, in units of ``scale``. The first call of K tries powers of
# two, and four points per octave from 1/8 to 7, where the bounds usually lie.
_INITIAL_TRIALS = np.union1d(
    2.0 ** np.arange(-12, 4), np.outer(2.0 ** np.arange(-5, 1), [4, 5, 6, 7])
)
# The first bisection of (0, bound) needs K at 1/4, 1/2 and 3/4 of the bound. Prefetching the last
# in the same call saves a third of the calls of Fig. 2.
_INITIAL_PREFETCH_POINTS = np.setdiff1d(
    0.75 * _INITIAL_TRIALS[_INITIAL_TRIALS > 2**-3], _INITIAL_TRIALS
)
# Further doublings in each later call. One takes 40% more calls, and ten overshoot so far that a
# slow table takes five times as long.
_DOUBLINGS_PER_CALL = 3
# Terms that should cancel, as in quenches that undo each other, can leave 1e-16 of their size, and
# so a spurious bound 2⁵³ times as distant as the true one on the other side. That would give a
# one-sided distribution a second tail, so a side counts as unbounded beyond this ratio.
_MAX_BOUND_RATIO = 2.0**44
_MAX_BOUND = 2.0**60  # with no bound on either side up to this, the variable is 0 to rounding

# Offsets from the centre of a bracket, in half widths: all points that it and its next two
# bisections can need. Without this prefetch a far tail takes 15% more calls.
_PREFETCH_OFFSETS = np.arange(-8, 9) / 8

# The minimum distance of x from the support boundary, relative to the mean, for which a saddle
# point is computed. The saddle point is at about 1/x, whose square must not overflow.
_MIN_BOUNDARY_DISTANCE = 1e-140
# The tolerance on the power of a power law. The error is multiplied by ln|x|, which is at most 700.
# The power law is used within this fraction of the mean from the support boundary.
_POWER_TOLERANCE = 1e-10
# The search for a power law stops at this power, since the local power only grows with |c|. Such a
# density underflows before `_MIN_BOUNDARY_DISTANCE`, as (1e-140)^2.5 does, and so needs no formula.
_MAX_POWER = 3.5


class _Bracket(NamedTuple):
    """An interval of c, centre ± half_width, that holds the saddle points of ``x[indices]``.

    The half width has the sign of the centre, so adding it moves outwards, away from 0. If
    ``is_extensible``, the bracket begins at 0, and the saddle points may lie beyond its end.
    """

    centre: float
    half_width: float
    is_extensible: bool
    indices: Indices

    def get_required_points(self) -> set[float]:
        """Return the points at which `_bisect` needs K."""
        step = self.half_width / 2
        points = {self.centre - step, self.centre, self.centre + step}
        return points | {self.centre + self.half_width} if self.is_extensible else points


class _PowerLaw(NamedTuple):
    """exp K(c) = exp(log_amplitude)/|c|^power, for |c| beyond ``onset``."""

    log_amplitude: float
    power: float
    onset: float


class SaddlePointInversion:
    """The density and tail probabilities of the distribution whose CGF K is ``cgf``.

    Parameters
    ----------
    cgf
        For a 1-d array of z, returns K continued above the real axis, and for real z whether K is
        finite.
    mean
        K′(0).
    scale
        An estimate of the magnitude of the bounds of K's domain.
    unbounded_sides
        Whether K is known to be finite for all z < 0, and for all z > 0. That skips a search.
    cgf_limit
        The search for a bound also stops where K(z) − z × mean exceeds this. A finite value also
        indicates that K is expensive for large z.

    Attributes
    ----------
    domain_bounds : ndarray, shape (2,)
        The negative and the positive bound. K is finite up to at least half of each, and infinite
        at it, unless the search stopped early. If one is infinite, the distribution has no weight
        on that side of 0.
    """

    def __init__(
        self,
        cgf: Callable[[Numbers], tuple[Complex, Bools]],
        mean: float,
        scale: float,
        unbounded_sides: tuple[bool, bool] = (False, False),
        cgf_limit: float = math.inf,
    ) -> None:
        self._cgf = cgf
        self._mean = mean
        self._cgf_limit = cgf_limit
        self._limited_sides: set[int] = set()  # sides (−1, 1) stopped by cgf_limit
        self._cgf_cache = {0.0: 0.0}  # K at real points, with inf where it diverges
        self._contours: dict[tuple[float, float], Contour] = {}  # by crossing and spacing
        # With a power of two as the scale, all points are exact, and so are valid cache keys.
        self.domain_bounds = self._estimate_outer_bounds(
            2.0 ** round(math.log2(scale)), unbounded_sides
        )

    def _evaluate_cgf(self, points: Floats) -> Floats:
        """Evaluate K at real points and cache it. An existing cache entry is not replaced."""
        cgf, finite = self._cgf(points)
        values: Floats = np.where(finite, cgf.real, np.inf)
        self._cgf_cache = dict(zip(points.tolist(), values.tolist(), strict=True)) | self._cgf_cache
        return values

    def _estimate_outer_bounds(self, scale: float, unbounded_sides: tuple[bool, bool]) -> Floats:
        """Return the domain bounds, by trying increasing |z| on both sides until K is infinite."""
        distance = {-1: math.inf, 1: math.inf}  # of each bound, in units of scale
        sides = [side for side, skip in zip((-1, 1), unbounded_sides, strict=True) if not skip]
        trials = _INITIAL_TRIALS
        prefetch_points = _INITIAL_PREFETCH_POINTS
        while sides and trials[0] <= min(_MAX_BOUND, _MAX_BOUND_RATIO * min(distance.values())):
            points = np.outer(
                np.array(sides, float), scale * np.concatenate([trials, prefetch_points])
            )
            values = self._evaluate_cgf(points.ravel()).reshape(points.shape)
            for side, cgf in zip(sides, values[:, : len(trials)], strict=True):
                diverges = np.isinf(cgf)
                if diverges.any():
                    distance[side] = trials[diverges.argmax()]
                elif cgf[-1] - side * scale * trials[-1] * self._mean > self._cgf_limit:
                    distance[side] = trials[-1]
                    self._limited_sides.add(side)
            sides = [side for side in sides if math.isinf(distance[side])]
            trials = trials[-1] * 2.0 ** np.arange(1, _DOUBLINGS_PER_CALL + 1)
            prefetch_points = np.empty(0)

        for side in (-1, 1):
            if distance[side] <= _INITIAL_TRIALS[0]:  # the smallest trial diverged: search inwards
                while np.isinf(self._evaluate_cgf(np.array([side * scale * distance[side] / 2]))):
                    distance[side] /= 2
        return np.array([-scale * distance[-1], scale * distance[1]])

    def compute_log_probability(self, x: Floats, *, tail: bool, floor: float = -math.inf) -> Floats:
        """Compute the log density, or log ``tail`` probability, for a 1-d array of finite ``x``.

        The tail is the side of x that does not contain the mean. Results below ``floor`` are
        clipped to ``floor``, which can save most of the computation.
        """

        def integrate_group(contour: Contour, indices: Indices) -> CgfCoroutine[None]:
            result[indices] = yield from contour.compute_log_integral(x[indices], tail)

        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # x may be 1e300
            result, near_boundary = self._evaluate_near_boundary(x, tail)
            jobs = []
            for contour, indices in self._choose_contours(x, ~near_boundary, floor):
                negative = x[indices] < 0  # the contour bends one way for each sign
                for group in (indices[negative], indices[~negative]):
                    if group.size:
                        jobs.append(integrate_group(contour, group))
            run_cgf_coroutines(jobs, lambda z: self._cgf(z)[0])
        return result.clip(floor)

    def _choose_contours(
        self, x: Floats, needs_contour: Bools, floor: float
    ) -> Iterator[tuple[Contour, Indices]]:
        """Yield each contour with the indices of its x.

        An x whose log probability is below ``floor`` gets no contour.
        The brackets do not depend on earlier calls, and so, to rounding, neither do the results.
        """
        brackets = [
            self._make_initial_bracket(-1, np.nonzero(needs_contour & (x < self._mean))[0]),
            self._make_initial_bracket(1, np.nonzero(needs_contour & (x >= self._mean))[0]),
        ]
        while brackets := [bracket for bracket in brackets if bracket.indices.size]:
            missing = [
                bracket.centre + bracket.half_width * _PREFETCH_OFFSETS
                for bracket in brackets
                if not bracket.get_required_points() <= self._cgf_cache.keys()
            ]
            if missing:
                self._evaluate_cgf(np.unique(missing))
            next_brackets = []
            for bracket in brackets:
                assigned, children = self._bisect(bracket, x[bracket.indices], floor)
                if assigned.size:
                    yield self._get_contour(bracket), assigned
                next_brackets += children
            brackets = next_brackets

    def _make_initial_bracket(self, side: int, indices: Indices) -> _Bracket:
        """Return the bracket from 0 to the bound on ``side``.

        K′ is increasing, so c is positive for an x above the mean.
        """
        lower, upper = self.domain_bounds.tolist()
        bound, other_bound = (upper, lower) if side > 0 else (lower, upper)
        is_extensible = math.isinf(bound) or side in self._limited_sides
        if math.isinf(bound):
            bound = -other_bound  # an initial estimate of the magnitude
        return _Bracket(bound / 2, bound / 2, is_extensible, indices)

    def _bisect(self, bracket: _Bracket, x: Floats, floor: float) -> tuple[Indices, list[_Bracket]]:
        """Return the indices assigned to the centre's contour, and new brackets for the others.

        ``x`` holds the bracket's own values. Each has a convex exponent g(c) = K(c) − cx, which is
        known at the centre and one step to each side. The bracket ends at two steps. An x whose
        result is below ``floor`` is in neither return value.
        """
        c = bracket.centre
        step = bracket.half_width / 2
        indices = bracket.indices
        inner, central, outer = (self._cgf_cache[c + offset * step] for offset in (-1, 0, 1))
        if math.isinf(central):  # the domain bound is in the inner half
            return indices[:0], [_Bracket(c - step, step, False, indices)]

        exponent = central - c * x
        inward_increase = inner - central + step * x  # g(c − step) − g(c)
        outward_increase = outer - central - step * x  # g(c + step) − g(c)
        # exp g is Chernoff's bound on the tail, and a density is about |c| times its tail. Where
        # that is below the floor with a margin, no integral is needed.
        pending = exponent > floor - _MAX_EXPONENT_EXCESS - max(math.log(abs(c)), 0)

        children = []
        if bracket.is_extensible:
            still_decreasing = self._cgf_cache[2 * c] - outer < step * x  # g(2c) < g(c + step)
            beyond = pending & still_decreasing
            if beyond.any() and abs(c * self._mean) > 1 / _MIN_BOUNDARY_DISTANCE:
                raise ArithmeticError(
                    f"x = {x[beyond][0]:g} is too near the boundary of the distribution's support: "
                    f"|x/mean| must exceed about {_MIN_BOUNDARY_DISTANCE:g}"
                )
            children.append(_Bracket(4 * c, 4 * c, True, indices[beyond]))  # from 0 to 8c
            pending &= ~beyond

        # The excess is g(c) minus the minimum of g in the bracket. By convexity, g decreases in the
        # first step by at most its increase on the other side, and in the second by at most its
        # decrease in the first.
        max_increase = np.maximum(inward_increase, outward_increase)
        max_decrease = -np.minimum(inward_increase, outward_increase)
        max_excess = np.maximum(max_increase, 2 * max_decrease)
        # Where the exponent alone is the result, a relative error of 1/ASYMPTOTIC_THRESHOLD
        # suffices.
        allowed_excess = np.maximum(_MAX_EXPONENT_EXCESS, -exponent / ASYMPTOTIC_THRESHOLD)
        assigned = pending & (max_excess <= allowed_excess)
        pending &= ~assigned

        if pending.any():  # each x continues in a half-width bracket around its lowest point
            # −1, 0 or 1 steps outwards.
            lowest = np.where(inward_increase < 0, -1, outward_increase < 0)
            for offset in (-1, 0, 1):
                chosen = indices[pending & (lowest == offset)]
                children.append(_Bracket(c + offset * step, step, False, chosen))
        return indices[assigned], children

    def _get_contour(self, bracket: _Bracket) -> Contour:
        """Return the contour through the centre of ``bracket``. It is cached for later calls."""
        c = bracket.centre
        step = bracket.half_width / 2
        if (c, step) not in self._contours:
            curvature = (
                self._cgf_cache[c - step] - 2 * self._cgf_cache[c] + self._cgf_cache[c + step]
            )
            # A K that becomes large without diverging is a sum of many small terms.
            is_gaussian = bool(self._limited_sides)
            is_expensive = self._cgf_limit < math.inf
            self._contours[c, step] = Contour(
                c,
                self._cgf_cache[c],
                abs(step),
                curvature,
                is_expensive=is_expensive,
                is_gaussian=is_gaussian,
            )
        return self._contours[c, step]

    def _evaluate_near_boundary(self, x: Floats, tail: bool) -> tuple[Floats, Bools]:
        """Return the log probabilities near and beyond the support boundary, and a mask of those x.

        All other entries of the result are −inf.
        """
        result = np.full(len(x), -np.inf)
        if all(map(math.isfinite, self.domain_bounds)):  # the support has no boundary
            return result, np.zeros(len(x), bool)
        distance = x * math.copysign(1, self._mean)  # from the boundary; negative outside
        near = (distance >= 0) & (distance < _POWER_TOLERANCE * abs(self._mean))
        if not near.any() or self._power_law is None:
            return result, distance <= 0
        # A/|c|^k is the Laplace transform of the density A x^(k − 1)/Γ(k). The tail, which is the
        # integral of that, has k + 1 in place of k.
        log_amplitude, power, onset = self._power_law
        k = power + 1 if tail else power
        # The saddle point, at about 1/x, must lie where the power law holds.
        near &= distance * onset < 1
        result[near] = log_amplitude + xlogy(k - 1, distance[near]) - gammaln(k)
        return result, near | (distance < 0)

    @cached_property
    def _power_law(self) -> _PowerLaw | None:
        """The decay of exp K on its unbounded side, or None if its power exceeds `_MAX_POWER`.

        The local power, −dK/d ln|c|, is measured from c to 4c and from 4c to 16c. Then c moves out
        to 16c, until the two agree.
        """
        c = -self.domain_bounds[np.isfinite(self.domain_bounds)][0]
        while True:
            values = self._evaluate_cgf(c * np.array([1.0, 4.0, 16.0]))
            earlier_power, power = -np.diff(values) / math.log(4)
            c *= 16
            if abs(power - earlier_power) < _POWER_TOLERANCE:
                # Only the power 1 leaves a density at the boundary that is neither 0 nor infinite.
                if abs(power - 1) < 100 * _POWER_TOLERANCE:
                    power = 1.0
                return _PowerLaw(values[-1] + power * math.log(abs(c)), power, abs(c))
            if not -math.inf < power < _MAX_POWER:
                return None
