"""The evidence that the checks can fail: each rejects every change that makes a formula false."""

from collections import Counter

import pytest

from book.equation_checks.framework import load_checks
from book.equation_checks.notation import UndefinedNameError, parse

from .mutations import generate_mutations

MIRROR = ["hot ↔ cold"]
FACTORS = ["I_I ↔ I_II", "I_I ↔ I_III", "I_I ↔ I_IV", "I_II ↔ I_III", "I_II ↔ I_IV", "I_III ↔ I_IV"]

# The changes that leave a formula true, by the reason. No other may pass, and each of these must.
EQUIVALENT_MUTATIONS = {
    "the formula is symmetric": {
        **dict.fromkeys(["15", "21", "S14", "S128", "S132"], MIRROR),
        "S107": FACTORS,
        "S116": [*MIRROR, "Q_H ↔ W"],
    },
    "it becomes the paper's formula for the other stroke": {
        **dict.fromkeys(["10", "12", "S95", "S103"], MIRROR),
        "S18": ["τ_H → τ_C"],
        "S19": ["τ_C → τ_H"],
    },
    "a free variable is renamed throughout": {
        **{number: ["s ↔ u"] for number in ("S39", "S126", "S127")},
        "S99": ["t ↔ τ"],
    },
    "the difference is of an order in ε that the formula drops": {
        "S37": ["θ[j] → θ[j + 1]"],
        "S59": ["α[n] → α[n - 1]", *2 * ["ψ[n - 1] → ψ[n - 1 + 1]"]],
        "S68": ["φ → ψ", "φ ↔ ψ", *2 * ["ψ → φ"]],
        "S72": ["φ ↔ ψ", *2 * ["ψ → φ"]],
    },
    "ψ̃ = ψ in a stroke whose u is zero": {
        "S112": ["ψ(0) → ψ̃_0", "ψ(start_H) → ψ̃_start_H", "ψ ↔ ψ̃", *4 * ["ψ → ψ̃"]],
        "S113": ["ψ(0) → ψ̃_0", "ψ → ψ̃"],
        "S114": ["ψ(0) → ψ̃_0", "ψ → ψ̃"],
    },
    "the cycle starts and ends with the same density": {
        "S115": ["ρ_i → ρ_f", "ρ_f → ρ_i", "ρ_f ↔ ρ_i"],
    },
}


def is_accepted(check, equation, formula):
    try:
        return check.is_satisfied(equation, formula)
    except UndefinedNameError:  # this stops the build as a disagreement does
        return False


@pytest.mark.parametrize("check", load_checks(), ids=lambda check: check.derive.__name__)
def test_check_accepts_only_the_changes_that_leave_it_true(check):
    for equation in check.equations:
        changed = list(generate_mutations(equation.parse_formula(corrected=True)))
        accepted = [label for label, formula in changed if is_accepted(check, equation, formula)]
        equivalent = [
            mutation
            for labels in EQUIVALENT_MUTATIONS.values()
            for mutation in labels.get(equation.number, [])
        ]
        assert len(changed) >= 2
        assert Counter(accepted) == Counter(equivalent), equation.number


@pytest.mark.parametrize(
    ("number", "old", "new"),
    [
        *((number, "t, 0, τ", "t, 0, τ/2") for number in ("18", "S73", "S74", "S76", "S85")),
        *((number, "t, 0, τ", "t, τ, 0") for number in ("18", "S74", "S76")),
        ("S71", "φ[n])), n, 1, N", "φ[n])), n, 0, N"),
        ("S72", "n, 1, N", "n, 1, N + 1"),
        ("8", "λ_3/λ_4", "λ_4/λ_3"),
        ("S69", "ψ(τ)", "ψ(0)"),
        ("S70", "ψ̃(τ)", "ψ̃(0)"),
        ("S70", "ψ̃(τ)", "ψ(τ)"),
        ("S91", "u_C*Q_C", "u_H*Q_C"),
        *((number, "end_C", "end_H") for number in ("S96", "S97", "S98")),
        *((number, "ψ̃(", "ψ(") for number in ("S97", "S98", "S105", "S106")),
        ("S101", "ψ̃_start_H", "ψ̃_0"),
        ("S101", "ψ(start_H)", "ψ̃(start_H)"),
        ("S106", "end_H", "end_C"),
    ],
)
def test_limits_and_times_change_the_value(number, old, new):
    """These are rejected for their value, and not for an undefined name."""
    ((check, equation),) = (
        (c, q) for c in load_checks() for q in c.equations if q.number == number
    )
    source = equation.build_source(corrected=True)
    assert old in source
    assert not check.is_satisfied(equation, parse(source.replace(old, new)))


def test_every_kind_of_change_is_made():
    formula = parse("Q_H = -integral(ψ(t), t, 0, τ) + sum(T_C*E[j], j, 1, N)")
    assert {label for label, _ in generate_mutations(formula)} >= {
        *("side → 2 side", "- → +", "+ → -", "Q_H → Q_C", "hot ↔ cold", "ψ → ψ̃", "t → 0"),
        *("τ → (0 + τ) / 2", "0 → τ", "1 → 1 - 1", "N → N + 1", "E[j] → E[j + 1]"),
    }
