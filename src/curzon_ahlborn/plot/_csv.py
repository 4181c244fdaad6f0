"""Formatting of a figure's curves as one CSV table, panel by panel."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import count
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.category import StrCategoryConverter
from matplotlib.dates import DateLocator, num2date
from matplotlib.figure import Figure

from ._curve_extraction import extract_curves, format_number
from ._labels import index_to_letters

COLUMNS = ("panel", "curve", "x", "y", "y_error", "z", "x_label", "y_label")
# A spreadsheet evaluates a cell that starts with one of these, or with their full-width forms.
_FORMULA_START = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")
# Spreadsheets also split at semicolons and tabs, for which `csv.writer` would add no quotes.
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]')


def format_csv(figure: Figure) -> tuple[str, list[str]]:
    """Return the text of the CSV, and descriptions of the data that it omits.

    Each omission is also a row of the CSV, so that the file never passes for complete.
    """
    rows = [",".join(COLUMNS)]
    omissions = [("", "an image on the figure itself") for _ in figure.images]
    for panel, ax in _iter_panels(figure):
        curves, unsupported_types = extract_curves(ax)
        omissions += [(panel, type_name) for type_name in unsupported_types]
        labels = ",".join(_format_text(_get_axis_label(ax, name)) for name in "xy")
        format_x, format_y = map(_make_coordinate_formatter, (ax.xaxis, ax.yaxis))
        if not (format_x and format_y):
            omissions.append((panel, "the dates (the rows have their serial numbers)"))
        formatters = (
            format_x or format_number,
            format_y or format_number,
            format_number,
            format_number,
        )
        for curve in curves:
            name = _format_text(curve.name)
            columns = np.broadcast_arrays(*curve.points.T, curve.y_error, curve.z)
            for point in np.transpose(columns).tolist():
                cells = ",".join(
                    "" if math.isnan(value) else formatter(value)
                    for formatter, value in zip(formatters, point, strict=True)
                )
                rows.append(f"{panel},{name},{cells},{labels}")
    omissions = list(dict.fromkeys(omissions))
    rows += [f"{panel},{_format_text(f'omitted: {item}')},,,,,," for panel, item in omissions]
    descriptions = [f"{item} in panel {panel}" if panel else item for panel, item in omissions]
    return "\n".join(rows) + "\n", descriptions


def _format_text(text: str) -> str:
    """Return ``text`` as a CSV cell that a spreadsheet does not evaluate."""
    if _FORMULA_START.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _iter_panels(figure: Figure) -> Iterator[tuple[str, Axes]]:
    """Yield the name and the axes of each panel, except colour bars. Insets follow their parent.

    Twin axes share a name, unless that would merge two curves of the same name.
    """
    panel_names: dict[Axes, str] = {}
    unused_letters = map(index_to_letters, count())
    for ax in figure.axes:
        if ax.get_visible() and not _is_colorbar(ax):
            twin_name = next(
                (name for other, name in panel_names.items() if _are_twins(ax, other)), None
            )
            twins = [other for other, name in panel_names.items() if name == twin_name]
            has_name_conflict = any(
                _get_curve_names(ax) & _get_curve_names(other) for other in twins
            )
            panel_names[ax] = (
                next(unused_letters) if twin_name is None or has_name_conflict else twin_name
            )
            yield from _iter_with_insets(panel_names[ax], ax)


def _get_curve_names(ax: Axes) -> set[str]:
    return {curve.name for curve in extract_curves(ax)[0]}


def _iter_with_insets(name: str, ax: Axes) -> Iterator[tuple[str, Axes]]:
    """Yield ``name`` and ``ax``, and then the visible insets of ``ax``, recursively."""
    yield name, ax
    insets = [child for child in ax.get_children() if isinstance(child, Axes)]
    visible_insets = [inset for inset in insets if inset.get_visible() and not _is_colorbar(inset)]
    for number, inset in enumerate(visible_insets, 1):
        yield from _iter_with_insets(f"{name} inset {number}", inset)


def _is_colorbar(ax: Axes) -> bool:
    return "outline" in ax.spines  # true for both automatic and user-supplied colour bar axes


def _are_twins(ax: Axes, other: Axes) -> bool:
    """Return whether ``ax`` and ``other`` share an axis and have the same bounding box."""
    shares_axis = ax.get_shared_x_axes().joined(ax, other) or ax.get_shared_y_axes().joined(
        ax, other
    )
    return shares_axis and np.allclose(ax.bbox.bounds, other.bbox.bounds)


def _get_axis_label(ax: Axes, axis_name: str) -> str:
    """Return the label of the "x" or "y" axis, or else the unique label of the shared axes."""
    grouper = ax.get_shared_x_axes() if axis_name == "x" else ax.get_shared_y_axes()
    get_label = Axes.get_xlabel if axis_name == "x" else Axes.get_ylabel
    shared_labels = {get_label(other) for other in grouper.get_siblings(ax)} - {""}
    return get_label(ax) or (shared_labels.pop() if len(shared_labels) == 1 else "")


def _make_coordinate_formatter(axis: Any) -> Callable[[float], str] | None:
    """Return a function that formats a coordinate as a number, a date or a category name.

    Return None for dates whose unit is not a day, such as a monthly series of pandas.
    """
    converter = axis.get_converter()
    axis_info = converter and converter.axisinfo(axis.get_units(), axis)
    if axis_info and isinstance(axis_info.majloc, DateLocator):
        to_datetime: Callable[..., datetime] = num2date
        if axis.convert_units(to_datetime(400, UTC).replace(tzinfo=None)) != 400:
            return None
        return lambda value: to_datetime(value, axis.get_units()).isoformat()
    if axis_info and isinstance(converter, StrCategoryConverter):

        def format_category(value: float) -> str:
            # Grouped bars are offset from their category's tick. A midpoint belongs to neither.
            is_near_tick = math.isfinite(value) and abs(value - round(value)) < 0.5
            name = axis_info.majfmt(round(value)) if is_near_tick else ""
            return _format_text(name) or format_number(value)

        return format_category
    return format_number
