"""The two setup cells that start every notebook and are omitted from the built book."""

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

HOW_TO_RUN = (
    "*To run this notebook, choose Run All Cells. It needs the package curzon-ahlborn, which is in "
    "the zip of notebooks on the book's page [Download and cite](cite.md). In a copy of the "
    "repository, `python3 run.py lab` installs it and starts JupyterLab. A grey line that begins "
    "with # is a folded cell, which a click opens.*"
)
_FIND_SPEC_CALL = 'find_spec("curzon_ahlborn")'
INSTALL_CHECK = f"""\
# Check that the package is installed, and say how to get it if it is not
from importlib.util import find_spec

if {_FIND_SPEC_CALL} is None:
    raise ModuleNotFoundError(
        "This notebook needs curzon-ahlborn. "
        "Take its wheel from the zip of notebooks on the book's site, run "
        "`%pip install path/to/that.whl` in a new cell, and run all again."
    )"""


def update_setup_cells(notebook: NotebookNode) -> None:
    """Update the two setup cells in place, or insert them at the start if they are missing."""
    index = 0
    for cell_id, marker_text, new_cell in (
        ("how-to-run", "To run this notebook, choose Run All", new_markdown_cell(HOW_TO_RUN)),
        ("install", _FIND_SPEC_CALL, new_code_cell(INSTALL_CHECK)),
    ):
        matching_indices = [
            i for i, cell in enumerate(notebook.cells) if _is_setup_cell(cell, cell_id, marker_text)
        ]
        if matching_indices:
            index = matching_indices[0]
            notebook.cells[index].source = new_cell.source
        else:
            new_cell.metadata.tags = ["remove-cell"]
            if notebook.nbformat_minor < 5:  # cell ids were added in nbformat 4.5
                del new_cell["id"]
            elif all(cell.get("id") != cell_id for cell in notebook.cells):
                new_cell.id = cell_id
            notebook.cells.insert(index, new_cell)
        index += 1


def _is_setup_cell(cell: NotebookNode, cell_id: str, marker_text: str) -> bool:
    """Match by ``cell_id``, or by ``marker_text`` because jupytext regenerates cell ids."""
    is_removed = "remove-cell" in cell.metadata.get("tags", [])
    return is_removed and (cell.get("id") == cell_id or marker_text in cell.source)
