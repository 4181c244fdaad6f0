"""The index of `search.js`: a record for each section, equation, figure, cited work and name.

Sphinx's own index knows only which page holds a word. Search libraries fetch their index, which
a page opened from disk may not do, so each page's records are written as a script.
"""

import re
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

from .cells import EXERCISE_PATTERN
from .previews import get_preview_kind, write_data_script

# Code, controls, and lists of items that are indexed elsewhere.
SKIPPED_CLASSES = {"folded", "cell_input", "ledger-listing", "ledger-index", "gallery", "api-table"}
SKIPPED_NODE_TYPES = (
    nodes.raw,
    nodes.comment,
    nodes.legend,
    nodes.image,
    addnodes.desc_parameterlist,
)


def _get_record_kind(node: nodes.Node, docname: str) -> str | None:
    if isinstance(node, addnodes.desc) and node.next_node(addnodes.desc_signature)["ids"]:
        return "name"
    return "section" if isinstance(node, nodes.section) else get_preview_kind(node, docname)


def _extract_text(node: nodes.Node, docname: str) -> Iterator[str]:
    """Yield a node's text, with formulas as TeX, excluding children that have their own records."""
    if isinstance(node, nodes.Text):
        yield node.replace("\n", " ")
    elif isinstance(node, nodes.math):
        yield rf"\({' '.join(node.astext().split())}\)"
    elif isinstance(node, nodes.subscript | nodes.superscript):
        operator = "_" if isinstance(node, nodes.subscript) else "^"
        yield rf"\({{}}{operator}{{{node.astext()}}}\)"
    elif isinstance(node, nodes.math_block) or _get_record_kind(node, docname) == "equation":
        yield "…\n"
    elif isinstance(node, nodes.Element) and not isinstance(node, SKIPPED_NODE_TYPES):
        for child in node.children if SKIPPED_CLASSES.isdisjoint(node["classes"]) else ():
            if _get_record_kind(child, docname) in (None, "equation"):
                yield from _extract_text(child, docname)
        if isinstance(node, nodes.entry):
            yield "; "
        elif isinstance(node, nodes.row) or not (
            isinstance(node, nodes.Inline) or isinstance(node.parent, nodes.entry)
        ):
            yield "\n"


def _make_record(node: nodes.Element, kind: str, docname: str) -> dict[str, Any]:
    """Return a node's search record. Its ``keys`` are exact-match queries, such as "eq s12"."""
    lines = (line.strip(" ;") for line in "".join(_extract_text(node, docname)).split("\n"))
    text = "\n".join(filter(None, lines))
    title, _, body = text.partition("\n")
    anchors, keys = node["ids"], []
    if kind == "section":
        text, keys = body, [f"exercise {number}" for number in EXERCISE_PATTERN.findall(body)]
        if isinstance(node.parent, nodes.document):
            anchors, keys = [""], [f"chapter {n}" for n in re.findall(r"^(\d+)\.", title)]
    elif kind == "equation":
        title, text = f"Eq. {node['number']}", next(node.findall(nodes.math_block)).astext()
        keys = [f"eq {node['number']}"]
    elif kind == "verdict":
        text = body
        keys = [anchors[0].replace("-", " ")]
    elif kind == "figure":
        title = next(node.findall(nodes.strong)).astext().rstrip(".")
        text, keys = text.removeprefix(f"{title}. "), [title.replace("Fig.", "fig"), anchors[0]]
    elif kind == "work":
        title = text.partition(").")[0] + ")"
        text = text.removeprefix(f"{title}. ")
    else:
        anchors = node.next_node(addnodes.desc_signature)["ids"]
        parts = anchors[0].split(".")
        title, text = ".".join(parts[1:]), body
        keys = [".".join(parts[start:]) for start in range(len(parts))]
    return {"kind": kind, "anchor": anchors[0], "title": title, "text": text, "keys": keys}


def _write_records(
    app: Sphinx, docname: str, template: str, context: Any, doctree: nodes.document | None
) -> None:
    if doctree is not None:
        kinds = ((node, _get_record_kind(node, docname)) for node in doctree.findall(nodes.Element))
        records = [_make_record(node, kind, docname) for node, kind in kinds if kind]
        title = app.env.titles[docname].astext()
        write_data_script(app, f"search/{docname}", "addRecords", docname, title, records)
    elif docname == "search":
        context["searched_pages"] = list(app.env.collect_relations())


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("html-page-context", _write_records)
    return {"parallel_read_safe": True}
