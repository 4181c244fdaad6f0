"""The checks that the book runs, their framework, and the pages that show them."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.util.docutils import docutils_namespace

from book.equation_checks import framework
from book.equation_checks.engines import SYMBOLS
from book.equation_checks.framework import (
    EQUATION_NUMBERS,
    Check,
    CheckFailedError,
    Correction,
    compute_verdicts,
    load_checks,
    repeat,
    result,
    run_check,
    step,
)
from book.equation_checks.notation import UndefinedNameError, parse
from book.equation_checks.typeset import render_tex

parametrize_checks = pytest.mark.parametrize(
    "check", load_checks(), ids=lambda check: check.derive.__name__
)


@parametrize_checks
def test_check_passes(check):
    assert [verdict.equation for verdict in run_check(check)] == list(check.equations)


def test_every_equation_has_one_verdict():
    assert list(compute_verdicts()) == EQUATION_NUMBERS
    assert len(EQUATION_NUMBERS) == 153
    assert (
        compute_verdicts(skip_checks=True) == compute_verdicts()
    )  # so the tests' own book shows what a real one does


def make_doubling_check(*equations):
    """A small check in which y is derived to be 2x."""
    return Check(lambda: dict(y=2 * SYMBOLS["x"]), equations)


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (result("1", "y = 3*x"), "disagrees with its derivation"),
        (result("1", "y = 2*x + x/10^25"), "cannot prove"),
        (
            result("1", "y = 3*x", correction=Correction({"3": "4"}, "")),
            "disagrees with its derivation",
        ),
        (
            result("1", "y = 2*x", correction=Correction({"2*x": "x + x"}, "")),
            "holds without its correction",
        ),
        (result("1", "y = 2*x", package=lambda e: 0.1), "disagrees with the package"),
        (step("1", "y = 2*x"), "step of no result"),
        (repeat("1", "y = 2*x"), "repeat of no result"),
    ],
)
def test_false_claims_are_refused(equation, message):
    with pytest.raises(CheckFailedError, match=message):
        run_check(make_doubling_check(equation))


@pytest.mark.parametrize("printed", ["y = 2*z", "y(0) = 2*x", "y = 2*x[1]", "y[X̃] = 2*x"])
def test_no_name_time_or_index_is_ignored(printed):
    with pytest.raises(UndefinedNameError):
        run_check(make_doubling_check(result("1", printed)))


@parametrize_checks
def test_comparison_with_the_package_rejects_a_factor(check):
    for equation in (equation for equation in check.equations if equation.package):

        def perturb_result(e, package=equation.package):
            return (np.array(package(e), float) * (1 + 1e-7)).tolist()

        assert not check.matches_package(
            replace(equation, package=perturb_result), equation.parse_formula(True)
        )


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("b + a - (c - d)", "b+a-(c-d)"),
        ("-(a + b)*c", "-(a+b)c"),
        ("a*(-b)", "a(-b)"),
        ("a - -b*c", "a-(-bc)"),
        ("(a*b)^2 + (-a)^2 + (a^b)^c", "(ab)^{2}+(-a)^{2}+(a^{b})^{c}"),
        ("a//(b*c) + (a + b)//c + 1//a*b", "a/(bc)+(a+b)/c+(1/a)b"),
        ("a = b; where c = d", r"a=b,\qquad\text{where}c=d"),
        ("ln(r)^2", r"(\lnr)^{2}"),
        ("sum(a + b, j, 0, N)*c", r"[\sum_{j=0}^{N}(a+b)]c"),
        ("ψ̃[j + 1]/τ_H_max", r"\frac{\tilde{\psi}_{j+1}}{\tau_{H}^{\mathrm{max}}}"),
    ],
)
def test_tex_keeps_order_and_grouping(source, expected):
    assert re.sub(r"\\left|\\right|\s", "", render_tex(parse(source))) == expected


def build_equation_report(directory):
    """Build the two generated pages alone, and return their HTML."""
    (directory / "book").mkdir()
    for page in ("equations.md", "checks.md"):
        shutil.copy(Path(__file__).parents[2] / "book" / page, directory / "book")
    settings = dict(
        extensions=["myst_parser", "tools.publishing.equation_report"], root_doc="book/equations"
    )
    with docutils_namespace():
        app = Sphinx(
            directory, None, directory / "html", directory / "cache", "html", settings, None, None
        )
        app.build()
    pages = (directory / "html" / "book" / page for page in ("equations.html", "checks.html"))
    return [page.read_text() for page in pages]


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    return build_equation_report(tmp_path_factory.mktemp("report"))


def test_page_has_every_row_in_order_and_each_links_to_its_check(pages):
    rows, source = pages
    assert re.findall(r'id="eq-(s?\d+)"', rows) == [number.lower() for number in EQUATION_NUMBERS]
    links = re.findall(r'href="checks.html#(check-[-\w]+)"', rows)
    assert len(links) == sum(verdict.check is not None for verdict in compute_verdicts().values())
    assert set(links) == set(re.findall(r'id="(check-[-\w]+)"', source))


def test_page_shows_every_caveat_and_counts_every_verdict(pages):
    rows = pages[0]
    row = rows[rows.index('id="eq-s59"') : rows.index('id="eq-s60"')]
    assert "It holds only as ε → 0" in row
    assert sum(map(int, re.findall(r"<strong>(\d+)</strong>", rows))) == len(EQUATION_NUMBERS)


def test_page_blames_the_definition_below_a_formula_that_is_right(pages):
    rows = pages[0]
    row = rows[rows.index('id="eq-s129"') : rows.index('id="eq-s130"')]
    assert "wrong only in a definition below it" in row
    assert "wrong as printed" not in row


def test_failing_check_stops_the_build(tmp_path, monkeypatch):
    monkeypatch.setattr(
        framework, "load_checks", lambda: [make_doubling_check(result("7", "y = x"))]
    )
    monkeypatch.setattr(framework, "compute_verdicts", compute_verdicts.__wrapped__)
    with pytest.raises(ExtensionError, match=r"Eq\. 7 .* disagrees"):
        build_equation_report(tmp_path)
