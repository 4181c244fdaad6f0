"""The model: Eqs. 1–7 and S28–S36."""

from functools import cache

import mpmath
import sympy as sp
from scipy.differentiate import derivative

import curzon_ahlborn as ca

from .engines import make_symbols
from .framework import Correction, ImplicitSolution, definition, register_check, repeat, result
from .notation import UndefinedNameError, make_lookup
from .routes import (
    TEMPERATURE_RATE,
    Isotherm,
    apply_fokker_planck,
    build_thermal_density,
    differentiate_log,
    evaluate_propagator,
    find_maximum,
    integrate_density,
    solve_riccati,
)

E, θ, α, β, Γ, T_b, f_n, n, t, dt, x = make_symbols("E θ α β Γ T_b f_n n t dt x")
T_H, T_C, Γ_H, Γ_C, η, m, k, λ = make_symbols("T_H T_C Γ_H Γ_C η m k λ")


@register_check(
    result(
        "1",
        "η_CA = 1 - sqrt(T_C/T_H)",
        package=lambda e: ca.curzon_ahlborn_efficiency(e.hot, e.cold),
    )
)
@cache
def derive_endoreversible_engine():
    """Maximise the power of a reversible engine coupled to its baths by Newton's law."""
    θ_C = x * θ  # θ is the hot side, and x = 1 − η
    time_per_entropy = θ / (Γ_H * (T_H - θ)) + θ_C / (Γ_C * (θ_C - T_C))
    power = ((θ - θ_C) / time_per_entropy).subs(x, 1 - η)
    best = sp.factor(power.subs(θ, find_maximum(power, θ, T_C / (1 - η), T_H)))
    return dict(η_CA=find_maximum(best, η, 0, 1 - T_C / T_H))


@register_check(
    result(
        "2",
        "ẍ + γ*ẋ + k(t)*x^(2*n - 1) = 1/m*ξ(t)",
        correction=Correction(
            {"k(t)": "k(t)/m"}, "The force of the trap must be divided by the mass too."
        ),
    )
)
def derive_newtons_law():
    """Newton's second law with friction, noise and the paper's potential."""
    ẋ, γ, ξ = make_symbols("v γ ξ")
    force = -(k * x ** (2 * n) / (2 * n)).diff(x) - m * γ * ẋ + ξ
    return dict(ẍ=force / m, ẋ=ẋ, γ=γ, ξ=ξ, m=m, k=k)


@register_check(
    result("3", "dE = λ̇/λ*E*dt - Γ*(E - f_n*T_b/2)*dt + sqrt(2*Γ*T_b*E)*dB_t"),
    result("4", "dW = λ̇/λ*E*dt"),
    repeat("S29", "dW = α(t)*E(t)*dt"),
    repeat("S34", "dW = α_t*E*dt"),
    result("5", "dQ = -Γ*(E - f_n*T_b/2)*dt + sqrt(2*Γ*T_b*E)*dB_t"),
    repeat("S35", "dQ = dE - α_t*E*dt"),
)
def derive_energy_equation():
    """Itô's lemma for the energy under Eq. 2, then the virial theorem over one orbit."""
    v, γ, k̇, dB, kinetic = make_symbols("v γ kdot dB K")
    U = k * x ** (2 * n) / (2 * n)
    H, kick = m * v**2 / 2 + U, sp.sqrt(2 * γ * T_b / m)
    drift = H.diff(x) * v - H.diff(v) * (γ * v + U.diff(x) / m) + kick**2 / 2 * H.diff(v, 2)
    (K,) = sp.solve(2 * kinetic - sp.simplify(x * U.diff(x) / U) * (E - kinetic), kinetic)
    orbit = {v: sp.sqrt(2 * K / m)}  # what is left depends on v only through v²
    dQ = sp.expand(drift).subs(orbit) * dt + (H.diff(v) * kick).subs(orbit) * dB
    dW = H.diff(k) / U * (E - K) * k̇ * dt
    λ = k ** (1 / (n + 1))
    λ̇ = λ.diff(k) * k̇
    names = dict(Γ=2 * n * γ / (n + 1), f_n=1 + 1 / n, λ=λ, λ̇=λ̇, α=λ̇ / λ, α_t=λ̇ / λ)
    return names | dict(dE=dW + dQ, dW=dW, dQ=dQ, dB_t=dB)


