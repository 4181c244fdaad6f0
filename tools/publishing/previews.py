"""Show an equation, a verdict, a figure or a cited work where the text refers to it.

Each page's previews are written to a script of their own, which `previews.js` loads on first
use: a page opened from disk may load a script, but may not fetch another page.
"""

import json
import posixpath
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.osutil import relative_uri

BIBLIOGRAPHY_DOCNAME = "book/bibliography"


def get_preview_kind(node: nodes.Node, docname: str) -> str | None:
    """Return the kind of preview that ``node`` has, or None if it has none or has no anchor."""
    if not (isinstance(node, nodes.Element) and node["ids"]):
        return None
    if isinstance(node, nodes.paragraph):
        return "work" if docname == BIBLIOGRAPHY_DOCNAME else None
    kinds = {"numbered-equation": "equation", "ledger-row": "verdict", "published": "figure"}
    return next((kinds[name] for name in node["classes"] if name in kinds), None)


def write_data_script(app: Sphinx, name: str, function: str, *arguments: object) -> None:
    """Write _static/``name``.js, which calls the JavaScript ``function`` with ``arguments``."""
    path = Path(app.outdir, "_static", f"{name}.js")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{function}(...{json.dumps(arguments)});\n")


def _record_targets(app: Sphinx, doctree: nodes.document) -> None:
    docname = app.env.docname
    targets = (node for node in doctree.findall(nodes.Element) if get_preview_kind(node, docname))
    app.env.metadata[docname]["previews"] = {name for node in targets for name in node["ids"]}


def _mark_links(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    if app.builder.format != "html":
        return
    for link in doctree.findall(nodes.reference):
        file, _, anchor = link.get("refuri", f"#{link.get('refid')}").partition("#")
        page = posixpath.normpath(posixpath.join(posixpath.dirname(docname), file))
        page = page.removesuffix(".html") if file else docname
        preview_anchors = app.env.metadata.get(page, {}).get("previews", ())
        if anchor in preview_anchors and not (page == docname and _is_within(link, anchor)):
            link["classes"].append("previewed")


def _is_within(node: nodes.Element | None, anchor: str) -> bool:
    return node is not None and (anchor in node["ids"] or _is_within(node.parent, anchor))


def _render_preview(app: Sphinx, doctree: nodes.document, node: nodes.Element, docname: str) -> str:
    preview = node.deepcopy()
    if isinstance(node, nodes.figure):  # use the static image, even for an animation
        name = node["ids"][0]
        uri = relative_uri(f"{docname}.html", f"figures/{name}.svg")
        alt = app.env.metadata[docname]["figures"][name]["alt"]
        caption = nodes.paragraph("", "", *next(preview.findall(nodes.caption)).children)
        preview = nodes.container("", nodes.image(uri=uri, alt=alt), caption, classes=["picture"])
    for element in preview.findall(nodes.Element):
        element["ids"] = []
    nodes.container("", nodes.comment(), preview)  # the writer requires a parent node
    writer: Any = app.builder.create_translator(doctree, app.builder)
    preview.walkabout(writer)
    return "".join(writer.body)


def _write_previews(
    app: Sphinx, docname: str, template: str, context: Any, doctree: nodes.document | None
) -> None:
    if doctree is not None:
        targets = [
            node for node in doctree.findall(nodes.Element) if get_preview_kind(node, docname)
        ]
        previews = {
            name: _render_preview(app, doctree, node, docname)
            for node in targets
            for name in node["ids"]
        }
        write_data_script(app, f"previews/{docname}", "addPreviews", docname, previews)


def setup(app: Sphinx) -> dict[str, Any]:
    app.set_html_assets_policy("always")  # a page with no formula may preview one
    app.add_js_file("previews.js", loading_method="defer")
    app.add_css_file("previews.css")
    app.connect("doctree-read", _record_targets)
    app.connect("doctree-resolved", _mark_links, priority=900)
    app.connect("html-page-context", _write_previews)
    return {"parallel_read_safe": True}
