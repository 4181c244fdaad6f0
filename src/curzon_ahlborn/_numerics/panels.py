"""A function of one variable as piecewise Chebyshev polynomials, fitted by adaptive bisection.

On each panel the function is interpolated at Chebyshev points. The coefficients of a smooth
function fall off quickly, so the last ones estimate the error, and a panel where they are too large
is halved. See Trefethen, Approximation Theory and Approximation Practice.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Floats, Indices

# The bound on the last coefficients, relative to the function: a few hundred times the machine
# epsilon. A smaller value would fit the rounding noise of a user's function.
TOLERANCE = 1e-13
# A function that varies little is fitted to this fraction of its variation instead, but no more
# closely than its rounding, a few machine epsilons.
_VARIATION_TOLERANCE = 1e-8
_MIN_TOLERANCE = 1e-15
# A variation below the first of these, relative to the function, is the rounding noise of a
# constant. Below the second, the rounding is over 1e-5 of the variation.
_MAX_NOISE = 7e-15
_MIN_VARIATION = 1e-11
# The error allowed between the nodes, as a multiple of the tolerance. At a kink the coefficients
# decay only as 1/degree², so the truncated ones sum to many times the last one kept.
_ERROR_FACTOR = 100
# The maximum error attributed to the rounding of t. Without this cap, a jump would be accepted as a
# steep slope.
_MAX_TIME_ROUNDING_ERROR = 1e-9
# A kink takes about 35 panels, one per bisection. A fit that exceeds this limit is fitting noise,
# and raises `NotSmoothError`.
MAX_PANEL_COUNT = 4096
# The minimum panel width, as a fraction of the range. At 16 ulps the nodes begin to coincide. A
# function that is still unresolved at this width has a jump.
_MIN_RELATIVE_WIDTH = 2.0**-48

# Any degree gives the same accuracy. A lower one needs more panels, and a higher one more samples
# in each of the many panels round a kink.
_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_CHEBYSHEV_TRANSFORM = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))

# The nodes of a wide panel can miss a narrow pulse, so every fit must also match a finer scan, to
# which the caller may add its own samples. Each point costs one call.
_SCAN_POINT_COUNT = 1025  # over the whole range
_EXTRA_SCAN_POINT_COUNT = 2**14  # additional points, divided among the initial panels
_BATCH_SIZE = 2**13  # scan points evaluated at once, which fit in the processor's cache


class NotSmoothError(ValueError):
    """The function cannot be resolved near the time ``args[0]``."""


class SmallVariationError(ValueError):
    """The function varies by ``args[0]``, which is too close to its rounding error."""


@dataclass(frozen=True, eq=False)
class Panels:
    """A piecewise polynomial, with one Chebyshev series (a column of coefficients) per panel.

    Two instances are equal if their values agree within the fit error. Their coefficients cannot be
    compared: another processor rounds them differently, and may bisect other panels.

    Attributes
    ----------
    edges : shape (panels + 1,)
    coefficients : shape (degree + 1, panels)
    """

    edges: Floats
    coefficients: Floats

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Panels):
            return NotImplemented
        end = self.edges[-1]
        if abs(other.edges[-1] - end) > _ERROR_FACTOR * np.spacing(end):
            return False
        # Between these edges the difference is one polynomial, so its values at the nodes fix it.
        edges = np.union1d(self.edges, other.edges)
        times = edges[:-1] + np.diff(edges) * (_NODES[:, None] + 1) / 2
        values = self(times)
        # Each fit may have an error of `_ERROR_FACTOR` times its tolerance. The factor 10 allows
        # for a large constant in f, such as the logarithm of a unit, which widened the tolerance
        # and was then subtracted.
        fit_error = 10 * _ERROR_FACTOR * TOLERANCE * max(1, np.abs(values).max())
        time_rounding_error = np.abs(self.evaluate_derivative(times)).max(axis=0) * np.spacing(end)
        time_rounding_error = np.minimum(time_rounding_error, _MAX_TIME_ROUNDING_ERROR)
        tolerance = fit_error + _ERROR_FACTOR * time_rounding_error
        return bool((np.abs(other(times) - values) <= tolerance).all())

    def __hash__(self) -> int:
        return 0  # a hash of values, however coarsely rounded, would differ for some equal fits

    def __call__(self, t: Floats) -> Floats:
        return self._evaluate(t, np.searchsorted(self.edges[1:-1], t, side="right"))

    def evaluate_derivative(self, t: Floats) -> Floats:
        """Evaluate the derivative; at an edge (to rounding) the left one, as collocation needs."""
        derivative = Panels(
            self.edges, chebyshev.chebder(self.coefficients) * 2 / np.diff(self.edges)
        )
        just_before = t - 2 * np.spacing(t)
        return derivative._evaluate(t, np.searchsorted(self.edges[1:-1], just_before))

    def _evaluate(self, t: Floats, panel_index: Indices) -> Floats:
        left = self.edges[panel_index]
        right = self.edges[panel_index + 1]
        x = 2 * (t - left) / (right - left) - 1
        return np.asarray(
            chebyshev.chebval(x, self.coefficients[:, panel_index], tensor=False), float
        )

    @cached_property
    def _extreme_values(self) -> Floats:
        """The values at each panel's ends and turning points, in order of time."""
        extremes = []
        for series in self.coefficients.T:
            turning_points = chebyshev.chebroots(chebyshev.chebder(series)).real.clip(-1, 1)
            extremes.append(chebyshev.chebval(np.r_[-1, np.sort(turning_points), 1], series))
        return np.concatenate(extremes)

    @property
    def variation(self) -> float:
        """The maximum value minus the minimum."""
        return float(np.ptp(self._extreme_values))

    @cached_property
    def slope_signs(self) -> set[float]:
        """The signs that the derivative takes. Changes within the fit error are ignored."""
        values = self._extreme_values
        noise = _ERROR_FACTOR * _compute_tolerance(values)
        max_increase = (values - np.minimum.accumulate(values)).max()
        max_decrease = (np.maximum.accumulate(values) - values).max()
        return {
            sign for sign, change in ((1.0, max_increase), (-1.0, max_decrease)) if change > noise
        }

    def reverse_time(self) -> Panels:
        """Return the fit of f(end − t) − f(end), for a function that starts at t = 0."""
        coefficients = self.coefficients[:, ::-1].copy()
        coefficients[1::2] *= -1  # Tⱼ(−x) = (−1)ʲ Tⱼ(x)
        coefficients[0] -= self(self.edges[-1:])
        return Panels(self.edges[-1] - self.edges[::-1], coefficients)


