"""The generating function, slice by slice: Eqs. 18, 19, S26, S27 and S37–S76."""

from functools import cache

import mpmath
import sympy as sp

import curzon_ahlborn as ca

from .engines import make_symbols
from .framework import definition, register_check, register_definition, repeat, result, step
from .notation import UndefinedNameError, make_lookup
from .routes import (
    TEMPERATURE_RATE,
    Isotherm,
    build_thermal_density,
    differentiate_log,
    extract_temperature,
    integrate_density,
    solve_feynman_kac,
    solve_riccati,
    solve_tilted_flow,
)

E, θ, α, ψ, β, ε, s, u, f_n, t, dt, Γ, T_b, τ = make_symbols("E θ α ψ β ε s u f_n t dt Γ T_b τ")

MEASURE_CAVEAT = "The factor E^(f_n/2 − 1) is read as part of the measure dE."

register_definition(
    "S26", "I(u, s) := mean(e^(u*Q + s*W))", "The joint generating function of heat and work."
)
register_definition(
    "S27", "... = paths(e^(u*Q[X] + s*W[X]))", "The average of Eq. S26, as a sum over paths."
)


@cache
def Z(β):
    return sp.gamma(f_n / 2) * sp.cancel(β) ** (-f_n / 2)


def tilt_temperature(θ, c):
    """The temperature of a thermal state after weighting by exp(cE)."""
    return extract_temperature(sp.exp(-E / θ) * sp.exp(c * E))


class Slices:
    """The names of the discretised path, with rates α_j, up to slice ``last``.

    As in the paper from Eq. S41 on, densities are written without the factor E^(f_n/2 − 1), which
    belongs to the measure. Integrals use Eq. S36.
    """

    def __init__(self, rates, point=None):
        self.point, self.rates, slices = point or {}, rates, range(len(rates))
        self.E = make_symbols(f"E:{len(rates) + 1}")
        self.R = {(j + 1, j): sp.Symbol(f"R{j}") for j in slices}
        self.W = [rates[j] * self.E[j] * ε.xreplace(self.point) for j in slices]
        self.Q = [self.E[j + 1] - self.E[j] - self.W[j] for j in slices]

    def Z(self, β):
        return Z(β).xreplace(self.point)

    def p(self, energy, θ):
        return sp.exp(-energy / θ) / self.Z(1 / θ)

    def Φ(self, j):
        return lambda value: TEMPERATURE_RATE.subs(α, self.rates[j]).xreplace(
            self.point | {θ: value}
        )

    def advance(self, j, θ):
        return θ + self.Φ(j)(θ) * ε.xreplace(self.point)

    def integrate_slice(self, integrand, energy):
        j, rate = self.E.index(energy), -differentiate_log(integrand, energy)
        weight = integrand.subs(energy, 0) * self.Z(rate)
        if j == len(self.rates):
            return weight
        return weight / self.R[j + 1, j] * self.p(self.E[j + 1], self.advance(j, 1 / rate))

    def propagate_slice(self, j, density):
        """A density of E_j, weighted by the heat and work of slice j, and carried to its end."""
        weight = sp.exp(u * self.Q[j] + s * self.W[j])
        return self.integrate_slice(self.R[j + 1, j] * density * weight, self.E[j])

    def integrate_slices(self, integrand, last):
        for j in range(last + 1):
            integrand = self.integrate_slice(integrand, make_lookup(dict(enumerate(self.E)))(j))
        return integrand

    def bind_notation(self):
        return dict(
            E_=self.E, R_=self.R, W_=self.W, Q_=self.Q, α_=self.rates, N=len(self.rates) - 1,
            Φ_=[self.Φ(j) for j in range(len(self.rates))], ε=ε.xreplace(self.point),
            Z=cache(self.Z), p=self.p, integral=cache(self.integrate_slice),
            integrals=self.integrate_slices,
        )  # fmt: skip

    def bind_names(self):
        """The notation, and the temperatures of the weighted ensemble, starting from θ."""
        start, heat, tilt = (x.xreplace(self.point) for x in (θ, u, (s - u) * ε))
        ψ, φ = [], [tilt_temperature(start, -heat)]
        for j, rate in enumerate(self.rates):
            ψ.append(tilt_temperature(φ[j], tilt * rate))
            φ.append(self.advance(j, ψ[j]))
        return self.bind_notation() | dict(
            ψ_=ψ, φ_=φ, ψ̃_={0: start, len(ψ): tilt_temperature(φ[-1], heat)}
        )


