"""The book, built once for all tests, and a browser to read it with."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import sync_playwright

from tests.book.build_commands import build_book, compile_pdf, require_executable
from tools.running import notebooks

# Pages are short-lived, so V8's top-tier compiler and frequent garbage collection only cost time.
V8_FLAGS = "--js-flags=--max-opt=2 --min-semi-space-size=64 --initial-old-space-size=1000"


@pytest.fixture(scope="session")
def figure_directory(pytestconfig):
    """The directory of the figure files. Notebooks that nbval did not run are executed here."""
    scheduler = pytestconfig.pluginmanager.get_plugin("scheduler")

    def execute_chapter(path):
        notebooks.execute_notebook(
            notebooks.read_notebook(path), path.parent, scheduler.figure_directory
        )

    paths = scheduler.wait_and_list_unexecuted(notebooks.NOTEBOOK_PATHS)
    with ThreadPoolExecutor(notebooks.MAX_KERNEL_COUNT) as pool:
        list(pool.map(execute_chapter, paths))
    return scheduler.figure_directory


@pytest.fixture(scope="session")
def html_directory(figure_directory, tmp_path_factory):
    return build_book(tmp_path_factory.mktemp("book"), "html", figure_directory)


@pytest.fixture(scope="session")
def pdf_future(html_directory, figure_directory):
    """A future for the path of the PDF, which is built in the background."""

    def build_pdf():
        require_executable("xelatex")
        return compile_pdf(build_book(html_directory.parents[1], "latex", figure_directory))

    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(build_pdf)


@pytest.fixture(scope="session")
def site(html_directory, request):
    """The directory of the built site. Also starts the PDF build if a selected test needs it."""
    if any("pdf_future" in getattr(item, "fixturenames", ()) for item in request.session.items):
        request.getfixturevalue("pdf_future")
    return html_directory


@pytest.fixture(scope="session")
def browser():
    path = require_executable(
        "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
    )
    # Chromium makes a socket in TMPDIR, and a socket's path may have only about 100 characters.
    environment = {name: value for name, value in os.environ.items() if name != "TMPDIR"}
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, env=environment, args=[V8_FLAGS])
