"""Time and memory at ten times the trajectories, and at ten times the steps."""

import tracemalloc
from functools import partial

import curzon_ahlborn as ca

from .harness import limit_threads, make_cycle, print_table, time_implementations


def run_benchmark() -> None:
    options = {"process": make_cycle(n=2, period=5), "rng": 1, "progress": False}
    langevin = partial(ca.simulate_langevin, **options)
    energy = partial(ca.simulate_energy, **options)
    groups = {
        "Langevin": [
            partial(langevin, trajectories=trajectory_count, frequency=frequency)
            for trajectory_count, frequency in [(20_000, 100), (200_000, 100), (20_000, 1000)]
        ],
        "Energy": [
            partial(energy, trajectories=trajectory_count, cycles=cycles)
            for trajectory_count, cycles in [(10**6, 1), (10**7, 1), (10**6, 10)]
        ],
    }
    rows = []
    for name, runs in groups.items():
        for run in runs:
            seconds, result = time_implementations({name: limit_threads(2, run)}, round_count=3)[
                name
            ]
            tracemalloc.start()  # sees the arrays of NumPy and of numba, on every thread
            run()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes = f"{result.work.size:,}", f"{result.steps:,}"
            rows.append([name, *sizes, f"{seconds:.2f}", f"{peak / 1e6:.1f}"])
    print_table("Scaling", ["Simulator", "Trajectories", "Steps", "Seconds", "Peak MB"], rows)
