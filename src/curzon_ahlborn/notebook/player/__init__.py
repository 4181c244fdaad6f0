"""The scripts and style sheets of the animated figures, and their embedding in HTML.

The scripts of one figure are concatenated into one scope, in which ``root`` is the figure's element
and ``data`` is the JSON from Python. A page opened from disk cannot import them as modules.
"""

import json
import re
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files

_SHARED_ASSETS = ("engine.css", "drawing.js", "clock.js", "trap.js")
# Indentation and whole-line comments, which a page need not carry.
_INDENT_OR_COMMENT_LINE = re.compile(r"^ *(//|/\*\*|\* |\*/?$).*\n|^ +", re.MULTILINE)


def read_assets(names: Sequence[str], suffix: str) -> str:
    """Return the concatenated text of the files in ``names`` that end in ``suffix``."""
    paths = (files(__package__).joinpath(name) for name in names if name.endswith(suffix))
    return "".join(path.read_text() for path in paths)


def render_player(names: Sequence[str], data: Mapping[str, object], alt: str) -> str:
    """Return a self-contained HTML fragment with the shared assets, ``names`` and ``data``."""
    names = [*_SHARED_ASSETS, *names]
    script = _INDENT_OR_COMMENT_LINE.sub("", read_assets(names, ".js"))
    return (
        f'<div class="engine" role="group" aria-label="{escape(" ".join(alt.split()))}">'
        f"<style>{read_assets(names, '.css')}</style>"
        "<noscript>The moving picture needs JavaScript. "
        "The links below lead to a still one.</noscript>"
        '<script type="application/json">'
        f"{json.dumps(data, separators=(',', ':'), allow_nan=False)}</script>"
        f'<script>((root, data) => {{"use strict";\n{script}}})('
        "document.currentScript.parentElement,"
        "JSON.parse(document.currentScript.previousElementSibling.textContent))</script></div>"
    )
