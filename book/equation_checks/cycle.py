"""The cycle: Eqs. 8–14 and S1–S12."""

from functools import cache

import sympy as sp

import curzon_ahlborn as ca

from .engines import make_symbols
from .framework import register_check, repeat, result, step
from .routes import (
    COLD,
    HOT,
    TEMPERATURE_RATE,
    build_thermal_density,
    compute_cycle_means,
    integrate_density,
)

E, θ, α, Γ, ρ, λ, t, x, τ_C, τ_H = make_symbols("E θ α Γ ρ λ t x τ_C τ_H")


def build_quench_process(e):
    return e.build_process(ca.Quench(float(e.ρ)))


@register_check(
    step("S1", "θ̇(t) = λ̇(t)/λ(t)*θ(t)"),
    result(
        "S2", "θ_i/θ_f = λ_i/λ_f", package=lambda e: e.θ / build_quench_process(e).final_temperature
    ),
    result(
        "S3",
        "W = E_f - E_i; mean(W) = f_n/2*(θ_f - θ_i)",
        package=lambda e: (
            e.E * (build_quench_process(e).strokes[0].ratio - 1),
            build_quench_process(e).mean_work,
        ),
    ),
)
def derive_adiabat():
    """Integrate Eqs. 3, 4 and 7 with the bath switched off."""
    rate, duration = TEMPERATURE_RATE.subs(Γ, 0), sp.log(ρ) / α
    growth = sp.exp(sp.integrate(rate / θ, (t, 0, t)))
    after = growth.subs(t, duration)
    W = sp.integrate(α * E * growth, t)
    density = build_thermal_density(θ)
    return dict(
        θ̇=rate, λ=λ, λ̇=α * λ, λ_i=λ, λ_f=ρ * λ, θ_i=θ, θ_f=θ * after, E_i=E, E_f=E * after,
        W=W.subs(t, duration) - W.subs(t, 0),
        mean=lambda value: sp.gammasimp(integrate_density(sp.factor(value) * density)),
    )  # fmt: skip


@cache
def solve_corners():
    """λ at the four corners. Those of the hot stroke are unknowns, fixed by the two quenches."""
    λ_2, (λ_3, λ_4) = λ * sp.exp(COLD[α] * τ_C), make_symbols("λ_3 λ_4")
    θ_of_λ = sp.Function("θ")
    slope = (TEMPERATURE_RATE.subs(Γ, 0) / (α * x)).subs(θ, θ_of_λ(x))  # dθ/dλ, at λ = x
    adiabat = sp.dsolve(θ_of_λ(x).diff(x) - slope, ics={θ_of_λ(ρ): θ}).rhs
    θ_C, θ_H = make_symbols("θ_C θ_H")
    quenches = [
        adiabat.xreplace({ρ: λ_2, θ: θ_C, x: λ_3}) - θ_H,
        adiabat.xreplace({ρ: λ_4, θ: θ_H, x: λ}) - θ_C,
    ]
    (solution,) = sp.solve(quenches, [λ_3, λ_4], dict=True)
    steady = {θ_C: compute_cycle_means()["θ_C"], θ_H: compute_cycle_means()["θ_H"]}
    return dict(λ_1=λ, λ_2=λ_2, λ_3=solution[λ_3].subs(steady), λ_4=solution[λ_4].subs(steady))


@register_check(result("8", "λ_2/λ_1 = λ_3/λ_4 = r", caveat="The last equality defines r."))
def derive_closure():
    """Integrate Eq. 7 along each quench, and solve for the λ₃ at which the first reaches θ_H and
    the λ₄ from which the second returns to θ_C at λ₁."""
    return solve_corners()


@register_check(
    result(
        "9",
        "θ_C = τ_C*Γ_C/(τ_C*Γ_C - ln(r))*T_C",
        package=lambda e: e.cycle.initial_temperature,
    ),
    repeat("S4", "θ_C = τ_C*Γ_C/(τ_C*Γ_C - ln(r))*T_C"),
    repeat("S93", "ψ̃_0 = θ_C = Γ_C/(Γ_C - α_C)*T_C"),
    result(
        "11",
        "θ_H = τ_H*Γ_H/(τ_H*Γ_H + ln(r))*T_H",
        package=lambda e: e.cycle.legs[2].end_temperature,
    ),
    repeat("S7", "θ_H = τ_H*Γ_H/(τ_H*Γ_H + ln(r))*T_H"),
)
def derive_steady_temperatures():
    """Solve Eq. 7 for the θ that stays constant while λ changes exponentially."""
    return compute_cycle_means() | dict(ψ̃_0=compute_cycle_means()["θ_C"], α_C=COLD[α])


