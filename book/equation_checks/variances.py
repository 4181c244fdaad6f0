"""The variances of power and efficiency: Eqs. 20, 21 and S126–S132."""

from functools import cache

import sympy as sp

import curzon_ahlborn as ca

from .engines import make_symbols
from .framework import Correction, definition, register_check, repeat, result
from .optimization import maximize_power
from .routes import COLD, DRIFT, HOT, compute_cycle_means

E, α, f_n, t, x, ln_r, τ_H, τ_C, τ_t = make_symbols("E α f_n t x ln_r τ_H τ_C τ_t")
T_H, T_C, Γ_H, Γ_C = make_symbols("T_H T_C Γ_H Γ_C")
θ_H, θ_C, κ_H, κ_C, W, Q_H, P, ζ = make_symbols("θ_H θ_C κ_H κ_C W Q_H P ζ")


@cache
def compute_variance(heat):
    """Var(W + heat × Q_H), by following it and its covariance with E around the cycle."""
    variance = covariance = 0

    def add(weight, θ):  # weight × E, now
        nonlocal variance, covariance
        variance += 2 * weight * covariance + weight**2 * f_n * θ**2 / 2
        covariance += weight * f_n * θ**2 / 2

    def integrate(weight, θ, κ, τ):  # weight × ∫E dt, while correlations decay at the rate κ
        nonlocal variance, covariance
        steady = weight * f_n * θ**2 / (2 * κ)
        covariance = steady + (covariance - steady) * sp.exp(-κ * t)
        area = sp.integrate(sp.expand(covariance), t)
        variance += 2 * weight * (area.subs(t, τ) - area.subs(t, 0))
        covariance = covariance.subs(t, τ)

    integrate(COLD[α], θ_C, κ_C, τ_C)
    add(θ_H / θ_C - 1, θ_C)
    covariance *= θ_H / θ_C
    add(-heat, θ_H)  # Q_H is the change of energy in the hot stroke, less the work there
    integrate((1 - heat) * HOT[α], θ_H, κ_H, τ_H)
    add(heat + θ_C / θ_H - 1, θ_H)
    return sp.expand(variance)


def compute_variances():
    """Of the power and of ζ, in terms of θ and κ."""
    of_ζ = compute_variance(x).subs(x, 1 - θ_C / θ_H) / (ln_r * f_n * θ_H / 2) ** 2
    return {P: compute_variance(x).subs(x, 0) / (τ_C + τ_H) ** 2, ζ: of_ζ}


def solve_theta_and_kappa():
    """The steady temperatures, and the rates at which Eq. 3 forgets the energy."""
    decay = -DRIFT.diff(E)
    temperatures = {θ_C: compute_cycle_means()["θ_C"], θ_H: compute_cycle_means()["θ_H"]}
    return temperatures | {κ_C: decay.subs(COLD), κ_H: decay.subs(HOT)}


def compute_package_variances(cycle, hot):
    power = ca.cumulants(cycle, 2)[1] / cycle.period**2
    return power, ca.cumulants(cycle, 2, heat={hot: cycle.efficiency})[1] / cycle.mean_heat[
        hot
    ] ** 2


KAPPAS = "; where κ_C = Γ_C - ln(r)//τ_C; where κ_H = Γ_H - ln(r)//τ_H"


