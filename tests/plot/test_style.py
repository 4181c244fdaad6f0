"""The figures do not depend on the user's rcParams, and do not modify them."""

import io
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import same_color
from PIL import Image

import curzon_ahlborn as ca
from curzon_ahlborn import plot
from curzon_ahlborn.notebook import Sliders, display, publish
from curzon_ahlborn.plot.style import with_book_style

from ..cases import make_engine

USER_DRAW_SETTINGS = {
    "axes.grid": True,
    "axes.formatter.limits": (-1, 1),
    "axes.unicode_minus": False,
    "font.weight": "bold",
    "image.origin": "lower",
    "lines.marker": "s",
    "mathtext.default": "regular",
    "path.simplify_threshold": 1,
    "text.hinting": "no_hinting",
    "text.usetex": True,
    "xtick.labelsize": 30,
    "xtick.minor.visible": True,
    "ytick.major.size": 9,
}
USER_FILE_SETTINGS = {
    "pdf.use14corefonts": True,
    "savefig.bbox": "tight",
    "savefig.transparent": True,
    "svg.fonttype": "none",
}


def render_pixels(figure):
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=50)
    return np.asarray(Image.open(file).convert("RGB"))


@pytest.mark.parametrize(
    "draw",
    [
        plot.protocol,
        plot.efficiency_density,
        plot.joint_density,
        lambda cycle: plot.stroke_strip(ca.Oscillator(cycle, 3), particles=2),
    ],
)
def test_a_figure_ignores_the_users_style(draw):
    draw(make_engine(2))
    expected = render_pixels(plt.gcf())
    with plt.style.context(["dark_background", USER_DRAW_SETTINGS]):
        settings = dict(plt.rcParams)
        draw(make_engine(2))
        assert np.array_equal(render_pixels(plt.gcf()), expected)
        assert dict(plt.rcParams) == settings


def test_saved_files_ignore_the_users_style(tmp_path):
    expected = [
        path.read_bytes() for path in plot.save(plot.cycle_diagram(make_engine()), tmp_path / "a")
    ]
    with plt.style.context(["ggplot", "dark_background", USER_DRAW_SETTINGS, USER_FILE_SETTINGS]):
        saved = plot.save(plot.cycle_diagram(make_engine()), tmp_path / "b")
    assert [path.read_bytes() for path in saved] == expected


def test_threads_save_the_same_bytes_and_leave_rc_params_unchanged(tmp_path):
    def draw_and_save(name):
        figure, ax = plot.panels(height=0.8)
        ax.plot([0, 1], label="$x^2$")
        ax.set(xticks=[], yticks=[], xlabel=r"$\theta$")
        return [path.read_bytes() for path in plot.save(figure, tmp_path / name)]

    expected, settings = draw_and_save("serial"), dict(plt.rcParams)
    with ThreadPoolExecutor(3) as executor:
        assert list(executor.map(draw_and_save, "aab")) == [expected] * 3
    assert dict(plt.rcParams) == settings


def test_a_chapter_ignores_the_users_style(monkeypatch):
    outputs = []
    monkeypatch.setattr(display, "emit_output", lambda data, metadata=None: outputs.append(data))
    monkeypatch.delenv(display.FIGURE_DIRECTORY_VARIABLE, raising=False)
    for user_style in ("default", ["dark_background", USER_DRAW_SETTINGS, USER_FILE_SETTINGS]):
        with plt.style.context(user_style):
            plot.use_style()
            ax = plt.subplots(figsize=(1, 1))[1]
            ax.plot([-1, 1], label="$x$")
            ax.legend()
            sliders = Sliders(str, {"x": [1]}, start=[1])
            publish(ax, "fig-a", "1", caption="", alt="", parameters={}, sliders=sliders)
    assert outputs[:4] == outputs[4:]


def test_a_dark_user_figure_stays_dark_and_legible(tmp_path):
    with plt.style.context("dark_background"):
        ax = plt.subplots(figsize=(2, 2))[1]
        plot.cycle_diagram(make_engine(), ax)
        png = plot.save(ax, tmp_path / "a")[2]
    with Image.open(png) as image:
        assert image.getpixel((0, 0)) == (0, 0, 0, 255)
    assert same_color(ax.get_facecolor(), "white")  # the background of the black markers
    outer_texts = [*ax.get_legend().get_texts(), *ax.get_xticklabels(), ax.xaxis.label]
    assert all(same_color(text.get_color(), "white") for text in outer_texts)


def test_interactive_mode_enabled_inside_the_book_style_is_kept():
    with plt.rc_context({"interactive": False}):
        with_book_style(plt.matplotlib.interactive)(True)  # as loading the inline backend does
        assert plt.isinteractive()


def test_a_grid_added_to_a_finished_figure_is_drawn():
    """This is the documented replacement for setting ``axes.grid`` before plotting."""
    figure = plot.fig1(make_engine(2))
    before = render_pixels(figure)
    for ax in figure.axes:
        ax.grid()
    assert (render_pixels(figure) != before).any(axis=2).mean() > 0.02