def expand_to_first_order(side):
    return [side.diff(ε, k).subs(ε, 0) for k in (0, 1)]


@register_check(
    result("S37", "θ[j + 1] = θ[j] + Φ[j](θ[j])*ε", caveat="It holds to first order in ε.")
)
def derive_euler_step():
    """The exact solution of Eq. 7 over one slice, expanded in ε."""
    exact = sp.Function("θ")
    exact = sp.dsolve(exact(t).diff(t) - TEMPERATURE_RATE.subs(θ, exact(t)), ics={exact(0): θ}).rhs
    return dict(compare=expand_to_first_order, j=0, θ_=[θ, exact.subs(t, ε)], Φ_=[Slices([α]).Φ(0)])


@register_check(result("S39", "u*Q[j] + s*W[j] = (s - u)*α[j]*E[j]*ε + u*(E[j + 1] - E[j])"))
def derive_first_law_of_a_slice():
    """Insert the work of Eq. 4 and the heat that the first law leaves."""
    return Slices([α]).bind_names() | dict(j=0)


@register_check(
    step("S40", "... = R[1, 0]*p(E[0], ψ̃[0])*e^((s - u)*W[0] + u*(E[1] - E[0]))"),
    step(
        "S41",
        "... = R[1, 0]*(e^(-E[0]//ψ̃[0])/Z(1//ψ̃[0]))*e^((s - u)*ε*α[0]*E[0] + u*(E[1] - E[0]))",
        caveat=MEASURE_CAVEAT + " That goes for the lines up to Eq. S54.",
    ),
    result("S42", "... = R[1, 0]*(e^(-E[0]//ψ[0])/Z(1//ψ̃[0]))*e^(u*E[1])"),
    definition("S43", "ψ[0] = 1//(1//ψ̃[0] - (s - u)*ε*α[0] + u)"),
)
def derive_first_weight():
    """Weight the initial state by the first slice's heat and work. The paper leaves the factor
    E^(f_n/2 − 1) in the measure from here on, and so does the check."""
    path = Slices([α])
    weight = sp.exp(u * path.Q[0] + s * path.W[0])
    return path.bind_names() | {"...": path.R[1, 0] * path.p(path.E[0], θ) * weight}


@register_check(
    step("S44", "... = e^(u*E[1])*integral(R[1, 0]*(e^(-E[0]//ψ[0])/Z(1//ψ̃[0])), E[0])"),
    step(
        "S45",
        """... = e^(u*E[1])*(Z(1//ψ[0])/Z(1//ψ̃[0]))
        * integral(R[1, 0]*(e^(-E[0]//ψ[0])/Z(1//ψ[0])), E[0])""",
    ),
    step("S47", "φ[1] = ψ[0] + Φ[0](ψ[0])*ε"),
    step("S48", "φ[1] = ψ[0] - Γ*(ψ[0] - T_b)*ε + α[0]*ψ[0]*ε"),
    result("S46", "... = e^(u*E[1])*(Z(1//ψ[0])/Z(1//ψ̃[0]))*(e^(-E[1]//φ[1])/Z(1//φ[1]))"),
)
def derive_first_integral():
    """Integrate the weighted first slice by Eq. S36, with E^(f_n/2 − 1) in the measure."""
    path = Slices([α])
    return path.bind_names() | {"...": path.propagate_slice(0, path.p(path.E[0], θ))}


@register_check(
    step(
        "S49",
        """... = Z(1//ψ[0])/Z(1//ψ̃[0])*integral(R[2, 1]*(e^(-E[1]//φ[1])*e^(u*E[1])/Z(1//φ[1]))
        * e^((s - u)*W[1] + u*(E[2] - E[1])), E[1])""",
    ),
    step(
        "S50",
        """... = Z(1//ψ[0])/Z(1//ψ̃[0])*e^(u*E[2])
        * integral(R[2, 1]*(e^(-(1//φ[1] - (s - u)*α[1]*ε)*E[1])/Z(1//φ[1])), E[1])""",
    ),
    result(
        "S51",
        """... = Z(1//ψ[0])/Z(1//ψ̃[0])*(Z(1//ψ[1])/Z(1//φ[1]))
        * (e^(u*E[2])*e^(-E[2]//φ[2])/Z(1//φ[2]))""",
    ),
    definition("S52", "1/ψ[1] = 1/φ[1] - (s - u)*α[1]*ε"),
)
def derive_second_integral():
    """Carry Eq. S46 through one more slice by Eq. S36, with E^(f_n/2 − 1) in the measure."""
    path, φ = Slices([make_symbols("α_0"), α]), make_symbols("φ")
    density = sp.exp(u * path.E[1]) * Z(1 / ψ) / Z(1 / θ) * path.p(path.E[1], φ)
    second = tilt_temperature(φ, (s - u) * α * ε)
    names = dict(ψ_=[ψ, second], φ_={1: φ, 2: path.advance(1, second)}, ψ̃_=[θ])
    return path.bind_notation() | names | {"...": path.propagate_slice(1, density)}