@register_check(
    result(
        "6",
        "P(E, t) = e^(-E//θ(t))/gamma(f_n//2)*(E^(f_n//2 - 1)/θ(t)^(f_n//2))",
        package=lambda e: e.build_process().energy_distribution(0).pdf(float(e.E)),
    ),
    repeat("S32", "p(E, θ) = E^(f_n/2 - 1)*e^(-β*E)/Z(β)"),
)
def derive_energy_density():
    """The density has unit weight and solves the Fokker–Planck equation of Eq. 3."""
    density = ImplicitSolution(
        lambda P: [
            (integrate_density(P), 1),
            (differentiate_log(P, θ) * TEMPERATURE_RATE, apply_fokker_planck(P)),
        ]
    )
    return dict(
        P=make_lookup({(E, t): density}),
        p=make_lookup({(E, θ): density}),
        β=1 / θ,
        Z=compute_partition_function,
    )


@cache
def compute_partition_function(β):
    return integrate_density(E ** (f_n / 2 - 1) * sp.exp(-β * E))


def compute_initial_temperature_rate(e):
    step = dict(initial_step=0.1, step_direction=1)
    return derivative(e.build_process().effective_temperature, 0, **step).df


@register_check(
    result("7", "θ̇(t) = λ̇/λ*θ(t) - Γ*(θ(t) - T_b)", package=compute_initial_temperature_rate),
    definition("S28", "θ̇ = Φ_t(θ)"),
    repeat("S30", "Φ_t(θ) = -Γ*(θ - T_b) + α_t*θ"),
)
def derive_effective_temperature():
    """Average Eq. 3, in which the noise has mean zero and the drift is linear in E."""
    return dict(
        θ̇=TEMPERATURE_RATE, λ̇=α * λ, λ=λ, α_t=α, Φ_t=lambda value: TEMPERATURE_RATE.subs(θ, value)
    )


@register_check(result("S31", "Z_λ(β) = g(λ)*Z(β)"))
def derive_partition_function_factorises():
    """Integrate the Boltzmann factor over phase space, and read off g at β = 1."""
    stiffness = λ ** (n + 1)
    position = (
        integrate_density(E ** (1 / (2 * n) - 1) * sp.exp(-β * stiffness * E / (2 * n))) / n
    )  # E = x²ⁿ
    Z_λ = sp.sqrt(2 * sp.pi * m / β) * position
    Z = compute_partition_function(β).subs(f_n, 1 + 1 / n)
    return dict(
        Z_λ=make_lookup({β: Z_λ}),
        Z=make_lookup({β: Z}),
        g=make_lookup({λ: (Z_λ / Z).subs(β, 1)}),
        λ=λ,
    )


@register_check(
    result(
        "S33",
        "mean(E) = -partial(ln(Z(β)), β) = f_n/2*θ",
        package=lambda e: e.build_process().energy_distribution(0).mean(),
    ),
    repeat("S75", "mean_E(θ) = -at(partial(ln(Z(β)), β), β, 1//θ) = f_n/2*θ"),
)
def derive_mean_energy():
    """Integrate E against the density of Eq. 6."""

    def mean(quantity):
        return sp.gammasimp(integrate_density(quantity * build_thermal_density(θ)))

    names = dict(mean=mean, mean_E=make_lookup({θ: mean(E)}), Z=compute_partition_function)
    return names | dict(compare=lambda side: side.subs(β, 1 / θ))


@register_check(result("S36", "integral(p(E[j], θ[j])*R[j + 1, j], E[j]) = p(E[j + 1], θ[j + 1])"))
def derive_propagator_keeps_the_form(e):
    """Quadrature with the exact propagator of Eq. 3, against θ from the solution of Eq. 7."""
    later = solve_riccati(Isotherm(e.α, e.Γ, e.T_b, e.t), 0, 0, e.θ, e.t)
    reached = 3 * e.E / 2  # any energy will do

    @cache
    def integral(integrand, energy):  # over the square root of the energy, which is smoother
        if energy != E:
            raise UndefinedNameError(f"the integration variable must be E, got {energy}")
        initial = sp.lambdify(energy, integrand.subs(x, 1), "mpmath")
        stroke = tuple(map(mpmath.mpf, (e.α, e.Γ, e.T_b, e.t)))
        return mpmath.quad(
            lambda y: 2 * y * initial(y**2) * evaluate_propagator(e, y**2, reached, *stroke),
            [0, 15],
        )

    def p(energy, θ):
        return build_thermal_density(θ).subs({f_n: e.f_n, E: energy})

    return dict(j=0, E_=[E, reached], θ_=[e.θ, later], R_={(1, 0): x}, p=p, integral=integral)
