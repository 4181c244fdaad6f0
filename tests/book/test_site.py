"""The built site, as files and in a browser."""

import functools
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from tests.book.browser_helpers import (
    DESKTOP_VIEWPORT,
    LOAD_TIMEOUT_MILLISECONDS,
    PHONE_VIEWPORT,
    find_accessibility_violations,
)
from tests.book.build_commands import DOCNAMES, SLIDER_NOTEBOOK_PATHS
from tools.publishing.redirects import RELEASED_FIGURES
from tools.running.notebooks import NOTEBOOK_PATHS, ROOT

MEASURE_SCRIPT = Path(__file__).with_name("measure.js").read_text()
# Finds clipped formulas, tables and code that have no scroll indicator or no keyboard focus.
FIND_CLIPPED_SCRIPT = """async () => {
  for (let i = 0; i < 2; i++) await new Promise(requestAnimationFrame);
  const isClipped = (box) => box.scrollWidth > box.clientWidth + 1
    && box.clientWidth > 1 && getComputedStyle(box).overflowX != "visible";
  const parts = [...document.querySelectorAll("article :not(mjx-container *, pre *, svg *)")];
  return parts.filter(isClipped)
    .filter((box) => box.tabIndex < 0 || !box.matches(".more-right"))
    .map((box) => box.textContent.slice(0, 80));
}"""
CHAPTERS = [f"book/{path.stem}" for path in NOTEBOOK_PATHS]
SLIDER_CHAPTERS = [f"book/{path.stem}" for path in SLIDER_NOTEBOOK_PATHS]
# Pixels from the top. On the front page the paper's result comes before the figure.
MAX_FIRST_FIGURE_OFFSET_PIXELS = {"book/index": 600, "book/model": 900, "book/cycle": 900}
# These URLs and those in RELEASED_FIGURES may be cited. Append only.
RELEASED_TEXT_PAGES = """equations checks gallery cite methods performance api changelog
    contributing notation bibliography"""


@functools.cache
def read_anchors(path):
    return set(re.findall(r'\bid="([^"]*)"', path.read_text()))


def press_sliders(page):
    """Yield, for each slider, whether an arrow key changes its figure."""
    for figure in page.locator(".sliders").all():
        for slider in figure.locator("input").all():
            before = figure.locator("svg").inner_html()
            slider.press("ArrowRight" if slider.input_value() == "0" else "ArrowLeft")
            yield figure.locator("svg").inner_html() != before


@pytest.fixture(scope="module")
def page(browser):
    with browser.new_context(offline=True, reduced_motion="reduce") as context:
        yield context.new_page()


@pytest.fixture(scope="module")
def measure_page(page, site):
    """A function that measures a page at desktop and phone size, and caches the result."""
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))

    @functools.cache
    def measure_page(name):
        page.goto("about:blank")  # or the last page would be laid out again, at the new width
        page.set_viewport_size(DESKTOP_VIEWPORT)
        requests.clear()
        errors.clear()
        page.goto((site / f"{name}.html").as_uri(), timeout=LOAD_TIMEOUT_MILLISECONDS)
        measurements = page.evaluate(MEASURE_SCRIPT)
        measurements["sliders_move"] = list(press_sliders(page)) if name in SLIDER_CHAPTERS else []
        page.set_viewport_size(PHONE_VIEWPORT)
        return measurements | {
            "phone_overflow_pixels": page.evaluate(
                "document.documentElement.scrollWidth - innerWidth"
            ),
            "clipped_on_phone": page.evaluate(FIND_CLIPPED_SCRIPT),
            "links": page.evaluate("[...document.links].map(a => a.href)"),
            "requests": requests.copy(),
            "script_errors": errors.copy(),
            "violations": find_accessibility_violations(page, "article"),  # last: it removes nodes
        }

    return measure_page


def test_released_pages_still_exist():
    assert {*RELEASED_FIGURES, *(f"book/{name}" for name in RELEASED_TEXT_PAGES.split())} <= set(
        DOCNAMES
    )


