"""The API page: its table, its folded entries, and links to it from names in the text and code."""

import inspect
import pkgutil
import re
from collections import defaultdict
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext.viewcode import viewcode_anchor
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode

from .links import is_prose
from .subscripts import typeset_subscripts

PACKAGE = "curzon_ahlborn"
CALL_PATTERN = re.compile(rf"(?:ca\.|{PACKAGE}\.)?([\w.]+)(?:\(.*\))?")
# As Pygments writes `ca.name` and `plot.name`, or a call by a bare name.
_NAME_HTML, _DOT_HTML = r'<span class="n">{}</span>', '<span class="o">.</span>'
_ANY_NAME_HTML = _NAME_HTML.format(r"\w+")
HIGHLIGHTED_NAME_PATTERN = re.compile(
    rf"(?<!{_DOT_HTML})(?:{_NAME_HTML.format('(?:ca|plot)')}{_DOT_HTML}{_ANY_NAME_HTML}"
    rf'|{_ANY_NAME_HTML}(?=<span class="p">\())'
)
logger = logging.getLogger(__name__)


class ApiTableDirective(SphinxDirective):
    """``api-table TASK``, with names as its content. autosummary would cut a summary at "Eq."."""

    required_arguments, final_argument_whitespace, has_content = 1, True, True

    def run(self) -> list[nodes.Node]:
        table = nodes.table(classes=["api-table", "colwidths-given"])
        table["api_names"] = " ".join(self.content).split()
        return [nodes.rubric("", self.arguments[0]), table]


def _typeset_formulas(app: Sphinx, doctree: nodes.document) -> None:
    """Typeset the subscripts and superscripts of formulas in docstrings, such as η_CA, x^(2n)."""
    if doctree.next_node(addnodes.desc) is None:
        return  # no docstring is on this page
    for text in list(doctree.findall(nodes.Text)):
        # Bold or italic text is a parameter name, such as T_hot.
        is_name = isinstance(text.parent, nodes.strong | nodes.emphasis | nodes.title_reference)
        if is_prose(text) and not is_name:
            text.parent.replace(text, typeset_subscripts(text))


def _hide_private_arguments(app: Sphinx, doctree: nodes.document) -> None:
    for arguments in doctree.findall(addnodes.desc_parameterlist):
        arguments[:] = [argument for argument in arguments if not argument.astext().startswith("_")]
        if arguments.children and arguments[-1].astext() == "*":  # with no keyword left after it
            arguments.pop()


def _find_defining_module(app: Sphinx, module: str, attribute: str) -> str | None:
    """Return the module with a function's source. Its ``__module__`` is the public import path."""
    try:
        member = inspect.unwrap(pkgutil.resolve_name(f"{module}:{attribute}"))
    except AttributeError:  # an instance attribute
        return None
    if inspect.isclass(member) and member.__module__ == PACKAGE:
        member = vars(member).get("__init__")  # the class has a public ``__module__`` too
    return str(member.__globals__["__name__"]) if inspect.isfunction(member) else None


def _fill_tables(app: Sphinx, doctree: nodes.document) -> None:
    """Add a row for each name, with its entry's summary and source link."""
    signatures = doctree.findall(addnodes.desc_signature)
    entries = {name: signature.parent for signature in signatures for name in signature["ids"]}
    for table in [table for table in doctree.findall(nodes.table) if "api_names" in table]:
        rows = nodes.tbody()
        for name in table["api_names"]:
            entry = entries.get(f"{PACKAGE}.{name}")
            if entry is None or not (first_paragraph := entry[-1].next_node(nodes.paragraph)):
                logger.warning(f"{name} has no entry with a summary", location=app.env.docname)
                continue
            summary = first_paragraph.deepcopy()
            for source in entry[0].findall(viewcode_anchor):
                summary += [nodes.Text(" "), source.deepcopy()]
            cells = nodes.paragraph("", "", nodes.literal("", name)), summary
            rows += nodes.row("", *(nodes.entry("", cell) for cell in cells))
        columns = (nodes.colspec(colwidth=width) for width in (42, 58))
        table += nodes.tgroup("", *columns, rows, cols=2)


def _collect_link_targets(env: BuildEnvironment) -> dict[str, tuple[str, str]]:
    """Map each unambiguous full or short API name to its page and anchor."""
    by_full_name, by_short_name = {}, defaultdict(list)
    for name, _, kind, page, anchor, priority in env.get_domain("py").get_objects():
        if kind != "module" and priority >= 0:  # the others are aliases
            by_full_name[name.removeprefix(f"{PACKAGE}.")] = page, anchor
            short_name = name.rpartition(".")[2]
            # A plain word, such as `period` or `protocol`, may be an argument or a directory.
            if "_" in short_name or name == f"{PACKAGE}.notebook.{short_name}" or kind == "class":
                by_short_name[short_name].append((page, anchor))
    return {
        name: targets[0] for name, targets in by_short_name.items() if len(targets) == 1
    } | by_full_name


def _link_inline_names(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    entries = _collect_link_targets(app.env)
    for code in list(
        doctree.findall(lambda n: isinstance(n, nodes.literal | nodes.title_reference))
    ):
        match, parent = CALL_PATTERN.fullmatch(code.astext()), code.parent
        if match and match[1] in entries and not isinstance(parent, nodes.reference | nodes.title):
            literal = nodes.literal("", code.astext())
            parent.replace(code, make_refnode(app.builder, docname, *entries[match[1]], literal))


def _link_highlighted_names(
    app: Sphinx, docname: str, template: str, context: Any, doctree: nodes.document | None
) -> None:
    """Link the names in highlighted code. sphinx-codeautolink would double the time of a build."""
    if doctree is None:
        return
    entries = _collect_link_targets(app.env)

    def replace_with_link(match: re.Match[str]) -> str:
        name = re.sub("<.*?>", "", match[0])
        page, anchor = entries.get(name.removeprefix("ca."), ("", ""))
        # Chapters import only `notebook` names unqualified. Other bare names are local.
        if not page or not ("." in name or ".notebook." in anchor or page == docname):
            return match[0]
        uri = app.builder.get_relative_uri(docname, page)
        return f'<a class="code-link" href="{uri}#{anchor}">{match[0]}</a>'

    context["body"] = HIGHLIGHTED_NAME_PATTERN.sub(replace_with_link, context["body"])


def _fold_entries(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Collapse all but the signature and summary of each HTML entry. A link to it expands it."""
    for content in doctree.findall(addnodes.desc_content):
        if isinstance(content.parent.parent, nodes.section) and len(content) > 1:
            opening_html = '<details class="entry"><summary>Details</summary>'
            content.insert(1, nodes.raw("", opening_html, format="html"))
            content += nodes.raw("", "</details>", format="html")


def setup(app: Sphinx) -> dict[str, Any]:
    app.setup_extension("sphinx.ext.viewcode")
    app.add_directive("api-table", ApiTableDirective)
    app.connect("viewcode-follow-imported", _find_defining_module)
    app.connect("doctree-read", _typeset_formulas)
    app.connect("doctree-read", _hide_private_arguments)
    app.connect("doctree-read", _fill_tables, priority=600)  # after viewcode has made its links
    app.connect("html-page-context", _link_highlighted_names)
    app.connect("doctree-resolved", _link_inline_names)
    app.connect("doctree-resolved", _fold_entries)
    return {"parallel_read_safe": True}
