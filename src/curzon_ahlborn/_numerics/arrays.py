"""Type aliases for arrays, and the overloads of methods that are vectorized over time."""

from collections.abc import Callable
from typing import Any, Protocol, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complex = NDArray[np.complex128]
Bools = NDArray[np.bool_]
Indices = NDArray[np.intp]
Numbers = NDArray[np.inexact[Any]]  # real or complex


class TimeFunction(Protocol):
    """A method that returns a float for a scalar time, and an array for an array of times."""

    @overload
    def __call__(self, t: float) -> float: ...
    @overload
    def __call__(self, t: ArrayLike) -> Floats: ...


def add_time_overloads(method: Callable[[Any, ArrayLike], float | Floats]) -> TimeFunction:
    """Cast ``method`` to `TimeFunction`. This has no effect at run time."""
    return cast(TimeFunction, method)
