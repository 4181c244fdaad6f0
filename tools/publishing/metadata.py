"""Add meta tags for search engines, reference managers and link previews.

sphinxext-opengraph would emit URLs when no base URL is set, and TeX in the descriptions.
"""

import posixpath
import re
from html import escape, unescape
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx

from ..running.pdf_links import PDF_NAME, comment_out_pdf_link
from .citations import ARXIV_ID, PAPER_AUTHORS, PAPER_TITLE
from .figures import collect_figures

DEFAULT_DESCRIPTION = f"An executable companion to “{PAPER_TITLE}” (arXiv:{ARXIV_ID})."
MIN_DESCRIPTION_LENGTH, MAX_DESCRIPTION_LENGTH = 80, 300  # characters
SENTENCE_END_PATTERN = re.compile(r"(?<=[.?!])\s+(?=[A-Z])(?!S\d)")
FORMULA_PLACEHOLDER = "\0"


def _convert_to_plain_text(text_node: nodes.Text) -> str:
    """Return plain text, or `FORMULA_PLACEHOLDER` for math with TeX other than Greek letters."""
    if not isinstance(text_node.parent, nodes.math):
        return str(text_node)
    plain_text = unescape(re.sub(r"\\([A-Za-z]+)", r"&\1;", text_node.astext()))
    return FORMULA_PLACEHOLDER if re.search(r"[\\{&;]", plain_text) else plain_text


def extract_description(doctree: nodes.document) -> str:
    """Return the page's first sentences, up to the first that plain text cannot represent."""
    paragraphs = (
        p for p in doctree.findall(nodes.paragraph) if isinstance(p.parent, nodes.section)
    )
    first_paragraph = next(
        (p for p in paragraphs if not p["ids"]), nodes.paragraph()
    )  # not a list's entry
    text = "".join(map(_convert_to_plain_text, first_paragraph.findall(nodes.Text)))
    description = ""
    for sentence in SENTENCE_END_PATTERN.split(" ".join(text.split())):
        if FORMULA_PLACEHOLDER in sentence or not sentence.endswith(tuple(".?!")):
            break
        if len(description + sentence) >= MAX_DESCRIPTION_LENGTH:
            break
        description += f"{sentence} "
    return (
        description.strip()
        if len(description) > MIN_DESCRIPTION_LENGTH
        else description + DEFAULT_DESCRIPTION
    )


def _format_meta_tag(name: str, content: str) -> str:
    attribute = "property" if name.startswith("og:") else "name"
    return f'<meta {attribute}="{name}" content="{escape(content)}" />\n'


def _format_page_tags(app: Sphinx, docname: str, doctree: nodes.document) -> str:
    config, is_front_page = app.config, docname == app.config.root_doc
    title, description = app.env.titles[docname].astext(), extract_description(doctree)
    # The paper is a reference. A top-level citation_arxiv_id would identify the book as the paper.
    paper_fields = [
        f"citation_title={PAPER_TITLE}",
        *(f"citation_author={author}" for author in PAPER_AUTHORS),
    ]
    tags = {
        "description": description,
        "citation_title": title,
        "citation_inbook_title": "" if is_front_page else config.html_title,
        "citation_author": config.author,
        "citation_publication_date": config.copyright,
        "citation_language": config.language,
        "citation_reference": "; ".join([*paper_fields, f"citation_arxiv_id={ARXIV_ID}"]),
        "og:type": "book" if is_front_page else "article",
        "og:site_name": config.html_title,
        "og:title": title,
        "og:description": description,
    }
    if base_url := config.html_baseurl:
        tags["citation_public_url"] = tags["og:url"] = f"{base_url}{docname}.html"
        figures = collect_figures(app.env)
        page_figures = [name for name, figure in figures.items() if figure["docname"] == docname]
        for name in [*page_figures, *figures][:1]:
            tags["og:image"] = f"{base_url}figures/{name}.png"
            tags["og:image:alt"] = figures[name]["alt"]
    return "".join(_format_meta_tag(name, content) for name, content in tags.items() if content)


def _format_pdf_tag(app: Sphinx, docname: str) -> str:
    """Return the citation_pdf_url tag, commented out until the PDF exists.

    Google Scholar accepts a PDF only in the page's directory, where `add_pdf_to_site` copies it.
    """
    base_url = app.config.html_baseurl
    pdf_url = posixpath.join(base_url, posixpath.dirname(docname), PDF_NAME)
    return comment_out_pdf_link(_format_meta_tag("citation_pdf_url", pdf_url)) if base_url else ""


def _add_tags(
    app: Sphinx,
    docname: str,
    template: str,
    context: dict[str, Any],
    doctree: nodes.document | None,
) -> None:
    context["favicon_url"] = context["pathto"]("_static/icon.svg", 1)
    tags = (
        _format_meta_tag("description", DEFAULT_DESCRIPTION)
        if doctree is None
        else _format_page_tags(app, docname, doctree)
    )
    if docname == app.config.root_doc:
        tags += _format_pdf_tag(app, docname)
    context["metatags"] = context.get("metatags", "") + tags


def _write_root_redirect(app: Sphinx, error: Exception | None) -> None:
    """Write the root redirect with the front page's tags, since link previews do not follow it."""
    root_docname = app.config.root_doc
    if error is None and app.builder.format == "html" and root_docname != "index":
        title = escape(app.config.html_title)
        tags = _format_page_tags(
            app, root_docname, app.env.get_doctree(root_docname)
        ) + _format_pdf_tag(app, "index")
        page = (
            f'<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8" />\n<title>{title}</title>\n'
            f'<meta http-equiv="Refresh" content="0; url={root_docname}.html" />\n'
            '<link rel="icon" href="_static/icon.svg" />\n'
            f'{tags}<a href="{root_docname}.html">{title}</a>\n'
        )
        Path(app.outdir, "index.html").write_text(page)


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("html-page-context", _add_tags)
    app.connect("build-finished", _write_root_redirect)
    return {"parallel_read_safe": True}
