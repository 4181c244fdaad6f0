"""`calibrate` against BFGS on the same likelihood, against StochasticForceInference, and scaled."""

import tracemalloc
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.constants import Boltzmann
from scipy.integrate import cumulative_trapezoid
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.optimize import minimize

import curzon_ahlborn as ca

from .apparatus import FRICTION_KG_PER_S, make_carnot_columns
from .harness import Target, print_table, time_implementations

Array = np.ndarray

FRAME_INTERVAL_SECONDS, NOISE_METRES, PIXEL_METRES = 5e-4, 5e-9, 65e-9
SAMPLES_PER_FRAME = 40
CARNOT_ENGINE = ca.Apparatus(**make_carnot_columns(401), friction_kg_per_s=FRICTION_KG_PER_S)
SWITCHED_TRAP = ca.Apparatus([0, 0.05, 0.05, 0.1], [4e-6, 4e-6, 1e-6, 1e-6], 300, FRICTION_KG_PER_S)


def simulate_camera(
    engine: ca.Apparatus, frame_count: int, exposure: float, seed: int
) -> tuple[Array, Array]:
    """Return the uniformly spaced frame times, and the noisy positions in pixels."""
    cycle_count = int((frame_count + 2) * FRAME_INTERVAL_SECONDS / engine.period) + 1
    options = {
        "sample_rate_hz": SAMPLES_PER_FRAME / FRAME_INTERVAL_SECONDS,
        "steps_per_period": 1000,
        "progress": False,
    }
    paths = ca.simulate_langevin(
        engine, trajectories=1, cycles=cycle_count, rng=seed, **options
    ).paths
    center_indices = SAMPLES_PER_FRAME * np.arange(1, frame_count + 1)
    half_window = round(exposure / FRAME_INTERVAL_SECONDS * SAMPLES_PER_FRAME / 2)
    windows = paths.position[0][center_indices[:, None] + np.arange(-half_window, half_window + 1)]
    x = np.trapezoid(windows, axis=1) / (2 * half_window) if half_window else windows[:, 0]
    return paths.time[center_indices], (
        x + np.random.default_rng(seed).normal(0, NOISE_METRES, frame_count)
    ) / PIXEL_METRES


def assert_same_fit(fit: ca.Calibration, peer_values: dict[str, float]) -> float:
    """Return the largest difference from a peer's parameters, in errors; exit if it exceeds 3.

    `calibrate` fits more parameters than a peer, so the two differ by up to about one error.
    """
    max_z_score = max(
        abs(value - getattr(fit, name)) / getattr(fit, f"{name}_error")
        for name, value in peer_values.items()
    )
    if max_z_score > 3:
        raise SystemExit(f"BFGS and calibrate disagree by {max_z_score:.1f} errors.")
    return max_z_score


NODES = np.linspace(0, CARNOT_ENGINE.period, 801)


def extend_periodic_integral(integral: Array, time: Array) -> Array:
    """Return the integral of a periodic function up to ``time``, from its values at `NODES`."""
    return (
        np.interp(time % CARNOT_ENGINE.period, NODES, integral)
        + time // CARNOT_ENGINE.period * integral[-1]
    )


@lru_cache(2)  # only a change of stiffness_factor requires new tables
def compute_likelihood_tables(stiffness_factor: float, exposure: float) -> tuple[Array, ...]:
    """Return R, u, v and the variance of a frame, at `NODES`.

    u and v are the means of C exp(R) and of exp(−R) over an exposure.
    """
    engine = CARNOT_ENGINE.replace(
        stiffness_n_per_m=stiffness_factor * CARNOT_ENGINE.stiffness_n_per_m
    )
    rates = np.interp(NODES, engine.time_s, engine.stiffness_n_per_m / FRICTION_KG_PER_S)
    R = cumulative_trapezoid(rates, NODES, initial=0)
    point_count = 32
    exposure_times = NODES[:, None] + exposure * (
        (np.arange(point_count) + 0.5) / point_count - 0.5
    )
    v_samples = np.exp(R[:, None] - extend_periodic_integral(R, exposure_times))
    u_samples = (
        np.interp(exposure_times % engine.period, NODES, engine.position_variance(NODES))
        / v_samples
    )
    variance = (v_samples * (2 * u_samples.cumsum(axis=1) - u_samples)).sum(axis=1) / point_count**2
    return R, u_samples.mean(axis=1), v_samples.mean(axis=1), variance


