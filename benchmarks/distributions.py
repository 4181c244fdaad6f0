"""The six curves of Fig. 2, against the closed form with one midpoint sum, and with quad."""

import cmath
import math
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from scipy.integrate import quad

import curzon_ahlborn as ca

from .harness import Target, make_cycle, print_table, time_implementations

PERIODS = (5, 20, 50)
POWERS, ZETAS = np.linspace(-150, 180, 500), np.linspace(-1.7, 1.7, 500)
# Tolerances relative to a density's peak: about the package's error, and one that often suffices.
EQUAL_TOLERANCE, LOOSE_TOLERANCE = 1e-12, 1e-9

type Curve = tuple[ca.Cycle, float, float, np.ndarray]  # the weights of W and Q_H, and the points
type Grid = tuple[float, int]  # a step and a number of nodes


def compute_package_densities() -> np.ndarray:
    cycles = [make_cycle(1, period) for period in PERIODS]
    return np.array(
        [ca.power_distribution(cycle).pdf(POWERS) for cycle in cycles]
        + [ca.efficiency_distribution(cycle).pdf(ZETAS) for cycle in cycles]
    )


def iter_curves() -> Iterator[Curve]:
    cycles = [make_cycle(1, period) for period in PERIODS]
    for cycle in cycles:
        yield cycle, -1 / cycle.period, 0, POWERS
    for cycle in cycles:
        weight = cycle.efficiency / cycle.mean_work
        yield cycle, weight, weight * cycle.efficiency, ZETAS


def make_characteristic_function(curve: Curve, library: ModuleType) -> Callable[[Any], Any]:
    """Return t ↦ ⟨exp[it(work_weight W + heat_weight Q_H)]⟩ for n = 1.

    ``library`` is cmath or NumPy. No argument is validated.
    """
    cycle, work_weight, heat_weight, _ = curve
    initial_temperature, sources, strokes = cycle.initial_temperature, cycle.heat_sources, []
    for stroke in cycle.strokes:
        relaxation = stroke.bath.rate * stroke.duration if stroke.bath else 0
        heating = relaxation * stroke.bath.temperature if stroke.bath else 0
        stroke_heat_weight = heat_weight if stroke.bath in sources else 0
        strokes.append(
            (
                stroke.log_ratio,
                stroke.ratio,
                (stroke.log_ratio - relaxation) / 2,
                heating,
                stroke_heat_weight,
            )
        )
    sqrt, exp = library.sqrt, library.exp

    def evaluate(t: Any) -> Any:
        a, b, exponent, z = initial_temperature, 1, 0, 1j * t
        for log_ratio, ratio, half, heating, stroke_heat_weight in strokes:
            if not heating:
                a, b = a * ratio, b - z * work_weight * (ratio - 1) * a
                continue
            b += z * stroke_heat_weight * a
            coupling = z * (stroke_heat_weight - work_weight) * log_ratio
            root = sqrt(half * half + heating * coupling)
            decay = exp(-2 * root)
            even, odd = (1 + decay) / 2, (1 - decay) / (2 * root)
            a, b = (
                even * a + odd * (half * a + heating * b),
                even * b + odd * (coupling * a - half * b),
            )
            b -= z * stroke_heat_weight * a
            exponent += half + root
        return exp(-exponent) / b

    return evaluate


def invert_by_midpoint_rule(curve: Curve, grid: Grid) -> np.ndarray:
    step, node_count = grid
    t = step * (np.arange(node_count) + 0.5)
    terms = np.exp(-1j * np.outer(curve[-1], t))
    return (terms @ make_characteristic_function(curve, np)(t)).real * (step / np.pi)


def invert_by_horner_rule(curve: Curve, grid: Grid) -> np.ndarray:
    """Evaluate the midpoint sum as a polynomial in exp(−i step x)."""
    step, node_count = grid
    phi = make_characteristic_function(curve, np)(step * (np.arange(node_count) + 0.5))
    half = np.exp(-0.5j * step * curve[-1])
    return (half * np.polyval(phi[::-1], half * half)).real * (step / np.pi)


