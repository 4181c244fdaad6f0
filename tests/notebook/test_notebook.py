"""The notebook outputs: equations, tables, published figures and sliders."""

import html
import json
import re
import subprocess
import sys
from base64 import b64decode
from contextlib import nullcontext

import numpy as np
import pytest
import sympy
from IPython.lib.pretty import pretty
from markdown_it import MarkdownIt
from matplotlib.figure import Figure

import curzon_ahlborn as ca
from curzon_ahlborn import plot
from curzon_ahlborn.notebook import Sliders, Table, display, equation, publish


@pytest.fixture
def outputs(monkeypatch):
    captured = []
    monkeypatch.setattr(display, "emit_output", lambda data, metadata=None: captured.append(data))
    monkeypatch.delenv(display.FIGURE_DIRECTORY_VARIABLE, raising=False)
    return captured


def test_equation_and_table(outputs):
    equation("y", sympy.sqrt(sympy.Symbol("x")), tag="S2")
    assert outputs == [{"text/markdown": "$$\ny = \\sqrt{x} \\tag{S2}\n$$"}]
    equation(1 - sympy.log(sympy.Symbol("x")) / sympy.Symbol("y"))
    assert outputs[1]["text/markdown"] == "$$\n1 - \\frac{\\ln{\\left(x \\right)}}{y}\n$$"
    assert repr(Table(["a"], [[-2e-5], [3e10], [float("inf")]])) == "a\n−2×10⁻⁵\n3×10¹⁰\n∞"
    assert Table(["a"], [[-1 / 3]], digits=2)._repr_markdown_() == "| a |\n| --- |\n| −0.33 |"
    markdown_lines = (
        Table(["a|b", "$|x|$"], [[np.float32(1 / 3), 10**6]])._repr_markdown_().splitlines()
    )
    assert markdown_lines[::2] == [r"| a\|b | $\vert x\vert $ |", "| 0.3333 | 1000000 |"]
    with pytest.raises(ValueError, match="each row must have 1 entries"):
        Table(["a"], [[1, 2]])


def test_a_printed_table_keeps_its_symbols():
    table = Table(["ω/γ ≥ 10", "Δθ²"], [[-2e-5, float("inf")], ["Martínez", "雪"]])
    assert str(table).splitlines() == ["ω/γ ≥ 10  Δθ²", "−2×10⁻⁵   ∞", "Martínez  雪"]


@pytest.mark.parametrize(
    "text",
    [
        "<script>alert(1)</script>",
        "a\nb | c",
        "![a](b) <!-- *c* _d_ `e` ~~f~~",
        r"C:\data\*.csv \| &lt; \<b>",
        "$5 or $10",
        "5$ or 10$",
        "η_CA & R > 1",
    ],
)
def test_table_text_renders_literally(text):
    table = Table([text, 2], [[text, 3]])
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    expected = html.escape(text).replace("\n", "<br>")
    for rendered in (parser.render(table._repr_markdown_()), table.html()):
        assert re.findall("<t[hd]>(.*?)</t[hd]>", rendered) == [expected, "2", expected, "3"]
    assert len(repr(table).splitlines()) == 2


def test_table_formulas_are_kept_but_hold_no_tag():
    formulas = r"$P<0$, ${\eta_C^* > [a]_1}$, 2$\times$3, $ x_1 $"
    lines = Table([formulas], [["$<script>$"], [r"$\|x\|$"]])._repr_markdown_().splitlines()
    assert lines == [f"| {formulas} |", "| --- |", "| $< script>$ |", r"| $\Vert x\Vert $ |"]


def test_captions_and_slider_labels_allow_only_inline_formatting(outputs):
    markup = "<i>T<sub>C</sub></i>"
    sliders = Sliders(str, {f"{markup} <script> <i onclick=a>": [1e6 + 1, 1e6 + 2]}, [1e6 + 2])
    caption = f"{markup} *a* $P<0$ `a<b` [b](#fig1) <script>"
    figure = Figure((0.2, 0.2))
    publish(figure, "fig-a", "1", caption=caption, alt="", parameters={}, sliders=sliders)
    page = outputs[2]["text/html"]
    assert f">{markup} &lt;script> &lt;i onclick=a></span>" in page and ">1000002</span>" in page
    assert outputs[3]["text/markdown"] == f"**Fig. 1.** {caption.replace('<scr', '&lt;scr')}"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ax, value: ax.set_xlim(0, value), "limits"),
        (lambda ax, value: ax.plot([0], [value]), "set of lines"),
        (lambda ax, value: ax.set_title(value), "a title"),
        (lambda ax, value: ax.collections[0].set_offsets([[0, value]]), "a collection"),
        (lambda ax, value: ax.set(xlim=(0, 3), title="constant"), None),
    ],
)
def test_sliders_reject_changes_that_the_frames_cannot_show(outputs, change, message):
    ax = Figure((0.2, 0.2)).add_subplot(xlim=(0, 3), ylim=(0, 3), xticks=[], yticks=[])
    ax.scatter([0], [0])
    sliders = Sliders(lambda value: str(change(ax, value)), {"a": [1, 2]}, [1])
    with pytest.raises(ValueError, match=message) if message else nullcontext():
        publish(ax, "fig-a", "1", caption="", alt="", parameters={}, sliders=sliders)
    assert bool(outputs) == (message is None)


