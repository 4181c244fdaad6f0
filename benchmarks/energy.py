"""Eq. 3 for n = 2 against PyFENG, which samples the same process as a model of volatility."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyfeng

import curzon_ahlborn as ca

from .harness import Target, limit_threads, make_cycle, print_table, time_implementations

CYCLE = make_cycle(n=2, period=20)
BLOCK_SIZE, BLOCK_COUNT = 20_000, 100  # PyFENG is faster in blocks than on one large array


def simulate_with_package() -> np.ndarray:
    return ca.simulate_energy(CYCLE, BLOCK_SIZE * BLOCK_COUNT, rng=1).work


def simulate_choi_kwok_block(seed: int) -> np.ndarray:
    shape = CYCLE.degrees_of_freedom / 2
    energy = np.random.default_rng(seed).gamma(shape, CYCLE.initial_temperature, BLOCK_SIZE)
    work = np.zeros(BLOCK_SIZE)
    for index, stroke in enumerate(CYCLE.strokes):
        if stroke.bath is None:
            work += (stroke.ratio - 1) * energy
            energy *= stroke.ratio
            continue
        heating = stroke.bath.rate * stroke.bath.temperature
        kappa = stroke.bath.rate - stroke.log_ratio / stroke.duration
        model = pyfeng.HestonMcChoiKwok2023PoisGe(
            1, vov=np.sqrt(2 * heating), mr=kappa, theta=shape * heating / kappa
        )
        model.configure(n_path=BLOCK_SIZE, rn_seed=4 * seed + index + 1, antithetic=False, kk=4)
        energy, average, _ = model.cond_states_step(stroke.duration, energy)
        work += stroke.log_ratio * average
    return work


def simulate_with_pyfeng(thread_count: int) -> np.ndarray:
    with ThreadPoolExecutor(thread_count) as pool:
        return np.concatenate(list(pool.map(simulate_choi_kwok_block, range(BLOCK_COUNT))))


def run_benchmark() -> list[Target]:
    package_name, peer_name = "Ours, two cores", "PyFENG, two cores"
    results = time_implementations(
        {
            "Ours, one core": limit_threads(1, simulate_with_package),
            package_name: limit_threads(2, simulate_with_package),
            "PyFENG, one core": lambda: simulate_with_pyfeng(1),
            peer_name: lambda: simulate_with_pyfeng(2),
        }
    )
    mean, variance, _, fourth_cumulant = ca.cumulants(CYCLE)
    rows = []
    for name, (seconds, work) in results.items():
        errors = np.array([work.mean() - mean, work.var() - variance])
        z_scores = np.abs(
            errors / np.sqrt(np.array([variance, fourth_cumulant + 2 * variance**2]) / work.size)
        )
        if z_scores.max() > 4:
            raise SystemExit(f"{name} disagrees with the exact mean or variance of the work.")
        speed, ratio = work.size / seconds / 1e6, seconds / results[package_name][0]
        rows.append([name, f"{speed:.2f}", f"{ratio:.2f}", f"{z_scores.max():.1f}"])
    header = ["Method", "Million cycles per second", "Time over ours on two cores", "Error / s.e."]
    print_table("Energy equation", header, rows)
    return [
        (
            "Energy equation, against PyFENG, both on two cores",
            results[peer_name][0] / results[package_name][0],
            3,
        )
    ]
