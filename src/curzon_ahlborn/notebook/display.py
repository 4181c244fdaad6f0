"""Prose, equations and figures as outputs of a notebook cell."""

import io
import os
import re
from base64 import b64encode
from collections.abc import Callable, Mapping
from inspect import cleandoc
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import sympy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sympy.printing.latex import LatexPrinter
lazy from IPython.display import display  # installed wherever a notebook runs

from .._common.markup import escape_caption
from ..plot._checksums import write_checked_files
from ..plot.export import freeze_layout, save
from ..plot.style import RC_PARAMS_LOCK, use_default_file_settings
from .sliders import Sliders

FIGURE_DIRECTORY_VARIABLE = (
    # Names the environment variable with the output directory of `publish`.
    "CURZON_AHLBORN_FIGURES"
)


def emit_output(data: Mapping[str, str], metadata: Mapping[str, Any] | None = None) -> None:
    """Send one output, in several MIME types, to the notebook."""
    display_data: Callable[..., object] = display
    display_data(dict(data), metadata=dict(metadata or {}), raw=True)


def say(text: str) -> None:
    """Show Markdown. With an f-string, the numbers in the prose follow the parameters."""
    emit_output({"text/markdown": cleandoc(text)})


class _EquationPrinter(LatexPrinter):  # type: ignore[misc, unused-ignore]  # sympy has no types
    # Methods named _print_ and a class are how sympy documents that a printer is customised.
    def _print_Add(self, expr: sympy.Add, order: str | None = None) -> str:
        """Print the positive terms first: 1 − x, not −x + 1."""
        terms = sorted(expr.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
        return str(super()._print_Add(sympy.Add(*terms, evaluate=False), order="none"))


def format_anchor(name: str) -> str:
    """Return a figure's link target: a hidden heading, too deep for the table of contents.

    A heading is the only anchor that JupyterLab finds in cells that it has not rendered yet.
    """
    return f'###### <span hidden="hidden">{name}</span>'


def equation(left: object, *right: object, tag: str | None = None) -> None:
    """Show ``left = right = ...``, each a sympy expression or TeX, with an equation number."""
    to_latex = _EquationPrinter({"ln_notation": True}).doprint
    sides = (side if isinstance(side, str) else to_latex(side) for side in (left, *right))
    tag_command = "" if tag is None else rf" \tag{{{tag}}}"
    emit_output({"text/markdown": f"$$\n{' = '.join(sides)}{tag_command}\n$$"})


def publish(
    figure: Figure | Axes,
    name: str,
    number: str,
    *,
    caption: str,
    alt: str,
    parameters: object,
    sliders: Sliders | None = None,
    animation: str | None = None,
) -> None:
    """Show a figure with its caption, and close it.

    If the environment variable ``CURZON_AHLBORN_FIGURES`` names a directory, the figure is also
    saved there by `curzon_ahlborn.plot.save`.

    Parameters
    ----------
    figure
        The finished figure, or any axes of it.
    name
        Its anchor in the book and the stem of its files, such as ``fig-trade-off``.
    number
        As printed after "Fig.", such as ``3.2``.
    caption, alt
        The caption in Markdown, and a description for those who cannot see the picture. HTML in
        the caption is shown as text, except ``i``, ``b``, ``em``, ``strong``, ``sub`` and ``sup``.
    parameters
        What the figure was computed from, for the files' metadata.
    sliders
        Controls that move its curves. The files and the PDF show their starting position, as does
        a notebook until it is trusted or run.
    animation
        HTML that takes the picture's place on the book's site. It is saved with the figure's
        files; a notebook and the PDF show the picture.
    """
    if not re.fullmatch(r"fig[-a-z0-9]+", name):
        raise ValueError(f"name must be 'fig' and then a-z, 0-9 or hyphens, got {name!r}")
    if sliders is not None and animation is not None:
        raise ValueError("sliders and animation are mutually exclusive, but both were given")
    root = figure.get_figure(root=True) if isinstance(figure, Axes) else figure
    if not isinstance(root, Figure):
        raise TypeError(f"figure must be a matplotlib Figure or Axes, got {type(figure).__name__}")
    figure = root
    alt = " ".join(alt.split())
    if sliders is not None:
        sliders.update(*sliders.start)
    freeze_layout(figure)
    label, png_buffer = f"Fig. {number}", io.BytesIO()
    if output_directory := os.environ.get(FIGURE_DIRECTORY_VARIABLE):
        if animation is not None:
            html_path = Path(output_directory, f"{name}.html").expanduser()
            write_checked_files({html_path: animation.encode()})
        _, _, png_path, _ = save(
            figure, Path(output_directory, name), title=label, parameters=parameters
        )
        png_buffer.write(png_path.read_bytes())
    with use_default_file_settings():
        if not output_directory:
            figure.savefig(png_buffer, format="png", dpi=200)
        sliders_html = None if sliders is None else sliders._render_html(figure, name, alt)
    mime_bundle = {
        "image/png": b64encode(png_buffer.getvalue()).decode(),
        "text/plain": f"<{name}: {alt}>",
    }
    with RC_PARAMS_LOCK:  # pyplot's registry of figures is global too
        plt.close(figure)
    say(format_anchor(name))
    emit_output(mime_bundle, {"image/png": {"width": round(150 * figure.get_figwidth())}})
    if sliders_html is not None:  # a separate output, since Jupyter prefers HTML to PNG
        emit_output({"text/html": sliders_html})
    say(escape_caption(" ".join([f"**{label}.**", *caption.split()])))
