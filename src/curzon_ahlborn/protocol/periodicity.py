"""Periodic processes: reduction of times modulo the period, and validation of cycle counts."""

import numpy as np
from numpy.typing import ArrayLike

from .._common.validate import validate_array, validate_integer
from .._numerics.arrays import Floats


def wrap_to_period(t: ArrayLike, period: float) -> Floats:
    """Return the time since the start of the cycle that contains ``t``."""
    times = validate_array("t", t)
    wrapped = np.mod(times, period)
    # An integer number of periods, up to rounding, is the start of the next cycle.
    return np.where(period - wrapped <= 4 * np.spacing(np.abs(times)), 0.0, wrapped)


def validate_cycle_count(cycles: int, periodic: bool, max_count: float) -> int:
    """Return ``cycles`` as an int from 1 to ``max_count``. Only a cycle may repeat."""
    count = validate_integer("cycles", cycles, maximum=max_count)
    if count > 1 and not periodic:
        raise ValueError(f"cycles must be 1 for an open Process, got {cycles}; use a Cycle")
    return count
