r"""Equation numbers. Only a ``\tag`` numbers an equation, so the HTML and the PDF agree."""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.transforms import SphinxTransform

TAG_PATTERN = re.compile(r"\\tag\{([^{}]+)\}")


def collect_equation_locations(env: BuildEnvironment) -> dict[str, list[tuple[str, str]]]:
    """Map each equation number to the pages and anchors that show it, in reading order."""
    locations: dict[str, list[tuple[str, str]]] = {}
    for docname in env.collect_relations():
        for number, anchor in env.metadata[docname].get("equations", {}).items():
            locations.setdefault(number, []).append((docname, anchor))
    return locations


def make_reference(label: str, text: str, docname: str, **attributes: Any) -> addnodes.pending_xref:
    """Return a cross-reference to ``label``, which may be on any page."""
    return addnodes.pending_xref(
        "",
        nodes.inline("", text),
        refdomain="std",
        reftype="ref",
        reftarget=label,
        refexplicit=True,
        refwarn=True,
        refdoc=docname,
        **attributes,
    )


def _make_tagged_equation(body: str, number: str, *classes: str) -> nodes.math_block:
    tex = rf"\begin{{equation*}}{body}\tag{{{number}}}\end{{equation*}}"
    return nodes.math_block(tex, tex, nowrap=True, number=None, label=None, classes=list(classes))


class NumberEquations(SphinxTransform):
    default_priority = 400

    def apply(self, **kwargs: Any) -> None:
        docname = self.env.docname
        anchors = self.env.metadata[docname].setdefault("equations", {})
        for block in list(self.document.findall(nodes.math_block)):
            match = TAG_PATTERN.search(block.astext())
            if not match:
                continue
            number, body = match[1], TAG_PATTERN.sub("", block.astext()).strip()
            container = nodes.container(classes=["numbered-equation", "web-only"], number=number)
            container += _make_tagged_equation(body, number)
            label = ""
            if number not in anchors:
                anchors[number] = nodes.make_id(f"equation-{number}")
                container["ids"].append(anchors[number])
                label = rf"\label{{{docname}:{anchors[number]}}}"  # as Sphinx names it in LaTeX
            block.parent.replace(
                block, [container, _make_tagged_equation(body + label, number, "print-only")]
            )


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_transform(NumberEquations)
    return {"parallel_read_safe": True}
