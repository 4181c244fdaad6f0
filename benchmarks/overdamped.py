"""An overdamped bead in a trap that stiffens: the same ramp and time steps in langesim."""

from functools import partial

import langesim
import numpy as np
from scipy import stats
from scipy.constants import Boltzmann

import curzon_ahlborn as ca

from .harness import Target, limit_threads, print_table, time_implementations

# In five relaxation times the stiffness triples. langesim's units are k(0) = friction = k_B T = 1.
STIFFNESS_N_PER_M, FRICTION_KG_PER_S, BATH_KELVIN, DURATION, STIFFNESS_RATIO = (
    1e-6,
    8.4e-9,
    300,
    5.0,
    3.0,
)
RAMP = ca.Apparatus(
    time_s=[0, DURATION * FRICTION_KG_PER_S / STIFFNESS_N_PER_M],
    stiffness_n_per_m=[STIFFNESS_N_PER_M, STIFFNESS_RATIO * STIFFNESS_N_PER_M],
    bath_kelvin=BATH_KELVIN,
    friction_kg_per_s=FRICTION_KG_PER_S,
    periodic=False,
)
THERMAL_ENERGY_JOULES = Boltzmann * BATH_KELVIN
TRAJECTORY_COUNT = 20_000
STEPS_PER_PERIOD = 1000  # 20 times the default, since langesim's Euler steps are of first order


def simulate_with_package() -> ca.Simulation:
    return ca.simulate_langevin(
        RAMP, trajectories=TRAJECTORY_COUNT, steps_per_period=STEPS_PER_PERIOD, rng=1
    )


def run_benchmark() -> list[Target]:
    step_count = simulate_with_package().steps
    simulator = langesim.make_simulator(k=lambda t: 1 + (STIFFNESS_RATIO - 1) * t / DURATION)
    # The last argument is the snapshot interval, so only the final state is stored.
    peer = partial(simulator, TRAJECTORY_COUNT, DURATION / step_count, step_count, 1.0, step_count)
    implementations = {}
    for thread_count, cores in ((1, "one core"), (2, "two cores")):
        implementations[f"Ours, {cores}"] = limit_threads(
            thread_count, lambda: simulate_with_package().work / THERMAL_ENERGY_JOULES
        )
        implementations[f"langesim, {cores}"] = limit_threads(
            thread_count, lambda: peer()[3][:, -1]
        )
    results = time_implementations(implementations, round_count=3)
    cost = {
        name: 1e9 * time / (step_count * TRAJECTORY_COUNT) for name, (time, _) in results.items()
    }
    mean, variance = ca.cumulants(RAMP, 2, work=1 / THERMAL_ENERGY_JOULES)
    rows, (reference_cost, reference) = [], (cost["Ours, one core"], results["Ours, one core"][1])
    for name, (_, work) in results.items():
        tests = (
            stats.ks_2samp(work, reference),
            stats.ttest_1samp(work, mean),
            stats.ttest_1samp((work - mean) ** 2, variance),
        )
        if min(test.pvalue for test in tests) < 1e-5:  # langesim takes no seed
            raise SystemExit(f"{name} disagrees with our work distribution, or with the exact one.")
        moment_cells = f"{work.mean():.3f} ± {stats.sem(work):.3f}", f"{np.var(work):.3f}"
        rows.append(
            [name, f"{cost[name]:.2f}", f"{cost[name] / reference_cost:.2f}", *moment_cells]
        )
    rows.append(["Exact", "", "", f"{mean:.3f}", f"{variance:.3f}"])
    header = ["Method", "ns per particle-step", "Time over ours on one core"]
    print_table(
        "Overdamped Langevin equation", [*header, "Mean work / k_B T", "Its variance"], rows
    )
    return [
        (
            f"Overdamped Langevin on {cores}, against langesim",
            cost[f"langesim, {cores}"] / cost[f"Ours, {cores}"],
            3,
        )
        for cores in ("one core", "two cores")
    ]
