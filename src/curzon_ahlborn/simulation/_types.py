"""Type aliases that the simulators share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Integers = NDArray[np.int64]

# The argument types of `numpy.random.default_rng`.
Seed = (
    int
    | np.integer[Any]
    | Sequence[int]
    | NDArray[np.integer[Any]]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)
