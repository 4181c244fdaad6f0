"""The book's files as they are stored, which is how GitHub and JupyterLab show them."""

import functools
import re
import sys

import matplotlib
import pytest
import yaml

import curzon_ahlborn as ca
from curzon_ahlborn.notebook.display import format_anchor
from tools.running import bibliography, setup_cells
from tools.running.notebooks import FOLDING_TAGS, NOTEBOOK_PATHS, ROOT, read_notebook

parametrize_notebooks = pytest.mark.parametrize("path", NOTEBOOK_PATHS, ids=lambda path: path.stem)


def read_project_file(name):
    return (ROOT / name).read_text()


@functools.cache
def read_markdown(path):
    """Return a page's Markdown, including a notebook's Markdown outputs."""
    if path.suffix != ".ipynb":
        return path.read_text()
    parts = []
    for cell in read_notebook(path).cells:
        parts += [cell.source] * (cell.cell_type == "markdown")
        parts += [
            output.get("data", {}).get("text/markdown", "") for output in cell.get("outputs", [])
        ]
    return "\n\n".join(parts)


@parametrize_notebooks
def test_notebook_is_complete(path):
    cells = read_notebook(path).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    expected_sources = [setup_cells.HOW_TO_RUN, setup_cells.INSTALL_CHECK]
    assert [cell.source for cell in cells[:2]] == expected_sources, "run `python3 run.py refresh`"
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert sum("parameters" in cell.metadata.get("tags", []) for cell in code) == 1
    assert not any("NBVAL" in cell.source or "nbval" in str(cell.metadata) for cell in code)
    for cell in code:
        folded = cell.metadata.get("jupyter", {}).get("source_hidden", False)
        assert folded == bool(FOLDING_TAGS.intersection(cell.metadata.get("tags", []))), cell.id
    assert f"book/{path.stem}\n" in read_project_file("_toc.yml")


@parametrize_notebooks
def test_notebook_is_plain_markdown(path):
    prose = re.sub(r"\$\$.*?\$\$|\$.*?\$", "", read_markdown(path), flags=re.DOTALL)
    myst_pattern = r"\{[\w:-]+\}`|^\s*(?:`{3,}|:{3,})\s*\{.*|^\(.*\)=$|\]\((?:project|path):"
    assert re.findall(myst_pattern, prose, flags=re.MULTILINE) == []


@parametrize_notebooks
def test_links_to_figures_and_references_work_without_the_build(path):
    for link_text, file, name in re.findall(
        r"\[([^]]*)\]\(([\w.-]*)(?:#([\w-]+))?\)", read_markdown(path)
    ):
        target = path.with_name(file) if file else path
        assert target.is_file(), file
        if name.startswith("fig"):
            has_anchor = format_anchor(name) in read_markdown(target)
            assert has_anchor, f"{name} is not in {target.name}"
        elif name and target == bibliography.PAGE_PATH:
            (entry,) = re.findall(f'<a id="{name}">.*', read_markdown(target))
            years = re.findall(r"\b\d{4}[a-z]?\b", link_text)
            assert all(f"({year})" in entry for year in years), link_text


@parametrize_notebooks
def test_notebook_imports_only_what_comes_with_the_package(path):
    code = "\n".join(cell.source for cell in read_notebook(path).cells if cell.cell_type == "code")
    imported = set(re.findall(r"^\s*(?:import|from(?= \S+ import)) (\w+)", code, re.MULTILINE))
    installed = {"curzon_ahlborn", "IPython", "matplotlib", "mpmath", "numba", "numpy", "scipy"}
    assert imported - sys.stdlib_module_names <= installed | {"sympy"}


@parametrize_notebooks
def test_the_damping_is_measured_by_omega_over_gamma(path):
    assert re.findall(r"γ/ω|\\gamma/\\omega(?!\S*\^2)", read_markdown(path)) == []


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("simulation", "period = 100", "Lower the period"),
        ("protocols", "period = 1000", "period must lie between"),
        ("rare-events", "trajectories = 10**10", "at most"),
        ("any-damping", "period = 100", "Shorten the period"),
        ("measured-efficiency", "period = 0.01", "period must lie between"),
    ],
)
def test_chapter_setup_rejects_an_out_of_range_parameter(name, change, message):
    cells = read_notebook(ROOT / "book" / f"{name}.ipynb").cells[2:]
    parameters, setup_source, *_ = (cell.source for cell in cells if cell.cell_type == "code")
    with matplotlib.rc_context(), pytest.raises(ValueError, match=message):
        exec(f"{parameters}\n{change}\n{setup_source}", {})


def test_the_bibliography_matches_the_bib_file():
    assert read_markdown(bibliography.PAGE_PATH) == bibliography.render_markdown(), (
        "run `python3 run.py refresh`"
    )


def test_every_work_in_the_bibliography_is_cited():
    pages = "".join(read_markdown(path) for path in [*NOTEBOOK_PATHS, *ROOT.glob("book/*.md")])
    works = re.findall(r'<a id="(\w+)">', read_markdown(bibliography.PAGE_PATH))
    assert set(works) == set(re.findall(r"bibliography\.md#(\w+)", pages))


def test_conda_environment_is_only_the_lock_and_the_package():
    dependencies = yaml.safe_load(read_project_file("environment.yml"))["dependencies"]
    assert dependencies == ["python=3.15", "pip", {"pip": ["-r requirements.lock", "-e ."]}]
    assert "://" not in read_project_file("requirements.lock")


def test_citations_name_this_version():
    assert yaml.safe_load(read_project_file("CITATION.cff"))["version"] == ca.__version__
    assert set(re.findall(r"version (\d[\d.]*\d)", read_project_file("book/cite.md"))) == {
        ca.__version__
    }
