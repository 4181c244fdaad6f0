"""`optimize_stiffness` against the same optimiser on finite differences."""

from functools import partial
from unittest.mock import patch

import numpy as np

import curzon_ahlborn as ca
from curzon_ahlborn.models.table.gradient import MeanWorkAndHeat, StiffnessParameterization
from curzon_ahlborn.optimization import _stiffness_search

from .apparatus import FRICTION_KG_PER_S, make_carnot_columns
from .harness import Target, print_table, time_implementations

STIFFNESS_RANGE_N_PER_M = 2e-6, 2e-5


class FiniteDifferenceMeans(MeanWorkAndHeat):
    """The same means, with the gradient of the work by forward differences."""

    def __init__(self, parameterization: StiffnessParameterization, stiffness: np.ndarray) -> None:
        super().__init__(parameterization, stiffness)
        self.parameterization, self.stiffness = parameterization, stiffness

    def compute_gradient(self, work_weight: float, heat_weight: float) -> np.ndarray:
        steps = 1e-7 * self.stiffness
        perturbed_work = [
            MeanWorkAndHeat(self.parameterization, self.stiffness + step).work
            for step in np.diag(steps)
        ]
        return work_weight * (np.array(perturbed_work) - self.work) / steps


def optimize_with_finite_differences(engine: ca.Apparatus) -> ca.Apparatus:
    with patch.object(_stiffness_search, "MeanWorkAndHeat", FiniteDifferenceMeans):
        return ca.optimize_stiffness(engine, STIFFNESS_RANGE_N_PER_M, progress=False)


def run_benchmark() -> list[Target]:
    initial_engine = ca.Apparatus(
        **make_carnot_columns(200) | {"stiffness_n_per_m": 5e-6},
        friction_kg_per_s=FRICTION_KG_PER_S,
    )
    optimize = partial(ca.optimize_stiffness, progress=False)
    implementations = {
        "Exact gradients": partial(optimize, initial_engine, STIFFNESS_RANGE_N_PER_M),
        "Finite differences": partial(optimize_with_finite_differences, initial_engine),
    }
    results = time_implementations(implementations, round_count=2)
    (package_seconds, package_optimum), (peer_seconds, peer_optimum) = results.values()
    if abs(peer_optimum.mean_work / package_optimum.mean_work - 1) > 1e-6:
        raise SystemExit("Finite differences and exact gradients give different mean_work.")
    rows = [
        [
            name,
            f"{seconds:.2f}",
            f"{seconds / package_seconds:.0f}",
            f"{1e21 * optimum.mean_work:.6f}",
        ]
        for name, (seconds, optimum) in results.items()
    ]
    print_table(
        "The best protocol", ["Gradient", "Seconds", "Time over ours", "Work, 10⁻²¹ J"], rows
    )

    rows, time = [], np.r_[np.linspace(0, 2, 100), np.linspace(2, 4, 100)]
    for frequency in (1, 5, 20):
        initial_engine = ca.Apparatus(
            time, frequency**2 / 4, np.repeat([300, 600], 100), 1, mass_kg=1
        )
        run = partial(optimize, initial_engine, (frequency**2 / 30, frequency**2))
        seconds = time_implementations({"package": run}, round_count=2)["package"][0]
        rows.append([f"{frequency}", f"{seconds:.2f}"])
    print_table("The best protocol with a mass", ["Greatest ω/γ", "Seconds"], rows)
    return [("optimize_stiffness against finite differences", peer_seconds / package_seconds, 10)]
