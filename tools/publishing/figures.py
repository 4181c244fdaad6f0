"""Turn what `curzon_ahlborn.notebook.publish` displays into citable figures, and list them."""

import os
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.transforms import SphinxTransform
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.osutil import relative_uri

from curzon_ahlborn.notebook.display import format_anchor

from .cells import find_notebook_elements, group_by_mime_type
from .links import link_equations
from .numbering import make_reference

FIGURE_REPR_PATTERN = re.compile(r"<(fig[-a-z0-9]+): (.+)>")
# If this environment variable is set, the build executes nothing. It uses the stored outputs and
# the figures in the named directory, written by the test run that verified those outputs.
EXECUTED_FIGURES_VARIABLE = "CURZON_AHLBORN_EXECUTED"
COLUMN_WIDTH_PIXELS = (
    520  # `publish` shows a figure of one journal column a little narrower than this
)
logger = logging.getLogger(__name__)


def get_figure_directory(app: Sphinx) -> Path:
    return Path(
        os.environ.get(EXECUTED_FIGURES_VARIABLE) or Path(app.doctreedir).parent / "figures"
    )


def merge_figure_outputs(outputs: list[NotebookNode], figure_directory: Path) -> list[NotebookNode]:
    """Merge each figure's anchor, static image and HTML, which are separate outputs in Jupyter."""
    merged: list[NotebookNode] = []
    for output in outputs:
        mime_bundle = output.get("data", {})
        previous_bundle = merged[-1].get("data", {}) if merged else {}
        if match := FIGURE_REPR_PATTERN.fullmatch(mime_bundle.get("text/plain", "")):
            if previous_bundle.get("text/markdown") == format_anchor(match[1]):
                merged.pop()
            if (animation_path := figure_directory / f"{match[1]}.html").exists():
                mime_bundle["text/html"] = animation_path.read_text()
        elif "text/html" in mime_bundle and FIGURE_REPR_PATTERN.fullmatch(
            previous_bundle.get("text/plain", "")
        ):
            previous_bundle["text/html"] = mime_bundle["text/html"]
            continue
        merged.append(output)
    return merged


def collect_figures(env: BuildEnvironment) -> dict[str, dict[str, Any]]:
    """Return every figure's page, number, alt text and title, by name and in reading order."""
    pages = (env.metadata[docname] for docname in env.collect_relations())
    return {name: entry for page in pages for name, entry in page.get("figures", {}).items()}


def _get_figure_uri(name: str, extension: str, docname: str) -> str:
    return relative_uri(f"{docname}.html", f"figures/{name}.{extension}")


def _make_link_row(name: str, docname: str, anchor_text: str) -> nodes.paragraph:
    link_row = nodes.paragraph(classes=["figure-links", "web-only"], figure=name)
    for extension in ("pdf", "svg", "png", "csv"):
        link_row += nodes.reference(
            "", extension.upper(), refuri=_get_figure_uri(name, extension, docname)
        )
        link_row += nodes.Text(" · ")
    link_row += make_reference(f"{name}-code", "Code", docname)
    link_row += nodes.Text(" · ")
    link_row += make_reference(name, anchor_text, docname)
    return link_row


class MakeFigures(SphinxTransform):
    default_priority = 380

    def apply(self, **kwargs: Any) -> None:
        for bundle in reversed(list(find_notebook_elements(self.document, "mime_bundle"))):
            mime_bundle = group_by_mime_type(bundle)
            if "image/png" not in mime_bundle:
                continue
            match = FIGURE_REPR_PATTERN.fullmatch(mime_bundle["text/plain"].astext())
            if match:
                self._replace_with_figure(bundle, match[1], match[2])
            else:
                logger.warning("show every figure with publish()", location=bundle)

    def _replace_with_figure(self, bundle: nodes.Element, name: str, alt: str) -> None:
        outputs, cell, docname = bundle.parent, bundle.parent.parent, self.env.docname
        output_index = outputs.index(bundle)
        text = group_by_mime_type(outputs[output_index + 1])["text/markdown"][0]
        caption = nodes.caption("", "", *text.children)
        # Outputs after the figure move to a new container below it.
        remaining_outputs = nodes.container(
            "", *outputs[output_index + 2 :], **outputs.non_default_attributes()
        )
        del outputs[output_index:]
        stem = Path(
            os.path.relpath(get_figure_directory(self.app) / name, self.app.srcdir)
        ).as_posix()
        width_classes = ["wide"] * (
            int(group_by_mime_type(bundle)["image/png"][0]["width"]) > COLUMN_WIDTH_PIXELS
        )
        legend = nodes.legend("", _make_link_row(name, docname, "Link"), classes=["web-only"])
        # Each file is named, because Sphinx's "stem.*" fails in a path with square brackets.
        images: list[nodes.Element] = [
            nodes.image(uri=f"/{stem}.pdf", alt=alt, classes=["print-only"]),
            nodes.image(uri=f"/{stem}.svg", alt=alt, classes=["web-only", *width_classes]),
        ]
        if html_output := group_by_mime_type(bundle).get("text/html"):
            images[1] = nodes.raw("", html_output.astext(), format="html")
            behavior = "has sliders" if 'class="sliders"' in html_output.astext() else "moves"
            note = f" On the book’s web page, this figure {behavior}."
            caption += nodes.inline("", note, classes=["print-only"])
        figure = nodes.figure("", *images, caption, legend, classes=["published"], align="center")
        code_target = nodes.container(classes=["web-only"])
        for node, label in ((figure, name), (code_target, f"{name}-code")):
            node["ids"], node["names"] = [label], [label]
            self.document.note_explicit_target(node)
        cell_index = cell.parent.index(cell)
        cell.parent.insert(
            cell_index + 1, [figure, nodes.container("", remaining_outputs, classes=["cell"])]
        )
        # A browser opens the fold that holds a link's target.
        next(find_notebook_elements(cell, "cell_code_source"), cell).insert(0, code_target)
        page_metadata = self.env.metadata[docname]
        number = next(caption.findall(nodes.strong)).astext().rstrip(".")
        entry = {
            "number": number,
            "alt": alt,
            "title": _extract_title(caption),
            "classes": width_classes,
        }
        page_metadata["figures"] = {name: entry | {"docname": docname}} | page_metadata.get(
            "figures", {}
        )


