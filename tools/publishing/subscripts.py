"""Subscripts and superscripts for formulas written as plain text, as they are in docstrings."""

import re

from docutils import nodes

# After one Latin letter or any Greek one: η_CA and ηQ_H are formulas, but mass_kg is a name.
_SYMBOL = r"(?:(?<=(?<![A-Za-z_])[A-Za-z])|(?<=[^\x00-\x7f]))"
_BRACKETED = r"(?:[^()]|\([^()]*\))*"  # with one more pair of brackets allowed inside
SCRIPT_PATTERN = re.compile(
    rf"{_SYMBOL}_(?P<subscript>[A-Za-z0-9]+)(?![A-Za-z0-9_])"
    rf"|\^(?:\((?P<bracketed>{_BRACKETED})\)|(?P<superscript>[-−]?\w+))"
)


def typeset_subscripts(text: str) -> list[nodes.Node]:
    """Return nodes for ``text``, with a_b as a subscript and a^b and a^(b + c) as superscripts."""
    parts: list[nodes.Node] = []
    offset = 0
    for match in SCRIPT_PATTERN.finditer(text):
        parts.append(nodes.Text(text[offset : match.start()]))
        if match["subscript"]:
            parts.append(nodes.subscript("", match["subscript"]))
        else:
            exponent = match["superscript"] or match["bracketed"]
            parts.append(nodes.superscript("", "", *typeset_subscripts(exponent)))
        offset = match.end()
    return [*parts, nodes.Text(text[offset:])]
