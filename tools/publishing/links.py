"""Resolve links to equations, figures and references in plain Markdown, without MyST roles."""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.transforms import SphinxTransform
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.nodes import make_refnode

_NUMBER = r"(?:[A-Z]\.\d+|S?\d+(?:\.\d+)?)(?!\w)"
_SINGLE_NUMBER = rf"(?:{_NUMBER}|\({_NUMBER}\))"
_NUMBER_RANGE = rf"{_SINGLE_NUMBER}(?:(?:[–-]|\sto\s){_SINGLE_NUMBER})?"
_NUMBER_LIST = rf"{_NUMBER_RANGE}(?:,\s{_NUMBER_RANGE})*(?:,?\s(?:and|or)\s{_NUMBER_RANGE})*"
EQUATION_MENTION_PATTERN = re.compile(
    rf"\b(?:(?:Eqs\.|[Ee]quations)\s{_NUMBER_LIST}|(?:Eq\.|[Ee]quation)\s{_SINGLE_NUMBER})"
)
ANCHOR_PATTERN = re.compile(r'<a id="([^"]+)">')
NON_PROSE_NODE_TYPES = (
    addnodes.desc_signature,
    addnodes.pending_xref,
    nodes.FixedTextElement,  # code, raw HTML, comments and displayed formulas
    nodes.literal,
    nodes.math,
    nodes.reference,
    nodes.title,
)


def is_prose(node: nodes.Node) -> bool:
    # A fold's label is a button, within which a screen reader would find no link.
    is_fold_label = isinstance(node, nodes.inline) and "fold-label" in node["classes"]
    return node.parent is None or (
        not (is_fold_label or isinstance(node, NON_PROSE_NODE_TYPES)) and is_prose(node.parent)
    )


def _merge_text_nodes(root: nodes.Element) -> None:
    """Merge adjacent text nodes. Markdown splits them at line breaks, even within "Eq. 7"."""
    for element in root.findall(nodes.Element):
        for i in reversed(range(1, len(element))):
            first, second = element[i - 1], element[i]
            if isinstance(first, nodes.Text) and isinstance(second, nodes.Text):
                element[i - 1 : i + 1] = [nodes.Text(first + second)]


def link_equations(root: nodes.Element, docname: str) -> None:
    """Turn each number of "Eq. 7" or "Eqs. S21–S25 and 3.1" into a reference."""
    _merge_text_nodes(root)
    for text in list(root.findall(nodes.Text)):
        mentions = list(EQUATION_MENTION_PATTERN.finditer(text))
        if not mentions or not is_prose(text):
            continue
        parts: list[nodes.Node] = []
        offset = 0
        for mention in mentions:
            for i, number in enumerate(re.compile(_SINGLE_NUMBER).finditer(text, *mention.span())):
                start = number.start() if i else mention.start()
                link_text = nodes.inline(
                    "", text[start : number.end()].replace("\n", " "), classes=["equation-link"]
                )
                target = {"reftype": "equation", "reftarget": number[0].strip("()")}
                reference = addnodes.pending_xref(
                    "", link_text, refdomain="", refdoc=docname, refwarn=True, **target
                )
                parts += [nodes.Text(text[offset:start]), reference]
                offset = number.end()
        text.parent.replace(text, [*parts, nodes.Text(text[offset:])])


class LinkEquations(SphinxTransform):
    default_priority = 410  # computed prose and captions are in the text by now

    def apply(self, **kwargs: Any) -> None:
        link_equations(self.document, self.env.docname)


def _find_label(env: BuildEnvironment, label: str) -> tuple[str, str] | None:
    """Return the page and anchor of ``label``, or None if it is undefined."""
    entries = env.get_domain("std").get_objects()
    locations = (entry[3:5] for entry in entries if entry[0] == label and entry[2] == "label")
    return next(locations, None)


def _resolve_equation(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, link_text: nodes.Element
) -> nodes.reference | None:
    """Link to the equation on this page, else in the first chapter with it, else in the report."""
    if node["reftype"] != "equation":
        return None
    number, current_docname = node["reftarget"], node["refdoc"]
    report_row = _find_label(env, f"eq-{number.lower()}")
    locations = [report_row] if report_row and report_row[0] == current_docname else []
    for page in (current_docname, *env.collect_relations()):
        if anchor := env.metadata[page].get("equations", {}).get(number):
            locations.append((page, anchor))
    location = locations[0] if locations else report_row
    return make_refnode(app.builder, current_docname, *location, link_text) if location else None


class RegisterAnchors(SphinxTransform):
    """Make a label of each ``<a id="name"></a>``, so that the PDF has it too."""

    default_priority = 200

    def apply(self, **kwargs: Any) -> None:
        for raw in list(self.document.findall(nodes.raw)):
            if match := ANCHOR_PATTERN.fullmatch(raw.astext()):
                paragraph = raw.parent
                index = paragraph.index(raw)
                del paragraph[index : index + 2]
                target = nodes.target("", "", ids=[match[1]], names=[match[1]])
                self.document.note_explicit_target(target)
                paragraph.parent.insert(paragraph.parent.index(paragraph), target)


class ResolveAnchors(SphinxPostTransform):
    """Resolve ``page#name`` to a label on that page. MyST itself resolves only headings."""

    default_priority = 8

    def run(self, **kwargs: Any) -> None:
        for node in list(self.document.findall(addnodes.pending_xref)):
            location = node.get("reftargetid") and _find_label(self.env, node["reftargetid"])
            if location and location[0] == node["reftarget"]:
                link_text = nodes.inline("", "", *node[0].children)
                node.replace_self(
                    make_refnode(self.app.builder, node["refdoc"], *location, link_text)
                )


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_transform(RegisterAnchors)
    app.add_transform(LinkEquations)
    app.add_post_transform(ResolveAnchors)
    app.connect("missing-reference", _resolve_equation)
    return {"parallel_read_safe": True}