def compute_numpy_log_likelihood(p: Array, t: Array, y: Array, exposure: float) -> float:
    """Compute the likelihood of `calibrate` with NumPy arrays. ``p`` is scaled to be of order 1."""
    scale, offset, noise = PIXEL_METRES * np.exp(p[0]), p[1], NOISE_METRES * p[2]
    R, *periodic = compute_likelihood_tables(np.exp(p[3]), exposure)
    time = t - 1e-3 * p[4] - 1e-5 * p[5] * (t - t[0])
    phase = time % CARNOT_ENGINE.period
    u, v, S = (np.interp(phase, NODES, column) for column in periodic)
    decay = np.exp(-np.diff(extend_periodic_integral(R, time)))
    a, S = decay * v[1:] / v[:-1], S + noise**2
    lag_one_covariance = u[:-1] * decay * v[1:]
    x = (y - offset) * scale
    z = np.append(x[0], x[1:] - a * x[:-1])
    diagonal = np.append(S[0], S[1:] + a**2 * S[:-1] - 2 * a * lag_one_covariance)
    d, lower, _ = dpttrf(diagonal, lag_one_covariance - a * S[:-1])
    return -float(z @ dpttrs(d, lower, z)[0] + np.log(d / scale**2).sum()) / 2


def compare_with_bfgs() -> list[Target]:
    exposure = 4e-4
    t, y = simulate_camera(CARNOT_ENGINE, 10**5, exposure, seed=1)
    t = t * (1 + 12e-6) + 0.011

    def fit_with_bfgs() -> Array:
        # The initial guess is off by 10% in the scale and the stiffness, and by 1 ms in the delay.
        start = [0.1, y.mean(), 2.0, 0.1, 12.0, 0.0]

        def compute_cost(p: Array) -> float:
            return -compute_numpy_log_likelihood(p, t, y, exposure) / len(t)

        return minimize(compute_cost, start, method="BFGS").x

    def fit_with_calibrate() -> ca.Calibration:
        return ca.calibrate(CARNOT_ENGINE, t, y, exposure_s=exposure)

    results = time_implementations(
        {"package": fit_with_calibrate, "BFGS": fit_with_bfgs}, round_count=3
    )
    (time, fit), (peer_time, p) = results.values()
    peer_values = {
        "metres_per_unit": PIXEL_METRES * np.exp(p[0]),
        "noise_m": NOISE_METRES * abs(p[2]),
        "stiffness_factor": np.exp(p[3]),
        "delay_s": 1e-3 * p[4],
        "clock_drift": 1e-5 * p[5],
    }
    max_z_score = assert_same_fit(fit, peer_values)
    rows = [
        ["Ours, with its search and its tests of the fit", f"{time:.2f}", "1.0", ""],
        [
            "NumPy and BFGS, from a good guess",
            f"{peer_time:.2f}",
            f"{peer_time / time:.1f}",
            f"{max_z_score:.2f}",
        ],
    ]
    header = ["Method", "Seconds", "Time over ours", "Largest difference, in errors"]
    print_table("Calibration of 10⁵ frames of a bead", header, rows)
    return [("Calibration of a bead, against BFGS with finite differences", peer_time / time, 5)]


def estimate_with_calibrate(t: Array, y: Array, exposure: float) -> list[float]:
    """Return the relaxation rate, its error and the diffusion coefficient, over the true values."""
    fit = ca.calibrate(SWITCHED_TRAP, t, y, exposure_s=exposure, delay_s=0, clock_drift=0)
    return [
        fit.stiffness_factor,
        fit.stiffness_factor_error,
        (PIXEL_METRES / fit.metres_per_unit) ** 2,
    ]


