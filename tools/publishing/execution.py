"""Execute the chapters, several at once, while Sphinx reads the other pages.

myst-nb would execute them one after another, so it receives each notebook already executed.
"""

import os
import time
from multiprocessing.pool import AsyncResult, ThreadPool
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.errors import SphinxError
from sphinx.util.docutils import SphinxDirective

from ..running import notebooks
from .figures import EXECUTED_FIGURES_VARIABLE, get_figure_directory, merge_figure_outputs


class ChapterExecutionError(SphinxError):
    category = "A chapter failed"


def _execute_and_time(path: Path, figure_directory: Path) -> tuple[NotebookNode, float]:
    start = time.perf_counter()
    notebook = notebooks.execute_notebook(
        notebooks.read_notebook(path), path.parent, figure_directory
    )
    return notebook, time.perf_counter() - start


class ChapterRunner:
    """Executes the chapters in a thread pool and passes the results to Sphinx."""

    def __init__(self) -> None:
        # Unlike a ThreadPoolExecutor, this does not finish its queue after Ctrl-C.
        self.pool = ThreadPool(notebooks.MAX_KERNEL_COUNT)
        self.async_results: dict[str, AsyncResult[tuple[NotebookNode, float]]] = {}

    def start(self, app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
        if os.environ.get(EXECUTED_FIGURES_VARIABLE):
            return
        paths = {name: Path(env.doc2path(name)) for name in docnames}
        # The largest tend to be the slowest, and should not be the last to start.
        for name in sorted(_list_chapters(env), key=lambda name: -paths[name].stat().st_size):
            self.async_results[name] = self.pool.apply_async(
                _execute_and_time, (paths[name], get_figure_directory(app))
            )
        docnames[:] = [name for name in docnames if name not in self.async_results] + list(
            self.async_results
        )

    def replace_source(self, app: Sphinx, docname: str, source: list[str]) -> None:
        """Replace ``source[0]`` with the executed notebook, waiting for it if necessary."""
        if docname not in _list_chapters(app.env):
            return
        try:
            if async_result := self.async_results.pop(docname, None):
                notebook, app.env.metadata[docname]["seconds"] = async_result.get()
            else:
                notebook = nbformat.reads(source[0], as_version=4)
        except Exception as error:
            raise ChapterExecutionError(
                f"{docname}.ipynb: {notebooks.format_error(error)}"
            ) from error
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = merge_figure_outputs(cell.outputs, get_figure_directory(app))
        source[0] = nbformat.writes(notebook)

    def stop(self, app: Sphinx, error: Exception | None) -> None:
        self.pool.terminate()


def _list_chapters(env: BuildEnvironment) -> list[str]:
    return [name for name in env.found_docs if Path(env.doc2path(name)).suffix == ".ipynb"]


def _list_outdated_chapters(app: Sphinx, env: BuildEnvironment, *changes: set[str]) -> list[str]:
    """Mark every chapter as outdated, because its outputs also depend on the package."""
    return [] if os.environ.get(EXECUTED_FIGURES_VARIABLE) else _list_chapters(env)


class RunTimesDirective(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return [nodes.paragraph(classes=["run-times"])]


def _fill_run_times(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    for paragraph in doctree.findall(nodes.paragraph):
        if "run-times" in paragraph["classes"]:
            page_metadata = app.env.metadata
            durations_s = {
                name: page["seconds"] for name, page in page_metadata.items() if "seconds" in page
            }
            text = "The chapters were executed and verified by the tests, before this build."
            if durations_s:
                slowest = max(durations_s, key=lambda name: durations_s[name])
                text = (
                    f"Its {len(durations_s)} notebooks were executed afresh, "
                    f"{notebooks.MAX_KERNEL_COUNT} at a time, "
                    f"and took {sum(durations_s.values()):.0f} s between them. The slowest, "
                    f"“{app.env.titles[slowest].astext()}”, took {durations_s[slowest]:.0f} s."
                )
            paragraph += nodes.Text(text)


def setup(app: Sphinx) -> dict[str, Any]:
    runner = ChapterRunner()
    app.connect("env-get-outdated", _list_outdated_chapters)
    app.connect("env-before-read-docs", runner.start, priority=100)
    app.connect("source-read", runner.replace_source, priority=100)
    app.connect("build-finished", runner.stop)
    app.add_directive("run-times", RunTimesDirective)
    app.connect("doctree-resolved", _fill_run_times)
    return {"parallel_read_safe": False}
