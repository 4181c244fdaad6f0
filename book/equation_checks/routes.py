"""Derivations that several checks share. All start from Eq. 3, and none uses the package."""

from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from .engines import DIGITS, ENGINES, make_symbols
from .notation import make_lookup

E, θ, α, Γ, T_b, f_n, t, s, u = make_symbols("E θ α Γ T_b f_n t s u")
T_H, T_C, Γ_H, Γ_C, τ_H, τ_C, ln_r = make_symbols("T_H T_C Γ_H Γ_C τ_H τ_C ln_r")

# Eq. 3 is dE = DRIFT dt + √(2 DIFFUSION) dB, and ⟨E⟩ = f θ/2 obeys its average.
DRIFT = α * E - Γ * (E - f_n * T_b / 2)
DIFFUSION = Γ * T_b * E
TEMPERATURE_RATE = sp.expand(DRIFT.subs(E, f_n * θ / 2) / (f_n / 2))
COLD = {α: ln_r / τ_C, Γ: Γ_C, T_b: T_C}
HOT = {α: -ln_r / τ_H, Γ: Γ_H, T_b: T_H}


def differentiate_log(product, x):
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(product))
    return sp.Add(*(k.diff(x) * sp.log(base) + k * base.diff(x) / base for base, k in powers))


def extract_power_and_rate(density, energy=E):
    """The a and b of a density proportional to E^a exp(−bE)."""
    slope = sp.cancel(energy * differentiate_log(density, energy))
    return sp.cancel(slope.subs(energy, 0)), sp.factor(-slope.diff(energy))


def integrate_density(density):
    """The integral of c E^a exp(−bE) over all energies, by Euler's formula."""
    a, b = extract_power_and_rate(density)
    constant = sp.powsimp(density.subs(E, 1) * sp.exp(b)).replace(
        sp.exp, lambda x: sp.exp(x.cancel())
    )
    return constant * sp.gamma(a + 1) / b ** (a + 1)


def extract_temperature(density, energy=E):
    return 1 / extract_power_and_rate(density, energy)[1]


def build_thermal_density(θ):
    """The normalised density E^(f_n/2 − 1) exp(−E/θ)/Z."""
    shape = E ** (f_n / 2 - 1) * sp.exp(-E / θ)
    return shape / integrate_density(shape)


def apply_fokker_planck(density):
    """∂P/∂t over P under Eq. 3."""
    change = -(DRIFT * density).diff(E) + (DIFFUSION * density).diff(E, 2)
    return sp.expand(sp.powsimp(sp.expand(change / density, power_base=False, power_exp=False)))


@cache
def solve_tilted_flow():
    """dψ/dt and d ln A/dt, if A × thermal(ψ) is the density of E weighted by exp((s − u)W)."""
    ψ, ψ̇, growth = sp.Symbol("ψ", positive=True), sp.Dummy(), sp.Dummy()
    ansatz = growth + differentiate_log(build_thermal_density(ψ), ψ) * ψ̇
    mismatch = sp.expand(apply_fokker_planck(build_thermal_density(ψ)) + (s - u) * α * E - ansatz)
    solution = sp.solve(sp.Poly(sp.expand(E * mismatch), E).coeffs(), [ψ̇, growth])
    return solution[ψ̇], solution[growth]


@cache
def compute_cycle_means():
    """Steady temperatures, and mean works and heats by Eq. 4 and the first law."""
    θ_C, θ_H = (sp.solve(TEMPERATURE_RATE.subs(bath), θ)[0] for bath in (COLD, HOT))
    work = {
        1: sp.integrate(COLD[α] * f_n * θ_C / 2, (t, 0, τ_C)),
        2: f_n * θ_C / 2 * (θ_H / θ_C - 1),
        3: sp.integrate(HOT[α] * f_n * θ_H / 2, (t, 0, τ_H)),
        4: f_n * θ_H / 2 * (θ_C / θ_H - 1),
    }
    W, Q_H = sp.factor(sum(work.values())), -work[3]
    return dict(
        θ_C=θ_C, θ_H=θ_H, W_=work, W=W, Q_C=-work[1], Q_H=Q_H,
        P̄=-W / (τ_C + τ_H), η=sp.factor(-W / Q_H), mean=lambda value: value,
    )  # fmt: skip