def test_importing_the_package_does_not_import_matplotlib_numba_or_sympy():
    code = "import sys, curzon_ahlborn; print({'matplotlib', 'numba', 'sympy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_slider_frame_coordinates_match_the_svg(outputs):
    figure, ax = plot.panels()
    (line,) = ax.plot([0, 1], [0, 3])
    ax.axhline(1)

    def update(slope, offset):
        line.set_ydata([offset, offset + slope])
        return f"{slope} and {offset}"

    sliders = Sliders(update, {"slope": [1, 2], "offset": [0, 0.5, 1]}, start=(2, 0.5))
    publish(figure, "fig-line", "1.1", caption="A line.", alt="Up.", parameters={}, sliders=sliders)
    # Jupyter would show HTML instead of the PNG.
    assert set(outputs[1]) == {"image/png", "text/plain"}
    page = outputs[2]["text/html"]
    frames = json.loads(html.unescape(re.search('data-frames="([^"]*)"', page)[1]))
    readout, varying_curves = frames[4]
    assert (
        len(frames) == 6 and readout == "2 and 0.5" and list(varying_curves) == ["fig-line-curve-0"]
    )
    drawn = re.search(r'id="fig-line-curve-0">\s*<path d="([^"]*)"', page)[1]
    stored, drawn = (
        list(map(float, re.findall(r"[\d.]+", x))) for x in (*varying_curves.values(), drawn)
    )
    assert stored == pytest.approx(drawn, abs=0.051)
    with pytest.raises(ValueError, match="start for slope must be one of"):
        Sliders(update, {"slope": [1, 2]}, start=(3,))
    with pytest.raises(ValueError, match="one value for each"):
        Sliders(update, {"slope": [1, 2]}, start=(1, 2))


def test_one_slider_on_axes_whose_curve_has_a_gap(outputs):
    _, ax = plot.panels()
    (line,) = ax.plot(range(5), range(5))

    def update(middle):
        line.set_ydata([0, 1, middle or np.nan, 3, 4])
        return ""

    sliders = Sliders(update, {"middle": [0, 2]}, start=(2,))
    publish(ax, "fig-gap", "1.1", caption="A line.", alt="Up.", parameters={}, sliders=sliders)
    frames = html.unescape(re.search('data-frames="([^"]*)"', outputs[2]["text/html"])[1])
    with_gap, without_gap = (curves["fig-gap-curve-0"].split() for _, curves in json.loads(frames))
    assert with_gap == [*without_gap[:2], f"M{without_gap[3]}", without_gap[4]]


def test_a_cycle_and_an_oscillator_show_as_tables():
    cycle = ca.max_power_cycle(ca.Bath(600, 1.2), ca.Bath(300, 1), period=5)
    for system in (cycle, ca.Oscillator(cycle, 3)):
        assert pretty(system).startswith("Stroke")


def test_a_figure_that_is_saved_is_shown_from_its_file(outputs, tmp_path, monkeypatch):
    monkeypatch.setenv(display.FIGURE_DIRECTORY_VARIABLE, str(tmp_path))
    publish(plot.panels()[0], "fig-empty", "1.1", caption="Axes.", alt="Axes.", parameters={})
    assert b64decode(outputs[1]["image/png"]) == (tmp_path / "fig-empty.png").read_bytes()


def test_an_animation_does_not_overwrite_a_user_html_file(outputs, tmp_path, monkeypatch):
    monkeypatch.setenv(display.FIGURE_DIRECTORY_VARIABLE, str(tmp_path))
    html_path, options = tmp_path / "fig-a.html", {"caption": "", "alt": "", "parameters": {}}
    html_path.write_text("mine")
    with pytest.raises(FileExistsError, match=r"fig-a\.html"):
        publish(Figure((0.2, 0.2)), "fig-a", "1.1", animation="first", **options)
    assert list(tmp_path.iterdir()) == [html_path] and html_path.read_text() == "mine"
    html_path.unlink()
    for animation in ("first", "second"):
        publish(Figure((0.2, 0.2)), "fig-a", "1.1", animation=animation, **options)
    assert html_path.read_text().startswith("second<!--")
    html_path.write_text(html_path.read_text().replace("second", "edited"))
    with pytest.raises(FileExistsError, match=r"fig-a\.html"):
        publish(Figure((0.2, 0.2)), "fig-a", "1.1", animation="third", **options)