@register_check(
    step(
        "S38",
        """I(u, s) = integrals(prod(R[j + 1, j], j, 0, N)*p(E[0], ψ̃[0])
        * prod(e^(u*Q[j] + s*W[j]), j, 0, N), N + 1)""",
    ),
    step(
        "S53",
        """... = integrals(prod(R[j + 1, j], j, 0, N)*p(E[0], ψ̃[0])
        * prod(e^(u*Q[j] + s*W[j]), j, 0, N), N)""",
    ),
    step(
        "S54",
        """... = Z(1//ψ[0])/Z(1//ψ̃[0])*prod(Z(1//ψ[j])/Z(1//φ[j]), j, 1, N)
        * (e^(-(1//φ[N + 1] - u)*E[N + 1])/Z(1//φ[N + 1]))""",
    ),
    step("S57", "φ[n] = ψ[n - 1] + Φ[n - 1](ψ[n - 1])*ε"),
    step("S58", "ψ[n] = 1/(1//φ[n] - (s - u)*α[n]*ε)"),
    result(
        "S55",
        """I(u, s) = Z(1//ψ[0])/Z(1//ψ̃[0])*prod(Z(1//ψ[j])/Z(1//φ[j]), j, 1, N)
        * (Z(1//ψ̃[N + 1])/Z(1//φ[N + 1]))""",
    ),
    definition("S56", "ψ̃[N + 1] = 1/(1//φ[N + 1] - u)"),
    repeat(
        "S65",
        """ln(I(u, s)) = ln(Z(1//ψ[0])/Z(1//ψ̃[0])) + sum(ln(Z(1//ψ[n])/Z(1//φ[n])), n, 1, N)
        + ln(Z(1//ψ̃[N + 1])/Z(1//φ[N + 1]))""",
    ),
)
def derive_all_slices(e):
    """Four slices with unequal rates, averaged backwards from the last energy to the first. The
    products that the paper abbreviates with dots are written with ∏."""
    width = e.τ / 4
    path = Slices([e.α * (1 + sp.Rational(j, 3)) for j in range(4)], e.point | {ε: width})
    I, c = 1, e.u  # the average over the future is I exp(cE)
    for rate in reversed(path.rates):
        decay, inflow = 1 + (rate - e.Γ) * width, e.Γ * e.T_b * width  # θ → kept θ + gained
        I *= (1 - c * inflow) ** (-e.f_n / 2)
        c = c * decay / (1 - c * inflow) + (e.s - e.u) * rate * width
    I *= (1 - (c - e.u) * e.θ) ** (-e.f_n / 2)
    names = path.bind_names() | dict(I=make_lookup({(e.u, e.s): I}), n=2)
    return names | {"...": I * path.p(path.E[4], names["ψ̃_"][4])}


@register_check(
    step(
        "S59",
        "(ψ[n] - ψ[n - 1])/ε = Φ[n - 1](ψ[n - 1]) + (s - u)*α[n]*ψ[n - 1]^2",
        caveat="It holds only as ε → 0: the printed equality drops a term of order ε.",
    ),
    result("S60", "dψ/dt = Φ_t(ψ) + (s - u)*α_t*ψ^2"),
)
def derive_continuum_limit():
    """Take one slice, and let ε → 0."""
    path = Slices([α])
    following = tilt_temperature(path.advance(0, ψ), (s - u) * α * ε)
    return dict(
        n=1, ψ_=[ψ, following], α_=[α, α], α_t=α, Φ_=[path.Φ(0)], Φ_t=path.Φ(0),
        dψ=(following - ψ) / ε * dt, compare=lambda side: sp.cancel(side).subs(ε, 0),
    )  # fmt: skip


