"""The site on a phone, in dark mode, in print and on a slow connection."""

import io
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
import pypdfium2
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from tests.book.browser_helpers import TOUCH_OPTIONS, load_url, open_page

expect.set_options(timeout=60_000)  # milliseconds, on a busy machine


@pytest.fixture(scope="module")
def dark_phone_page(browser, site):
    with open_page(browser, **TOUCH_OPTIONS, color_scheme="dark") as page:
        yield load_url(page, f"{site.as_uri()}/book/cycle.html")


def check_keyboard_scrolling(element):
    expect(element).to_contain_class("more-right")
    # Chromium scrolls by key on its compositor, which learns of a new scroller two frames later.
    element.focus()
    for _ in range(3):
        element.evaluate("() => new Promise(requestAnimationFrame)")
    element.press("ArrowRight")
    expect(element).to_contain_class("more-left")
    return element.evaluate(
        "box => box.scrollLeft > 0 && getComputedStyle(box).boxShadow != 'none'"
    )


def extract_printed_text(page):
    return " ".join(
        " ".join(
            pdf_page.get_textpage().get_text_range()
            for pdf_page in pypdfium2.PdfDocument(page.pdf())
        ).split()
    )


def test_the_front_page_download_is_small_and_includes_icons(browser, site):
    with open_page(browser) as page:
        requests = set()
        page.on("request", lambda request: requests.add(urlsplit(request.url)))
        load_url(page, f"{site.as_uri()}/book/index.html")
        files = [Path(url2pathname(url.path)) for url in requests if url.scheme == "file"]
        assert sum(file.stat().st_size for file in files) < 2_600_000
        fonts = page.evaluate("[...document.fonts].map(font => `${font.family} ${font.status}`)")
        assert "Font Awesome 6 Free loaded" in [font.replace('"', "") for font in fonts]
        expect(page.locator(".primary-toggle .fa-bars")).to_be_visible()


def test_a_dark_mode_figure_has_a_dark_background_and_keeps_red_and_blue(browser, site):
    with open_page(browser, color_scheme="dark") as page:
        load_url(page, f"{site.as_uri()}/book/gallery.html")
        screenshot = page.locator("img[src$='/fig1.svg']").screenshot()
    red, green, blue = np.moveaxis(imread(io.BytesIO(screenshot))[..., :3], -1, 0)
    assert np.median(green) < 0.1 and green.max() > 0.8
    assert (red - blue > 0.4).sum() > 100 and (blue - red > 0.4).sum() > 100


def test_a_phone_enlarges_a_wide_figure(dark_phone_page):
    figure = dark_phone_page.locator("#fig-four-strokes")
    image = figure.locator("img")
    scale_script = "picture => picture.width / picture.naturalWidth"
    initial_scale = image.evaluate(scale_script)
    figure.get_by_role("button", name="Enlarge").press("Enter")
    assert initial_scale < 1 <= image.evaluate(scale_script)  # 1 is its size in print
    assert check_keyboard_scrolling(figure.locator(".enlarged"))
    assert (
        dark_phone_page.evaluate("document.documentElement.scrollWidth")
        == TOUCH_OPTIONS["viewport"]["width"]
    )
    figure.locator(".enlarged").tap()
    assert image.evaluate(scale_script) == initial_scale


def test_a_wide_formula_scrolls_and_printing_includes_collapsed_rows(browser, site):
    with open_page(browser, **TOUCH_OPTIONS) as page:
        load_url(page, f"{site.as_uri()}/book/equations.html#eq-s129")
        assert check_keyboard_scrolling(page.locator("details[open] div.math.scrolls").first)
        # Keep only the first and last folds, since printing all of them takes seconds.
        page.evaluate(
            "[...document.querySelectorAll('.ledger-fold')].slice(1, -1).forEach(f => f.remove())"
        )
        text = extract_printed_text(page)
    assert "Eq. 2: corrected" in text and "Eq. S129: corrected" in text


def test_printing_includes_the_solutions(browser, site):
    with open_page(browser, color_scheme="dark") as page:
        load_url(page, f"{site.as_uri()}/book/classical.html")
        solutions = page.locator(".solution").evaluate_all(
            "all => all.map(s => s.querySelector('p').textContent.match(/[a-z ]{16}/)?.[0].trim())"
        )
        text = extract_printed_text(page)
        assert (
            any(solutions)
            and [excerpt for excerpt in solutions if excerpt and excerpt not in text] == []
        )
        expect(page.locator("article details[open]")).to_have_count(0)
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
