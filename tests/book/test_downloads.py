"""Figure citations, meta tags and the site's downloads."""

import os
import re
import stat
import subprocess
import sys
import sysconfig
from pathlib import Path
from zipfile import ZipFile

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect
from pybtex.database import parse_string

import run
from curzon_ahlborn import __version__
from tests.book.build_commands import DOCNAMES
from tools.publishing.citations import resolve_site_url
from tools.publishing.downloads import ZIP_NAME
from tools.running.notebooks import NOTEBOOK_PATHS, ROOT
from tools.running.output_directory import OutputDirectory
from tools.running.pdf_links import PDF_NAME

CLIPBOARD_PERMISSIONS = ["clipboard-read", "clipboard-write"]


def parse_head(path):
    return BeautifulSoup(path.read_text().partition("<body")[0], "html.parser")


def test_a_figure_is_cited_by_keyboard_and_on_a_dark_phone(browser, site):
    options = {"viewport": {"width": 390, "height": 800}, "color_scheme": "dark", "has_touch": True}
    with browser.new_context(offline=True, permissions=CLIPBOARD_PERMISSIONS, **options) as context:
        page = context.new_page()
        page.goto((site / "book" / "cycle.html").as_uri())
        cite_button, dialog = page.locator("#fig1 button.cite"), page.locator("dialog.cite")

        def read_copied_text(citation_format):
            expect(dialog.get_by_role("status")).to_have_text(f"Copied the {citation_format}.")
            return page.evaluate("clipboard.readText()")

        page.evaluate("window.clipboard = navigator.clipboard")
        cite_button.press("Enter")
        page.keyboard.press("Enter")
        sentence = read_copied_text("sentence")
        assert re.fullmatch(
            rf"Fig\. 1 of .*version {__version__} .*book/cycle\.html#fig1", sentence
        )
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        (entry,) = parse_string(read_copied_text("BibTeX"), "bibtex").entries.values()
        assert entry.fields["note"] == r"Fig.~1 (\texttt{fig1})"
        assert entry.fields["howpublished"].endswith(f"version {__version__}")
        page.keyboard.press("Escape")
        expect(cite_button).to_be_focused()

        # As over plain http.
        page.evaluate("Object.defineProperty(navigator, 'clipboard', {value: undefined})")
        cite_button.tap()
        expect(dialog).to_be_in_viewport(ratio=1)
        background = dialog.evaluate("box => getComputedStyle(box).backgroundColor")
        assert max(map(int, re.findall(r"\d+", background))) < 64
        dialog.get_by_role("button", name="Copy sentence").tap()
        assert read_copied_text("sentence") == sentence
        page.touchscreen.tap(3, 3)
        expect(dialog).to_have_count(0)


def test_every_figure_has_the_same_citation_in_its_chapter_and_in_the_gallery(site):
    def collect_citations(*names):
        html = "".join((site / f"{name}.html").read_text() for name in names)
        return set(re.findall(r'<button type="button" class="cite".*?sentence="(.*?)"', html))

    citations = collect_citations("book/gallery")
    assert citations == collect_citations(*(f"book/{path.stem}" for path in NOTEBOOK_PATHS))
    page_by_figure = dict(
        sentence.rpartition("book/")[2].split("#")[::-1] for sentence in citations
    )
    assert page_by_figure.keys() == {path.stem for path in (site / "figures").glob("*.csv")}
    for name, page in page_by_figure.items():
        assert f'id="{name}"' in (site / "book" / page).read_text()
    example = " ".join(re.findall(r"^> (.*)", (ROOT / "book/cite.md").read_text(), re.M))
    assert example in {re.sub(r"https?://\S*/(?=book/)", "", sentence) for sentence in citations}


def test_every_page_has_meta_tags(site):
    descriptions = set()
    for name in ("index", *DOCNAMES):
        path = site / f"{name}.html"
        soup = parse_head(path)
        tags = {tag.get("name", tag.get("property")): tag.get("content") for tag in soup("meta")}
        assert tags["citation_title"] == tags["og:title"] and tags["og:title"] in soup.title.text
        assert tags["citation_author"] and tags["citation_publication_date"]
        assert re.fullmatch(r"[^\\$\0]{80,300}", tags["description"]), name
        assert tags["og:description"] == tags["description"]
        assert (path.parent / soup.find("link", rel="icon")["href"]).is_file()
        urls = [tags[key] for key in tags if re.search("url$|image$", key or "")]
        assert all(url.startswith("http") for url in urls)
        descriptions.add(tags["description"])
    assert len(descriptions) > len(NOTEBOOK_PATHS)


