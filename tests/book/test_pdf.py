"""The content and layout of the PDF."""

import re

import pytest
from pypdfium2 import PdfDocument

from curzon_ahlborn import __version__
from tests.book.build_commands import DOCNAMES
from tools.running.notebooks import NOTEBOOK_PATHS, read_notebook


def remove_whitespace(text):
    return re.sub(r"\s", "", text)


@pytest.fixture(scope="module")
def pdf_text(pdf_future):
    pages = PdfDocument(pdf_future.result())
    return remove_whitespace("".join(page.get_textpage().get_text_range() for page in pages))


def test_pdf_has_the_numbers_of_the_html(site, pdf_text):
    html = "".join((site / f"{name}.html").read_text() for name in DOCNAMES)
    figures = re.findall(r"<strong>Fig\. ([\w.]+)</strong>", html)
    equations = re.findall(r"\\tag\{([\w.]+)\}\\end", html)
    assert figures and equations
    assert [number for number in figures if f"Fig.{number}" not in pdf_text] == []
    assert [number for number in equations if f"({number})" not in pdf_text] == []


def test_pdf_marks_animated_and_interactive_figures(site, pdf_text):
    html = "".join((site / f"{name}.html").read_text() for name in DOCNAMES)
    figures = re.findall("<figure.*?<figcaption", html, re.DOTALL)
    slider_count = sum('class="sliders"' in figure for figure in figures)
    static_count = sum(bool(re.match(r"<figure[^>]*>\s*<img", figure)) for figure in figures)
    assert pdf_text.count("thisfigurehassliders.") == slider_count > 0
    assert pdf_text.count("thisfiguremoves.") == len(figures) - slider_count - static_count > 0


def test_no_page_of_the_pdf_is_nearly_empty(pdf_future):
    """The cover, the table of contents and the last page are exempt."""
    document = PdfDocument(pdf_future.result())
    first_index = next(document.get_toc()).get_dest().get_index()
    for index in range(first_index, len(document) - 1):
        page = document[index]
        content_bottom = min(part.get_bounds()[1] for part in page.get_objects(max_depth=1))
        assert content_bottom < 0.7 * page.get_height(), f"page {index + 1} of the file"


def test_every_chapter_begins_in_the_upper_part_of_a_page(pdf_future):
    document = PdfDocument(pdf_future.result())
    for entry in document.get_toc(max_depth=2):
        _, (_, height, *_) = entry.get_dest().get_view()
        assert height > 0.4 * document[0].get_height(), entry.get_title()


def test_the_cover_gives_the_version_and_the_paper(pdf_future):
    cover = remove_whitespace(PdfDocument(pdf_future.result())[0].get_textpage().get_text_range())
    assert f"Version{__version__}" in cover and "arXiv:2108.04128" in cover


def test_pdf_has_every_character_and_link(pdf_future):
    log = pdf_future.result().with_suffix(".log").read_text(errors="replace")
    assert re.findall(r"Missing character.*|.*Hyper reference.*|.*multiply defined.*", log) == []


def test_pdf_leaves_out_folded_code_and_the_source_of_the_checks(pdf_text):
    code = [
        cell
        for path in NOTEBOOK_PATHS
        for cell in read_notebook(path).cells
        if cell.cell_type == "code"
    ]
    is_printed = []
    for cell in code:
        tags, prefix = set(cell.metadata.get("tags", [])), remove_whitespace(cell.source)[:60]
        if not tags - {"parameters"}:
            is_printed.append(prefix[:12] in pdf_text)
        elif len(prefix) == 60:
            assert prefix not in pdf_text
    assert is_printed and all(is_printed)
    assert "@check(" not in pdf_text


def test_pdf_gathers_the_solutions_after_each_chapters_exercises(pdf_text):
    for path in NOTEBOOK_PATHS:
        text = "\n".join(cell.source for cell in read_notebook(path).cells)
        numbers = re.findall(r"\*\*Exercise (\w+\.\d+)", text)
        offsets = [pdf_text.find(f"Solution{number}.") for number in numbers]
        assert -1 not in offsets and offsets == sorted(offsets), path.name
        for number in numbers:
            assert -1 < pdf_text.find(f"Exercise{number}") < offsets[0], number
