"""The generating function of the cycle: Eqs. S91–S114."""

import sympy as sp

import curzon_ahlborn as ca

from .discretization import tilt_temperature
from .engines import make_symbols
from .framework import Correction, definition, register_check, repeat, result, step
from .notation import evaluate, make_lookup, parse
from .routes import (
    COLD,
    CORNERS,
    HOT,
    average_over_cycle,
    build_four_strokes,
    compute_cycle_bindings,
    make_cycle_averager,
    solve_feynman_kac,
    solve_tilted_flow,
)
from .strokes import apply_quench, compute_discriminant

θ, α, η, λ, s, u, u_H, u_C, τ_C, τ_H, x = make_symbols("θ α η λ s u u_H u_C τ_C τ_H x")
ψ_B, ψ_D = make_symbols("ψ_B ψ_D")  # ψ̃ as each isotherm ends

CLOSED_FORM = """I_cycle = (e^((Γ_C*τ_C + Γ_H*τ_H)//2)*(1 - s*η/(1 - η)*ψ̃(end_C))^-1
    * (1 + s*η*ψ̃(end_H))^-1
    * ((1 + u_C*ψ̃(end_C))/(1 + u_C*ψ̃_0))*((1 + u_H*ψ̃(end_H))/(1 + u_H*ψ̃_start_H))
    / ((cos(Ω_C*τ_C) - (α_C*(s - u_C)*ψ(0) - (Γ_C - α_C)//2)/Ω_C*sin(Ω_C*τ_C))
    * (cos(Ω_H*τ_H) - (α_H*(s - u_H)*ψ(start_H) - (Γ_H - α_H)//2)/Ω_H*sin(Ω_H*τ_H)))
    )^(f_n/2)"""


@register_check(
    result(
        "S91",
        "I(u_H, u_C, s) = paths(e^(u*Q_H[X] + u_C*Q_C[X] + s*W[X]))",
        correction=Correction(
            {"u*Q_H": "u_H*Q_H"}, "The hot bath's variable lacks its index.", is_notation_error=True
        ),
    )
)
def derive_cycle_definition(e):
    """This line defines I. Its right side, by the backward equation, is compared with the closed
    form that the paper goes on to find for its left side, Eq. S108."""
    variables, average = make_cycle_averager(e)
    closed_form = evaluate(
        parse(CLOSED_FORM)[0].sides[-1], e.names | compute_cycle_bindings(e, e.u_H, e.u_C, e.s)
    )
    return variables | dict(paths=average, I=make_lookup({(e.u_H, e.u_C, e.s): closed_form}))


@register_check(
    result(
        "S94",
        """I_I(u_H, u_C, s) = (exp((Γ_C - α_C)*τ_C//2)*(1 + u_C*ψ̃(end_C))//(1 + u_C*ψ̃_0)
        / (cos(Ω_C*τ_C) - (α_C*(s - u_C)*ψ(0) - (Γ_C - α_C)//2)/Ω_C*sin(Ω_C*τ_C)))^(f_n/2)""",
        package=lambda e: e.compute_stroke_factor(1, e.u_H, e.u_C, e.s),
    ),
    result(
        "S102",
        """I_III(u_H, u_C, s)
        = (exp((Γ_H - α_H)*τ_H//2)*((1 + u_H*ψ̃(end_H))/(1 + u_H*ψ̃_start_H)) / (cos(Ω_H*τ_H)
        - (α_H*(s - u_H)*ψ(start_H) - (Γ_H - α_H)//2)/Ω_H*sin(Ω_H*τ_H)))^(f_n/2)""",
        package=lambda e: e.compute_stroke_factor(3, e.u_H, e.u_C, e.s),
    ),
    definition("S100", "ψ̃(start_H) = ψ̃_start_H"),
)
def derive_isotherms(e):
    """Integrate the backward equation over the cycle up to the end of the stroke, and divide by
    the same up to its start."""
    one, two, three = (average_over_cycle(e, e.u_H, e.u_C, e.s, count) for count in (1, 2, 3))
    point = e.u_H, e.u_C, e.s
    return compute_cycle_bindings(e, *point) | dict(
        I_I=make_lookup({point: one}), I_III=make_lookup({point: three / two})
    )