def find_maximum(function, x, low, high):
    """The one stationary point between low and high, of a function that vanishes at both."""
    roots = sp.roots(sp.numer(sp.factor(function.diff(x))), x)
    roots = [
        sp.factor(root).replace(sp.Abs, lambda size: size) for root in roots
    ]  # both signs occur
    (best,) = (
        root
        for root in roots
        if all(sp.And(low < root, root < high).xreplace(engine.point) for engine in ENGINES)
    )
    return best


# Numerical routes, in 30-digit arithmetic.


class Isotherm(NamedTuple):
    """A stroke in one bath, with λ̇/λ = α + chirp × t."""

    α: Any
    Γ: Any
    T: Any
    τ: Any
    chirp: Any = 0


def integrate_riccati(a, b, c, y, duration):
    """Solve ẏ = a + b y + c y² by Taylor series, where a, b and c are (value, slope) in time.

    Returns y and ∫y dt at the end.
    """
    time = area = 0
    while time < duration:
        coefficients = [(value + slope * time, slope) for value, slope in (a, b, c)]
        terms = [[1] + [0] * DIGITS, [y], []]  # the series of 1, y and y²
        series = terms[1]
        for k in range(DIGITS):
            terms[2].append(mpmath.fdot(series, series[::-1]))
            products = (
                zip(p, q[k::-1], strict=False) for p, q in zip(coefficients, terms, strict=True)
            )
            series.append(mpmath.fdot(chain(*products)) / (k + 1))
        radius = 1 / max(abs(series[k]) ** (1 / k) + 1e-9 for k in (DIGITS - 1, DIGITS))
        if radius < 0.01:
            raise OverflowError("the solution runs into a pole")
        width = min(radius / 8, duration - time)  # the terms left out are below 1e-27
        y = mpmath.polyval(series[::-1], width)
        area += sum(term * width ** (k + 1) / (k + 1) for k, term in enumerate(series))
        time += width
    return y, area


@cache
def solve_riccati(stroke, s, u, start, time):
    """ψ at a time, by numerical integration of Eq. 19."""
    α, Γ, T, _, chirp, tilt, start, time = map(mpmath.mpf, (*stroke, s - u, start, time))
    ψ = integrate_riccati((Γ * T, 0), (α - Γ, chirp), (tilt * α, tilt * chirp), start, time)[0]
    return sp.Float(ψ, DIGITS)


def solve_feynman_kac(strokes, s, heats, θ, f_n):
    """⟨exp(sW + Σ uQ)⟩ by the backward equation, which the paper does not use.

    The average over the future, given the present energy, is exp(fA/2 + BE). The generator of
    Eq. 3 gives ODEs for A and B, integrated from the end to the start. A quench is its ratio.
    """
    A, B, s = 0, 0, mpmath.mpf(s)
    for stroke, u in reversed(list(zip(strokes, map(mpmath.mpf, heats), strict=False))):
        if isinstance(stroke, Isotherm):  # uQ = u(E_end − E_start − W)
            α, Γ, T, τ, chirp = map(mpmath.mpf, stroke)
            α, tilt = α + chirp * τ, s - u
            source, decay = (tilt * α, -tilt * chirp), (α - Γ, -chirp)
            B, area = integrate_riccati(source, decay, (Γ * T, 0), B + u, τ)
            A, B = A + Γ * T * area, B - u
        else:
            B = stroke * B + s * (stroke - 1)
    return sp.exp(f_n / 2 * (A - sp.log(1 - B * θ)))


@cache
def build_four_strokes(engine):
    """The strokes from corner A, and the numbers θ_C, θ_H, η, α_C and α_H."""
    e = engine
    names = {name: compute_cycle_means()[name].xreplace(e.point) for name in ("θ_C", "θ_H", "η")}
    names |= dict(α_C=e.ln_r / e.τ_C, α_H=-e.ln_r / e.τ_H)
    quench = mpmath.mpf(names["θ_H"] / names["θ_C"])
    cold = Isotherm(names["α_C"], e.Γ_C, e.T_C, e.τ_C)
    hot = Isotherm(names["α_H"], e.Γ_H, e.T_H, e.τ_H)
    return [cold, quench, hot, 1 / quench], names


