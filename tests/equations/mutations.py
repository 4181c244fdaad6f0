"""Small changes to a formula, of the kinds that a misprint makes. A check must notice each."""

import ast
import copy
import re
from dataclasses import replace
from itertools import combinations

from book.equation_checks.notation import PATHS, REDUCTIONS

# Symbols that are easily taken for one another. Hot and cold are found from the subscript.
SIMILAR_SYMBOLS = [
    "ψ ψ̃ φ",
    "ψ̃_0 ψ̃(τ) ψ(0)",
    "ψ̃_0 ψ̃_end_C ψ̃_start_H ψ̃_end",
    "ψ̃_start_H ψ(start_H)",
    "ψ̃__minus ψ̃__plus ψ̃",
    "end_C start_H end_H",
    "t τ",
    "u s",
    "θ T_b",
    "θ_C T_C",
    "θ_H T_H",
    "η η_C",
    "η_CA η_C",
    "λ_1 λ_2 λ_3 λ_4",
    "λ__minus λ__plus λ",
    "I_I I_II I_III I_IV",
    "W Q_H",
    "dW dQ dE",
    "X X̃",
    "p p̃",
    "mean mean_from_C",
    *(f"{name}_i {name}_f" for name in ("θ", "λ", "E", "ρ", "x")),
]
TIMES = ("0", "t", "τ", "end_C", "start_H", "end_H")  # at which ψ or ψ̃ may be taken


def _parse_expression(source):
    return ast.parse(source, mode="eval").body


PAIRS = sorted(
    {
        tuple(sorted(ast.unparse(_parse_expression(symbol)) for symbol in pair))
        for group in SIMILAR_SYMBOLS
        for pair in combinations(group.split(), 2)
    }
)


def _swap_hot_and_cold(name):
    """Hot for cold. The C of η_C is Carnot's, and the corners' names are not symmetric."""
    if re.match("η|start|end|ψ|mean", name):
        return name
    return re.sub(r"_([HC])(?=_|$)", lambda match: "_C" if match[1] == "H" else "_H", name)


def _find_similar_symbols(node):
    symbol = ast.unparse(node) if isinstance(node, ast.Name | ast.Call) else ""
    candidates = [b if a == symbol else a for a, b in PAIRS if symbol in (a, b)]
    if isinstance(node, ast.Name) and _swap_hot_and_cold(symbol) != symbol:
        candidates.append(_swap_hot_and_cold(symbol))
    return map(_parse_expression, candidates)


def _shift_by_one(node):
    return [ast.BinOp(node, sign(), ast.Constant(1)) for sign in (ast.Add, ast.Sub)]


def _replace_fields(node, **fields):
    """A copy with some fields replaced. It shares the others, whose values are then reused."""
    node = copy.copy(node)
    vars(node).update(fields)
    return node


def _replace_argument(node, k, options):
    return [
        _replace_fields(node, args=[*node.args[:k], new, *node.args[k + 1 :]]) for new in options
    ]


def _iter_root_mutations(node):
    """Each change at the top of an expression, as (what is replaced, by what, the result)."""
    yield from ((node, new, new) for new in _find_similar_symbols(node))
    match node:
        case ast.BinOp(right=ast.Call(ast.Name("O"))):  # the sign of O(...) means nothing
            pass
        case ast.BinOp(op=ast.Add() | ast.Sub() as sign):
            added = isinstance(sign, ast.Add)
            yield (
                *("+-" if added else "-+"),
                _replace_fields(node, op=ast.Sub() if added else ast.Add()),
            )
        case ast.UnaryOp(_, operand):
            yield "-", "+", operand
        case ast.Subscript(_, ast.Tuple([below, above])):
            new = _replace_fields(node, slice=ast.Tuple([above, below]))
            yield node, new, new
        case ast.Subscript(_, index) if ast.unparse(index) not in PATHS:
            yield from (
                (node, new := _replace_fields(node, slice=i), new) for i in _shift_by_one(index)
            )
        case ast.Call(ast.Name(name), arguments):
            for k, options in _list_limit_mutations(name, arguments):
                changed = zip(options, _replace_argument(node, k, options), strict=True)
                yield from ((arguments[k], option, new) for option, new in changed)


