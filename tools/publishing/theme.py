"""Extend the theme with templates and the scripts for collapsible and wide content."""

from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config


def _add_templates(app: Sphinx, config: Config) -> None:
    config.templates_path = [str(Path(__file__).with_name("templates")), *config.templates_path]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_js_file("folds.js", loading_method="defer")
    app.add_js_file("wide.js", loading_method="defer")
    app.connect("config-inited", _add_templates)
    return {"parallel_read_safe": True}
