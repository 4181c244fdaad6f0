"""Maximum power and the trade-off: Eqs. 15–17 and S13–S25."""

from functools import cache

import sympy as sp

import curzon_ahlborn as ca

from .cycle import solve_corners
from .engines import make_symbols
from .framework import (
    Correction,
    ImplicitSolution,
    definition,
    register_check,
    repeat,
    result,
    step,
)
from .model import derive_endoreversible_engine
from .routes import compute_cycle_means, find_maximum

T_H, T_C, Γ_H, τ_H, τ_C, η, μ, ln_r, t, x = make_symbols("T_H T_C Γ_H τ_H τ_C η μ ln_r t x")


@cache
def maximize_at_efficiency():
    """τ_H, τ_C and the power of the most powerful cycle of efficiency η."""
    cycle = compute_cycle_means()
    (cold_time,) = sp.solve(sp.numer(sp.together(cycle["η"] - η)), τ_C, check=False)
    power = sp.factor(cycle["P̄"].subs(τ_C, cold_time))
    shortest = ln_r / Γ_H * T_C / (T_H * (1 - η) - T_C)  # here τ_C is infinite
    hot_time = find_maximum(power, τ_H, shortest, sp.oo)
    return [sp.factor(value.subs(τ_H, hot_time)) for value in (τ_H, cold_time, power)]


@cache
def maximize_power():
    """η, τ_H, τ_C and the power at the top of the trade-off curve."""
    efficiency = find_maximum(maximize_at_efficiency()[2], η, 0, 1 - T_C / T_H)
    return [sp.factor(value.subs(η, efficiency)) for value in (η, *maximize_at_efficiency())]


def get_durations(cycle):
    return cycle.strokes[2].duration, cycle.strokes[0].duration


@register_check(
    result(
        "15",
        "P̄_max = f_n*Γ_C*Γ_H*(sqrt(T_H) - sqrt(T_C))^2/(2*(sqrt(Γ_H) + sqrt(Γ_C))^2)",
        package=lambda e: ca.max_power(e.hot, e.cold, e.n),
    ),
    repeat("S14", "P̄_max = f_n*Γ_C*Γ_H*(sqrt(T_H) - sqrt(T_C))^2/(2*(sqrt(Γ_H) + sqrt(Γ_C))^2)"),
    result(
        "16",
        """τ_H_max = ln(r)*(sqrt(Γ_H*T_H) + sqrt(Γ_C*T_C))/(Γ_H*sqrt(Γ_C)*(sqrt(T_H) - sqrt(T_C)));
        τ_C_max = ln(r)*(sqrt(Γ_H*T_H) + sqrt(Γ_C*T_C))/(Γ_C*sqrt(Γ_H)*(sqrt(T_H) - sqrt(T_C)))""",
        package=lambda e: get_durations(e.build_optimum()),
    ),
    repeat(
        "S13",
        """τ_H_max = ln(r)*(sqrt(Γ_H*T_H) + sqrt(Γ_C*T_C))/(Γ_H*sqrt(Γ_C)*(sqrt(T_H) - sqrt(T_C)));
        τ_C_max = ln(r)*(sqrt(Γ_H*T_H) + sqrt(Γ_C*T_C))/(Γ_C*sqrt(Γ_H)*(sqrt(T_H) - sqrt(T_C)))""",
    ),
    result(
        "17", "η_EMP = 1 - sqrt(T_C/T_H) = η_CA", package=lambda e: e.build_optimum().efficiency
    ),
    repeat("S15", "η_EMP = 1 - sqrt(T_C/T_H)"),
)
def derive_maximum_power():
    """Maximise the power over the durations at fixed efficiency, and then over the efficiency."""
    names = dict(zip(("η_EMP", "τ_H_max", "τ_C_max", "P̄_max"), maximize_power(), strict=True))
    return names | derive_endoreversible_engine()


