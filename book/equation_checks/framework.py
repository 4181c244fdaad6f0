"""How a check is declared and run, and how its outcome becomes a verdict.

A check is a function that derives what the names in some printed formulas stand for. The
formulas are then evaluated with those bindings, and their sides compared. A check without
arguments works with symbols, and its formulas must be proved. A check that takes an engine is
run for each of `ENGINES`, and its formulas must hold to `TOLERANCE`.
"""

import importlib
import inspect
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import mpmath
import sympy as sp

from .engines import DIGITS, ENGINES, SYMBOLS, Engine
from .notation import Chain, Formula, evaluate, parse

EQUATION_NUMBERS = [str(i) for i in range(1, 22)] + [f"S{i}" for i in range(1, 133)]
SECTIONS = (
    "model",
    "cycle",
    "optimization",
    "discretization",
    "strokes",
    "whole_cycle",
    "fluctuation_theorem",
    "variances",
)
TOLERANCE = 1e-20
PACKAGE_TOLERANCE = 1e-9


class CheckFailedError(Exception):
    pass


@dataclass(frozen=True)
class Correction:
    """Replacements that turn a printed formula into a true one, and what they amount to."""

    replacements: dict[str, str]
    reason: str
    is_notation_error: bool = False  # the intended meaning is clear
    is_in_definition: bool = (
        False  # the error is not in the numbered line, but in a definition under it
    )

    @property
    def description(self) -> str:
        """The kind of error, as the page states it."""
        if self.is_in_definition:
            return "wrong only in a definition below it"
        return "a slip of notation" if self.is_notation_error else "wrong as printed"


@dataclass(frozen=True)
class Equation:
    """One numbered equation.

    ``package`` computes its last side for an engine with the package. A step leads to the next
    result of its check, and a repeat restates the result before it. ``caveat`` says how the
    formula must be read for it to hold.
    """

    role: str
    number: str
    printed: str
    correction: Correction | None = None
    package: Callable[[Engine], Any] | None = None
    caveat: str = ""

    def build_source(self, corrected: bool = False, excluded: str = "") -> str:
        """Return the printed source, or with every replacement applied except ``excluded``."""
        source = self.printed
        for old, new in (
            self.correction.replacements.items() if corrected and self.correction else ()
        ):
            source = source if old == excluded else source.replace(old, new)
        return source

    def parse_formula(self, corrected: bool = False, excluded: str = "") -> Formula:
        return parse(self.build_source(corrected, excluded))


def _make_constructor(role: str) -> Callable[..., Equation]:
    return lambda number, printed, **options: Equation(role, number, printed, **options)


result, step, repeat, definition = map(
    _make_constructor, ("result", "step", "repeat", "definition")
)


@dataclass(frozen=True)
class ImplicitSolution:
    """An unknown that is specified by its equations: pairs of things that must be equal."""

    conditions: Callable[[Any], list[tuple[Any, Any]]]

    def __rmul__(self, factor: Any) -> ImplicitSolution:
        return ImplicitSolution(lambda candidate: self.conditions(candidate / factor))


