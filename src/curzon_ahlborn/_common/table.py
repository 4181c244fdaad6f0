"""A small table that renders as text, Markdown or HTML, and a mixin for objects shown as one."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from .markup import escape_markdown_cell
from .pickling import Picklable

_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Table(Picklable):
    """Rows under a header. Floats are shown with ``digits`` significant digits.

    A string is shown literally, not as Markdown or HTML, except for its ``$...$`` formulas.
    """

    _PICKLED_ATTRIBUTES = frozendict(cells="_lines")

    def __init__(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], *, digits: int = 4
    ) -> None:
        self._lines = [[format_cell(value, digits) for value in header]]
        for row in rows:
            if len(row) != len(header):
                raise ValueError(f"each row must have {len(header)} entries, got {row!r}")
            self._lines.append([format_cell(value, digits) for value in row])

    def __repr__(self) -> str:
        return _format_aligned_text(self._lines)

    def _repr_markdown_(self) -> str:
        header, *rows = self._lines
        lines = [header, ["---"] * len(header), *rows]
        return "\n".join(f"| {' | '.join(map(escape_markdown_cell, line))} |" for line in lines)

    def html(self) -> str:
        """Return the table as an HTML element."""
        tags = ["th"] + ["td"] * (len(self._lines) - 1)
        rows = (
            "".join(f"<{tag}>{'<br>'.join(escape(cell).splitlines())}</{tag}>" for cell in line)
            for tag, line in zip(tags, self._lines, strict=True)
        )
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _format_aligned_text(lines: list[list[str]]) -> str:
    """Join the cells of ``lines`` as text, in left-aligned columns, with escaped control codes."""
    lines = [
        [_CONTROL_CHARACTER.sub(lambda match: repr(match[0])[1:-1], cell) for cell in line]
        for line in lines
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(map(str.ljust, line, widths, strict=True)).rstrip() for line in lines
    )


def format_cell(value: object, digits: int) -> str:
    """Format ``value`` for a table cell; a float gets ``digits`` significant digits."""
    if isinstance(value, float | np.floating):
        mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
        power = f"×10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else ""
        return mantissa.replace("-", "−").replace("inf", "∞") + power
    return str(value)


class TableDisplayMixin(ABC):
    """Implements ``str`` and IPython's display methods from a subclass's `_build_table`."""

    def __init_subclass__(cls) -> None:
        # IPython prefers a class's own __repr__ to a _repr_pretty_ that it only inherits.
        super().__init_subclass__()
        cls._repr_pretty_ = cls._repr_pretty_  # type: ignore[method-assign]

    @abstractmethod
    def _build_table(self) -> Table: ...

    def __str__(self) -> str:
        return str(self._build_table())

    def _repr_pretty_(self, printer: Any, is_circular: bool) -> None:
        printer.text(repr(self._build_table()))

    def _repr_markdown_(self) -> str:
        return self._build_table()._repr_markdown_()

    def _repr_html_(self) -> str:
        return self._build_table().html()
