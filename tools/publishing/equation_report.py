"""Directives that report the results of `book.equation_checks` for the paper's equations.

``equation-corrections`` lists the corrections, ``equation-index`` links to every row by verdict
and by number, ``equation-rows FIRST LAST`` gives the rows of a range, and
``equation-source MODULE`` lists a module's checks. The comment ``<!-- equation-tally -->``, which
is valid in a notebook's plain Markdown, is replaced by the number of equations with each verdict.
"""

import importlib
import inspect
import os
import re
from itertools import groupby
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.errors import ExtensionError
from sphinx.transforms import SphinxTransform
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode

from book.equation_checks import framework
from book.equation_checks.framework import EQUATION_NUMBERS, Verdict
from book.equation_checks.notation import Formula, UndefinedNameError
from book.equation_checks.typeset import render_tex

from .figures import EXECUTED_FIGURES_VARIABLE
from .numbering import collect_equation_locations, make_reference
from .subscripts import typeset_subscripts

CORRECTIONS_DOCNAME = "book/corrections"
# The singular and plural label of each kind of verdict.
VERDICT_LABELS = {
    "corrected": ("corrected", "are corrected"),
    "symbolic": ("proved symbolically", "are proved symbolically"),
    "numerical": ("checked numerically", "are checked numerically, to 20 digits"),
    "step": ("a step", "are steps, each checked on the way to a result"),
    "repeat": ("a repeat", "repeat another equation, and are checked with it"),
    "definition": (
        "a definition, which cannot be checked",
        "are definitions, which cannot be checked",
    ),
}
# Overrides for the label under an equation in a chapter, which shows the corrected form.
INLINE_VERDICT_LABELS = {
    "corrected": "corrected from the preprint",
    "step": "checked, as a step",
    "repeat": "checked, as a repeat",
    "definition": "a definition",
}
# Each chapter covers the equations from this one up to the next one listed.
CHAPTER_BY_FIRST_EQUATION = {
    "1": "classical",
    "2": "model",
    "8": "cycle",
    "15": "optimization",
    "18": "generating-functions",
    "20": "statistics",
    "S1": "cycle",
    "S13": "optimization",
    "S26": "generating-functions",
    "S115": "fluctuation-theorem",
    "S126": "statistics",
}


def get_verdicts() -> dict[str, Verdict]:
    try:
        return framework.compute_verdicts(
            skip_checks=bool(os.environ.get(EXECUTED_FIGURES_VARIABLE))
        )
    except (framework.CheckFailedError, UndefinedNameError) as failure:
        raise ExtensionError(f"An equation check failed: {failure}") from failure


def _find_chapter(number: str) -> str:
    preceding_numbers = EQUATION_NUMBERS[: EQUATION_NUMBERS.index(number) + 1]
    return "book/" + next(
        CHAPTER_BY_FIRST_EQUATION[first]
        for first in reversed(preceding_numbers)
        if first in CHAPTER_BY_FIRST_EQUATION
    )


def _format_check_label(function: Any) -> str:
    return f"check-{function.__name__.removeprefix('derive_')}".replace("_", "-")


def _make_paragraph(*parts: nodes.Node | str, css_class: str = "") -> nodes.paragraph:
    children = [nodes.Text(part) if isinstance(part, str) else part for part in parts]
    return nodes.paragraph("", "", *children, classes=[css_class] if css_class else [])


def _make_raw_latex(source: str) -> nodes.raw:
    return nodes.raw("", source, format="latex")


def _make_raw_html(source: str) -> nodes.raw:
    return nodes.raw("", source, format="html")


def _make_collapsible(label: str, content: list[nodes.Node]) -> list[nodes.Node]:
    """Wrap ``content`` in an HTML ``<details>``, which opens on a click or a link into it."""
    summary = [
        nodes.inline("", label, classes=["fold-label", "web-only"]),
        _make_raw_html("</summary>"),
    ]
    return [
        _make_raw_html('<details class="ledger-fold"><summary>'),
        *summary,
        *content,
        _make_raw_html("</details>"),
    ]