@register_check(
    result("19", "dψ/dt = λ̇/λ*ψ - Γ*(ψ - T_b) + (s - u)*(λ̇/λ)*ψ^2"),
    repeat("S82", "ψ̇ = -Γ*(ψ - T_b) + α*ψ + (s - u)*α*ψ^2"),
    definition("S63", "ψ̃(t) := ψ(t)/(1 - u*ψ(t))"),
    result("S64", "dψ̃/dt = (1 + u*ψ̃)^2*Φ_t(ψ̃/(1 + u*ψ̃)) + (s - u)*α_t*ψ̃^2"),
)
def derive_riccati_equation():
    """Put a thermal density in the Fokker–Planck equation weighted by the work, and match powers
    of E. No slices are used."""
    ψ̇, ψ̃, λ = solve_tilted_flow()[0], tilt_temperature(ψ, u), make_symbols("λ")
    names = dict(ψ̇=ψ̇, dψ=ψ̇ * dt, ψ̃=ψ̃, dψ̃=ψ̃.diff(ψ) * ψ̇ * dt)
    return names | dict(λ=λ, λ̇=α * λ, α_t=α, Φ_t=Slices([α]).Φ(0))


@register_check(
    result("S61", "ψ(0) = ψ̃_0/(1 + u*ψ̃_0)"),
    result("S62", "ψ̃(τ) = ψ(τ)/(1 - u*ψ(τ))"),
)
def derive_end_conditions():
    """The heat contains the final energy minus the initial one: weight each by exp(±uE)."""
    return bind_endpoints(θ, tilt_temperature(ψ, u))


def bind_endpoints(first, last):
    """The names of ψ and ψ̃ at the times 0 and τ, from the two values of ψ̃."""
    ψ̃ = {0: first, τ: last}
    ψ = {time: tilt_temperature(value, -u) for time, value in ψ̃.items()}
    return dict(ψ̃_0=first, ψ̃=make_lookup(ψ̃), ψ=make_lookup(ψ))


def compute_log_weight(θ, c):
    """ln⟨exp(cE)⟩ in a thermal state."""
    return sp.log(integrate_density(build_thermal_density(θ) * sp.exp(c * E)))


def take_continuum_limit(side):
    return side.subs(ε, 0)


@register_check(
    step("S66", "ln(Z(1//ψ[0])/Z(1//ψ̃[0])) ≈ ln(Z(1//ψ̃[0] + u)/Z(1//ψ̃[0]))"),
    result("S67", "... = -f_n/2*ln(1 + u*ψ̃[0])"),
)
def derive_first_term():
    """Average exp(−uE) over the initial state, and let ε → 0."""
    first = tilt_temperature(θ, -u + (s - u) * α * ε)
    names = dict(ψ_=[first], ψ̃_=[θ], Z=Z, compare=take_continuum_limit)
    return names | {"...": compute_log_weight(θ, -u)}


@register_check(
    step("S68", "ln(Z(1//ψ̃[N + 1])/Z(1//φ[N + 1])) ≈ ln(Z(1//ψ[N + 1] - u)/Z(1//ψ[N + 1]))"),
    step("S69", "... = -f_n/2*ln(1 - u*ψ(τ))"),
    result("S70", "... = f_n/2*ln(1 + u*ψ̃(τ))"),
)
def derive_last_term():
    """Average exp(uE) over the final state, and let ε → 0."""
    φ = tilt_temperature(θ, -u)  # so that θ is the final ψ̃
    final = tilt_temperature(φ, (s - u) * α * ε)
    names = dict(N=2, φ_={3: φ}, ψ_={3: final}, ψ̃_={3: θ}, Z=Z, compare=take_continuum_limit)
    return names | bind_endpoints(make_symbols("θ_0"), θ) | {"...": compute_log_weight(φ, u)}


def Z__prime(value):
    return Z(β).diff(β).subs(β, value)


def bind_unequal_slices():
    """Slices 0 to N + 1, each with a rate and a temperature of its own."""
    rates, after = make_symbols("α:4"), make_symbols("ψ:4")
    before = [tilt_temperature(ψ, -(s - u) * α * ε) for α, ψ in zip(rates, after, strict=True)]
    return dict(N=2, α_=rates, ψ_=after, φ_=before, Z=Z, Z__prime=Z__prime)


@register_check(
    result(
        "S71",
        """sum(ln(Z(1//ψ[n])/Z(1//φ[n])), n, 1, N)
        = sum(ln(Z(1//ψ[n])/Z(1//ψ[n] + (s - u)*α[n]*ε)), n, 1, N)""",
    )
)
def derive_middle_term():
    """For N = 2, find each φ by taking the weight of its slice's work off a thermal state."""
    return bind_unequal_slices()


