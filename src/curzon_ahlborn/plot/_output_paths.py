"""The output paths of a saved figure."""

import os
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase


def resolve_output_paths(stem: str | PathLike[str], extensions: Sequence[str]) -> list[Path]:
    """Return ``stem`` with each of ``extensions``, after removing one that it already has."""
    if not isinstance(stem, str | PathLike):
        raise TypeError(f"stem must be a path such as 'out/fig1', got {stem!r}")
    stem_text = os.fsdecode(stem)
    path = os.path.expanduser(stem_text)
    name, dot, extension = os.path.basename(path).rpartition(".")
    if dot and extension.lower() in extensions:
        path = path[: -len(dot + extension)]
    if stem_text == "~" or os.path.basename(path) in ("", os.curdir, os.pardir):
        example = os.path.join(path, "fig1")
        raise ValueError(
            f"stem must end in a file name, not in a directory: got {stem_text!r}; try {example!r}"
        )
    warning = None
    if os.path.isdir(os.path.expanduser(stem_text)):
        warning = (
            "is a directory, and the files are written next to it; "
            "to write inside it, append a file name such as 'fig1'"
        )
    elif name and extension.lower() in FigureCanvasBase.get_supported_filetypes().keys() - set(
        extensions
    ):
        warning = (
            f"ends in .{extension}, which save does not write; for that use the figure's savefig"
        )
    if warning:
        warnings.warn(f"stem {stem_text!r} {warning}", stacklevel=3)
    return [Path(f"{path}.{extension}") for extension in extensions]
