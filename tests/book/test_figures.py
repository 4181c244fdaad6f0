"""The figures' numbers, labels and released URLs."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.book.browser_helpers import open_page
from tools.publishing.redirects import MOVED_ANCHORS, RELEASED_FIGURES
from tools.running.notebooks import NOTEBOOK_PATHS, ROOT, read_notebook

expect.set_options(timeout=60_000)  # milliseconds, on a busy machine
FIGURE_PREFIXES = {"index": "P", "corrections": "C"}  # of the pages that are not numbered chapters
PAPER_FIGURE_NUMBERS = {"cycle": "1", "statistics": "2"}


@pytest.mark.parametrize("path", NOTEBOOK_PATHS, ids=lambda path: path.stem)
def test_figures_are_numbered_consecutively(path):
    cells = read_notebook(path).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    chapter = FIGURE_PREFIXES.get(path.stem) or re.search(r"^# (\d+)\. ", text, re.MULTILINE)[1]
    outputs = (output.get("data", {}) for cell in cells for output in cell.get("outputs", []))
    markdown = "\n".join(bundle.get("text/markdown", "") for bundle in outputs)
    numbers = re.findall(r"^\*\*Fig\. (\S+)\.\*\*", markdown, re.MULTILINE)
    if path.stem in PAPER_FIGURE_NUMBERS:
        numbers.remove(PAPER_FIGURE_NUMBERS[path.stem])
    assert numbers == [f"{chapter}.{i + 1}" for i in range(len(numbers))]


def test_the_page_of_every_released_figure_is_known():
    listings = (ROOT / "tests" / "released").glob("*/figures.json")
    released = {name for path in listings for name in json.loads(path.read_bytes())}
    assert released and released <= set(" ".join(RELEASED_FIGURES.values()).split())


@pytest.mark.parametrize("page", RELEASED_FIGURES)
def test_a_released_url_has_its_figure_or_a_redirect(site, page):
    old_path = site / f"{page}.html"
    for name in RELEASED_FIGURES[page].split():
        assert (site / "figures" / f"{name}.csv").stat().st_size > 200
        for anchor, tag in ((name, "figure"), (f"{name}-code", "div")):
            html = old_path.read_text()
            if redirect := re.search(f'<a class="moved" id="{anchor}" href="(.*?)#{anchor}"', html):
                html = old_path.with_name(redirect[1]).read_text()
            assert re.search(f'<{tag} [^>]*id="{anchor}"', html), anchor


@pytest.mark.parametrize("page", MOVED_ANCHORS)
def test_a_moved_section_or_equation_has_a_redirect_to_an_existing_anchor(site, page):
    old_path = site / f"{page}.html"
    html = old_path.read_text()
    for anchor in MOVED_ANCHORS[page]:
        assert html.count(f' id="{anchor}"') == 1
        file, target = re.search(f'class="moved" id="{anchor}" href="(.*?)#(.*?)"', html).groups()
        assert f' id="{target}"' in old_path.with_name(file).read_text(), anchor


def test_a_browser_follows_a_figure_to_its_chapter(browser, site):
    old_path, new_path = (
        site / "book" / f"{name}.html" for name in ("any-damping", "best-protocol")
    )
    with open_page(browser) as page:
        page.goto(f"{old_path.as_uri()}#fig-best-damping", wait_until="commit")
        page.wait_for_url(f"{new_path.as_uri()}#fig-best-damping")
        expect(page.locator("figure#fig-best-damping")).to_be_in_viewport()
        page.go_back()
        assert page.url == "about:blank"  # and not the old page, which would redirect again

        page.goto(old_path.as_uri())
        expect(page.locator(".moved:visible")).to_have_count(0)
        page.evaluate("location.hash = 'fig-best-damping-code'")
        page.wait_for_url(f"{new_path.as_uri()}#fig-best-damping-code")
        expect(page.locator("details:has(#fig-best-damping-code) pre")).to_be_in_viewport()


def test_folds_are_labelled_as_code_and_print_only_notes_are_absent(site):
    for path in site.glob("book/*.html"):
        html = path.read_text()
        labels = re.findall(r'<details class="fold"><summary><span[^>]*>(.*?)</span>', html)
        assert len(labels) == html.count('<details class="fold">')
        assert [label for label in labels if not re.match("Code: (?!Figure)", label)] == []
        assert not re.search(r"(?i)on\sthe\s(book.s\s)?web\spage", html), path.name
