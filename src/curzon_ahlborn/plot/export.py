"""Export of a figure as PDF, SVG and PNG, and of its curves as CSV."""

import io
import json
import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Set
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

from .._common.validate import validate_type
from .._version import __version__
from ._arguments import flatten_items
from ._checksums import write_checked_files
from ._csv import COLUMNS, format_csv
from ._output_paths import resolve_output_paths
from .style import (
    RC_PARAMS_LOCK,
    override_rc_params,
    select_draw_context,
    use_default_file_settings,
)

__all__ = ["COLUMNS", "freeze_layout", "save"]


def save(
    figure: Figure | SubFigure | Axes | Iterable[Axes],
    stem: str | PathLike[str],
    *,
    title: str = "",
    parameters: object = None,
) -> list[Path]:
    """Write ``stem`` + .pdf, .svg, .png and .csv, and return the four paths.

    Either all four are written, or none is touched. The same figure gives the same bytes.
    An automatic layout is frozen by saving. Calls from several threads run one at a time.

    Saving again replaces only files that are unchanged since `save` wrote them. Each picture holds
    its own checksum and the CSV's, so the files may be moved or copied.

    Parameters
    ----------
    figure
        A figure. A subfigure, axes or several axes stand for the whole figure that holds them.
    stem
        The files' directory and name, such as ``~/talk/fig1``. Missing directories are created, and
        any of the four suffixes is removed. A stem that ends in a slash raises ValueError.
    title, parameters
        For the pictures' metadata, beside the package's version. The parameters are a dict, a
        cycle or anything else; what JSON cannot hold is stored as its ``repr``.

    Raises
    ------
    FileExistsError
        If a file would be overwritten that was edited, or that `save` did not write, such as your
        ``run1.csv`` for the stem ``run1.png``. A CSV with none of its pictures counts as edited.

    Warns
    -----
    UserWarning
        If an existing file was first copied to a name like ``fig1-backup-1.svg``. This replaces
        the FileExistsError if ``stem`` is the file's full name, or if it is a picture saved by
        version 1. Also if the figure shows data that the CSV cannot hold, such as a quiver or 3-D
        axes; or if ``stem`` is an existing directory, or ends in the suffix of another format.

    Notes
    -----
    The CSV is in UTF-8, and its numbers read back as the same floats. Text that a spreadsheet
    would take for a formula gets a leading apostrophe. Panels are lettered in order; twin axes
    share a letter unless their curves share a name, and an inset is like ``a inset 1``. A masked
    value is an empty cell, a date is in ISO form and a category is its name. There is a row for
    each:

    - point of a line or a scatter, with a symmetric error of y as ``y_error``;
    - end of any other error bar, in curves such as ``name (x low)``;
    - bar or bin, at its middle, with a curve ``name (base)`` if bars are stacked;
    - cell of a mesh or an image, with its value as ``z``;
    - vertex of a contour, or of the outline of a filled region;
    - line or edge of a band that spans the axes, with the other coordinate empty;
    - kind of data that the CSV lacks, as an empty curve whose name starts with ``omitted:``.
    """
    root_figure = _find_root_figure(figure)
    paths = resolve_output_paths(stem, ("pdf", "svg", "png", "csv"))
    validate_type("title", title, str)
    software = f"curzon-ahlborn {__version__}"
    json_parameters = {} if parameters is None else _to_json_value(parameters)
    description = json.dumps({"software": software, "parameters": json_parameters})
    metadata: dict[str, dict[str, Any]] = {
        "pdf": {"Title": title, "Subject": description, "Creator": software, "CreationDate": None},
        "svg": {"Title": title, "Description": description, "Creator": software, "Date": None},
        "png": {"Title": title, "Description": description, "Software": software},
    }
    overrides = {"svg.hashsalt": software, "pdf.fonttype": 42}
    contents = []
    with RC_PARAMS_LOCK:  # also prevents two threads from interleaving their writes to one stem
        freeze_layout(root_figure)
        with use_default_file_settings(), override_rc_params(overrides):
            for file_format, fields in metadata.items():
                buffer = io.BytesIO()
                root_figure.savefig(buffer, format=file_format, dpi=400, metadata=fields)
                contents.append(buffer.getvalue())
        csv_text, omissions = format_csv(root_figure)  # after drawing, which finalizes the data
        backup_paths = write_checked_files(
            dict(zip(paths, [*contents, csv_text.encode()], strict=True)),
            explicit_path=Path(os.path.expanduser(stem)),
        )
    if backup_paths:
        names = ", ".join(path.name for path in backup_paths)
        warnings.warn(f"replaced files that may hold edits were backed up as {names}", stacklevel=2)
    if omissions:
        warnings.warn(f"{paths[-1].name} omits the data of: {', '.join(omissions)}", stacklevel=2)
    return paths


def freeze_layout(figure: Figure) -> None:
    """Run the layout engine once, and disable it.

    The positions are rounded, since the solver's last digits are not reproducible.
    """
    engine = figure.get_layout_engine()
    if figure.axes and isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine):
        with select_draw_context(figure):
            engine.execute(figure)
        figure.set_layout_engine("none")
        for ax in figure.axes:
            left, bottom, width, height = np.round(ax.get_position(original=True).bounds, 4)
            ax.set_position((left, bottom, width, height))


def _find_root_figure(value: object) -> Figure:
    """Return the single top-level figure that ``value`` is or belongs to."""
    roots = set()
    for part in flatten_items(value):
        if isinstance(part, Figure | SubFigure | Axes):
            roots.add(part.get_figure(root=True))
        elif isinstance(part, np.ndarray | list | tuple):  # nested, as in the result of `panels`
            roots.add(_find_root_figure(part))
        else:
            raise TypeError(f"figure must be a matplotlib figure or its axes, got {part!r}")
    if len(roots) != 1:
        raise ValueError(f"figure must be one figure or axes of one, got {len(roots)} figures")
    return validate_type("figure", roots.pop(), Figure)


def _to_json_value(value: object, ancestor_ids: tuple[int, ...] = ()) -> object:
    """Convert ``value`` to strict JSON types, reproducibly. A circular reference becomes "..."."""
    if id(value) in ancestor_ids:
        return "..."
    ancestor_ids = (*ancestor_ids, id(value))
    if isinstance(value, np.ndarray | np.generic):
        array = value.astype(str) if value.dtype.kind in "mM" else value
        item = array.tolist()
        return float(item) if isinstance(item, np.floating) else _to_json_value(item, ancestor_ids)
    if isinstance(value, Mapping):
        return {
            str(_to_json_value(key, ancestor_ids)): _to_json_value(item, ancestor_ids)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_to_json_value(item, ancestor_ids) for item in value]
    if isinstance(value, Set):
        return sorted((_to_json_value(item, ancestor_ids) for item in value), key=repr)
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return re.sub(r" at 0x[0-9A-Fa-f]+", "", repr(value))  # memory addresses differ between runs
