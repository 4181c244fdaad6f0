"""`calibrate` on a levitated particle, against a compiled Kalman filter and against statsmodels."""

from functools import partial

import numba
import numpy as np
from scipy.constants import Boltzmann
from scipy.optimize import minimize
from statsmodels.tsa.statespace.kalman_filter import MEMORY_CONSERVE, KalmanFilter

import curzon_ahlborn as ca

from .calibrate import assert_same_fit, report_scaling
from .harness import Target, print_table, time_implementations

Array = np.ndarray

ENGINE = ca.design_experiment(  # the design of Chapter 11
    mass_kg=1e-17,
    frequency_hz=74_300,
    relative_stiffness_range=(1, 4),
    hot_kelvin=600,
    cold_kelvin=300,
    hot_damping_per_s=4000,
    cold_damping_per_s=4000,
    bath_switch=0.5,
).apparatus
SAMPLE_INTERVAL_SECONDS = 5e-7
NODES = np.linspace(0, ENGINE.period, 4097)
SUBSTEP_COUNT = 2  # per sample interval

# Each parameter's true value, the peer's initial guess, and the unit that makes BFGS fastest,
# which is about the standard error.
PARAMETERS = {
    "metres_per_unit": (5e-8, 5.5e-8, 2e-10),
    "offset": (1.2, 1.201, 2e-4),
    "noise_m": (1e-8, 1.1e-8, 4e-11),
    "stiffness_factor": (1, 1.002, 2e-4),
    "friction_factor": (1, 1.2, 0.01),
    "heating_factor": (1, 0.8, 0.02),
    "delay_s": (2.7e-4, 2.71e-4, 1e-7),
    "clock_drift": (2e-5, 2.1e-5, 3e-7),
}
TRUTH, GUESS, UNIT = np.transpose(list(PARAMETERS.values()))


@numba.njit(fastmath=True)
def compose_substeps(omega_squared: Array, gamma: Array, energy: Array, dt: float) -> Array:
    """Return the transition matrix (4 numbers) and the noise covariance (3) from each node.

    The arrays have the shape (nodes, substeps), and ``energy`` is k_B T/m.
    """
    table = np.empty((len(gamma), 7))
    for node in range(len(gamma)):
        a, b, c, d, p, q, r = 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0
        for substep in range(gamma.shape[1]):
            w2, g, e = omega_squared[node, substep], gamma[node, substep] / 2, energy[node, substep]
            w = np.sqrt(w2 - g * g)
            cos, sin = np.exp(-g * dt) * np.cos(w * dt), np.exp(-g * dt) * np.sin(w * dt) / w
            A, B, C, D = cos + g * sin, sin, -w2 * sin, cos - g * sin
            a, b, c, d = A * a + B * c, A * b + B * d, C * a + D * c, C * b + D * d
            # The covariance's deviation from equilibrium evolves without noise.
            p, r = p - e / w2, r - e
            p, q, r = (
                A * A * p + 2 * A * B * q + B * B * r + e / w2,
                A * C * p + (A * D + B * C) * q + B * D * r,
                C * C * p + 2 * C * D * q + D * D * r + e,
            )
        table[node] = a, b, c, d, p, q, r
    return table


@numba.njit(fastmath=True, inline="always")
def interpolate_row(table: Array, node: float, row: Array) -> None:
    """Fill ``row`` from ``table`` at a fractional ``node``, continued periodically."""
    index, fraction = int(node) % (len(NODES) - 1), node - int(node)
    for j in range(7):
        row[j] = table[index, j] + fraction * (table[index + 1, j] - table[index, j])


@numba.njit
def simulate_positions(
    table: Array, first_node: float, node_step: float, normals: Array, initial: Array
) -> Array:
    """Return the positions of the model that `run_kalman_filter` assumes, without the noise."""
    x, v = np.sqrt(initial) * normals[0]
    positions = np.empty(len(normals) - 1)
    row = np.empty(7)
    for i, (first, second) in enumerate(normals[1:]):
        positions[i] = x
        interpolate_row(table, first_node + i * node_step, row)
        A, B, C, D, p, q, r = row
        x, v = (
            A * x + B * v + np.sqrt(p) * first,
            C * x + D * v + q / np.sqrt(p) * first + np.sqrt(r - q * q / p) * second,
        )
    return positions


@numba.njit(fastmath=True)
def run_kalman_filter(
    table: Array, first_node: float, node_step: float, y: Array, noise: float, initial: Array
) -> float:
    """Return the log-likelihood of the positions ``y``, interpolating ``table`` between nodes."""
    x, v, p, q, r = 0.0, 0.0, initial[0], 0.0, initial[1]
    total = 0.0
    row = np.empty(7)
    for i, sample in enumerate(y):
        variance, innovation = p + noise**2, sample - x
        total += innovation**2 / variance + np.log(variance)
        gain_x, gain_v = p / variance, q / variance
        x, v = x + gain_x * innovation, v + gain_v * innovation
        p, q, r = p - gain_x * p, q - gain_x * q, r - gain_v * q
        interpolate_row(table, first_node + i * node_step, row)
        A, B, C, D = row[0], row[1], row[2], row[3]
        x, v = A * x + B * v, C * x + D * v
        p, q, r = (
            A * A * p + 2 * A * B * q + B * B * r + row[4],
            A * C * p + (A * D + B * C) * q + B * D * r + row[5],
            C * C * p + 2 * C * D * q + D * D * r + row[6],
        )
    return -(total + len(y) * np.log(2 * np.pi)) / 2