@cache
def average_over_cycle(engine, u_H, u_C, s, count=4, corner="A"):
    """`solve_feynman_kac` for the first strokes of the cycle, from corner A or corner C."""
    strokes, names = build_four_strokes(engine)
    heats, start = [u_C, 0, u_H, 0], names["θ_C"]
    if corner == "C":
        strokes, heats, start = strokes[2:] + strokes[:2], heats[2:] + heats[:2], names["θ_H"]
    return solve_feynman_kac(strokes[:count], s, heats, start, engine.f_n)


def make_cycle_averager(engine, corner="A"):
    """Return bindings for Q_H, Q_C and W, and the average of an exponential of them."""
    variables = sp.symbols("Q_H Q_C W")

    def average(weight):
        arguments = (differentiate_log(weight, x) for x in variables)
        try:
            return average_over_cycle(engine, *arguments, corner=corner)
        except OverflowError:
            return sp.oo

    return dict(zip(("Q_H", "Q_C", "W"), variables, strict=True)), average


CORNERS = {corner: corner for corner in ("end_C", "start_H", "end_H")}  # times, by name


@cache
def compute_cycle_bindings(engine, u_H, u_C, s):
    """The generating function by `solve_feynman_kac`, and ψ at the corners by `solve_riccati`."""
    e, (strokes, names) = engine, build_four_strokes(engine)

    def tilt(θ, c):  # the temperature of a thermal state after weighting by exp(cE)
        return 1 / (1 / θ - c)

    def apply_quench(θ, ratio):
        return ratio * tilt(θ, s * (ratio - 1))

    def compute_frequency(α, Γ, T, u):  # of the linear system behind the Riccati equation
        generator = sp.Matrix([[α - Γ, Γ * T], [-(s - u) * α, 0]])
        return sp.sqrt(generator.det() - generator.trace() ** 2 / 4)

    ψ = {0: tilt(names["θ_C"], -u_C)}
    ψ["end_C"] = solve_riccati(strokes[0], s, u_C, ψ[0], e.τ_C)
    before_hot = tilt(ψ["end_C"], u_C)
    start_hot = apply_quench(before_hot, strokes[1])
    ψ["start_H"] = tilt(start_hot, -u_H)
    ψ["end_H"] = solve_riccati(strokes[2], s, u_H, ψ["start_H"], e.τ_H)
    end_hot = tilt(ψ["end_H"], u_H)
    ψ̃ = {"end_C": before_hot, "start_H": start_hot, "end_H": end_hot}
    ψ̃[0] = names["θ_C"]
    return names | CORNERS | dict(
        u_H=u_H, u_C=u_C, s=s, ψ=make_lookup(ψ), ψ̃=make_lookup(ψ̃), ψ̃_0=names["θ_C"],
        ψ̃_end_C=before_hot, ψ̃_start_H=start_hot, ψ̃_end=apply_quench(end_hot, strokes[3]),
        Ω_C=compute_frequency(names["α_C"], e.Γ_C, e.T_C, u_C),
        Ω_H=compute_frequency(names["α_H"], e.Γ_H, e.T_H, u_H),
        I_cycle=average_over_cycle(e, u_H, u_C, s),
    )  # fmt: skip


def evaluate_propagator(engine, start, end, α, Γ, T, time):
    """The exact transition density of Eq. 3, a Cox–Ingersoll–Ross process."""
    start, end, α, Γ, T, time, order = map(
        mpmath.mpf, (start, end, α, Γ, T, time, engine.f_n / 2 - 1)
    )
    decay = mpmath.exp((α - Γ) * time)
    scale = Γ * T * (1 - decay) / (Γ - α)
    x, y = decay * start / scale, end / scale
    bessel = mpmath.hyp0f1(order + 1, x * y) / mpmath.gamma(order + 1)
    return mpmath.exp(-x - y) * y**order * bessel / scale
