"""The curves of a density plot, each with the summary of its cycle.

A later call on the same axes relabels the existing curves. The summaries are stored in an attribute
of the lines, so this also works after the figure is copied or pickled.
"""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import same_color
from matplotlib.lines import Line2D

from ._labels import CycleSummary, get_line_style, make_legend_labels
from .style import COLORS

# The attribute holds (summary, automatic label). Its name is stored in pickled figures.
_CURVE_ATTRIBUTE = "_curzon_ahlborn_curve"


def get_density_curves(ax: Axes) -> dict[Line2D, CycleSummary]:
    """Return the density curves of ``ax``, each with the summary of its cycle."""
    return {
        line: getattr(line, _CURVE_ATTRIBUTE)[0]
        for line in ax.lines
        if hasattr(line, _CURVE_ATTRIBUTE)
    }


def add_density_curve(ax: Axes, x: Any, y: Any, cycle: CycleSummary) -> None:
    """Draw a density in the least used colour, and attach ``cycle`` to its line."""
    use_counts = [sum(same_color(line.get_color(), color) for line in ax.lines) for color in COLORS]
    min_count = min(use_counts)
    style_index = use_counts.index(min_count) + len(COLORS) * min_count
    (line,) = ax.plot(x, y, **get_line_style(style_index))
    setattr(line, _CURVE_ATTRIBUTE, (cycle, line.get_label()))


def label_density_curves(ax: Axes) -> None:
    """Give the density curves unique labels, except those that the user has relabelled."""
    curves = get_density_curves(ax)
    labels = make_legend_labels(list(curves.values()))
    for (line, cycle), label in zip(curves.items(), labels, strict=True):
        if line.get_label() == getattr(line, _CURVE_ATTRIBUTE)[1]:
            line.set_label(label)
            setattr(line, _CURVE_ATTRIBUTE, (cycle, label))
