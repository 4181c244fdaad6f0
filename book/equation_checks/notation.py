"""The notation in which the equations are transcribed. One parse gives both value and TeX.

A formula is a chain of Python expressions joined by ``=``, ``:=``, ``≈``, ``∝`` or ``≤``, and
``;`` separates chains. ``^`` is a power, and ``//`` a division that is printed with a slash.
``...`` is the value of the line before, and ``where a = b`` a definition given beside a formula.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

RELATIONS = {"=": "=", ":=": r"\mathrel{:=}", "≈": r"\approx", "∝": r"\propto", "≤": r"\leq"}


@dataclass(frozen=True)
class Chain:
    sides: tuple[ast.expr, ...]
    relations: tuple[str, ...]
    defines: str | None = None  # "where a = b" has the one side b, and defines a


type Formula = tuple[Chain, ...]


def parse(source: str) -> Formula:
    chains = []
    for chain in " ".join(source.split()).replace("^", "**").split("; "):
        where = re.fullmatch(r"where (\S+) = (.+)", chain)
        parts = re.split(f" ({'|'.join(RELATIONS)}) ", where[2] if where else chain)
        sides = tuple(ast.parse(part, mode="eval").body for part in parts[::2])
        chains.append(Chain(sides, tuple(parts[1::2]), where[1] if where else None))
    return tuple(chains)


OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.truediv,
    ast.Pow: operator.pow,
}
FUNCTIONS = {
    **{name: getattr(sp, name) for name in ("exp", "ln", "sqrt", "sin", "cos", "tan", "gamma")},
    "e": sp.E,
    "partial": sp.diff,
    "at": lambda expression, x, value: expression.subs(x, value),
    "cases": lambda *entries: sp.ImmutableMatrix(entries),  # value, from, to, value, from, ...
    "O": lambda order: sp.Symbol("constant") * order,
}
REDUCTIONS = {"sum": sp.Add, "prod": sp.Mul}  # (term, index, first, last)
PATHS = ("X", "X̃")


class UndefinedNameError(LookupError):
    """A formula uses a name, an index or an argument that its check gives no value."""


def make_lookup(values: Mapping[Any, Any]) -> Callable[..., Any]:
    """Return a function defined only at the keys of ``values``, so that no argument is ignored."""
    return lambda *arguments: _look_up_value(values, arguments if arguments[1:] else arguments[0])


def _look_up_value(values: Mapping[Any, Any] | Sequence[Any], key: Any) -> Any:
    values = values if isinstance(values, Mapping) else dict(enumerate(values))
    if key not in values:
        raise UndefinedNameError(f"{key} is not defined by this check")
    return values[key]


def evaluate(node: ast.expr, names: Mapping[str, Any]) -> Any:
    """The value of one side. ``W[j]`` is ``names["W_"][j]``, and ``W[X]`` is ``W``."""
    match node:
        case ast.Constant(value=int(value)):
            return sp.Integer(value)
        case ast.Constant():
            return names["..."]
        case ast.Name(name):
            return _look_up_value(names if name in names else FUNCTIONS, name)
        case ast.UnaryOp(ast.USub(), operand):
            return -evaluate(operand, names)
        case ast.BinOp(left, op, right):
            return OPERATORS[type(op)](evaluate(left, names), evaluate(right, names))
        case ast.Subscript(ast.Name(name), ast.Name(path)) if path in PATHS:
            return _look_up_value(names, name if path == "X" else f"{name}_reversed")
        case ast.Subscript(ast.Name(name), index):
            return _look_up_value(_look_up_value(names, f"{name}_"), evaluate(index, names))
        case ast.Tuple(entries):
            return tuple(evaluate(entry, names) for entry in entries)
        case ast.Call(ast.Name(name), [term, ast.Name(index), first, last]) if name in REDUCTIONS:
            indices = range(evaluate(first, names), evaluate(last, names) + 1)
            return REDUCTIONS[name](*(evaluate(term, {**names, index: j}) for j in indices))
        case ast.Call(function, arguments):
            called = evaluate(function, names)
            values = [evaluate(argument, names) for argument in arguments]
            if callable(called) and not isinstance(called, sp.Symbol):
                return called(*values)
            return make_lookup({names["t"]: called})(
                *values
            )  # any other value is that at the time t
    raise ValueError(f"the notation has no {ast.unparse(node)!r}")