def fit_panels(
    function: Callable[[float], float],
    duration: float,
    breakpoints: Sequence[float] = (),
    samples: tuple[Floats, Floats] | None = None,
) -> Panels:
    """Fit f(t) − f(0) on [0, ``duration``], bisecting panels until each is resolved.

    The initial panels end at the ``breakpoints``. The fit also matches the ``samples``, a pair of
    sorted times and values. A kink is fitted, and a jump raises `NotSmoothError`. A variation
    that rounding dominates raises `SmallVariationError`.
    """

    def sample_function(times: Floats) -> Floats:
        return np.array([function(t) for t in times.tolist()])

    initial_edges = _build_initial_edges(duration, breakpoints)
    scan_times = _build_scan_grid(initial_edges)
    scan_values = sample_function(scan_times)
    initial_value = scan_values[0]
    if samples is not None:
        indices = samples[0].searchsorted(scan_times)
        scan_times = np.insert(samples[0], indices, scan_times)
        scan_values = np.insert(samples[1], indices, scan_values)
    tolerance = _compute_tolerance(scan_values)

    edges = [0.0]
    accepted: list[Floats] = []
    pending = list(pairwise(initial_edges.tolist()))[::-1]  # the leftmost is taken first
    while pending:
        left, right = pending.pop()
        middle = (left + right) / 2
        half_width = (right - left) / 2
        values = sample_function(np.clip(middle + half_width * _NODES, left, right)) - initial_value
        coefficients = _CHEBYSHEV_TRANSFORM @ values

        # One coefficient would not do: by symmetry, every second one may be 0.
        truncation_error = np.abs(coefficients[-3:]).max()
        # Where the slope is steep, the rounding of t itself adds an error to the samples.
        time_rounding_error = min(
            np.ptp(values) / half_width * np.spacing(right), _MAX_TIME_ROUNDING_ERROR
        )

        max_error = max(tolerance, time_rounding_error)
        is_resolved = truncation_error <= max_error
        if is_resolved:
            scan = slice(scan_times.searchsorted(left, "right"), scan_times.searchsorted(right))
            scan_error = _compute_max_error(
                coefficients,
                (scan_times[scan] - middle) / half_width,
                scan_values[scan] - initial_value,
            )
            is_resolved = scan_error <= _ERROR_FACTOR * max_error

        if is_resolved:
            edges.append(right)
            accepted.append(coefficients)
        elif half_width < duration * _MIN_RELATIVE_WIDTH or len(accepted) >= MAX_PANEL_COUNT:
            raise NotSmoothError(middle)
        else:
            pending += [(middle, right), (left, middle)]
    fit = Panels(np.array(edges), np.array(accepted).T)
    variation = max(np.ptp(scan_values), np.ptp(fit(fit.edges)))
    magnitude = max(1, abs(initial_value))
    if variation <= _MAX_NOISE * magnitude:
        return Panels(fit.edges, np.zeros_like(fit.coefficients))
    if variation < _MIN_VARIATION * magnitude:
        raise SmallVariationError(variation)
    return fit


def _compute_tolerance(values: Floats) -> float:
    """Return the bound on the last coefficients, for a function that takes these ``values``."""
    magnitude = max(1, np.abs(values).max())
    tolerance = _VARIATION_TOLERANCE * np.ptp(values)
    return float(np.clip(tolerance, _MIN_TOLERANCE * magnitude, TOLERANCE * magnitude))


def _compute_max_error(coefficients: Floats, x: Floats, values: Floats) -> float:
    """Return the maximum distance of a Chebyshev series at ``x`` from ``values``."""
    batches = (slice(start, start + _BATCH_SIZE) for start in range(0, len(x), _BATCH_SIZE))
    errors = (np.abs(chebyshev.chebval(x[b], coefficients) - values[b]).max() for b in batches)
    return float(max(errors, default=0))


def _build_initial_edges(duration: float, breakpoints: Sequence[float]) -> Floats:
    """Return 0, ``breakpoints`` and ``duration``, except any that make a panel too narrow."""
    starts = np.unique([0, *breakpoints])
    widths = np.diff(starts, append=duration)
    edges = np.append(starts[widths > duration * _MIN_RELATIVE_WIDTH], duration)
    edges[0] = 0
    return edges


def _build_scan_grid(edges: Floats) -> Floats:
    """Return the union of a uniform grid over the whole range and one on each interval."""
    point_count = min(_SCAN_POINT_COUNT, 2 + _EXTRA_SCAN_POINT_COUNT // edges.size)
    global_grid = np.linspace(0, edges[-1], _SCAN_POINT_COUNT)
    return np.union1d(global_grid, np.linspace(edges[:-1], edges[1:], point_count))
