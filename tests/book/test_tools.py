"""The extension and the notebook runner, on a book of one short chapter."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import nbformat
import pytest
import yaml
from bs4 import BeautifulSoup
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from tests.book.build_commands import make_build_command
from tools.publishing import links
from tools.publishing.metadata import _format_pdf_tag
from tools.publishing.subscripts import typeset_subscripts
from tools.running import bibliography, notebooks, setup_cells
from tools.running.pdf_links import add_pdf_to_site

CHAPTER_MARKDOWN = r"""# A chapter

$$a = b \tag{1.1}$$

$$b = c \tag{1.2}$$

Eq.
1.2 ends a chain (Eqs. 1.1–1.2). `Eq. 1.1` is code. See [Fig. 1.1](index.ipynb#fig-line).
There is no Eq. 1.9.
"""
FIGURE_SOURCE = """# Draw the line of Eq. 1.1
from curzon_ahlborn import plot
from curzon_ahlborn.notebook import publish, say

figure, ax = plot.panels()
ax.plot([0, 1])
publish(figure, "fig-line", "1.1", caption="Eq. 1.2.", alt="Up.", parameters={}, animation="<hr>")
print(6 * 7)
say("Said afterwards.")
"""
DUPLICATE_FIGURE_SOURCE = """figure, ax = plot.panels()
ax.plot([1, 0])
publish(figure, "fig-twin", "1.1", caption="Its twin.", alt="Down.", parameters={})
"""


def write_book(directory, *cells):
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook = new_notebook(cells=list(cells), metadata={"kernelspec": kernel})
    nbformat.write(notebook, directory / "index.ipynb")
    (directory / "_toc.yml").write_text("format: jb-book\nroot: index\n")
    (directory / "book" / "_static").mkdir(parents=True)
    return directory / "index.ipynb"


@pytest.fixture(scope="module")
def build_result(tmp_path_factory):
    """Build a notebook with no outputs and two errors, in a bracketed path with a long TMPDIR."""
    directory = tmp_path_factory.mktemp("small") / "book [1]"
    directory.mkdir()
    figure = new_code_cell(FIGURE_SOURCE, metadata={"tags": ["hide-input"]})
    text = new_markdown_cell(CHAPTER_MARKDOWN + "```{run-times}\n```")
    write_book(directory, text, figure, new_code_cell(DUPLICATE_FIGURE_SOURCE))
    temporary = tmp_path_factory.mktemp("temporary") / ("long" * 25)
    temporary.mkdir()
    command, environment = (
        make_build_command(directory, directory, "html"),
        {"TMPDIR": str(temporary)},
    )
    config = yaml.safe_load((notebooks.ROOT / "_config.yml").read_bytes())
    config["html"]["baseurl"] = "https://example.org/book"
    config["repository"]["url"] = "https://github.com/owner/book"
    config["sphinx"]["local_extensions"]["tools.publishing.extension"] = str(notebooks.ROOT)
    (directory / "_config.yml").write_text(yaml.safe_dump(config))
    command += ["--config", directory / "_config.yml"]
    process = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    return process, directory / "_build" / "html" / "index.html"


@pytest.fixture(scope="module")
def article(build_result):
    process, page = build_result
    assert page.exists(), process.stderr
    return BeautifulSoup(page.read_text(), "html.parser").article


def test_the_build_executes_and_keeps_what_follows_a_figure(article):
    assert re.search(r"“A chapter”, took [1-9]\d* s", article.select_one(".run-times").text)
    assert article.figure.hr and not article.figure.img
    assert article.figure.find_next("pre").text.strip() == "42"
    assert article.figure.find_next("pre").find_next("p").text == "Said afterwards."


def test_tags_and_citations_use_the_configured_base_url(build_result):
    soup = BeautifulSoup(
        add_pdf_to_site({"a.html": build_result[1].read_bytes()}, b"")["a.html"], "html.parser"
    )
    tags = {tag.get("name", tag.get("property")): tag.get("content") for tag in soup("meta")}
    page = "https://example.org/book/index.html"
    assert tags["og:url"] == tags["citation_public_url"] == page
    assert tags["og:image"] == "https://example.org/book/figures/fig-line.png"
    assert tags["citation_pdf_url"] == "https://example.org/book/curzon-ahlborn.pdf"
    cite_button = soup.select_one("#fig-line button.cite")
    assert cite_button["data-sentence"].endswith(f" {page}#fig-line")
    assert f"url = {{{page}#fig-line}}" in cite_button["data-bibtex"]


def test_a_repository_url_adds_no_launch_button(build_result):
    html = build_result[1].read_text()
    assert "dropdown-download-buttons" in html
    assert re.findall(r"(?i)launch-button|binder|colab", html) == []


@pytest.mark.parametrize(("page", "directory"), [("index", ""), ("book/index", "book/")])
def test_citation_pdf_url_is_in_the_page_directory(page, directory):
    app = SimpleNamespace(config=SimpleNamespace(html_baseurl="https://example.org/a/"))
    files = add_pdf_to_site({f"{page}.html": _format_pdf_tag(app, page).encode()}, b"typeset")
    tag = BeautifulSoup(files[f"{page}.html"], "html.parser").meta
    assert tag["content"] == f"https://example.org/a/{directory}curzon-ahlborn.pdf"
    assert files[f"{directory}curzon-ahlborn.pdf"] == files["curzon-ahlborn.pdf"] == b"typeset"


def test_a_fold_is_labelled_by_its_first_comment(article):
    assert article.details.summary.text == "Code: Draw the line of Eq. 1.1"
    assert "ax.plot" in article.details.pre.text and not article.details.has_attr("open")


def test_mentions_lead_to_their_equations(article):
    first, second = "#equation-1-1", "#equation-1-2"
    links = article.select("a:has(.equation-link):not(summary a)")
    assert [(a.text, a["href"]) for a in links] == [
        *[("Eq. 1.2", second), ("Eqs. 1.1", first), ("1.2", second)],
        ("Eq. 1.2", second),  # the caption
    ]
    assert r"a = b\tag{1.1}" in article.select_one(first).text
    assert article.find("a", string="Fig. 1.1")["href"] == "#fig-line"


@pytest.mark.parametrize(
    ("sentence", "mention"),
    [
        ("By Eq. 7, 2 terms drop out.", "Eq. 7"),
        ("It is Eq. S25.", "Eq. S25"),
        ("Equation (3.2) and 4 more", "Equation (3.2)"),
        ("Eqs. 9, 11 and S21–S25 hold", "Eqs. 9, 11 and S21–S25"),
        ("Eqs. S13 to S15, as before", "Eqs. S13 to S15"),
        ("Eqs. 9 and 11, 3 times over", "Eqs. 9 and 11"),
    ],
)
def test_equation_mention_boundaries(sentence, mention):
    assert links.EQUATION_MENTION_PATTERN.findall(sentence) == [mention]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^(2n)/2n", "x<superscript>2n</superscript>/2n"),
        ("ηQ_H, η_CA", "ηQ<subscript>H</subscript>, η<subscript>CA</subscript>"),
        ("b^n.", "b<superscript>n</superscript>."),
        ("e^(−(s − u_H))", "e<superscript>−(s − u<subscript>H</subscript>)</superscript>"),
        ("mass_kg and stiffness_n_per_m", "mass_kg and stiffness_n_per_m"),
    ],
)
def test_typeset_subscripts(text, expected):
    assert "".join(map(str, typeset_subscripts(text))) == expected


def test_a_duplicate_figure_number_and_an_unknown_equation_fail_the_build(build_result):
    process, _ = build_result
    duplicate_warning, unknown_warning = re.findall("WARNING: .*", process.stderr)
    assert process.returncode and "fig-line and fig-twin are both Fig. 1.1" in duplicate_warning
    assert re.search(r"equation.* not found: 1\.9", unknown_warning)


def test_a_one_line_edit_is_a_small_diff_and_a_failure_loses_nothing(tmp_path):
    path = write_book(tmp_path, new_markdown_cell("# A chapter"), new_code_cell("6 * 7"))
    notebooks.refresh_notebook(path)
    before = notebooks.read_notebook(path)
    assert before.cells[-1].outputs[0].data["text/plain"] == "42"
    before.cells.insert(3, new_markdown_cell("A new paragraph."))
    nbformat.write(before, path)
    edited = path.read_text()
    notebooks.refresh_notebook(path)
    assert path.read_text() == edited

    path.write_text(broken := edited.replace("6 * 7", "6 / 0"))
    with pytest.raises(CellExecutionError, match="ZeroDivisionError"):
        notebooks.refresh_notebook(path)
    assert path.read_text() == broken


def test_refresh_preserves_user_cells_metadata_and_file_attributes(tmp_path):
    slide = {"slideshow": {"slide_type": "slide"}, "editable": False}
    cells = [
        new_markdown_cell("Mine.", metadata={"tags": ["remove-cell"]}),
        new_markdown_cell("![](attachment:a.png)", attachments={"a.png": {"image/png": "AA=="}}),
        new_code_cell("6 * 7", metadata=slide),
    ]
    kernel = {"name": "mine", "display_name": "Mine", "language": "python"}
    metadata = {"jupytext": {"formats": "ipynb,md"}, "kernelspec": kernel}
    notebook = new_notebook(cells=list(cells), metadata=metadata)
    setup_cells.update_setup_cells(notebook)
    notebook.cells[1].update(id="from-jupytext", source=notebook.cells[1].source + "  # old")
    (target_path := tmp_path / "real.ipynb").write_text(nbformat.writes(notebook), newline="\r\n")
    target_path.chmod(0o640)
    mode = target_path.stat().st_mode
    (link := tmp_path / "link.ipynb").symlink_to(target_path)
    notebooks.refresh_notebook(link)
    after = notebooks.read_notebook(target_path)
    assert after.cells[1].source == setup_cells.INSTALL_CHECK
    assert after.cells[-1].outputs[0].data["text/plain"] == "42"
    after.cells[-1].update(outputs=[], execution_count=None)
    assert after.cells[2:] == cells
    assert after.metadata == notebooks.DEFAULT_METADATA | metadata
    assert link.is_symlink() and target_path.stat().st_mode == mode
    assert target_path.read_bytes().count(b"\n") == target_path.read_bytes().count(b"\r\n")


@pytest.mark.parametrize("minor", [4, 5])
def test_setup_cells_are_inserted_before_hidden_user_cells(minor):
    cells = [new_code_cell("mine = 1", metadata={"tags": ["remove-cell"]})]
    notebook = new_notebook(cells=list(cells))
    notebook.nbformat_minor = minor
    if minor < 5:
        del notebook.cells[0]["id"]
    for _ in range(2):
        setup_cells.update_setup_cells(notebook)
    nbformat.validate(notebook)
    assert [cell.source for cell in notebook.cells[2:]] == ["mine = 1"]


def test_refresh_reports_each_failed_notebook_and_continues(tmp_path, monkeypatch, capsys):
    sources = {"dies": "import os; os._exit(1)", "valid": "6 * 7"}
    sources["edited"] = "with open('edited.ipynb', 'a') as file: file.write('  ')"
    for name, source in sources.items():
        nbformat.write(new_notebook(cells=[new_code_cell(source)]), tmp_path / f"{name}.ipynb")
    (tmp_path / "broken.ipynb").write_text("<<<<<<< HEAD")
    before = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())}
    monkeypatch.setattr(sys, "argv", ["notebooks", "refresh", *map(str, before)])
    with pytest.raises(SystemExit, match=r"unchanged: broken.ipynb, dies.ipynb, edited.ipynb$"):
        notebooks.main()
    stderr = capsys.readouterr().err
    assert "dies.ipynb: its kernel died" in stderr and "edited.ipynb: it was modified" in stderr
    broken, dies, edited, valid = before
    assert [path.read_bytes() for path in (broken, dies)] == [before[broken], before[dies]]
    assert edited.read_bytes() == before[edited] + b"  "
    assert notebooks.read_notebook(valid).cells[-1].outputs


def test_an_edit_to_the_bibliographys_page_is_not_overwritten(tmp_path):
    page, generated = tmp_path / "bibliography.md", bibliography.render_markdown()
    other_entry = generated.replace("Novikov", "Novikow")
    for text, time in ((generated + "\nMy note.\n", 0), (other_entry, 2**32)):
        page.write_text(text)
        os.utime(page, (time, time))
        with pytest.raises(notebooks.FileModifiedError, match=r"references\.bib"):
            notebooks.refresh_bibliography(page)
        assert page.read_text() == text
    os.utime(page, (0, 0))  # now it is references.bib that has changed since
    notebooks.refresh_bibliography(page)
    assert page.read_text() == generated


def test_user_settings_change_no_output(tmp_path, monkeypatch):
    def execute_cell():
        code = """import matplotlib.pyplot as plt, numba
print(__debug__, numba.config.DISABLE_JIT, "tampered" in dir(), "η")
plt.figure(figsize=(1, 1)).gca().plot([0.5, 1])
1 / 3"""
        return notebooks.execute_notebook(
            new_notebook(cells=[new_code_cell(code)]), tmp_path
        ).cells[0]

    default_outputs = execute_cell().outputs
    assert default_outputs[0].text == "True 0 False η\n" and "image/png" in default_outputs[2].data
    dark_settings = "axes.facecolor: black\nbackend: pdf"
    kernel = {"argv": ["no-such-python"], "display_name": "Mine", "language": "python"}
    files = {
        "matplotlibrc": dark_settings,
        "mine/matplotlibrc": dark_settings + "\naxes.formatter.use_locale: True",
        "mine/startup.py": "tampered = 1",
        "mine/profile_default/startup/mine.py": "tampered = 1",
        "mine/profile_default/ipython_config.py": "c.PlainTextFormatter.float_precision = '%.2f'",
        "mine/kernels/python3/kernel.json": json.dumps(kernel),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    variables = dict.fromkeys(("MATPLOTLIBRC", "IPYTHONDIR", "JUPYTER_PATH"), tmp_path / "mine")
    variables |= {"PYTHONSTARTUP": tmp_path / "mine" / "startup.py", "PYTHONOPTIMIZE": 1}
    variables |= {"MPLBACKEND": "agg", "NUMBA_DISABLE_JIT": 1, "LC_ALL": "de_DE.ISO-8859-1"}
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    assert execute_cell().outputs == default_outputs


def test_the_install_check_raises_only_if_the_package_is_missing(monkeypatch):
    exec(setup_cells.INSTALL_CHECK, {})
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ModuleNotFoundError, match="%pip install path/to"):
        exec(setup_cells.INSTALL_CHECK, {})