def build_filter_arguments(parameters: Array, t: Array, signal: Array) -> tuple:
    """Return the arguments of `run_kalman_filter`, with lengths in the signal's units."""
    scale, offset, noise, stiffness, friction, heating, delay, drift = parameters
    step = (t[-1] - t[0]) / (len(t) - 1) * (1 - drift)
    midpoints = NODES[:, None] + step * (np.arange(SUBSTEP_COUNT) + 0.5) / SUBSTEP_COUNT
    columns = ENGINE.stiffness_n_per_m, ENGINE.friction_kg_per_s, ENGINE.bath_kelvin
    k, f, kelvin = (np.interp(midpoints % ENGINE.period, ENGINE.time_s, c) for c in columns)
    energy = Boltzmann * (300 + heating * (kelvin - 300)) / ENGINE.mass_kg / scale**2
    omega_squared, gamma = stiffness * k / ENGINE.mass_kg, friction * f / ENGINE.mass_kg
    table = compose_substeps(omega_squared, gamma, energy, step / SUBSTEP_COUNT)
    initial = energy.mean() * np.array([1 / omega_squared.mean(), 1])
    nodes = (t[0] - delay) % ENGINE.period / NODES[1], step / NODES[1]
    return table, *nodes, signal - offset, noise / scale, initial


def build_statsmodels_filter(
    table: Array, first_node: float, node_step: float, y: Array, noise: float, initial: Array
) -> KalmanFilter:
    """Return the model of `run_kalman_filter` as statsmodels' time-varying state-space model."""
    nodes = (first_node + node_step * np.arange(len(y))) % (len(table) - 1)
    columns = np.array([np.interp(nodes, np.arange(len(table)), column) for column in table.T])
    model = KalmanFilter(k_endog=1, k_states=2, conserve_memory=MEMORY_CONSERVE, tolerance=0)
    model.memory_no_likelihood = False
    model.bind(y)
    model["design"], model["obs_cov"], model["selection"] = [[1, 0]], [[noise**2]], np.eye(2)
    model["transition"] = columns[:4].reshape(2, 2, -1)
    model["state_cov"] = columns[[4, 5, 5, 6]].reshape(2, 2, -1)
    model.initialize_known(np.zeros(2), np.diag(initial))
    return model


def simulate_signal(sample_count: int, parameters: Array) -> tuple[Array, Array]:
    """Return the times and the signal of a detector with these ``parameters``."""
    rng = np.random.default_rng(1)
    t = SAMPLE_INTERVAL_SECONDS * np.arange(sample_count)
    *model, minus_offset, noise, initial = build_filter_arguments(parameters, t, np.zeros(1))
    positions = simulate_positions(*model, rng.normal(size=(sample_count + 1, 2)), initial)
    return t, positions - minus_offset + rng.normal(0, noise, sample_count)


def compare_with_kalman_filters() -> list[Target]:
    t, signal = simulate_signal(10**6, TRUTH)

    def compute_cost(p: Array) -> float:
        return -run_kalman_filter(*build_filter_arguments(GUESS + UNIT * p, t, signal))

    options = {"gtol": 0.1, "eps": 1e-4}  # it stops about a tenth of an error from the maximum
    implementations = {
        "package": lambda: ca.calibrate(ENGINE, t, signal),
        "BFGS": lambda: minimize(
            compute_cost, np.zeros(len(GUESS)), method="BFGS", options=options
        ),
    }
    (time, fit), (peer_time, optimum) = time_implementations(implementations, 3).values()
    parameters = GUESS + UNIT * optimum.x
    max_z_score = assert_same_fit(fit, dict(zip(PARAMETERS, parameters, strict=True)))

    # A whole fit with statsmodels takes minutes, so time one likelihood, of those that BFGS needs.
    model = build_statsmodels_filter(*build_filter_arguments(parameters, t, signal))
    evaluation_time, log_likelihood = time_implementations({"once": model.loglike}, 2)["once"]
    if abs(log_likelihood + optimum.fun) > 0.01:
        raise SystemExit("statsmodels and the compiled filter disagree on the likelihood.")
    statsmodels_time = optimum.nfev * evaluation_time

    times = {
        "Ours, with its search and its tests of the fit": (time, ""),
        "Kalman filter in numba and BFGS, from a good guess": (peer_time, f"{max_z_score:.2f}"),
        f"statsmodels, estimated for the same {optimum.nfev} likelihoods": (statsmodels_time, ""),
    }
    rows = [[name, f"{s:.2f}", f"{s / time:.1f}", z] for name, (s, z) in times.items()]
    header = ["Method", "Seconds", "Time over ours", "Largest difference, in errors"]
    print_table("Calibration of 10⁶ samples of a levitated particle", header, rows)
    speedup = min(peer_time, statsmodels_time) / time
    return [("Levitated calibration, against a compiled Kalman filter", speedup, 3)]


def run_benchmark() -> list[Target]:
    targets = compare_with_kalman_filters()
    calibrated = np.array([1, 0, 1e-9, 1, 1, 1, 0, 0])  # in metres, on the table's clock
    simulate = partial(simulate_signal, parameters=calibrated)
    report_scaling("Scaling of the analysis of a levitated particle", ENGINE, simulate)
    return targets
