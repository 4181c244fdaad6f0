"""Argument validation. Every error names the argument, its value and what is allowed."""

import inspect
import math
from collections import deque
from collections.abc import Sized
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._numerics.arrays import Floats as Floats
from .pickling import NamedType

_MAX_REPR_LENGTH = 200  # characters: two lines of a console


class ValidityWarning(UserWarning, metaclass=NamedType):
    """A design violates a condition of the theory, or data do not look as they should."""


def format_value(value: object) -> str:
    """Return ``repr(value)`` for an error message, or the type's name if the repr is too long."""
    text = repr(value)
    return text if len(text) <= _MAX_REPR_LENGTH else f"an object of type {type(value).__name__}"


def _has_static_attribute(value: object, name: str) -> bool:
    """Return whether ``name`` is a real attribute that is not None, rather than a pandas label."""
    is_set = getattr(value, name, None) is not None
    return is_set and inspect.getattr_static(value, name, None) is not None


def reject_units_and_masks(name: str, value: object) -> None:
    """Raise an error if conversion to an array would drop the unit or the mask of ``value``."""
    is_duration = isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "m"
    if isinstance(value, list | tuple | deque):
        if not set(map(type, value)) <= {float, int}:
            for item in value:
                reject_units_and_masks(name, item)
    elif (
        _has_static_attribute(value, "units") or _has_static_attribute(value, "unit") or is_duration
    ):
        raise TypeError(
            f"{name} must be given as plain numbers, all in one consistent set of units, "
            f"but it carries a unit of its own: {format_value(value)}"
        )
    elif isinstance(value, np.ma.MaskedArray) and np.any(value.mask):
        raise ValueError(f"{name} must have no masked values; pass {name}.compressed()")


def validate_finite(name: str, value: Any) -> float:
    """Return ``value`` as a float if it is one finite real number."""
    reject_units_and_masks(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {format_value(value)}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value}")
    return float(value)


def validate_greater_than(name: str, value: Any, bound: float = 0) -> float:
    """Return ``value`` as a float if it is finite and greater than ``bound``."""
    reject_units_and_masks(name, value)
    if isinstance(value, Real) and not bound < float(value) < math.inf:
        raise ValueError(f"{name} must be finite and greater than {bound}, got {value}")
    number = validate_finite(name, value)
    return number if number > bound else validate_greater_than(name, number, bound)


def validate_integer(name: str, value: Any, minimum: int = 1, maximum: float = math.inf) -> int:
    """Return ``value`` as an int if it is an integer from ``minimum`` to ``maximum``."""
    number = validate_finite(name, value)
    if not (number.is_integer() and minimum <= number <= maximum):
        allowed = (
            f"of at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum:,.0f}"
        )
        raise ValueError(f"{name} must be an integer {allowed}, got {value}")
    return int(value)


def validate_type[T](name: str, value: Any, expected_type: type[T]) -> T:
    """Return ``value`` if it is an instance of ``expected_type``."""
    if not isinstance(value, expected_type):
        raise TypeError(f"{name} must be a {expected_type.__name__}, got {format_value(value)}")
    return value


def validate_array(
    name: str, value: ArrayLike, *, allow_complex: bool = False, allow_inf: bool = False
) -> NDArray[Any]:
    """Return ``value`` as an array of doubles without NaN."""
    reject_units_and_masks(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in ("iufc" if allow_complex else "iuf"):
        kind = "real or complex" if allow_complex else "real"
        raise TypeError(
            f"{name} must be a {kind} number or an array of them, got {format_value(value)}"
        )
    invalid = np.isnan(array) if allow_inf else ~np.isfinite(array)
    if invalid.any():
        allowed = "a number" if allow_inf else "finite"
        raise ValueError(f"{name} must be {allowed}, got {array[invalid].flat[0]}")
    return array.astype(complex if array.dtype.kind == "c" else float)


def format_row_value(row: int, value: object) -> str:
    """Describe the invalid ``value`` at the index ``row`` of a column, for an error message."""
    return f"row {row} (counting from 0) is {format_value(value)}"


def validate_column(
    name: str, value: Any, max_row_count: int, length_advice: str, missing_advice: str = ""
) -> Floats:
    """Return one column of a table or a trajectory as doubles, which may be the caller's array.

    ``value`` is a list, an array or a pandas column of at most ``max_row_count`` finite numbers, or
    one number. ``length_advice`` is advice for the error on too many rows, and ``missing_advice``
    for the error on a masked or non-finite value.
    """
    if (
        isinstance(value, Sized)
        and getattr(value, "shape", None) != ()
        and len(value) > max_row_count
    ):
        raise ValueError(
            f"{name} has {len(value):,} rows, and the limit is {max_row_count:,}; {length_advice}"
        )
    if np.ma.is_masked(value):
        row = int(np.argmax(value.mask))
        raise ValueError(
            f"{name} must be finite{missing_advice}, but {format_row_value(row, np.ma.masked)}"
        )
    reject_units_and_masks(name, value)
    try:
        array = np.asarray(value)
    except ValueError:  # some entries are themselves lists
        array = np.asarray(value, object)
    if array.ndim > 1:
        raise ValueError(f"{name} must be one column, got the shape {array.shape}")
    if array.dtype.kind not in "iuf":  # such as pandas's dtype object, which may hold numbers
        for row, entry in enumerate(value if array.ndim else [value]):
            if isinstance(entry, bool | np.timedelta64) or not isinstance(entry, Real):
                raise TypeError(
                    f"{name} must hold plain real numbers, but {format_row_value(row, entry)}"
                )
    doubles: Floats = array.astype(float, copy=False)
    if not (is_finite := np.isfinite(doubles)).all():
        row = int(is_finite.argmin())
        entry = float(doubles.flat[row])
        raise ValueError(
            f"{name} must be finite{missing_advice}, but {format_row_value(row, entry)}"
        )
    return doubles


def validate_probabilities(name: str, value: ArrayLike) -> Floats:
    """Return ``value`` as an array if all its entries are from 0 to 1."""
    q: Floats = validate_array(name, value)
    if (outside := (q < 0) | (q > 1)).any():
        raise ValueError(f"{name} must be from 0 to 1, got {q[outside].flat[0]}")
    return q


def validate_time_range(t: ArrayLike, duration: float) -> Floats:
    """Return ``t`` as an array if it lies from 0 to ``duration``, up to rounding."""
    array: Floats = validate_array("t", t)
    outside = (array < 0) | (array > duration * (1 + 1e-12))
    if outside.any():
        raise ValueError(f"t must be from 0 to {duration:g}, got {array[outside].flat[0]}")
    return np.minimum(array, duration)


def compute_checked_exp(name: str, logarithm: ArrayLike, advice: str) -> Floats:
    """Return exp(logarithm), or raise OverflowError with ``advice`` if it is out of float range."""
    logarithm = np.asarray(logarithm)
    if (np.abs(logarithm) > 708).any():
        extreme_value = logarithm.flat[np.abs(logarithm).argmax()]
        raise OverflowError(
            f"{name} is exp({extreme_value:.6g}), beyond the range of a float; {advice}"
        )
    result: Floats = np.exp(logarithm)
    return result
