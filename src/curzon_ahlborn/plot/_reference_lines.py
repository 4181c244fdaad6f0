"""The vertical reference lines of a density plot, such as the mean power and Carnot's efficiency.

A later call on the same axes replaces the lines. They are tagged with an attribute, so this also
works after the figure is copied or pickled.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from ._arguments import get_root_figure
from ._density_curves import get_density_curves
from ._labels import CycleSummary, get_line_style, make_legend_labels
from .style import GREY, LEGEND_STYLE

_COMPACT_LEGEND_STYLE: dict[str, Any] = {
    "handlelength": 1.4,
    "handletextpad": 0.5,
    "title_fontsize": 8,
}
_REPLACEABLE_ATTRIBUTE = "_curzon_ahlborn_mark"  # this name is stored in pickled figures
_SYMBOL_WIDTH = 0.05  # free space that a symbol needs right of its line, in axes coordinates


@dataclass(frozen=True)
class ReferenceLine:
    """A type of vertical line: its name in the CSV, legend label, symbol and dash pattern."""

    curve_name: str
    legend_label: str
    symbol: str
    linestyle: str


def are_all_close(values: Sequence[float]) -> bool:
    return bool(np.allclose(values, values[0], rtol=1e-7, atol=0))


def tag_as_replaceable(artist: Artist) -> None:
    """Tag ``artist`` for removal by the next `draw_reference_lines` on the same axes."""
    setattr(artist, _REPLACEABLE_ATTRIBUTE, True)


def draw_reference_lines(
    ax: Axes,
    cycles: Sequence[CycleSummary],
    line_positions: Mapping[ReferenceLine, list[float]],
    title: str | None = None,
    *,
    show_symbols: bool,
) -> None:
    """Draw each type of line at its position for each cycle, with a legend of its own.

    The main legend of ``ax`` is not replaced. Each line has its symbol in ``ax.texts``, which is
    visible if ``show_symbols`` is true and it overlaps no other line.
    """
    for artist in ax.get_children():
        if hasattr(artist, _REPLACEABLE_ATTRIBUTE):
            artist.remove()
    unmatched_curves = list(get_density_curves(ax).items())
    cycle_styles = []  # each cycle's label and colour, from its curve if it has one
    for index, (cycle, name) in enumerate(zip(cycles, make_legend_labels(cycles), strict=True)):
        curve = next((pair for pair in unmatched_curves if pair[1] == cycle), None)
        if curve is None:
            cycle_styles.append((name, get_line_style(index)["color"]))
        else:
            unmatched_curves.remove(curve)
            cycle_styles.append((str(curve[0].get_label()), curve[0].get_color()))
    handles = []
    symbol_transform = ax.get_xaxis_transform() + ScaledTranslation(
        0.03, 0, get_root_figure(ax).dpi_scale_trans
    )
    symbol_width = _SYMBOL_WIDTH * np.ptp(ax.get_xlim())
    for line, positions in line_positions.items():
        style: dict[str, Any] = {"linestyle": line.linestyle, "linewidth": 0.8, "zorder": 1}
        handles.append(Line2D([], [], color=GREY, label=line.legend_label, **style))
        line_styles = [(f"_{line.curve_name}: {name}", color) for name, color in cycle_styles]
        if are_all_close(positions):
            positions, line_styles = positions[:1], [(f"_{line.curve_name}", GREY)]
        for x, (label, color) in zip(positions, line_styles, strict=True):
            tag_as_replaceable(ax.axvline(x, color=color, label=label, **style))
            is_visible = show_symbols and not any(
                0 < other - x < symbol_width for other in positions
            )
            tag_as_replaceable(
                ax.text(x, 0.06, line.symbol, transform=symbol_transform, visible=is_visible)
            )
    labels = [str(handle.get_label()) for handle in handles]
    legend = Legend(
        ax,
        handles,
        labels,
        loc="upper right",
        title=title,
        **LEGEND_STYLE,
        **_COMPACT_LEGEND_STYLE,
    )
    tag_as_replaceable(ax.add_artist(legend))
