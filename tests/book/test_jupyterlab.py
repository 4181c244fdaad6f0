"""The notebooks in plain JupyterLab, untrusted and not run."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.book.build_commands import SLIDER_NOTEBOOK_PATHS
from tests.book.scheduler import wait_until
from tools.running.notebooks import NOTEBOOK_PATHS, ROOT, read_notebook

TIMEOUT_MILLISECONDS = 60_000  # allows for a busy machine
PANEL_SELECTOR = ".jp-MainAreaWidget:not(.lm-mod-hidden)"
expect.set_options(timeout=TIMEOUT_MILLISECONDS)


def collect_outputs(cells, mime_type):
    bundles = (output.get("data", {}) for cell in cells for output in cell.get("outputs", []))
    return [bundle[mime_type] for bundle in bundles if mime_type in bundle]


def read_markdown(path):
    cells = read_notebook(path).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def find_first_link(pattern):
    """Return the first notebook with a link matching ``pattern``, and its text and target."""
    for path in NOTEBOOK_PATHS:
        text = re.sub(r"<details>.*?</details>", "", read_markdown(path), flags=re.DOTALL)
        if match := re.search(rf"\[([^]\n$]+)\]\({pattern}\)", text):
            return path, *match.groups()
    pytest.fail(f"no notebook has a link like {pattern}")


@pytest.fixture(scope="module")
def open_in_lab(browser, tmp_path_factory):
    """A function that opens a copy of a notebook, untrusted, in a server with default settings."""
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    shutil.copytree(ROOT / "book", home / "book")
    directory_variables = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR")
    environment = os.environ | {name: str(home / name) for name in directory_variables}
    options = (
        "--no-browser --allow-root --ip=127.0.0.1 --port=0 --log-level=ERROR"
        " --expose-app-in-browser --ServerApp.terminals_enabled=False"
        " --LabApp.notebook_starts_kernel=False --LabApp.extension_manager=readonly"
        " --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate --LabApp.news_url="
    )
    command = [sys.executable, "-m", "jupyterlab", *options.split()]
    server = subprocess.Popen(
        command, cwd=home / "book", env=environment | {"JUPYTER_TOKEN": token}
    )
    try:
        runtime = home / "JUPYTER_RUNTIME_DIR"
        wait_until(lambda: server.poll() is not None or any(runtime.glob("*.html")), "JupyterLab")
        url = json.loads(next(runtime.glob("jpserver-*.json")).read_text())["url"]
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        page.set_default_timeout(TIMEOUT_MILLISECONDS)
        page.goto(f"{url}lab?token={token}")
        page.wait_for_function("window.jupyterapp")
        page.evaluate("jupyterapp.restored.then(() => null)")

        def open_notebook(path):
            execute_command_script = (
                "([name, options]) => jupyterapp.commands.execute(name, options).then(() => null)"
            )
            page.evaluate("[...jupyterapp.shell.widgets('main')].forEach(tab => tab.dispose())")
            page.evaluate(execute_command_script, ["docmanager:open", {"path": path.name}])
            expect(page.locator(f"{PANEL_SELECTOR} .jp-Cell")).to_have_count(
                len(read_notebook(path).cells)
            )
            return page.locator(PANEL_SELECTOR)

        yield open_notebook
        page.close()
    finally:
        server.kill()  # SIGTERM can hang on an idle thread, and there are no kernels to stop
        server.wait()


# These notebooks cover every output type. test_sources.py checks the format of all of them.
@pytest.mark.parametrize(
    "path", [ROOT / "book/index.ipynb", *SLIDER_NOTEBOOK_PATHS], ids=lambda p: p.stem
)
def test_notebook_renders_like_the_book(open_in_lab, path):
    cells, panel = read_notebook(path).cells, open_in_lab(path)
    images = panel.locator(".jp-RenderedImage img")
    expect(images).to_have_count(len(collect_outputs(cells, "image/png")))
    hidden_in_book = {"hide-input", "remove-input", "remove-cell", "solution"}
    code = [cell for cell in cells if cell.cell_type == "code"]
    folded = [bool(hidden_in_book.intersection(cell.metadata.get("tags", []))) for cell in code]
    expect(panel.locator(".jp-CodeCell .jp-InputPlaceholder")).to_have_count(sum(folded))
    has_fold_script = "cells => cells.map(cell => !!cell.querySelector('.jp-InputPlaceholder'))"
    assert panel.locator(".jp-CodeCell").evaluate_all(has_fold_script) == folded
    all_rendered_script = (
        "all => all.every(picture => picture.naturalWidth > 300 && picture.checkVisibility())"
    )
    assert images.evaluate_all(all_rendered_script)
    expect(panel.locator(".sliders:visible")).to_have_count(0)
    # Once every formula is typeset no dollar is left, and nor may a role or a directive be.
    unrendered_pattern = re.compile(r"\$|\{(cite|ref|eq|doc|numref)")
    expect(panel.locator(".jp-RenderedMarkdown", has_text=unrendered_pattern)).to_have_count(0)
    assert panel.locator("mjx-merror").all_text_contents() == []


def test_a_citation_leads_to_its_entry(open_in_lab):
    path, link_text, key = find_first_link(r"bibliography\.md#([m-z]\w+)")  # far down the page
    panel = open_in_lab(path)
    panel.get_by_role("link", name=link_text).first.click()
    expect(panel.locator(f"p:has([data-jupyter-id={key}])")).to_be_in_viewport()


@pytest.mark.parametrize("file", ["", r"[\w-]+\.ipynb"], ids=["own chapter", "another chapter"])
def test_a_link_leads_to_its_figure(open_in_lab, file):
    path, link_text, name = find_first_link(rf"{file}#(fig[-\w]+)")
    panel = open_in_lab(path)
    panel.get_by_role("link", name=link_text).first.click()
    image = panel.locator(f".jp-OutputArea-child:has([data-jupyter-id={name}]) + * img")
    expect(image).to_be_in_viewport(ratio=0.5)


def test_trusting_a_notebook_replaces_the_static_image_with_sliders(open_in_lab):
    path = SLIDER_NOTEBOOK_PATHS[-1]
    panel = open_in_lab(path)
    static_image = panel.locator(".jp-OutputArea-child:has(+ * .sliders) img").first
    expect(static_image).to_be_visible()
    panel.page.evaluate("void jupyterapp.commands.execute('notebook:trust')")
    panel.page.get_by_role("dialog").locator(".jp-mod-accept").click()
    sliders = panel.locator(".sliders").first
    slider, svg = sliders.locator("input").first, sliders.locator("svg")
    before = svg.inner_html()
    expect(static_image).to_be_hidden()
    slider.press("ArrowRight" if slider.input_value() == "0" else "ArrowLeft")
    assert svg.inner_html() != before