def estimate_with_sfi(t: Array, y: Array, parametric: bool) -> list[float]:
    """Return the values of `estimate_with_calibrate` from SFI, given the table's rate per step."""
    import jax
    from SFI import OverdampedLangevinInference, TrajectoryCollection
    from SFI.bases import X, extra_scalar
    from SFI.trajectory.dataset import time_series_extra

    with jax.enable_x64():
        # Times are in steps, and positions in pixels.
        rate = (
            SWITCHED_TRAP.columns.at(t + FRAME_INTERVAL_SECONDS / 2).stiffness
            / FRICTION_KG_PER_S
            * FRAME_INTERVAL_SECONDS
        )
        extras = {"rate": time_series_extra(rate)}
        data = TrajectoryCollection.from_arrays(X=y[:, None], dt=1.0, extras_global=extras)
        inference = OverdampedLangevinInference(data)
        basis = extra_scalar("rate", dim=1) * X(dim=1)
        if parametric:
            inference.infer_force(basis)
        else:
            inference.compute_diffusion_constant()
            inference.infer_force_linear(basis)
        inference.compute_force_error()
        diffusion = inference.diffusion_average.item() * PIXEL_METRES**2 / FRAME_INTERVAL_SECONDS
        return [
            -inference.force_coefficients.item(),
            inference.force_coefficients_stderr.item(),
            diffusion / (Boltzmann * 300 / FRICTION_KG_PER_S),
        ]


def compare_with_sfi(trajectory_count: int = 4) -> None:
    rows = []
    for exposure_label, exposure in (("none", 0.0), ("the whole frame", FRAME_INTERVAL_SECONDS)):
        runs: dict[str, list[list[float]]] = {}
        for seed in range(trajectory_count):
            t, y = simulate_camera(SWITCHED_TRAP, 10**5, exposure, seed)
            implementations = {
                "Ours": partial(estimate_with_calibrate, t, y, exposure),
                "SFI, linear": partial(estimate_with_sfi, t, y, parametric=False),
                "SFI, parametric": partial(estimate_with_sfi, t, y, parametric=True),
            }
            for name, (time, estimates) in time_implementations(
                implementations, round_count=1
            ).items():
                runs.setdefault(name, []).append([*estimates, time])
        for name, values in runs.items():
            rate, reported_error, diffusion, _ = np.mean(values, axis=0)
            time = np.min(values, axis=0)[-1]  # the minimum excludes compilation
            errors = f"{rate - 1:+.1%}", f"{reported_error:.1%}", f"{diffusion - 1:+.1%}"
            rows.append([exposure_label, name, *errors, f"{time:.2f}"])
    header = ["Exposure", "Method", "Mean error of k/f", "Stated error of one", "Mean error of D"]
    print_table(
        f"A switched trap: {trajectory_count} trajectories of 10⁵ frames",
        [*header, "Seconds"],
        rows,
    )


def simulate_bead(frame_count: int) -> tuple[Array, Array]:
    """Return the times and the positions of ``frame_count`` frames, from a perfect detector."""
    paths = ca.simulate_langevin(
        CARNOT_ENGINE,
        trajectories=1,
        cycles=int(frame_count * FRAME_INTERVAL_SECONDS / CARNOT_ENGINE.period) + 1,
        sample_rate_hz=1 / FRAME_INTERVAL_SECONDS,
        rng=1,
        progress=False,
    ).paths
    return paths.time[:frame_count], paths.position[0, :frame_count]


def report_scaling(
    title: str, engine: ca.Apparatus, simulate: Callable[[int], tuple[Array, Array]]
) -> None:
    """Print the time and the memory of the analysis. ``simulate`` returns times and positions."""
    rows = []
    for sample_count in (10**5, 10**6, 10**7):
        t, x = simulate(sample_count)
        row = [f"{sample_count:,}"]
        for function in (ca.calibrate, ca.measure):
            run = partial(function, engine, t, x)
            tracemalloc.start()
            run()
            peak_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            seconds, _ = time_implementations({"run": run}, round_count=1)["run"]
            row += [f"{seconds:.2f}", f"{peak_bytes / 1e6:.0f}"]
        rows.append(row)
    header = ["Samples", "calibrate, seconds", "Peak MB", "measure, seconds", "Peak MB"]
    print_table(title, header, rows)


def run_benchmark() -> list[Target]:
    targets = compare_with_bfgs()
    compare_with_sfi()
    report_scaling("Scaling of the analysis of a bead", CARNOT_ENGINE, simulate_bead)
    return targets