@register_check(
    result(
        "10",
        "-mean(Q_C) = f_n/2*Γ_C*(θ_C - T_C)*τ_C",
        package=lambda e: -e.cycle.mean_heat[e.cold],
    ),
    repeat("S5", "-mean(Q_C) = mean(W[1]) = f_n/2*Γ_C*(θ_C - T_C)*τ_C"),
    result(
        "12", "mean(Q_H) = f_n/2*Γ_H*(T_H - θ_H)*τ_H", package=lambda e: e.cycle.mean_heat[e.hot]
    ),
    repeat("S8", "mean(Q_H) = -mean(W[3]) = f_n/2*Γ_H*(T_H - θ_H)*τ_H"),
    result("S6", "-mean(W[2]) = -f_n/2*(θ_H - θ_C)", package=lambda e: -e.cycle.legs[1].mean_work),
    result("S9", "-mean(W[4]) = -f_n/2*(θ_C - θ_H)", package=lambda e: -e.cycle.legs[3].mean_work),
)
def derive_work_and_heat():
    """Integrate the work of Eq. 4 along each stroke. The heat follows from the first law."""
    return compute_cycle_means()


@register_check(
    result(
        "S10",
        """-mean(W) := -sum(mean(W[j]), j, 1, 4)
        = f_n/2*(τ_H*Γ_H*ln(r)/(τ_H*Γ_H + ln(r))*T_H - τ_C*Γ_C*ln(r)/(τ_C*Γ_C - ln(r))*T_C)""",
        package=lambda e: -e.cycle.mean_work,
    ),
    result(
        "13",
        """P̄ = f_n*ln(r)/(2*(τ_H + τ_C))
        * (τ_H*Γ_H*T_H/(τ_H*Γ_H + ln(r)) - τ_C*Γ_C*T_C/(τ_C*Γ_C - ln(r)))""",
        package=lambda e: e.cycle.mean_power,
    ),
    repeat(
        "S11",
        """P̄ := -mean(W)/(τ_H + τ_C) = f_n/(2*(τ_H + τ_C))
        * (τ_H*Γ_H*ln(r)/(τ_H*Γ_H + ln(r))*T_H - τ_C*Γ_C*ln(r)/(τ_C*Γ_C - ln(r))*T_C)""",
    ),
    result(
        "14",
        "η = 1 - (1 + (τ_H*Γ_H)^-1*ln(r))/(1 - (τ_C*Γ_C)^-1*ln(r))*(T_C/T_H)",
        package=lambda e: e.cycle.efficiency,
    ),
    repeat(
        "S12",
        """η := -mean(W)/mean(Q_H)
        = 1 - (1 + (τ_H*Γ_H)^-1*ln(r))/(1 - (τ_C*Γ_C)^-1*ln(r))*(T_C/T_H)""",
    ),
)
def derive_power_and_efficiency():
    """Add the work of the four strokes, and divide by the period or by the heat taken in."""
    return compute_cycle_means()


@register_check(
    result("S92", "λ(t) = λ_1*r^(t/τ_C)", package=lambda e: e.cycle.work_parameter(float(e.t))),
)
def derive_cold_protocol():
    """Integrate a constant λ̇/λ from corner A."""
    return dict(λ=sp.exp(sp.integrate(COLD[α], (t, 0, t))), λ_1=1)


@register_check(
    result(
        "S99",
        "λ(t) = λ_3*r^(-(t - τ_C)/τ_H)",
        package=lambda e: e.cycle.work_parameter(float(e.τ_C + e.t)),
    )
)
def derive_hot_protocol():
    """Integrate a constant λ̇/λ from corner C."""
    λ_3 = solve_corners()["λ_3"] / λ
    return dict(
        t=τ_C + t, λ=lambda time: λ_3 * sp.exp(sp.integrate(HOT[α], (t, τ_C, time))), λ_3=λ_3
    )
