"""The fluctuation theorems: Eqs. S115–S125."""

import sympy as sp

import curzon_ahlborn as ca

from .discretization import tilt_temperature
from .engines import make_symbols
from .framework import ImplicitSolution, register_check, result, step
from .notation import make_lookup
from .routes import (
    COLD,
    HOT,
    build_four_strokes,
    build_thermal_density,
    compute_cycle_means,
    evaluate_propagator,
    make_cycle_averager,
    solve_tilted_flow,
)
from .strokes import apply_quench

E, θ, α, ψ, f_n, s, u, x = make_symbols("E θ α ψ f_n s u x")
T_H, T_C, Γ_C, τ_H, τ_C, ln_r = make_symbols("T_H T_C Γ_C τ_H τ_C ln_r")


@register_check(
    result(
        "S115",
        """p[X]/p̃[X̃] = exp(Δs__bath + Δs__sys) = exp(-Q_H/T_H - Q_C/T_C)*(ρ_i(x_i)/ρ_f(x_f))
        = exp(-Q_H/T_H - Q_C/T_C + (E_f - E_i)/θ_C)""",
    ),
    step("S116", "E_f - E_i = W + Q_H + Q_C"),
    result("S117", "p[X]*exp(Q_H*(1/T_H - 1/θ_C) + Q_C*(1/T_C - 1/θ_C) - W/θ_C) = p̃[X̃]"),
)
def derive_reversed_path(e):
    """Multiply exact propagators along one path through a staircase of λ, and along its reverse.
    The ρ of Eq. S115 is the density in phase space, which has no factor E^(f_n/2 − 1)."""
    strokes, names = build_four_strokes(e)
    stair, θ_C = sp.sqrt(e.r), names["θ_C"]
    cold, hot = ("Q_C", e.Γ_C, e.T_C, e.τ_C / 2), ("Q_H", e.Γ_H, e.T_H, e.τ_H / 2)
    path = [(cold, stair), (cold, stair * strokes[1]), (hot, 1 / stair), (hot, strokes[3] / stair)]
    totals, energy, forward, backward = dict(W=0, Q_C=0, Q_H=0), e.E, 1, 1
    for ((heat, *bath), ratio), reached in zip(path, (e.θ, e.τ, e.Γ, e.T_b), strict=True):
        forward *= evaluate_propagator(e, energy, reached, 0, *bath)  # any energies will do
        backward *= evaluate_propagator(e, reached, energy, 0, *bath)
        totals[heat] += reached - energy
        totals["W"] += (ratio - 1) * reached
        energy = ratio * reached  # the Jacobians of the quenches multiply to 1
    first, last = (build_thermal_density(θ_C).subs({f_n: e.f_n, E: end}) for end in (e.E, energy))

    def ρ(energy):
        return sp.exp(-energy / θ_C)

    return totals | dict(
        p=first * forward, p̃_reversed=last * backward, θ_C=θ_C, E_i=e.E, E_f=energy,
        x_i=e.E, x_f=energy, ρ_i=ρ, ρ_f=ρ, Δs__sys=sp.log(ρ(e.E) / ρ(energy)),
        Δs__bath=-totals["Q_H"] / e.T_H - totals["Q_C"] / e.T_C,
    )  # fmt: skip


def compute_theorem_arguments(hot, cold, θ):
    """The u_H, u_C and s of the theorem."""
    return 1 / hot - 1 / θ, 1 / cold - 1 / θ, -1 / θ


def average_with_package(e, first):
    cycle = ca.Cycle(e.cycle.strokes[first:] + e.cycle.strokes[:first], e.n)
    u_H, u_C, s = map(float, compute_theorem_arguments(e.T_H, e.T_C, cycle.initial_temperature))
    return ca.generating_function(cycle, s, {e.hot: u_H, e.cold: u_C})