@register_check(
    result(
        "S25",
        "P̄__star = f_n*T_H*Γ_C*Γ_H/(2*(sqrt(Γ_C) + sqrt(Γ_H))^2)*(η*(η_C - η)/(1 - η))",
        package=lambda e: ca.max_power(e.hot, e.cold, e.n, efficiency=float(e.η)),
    )
)
def derive_trade_off():
    """Eliminate τ_C by the given efficiency, and maximise the power over τ_H."""
    return dict(P̄__star=maximize_at_efficiency()[2])


@register_check(result("S16", "P̄__star ∝ η*(η_C - η)/(1 - η)"))
def derive_shape_of_the_trade_off():
    """The ratio to the greatest power at efficiency η does not depend on η."""
    power = maximize_at_efficiency()[2]
    return dict(
        P̄__star=ImplicitSolution(lambda shape: [(power.diff(η) / power, shape.diff(η) / shape)])
    )


@register_check(
    definition(
        "S17",
        """L = f_n/(2*(τ_H + τ_C))
        * (τ_H*Γ_H*ln(r)/(τ_H*Γ_H + ln(r))*T_H - τ_C*Γ_C*ln(r)/(τ_C*Γ_C - ln(r))*T_C)
        + μ*(1 - (1 + (τ_H*Γ_H)^-1*ln(r))/(1 - (τ_C*Γ_C)^-1*ln(r))*(T_C/T_H) - η)""",
    ),
    step("S18", "partial(L, τ_H) = 0"),
    step("S19", "partial(L, τ_C) = 0"),
    step("S20", "partial(L, μ) = 0"),
    result(
        "S21",
        "τ_H_star = ln(r)/(sqrt(Γ_H)*(η_C - η))*((1 - η)/sqrt(Γ_C) + (1 - η_C)/sqrt(Γ_H))",
        package=lambda e: get_durations(e.build_optimum(efficiency=e.η))[0],
    ),
    result(
        "S22",
        "τ_C_star = ln(r)/(sqrt(Γ_C)*(η_C - η))*((1 - η)/sqrt(Γ_C) + (1 - η_C)/sqrt(Γ_H))",
        package=lambda e: get_durations(e.build_optimum(efficiency=e.η))[1],
    ),
    result(
        "S23",
        "μ__star = f_n*Γ_C*Γ_H*T_H*((2 - η)*η - η_C)/(2*(1 - η)^2*(sqrt(Γ_H) + sqrt(Γ_C))^2)",
    ),
)
def derive_lagrange_multiplier():
    """Find the optimum by elimination, take μ = −dP*/dη, and differentiate L there."""
    hot_time, cold_time, power = maximize_at_efficiency()
    optimum = {τ_H: hot_time, τ_C: cold_time, μ: sp.factor(-power.diff(η))}
    return dict(
        L=compute_cycle_means()["P̄"] + μ * (compute_cycle_means()["η"] - η), μ=μ,
        partial=lambda L, variable: L.diff(variable).xreplace(optimum),
        τ_H_star=hot_time, τ_C_star=cold_time, μ__star=optimum[μ],
    )  # fmt: skip


@register_check(
    result(
        "S24",
        """λ(t) = cases(λ_1*(λ_2//λ_1)^(t//τ_C_star), 0, τ_C_star,
        λ_3*(λ_4//λ_3)^((t - τ_C_star)//τ_H_star), τ_C_star, τ_H_star)""",
        correction=Correction(
            {", τ_H_star)": ", τ_C_star + τ_H_star)"},
            "The hot stroke ends at the sum of the two durations.",
            is_notation_error=True,
        ),
    )
)
def derive_protocol():
    """Join the corners by two strokes in which ln λ is linear in time."""
    λ_1, λ_2, λ_3, λ_4 = solve_corners().values()
    pieces, start = [], 0
    for first, last, duration in ((λ_1, λ_2, τ_C), (λ_3, λ_4, τ_H)):
        value = first * sp.exp(sp.log(last / first) * (t - start) / duration)
        pieces += [value, start, start + duration]
        start += duration
    return solve_corners() | dict(λ=sp.ImmutableMatrix(pieces), τ_C_star=τ_C, τ_H_star=τ_H)