@dataclass(eq=False)
class Check:
    derive: Callable[..., dict[str, Any]]
    equations: tuple[Equation, ...]

    @property
    def is_symbolic(self) -> bool:
        return not inspect.signature(self.derive).parameters

    @property
    def section(self) -> str:
        return self.derive.__module__.rpartition(".")[2]

    @cached_property
    def bindings(self) -> list[dict[str, Any]]:
        """For each engine, the value of every name.

        The key "compare" may hold a limit to take of each side, and "parameters" may express the
        check's own symbols in those of the engines.
        """
        with mpmath.workdps(DIGITS):
            if self.is_symbolic:
                return [SYMBOLS | self.derive()] * len(ENGINES)
            return [engine.names | self.derive(engine) for engine in ENGINES]

    @mpmath.workdps(DIGITS)
    def is_satisfied(self, equation: Equation, formula: Formula) -> bool:
        """Whether ``parse_formula``, in the place of ``equation``, agrees with the derivation."""
        engines = ENGINES[:1] if self.is_symbolic else ENGINES
        identities = []
        for engine, names in zip(engines, self.bindings, strict=False):
            for relation, left, right in _iter_comparisons(formula, names):
                if relation == "≤":
                    agree = sp.factor(right - left).is_nonnegative
                else:
                    agree = _is_close(left, right, engine, TOLERANCE)
                    identities.append((left, right))
                if not agree:
                    return False
        if self.is_symbolic and not all(_prove_identity(*sides) for sides in identities):
            raise CheckFailedError(f"sympy cannot prove Eq. {equation.number}")
        return True

    @mpmath.workdps(DIGITS)
    def matches_package(self, equation: Equation, formula: Formula) -> bool:
        assert equation.package is not None
        for engine, names in zip(ENGINES, self.bindings, strict=True):
            chains, names = _bind_definitions(formula, names)
            values = [evaluate(chain.sides[-1], names) for chain in chains]
            values = [sp.sympify(value).xreplace(names.get("parameters", {})) for value in values]
            pairs = zip(sp.flatten(values), sp.flatten([equation.package(engine)]), strict=True)
            if not all(_is_close(*pair, engine, PACKAGE_TOLERANCE) for pair in pairs):
                return False
        return True


def _bind_definitions(
    formula: Formula, names: dict[str, Any]
) -> tuple[list[Chain], dict[str, Any]]:
    """Split off the definitions printed beside a formula, and add them to the names."""
    defined = {c.defines: evaluate(c.sides[0], names) for c in formula if c.defines}
    return [chain for chain in formula if not chain.defines], names | defined