def tune_grid(curve: Curve, exact: np.ndarray, tolerance: float) -> Grid:
    """Return the largest step, and then the fewest nodes, that meet ``tolerance``, each to 3%.

    A user has no exact result to tune against, and the search is not timed: both favour the peer.
    """

    def compute_error(step: float, cutoff: float) -> float:
        return (
            np.abs(invert_by_horner_rule(curve, (step, math.ceil(cutoff / step))) - exact).max()
            / exact.max()
        )

    step, cutoff = 2 * np.pi / np.ptp(curve[-1]), 4000 * exact.max()
    while compute_error(step, cutoff) > tolerance / 2:
        step /= 1.03
        if step < 1e-5 * cutoff:
            raise SystemExit(f"No midpoint sum agrees with our densities to {tolerance:g}.")
    while compute_error(step, cutoff / 1.03) <= tolerance:
        cutoff /= 1.03
    return step, math.ceil(cutoff / step)


def invert_all_curves(method: Callable[[Curve, Grid], np.ndarray], grids: list[Grid]) -> np.ndarray:
    return np.array([method(curve, grid) for curve, grid in zip(iter_curves(), grids, strict=True)])


def invert_with_quad(peaks: np.ndarray) -> np.ndarray:
    def compute_density(curve: Curve, peak: float) -> list[float]:
        phi = make_characteristic_function(curve, cmath)

        def integrand(t: float, x: float) -> float:
            return (phi(t * peak) * cmath.exp(-1j * t * x)).real

        options = {"epsabs": math.pi * LOOSE_TOLERANCE, "epsrel": 0, "limit": 1000}
        points = (curve[-1] * peak).tolist()
        return [quad(integrand, 0, math.inf, (x,), **options)[0] * peak / math.pi for x in points]

    return np.array(
        [compute_density(*pair) for pair in zip(iter_curves(), peaks.tolist(), strict=True)]
    )


def run_benchmark() -> list[Target]:
    exact = compute_package_densities()
    peaks = exact.max(axis=1)
    equal_grids, loose_grids = (
        [tune_grid(*pair, tolerance) for pair in zip(iter_curves(), exact, strict=True)]
        for tolerance in (EQUAL_TOLERANCE, LOOSE_TOLERANCE)
    )
    peer = "NumPy, one midpoint sum, to equal accuracy"
    implementations = {
        "Ours": compute_package_densities,
        peer: partial(invert_all_curves, invert_by_midpoint_rule, equal_grids),
        "The same, to a looser tolerance": partial(
            invert_all_curves, invert_by_midpoint_rule, loose_grids
        ),
        "The same, to equal accuracy, by Horner's rule": partial(
            invert_all_curves, invert_by_horner_rule, equal_grids
        ),
    }
    results = time_implementations(implementations, round_count=20) | time_implementations(
        {"quad": partial(invert_with_quad, peaks)}, round_count=2
    )
    seconds, rows = results["Ours"][0], []
    for name, (time, densities) in results.items():
        max_difference = np.max(np.abs(densities - exact) / peaks[:, None])
        if max_difference > 100 * LOOSE_TOLERANCE:
            raise SystemExit(
                f"{name} differs from our densities by {max_difference:.1g} of the peak."
            )
        rows.append(
            [
                name,
                f"{1e3 * time:,.0f}",
                f"{time / seconds:.2f}",
                f"{max_difference:.0e}" * bool(max_difference),
            ]
        )
    header = ["Method", "Milliseconds", "Time over ours", "Largest difference / peak"]
    print_table("Exact distributions", header, rows)
    return [
        ("Fig. 2, against one midpoint sum", results[peer][0] / seconds, 1),
        ("Fig. 2, against a limit of one second", 1 / seconds, 1),
    ]
