"""Execute the chapters: ``python -m tools.running.notebooks {refresh,figures} [NOTEBOOK ...]``."""

import argparse
import copy
import os
import sys
from collections.abc import Callable, Iterable
from multiprocessing.pool import ThreadPool
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode

from curzon_ahlborn._common.files import write_files_atomically
from curzon_ahlborn.notebook.display import FIGURE_DIRECTORY_VARIABLE

from . import bibliography, setup_cells
from .output_directory import OutputDirectory, read_files
from .settings import isolate_variables

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOK_PATHS = sorted((ROOT / "book").glob("*.ipynb"))
FIGURE_OUTPUT = OutputDirectory(ROOT / "_build", "figures")
MAX_KERNEL_COUNT = min(4, os.cpu_count() or 1)  # each needs a few hundred megabytes
FOLDING_TAGS = {"hide-input", "remove-input", "remove-cell", "solution"}
# Defaults for a notebook without this metadata. Unlike a kernel's, they contain no version.
DEFAULT_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "file_extension": ".py", "pygments_lexer": "ipython3"},
}


class FileModifiedError(Exception):
    """The file was modified externally, and writing it would lose that change."""


def read_notebook(path: Path) -> NotebookNode:
    notebook: NotebookNode = nbformat.read(path, as_version=4)
    return notebook


def execute_notebook(
    notebook: NotebookNode, working_directory: Path, figure_directory: Path | None = None
) -> NotebookNode:
    """Execute ``notebook`` in a new kernel, which saves figures to ``figure_directory``."""
    client = NotebookClient(
        notebook, timeout=600, kernel_name="python3", record_timing=False, coalesce_streams=True
    )
    # Suppress the kernel's startup log. Cell output is captured separately.
    client.extra_arguments = ["--IPKernelApp.log_level=ERROR"]
    # With no kernel_dirs, "python3" is this interpreter, even if the user has such a kernelspec.
    client.create_kernel_manager().kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    with TemporaryDirectory(ignore_cleanup_errors=True) as settings_directory:
        variables = isolate_variables(os.environ, Path(settings_directory)) | {
            FIGURE_DIRECTORY_VARIABLE: str(figure_directory or "")
        }
        variables["TQDM_DISABLE"] = "1"  # a progress bar depends on the machine's speed
        if "PYTHONPATH" in os.environ:  # the kernel must import the same copy of the package
            variables["PYTHONPATH"] = os.environ["PYTHONPATH"]
        return client.execute(cwd=str(working_directory), env=variables)


def refresh_notebook(path: Path) -> None:
    """Rewrite a notebook's outputs and its two setup cells, and preserve everything else."""
    original_bytes = path.read_bytes()
    notebook = nbformat.reads(original_bytes.decode(), as_version=4)
    setup_cells.update_setup_cells(notebook)
    executed = execute_notebook(copy.deepcopy(notebook), path.parent)
    notebook.metadata = DEFAULT_METADATA | notebook.metadata
    if "widgets" in executed.metadata:  # the state of the new outputs
        notebook.metadata.widgets = executed.metadata.widgets
    for cell, executed_cell in zip(notebook.cells, executed.cells, strict=True):
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = (
                executed_cell.outputs,
                executed_cell.execution_count,
            )
            if FOLDING_TAGS.intersection(tags := cell.metadata.get("tags", [])):
                # JupyterLab folds what the book folds, and shows the first line as the label.
                fold_metadata = {"source_hidden": True, "outputs_hidden": "solution" in tags}
                cell.metadata.jupyter = fold_metadata | cell.metadata.get("jupyter", {})
    text = nbformat.writes(notebook) + "\n"
    new_bytes = text.replace("\n", "\r\n" if b"\r\n" in original_bytes else "\n").encode()
    if not path.exists() or path.read_bytes() != original_bytes:
        raise FileModifiedError("it was modified on disk during execution. Refresh it again.")
    if new_bytes != original_bytes:
        write_files_atomically({path: new_bytes})


def refresh_bibliography(page_path: Path) -> None:
    """Regenerate ``page_path`` from references.bib, unless the page was edited manually."""
    new_text = bibliography.render_markdown()
    if page_path.exists():
        differing_lines = set(page_path.read_text().splitlines()) - set(new_text.splitlines())
        has_added_text = any(not line.startswith('<a id="') for line in differing_lines)
        if has_added_text or (
            differing_lines and page_path.stat().st_mtime > bibliography.BIB_PATH.stat().st_mtime
        ):
            raise FileModifiedError(
                "the page was edited manually. "
                "Make the change in references.bib, and delete the page."
            )
    write_files_atomically({page_path: new_text.encode()})


def _run_in_parallel(action: Callable[[Path], object], paths: Iterable[Path]) -> list[str]:
    """Call ``action`` on every path, continuing after errors, and return the names that failed."""
    failed_names = []
    with ThreadPool(MAX_KERNEL_COUNT) as pool:
        async_results = {path: pool.apply_async(action, (path,)) for path in dict.fromkeys(paths)}
        for path, async_result in async_results.items():
            try:
                async_result.get()
                print(f"Finished {path.name}", flush=True)
            except Exception as error:
                print(f"{path.name}: {format_error(error)}", file=sys.stderr, flush=True)
                failed_names.append(path.name)
    return failed_names


def format_error(error: Exception) -> str:
    if isinstance(error, DeadKernelError):
        return "its kernel died, possibly because it ran out of memory."
    is_self_explanatory = isinstance(error, CellExecutionError | FileModifiedError)
    return str(error) if is_self_explanatory else f"{type(error).__name__}: {error}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["refresh", "figures"])
    parser.add_argument("notebooks", nargs="*", type=Path)
    arguments = parser.parse_args()
    for path in arguments.notebooks:
        if path.suffix != ".ipynb" or not path.is_file():
            parser.error(f"{path} is not a notebook; the chapters are book/*.ipynb")
    paths, is_whole_book = arguments.notebooks or NOTEBOOK_PATHS, not arguments.notebooks
    if arguments.action == "refresh":
        failed_names = _run_in_parallel(
            refresh_bibliography, [bibliography.PAGE_PATH] * is_whole_book
        )
        failed_names += _run_in_parallel(refresh_notebook, paths)
    else:
        with TemporaryDirectory() as staging_directory:
            failed_names = _run_in_parallel(
                lambda path: execute_notebook(
                    read_notebook(path), path.parent, Path(staging_directory)
                ),
                paths,
            )
            FIGURE_OUTPUT.write_files(
                read_files(Path(staging_directory)), remove_stale=is_whole_book and not failed_names
            )
    if failed_names:
        sys.exit(f"Failed, and left unchanged: {', '.join(failed_names)}")


if __name__ == "__main__":
    main()
