"""Escaping of users' text for Markdown and HTML, which preserves formulas and inline formatting."""

import re
from collections.abc import Callable

# A pair of dollar signs is a formula, unless they belong to prices: "$5 or $10", "5$ or 10$".
_FORMULA = r"(?<!\\)(?!\$\d[^$]*\$\d|(?<=\d)\$\s)\$\$?(?:\\.|[^\\$])+\$\$?"
_CODE_SPAN = r"(?<![\\`])`[^`]+`(?!`)"
# An underscore between two letters or digits, as in η_CA, starts no emphasis.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|&(?=#?\w+;)")
_ESCAPED_ELEMENT = re.compile(r"&lt;(i|b|em|strong|sub|sup)>(.*?)&lt;/\1>")


def escape_html_tags(text: str) -> str:
    """Escape every tag except paired i, b, em, strong, sub and sup without attributes."""
    text, replacement_count = text.replace("<", "&lt;"), 1
    while replacement_count:  # once for each level of nesting
        text, replacement_count = _ESCAPED_ELEMENT.subn(r"<\1>\2</\1>", text)
    return text


def escape_caption(markdown: str) -> str:
    """Apply `escape_html_tags` outside the formulas, code spans and autolinks of ``markdown``."""
    return _transform_parts(
        markdown,
        rf"{_FORMULA}|{_CODE_SPAN}|<https?://[^\s<>]+>",
        lambda part: _separate_markup(part) if part.startswith("$") else part,
        escape_html_tags,
    )


def escape_markdown_cell(text: str) -> str:
    """Return the Markdown of a table cell that shows ``text`` literally, except its formulas."""
    return _transform_parts(text, _FORMULA, _escape_cell_formula, _escape_cell_text)


def _transform_parts(
    text: str,
    pattern: str,
    transform_match: Callable[[str], str],
    transform_rest: Callable[[str], str],
) -> str:
    """Apply ``transform_match`` to the matches of ``pattern``, and ``transform_rest`` between."""
    parts = re.split(f"({pattern})", text)
    return "".join(
        transform_match(part) if i % 2 else transform_rest(part) for i, part in enumerate(parts)
    )


def _escape_cell_text(text: str) -> str:
    escaped = _MARKDOWN_SYNTAX.sub(r"\\\g<0>", text).replace("<", "&lt;")
    return re.sub(r"\r\n?|\n", "<br>", escaped)


def _escape_cell_formula(formula: str) -> str:
    """Return equivalent TeX without the line breaks and ``|`` that would end a cell."""
    formula = re.sub(r"[\r\n]+", " ", formula).replace(r"\|", r"\Vert ").replace("|", r"\vert ")
    return _separate_markup(formula)


def _separate_markup(formula: str) -> str:
    """Insert spaces, which TeX ignores, so that a renderer without TeX finds no tag or link."""
    return re.sub(r"<(?=[A-Za-z/!?])|\](?=\()", r"\g<0> ", formula)
