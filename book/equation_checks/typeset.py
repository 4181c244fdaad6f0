"""A formula as TeX. Nothing is simplified or reordered, as it would be by sympy's printer."""

import ast
import re
import unicodedata

from .notation import PATHS, RELATIONS, Chain, Formula

# Widths in letters. A longer line is broken, since it would overflow a desktop's column of text.
MAX_LINE_WIDTH = 57
MAX_PRODUCT_WIDTH = 45  # of a product, which is long only in a fraction, with more beside it
FORMULA_GAP_WIDTH = 2  # between two formulas on one line
MAX_INLINE_LEFT_WIDTH = 8  # a left side that is no wider does not get a line to itself
ACCENTS = {"\u0303": "tilde", "\u0304": "overline", "\u0307": "dot", "\u0308": "ddot"}
SPECIAL_NAMES = {
    "start_H": r"\tau_C^+",
    "end_C": r"\tau_C^-",
    "end_H": r"\tau_C+\tau_H^-",
    "ψ̃_start_H": r"\tilde\psi_{\tau_C}^+",
    "ψ̃_end_C": r"\tilde\psi_{\tau_C}^-",
    "ψ̃_end": r"\tilde\psi_{\tau_C+\tau_H}^+",
    "mean_E": r"\langle E\rangle",
    "gamma": r"\Gamma",
    "O": r"\mathcal{O}",
    "R": r"\mathcal{R}",
    "τ_t": r"\tau_{\mathrm{t}}",
    "Var": r"\mathrm{Var}",
}
UPRIGHT = ("b", "max", "EMP", "exp", "jump", "cycle", "I", "II", "III", "IV")
SCRIPTS = {word: rf"\mathrm{{{word}}}" for word in UPRIGHT}
SCRIPTS |= {"star": "*", "plus": "+", "minus": "-", "prime": r"\prime"}
TEMPLATES = {
    ("sqrt", 1): r"\sqrt{#0}",
    ("mean", 1): r"\left\langle #0\right\rangle",
    ("mean_from_C", 1): r"\left\langle #0\right\rangle^{\prime}",
    ("at", 3): r"\left.#0\right|_{#1=#2}",
    ("partial", 2): r"\frac{\partial}{\partial #1}#0",
    ("partial", 3): r"\frac{\partial^{#2}}{\partial #1^{#2}}#0",
    ("integral", 2): r"\int d#1\,#0",
    ("integral", 4): r"\int_{#2}^{#3}#0\,d#1",
    ("integrals", 2): r"\int\prod_{j=0}^{#1}dE_j\,#0",
    ("paths", 1): r"\int D[X]\,p[X]\,#0",
    ("sum", 4): r"\sum_{#1=#2}^{#3}#0",
    ("prod", 4): r"\prod_{#1=#2}^{#3}#0",
    ("p", 2): r"p(#0\,|\,#1)",
    ("cases", 6): r"\begin{cases}#0 & #1<t<#2\\ #3 & #4<t<#5\end{cases}",
}
PREFIX_OPERATORS = ("partial", "integral", "integrals", "paths", "sum", "prod")
NAMED_FUNCTIONS = ("exp", "ln", "sin", "cos", "tan")
SUM, PRODUCT, ATOM = range(3)


def render_tex(formula: Formula) -> str:
    """Each chain of relations starts a line, unless it fits on the line of the one before."""
    rows: list[str] = []
    remaining_width = 0.0  # what is left of the last line
    for chain in formula:
        pieces = _split_chain(chain)
        width = sum(width for _, width in pieces)
        lines = _wrap_lines(pieces, MAX_LINE_WIDTH)
        if width + FORMULA_GAP_WIDTH <= remaining_width:
            rows[-1] += rf",\qquad {lines[0]}"
            remaining_width -= width + FORMULA_GAP_WIDTH
        else:
            rows += lines
            remaining_width = MAX_LINE_WIDTH - width
    return _stack_rows(rows)


def _split_chain(chain: Chain) -> list[tuple[str, float]]:
    """The parts between which a line may break, with their widths: sides, or a long one's terms."""
    pieces: list[tuple[str, float]] = []
    for relation, side in zip((None, *chain.relations), chain.sides, strict=True):
        is_long = _estimate_width(side) > MAX_LINE_WIDTH
        (text, width), *rest = (
            _split_terms(side) if is_long else [(_render_node(side), _estimate_width(side))]
        )
        if relation:
            text = f"{RELATIONS[relation]} {text}"
        elif chain.defines:
            text = rf"\text{{where }} {_render_name(chain.defines)} = {text}"
            width += len("where")
        pieces += [(text, width + 2), *rest]
    return pieces


