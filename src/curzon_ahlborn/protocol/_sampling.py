"""The samples of a `Drive`'s function: validated single values, and a dense scan for pulses."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._common.validate import validate_greater_than
from .._numerics.arrays import Floats

# The dense scan has this many points per relaxation time, within the bounds on its size. The tails
# of a Gaussian pulse are detected over ten times its width.
_POINTS_PER_RELAXATION_TIME = 1000
_MIN_POINT_COUNT = 2**16
_MAX_POINT_COUNT = 2**18
# The scan is a series of interleaved uniform grids, so it covers the stroke whenever it stops.
_GRID_POINT_COUNT = 2**11
# The offset of the grids, in spacings of the complete scan. It is irrational, which keeps the scan
# away from a removable singularity at a round time.
_GRID_OFFSET = (3 - math.sqrt(5)) / 2
# CPU time, so that a busy machine gives the same scan. 2¹⁶ points reach it at 8 µs per point.
_TIMEOUT_SECONDS = 0.5
# A function counts as vectorized if an array call reproduces this many scalar calls.
_COMPARISON_POINT_COUNT = 33
_COMPARISON_TOLERANCE = 1e-14


def sample_logarithm(work_parameter: Callable[[float], float], t: float) -> float:
    """Return ln work_parameter(t), or raise ValueError unless it is finite and positive."""
    try:
        with np.errstate(all="ignore"):
            value = work_parameter(t)
    except (ArithmeticError, ValueError) as error:
        raise ValueError(
            f"work_parameter({t:.6g}) must be finite and positive, but raised {error!r}"
        ) from error
    if isinstance(value, float) and 0 < value < math.inf:
        return math.log(value)
    return math.log(validate_greater_than(f"work_parameter({t:.6g})", value))


def scan_logarithm(
    work_parameter: Callable[[float], float], duration: float, rate: float
) -> tuple[Floats, Floats]:
    """Return the increasing times of a dense scan, and ln ``work_parameter`` at each.

    The scan of a slow function stops after `_TIMEOUT_SECONDS`, with fewer points.
    """
    point_count = np.clip(
        _POINTS_PER_RELAXATION_TIME * rate * duration, _MIN_POINT_COUNT, _MAX_POINT_COUNT
    )
    bit_count = math.ceil(math.log2(point_count / _GRID_POINT_COUNT))
    indices = np.arange(_GRID_POINT_COUNT << bit_count, dtype=np.float64)
    times: Floats = (indices + _GRID_OFFSET) * (duration / len(indices))
    times = times.reshape(_GRID_POINT_COUNT, -1)  # (point, grid)
    logarithms = np.full_like(times, np.nan)
    is_vectorized = _is_vectorized(work_parameter, duration)
    deadline = time.thread_time() + _TIMEOUT_SECONDS
    for index in range(2**bit_count):
        grid = int(f"{index:0{bit_count}b}"[::-1], 2)  # bit reversal bisects the widest gaps first
        logarithms[:, grid] = _sample_grid(work_parameter, times[:, grid], is_vectorized)
        if time.thread_time() > deadline:
            break
    is_sampled = ~np.isnan(logarithms)
    return times[is_sampled], logarithms[is_sampled]


def _is_vectorized(work_parameter: Callable[[Any], Any], duration: float) -> bool:
    """Return whether ``work_parameter`` maps an array of times to the array of its values."""
    times = np.linspace(0, duration, _COMPARISON_POINT_COUNT)
    expected = [sample_logarithm(work_parameter, t) for t in times.tolist()]
    # A function of one float may raise any exception for an array.
    with suppress(Exception), np.errstate(all="ignore"):
        values = work_parameter(times)
        if values.shape == times.shape and values.dtype == float:
            return np.allclose(np.log(values), expected, rtol=0, atol=_COMPARISON_TOLERANCE)
    return False


def _sample_grid(
    work_parameter: Callable[[Any], Any], times: Floats, is_vectorized: bool
) -> Floats:
    """Return ln ``work_parameter`` at ``times``. Only a grid with an invalid value is validated."""
    with suppress(ArithmeticError, TypeError, ValueError), np.errstate(all="ignore"):
        if is_vectorized:
            values = work_parameter(times.copy())
        else:
            values = np.fromiter(map(work_parameter, times.tolist()), float, len(times))
        logarithms: Floats = np.log(values)
        if np.isfinite(logarithms).all():
            return logarithms
    return np.array([sample_logarithm(work_parameter, t) for t in times.tolist()])
