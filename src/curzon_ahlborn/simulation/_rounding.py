"""Round computed counts to integers identically on every processor."""

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.arrays import Floats

# With round parameter values, many computed numbers fall exactly on a threshold: a ramp of 3
# periods needs 150 steps. Their last bits differ between processors, and one extra step changes
# every seeded trajectory. So each such threshold is shifted by this relative margin, which is far
# larger than the rounding error.
ROUNDING_MARGIN = 1e-12


def round_up(count: ArrayLike) -> Floats:
    """Return the ceiling of a positive ``count``, ignoring a rounding error above an integer."""
    return np.asarray(np.ceil(np.multiply(count, 1 - ROUNDING_MARGIN)))


def round_down(count: ArrayLike) -> Floats:
    """Return the floor of a positive ``count``, ignoring a rounding error below an integer."""
    return np.asarray(np.floor(np.multiply(count, 1 + ROUNDING_MARGIN)))