def _wrap_lines(
    pieces: list[tuple[str, float]], max_width: float, continuation: str = ""
) -> list[str]:
    """Fill lines with the pieces, and put ``continuation`` at the start of each new line."""
    rows, used_width = [pieces[0][0]], pieces[0][1]
    for text, width in pieces[1:]:
        if used_width + width > max_width and used_width > MAX_INLINE_LEFT_WIDTH:
            rows.append(f"{{}}{continuation} {text}")
            used_width = width
        else:
            rows[-1] += f" {text}"
            used_width += width
    return rows


def _stack_rows(rows: list[str]) -> str:
    return (
        rows[0]
        if len(rows) == 1
        else r"\begin{gathered}" + r"\\[3pt]".join(rows) + r"\end{gathered}"
    )


def _render_name(name: str) -> str:
    """``τ_H_max`` has a subscript and a superscript, and ``λ__plus`` a superscript only."""
    if name in SPECIAL_NAMES:
        return SPECIAL_NAMES[name]
    base, *scripts = name.split("_")
    marks = zip("_^", scripts, strict=False)
    return _render_letters(base) + "".join(
        f"{mark}{{{SCRIPTS.get(script) or _render_letters(script)}}}"
        for mark, script in marks
        if script
    )


def _render_letters(word: str) -> str:
    letters: list[str] = []
    for letter in unicodedata.normalize("NFD", word):
        if letter in ACCENTS:
            letters[-1] = rf"\{ACCENTS[letter]}{{{letters[-1]}}}"
        elif letter.isascii():
            letters.append(letter)
        else:
            greek = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
            greek = greek.title() if letter.isupper() else greek
            letters.append(r"\varphi " if greek == "phi" else rf"\{greek} ")
    return "".join(letters)


def _estimate_width(node: ast.AST) -> float:
    """Roughly how many letters wide the printed expression is."""
    match node:
        case ast.Name(name):
            return {"end_H": 5, "ψ̃_end": 4}.get(name, 1 + 0.7 * ("_" in name))
        case ast.BinOp(left, ast.Div(), right):
            return max(_estimate_width(left), _estimate_width(right)) + 0.5
        case ast.BinOp(left, ast.Pow(), right):
            return _estimate_width(left) + 0.7 * _estimate_width(right)
        case ast.BinOp(left, ast.Mult(), right):
            brackets = 2 * [_get_precedence(left), _get_precedence(right)].count(SUM)
            return _estimate_width(left) + _estimate_width(right) + brackets
        case ast.BinOp(left, _, right):
            return _estimate_width(left) + _estimate_width(right) + 2
        case ast.Subscript(value, index):
            return _estimate_width(value) + 0.5 * _estimate_width(index)
        case ast.Call(ast.Name("sum" | "prod" | "at"), arguments):
            return 3 + _estimate_width(arguments[0])
        case ast.Call(ast.Name(name), [argument]) if name in NAMED_FUNCTIONS:
            return len(name) + 2 + _estimate_width(argument)
        case ast.Call(_, arguments) | ast.Tuple(arguments):
            return 2.5 + sum(map(_estimate_width, arguments))
        case ast.UnaryOp(_, operand):
            return 1 + _estimate_width(operand)
    return 1


def _get_precedence(node: ast.expr) -> int:
    match node:
        case ast.UnaryOp() | ast.BinOp(op=ast.Add() | ast.Sub()):
            return SUM
        case ast.BinOp(left, ast.Mult() | ast.Div() | ast.FloorDiv()):
            return SUM if _has_leading_minus(left) else PRODUCT
        case ast.BinOp():
            return PRODUCT
        case ast.Call(ast.Name(name)) if name in PREFIX_OPERATORS + NAMED_FUNCTIONS:
            return PRODUCT
    return ATOM


def _has_leading_minus(node: ast.expr) -> bool:
    """Whether a product starts with a minus sign."""
    match node:
        case ast.BinOp(left, ast.Mult() | ast.Div() | ast.FloorDiv()):
            return _has_leading_minus(left)
    return isinstance(node, ast.UnaryOp)


def _wrap_in_brackets(text: str) -> str:
    for inner, left, right in ((r"\left[", r"\{", r"\}"), (r"\left(", "[", "]")):
        if inner in text:
            return rf"\left{left}{text}\right{right}"
    return rf"\left({text}\right)"


