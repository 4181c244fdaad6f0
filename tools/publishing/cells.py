"""Transform notebook cells: Markdown outputs, collapsible code and solutions, and PDF filtering."""

import re
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import logging

SOLUTION_OPENING_HTML = "<details><summary>Solution"
EXERCISE_PATTERN = re.compile(r"Exercise\s(\w+\.\d+)")
logger = logging.getLogger(__name__)


def find_notebook_elements(root: nodes.Element, element_type: str) -> Iterator[nodes.container]:
    """Yield the myst-nb containers under ``root`` whose ``nb_element`` is ``element_type``."""
    yield from [
        container
        for container in root.findall(nodes.container)
        if container.get("nb_element") == element_type
    ]


def group_by_mime_type(bundle: Any) -> dict[str, nodes.Element]:
    """Return the representations in one output's MIME bundle, keyed by MIME type."""
    return {
        representation["mime_type"]: representation
        for representation in bundle.children
        if "mime_type" in representation
    }


def _is_html(node: nodes.Node, prefix: str) -> bool:
    return isinstance(node, nodes.raw) and node.astext().startswith(prefix)


class MoveMarkdownOutputs(SphinxTransform):
    """Move a cell's trailing Markdown outputs from its output container into the body text."""

    default_priority = 390

    def apply(self, **kwargs: Any) -> None:
        for outputs in find_notebook_elements(self.document, "cell_code_output"):
            cell = outputs.parent
            while outputs.children and outputs[-1].get("nb_element") == "mime_bundle":
                markdown = group_by_mime_type(outputs[-1]).get("text/markdown")
                if markdown is None:
                    break
                outputs.pop()
                cell.parent.insert(cell.parent.index(cell) + 1, list(markdown.children))
            if not outputs.children:
                cell.remove(outputs)
            if not cell.children:
                cell.parent.remove(cell)


class FoldCode(SphinxTransform):
    """Fold the code of a cell tagged ``hide-input`` under the comment on its first line."""

    default_priority = 360

    def apply(self, **kwargs: Any) -> None:
        for source in find_notebook_elements(self.document, "cell_code_source"):
            cell = source.parent
            if cell.get("hide_mode") != "input":
                continue
            del cell["hide_mode"]  # or myst-nb would fold it again
            first_line = source.astext().partition("\n")[0]
            label = f"Code: {first_line[2:]}" if first_line.startswith("# ") else "Code"
            fold = nodes.container(classes=["folded", "web-only"])
            cell.replace(source, fold)
            fold += [
                nodes.raw("", '<details class="fold"><summary>', format="html"),
                nodes.inline("", label, classes=["fold-label"]),
                nodes.raw("", "</summary>", format="html"),
                source,
                nodes.raw("", "</details>", format="html"),
            ]


class FoldSolutions(SphinxTransform):
    """Put the cells tagged ``solution`` inside the ``<details>`` that comes before them."""

    default_priority = 370

    def apply(self, **kwargs: Any) -> None:
        for opening_tag in list(
            self.document.findall(lambda node: _is_html(node, SOLUTION_OPENING_HTML))
        ):
            parent = opening_tag.parent
            start = parent.index(opening_tag) + 1
            closing_indices = (
                i for i in range(start, len(parent)) if _is_html(parent[i], "</details>")
            )
            if (end := next(closing_indices, None)) is None:
                logger.warning("a solution needs </details> on a line alone", location=opening_tag)
                continue
            container = nodes.container("", *parent[start:end], classes=["solution"])
            parent[start:end] = [container]
            while start + 2 < len(parent) and "tag_solution" in parent[start + 2]["classes"]:
                container += parent.pop(start + 2)
            bold_texts = (
                bold.astext() for node in parent[:start] for bold in node.findall(nodes.strong)
            )
            exercise_numbers = [
                match[1] for bold_text in bold_texts if (match := EXERCISE_PATTERN.match(bold_text))
            ]
            container["exercise"] = exercise_numbers[-1] if exercise_numbers else ""


class MoveSolutionsToEnd(SphinxPostTransform):
    """Move the solutions to the end of their section in the PDF, which cannot collapse them."""

    default_priority = 4
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        for section in list(self.document.findall(nodes.section)):
            solutions = [
                container for container in section.children if "solution" in container["classes"]
            ]
            if solutions:
                section += nodes.rubric("", "Solutions")
            for container in solutions:
                section.remove(container)
                if not (container.children and isinstance(container[0], nodes.paragraph)):
                    container.insert(0, nodes.paragraph())
                heading = nodes.strong("", f"Solution {container['exercise']}".strip() + ".")
                container[0][:0] = [heading, nodes.Text(" ")]
                section += container


class FilterByOutputFormat(SphinxPostTransform):
    """Remove nodes meant for the other output format. The PDF also omits collapsed code."""

    default_priority = 3

    def run(self, **kwargs: Any) -> None:
        is_latex = self.app.builder.format == "latex"
        excluded_class = "web-only" if is_latex else "print-only"
        for node in list(self.document.findall(nodes.Element)):
            is_solution_input = (
                "cell_input" in node["classes"] and "tag_solution" in node.parent["classes"]
            )
            if excluded_class in node["classes"] or (is_latex and is_solution_input):
                node.parent.remove(node)
        for cell in find_notebook_elements(self.document, "cell_code"):
            if not cell.children:  # in print it would leave a space before the next sentence
                cell.parent.remove(cell)


class AttachPunctuationToMath(SphinxPostTransform):
    """Stop a browser from breaking the line between a formula and the comma after it."""

    default_priority = 500
    formats = ("html",)

    def run(self, **kwargs: Any) -> None:
        for formula in list(self.document.findall(nodes.math)):
            parent = formula.parent
            index = parent.index(formula)
            text = parent[index + 1] if index + 1 < len(parent) else None
            if isinstance(text, nodes.Text) and text.startswith(tuple(".,:;)?")):
                wrapper = nodes.inline(classes=["with-punctuation"])
                parent[index : index + 2] = [wrapper, nodes.Text(text[1:])]
                wrapper += [formula, nodes.Text(text[0])]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_transform(FoldCode)
    app.add_transform(FoldSolutions)
    app.add_transform(MoveMarkdownOutputs)
    app.add_post_transform(FilterByOutputFormat)
    app.add_post_transform(MoveSolutionsToEnd)
    app.add_post_transform(AttachPunctuationToMath)
    return {"parallel_read_safe": True}