@register_check(
    result(
        "S118",
        "mean(exp(Q_H*(1/T_H - 1/θ_C) + Q_C*(1/T_C - 1/θ_C) - W/θ_C)) = 1",
        package=lambda e: average_with_package(e, 0),
    ),
    result(
        "S119",
        "mean_from_C(exp(Q_H*(1/T_H - 1/θ_H) + Q_C*(1/T_C - 1/θ_H) - W/θ_H)) = 1",
        package=lambda e: average_with_package(e, 2),
    ),
)
def derive_integral_theorems(e):
    """Integrate the backward equation around the cycle, from corner A and from corner C."""
    variables, average = make_cycle_averager(e)
    return (
        build_four_strokes(e)[1]
        | variables
        | dict(mean=average, mean_from_C=make_cycle_averager(e, "C")[1])
    )


@register_check(result("S120", "η = -mean(W)/mean(Q_H) ≤ 1 - T_C/T_H = η_C"))
def derive_carnots_theorem():
    """The gap to Carnot's efficiency factors into positive terms whenever Γ_C τ_C > ln r."""
    allowed = {τ_C: (ln_r + x) / Γ_C}
    return compute_cycle_means() | dict(compare=lambda side: side.subs(allowed))


@register_check(result("S121", "ψ(t) = cases(T_C, 0, τ_C, T_H, τ_C, τ_C + τ_H)"))
def derive_constant_solution():
    """Each value is a fixed point of Eq. 19, and is where its stroke starts. The check also
    confirms the sentence that follows: ψ̃ is θ_C throughout, even across the quenches."""
    ratio = make_symbols("ρ")
    u_H, u_C, special = compute_theorem_arguments(T_H, T_C, θ)

    def list_conditions(pieces):
        pairs = [(apply_quench(θ, ratio)[1].subs(s, special), θ)]
        for bath, heat, value in ((COLD, u_C, pieces[0]), (HOT, u_H, pieces[3])):
            slope = solve_tilted_flow()[0].subs(bath | {u: heat, s: special, ψ: value})
            pairs += [
                (slope, 0),
                (tilt_temperature(θ, -heat), value),
                (tilt_temperature(value, heat), θ),
            ]
        times = pieces[1:3] + pieces[4:]
        return pairs + list(zip(times, (0, τ_C, τ_C, τ_C + τ_H), strict=True))

    return dict(ψ=make_lookup({make_symbols("t"): ImplicitSolution(list_conditions)}))


def make_package_factor(stroke):
    return lambda e: e.compute_stroke_factor(
        stroke, *compute_theorem_arguments(e.T_H, e.T_C, e.cycle.initial_temperature)
    )


@register_check(
    result("S122", "I_I = e^(-f_n/2*α_C*τ_C)", package=make_package_factor(1)),
    result("S123", "I_II = (1 - η)^(f_n/2)", package=make_package_factor(2)),
    result("S124", "I_III = e^(-f_n/2*α_H*τ_H)", package=make_package_factor(3)),
    result("S125", "I_IV = (1 - η)^(-f_n/2)", package=make_package_factor(4)),
)
def derive_four_factors():
    """With ψ̃ = θ throughout, an isotherm's factor is the growth of the weight under the weighted
    Fokker–Planck equation, and a quench's is a direct average."""
    u_H, u_C, special = compute_theorem_arguments(T_H, T_C, θ)
    cycle = compute_cycle_means()

    def compute_isotherm_factor(bath, heat, duration):
        growth = solve_tilted_flow()[1].subs(
            bath | {u: heat, s: special, ψ: tilt_temperature(θ, -heat)}
        )
        return sp.exp(sp.cancel(growth) * duration)

    return dict(
        α_C=COLD[α], α_H=HOT[α], η=cycle["η"],
        I_I=compute_isotherm_factor(COLD, u_C, τ_C), I_III=compute_isotherm_factor(HOT, u_H, τ_H),
        I_II=apply_quench(θ, x)[0].subs(s, special).subs(x, cycle["θ_H"] / cycle["θ_C"]),
        I_IV=apply_quench(θ, x)[0].subs(s, special).subs(x, cycle["θ_C"] / cycle["θ_H"]),
    )  # fmt: skip