@register_check(
    result("S95", "Ω_C = sqrt(D_C(s - u_C))/2 = sqrt(α_C*Γ_C*T_C*(s - u_C) - (Γ_C - α_C)^2//4)"),
    result("S103", "Ω_H = 1/2*sqrt(D_H(s - u_H)) = sqrt(α_H*Γ_H*T_H*(s - u_H) - (Γ_H - α_H)^2//4)"),
)
def derive_frequencies():
    """Half the root of the D of Eq. S84, for each bath. The squares are compared, since the sign
    of Ω never matters."""
    names = dict(α_C=COLD[α], α_H=HOT[α], compare=lambda side: side**2)
    for index, bath, heat in (("C", COLD, u_C), ("H", HOT, u_H)):
        names[f"D_{index}"] = lambda tilt, bath=bath: compute_discriminant(tilt).subs(bath)
        names[f"Ω_{index}"] = sp.sqrt(compute_discriminant(s - heat).subs(bath)) / 2
    return names


def bind_corner_states(start_hot):
    """The names of ψ and ψ̃ at the ends of the isotherms, with a different value at each."""
    ψ̃ = {0: θ, "end_C": ψ_B, "start_H": start_hot, "end_H": ψ_D}
    heats = (u_C, u_C, u_H, u_H)
    ψ = {time: tilt_temperature(ψ̃[time], -heat) for time, heat in zip(ψ̃, heats, strict=True)}
    named = dict(ψ̃_0=θ, ψ̃_end_C=ψ_B, ψ̃_start_H=start_hot)
    return CORNERS | named | dict(ψ=make_lookup(ψ), ψ̃=make_lookup(ψ̃))


def evaluate_quench_with_package(e, ratio):
    return ca.generating_function(e.build_process(ca.Quench(float(ratio))), float(e.s))


@register_check(
    step("S96", "ψ̃_start_H = λ_3*ψ̃(end_C)/(λ_2 + s*(λ_2 - λ_3)*ψ̃(end_C))"),
    result("S97", "ψ̃_start_H = ψ̃(end_C)/(1 - η - s*η*ψ̃(end_C))"),
    result(
        "S98",
        "I_II(u_H, u_C, s) = (1 - s*η/(1 - η)*ψ̃(end_C))^(-f_n/2)",
        package=lambda e: evaluate_quench_with_package(e, 1 / (1 - e.η)),
    ),
    step("S104", "ψ̃_end = λ_1*ψ̃(end_H)/(λ_4 + s*(λ_4 - λ_1)*ψ̃(end_H))"),
    result("S105", "ψ̃_end = (1 - η)*ψ̃(end_H)/(1 + s*η*ψ̃(end_H))"),
    result(
        "S106",
        "I_IV(u_H, u_C, s) = (1 + s*η*ψ̃(end_H))^(-f_n/2)",
        package=lambda e: evaluate_quench_with_package(e, 1 - e.η),
    ),
)
def derive_quenches():
    """Average exp(sW) over a quench by the ratio 1/(1 − η), and over one by 1 − η."""
    (I_II, up), (I_IV, down) = apply_quench(ψ_B, 1 / (1 - η)), apply_quench(ψ_D, 1 - η)
    λ_2, point = λ * x, (u_H, u_C, s)
    return bind_corner_states(up) | dict(
        λ_1=λ, λ_2=λ_2, λ_3=λ_2 / (1 - η), λ_4=λ / (1 - η), ψ̃_end=down,
        I_II=make_lookup({point: I_II}), I_IV=make_lookup({point: I_IV}),
        parameters={ψ_B: θ, ψ_D: θ},
    )  # fmt: skip


@register_check(
    result("S110", "ψ(0) = ψ̃_0/(1 + u_C*ψ̃_0)"),
    result("S101", "ψ(start_H) = ψ̃_start_H/(1 + u_H*ψ̃_start_H)"),
    repeat("S111", "ψ(start_H) = ψ̃_start_H/(1 + u_H*ψ̃_start_H)"),
)
def derive_initial_conditions():
    """Weight the state at the start of each isotherm by exp(−uE), with that bath's u."""
    return bind_corner_states(x)