@pytest.mark.parametrize(
    ("baseurl", "repository", "url"),
    [
        ("", "", ""),
        ("", "https://example.org/owner/book", ""),
        ("", "https://github.com/Owner/book.git", "https://owner.github.io/book/"),
        ("", "https://github.com/Owner/Owner.github.io/", "https://owner.github.io/"),
        ("https://example.org/a", "https://github.com/Owner/book", "https://example.org/a/"),
    ],
)
def test_resolve_site_url(baseurl, repository, url):
    assert resolve_site_url(baseurl, repository) == url


@pytest.mark.parametrize("order", ["book", "book pdf", "pdf book", "pdf book pdf book"])
def test_the_site_offers_the_pdf_whichever_is_built_first(site, tmp_path, monkeypatch, order):
    def mock_build(builder):
        staging_directory = tmp_path / "draft" / "_build" / builder
        staging_directory.mkdir(parents=True)
        name = "cite.html" if builder == "html" else PDF_NAME
        (staging_directory / name).write_bytes((site / "book" / "cite.html").read_bytes())
        return staging_directory

    monkeypatch.setattr(run, "BUILD_DIRECTORY", tmp_path)
    monkeypatch.setattr(run, "run_jupyter_book", mock_build)
    monkeypatch.setattr(run.shutil, "which", str)
    monkeypatch.setattr(run.VENV, "run_command", lambda *arguments, cwd: None)
    for command in order.split():
        run.COMMANDS[command]()
    files = OutputDirectory(tmp_path, "html").read_unmodified_files()
    links = [a.get("href") for a in BeautifulSoup(files["cite.html"], "html.parser")("a")]
    assert links.count(f"../{ZIP_NAME}") == 2  # in the menu and in the text
    assert links.count(f"../{PDF_NAME}") == 2 * (PDF_NAME in files) == 2 * ("pdf" in order)


def test_the_zip_unpacks_to_files_that_anyone_may_read(site):
    with ZipFile(site / ZIP_NAME) as archive:
        modes = {stat.filemode(entry.external_attr >> 16) for entry in archive.infolist()}
    assert modes == {"-rw-r--r--"}


@pytest.mark.skipif(os.name == "nt", reason="the commands are a POSIX shell's")
def test_the_commands_in_the_zip_run_a_chapter_in_an_empty_directory(site, tmp_path):
    with ZipFile(site / ZIP_NAME) as archive:
        archive.extractall(tmp_path / "empty")
    (directory,) = (tmp_path / "empty").iterdir()
    for path in NOTEBOOK_PATHS:
        assert (directory / path.name).read_bytes() == path.read_bytes()
    assert (directory / "changelog.md").read_bytes() == (ROOT / "CHANGELOG.md").read_bytes()
    # To work offline, expose the installed libraries to pip, except the package itself.
    (libraries := tmp_path / "libraries").mkdir()
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if "curzon" not in path.name:
            (libraries / path.name).symlink_to(path)
    (programs := tmp_path / "programs").mkdir()
    (programs / "python3").symlink_to(sys.executable)
    variables = os.environ | {
        "PATH": f"{programs}:{os.defpath}",
        "PYTHONPATH": f"{ROOT / 'tests' / 'startup'}:{libraries}",
        "PIP_NO_INDEX": "1",
        "JUPYTER_DATA_DIR": str(tmp_path / "jupyter"),
        "JUPYTER_PATH": str(Path(sys.prefix, "share", "jupyter")),  # the libraries' templates
        "CURZON_AHLBORN_FIGURES": str(tmp_path / "figures"),
    }
    blocks = re.findall(r"```console\n(.*?)```", (directory / "README.md").read_text(), re.S)
    commands = "".join(blocks).replace("jupyterlab", "jupyterlab --version")  # or it would wait
    subprocess.run(["sh", "-ec", commands], cwd=directory, env=variables, check=True)
    assert list(directory.glob(f".venv/lib/*/site-packages/curzon_ahlborn-{__version__}.dist-info"))
    assert (directory / "cycle.html").exists() and (tmp_path / "figures" / "fig1.csv").exists()