def _list_limit_mutations(name, arguments):
    """The arguments that are limits or times, by position, and other values for each."""
    if name in REDUCTIONS:
        return [(k, _shift_by_one(arguments[k])) for k in (2, 3)]
    if name == "integrals":
        return [(1, _shift_by_one(arguments[1]))]
    if name == "integral" and len(arguments) == 4:
        middle = _parse_expression("({} + {})/2".format(*map(ast.unparse, arguments[2:])))
        return [(2, [middle, arguments[3]]), (3, [middle, arguments[2]])]
    if name in ("at", "cases"):
        ends = [k for k in range(len(arguments)) if (k == 2 if name == "at" else k % 3)]
        return [(k, _shift_by_one(arguments[k])) for k in ends]
    if len(arguments) == 1 and (time := ast.unparse(arguments[0])) in TIMES:
        paired = {
            time,
            *map(ast.unparse, _find_similar_symbols(arguments[0])),
        }  # those are swapped anyway
        others = TIMES if name in ("ψ", "ψ̃") else ("0",)
        return [(0, [_parse_expression(other) for other in others if other not in paired])]
    return []


def _iter_nested_mutations(node):
    """Each change of `_iter_root_mutations`, at any depth."""
    yield from _iter_root_mutations(node)
    for field, value in ast.iter_fields(node):
        children = value if isinstance(value, list) else [value]
        for k, child in enumerate(children):
            if isinstance(child, ast.expr):
                for old, new, changed in _iter_nested_mutations(child):
                    all_ = [*children[:k], changed, *children[k + 1 :]]
                    yield (
                        old,
                        new,
                        _replace_fields(node, **{field: all_ if value is children else changed}),
                    )


def _iter_scale_mutations(side, chain):
    if "∝" in chain.relations:  # a factor would leave it true
        return
    if ast.unparse(chain.sides[-1]) == "0":  # here too
        yield "side", "side + 1", _shift_by_one(side)[0]
    else:
        yield "side", "2 side", ast.BinOp(ast.Constant(2), ast.Mult(), side)


def _rename_symbols(formula, rename):
    def rename_side(side):
        side = copy.deepcopy(side)
        for node in ast.walk(side):
            if isinstance(node, ast.Name):
                node.id = rename(node.id)
        return side

    return tuple(replace(chain, sides=tuple(map(rename_side, chain.sides))) for chain in formula)


def generate_mutations(formula):
    """Pairs of a description and a changed formula.

    "a → b" is a change in one place, and "a ↔ b" an exchange throughout.
    """
    for i, chain in enumerate(formula):
        for j, side in enumerate(chain.sides):
            for *change, changed in (
                *_iter_scale_mutations(side, chain),
                *_iter_nested_mutations(side),
            ):
                label = " → ".join(x if isinstance(x, str) else ast.unparse(x) for x in change)
                sides = (*chain.sides[:j], changed, *chain.sides[j + 1 :])
                yield label, (*formula[:i], replace(chain, sides=sides), *formula[i + 1 :])
    nodes = (node for chain in formula for side in chain.sides for node in ast.walk(side))
    names = [node.id for node in nodes if isinstance(node, ast.Name)]
    exchanges = {"hot ↔ cold": _swap_hot_and_cold} | {
        f"{a} ↔ {b}": lambda name, a=a, b=b: {a: b, b: a}.get(name, name)
        for a, b in PAIRS
        if "(" not in a + b
    }
    for label, rename in exchanges.items():
        if sum(rename(name) != name for name in names) > 1:
            yield label, _rename_symbols(formula, rename)