def test_every_figure_has_its_files(site):
    names = {path.stem for path in (site / "figures").iterdir()}
    assert {name for figures in RELEASED_FIGURES.values() for name in figures.split()} <= names
    gallery = (site / "book" / "gallery.html").read_text()
    for name in names:
        assert f"#{name}" in gallery
        for extension in ("pdf", "svg", "png", "csv"):
            assert (site / "figures" / f"{name}.{extension}").stat().st_size > 200


def test_the_readme_shows_the_current_fig2(site):
    readme_image, built_image = (
        ROOT / "book" / "_static" / "fig2.png",
        site / "figures" / "fig2.png",
    )
    assert np.abs(imread(readme_image) - imread(built_image)).max() < 0.1, (
        f"copy {built_image} to {readme_image}"
    )


@pytest.mark.parametrize("name", DOCNAMES)
def test_page_has_no_errors_or_broken_links(measure_page, name):
    measurements = measure_page(name)
    error_keys = (
        "script_errors",
        "tex_errors",
        "wide_formulas",
        "unlinked_equations",
        "without_alt",
    )
    assert {key: measurements[key] for key in error_keys if measurements[key]} == {}
    assert measurements["phone_overflow_pixels"] <= 0
    assert [url for url in measurements["requests"] if not url.startswith(("file:", "data:"))] == []
    for link in map(urlsplit, {*measurements["requests"], *measurements["links"]}):
        if link.scheme == "file":
            target = Path(url2pathname(link.path))
            assert target.is_file(), link
            if link.fragment and target.suffix == ".html":
                assert unquote(link.fragment) in read_anchors(target), link


@pytest.mark.parametrize("name", DOCNAMES)
def test_page_is_accessible(measure_page, name):
    assert measure_page(name)["violations"] == []
    assert measure_page(name)["clipped_on_phone"] == []


@pytest.mark.parametrize("name", CHAPTERS)
def test_chapter_collapses_most_of_its_code(measure_page, name):
    measurements = measure_page(name)
    assert 0 < measurements["code_share"] <= 0.15
    assert measurements["scrolling_code"] == []
    assert measurements["unlabelled_folds"] == 0


@pytest.mark.parametrize("name", MAX_FIRST_FIGURE_OFFSET_PIXELS)
def test_chapter_opens_with_a_figure(measure_page, name):
    assert measure_page(name)["first_figure"] <= MAX_FIRST_FIGURE_OFFSET_PIXELS[name]


@pytest.mark.parametrize("name", CHAPTERS)
def test_no_figure_is_taller_than_the_screen(measure_page, name):
    measurements = measure_page(name)
    assert [
        height for height in measurements["picture_heights"] if height > measurements["room"]
    ] == []


def test_a_figures_code_link_opens_its_fold(page, site):
    page.goto((site / "book" / "cycle.html").as_uri())
    page.locator("#fig1").get_by_role("link", name="Code").click()
    expect(page.locator("details:has(#fig1-code) pre")).to_be_in_viewport()


def test_no_thumbnail_is_smaller_than_its_figure_in_print(page, site):
    page.set_viewport_size(DESKTOP_VIEWPORT)
    page.goto((site / "book" / "gallery.html").as_uri())
    scales = page.locator(".gallery img").evaluate_all(
        "images => images.map(i => [i.src, Math.min(i.width / i.naturalWidth,"
        " i.height / i.naturalHeight)])"
    )
    assert scales and [source for source, scale in scales if scale < 1] == []


@pytest.mark.parametrize("name", SLIDER_CHAPTERS)
def test_each_slider_moves_a_curve(measure_page, name):
    changed = measure_page(name)["sliders_move"]
    assert changed and all(changed)


@pytest.mark.parametrize("name", SLIDER_CHAPTERS)
def test_sliders_and_their_figure_fit_the_screen(measure_page, name):
    measurements = measure_page(name)
    assert (
        measurements["slider_heights"]
        and max(measurements["slider_heights"]) <= measurements["room"]
    )
    assert min(measurements["slider_scales"]) >= 1  # at least print size
