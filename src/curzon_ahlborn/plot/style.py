"""The matplotlib style of every figure: one journal column wide, and colour-blind safe."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import wraps
from string import ascii_lowercase
from threading import RLock
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from .._common.pickling import PACKAGE, NamedType, register_class
from .._common.validate import validate_greater_than, validate_integer

COLUMN_WIDTH_INCHES = 3.375  # 8.6 cm
HOT, COLD, GREY = "#C8321E", "#0072B2", "#666666"
# Red and blue are reserved for the baths. The other curves also differ in their dash patterns.
COLORS = ("#000000", "#D98E00", "#009E73", "#882E9A", "#888888")
LINES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (5, 1, 1, 1, 1, 1)))

STYLE: Any = {
    "axes.labelsize": 9,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLORS) + cycler(linestyle=LINES),
    "axes.titlesize": 9,
    "errorbar.capsize": 1.5,
    "figure.constrained_layout.use": True,
    "figure.dpi": 150,
    "figure.facecolor": "white",
    "figure.figsize": (COLUMN_WIDTH_INCHES, 2.4),
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "image.cmap": "cividis",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.4,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "mathtext.fontset": "stix",
    "xtick.direction": "in",
    "xtick.labelsize": 8,
    "xtick.top": True,
    "ytick.direction": "in",
    "ytick.labelsize": 8,
    "ytick.right": True,
}
# The keyword arguments of a legend that may overlap curves.
LEGEND_STYLE: dict[str, Any] = {
    "frameon": True,
    "edgecolor": "none",
    "borderpad": 0.2,
    "framealpha": 0.85,
}
# rcParams that control the file format, not the drawing.
_FILE_RC_PREFIXES = ("savefig.", "pdf.", "ps.", "svg.", "pgf.")
# rcParams that affect only text that the user adds to a figure.
_USER_TEXT_RC_PREFIXES = ("text.latex.", "font.serif", "font.sans-serif", "font.monospace")
# rcParams are global, so only one thread at a time may override them, or draw while they are.
RC_PARAMS_LOCK = RLock()


def use_style() -> None:
    """Make the book's style matplotlib's default from now on, in place of any other style.

    The package's own figures need no such call, but what you add to them follows your settings.
    """
    with RC_PARAMS_LOCK:
        plt.style.use(["default", STYLE])


@contextmanager
def _apply_book_style(excluded_prefixes: tuple[str, ...] = ()) -> Iterator[None]:
    """Apply the book's rcParams temporarily, except those that start with ``excluded_prefixes``."""
    with RC_PARAMS_LOCK:
        user_settings: Any = {
            key: plt.rcParams[key] for key in plt.rcParams if key.startswith(excluded_prefixes)
        }
        interactive = mpl.is_interactive()
        try:
            with plt.style.context(["default", STYLE]):
                plt.rcParams.update(user_settings)
                try:
                    yield
                finally:
                    interactive = mpl.is_interactive()  # a notebook's first figure enables it
        finally:
            mpl.interactive(interactive)


@contextmanager
def override_rc_params(settings: Any) -> Iterator[None]:
    """Enter ``plt.rc_context(settings)`` while holding `RC_PARAMS_LOCK`."""
    with RC_PARAMS_LOCK, plt.rc_context(settings):
        yield


def use_default_file_settings() -> AbstractContextManager[None]:
    """Return a context with matplotlib's default file settings, and other rcParams unchanged."""
    defaults = mpl.rcParamsDefault
    return override_rc_params(
        {key: defaults[key] for key in defaults if key.startswith(_FILE_RC_PREFIXES)}
    )


def select_draw_context(figure: Figure) -> AbstractContextManager[None]:
    """Return the rcParams context in which ``figure`` is laid out and drawn."""
    is_book_figure = isinstance(figure, BookFigure)
    return (
        _apply_book_style(excluded_prefixes=_FILE_RC_PREFIXES + _USER_TEXT_RC_PREFIXES)
        if is_book_figure
        else override_rc_params({})
    )


@register_class("BookFigure", f"{PACKAGE}.plot")
class BookFigure(Figure, metaclass=NamedType):
    """A figure that is drawn in the book's style: matplotlib reads many rcParams at draw time."""

    def draw(self, renderer: RendererBase) -> None:
        with select_draw_context(self):
            super().draw(renderer)

    def savefig(self, *args: Any, **options: Any) -> None:
        with override_rc_params({"savefig.facecolor": "auto", "savefig.edgecolor": "auto"}):
            super().savefig(*args, **options)


def with_book_style[**P, R](draw: Callable[P, R]) -> Callable[P, R]:
    """Decorate ``draw`` to run in the book's style, and restore the rcParams afterwards."""

    @wraps(draw)
    def wrapper(*args: P.args, **options: P.kwargs) -> R:
        with _apply_book_style():
            return draw(*args, **options)

    return wrapper


@with_book_style
def subplots(row_count: int, column_count: int, **options: Any) -> tuple[Figure, Any]:
    """Call ``plt.subplots`` in the book's style."""
    options.setdefault("FigureClass", BookFigure)
    figure, axes = plt.subplots(row_count, column_count, **options)
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):  # ticks are created lazily, as copies of the first
            axis.get_major_ticks(1), axis.get_minor_ticks(1)
    return figure, axes


@with_book_style
def panels(count: int = 1, *, height: float | None = None, **options: Any) -> tuple[Figure, Any]:
    """Create a column-wide figure of ``count`` stacked panels, lettered (a), (b), ...

    Returns the figure and its axes, as ``plt.subplots`` does with the same ``options``.
    ``height`` is the whole figure's, in inches.
    """
    count = validate_integer("count", count, maximum=len(ascii_lowercase))
    height = 0.8 + 1.6 * count if height is None else validate_greater_than("height", height)
    column_count = options.pop("ncols", 1)
    figure, axes = subplots(count, column_count, figsize=(COLUMN_WIDTH_INCHES, height), **options)
    if count > 1:
        for letter, ax in zip(ascii_lowercase, figure.axes, strict=False):
            ax.set_title(f"({letter})", loc="left", pad=3)
        figure.align_ylabels()
    return figure, axes