@register_check(
    result(
        "S126",
        "mean(W) = at(partial(mean(e^(s*W)), s), s, 0) = f_n/2*(θ_H - θ_C)*ln(r)",
        correction=Correction(
            {"= f_n": "= -f_n"}, "The sign is −, since W is the work done on the particle."
        ),
        package=lambda e: ca.cumulants(e.cycle, 1)[0],
    ),
    result(
        "S127",
        """mean(ΔW^2) = mean(W^2) - mean(W)^2
        = at(partial(mean(e^(s*W)), s, 2) - partial(mean(e^(s*W)), s)^2, s, 0)""",
        package=lambda e: ca.cumulants(e.cycle, 2)[1],
    ),
    definition("S128", "Var(P) := mean(ΔW^2)/(τ_C + τ_H)^2"),
    result(
        "S129",
        """Var(P)/P̄^2 = mean(ΔW^2)/mean(W)^2
        = 4/f_n*(1/(κ_C*τ_C)*((1 - η)/η)^2 + 1/(κ_H*τ_H)*(1/η^2))
        + 4/f_n*((1 - e^(-κ_H*τ_H))/(κ_H^2*τ_H^2)*(κ_H^2*τ_H^2/ln(r)^2 - 1/η^2)
        - (1 - e^(-κ_C*τ_C))/(κ_C^2*τ_C^2)*((1 - η)/η)^2)
        + 4/f_n*((1 - e^(-κ_C*τ_C))*(1 - e^(-κ_H*τ_H))/(κ_C*τ_C*κ_H*τ_H))
        * (κ_H*τ_H/ln(r) - 1/η)*((1 - η)/η)"""
        + KAPPAS,
        correction=Correction(
            {"Γ_H -": "Γ_H +"}, "The rate κ_H must be Γ_H + ln r/τ_H.", is_in_definition=True
        ),
        package=lambda e: compute_package_variances(e.cycle, e.hot)[0] / e.cycle.mean_power**2,
    ),
    result(
        "S130",
        """Var(ζ) := mean((W + η*Q_H)^2)/mean(Q_H)^2
        = 4*(1 - η)^2/f_n*(1/(κ_C*τ_C) + 1/(κ_H*τ_H))
        - 4*(1 - η)^2/f_n*((1 - e^(-κ_C*τ_C))/(κ_C^2*τ_C^2) + (1 - e^(-κ_H*τ_H))/(κ_H^2*τ_H^2)
        + -((1 - e^(-κ_C*τ_C))*(1 - e^(-κ_H*τ_H))/(κ_C*τ_C*κ_H*τ_H)))"""
        + KAPPAS,
        correction=Correction(
            {"+ -(": "+ (", "Γ_H -": "Γ_H +"},
            "The last term's sign is +, and κ_H is corrected as for Eq. S129.",
        ),
        package=lambda e: compute_package_variances(e.cycle, e.hot)[1],
    ),
)
def derive_exact_variances():
    """Follow the covariance of the work and the energy under Eq. 3 through the four strokes.
    No generating function is used."""
    of_W, twice_mixed, of_Q = (compute_variance(x).coeff(x, k) for k in range(3))
    means = {W: ln_r * f_n * (θ_C - θ_H) / 2, Q_H: ln_r * f_n * θ_H / 2}  # Eq. 4 on each stroke

    def mean(g):  # to second order about the means, which is exact for all that is asked of it
        curvature_term = of_W * g.diff(W, 2) + twice_mixed * g.diff(W, Q_H) + of_Q * g.diff(Q_H, 2)
        return (g + curvature_term / 2).xreplace(means)

    parameters = solve_theta_and_kappa()
    rates = sp.solve([κ - parameters[κ] for κ in (κ_C, κ_H)], [Γ_C, Γ_H])
    return dict(
        W=W, Q_H=Q_H, P=P, ζ=ζ, ΔW=W - means[W], P̄=-means[W] / (τ_C + τ_H), η=1 - θ_C / θ_H,
        θ_C=θ_C, θ_H=θ_H, Γ_C=sp.expand(rates[Γ_C]), Γ_H=sp.expand(rates[Γ_H]),
        mean=cache(mean), Var=compute_variances().get, parameters=parameters,
    )  # fmt: skip


def compute_long_cycle_variances(e):
    return compute_package_variances(e.build_optimum(period=e.τ_t), e.hot)


DELTA = "; where δ = sqrt(Γ_H*T_H//(Γ_C*T_C))"


@register_check(
    result(
        "20",
        "Var(P) ≈ 4*P̄_max^2/(f_n*η_CA^2)*(((1 - η_CA)^2 + 1//δ)*(1 + δ)/sqrt(Γ_C*Γ_H))*(1/τ_t)"
        + DELTA,
        package=lambda e: compute_long_cycle_variances(e)[0],
    ),
    repeat(
        "S131",
        """Var(P) = (4/(f_n*η_CA^2)*(((1 - η_CA)^2 + 1//δ)*(1 + δ)/sqrt(Γ_C*Γ_H))*(1/τ_t)
        + O(τ_t^-2))*P̄_max^2"""
        + DELTA,
    ),
    result(
        "21",
        "Var(ζ) ≈ 4*(1 - η_CA)^2/(f_n*sqrt(Γ_C*Γ_H))*((1 + δ)^2/δ)*(1/τ_t)" + DELTA,
        package=lambda e: compute_long_cycle_variances(e)[1],
    ),
    repeat(
        "S132",
        "Var(ζ) = 4*(1 - η_CA)^2/(f_n*sqrt(Γ_C*Γ_H))*((1 + δ)^2/δ)*(1/τ_t) + O(τ_t^-2)" + DELTA,
    ),
)
def derive_long_cycles():
    """Put the optimal durations in the exact variances, drop what is exponentially small, and
    compare the orders 1 and 1/τ_t."""
    η_CA, hot_time, cold_time, power = maximize_power()
    log_ratio = sp.factor(τ_t * ln_r / (hot_time + cold_time))
    optimum = {
        τ_H: sp.factor(hot_time / ln_r) * log_ratio,
        τ_C: sp.factor(cold_time / ln_r) * log_ratio,
    }
    optimum[ln_r] = log_ratio
    optimum |= {
        name: sp.factor(value.xreplace(optimum)) for name, value in solve_theta_and_kappa().items()
    }

    def Var(quantity):
        return compute_variances()[quantity].replace(sp.exp, lambda exponent: 0).xreplace(optimum)

    def expand_in_inverse_period(side):
        powers = sp.expand_mul(sp.factor_terms(side.subs(τ_t, 1 / x)), deep=False)
        return [powers.subs(x, 0), powers.diff(x).subs(x, 0)]

    return dict(
        P=P, ζ=ζ, Var=cache(Var), η_CA=η_CA, P̄_max=power, compare=cache(expand_in_inverse_period)
    )
