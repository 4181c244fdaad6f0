"""The work density of an overdamped table, against a NumPy loop over its rows."""

import tracemalloc
from functools import partial

import numpy as np
from scipy.constants import Boltzmann

import curzon_ahlborn as ca

from .harness import Target, print_table, time_implementations

FRICTION_KG_PER_S = 8.388e-9  # a 1 µm bead in water
THERMAL_ENERGY_JOULES = 300 * Boltzmann
WORK_GRID_JOULES = np.linspace(-6, 6, 500) * THERMAL_ENERGY_JOULES
PEERS = {  # name: (whether to extrapolate, error tolerance)
    "NumPy loop over the rows, to equal accuracy": (True, 1e-9),
    "The same, with one step for each row": (False, 1e-5),
}


def make_carnot_columns(row_count: int, noise: float = 0) -> dict[str, np.ndarray]:
    """Return the columns of the Brownian Carnot engine of Chapter 14."""
    phase = np.linspace(0, 1, row_count)
    k = 2 + 18 * (1 - np.abs(2 * phase - 1)) ** 2
    hot_kelvin = 300 * np.sqrt(20 / 6.5)
    kelvin = np.where(phase < 0.5, 300 * np.sqrt(k / 6.5), 300 * np.sqrt(k / 2)).clip(
        300, hot_kelvin
    )
    k = 1e-6 * k * np.random.default_rng(1).normal(1, noise, row_count)
    k[-1] = k[0]
    return {"time_s": 0.0358 * phase, "stiffness_n_per_m": k, "bath_kelvin": kelvin}


def compute_package_density(table: dict[str, np.ndarray]) -> np.ndarray:
    return ca.work_distribution(ca.Apparatus(**table, friction_kg_per_s=FRICTION_KG_PER_S)).pdf(
        WORK_GRID_JOULES
    )


def compute_log_b(
    table: dict[str, np.ndarray], initial_variance: float, s: np.ndarray, substep_count: int
) -> np.ndarray:
    """Compute ln b for all ``s`` by Strang splitting, with ``substep_count`` steps per row."""
    rows = np.arange(len(table["time_s"]))
    t, k, kelvin = (
        np.interp(np.arange(substep_count * rows[-1] + 1) / substep_count, rows, column)
        for column in table.values()
    )
    k_midpoint = (k[1:] + k[:-1]) / 2
    decays = np.exp(-2 * k_midpoint * np.diff(t) / FRICTION_KG_PER_S)
    variance_gains = Boltzmann * (kelvin[1:] + kelvin[:-1]) / 2 / k_midpoint * (1 - decays)
    k_jumps = np.diff(np.r_[k[0], k_midpoint, k[-1]])
    p, b = np.full(len(s), initial_variance + 0j), 1 - s * k_jumps[0] * initial_variance
    for decay, variance_gain, k_jump in zip(
        decays.tolist(), variance_gains.tolist(), k_jumps[1:].tolist(), strict=True
    ):
        p *= decay
        p += variance_gain * b
        b -= k_jump * s * p
    return np.log(np.abs(b)) + 1j * np.unwrap(np.angle(b))


def compute_loop_density(
    table: dict, initial_variance: float, extrapolate: bool, step: float, node_count: int
) -> np.ndarray:
    """Compute the density by one midpoint sum, with Richardson extrapolation if ``extrapolate``."""
    s = 1j * step * (np.arange(node_count) + 0.5)
    logarithm = compute_log_b(table, initial_variance, s, 1)
    if extrapolate:
        logarithm = (4 * compute_log_b(table, initial_variance, s, 2) - logarithm) / 3
    return (np.exp(-np.outer(WORK_GRID_JOULES, s)) @ np.exp(-logarithm / 2)).real * step / np.pi


def run_benchmark() -> list[Target]:
    table = make_carnot_columns(10_001)
    exact = compute_package_density(table)
    engine = ca.Apparatus(**table, friction_kg_per_s=FRICTION_KG_PER_S)
    initial_variance = engine.position_variance(0)

    def compute_error(density: np.ndarray) -> float:
        return np.abs(density - exact).max() / exact.max()

    # The peer is given the steady state, and a grid that is tuned against the package's result.
    grids = [
        (step / THERMAL_ENERGY_JOULES, size)
        for size in 32 * np.arange(1, 17)
        for step in (0.4, 0.3, 0.2)
    ]
    implementations = {"Ours": partial(compute_package_density, table)}
    for name, (extrapolate, accuracy) in PEERS.items():
        peers = (
            partial(compute_loop_density, table, initial_variance, extrapolate, *grid)
            for grid in grids
        )
        implementations[name] = next(
            (peer for peer in peers if compute_error(peer()) < accuracy), None
        )
        if implementations[name] is None:
            raise SystemExit("The loop over the rows does not agree with our density.")
    results = time_implementations(implementations, 10)
    ratios = [seconds / results["Ours"][0] for seconds, _ in results.values()]
    rows = [
        [
            name,
            f"{1e3 * seconds:.0f}",
            f"{ratio:.2f}",
            f"{compute_error(result):.0e}" * (name != "Ours"),
        ]
        for ratio, (name, (seconds, result)) in zip(ratios, results.items(), strict=True)
    ]
    print_table("A table", ["Method", "Milliseconds", "Time over ours", "Difference / peak"], rows)

    rows = []
    for size, noise in ((10**4, 0), (10**5, 0), (10**6, 0), (10**4, 0.01), (10**6, 0.01)):
        run = partial(compute_package_density, make_carnot_columns(size, noise))
        seconds = time_implementations({"package": run}, round_count=2)["package"][0]
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{size:,}", f"{noise:.0%}", f"{seconds:.2f}", f"{peak / 1e6:.0f}"])
    print_table("Cost of the rows", ["Rows", "Noise on k", "Seconds", "Peak MB"], rows)
    return [("A table of 10,000 rows, against a NumPy loop", ratios[1], 1)]