@register_check(
    result(
        "S109",
        """ψ̇ = cases(-Γ_C*(ψ - T_C) + α_C*ψ + (s - u_C)*α_C*ψ^2, 0, τ_C,
        -Γ_H*(ψ - T_H) + α_H*ψ + (s - u_H)*α_H*ψ^2, τ_C, τ_H)""",
        correction=Correction(
            {"τ_C, τ_H": "τ_C, τ_C + τ_H"},
            "The hot stroke ends at the sum of the two durations.",
            is_notation_error=True,
        ),
    )
)
def derive_piecewise_riccati():
    """The weighted Fokker–Planck equation for each isotherm, and the times that it spans."""
    cold, hot = (solve_tilted_flow()[0].subs(bath) for bath in (COLD | {u: u_C}, HOT | {u: u_H}))
    pieces = sp.ImmutableMatrix([cold, 0, τ_C, hot, τ_C, τ_C + τ_H])
    return dict(ψ̇=pieces, α_C=COLD[α], α_H=HOT[α])


@register_check(
    step("S107", "I_cycle = I_I*I_II*I_III*I_IV"),
    result(
        "S108",
        CLOSED_FORM,
        package=lambda e: e.evaluate_generating_function(e.u_H, e.u_C, e.s),
    ),
)
def derive_whole_cycle(e):
    """Integrate the backward equation around the cycle. The four factors of Eq. S107 are found
    separately, each from the state in which the stroke before leaves the weighted ensemble."""
    names, strokes = compute_cycle_bindings(e, e.u_H, e.u_C, e.s), build_four_strokes(e)[0]
    starts = names["ψ̃_0"], *map(names["ψ̃"], ("end_C", "start_H", "end_H"))
    factors = zip(
        ("I_I", "I_II", "I_III", "I_IV"), strokes, (e.u_C, 0, e.u_H, 0), starts, strict=True
    )
    return names | {
        I: solve_feynman_kac([stroke], e.s, [u], θ, e.f_n) for I, stroke, u, θ in factors
    }


@register_check(
    result(
        "S112",
        """I_cycle_W(s) = (e^((Γ_C*τ_C + Γ_H*τ_H)//2)*(1 - s*η/(1 - η)*ψ(end_C))^-1
        * (1 + s*η*ψ(end_H))^-1
        / ((cos(Ω_C*τ_C) - (α_C*s*ψ(0) - (Γ_C - α_C)//2)/Ω_C*sin(Ω_C*τ_C))
        * (cos(Ω_H*τ_H) - (α_H*s*ψ(start_H) - (Γ_H - α_H)//2)/Ω_H*sin(Ω_H*τ_H))))^(f_n/2)""",
        package=lambda e: e.evaluate_generating_function(0, 0, e.s),
    )
)
def derive_work_alone(e):
    """Integrate the backward equation for the average of exp(sW)."""
    names = compute_cycle_bindings(e, 0, 0, e.s)
    return names | dict(I_cycle_W=make_lookup({e.s: names["I_cycle"]}))


@register_check(
    step(
        "S113",
        """I_cycle_ζ(s) = (e^((Γ_C*τ_C + Γ_H*τ_H)//2)*(1 - s*η/(1 - η)*ψ̃_end_C)^-1
        * (1 + s*η*ψ̃_start_H)^-1
        / ((cos(Ω_C*τ_C) - (α_C*s*ψ(0) - (Γ_C - α_C)//2)/Ω_C*sin(Ω_C*τ_C))
        * (cos(Ω_H*τ_H) - (α_H*(s - s*η)*ψ(start_H) - (Γ_H - α_H)//2)/Ω_H*sin(Ω_H*τ_H)))
        )^(f_n/2)""",
    ),
    result(
        "S114",
        """I_cycle_ζ(s) = (e^((Γ_C*τ_C + Γ_H*τ_H)//2)
        / ((cos(Ω_C*τ_C) - (α_C*s*ψ(0) - (Γ_C - α_C)//2)/Ω_C*sin(Ω_C*τ_C))
        * (cos(Ω_H*τ_H) - (α_H*(s - s*η)*ψ(start_H) - (Γ_H - α_H)//2)/Ω_H*sin(Ω_H*τ_H)))
        )^(f_n/2)""",
        package=lambda e: e.evaluate_generating_function(e.s * e.cycle.efficiency, 0, e.s),
    ),
)
def derive_efficiency_alone(e):
    """Integrate the backward equation for the average of exp[s(W + ηQ_H)]."""
    names = compute_cycle_bindings(e, e.s * build_four_strokes(e)[1]["η"], 0, e.s)
    return names | dict(I_cycle_ζ=make_lookup({e.s: names["I_cycle"]}))
