"""Partition a stroke by the time resolution that λ(t) needs, independently of the dynamics.

A time step sees only the average of α = d ln λ/dt over its length, so the steps miss a fraction of
∫α² dt. For a ripple of angular frequency Ω and steps of length h, that fraction is (Ωh)²/12.
Requiring the same fraction of any shape assigns an effective frequency to pulses and kinks too. Its
product with the duration is the *shape angle*. A stroke is bisected until `PROBE_COUNT` steps
resolve each part, so a narrow pulse gets short steps only locally.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..protocol.strokes import Stroke

PROBE_COUNT = 1024  # the maximum step count of a part, so this many probes resolve its shape
# The Ωh at which a shape is tested: that of the default steps_per_period.
_STEP_ANGLE_RADIANS = 2 * math.pi / 50
# With a constant α, the steps miss none of ∫α² dt. But the stroke may be one edge of a triangle
# wave that consists of strokes, so it gets this angle, which is 16 steps by default.
_MIN_ANGLE_RADIANS = 2.0
_FIT_TOLERANCE = 1e-11  # a smaller change of ln λ may be the error of a Drive's fit, and is ignored
# Relative to the stroke's duration. The steps of a shorter part would be lost to rounding.
_MIN_RELATIVE_DURATION = 2.0**-40
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(16)  # exact for the α² of a Drive


class StrokePart(NamedTuple):
    """A time interval within a stroke, and its shape angle."""

    start_time: float
    duration: float
    shape_angle: float


def partition_stroke(stroke: Stroke) -> Iterator[StrokePart]:
    """Yield the parts of ``stroke`` in time order."""
    pending_intervals = [(0.0, stroke.duration)]
    while pending_intervals:
        start_time, end_time = pending_intervals.pop()
        duration = end_time - start_time
        shape_angle = _compute_shape_angle(stroke, start_time, end_time)
        if shape_angle is not None:
            yield StrokePart(start_time, duration, shape_angle)
        elif duration <= _MIN_RELATIVE_DURATION * stroke.duration:
            yield StrokePart(start_time, duration, PROBE_COUNT * _STEP_ANGLE_RADIANS)
        else:
            midpoint = (start_time + end_time) / 2
            pending_intervals += [(midpoint, end_time), (start_time, midpoint)]


def _compute_shape_angle(stroke: Stroke, start_time: float, end_time: float) -> float | None:
    """Return the shape angle of the interval, or None if `PROBE_COUNT` steps do not resolve it."""
    duration = end_time - start_time
    # ln λ is a polynomial between consecutive edges.
    edges = np.unique(stroke.breakpoints.clip(start_time, end_time))
    half_widths = np.diff(edges)[:, None] / 2
    node_times = edges[:-1, None] + half_widths * (1 + _GAUSS_NODES)  # (interval, node)
    alpha = stroke.driving_rate(node_times)
    is_varying = (half_widths * np.abs(alpha)) @ _GAUSS_WEIGHTS > _FIT_TOLERANCE
    if not is_varying.any():
        return 0.0

    # Both integrals are duration × ∫α² dt, which is dimensionless and so cannot overflow.
    interval_integrals = (half_widths * (alpha * duration) ** 2) @ _GAUSS_WEIGHTS
    exact_integral = interval_integrals[is_varying].sum() / duration
    log_lambda = stroke.log_work_parameter(np.linspace(start_time, end_time, PROBE_COUNT + 1))
    step_count = 1
    while step_count <= PROBE_COUNT:
        increments = np.diff(log_lambda[:: PROBE_COUNT // step_count])
        discrete_integral = step_count * np.sum(increments**2)
        if discrete_integral >= exact_integral * (1 - _STEP_ANGLE_RADIANS**2 / 12):
            return max(step_count * _STEP_ANGLE_RADIANS, _MIN_ANGLE_RADIANS)
        step_count *= 2
    return None
