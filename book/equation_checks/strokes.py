"""The generating functions of a quench and of an exponential stroke: Eqs. S77–S90."""

import sympy as sp

import curzon_ahlborn as ca

from .discretization import bind_single_stroke
from .engines import make_symbols
from .framework import Correction, ImplicitSolution, definition, register_check, result, step
from .notation import make_lookup
from .routes import (
    Isotherm,
    build_thermal_density,
    extract_temperature,
    integrate_density,
    solve_tilted_flow,
)

E, θ, α, Γ, ψ, ρ, λ, s, u, t, dt, x = make_symbols("E θ α Γ ψ ρ λ s u t dt x")


def apply_quench(θ, ratio):
    """Weight and temperature of a thermal state after E → ratio × E, weighted by the work."""
    density = build_thermal_density(θ) * sp.exp(s * (ratio - 1) * E)
    return integrate_density(density), ratio * extract_temperature(density)


def evaluate_with_package(e, stroke=None):
    u = {} if stroke else {e.bath: float(e.u)}
    return ca.generating_function(e.build_process(stroke), float(e.s), u)


@register_check(
    step("S77", "dψ̃/dt = α_t*ψ̃ + s*α_t*ψ̃^2"),
    step("S78", "dψ̃ = ψ̃*(1 + s*ψ̃)*(dλ/λ)"),
    step("S79", "ψ̃/(1 + ψ̃*s) = λ/λ__minus*(ψ̃__minus/(1 + ψ̃__minus*s))"),
    result(
        "S80",
        "ψ̃__plus/(1 + ψ̃__plus*s) = λ__plus/λ__minus*(ψ̃__minus/(1 + ψ̃__minus*s))",
    ),
    result(
        "S81",
        "I_jump(u, s) = (1 + (1 - λ__plus/λ__minus)*ψ̃__minus*s)^(-f_n/2)",
        package=lambda e: evaluate_with_package(e, ca.Quench(float(e.ρ))),
    ),
)
def derive_quench():
    """A quench multiplies every energy by the ratio of λ: average exp(sW) directly."""
    (I, after), during = apply_quench(θ, ρ), apply_quench(θ, λ / x)[1]
    dλ = α * λ * dt
    return dict(
        λ=λ, dλ=dλ, α_t=α, ψ̃=during, dψ̃=during.diff(λ) * dλ, I_jump=make_lookup({(u, s): I}),
        λ__minus=x, λ__plus=ρ * x, ψ̃__minus=θ, ψ̃__plus=after,
    )  # fmt: skip


def compute_discriminant(tilt):
    return -sp.discriminant(solve_tilted_flow()[0].subs(s, u + x), ψ).subs(x, tilt)


@register_check(
    result(
        "S83",
        "ψ(t) = (Γ - α + sqrt(D(s - u))*tan((c_1 + t)/2*sqrt(D(s - u))))/(2*α*(s - u))",
    ),
    definition("S84", "D(x) = 4*α*Γ*T_b*x - (Γ - α)^2"),
)
def derive_riccati_solution():
    """Substitute in Eq. 19. D is minus the discriminant of its right side."""

    def list_conditions(candidate):
        return [(candidate.diff(t), solve_tilted_flow()[0].subs(ψ, candidate))]

    return dict(
        ψ=make_lookup({t: ImplicitSolution(list_conditions)}),
        D=compute_discriminant,
        c_1=make_symbols("c"),
    )


def make_duration_correction(changes):
    return Correction(changes, "The time t stands for the duration τ.", is_notation_error=True)


@register_check(
    step(
        "S85",
        """ln(I_exp(u, s))
        = f_n/2*(ln((1 + u*ψ̃(τ))/(1 + u*ψ̃_0)) + (s - u)*α*integral(ψ(t), t, 0, τ))""",
    ),
    step("S86", "ψ(0) = (Γ - α + sqrt(D(s - u))*tan(c_1/2*sqrt(D(s - u))))/(2*α*(s - u))"),
    step("S87", "tan(c_1/2*sqrt(D(s - u))) = (2*α*(s - u)*ψ(0) - (Γ - α))/sqrt(D(s - u))"),
    step(
        "S88",
        """(s - u)*α*integral(ψ(t), t, 0, τ)
        = (Γ - α)/2*τ + ln(cos(c_1/2*sqrt(D(s - u)))/cos((c_1 + t)/2*sqrt(D(s - u))))""",
        correction=make_duration_correction({"c_1 + t": "c_1 + τ"}),
    ),
    step(
        "S89",
        """... = (Γ - α)/2*τ - ln(cos(t/2*sqrt(D(s - u)))
        - (2*α*(s - u)*ψ(0) - (Γ - α))/sqrt(D(s - u))*sin(t/2*sqrt(D(s - u))))""",
        correction=make_duration_correction({"t/2": "τ/2"}),
    ),
    result(
        "S90",
        """I_exp(u, s) = (exp((Γ - α)*τ//2)*(1 + u*ψ̃(τ))//(1 + u*ψ̃_0)
        / (cos(t/2*sqrt(D(s - u)))
        - (2*α*(s - u)*ψ(0) - (Γ - α))/sqrt(D(s - u))*sin(t/2*sqrt(D(s - u)))))^(f_n/2)""",
        correction=make_duration_correction({"t/2": "τ/2"}),
        package=evaluate_with_package,
    ),
)
def derive_exponential_stroke(e):
    """Integrate the backward equation and Eq. 19 numerically, and fit c₁ at the stroke's end."""
    names = bind_single_stroke(e, Isotherm(e.α, e.Γ, e.T_b, e.τ))
    general, tilt = compute_discriminant(x), (e.s - e.u) * e.α
    D = general.xreplace(e.point | {x: e.s - e.u})
    phase = sp.atan((2 * tilt * names["ψ"](e.τ) - e.Γ + e.α) / sp.sqrt(D))
    area = tilt * names["integral"](names["ψ"](t), t, 0, e.τ)
    c_1 = (2 * phase / sp.sqrt(D) - e.τ).evalf(30)
    names = names | dict(I_exp=names["I"], D=lambda value: general.xreplace(e.point | {x: value}))
    return names | {"c_1": c_1, "...": area}
