"""Sliders that need no kernel and no network: every frame is precomputed."""

import io
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from itertools import groupby, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._common.markup import escape_html_tags
from .._common.pickling import Picklable
from ..plot._curve_extraction import extract_curves, format_number
from ..plot.style import override_rc_params

MAX_FRAME_COUNT = 2000
# Without these, JupyterLab takes the focus from a slider and intercepts the arrow keys.
_KEYBOARD_FOCUS_ATTRIBUTES = 'data-lm-suppress-shortcuts="true" ' + " ".join(
    f'on{event}="event.stopPropagation()"' for event in ("focusin", "mousedown", "keydown")
)
# Jupyter strips the SVG, the script and this style from an untrusted notebook. The sliders then
# stay hidden, and the preceding static image is shown. With the style, they replace that image.
_SHOW_SLIDERS_STYLE = (
    "<style>.sliders{display:block!important}"
    ".jp-OutputArea-child:has(+ .jp-OutputArea-child .sliders>svg){display:none}</style>"
)


@dataclass(frozen=True)
class Sliders(Picklable):
    """Sliders for a figure, to be passed to `publish`.

    Parameters
    ----------
    update
        Takes one value from each slider, moves the figure's lines with ``set_data``, and
        returns a line of text to show under them. If it changes anything else, such as the axes'
        limits, a title or a scatter, `publish` raises ValueError.
    values
        Each slider's label and its values; at most 2,000 combinations. A label may use the HTML
        elements ``i``, ``b``, ``em``, ``strong``, ``sub`` and ``sup``; other tags stay text.
    start
        The value of each slider at first, and in the still picture.
    """

    update: Callable[..., str]
    values: Mapping[str, Sequence[float]]
    start: Sequence[float]

    def __post_init__(self) -> None:
        if not self.values or len(self.start) != len(self.values):
            raise ValueError(
                f"start must hold one value for each of at least one slider, got {self.start} "
                f"for the sliders {list(self.values)}"
            )
        frame_count = math.prod(map(len, self.values.values()))
        if frame_count > MAX_FRAME_COUNT:
            raise ValueError(
                f"values must give at most {MAX_FRAME_COUNT} combinations, got {frame_count}"
            )
        for (label, values), start in zip(self.values.items(), self.start, strict=True):
            if start not in values:
                raise ValueError(f"start for {label} must be one of {values}, got {start}")

    def _render_html(self, figure: Figure, name: str, alt: str) -> str:
        """Return the figure as SVG, with the sliders and the curves of every frame."""
        axes = figure.findobj(Axes)  # includes insets
        lines = [line for ax in axes for line in ax.lines]
        start_state = _capture_static_state(axes)
        combinations = list(product(*self.values.values()))
        frames = []
        for values in combinations:
            frames.append(
                (self.update(*values), [_format_path_data(line, figure) for line in lines])
            )
            # Extracting the static data is slow, so it is compared at the extreme settings only.
            is_extreme = values in (combinations[0], combinations[-1])
            for part, state in _capture_static_state(axes, include_data=is_extreme).items():
                if state != start_state[part]:
                    raise ValueError(
                        f"update changed {part} at the values {values}, but sliders can only move "
                        "existing lines; use set_data, and fix the rest before calling publish"
                    )
        varying_indices = [
            i for i in range(len(lines)) if len({curves[i] for _, curves in frames}) > 1
        ]
        for i in varying_indices:
            lines[i].set_gid(f"{name}-curve-{i}")
        data = [
            (text, {lines[i].get_gid(): curves[i] for i in varying_indices})
            for text, curves in frames
        ]
        readout = self.update(*self.start)
        handler = files(__package__).joinpath("sliders.js").read_text()
        width = round(150 * figure.get_figwidth())  # the width of the static image
        controls = "".join(
            map(_render_slider, self.values, self.values.values(), self.start, strict=True)
        )
        return (
            f'{_SHOW_SLIDERS_STYLE}<div class="sliders" '
            f'style="display:none;max-width:{width}px;margin:auto" '
            f'oninput="{escape(handler)}" {_KEYBOARD_FOCUS_ATTRIBUTES} '
            f'data-frames="{escape(json.dumps(data))}">{controls}'
            f'<p class="readout" aria-live="polite" style="min-height:3em;margin:0.3em 0">'
            f"{escape(readout)}</p>{_render_svg(figure, name, alt)}</div>"
        )


def _capture_static_state(axes: Sequence[Axes], include_data: bool = True) -> dict[str, object]:
    """Return the parts of ``axes`` that the frames do not store, keyed by their descriptions."""
    state: dict[str, object] = {
        "the axes' limits": [(ax.get_xlim(), ax.get_ylim()) for ax in axes],
        "the set of lines": [list(ax.lines) for ax in axes],
        "a title, a label or a text": [
            (text.get_text(), text in ax.texts and text.get_position())
            for ax in axes
            for text in (ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts)
        ],
    }
    if include_data:
        state["the data of a collection, a patch or an image"] = [
            (curve.points.tobytes(), np.asarray(curve.z).tobytes())
            for ax in axes
            for curve in extract_curves(ax, include_lines=False)[0]
        ]
    return state


def _format_path_data(line: Line2D, figure: Figure) -> str:
    """Return the vertices of ``line`` as SVG path data, in points from the top left corner."""
    inches = line.get_transform().transform(np.asarray(line.get_path().vertices)) / figure.dpi
    subpaths = (
        " ".join(f"{72 * x:.1f},{72 * (figure.get_figheight() - y):.1f}" for x, y in subpath)
        for is_finite, subpath in groupby(inches, lambda point: all(map(math.isfinite, point)))
        if is_finite
    )
    # NaN starts a new subpath; an empty line is one off-canvas point.
    return " M".join(subpaths) or "-99,-99"


def _render_slider(label: str, values: Sequence[float], start: float) -> str:
    """Return the HTML of one slider over ``values``, initially at ``start``."""
    value_labels = [f"{value:g}" for value in values]
    if len(set(value_labels)) < len(set(values)):  # six digits do not distinguish the values
        value_labels = list(map(format_number, values))
    start_index = list(values).index(start)
    start_label = value_labels[start_index]
    return (
        '<label style="display:flex;gap:0.8em;align-items:center;min-height:2.2em;margin:0">'
        f'<span style="width:5.5em;text-align:left">{escape_html_tags(str(label))}</span>'
        f'<input type="range" min="0" max="{len(values) - 1}" value="{start_index}" '
        f'data-values="{escape(json.dumps(value_labels))}" aria-valuetext="{start_label}" '
        'autocomplete="off" style="flex:1;min-width:0">'
        f'<span style="width:3em">{start_label}</span></label>'
    )


def _render_svg(figure: Figure, name: str, alt: str) -> str:
    """Return ``figure`` as an inline SVG element, without its metadata."""
    buffer = io.StringIO()
    with override_rc_params({"svg.hashsalt": name}):
        figure.savefig(buffer, format="svg")
    match = re.search(r'(viewBox="[^"]*").*?</metadata>(.*)', buffer.getvalue(), re.DOTALL)
    assert match is not None
    style = "width:100%;height:auto;background:white;border-radius:0.3rem"
    return f'<svg role="img" aria-label="{escape(alt)}" style="{style}" {match[1]}>{match[2]}'
