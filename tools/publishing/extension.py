"""The book's Sphinx extension, which `_config.yml` loads."""

import platform
from importlib.metadata import version
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

COMMON_EXTENSIONS = (
    "cells",
    "execution",
    "figures",
    "equation_report",
    "links",
    "numbering",
    "latex",
)
HTML_EXTENSIONS = ("api", "redirects", "previews", "search", "theme")
REPORTED_PACKAGES = (
    "curzon-ahlborn",
    "numpy",
    "scipy",
    "sympy",
    "matplotlib",
    "numba",
    "jupyter-book",
)


class VersionsDirective(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        versions = ", ".join(f"{name} {version(name)}" for name in REPORTED_PACKAGES)
        return [nodes.paragraph(text=f"Python {platform.python_version()}, {versions}.")]


def setup(app: Sphinx) -> dict[str, Any]:
    for extension in COMMON_EXTENSIONS + HTML_EXTENSIONS:
        app.setup_extension(f"tools.publishing.{extension}")
    app.add_directive("versions", VersionsDirective)
    return {"parallel_read_safe": True}
