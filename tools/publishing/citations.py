"""Generate each figure's citation and its "Cite" button."""

import re
from html import escape
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

from curzon_ahlborn import __version__

from .figures import collect_figures

ARXIV_ID = "2108.04128"
PAPER_TITLE = "A microscopic theory of Curzon-Ahlborn heat engine"
PAPER_AUTHORS = ("Y. H. Chen", "Jin-Fu Chen", "Zhaoyu Fei", "H. T. Quan")


def resolve_site_url(baseurl: str, repository_url: str) -> str:
    """Return the site's public URL with a trailing slash, or "" if it is not configured."""
    if baseurl:
        return baseurl.rstrip("/") + "/"
    match = re.fullmatch(r"https://github\.com/([^/]+)/([^/]+?)(?:\.git)?/?", repository_url)
    if not match:
        return ""
    host = f"{match[1].lower()}.github.io"  # GitHub Pages, to which the workflow publishes
    return f"https://{host}/" + ("" if match[2].lower() == host else f"{match[2]}/")


def _set_base_url(app: Sphinx, config: Config) -> None:
    repository_url = config.html_theme_options.get("repository_url") or ""
    config.html_baseurl = resolve_site_url(config.html_baseurl, repository_url)


def _format_citations(config: Config, name: str, number: str, docname: str) -> dict[str, str]:
    """Return a figure's citation as a sentence and as BibTeX."""
    relative_url, paper = f"{docname}.html#{name}", f"arXiv:{ARXIV_ID}"
    sentence = (
        f"{number} of “{config.html_title}”, version {__version__} ({config.author}, "
        f"{config.copyright}), a companion to {paper}: {config.html_baseurl}{relative_url}"
    )
    title = config.html_title.replace("Curzon–Ahlborn", "{Curzon--Ahlborn}")
    fields = {
        "author": f"{{{config.author}}}",
        "title": title,
        "year": config.copyright,
        "howpublished": f"Executable companion to {paper}, version {__version__}",
        "note": rf"{number.replace(' ', '~')} (\texttt{{{name}}})",
        "url": config.html_baseurl and config.html_baseurl + relative_url,
    }
    lines = ",\n".join(f"  {field} = {{{value}}}" for field, value in fields.items() if value)
    key = f"curzonahlborn-{__version__}-{name}"
    return {"sentence": sentence, "bibtex": f"@misc{{{key},\n{lines}\n}}"}


def _add_cite_buttons(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Append a "Cite" button, which cite.js handles, to each figure's row of links."""
    figures = collect_figures(app.env)
    for link_row in doctree.findall(nodes.paragraph):
        if (name := link_row.get("figure")) in figures:
            number = figures[name]["number"]
            citations = _format_citations(app.config, name, number, figures[name]["docname"])
            data_attributes = " ".join(
                f'data-{citation_format}="{escape(text)}"'
                for citation_format, text in citations.items()
            )
            label = f'aria-label="Cite {number}" aria-haspopup="dialog"'
            button = f'<button type="button" class="cite" {label} {data_attributes}>Cite</button>'
            link_row += [nodes.Text(" · "), nodes.raw("", button, format="html")]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_css_file("cite.css")
    app.add_js_file("cite.js", loading_method="defer")
    app.connect("config-inited", _set_base_url)
    app.connect("doctree-resolved", _add_cite_buttons)
    return {"parallel_read_safe": True}
