"""A 200-point curve of the cdf of −W/Q_H, against sampling to the same accuracy."""

import numpy as np

import curzon_ahlborn as ca

from .harness import Target, limit_threads, make_cycle, print_table, time_implementations

POINTS = np.linspace(-1, 1.5, 200)
ACCURACY = 1e-5  # the documented accuracy of the exact distribution
REQUIRED_SAMPLE_COUNT = 0.25 / ACCURACY**2  # for a standard error of ACCURACY at the median
SAMPLE_COUNTS = {"energy": 2_000_000, "oscillator": 20_000}  # about 1 s each
TIME_LIMIT_SECONDS = 3


def compute_empirical_cdf(simulation: ca.Simulation, hot: ca.Bath) -> np.ndarray:
    ratios = np.sort(-simulation.work / simulation.heat[hot])
    return np.searchsorted(ratios, POINTS) / len(ratios)


def run_benchmark() -> list[Target]:
    cycle = make_cycle(1, 20)
    (hot,), trajectory_count = cycle.heat_sources, SAMPLE_COUNTS["oscillator"]

    def make_oscillator() -> ca.Oscillator:
        return ca.Oscillator(make_cycle(1, 5), frequency=30)

    cases = {
        "Energy equation": (
            lambda: cycle,
            lambda: ca.simulate_energy(cycle, SAMPLE_COUNTS["energy"], rng=1, progress=False),
        ),
        "Oscillator": (
            make_oscillator,
            lambda: ca.simulate_langevin(
                make_oscillator(), trajectories=trajectory_count, rng=1, progress=False
            ),
        ),
    }
    rows, targets = [], []
    for (name, (make_model, simulate)), sample_count in zip(
        cases.items(), SAMPLE_COUNTS.values(), strict=True
    ):
        implementations = {
            "exact": lambda make_model=make_model: ca.ratio_efficiency_distribution(
                make_model()
            ).cdf(POINTS),
            "sampled": limit_threads(
                2, lambda simulate=simulate: compute_empirical_cdf(simulate(), hot)
            ),
        }
        (seconds, exact), (sampling_seconds, empirical) = time_implementations(
            implementations, round_count=3
        ).values()
        max_difference = np.abs(empirical - exact).max()
        # Kolmogorov's bound, which is exceeded with probability 10⁻⁵.
        if max_difference > 2.5 / np.sqrt(sample_count):
            raise SystemExit(
                f"{name}: the sampled cdf differs from the exact one by {max_difference:.1g}."
            )
        extrapolated_seconds = sampling_seconds * REQUIRED_SAMPLE_COUNT / sample_count
        rows.append(
            [
                name,
                f"{seconds:.2f}",
                f"{sample_count:,}",
                f"{sampling_seconds:.2f}",
                f"{max_difference:.0e}",
                f"{extrapolated_seconds:,.0f}",
            ]
        )
        targets.append(
            (
                f"Distribution of the ratio ({name}), against {TIME_LIMIT_SECONDS} seconds",
                TIME_LIMIT_SECONDS / seconds,
                1,
            )
        )
    header = ["Model", "Exact, s", "Samples", "Sampling, s", "Largest difference"]
    print_table("The ratio of work to heat", [*header, "Sampling to 1e-5, scaled, s"], rows)
    return targets