def _extract_title(caption: nodes.caption) -> list[nodes.Node]:
    """Return the first sentence of ``caption``, without the figure number."""
    title: list[nodes.Node] = []
    for node in caption[caption.index(next(caption.findall(nodes.strong))) + 1 :]:
        if isinstance(node, nodes.Text) and (end := re.search(r"(?<!Fig)(?<!Eq)\.(\s|$)", node)):
            return [*title, nodes.Text(node[: end.start() + 1])]
        is_math = isinstance(node, nodes.math)
        title.append(nodes.math("", node.astext()) if is_math else nodes.Text(node.astext()))
    return title


class GalleryDirective(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return [nodes.container(classes=["gallery"], docname=self.env.docname)]


class FillGallery(SphinxPostTransform):
    """Fill the gallery once every chapter has been read."""

    default_priority = 2

    def run(self, **kwargs: Any) -> None:
        for gallery in list(self.document.findall(nodes.container)):
            if "gallery" in gallery["classes"]:
                for name, entry in collect_figures(self.env).items():
                    gallery += self._make_card(name, entry, gallery["docname"])

    def _make_card(self, name: str, entry: dict[str, Any], docname: str) -> nodes.container:
        uri = _get_figure_uri(name, "svg", docname)
        image = nodes.image(uri=uri, alt=entry["alt"], candidates={"?": uri})
        title = (node.deepcopy() for node in entry["title"])
        card = nodes.container(
            "",
            nodes.container("", image, classes=["web-only"]),
            nodes.paragraph(
                "", "", make_reference(name, entry["number"], docname), nodes.Text("."), *title
            ),
            _make_link_row(name, docname, "In its chapter"),
            classes=entry["classes"],
        )
        link_equations(card, docname)
        return card


def _check_unique_numbers(app: Sphinx, env: BuildEnvironment) -> None:
    """Warn if two figures have the same number."""
    name_by_number: dict[str, str] = {}
    for name, entry in collect_figures(env).items():
        first_name = name_by_number.setdefault(entry["number"], name)
        if first_name != name:
            message = f"{first_name} and {name} are both {entry['number']}"
            logger.warning(message, location=entry["docname"])


def _check_references(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Warn if a link such as "Fig. 3.2" targets a figure with a different number."""
    figures = collect_figures(app.env)
    for reference in doctree.findall(nodes.reference):
        name = (reference.get("refid") or reference.get("refuri", "")).rpartition("#")[2]
        number_match = re.match(r"Fig\.\s([\w.]*\w)", reference.astext())
        if (
            number_match
            and name in figures
            and figures[name]["number"] != f"Fig. {number_match[1]}"
        ):
            logger.warning(
                f"{name} is {figures[name]['number']}, not {number_match[0]}", location=docname
            )


def _copy_files(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        output_directory = Path(app.outdir, "figures")
        output_directory.mkdir(exist_ok=True)
        for name in collect_figures(app.env):
            for path in get_figure_directory(app).glob(f"{name}.*"):
                if path.suffix != ".html":  # animations are embedded in their pages
                    shutil.copy(path, output_directory)


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_transform(MakeFigures)
    app.add_post_transform(FillGallery)
    app.add_directive("gallery", GalleryDirective)
    app.connect("env-updated", _check_unique_numbers)
    app.connect("doctree-resolved", _check_references)
    app.connect("build-finished", _copy_files)
    return {"parallel_read_safe": True}