def _iter_comparisons(formula: Formula, names: dict[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    chains, names = _bind_definitions(formula, names)
    transform = names.get("compare", lambda side: side)
    for chain in chains:
        sides = [evaluate(side, names) for side in chain.sides]
        for relation, (left, right) in zip(chain.relations, pairwise(sides), strict=True):
            if isinstance(left, ImplicitSolution):
                pairs = left.conditions(right)
            else:
                entries = (sp.flatten([transform(side)]) for side in (left, right))
                pairs = list(zip(*entries, strict=True))
            yield from ((relation, sp.sympify(a), sp.sympify(b)) for a, b in pairs)


@cache
def _substitute_numbers(expression: sp.Basic, engine: Engine) -> sp.Basic:
    """Return the value at the engine's numbers. Any other symbol gets an arbitrary one."""
    if expression in engine.point:
        return engine.point[expression]
    if expression.is_Symbol:
        return sp.Float(1 + zlib.crc32(str(expression).encode()) / 2**32, DIGITS) / 3
    parts = [_substitute_numbers(part, engine) for part in expression.args]
    return expression.func(*parts) if parts else expression


def _is_close(left: Any, right: Any, engine: Engine, tolerance: float) -> bool:
    a, b = (_substitute_numbers(sp.sympify(side), engine).evalf(DIGITS) for side in (left, right))
    if not (a.is_finite and b.is_finite):
        return False
    return bool(abs(a - b) <= tolerance * (max(abs(a), abs(b)) if left != 0 != right else 1))


@cache
def _prove_identity(left: sp.Expr, right: sp.Expr) -> bool:
    """Whether two expressions that agree at one point are identical, by exact algebra."""
    if left == right:
        return True
    if sp.Add not in (type(left), type(right)) and _has_symbolic_exponent(left / right):
        # Show that ln|left/right| vanishes. The point has fixed the sign.
        powers = (factor.as_base_exp() for factor in sp.Mul.make_args(left / right))
        if sp.cancel(sum(exponent * _expand_log_modulus(base) for base, exponent in powers)) == 0:
            return True
    left, right = (side.replace(sp.log, _expand_log_modulus) for side in (left, right))
    return sp.expand(sp.numer(sp.together(left - right))) == 0


def _has_symbolic_exponent(product: sp.Expr) -> bool:
    return any(not factor.as_base_exp()[1].is_number for factor in sp.Mul.make_args(product))


def _expand_log_modulus(value: sp.Expr) -> sp.Expr:
    """ln|value| as a sum over irreducible factors, each of which has a canonical sign."""
    if value == sp.E:
        return sp.S.One
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(value)]
    if powers == [(value, 1)]:
        numerator, denominator = (sp.factor_list(part) for part in sp.fraction(sp.cancel(value)))
        logs = [sum(k * sp.log(base) for base, k in part[1]) for part in (numerator, denominator)]
        return sp.log(abs(numerator[0] / denominator[0])) + logs[0] - logs[1]
    return sum(exponent * _expand_log_modulus(base) for base, exponent in powers)


@dataclass(frozen=True)
class Verdict:
    """``kind`` is symbolic, numerical, corrected, definition, step or repeat."""

    equation: Equation
    kind: str
    route: str
    result_number: str | None = None  # the result that a step leads to, or that a repeat restates
    check: Check | None = field(default=None, repr=False)


CHECKS: list[Check] = []
DEFINITIONS: list[Verdict] = []


def register_check(*equations: Equation) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare the equations that a derivation checks. Its docstring describes the route."""

    def register(derive: Callable[..., Any]) -> Callable[..., Any]:
        CHECKS.append(Check(derive, equations))
        return derive

    return register


def register_definition(number: str, printed: str, remark: str) -> None:
    """Declare a definition or assumption in which there is nothing to compute."""
    DEFINITIONS.append(Verdict(definition(number, printed), "definition", remark))


@cache
def run_check(check: Check) -> list[Verdict]:
    """Run a check. Raise unless each formula holds, or fails while its correction holds."""
    for equation in check.equations:
        name = f"Eq. {equation.number} ({check.derive.__name__})"
        right = equation.parse_formula(corrected=True)
        if not check.is_satisfied(equation, right):
            raise CheckFailedError(f"{name} disagrees with its derivation")
        for change in equation.correction.replacements if equation.correction else ():
            if check.is_satisfied(
                equation, equation.parse_formula(corrected=True, excluded=change)
            ):
                raise CheckFailedError(f"{name} holds without its correction of {change!r}")
        if equation.package and not check.matches_package(equation, right):
            raise CheckFailedError(f"{name} disagrees with the package")
    return _build_verdicts(check)


def _build_verdicts(check: Check) -> list[Verdict]:
    """Return the verdicts of a check that has passed."""
    verdicts = []
    for i, equation in enumerate(check.equations):
        kind, result_number = equation.role, None
        if kind == "result":
            kind = "symbolic" if check.is_symbolic else "numerical"
        elif kind != "definition":
            others = check.equations[i:] if kind == "step" else check.equations[:i][::-1]
            result_number = next((other.number for other in others if other.role == "result"), None)
            if result_number is None:
                raise CheckFailedError(
                    f"Eq. {equation.number} is a {kind} of no result in its check"
                )
        route = " ".join((check.derive.__doc__ or "").split())
        verdicts.append(
            Verdict(
                equation, "corrected" if equation.correction else kind, route, result_number, check
            )
        )
    return verdicts


def load_checks() -> list[Check]:
    """Return all the checks, in the order of `SECTIONS`."""
    for section in SECTIONS:
        importlib.import_module(f"{__package__}.{section}")
    return sorted(CHECKS, key=lambda check: SECTIONS.index(check.section))


@cache
def compute_verdicts(skip_checks: bool = False) -> dict[str, Verdict]:
    """Return the verdicts in the paper's order. With ``skip_checks``, the checks are not run."""
    outcome = _build_verdicts if skip_checks else run_check
    verdicts = [verdict for check in load_checks() for verdict in outcome(check)] + DEFINITIONS
    numbers = [verdict.equation.number for verdict in verdicts]
    if mismatched := [
        number
        for number in EQUATION_NUMBERS + numbers
        if (EQUATION_NUMBERS + numbers).count(number) != 2
    ]:
        raise CheckFailedError(
            f"each equation needs exactly one verdict, but see {sorted(set(mismatched))}"
        )
    return {number: verdicts[numbers.index(number)] for number in EQUATION_NUMBERS}