def _render_operand(node: ast.expr, precedence: int) -> str:
    return (
        _render_node(node)
        if _get_precedence(node) >= precedence
        else _wrap_in_brackets(_render_node(node))
    )


def _split_terms(node: ast.expr) -> list[tuple[str, float]]:
    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            added = isinstance(op, ast.Add)
            term = (
                _render_node(right)
                if added and _has_leading_minus(right)
                else _render_operand(right, PRODUCT)
            )
            return [
                *_split_terms(left),
                (("+" if added else "-") + term, _estimate_width(right) + 2),
            ]
    return [(_render_node(node), _estimate_width(node))]


def _split_factors(
    node: ast.expr, first: bool = True, last: bool = True
) -> list[tuple[str, float]]:
    match node:
        case ast.BinOp(left, ast.Mult(), right):
            return _split_factors(left, first, False) + _split_factors(right, False, last)
        case ast.BinOp(op=ast.FloorDiv()):
            return [(_wrap_in_brackets(_render_node(node)), _estimate_width(node) + 1)]
        case ast.Call(ast.Name(name)) if name in PREFIX_OPERATORS and not last:
            return [(_wrap_in_brackets(_render_node(node)), _estimate_width(node) + 1)]
    text = (
        _render_node(node) if first and _has_leading_minus(node) else _render_operand(node, PRODUCT)
    )
    space = r"\," if isinstance(node, ast.Call) and not last else ""
    return [(text + space, _estimate_width(node) + 2 * (_get_precedence(node) == SUM))]


def _render_node(node: ast.expr) -> str:
    match node:
        case ast.Constant(value):
            return r"\cdots" if value is ... else str(value)
        case ast.Name(name):
            return _render_name(name)
        case ast.UnaryOp(_, operand):
            return "-" + _render_operand(operand, PRODUCT)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return _stack_rows(_wrap_lines(_split_terms(node), MAX_LINE_WIDTH))
        case ast.BinOp(op=ast.Mult()):
            return _stack_rows(_wrap_lines(_split_factors(node), MAX_PRODUCT_WIDTH, r"\times"))
        case ast.BinOp(ast.UnaryOp(_, top), ast.Div(), bottom):
            return rf"-\frac{{{_render_node(top)}}}{{{_render_node(bottom)}}}"
        case ast.BinOp(top, ast.Div(), bottom):
            return rf"\frac{{{_render_node(top)}}}{{{_render_node(bottom)}}}"
        case ast.BinOp(top, ast.FloorDiv(), bottom):
            left = _render_node(top) if _has_leading_minus(top) else _render_operand(top, PRODUCT)
            return f"{left}/{_render_operand(bottom, ATOM)}"
        case ast.BinOp(base, ast.Pow(), exponent):
            text = _render_operand(base, ATOM)
            text = f"{{{text}}}" if isinstance(base, ast.Name) and "^" in text else text
            return f"{text}^{{{_render_node(exponent)}}}"
        case ast.Subscript(base, ast.Name(path)) if path in PATHS:
            return f"{_render_node(base)}[{_render_name(path)}]"
        case ast.Subscript(base, ast.Tuple([below, above])):
            return f"{_render_node(base)}_{{{_render_node(below)}}}^{{{_render_node(above)}}}"
        case ast.Subscript(base, index):
            return f"{_render_node(base)}_{{{_render_node(index)}}}"
        case ast.Call(ast.Name(name), [first, *rest]) if (name, 1 + len(rest)) in TEMPLATES:
            enclosed = name in (*PREFIX_OPERATORS, "at")
            parts = [
                _render_operand(first, PRODUCT) if enclosed else _render_node(first),
                *map(_render_node, rest),
            ]
            return re.sub(r"#(\d)", lambda slot: parts[int(slot[1])], TEMPLATES[name, len(parts)])
        case ast.Call(ast.Name("ln"), [ast.Name() | ast.BinOp(op=ast.Div()) as argument]):
            return rf"\ln {_render_node(argument)}"
        case ast.Call(ast.Name(name), [argument]) if name in NAMED_FUNCTIONS:
            return rf"\{name}{_wrap_in_brackets(_render_node(argument))}"
        case ast.Call(function, arguments):
            inside = ",".join(map(_render_node, arguments))
            return _render_node(function) + (
                _wrap_in_brackets(inside) if r"\frac" in inside else f"({inside})"
            )
    raise ValueError(f"the notation has no {ast.unparse(node)!r}")
