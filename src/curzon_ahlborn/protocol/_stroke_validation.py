"""Validation of a process's strokes: each must have a λ(t) that the models support."""

from collections.abc import Iterable
from dataclasses import fields

import numpy as np

from .._common.validate import (
    format_value,
)
from .._numerics.arrays import Floats
from .drive import Drive
from .strokes import Isotherm, Stroke


def validate_strokes(strokes: Iterable[Stroke]) -> tuple[Stroke, ...]:
    """Return ``strokes`` as a non-empty tuple of supported strokes."""
    if not isinstance(strokes, Iterable):
        raise TypeError(f"strokes must be a list of strokes, got {format_value(strokes)}")
    strokes = tuple(strokes)
    if not strokes:
        raise ValueError("strokes must hold at least one stroke, got none")
    for i, stroke in enumerate(strokes):
        if not isinstance(stroke, Stroke):
            raise TypeError(f"strokes[{i}] must be an Isotherm, Quench or Drive, got {stroke!r}")
        if not _is_supported(stroke):
            raise TypeError(
                f"strokes[{i}] is a {type(stroke).__name__}, whose λ(t) the models do not support; "
                "write it as Drive(bath, duration, work_parameter)"
            )
    return strokes


def _is_supported(stroke: Stroke) -> bool:
    """Return whether ``stroke`` is a jump, or an isotherm or a drive with unmodified λ(t)."""
    for base_class in (Isotherm, Drive):
        if isinstance(stroke, base_class):
            return type(stroke) is base_class or _matches_base_class(stroke, base_class)
    return stroke.bath is None and stroke.duration == 0


def _matches_base_class(stroke: Stroke, base_class: type[Isotherm] | type[Drive]) -> bool:
    """Return whether ``stroke`` has the λ(t) that ``base_class`` computes from the same fields.

    The models read the fields, so they would ignore a subclass's different λ(t).
    """
    base_stroke = object.__new__(base_class)
    vars(base_stroke).update(
        {field.name: getattr(stroke, field.name) for field in fields(base_class)}
    )
    times = np.linspace(0, stroke.duration, 1025)  # as finely as a Drive scans its function

    def sample_protocol(instance: Stroke) -> Floats:
        durations, log_ratios = instance.exponential_pieces(0)
        slopes = instance.driving_rate(times) * stroke.duration
        return np.hstack([instance.log_work_parameter(times), slopes, durations, log_ratios])

    actual = sample_protocol(stroke)
    expected = sample_protocol(base_stroke)
    return actual.shape == expected.shape and np.allclose(actual, expected, rtol=1e-10, atol=1e-10)