def _make_math_nodes(formula: Formula) -> list[nodes.Node]:
    """Return ``formula`` as display math. The PDF version is scaled down to fit the text width."""
    source = render_tex(formula)
    html_block = nodes.math_block(source, source, nowrap=False, number=None, classes=["web-only"])
    scaled_tex = rf"\adjustbox{{max width=\linewidth}}{{$\displaystyle {source}$}}"
    return [html_block, _make_raw_latex(rf"\nopagebreak\[{scaled_tex}\]")]


def _register_check_dependencies(env: BuildEnvironment) -> None:
    for directory in ("src", "book/equation_checks"):
        for path in Path(env.srcdir, directory).rglob("*.py"):
            env.note_dependency(str(path))


def _make_row_link(env: BuildEnvironment, number: str, text: str = "") -> nodes.Node:
    return make_reference(f"eq-{number.lower()}", text or f"Eq. {number}", env.docname)


def _make_row_links(env: BuildEnvironment, numbers: list[str]) -> list[nodes.Node | str]:
    """Return links to the rows of ``numbers``. Three or more consecutive ones become a range."""
    parts: list[nodes.Node | str] = []
    for _, consecutive in groupby(
        enumerate(numbers), lambda pair: EQUATION_NUMBERS.index(pair[1]) - pair[0]
    ):
        links = [_make_row_link(env, number, number) for _, number in consecutive]
        if len(links) > 2:
            parts += [", ", links[0], "–", links[-1]]
        else:
            parts += [part for row_link in links for part in (", ", row_link)]
    return parts[1:]


def _make_verdict_summary(env: BuildEnvironment, linked_kinds: tuple[str, ...]) -> list[nodes.Node]:
    """Return the equation count of each verdict, with links to the rows for ``linked_kinds``."""
    summary_list = nodes.bullet_list(classes=["ledger-tally"])
    for kind, (_, plural_label) in VERDICT_LABELS.items():
        numbers = [number for number, verdict in get_verdicts().items() if verdict.kind == kind]
        row_links = [": ", *_make_row_links(env, numbers)] if kind in linked_kinds else []
        line = _make_paragraph(nodes.strong("", str(len(numbers))), f" {plural_label}", *row_links)
        summary_list += nodes.list_item("", line, classes=[f"verdict-{kind}"])
    compared_count = sum(
        verdict.equation.package is not None for verdict in get_verdicts().values()
    )
    return [
        _make_paragraph(f"Of the paper’s {len(EQUATION_NUMBERS)} equations:"),
        summary_list,
        _make_paragraph(f"The package’s own results are compared with {compared_count} of them."),
    ]


