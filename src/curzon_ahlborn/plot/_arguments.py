"""Validation of the arguments that the plotting functions share, and helpers for their axes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter

from .._common.validate import validate_type
from ..models import Engine, Model
from ..protocol.cycles import Cycle
from .style import panels


def flatten_items(value: object) -> list[object]:
    """Return the items of an array, a mapping or another iterable, or else ``[value]``."""
    if isinstance(value, np.ndarray):
        return list(value.flat)
    if isinstance(value, Mapping):  # such as the result of `subplot_mosaic`
        return list(value.values())
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def resolve_single_axes(ax: Axes | None) -> Axes:
    """Return ``ax``, or the axes of a new figure if it is None."""
    return resolve_axes(ax, 1, parameter_name="ax")[0]


def resolve_axes(
    axes: Axes | Iterable[Axes] | None,
    axes_count: int,
    parameter_name: str = "axes",
    **options: Any,
) -> list[Axes]:
    """Return ``axes`` as a list of ``axes_count`` axes.

    If ``axes`` is None, create a figure with ``options``. Error messages refer to
    ``parameter_name``.
    """
    items = flatten_items(panels(axes_count, **options)[1] if axes is None else axes)
    for item in items:
        if not isinstance(item, Axes):
            raise TypeError(f"{parameter_name} must be matplotlib axes, got {item!r}")
    if len(items) != axes_count:
        raise ValueError(
            f"{parameter_name} must hold {axes_count} matplotlib axes, got {len(items)}"
        )
    axes_list = [item for item in items if isinstance(item, Axes)]
    for ax in filter(_has_dark_background, axes_list):
        ax.set_facecolor("white")  # black curves are invisible on a dark background
    return axes_list


def _has_dark_background(ax: Axes) -> bool:
    *color, opacity = to_rgba(ax.get_facecolor())
    figure_color = to_rgba(get_root_figure(ax).get_facecolor())[:3]
    return bool(opacity * np.mean(color) + (1 - opacity) * np.mean(figure_color) < 0.5)


def match_label_color(artist: Artist, ax: Axes) -> None:
    """Set the text of ``artist`` to the colour of the axis labels of ``ax``.

    ``artist`` lies outside the axes, where the figure's background may be dark.
    """
    label_color = ax.xaxis.label.get_color()
    for text in artist.findobj(Text):
        text.set_color(label_color)


def use_scientific_notation(ax: Axes) -> None:
    """Show a typeset power of ten once on each axis, for SI values such as 10⁻²¹ J."""
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useMathText(True)
            formatter.set_powerlimits((-3, 4))


def get_root_figure(ax: Axes) -> Figure:
    """Return the top-level figure of ``ax``, even if ``ax`` is in a subfigure."""
    return validate_type("the figure of the axes", ax.get_figure(root=True), Figure)


def validate_cycles(cycles: Engine | Iterable[Engine]) -> list[Engine]:
    """Return one cycle or a collection of cycles as a non-empty list."""
    cycle_list: list[Engine] = []
    for item in flatten_items(cycles):
        if not (isinstance(item, Cycle) or (isinstance(item, Model) and item.periodic)):
            raise TypeError(
                "cycles must be a Cycle, an Oscillator of one, a periodic Apparatus, or several; "
                f"got {item!r}. For an open process, draw the pdf of its work_distribution"
            )
        cycle_list.append(item)
    if not cycle_list:
        raise ValueError("cycles must hold at least one Cycle, got none")
    return cycle_list