@register_check(result("S72", "... ≈ -sum((s - u)*α[n]*(Z__prime(1//ψ[n])/Z(1//ψ[n]))*ε, n, 1, N)"))
def derive_middle_term_to_first_order():
    """For N = 2, add up the growth of the total weight under the weighted Fokker–Planck
    equation."""
    names = bind_unequal_slices()
    growth = [solve_tilted_flow()[1].subs({α: names["α_"][j], ψ: names["ψ_"][j]}) for j in (1, 2)]
    return names | {"...": sum(growth) * ε, "compare": expand_to_first_order}


def evaluate_chirp_with_package(e):
    ramp = ca.Drive(e.bath, float(e.τ), lambda t: mpmath.fp.exp(float(e.α) * (t + t**2 / 2)))
    return ca.generating_function(e.build_process(ramp), float(e.s), {e.bath: float(e.u)})


@cache
def bind_single_stroke(e, stroke):
    """I by the backward equation; ψ by integrating Eq. 19; integrals by quadrature."""
    start, unknown = tilt_temperature(e.θ, -e.u), sp.Function("psi")

    def solve_ψ(time):
        return solve_riccati(stroke, e.s, e.u, start, time)

    def ψ(time):
        return unknown(t) if time == t else solve_ψ(time)

    @cache
    def integral(integrand, variable, *limits):
        if variable != t:
            raise UndefinedNameError(f"the integration variable must be t, got {variable}")
        first, last = (sp.S(limit).xreplace(e.point) for limit in limits)
        values = sp.lambdify(t, integrand, [{"psi": solve_ψ}, "mpmath"])
        nodes, weights = compute_gauss_legendre_rule()
        times = (first + (last - first) * node for node in nodes)
        return (last - first) * mpmath.fdot(weights, map(values, times))

    I = solve_feynman_kac([stroke], e.s, [e.u], e.θ, e.f_n)
    return dict(
        I=make_lookup({(e.u, e.s): I}), ψ̃_0=e.θ, ψ=ψ, ψ̃=lambda time: 1 / (1 / ψ(time) - e.u), t=t,
        integral=integral,
    )  # fmt: skip


@cache
def compute_gauss_legendre_rule():
    return mpmath.mp.gauss_quadrature(20, "legendre01")


def bind_chirped_stroke(e):
    """The names for a stroke that is not exponential, with λ̇/λ = α(1 + t)."""
    rate, λ = e.α * (1 + t), sp.exp(e.α * (t + t**2 / 2))
    stroke = Isotherm(e.α, e.Γ, e.T_b, e.τ, chirp=e.α)
    return bind_single_stroke(e, stroke) | dict(α_t=rate, λ̇=rate * λ, λ=λ)


@register_check(
    step(
        "S73",
        "... = -integral((s - u)*α_t*(Z__prime(1//ψ(t))/Z(1//ψ(t))), t, 0, τ)",
        caveat="The sum becomes this integral as ε → 0.",
    ),
    result("S74", "... = (s - u)*integral(α_t*mean_E(ψ(t)), t, 0, τ)"),
)
def derive_middle_term_as_integral(e):
    """Integrate the backward equation for a protocol that is not exponential, and take from ln I
    the two terms of its ends."""
    names = bind_chirped_stroke(e)
    ends = compute_log_weight(θ, -u) + compute_log_weight(names["ψ"](e.τ), u)
    mean = sp.gammasimp(integrate_density(E * build_thermal_density(θ)))
    return names | {"...": sp.log(names["I"](e.u, e.s)) - ends.xreplace(e.point)} | dict(
        Z=lambda value: Z(β).xreplace(e.point | {β: value}),
        Z__prime=lambda value: Z__prime(β).xreplace(e.point | {β: value}),
        mean_E=lambda value: mean.xreplace(e.point | {θ: value}),
    )  # fmt: skip


@register_check(
    result(
        "18",
        """I(u, s) = ((1 + u*ψ̃(τ))/(1 + u*ψ̃_0))^(f_n/2)
        * e^(f_n*(s - u)/2*integral(λ̇(t)/λ(t)*ψ(t), t, 0, τ))""",
        package=evaluate_chirp_with_package,
    ),
    repeat(
        "S76",
        """ln(I(u, s))
        = f_n/2*(ln((1 + u*ψ̃(τ))/(1 + u*ψ̃_0)) + (s - u)*integral(α_t*ψ(t), t, 0, τ))""",
    ),
)
def derive_generating_function(e):
    """Integrate the backward (Feynman–Kac) equation for a protocol that is not exponential."""
    return bind_chirped_stroke(e)