class ReportDirective(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        _register_check_dependencies(self.env)
        return self.make_nodes()

    def make_nodes(self) -> list[nodes.Node]:
        raise NotImplementedError

    def make_target(self, label: str) -> nodes.target:
        target = nodes.target("", "", names=[label], ids=[label])
        self.state.document.note_explicit_target(target)
        return target


class RowsDirective(ReportDirective):
    required_arguments = 2

    def make_nodes(self) -> list[nodes.Node]:
        first, last = map(EQUATION_NUMBERS.index, self.arguments)
        rows = [
            node for number in EQUATION_NUMBERS[first : last + 1] for node in self.make_row(number)
        ]
        return _make_collapsible(
            f"Rows {EQUATION_NUMBERS[first]} to {EQUATION_NUMBERS[last]}", rows
        )

    def make_row(self, number: str) -> list[nodes.Node]:
        verdict = get_verdicts()[number]
        equation, correction = verdict.equation, verdict.equation.correction
        row = nodes.container(classes=["ledger-row", f"verdict-{verdict.kind}"])
        heading = _make_paragraph(nodes.strong("", f"Eq. {number}"), css_class="ledger-heading")
        heading += [
            nodes.Text(": "),
            nodes.inline("", VERDICT_LABELS[verdict.kind][0], classes=["verdict"]),
        ]
        if correction:
            heading += nodes.Text(f", {correction.description}")
        elif verdict.result_number:
            preposition = " towards " if verdict.kind == "step" else " of "
            heading += [nodes.Text(preposition), _make_row_link(self.env, verdict.result_number)]
        row += heading
        if correction:  # the corrected form is first, since a preview may fit only one
            row += [
                _make_paragraph(*typeset_subscripts(correction.reason), " This form holds:"),
                *_make_math_nodes(equation.parse_formula(True)),
                _make_paragraph("The preprint has instead:"),
            ]
        row += _make_math_nodes(equation.parse_formula())
        row += self.make_footer(verdict)
        return [
            _make_raw_latex(r"\par\medskip\Needspace{5\baselineskip}"),
            self.make_target(f"eq-{number.lower()}"),
            row,
        ]

    def make_footer(self, verdict: Verdict) -> nodes.paragraph:
        """Return a paragraph with the verification method and links to the chapter and check."""
        equation, check = verdict.equation, verdict.check
        method_text = verdict.route
        if check and verdict.kind == "definition":
            method_text = "The check that uses it gives the symbol this meaning."
        elif check and verdict.result_number:
            method_text = f"Confirmed {'symbolically' if check.is_symbolic else 'numerically'}."
        if equation.caveat:
            method_text += f" {equation.caveat}"
        if equation.package:
            method_text += " The package agrees."
        footer = _make_paragraph(*typeset_subscripts(method_text), " ", css_class="ledger-route")
        footer += nodes.inline("", "", chapter_of_equation=equation.number)
        if check:
            source = make_reference(_format_check_label(check.derive), "Check", self.env.docname)
            footer += nodes.inline("", "", nodes.Text(" · "), source, classes=["web-only"])
        if equation.correction:
            footer += [nodes.Text(" · "), nodes.inline("", "", target_docname=CORRECTIONS_DOCNAME)]
        return footer


class CorrectionsDirective(ReportDirective):
    """List the corrections, wrong results before notation errors, merging identical ones."""

    def make_nodes(self) -> list[nodes.Node]:
        numbers_by_correction: dict[tuple[bool, str, str], list[str]] = {}
        for number, verdict in get_verdicts().items():
            if correction := verdict.equation.correction:
                numbers_by_correction.setdefault(
                    (correction.is_notation_error, correction.description, correction.reason), []
                ).append(number)
        correction_list = nodes.bullet_list(classes=["ledger-tally", "verdict-corrected"])
        for (_, description, reason), numbers in sorted(
            numbers_by_correction.items(), key=lambda item: item[0][0]
        ):
            links = _make_row_links(self.env, numbers)
            name = "Eqs. " if numbers[1:] else "Eq. "
            line = _make_paragraph(
                name, *links, ", ", nodes.strong("", description), ". ", *typeset_subscripts(reason)
            )
            correction_list += nodes.list_item("", line)
        return [correction_list]


class IndexDirective(ReportDirective):
    def make_nodes(self) -> list[nodes.Node]:
        grid = nodes.paragraph(classes=["ledger-index", "web-only"])
        for number, verdict in get_verdicts().items():
            entry = _make_row_link(self.env, number, number)
            grid += [
                nodes.inline("", "", entry, classes=[f"verdict-{verdict.kind}"]),
                nodes.Text(" "),
            ]
        return [grid, *_make_verdict_summary(self.env, linked_kinds=tuple(VERDICT_LABELS))]


class InsertVerdictSummary(SphinxTransform):
    default_priority = 400

    def apply(self, **kwargs: Any) -> None:
        for comment in list(self.document.findall(nodes.raw)):
            if comment.astext().strip() == "<!-- equation-tally -->":
                _register_check_dependencies(self.env)
                comment.replace_self(_make_verdict_summary(self.env, linked_kinds=("corrected",)))


class AddVerdictLinks(SphinxTransform):
    """Add a verdict under each of the paper's equations in a chapter, linked to its row."""

    default_priority = 405  # they are numbered by now

    def apply(self, **kwargs: Any) -> None:
        for container in list(self.document.findall(nodes.container)):
            if (
                "numbered-equation" in container["classes"]
                and container["number"] in EQUATION_NUMBERS
            ):
                kind = get_verdicts()[container["number"]].kind
                verdict_link = _make_row_link(
                    self.env,
                    container["number"],
                    INLINE_VERDICT_LABELS.get(kind, VERDICT_LABELS[kind][0]),
                )
                container += nodes.paragraph(
                    "", "", verdict_link, classes=["equation-mark", f"verdict-{kind}"]
                )


class SourceDirective(ReportDirective):
    """List a module's source, split so that each check has an anchor. HTML only."""

    required_arguments = 1

    def make_nodes(self) -> list[nodes.Node]:
        (name,) = self.arguments
        module = importlib.import_module(f"book.equation_checks.{name}")
        lines = inspect.getsourcelines(module)[0]
        content, next_line_index = [], 0
        for check in (check for check in framework.load_checks() if check.section == name):
            source, start = inspect.getsourcelines(check.derive)
            numbers = sorted(
                (equation.number for equation in check.equations), key=EQUATION_NUMBERS.index
            )
            title = nodes.strong("", "The check of ")
            content += [
                *self.make_code_block(lines[next_line_index : start - 1]),
                self.make_target(_format_check_label(check.derive)),
                _make_paragraph(
                    title, *_make_row_links(self.env, numbers), css_class="ledger-check"
                ),
                *self.make_code_block(source),
            ]
            next_line_index = start - 1 + len(source)
        summary = inspect.cleandoc(module.__doc__ or "").partition("\n")[0]
        listing = _make_collapsible(
            f"{name}.py · {summary}", content + self.make_code_block(lines[next_line_index:])
        )
        return [nodes.container("", *listing, classes=["ledger-listing", "web-only"])]

    @staticmethod
    def make_code_block(lines: list[str]) -> list[nodes.Node]:
        text = "".join(lines).strip()
        block = nodes.literal_block(text, text, language="python", classes=["ledger-source"])
        return [block] if text else []


def _resolve_page_links(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Resolve the placeholder links, which requires every page to have been read."""
    placeholders = [
        n
        for n in doctree.findall(nodes.inline)
        if "chapter_of_equation" in n or "target_docname" in n
    ]
    locations = collect_equation_locations(app.env) if placeholders else {}
    for placeholder in placeholders:
        page, anchor = placeholder.get("target_docname"), ""
        if number := placeholder.get("chapter_of_equation"):
            default_chapter = _find_chapter(number)
            candidates = [
                location
                for location in locations.get(number, [])
                if location[0] != CORRECTIONS_DOCNAME
            ]
            candidates.sort(key=lambda location: location[0] != default_chapter)
            page, anchor = candidates[0] if candidates else (default_chapter, "")
        if page in app.env.titles:  # it is missing only when part of the book is built
            anchor = anchor if app.builder.format == "html" else ""
            title = nodes.Text(re.sub(r"^(\d+)\.", r"Chapter \1,", app.env.titles[page].astext()))
            if number:
                placeholder += nodes.Text("See ")
            placeholder += make_refnode(app.builder, docname, page, anchor, title)


def setup(app: Sphinx) -> dict[str, Any]:
    directives = dict(
        corrections=CorrectionsDirective,
        index=IndexDirective,
        rows=RowsDirective,
        source=SourceDirective,
    )
    for name, directive in directives.items():
        app.add_directive(f"equation-{name}", directive)
    app.add_transform(InsertVerdictSummary)
    app.add_transform(AddVerdictLinks)
    app.add_css_file("ledger.css")
    app.add_latex_package("adjustbox")
    app.add_latex_package("needspace")
    app.connect("doctree-resolved", _resolve_page_links)
    return {"parallel_read_safe": True}
