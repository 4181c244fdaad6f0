"""Test engines, and their trajectories, simulated independently of the package's solvers.

Between two samples the motion is linear with Gaussian noise, so one step of the recursion is exact.
Its coefficients are composed from short steps, in each of which the controls are held at their
midpoint values.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.constants import Boltzmann
from scipy.linalg import expm
from scipy.linalg.lapack import dtbtrs
from scipy.signal import butter, sosfilt

import curzon_ahlborn as ca

BEAD_FRICTION_KG_PER_S = 8.388e-9  # a bead of 1 µm in water
METRES_PER_UNIT = 65e-9
OFFSET_UNITS = 212.3


@cache
def make_martinez_engine(period=0.0358):
    s = np.linspace(0, 1, 101)
    k = 2e-6 + 18e-6 * (2 * np.minimum(s, 1 - s)) ** 2
    T = 300 * np.sqrt(np.select([s < 0.25, s < 0.5, s < 0.75], [1, k / k[25], k[50] / k[25]], 1))
    T[75:] = np.maximum(T[74] * np.sqrt(k[75:] / k[75]), 300)
    return ca.Apparatus(s * period, k, T, BEAD_FRICTION_KG_PER_S, heat_input_s=(period / 4, period))


@cache
def make_stirling_engine(period=0.2, start=0.0):
    time = start + period * np.array([0, 0.5, 0.5, 1])
    return ca.Apparatus(
        time, [1e-6, 3e-6, 3e-6, 1e-6], [295, 295, 590, 590], BEAD_FRICTION_KG_PER_S
    )


@cache
def make_jump_engine(period=0.05):
    """Return an engine with ramps, jumps (one at the period), and a heat input that wraps."""
    time = period * np.array([0, 0.31, 0.31, 0.77, 0.77, 1])
    k = 1e-6 * np.array([2.6, 2, 1.2, 1.8, 3, 2.8])
    T = [900, 900, 300, 300, 900, 900]
    return ca.Apparatus(
        time, k, T, BEAD_FRICTION_KG_PER_S, heat_input_s=(0.77 * period, 0.31 * period)
    )


@cache
def make_levitated_engine():
    """Return an engine whose period is four oscillations, and about the damping time."""
    time = 4e-4 * np.array([0, 0.5, 0.5, 1])
    k = 4e-8 * np.array([1, 2, 2, 1])
    return ca.Apparatus(time, k, [300, 300, 1500, 1500], 5e-14, mass_kg=1e-17)


def _make_four_stroke_engine(durations, frequencies_hz, hot_kelvin, damping_per_s, mass_kg):
    """Return a cold stroke, a ramp up, a hot stroke and a ramp down; the baths switch mid-ramp.

    ``frequencies_hz`` are at the start of each. ln ω is linear in a stroke, and smooth in a ramp.
    """
    s = np.linspace(0, 1, 21)
    smooth_step = s - np.sin(2 * np.pi * s) / (2 * np.pi)
    starts = np.cumsum([0, *durations[:-1]])
    time = np.concatenate([a + d * s[:-1] for a, d in zip(starts, durations, strict=True)])
    end_frequencies = pairwise([*frequencies_hz, frequencies_hz[0]])
    shapes = zip(end_frequencies, [s, smooth_step] * 2, strict=True)
    frequency = np.concatenate([a * (b / a) ** shape[:-1] for (a, b), shape in shapes])
    rows = np.r_[:31, 30:71, 70:81]  # rows 30 and 70, the ramps' midpoints, are repeated
    return ca.Apparatus(
        np.append(time, sum(durations))[rows],
        mass_kg * (2 * np.pi * np.append(frequency, frequency[0])[rows]) ** 2,
        np.repeat([300, hot_kelvin, 300], [31, 41, 11]),
        mass_kg * damping_per_s,
        mass_kg=mass_kg,
    )


@cache
def make_designed_engine():
    """Return the design of Chapter 11, rounded, with the gas on during the ramps."""
    durations = 559e-6, 19e-6, 562e-6, 27e-6
    return _make_four_stroke_engine(durations, (74.3e3, 106.1e3, 148.6e3, 104e3), 600, 4000, 1e-17)


@cache
def make_nanosphere_engine():
    """Return an engine with a silica sphere of 150 nm, at 100 to 200 kHz."""
    durations = 380e-6, 15e-6, 385e-6, 20e-6
    return _make_four_stroke_engine(durations, (100e3, 141e3, 200e3, 141e3), 900, 6000, 3.5e-18)


@cache
def make_true_engine(table, stiffness_factor=1, friction_factor=1, heating_factor=1):
    """Return the engine that runs in place of ``table``. The heating is T − T_min."""
    kelvin = table.bath_kelvin
    coldest = kelvin[kelvin > 0].min()
    return table.replace(
        stiffness_n_per_m=stiffness_factor * table.stiffness_n_per_m,
        friction_kg_per_s=friction_factor * table.friction_kg_per_s,
        bath_kelvin=np.where(kelvin > 0, coldest + heating_factor * (kelvin - coldest), 0),
    )


def interpolate_column(engine, column, time):
    """Return a ``column`` of the engine's table at ``time``, continued periodically."""
    phase = engine.time_s[0] + (time - engine.time_s[0]) % engine.period
    return np.interp(phase, engine.time_s, column)


def _exponentiate_2x2(M):
    """Exponentiate 2 × 2 matrices with distinct eigenvalues, by Sylvester's formula."""
    half_trace = np.trace(M, axis1=1, axis2=2) / 2
    root = np.sqrt(half_trace**2 - np.linalg.det(M) + 0j)
    a, b = (half_trace + root)[:, None, None], (half_trace - root)[:, None, None]
    return ((np.exp(a) * (M - b * np.eye(2)) - np.exp(b) * (M - a * np.eye(2))) / (a - b)).real


def _compute_memory_matrices(k, T, f, memory_s):
    """Compute the drift matrix and the thermal covariance of a bead with hydrodynamic memory.

    Its mobility is 1/(f (1 + √(s τ))), with τ = ``memory_s``. That is the mean of 1/(f (1 + s/λ))
    over λτ = tan²(πu/2), for a uniform u. So the velocity is a sum of Ornstein–Uhlenbeck terms, one
    for each interval of u. The state is the position, and each term over its rate λ.
    """
    edges = np.r_[0, np.geomspace(1e-2, 3, 7), np.inf]  # of √(λτ)
    u = 2 / np.pi * np.arctan(edges)
    weights = np.diff(u)
    rates = np.tan(np.pi / 2 * (u[:-1] + weights / 2)) ** 2 / memory_s
    drift = np.tile(np.diag(np.r_[0, -rates]), (len(k), 1, 1))
    drift[:, 0, 1:] = rates
    drift[:, 1:, 0] = -np.outer(k / f, weights)
    variances = np.column_stack([T / k, np.outer(T / f, weights / rates)])
    return drift, variances[:, :, None] * np.eye(len(edges))


def _compute_step_matrices(engine, edges, memory_s):
    """Compute the transition matrix and the noise covariance of each step between ``edges``."""
    midpoints = (edges[1:] + edges[:-1]) / 2
    dt = np.diff(edges)
    columns = engine.stiffness_n_per_m, Boltzmann * engine.bath_kelvin, engine.friction_kg_per_s
    k, T, f = (interpolate_column(engine, column, midpoints) for column in columns)
    if memory_s:
        drift, thermal_covariance = _compute_memory_matrices(k, T, f, memory_s)
        transition = expm(drift * dt[:, None, None])
    elif engine.mass_kg is None:
        transition = np.exp(-k / f * dt)[:, None, None]
        thermal_covariance = (T / k)[:, None, None]
    else:
        m = engine.mass_kg
        zero = np.zeros_like(k)
        exponent = np.array([[zero, dt], [-k / m * dt, -f / m * dt]]).transpose(2, 0, 1)
        transition = _exponentiate_2x2(exponent)
        thermal_covariance = np.array([[T / k, zero], [zero, T / m]]).transpose(2, 0, 1)
    return transition, thermal_covariance - transition @ thermal_covariance @ transition.mT


def _accumulate_steps(A, N):
    """Compute the transition matrix and the noise covariance of the first 1, 2, … steps."""
    A, N = A.copy(), N.copy()
    for shift in 2 ** np.arange((len(A) - 1).bit_length()):  # a parallel prefix scan
        N[shift:] += A[shift:] @ N[:-shift] @ A[shift:].mT
        A[shift:] = A[shift:] @ A[:-shift]
    return A, N


@cache
def compute_recursion(engine, sample_count, cycle_count, phase, memory_s=0):
    """Compute each step's transition matrix A and noise covariance N, and the state's covariance.

    There are ``sample_count`` samples in ``cycle_count`` cycles.
    """
    t = engine.time_s[0] + engine.period * (
        phase + cycle_count * np.arange(sample_count + 1) / sample_count
    )
    row_times = (engine.time_s + engine.period * np.arange(cycle_count + 1)[:, None]).ravel()
    fine_times = np.linspace(t[0], t[-1], 1000 * cycle_count + 1)
    edges = np.unique(np.r_[t, fine_times, row_times[(row_times > t[0]) & (row_times < t[-1])]])
    transition, noise = _compute_step_matrices(engine, edges, memory_s)
    dimension = transition.shape[-1]
    A = np.tile(np.eye(dimension), (sample_count, 1, 1))
    N = np.zeros((sample_count, dimension, dimension))
    first_steps = np.searchsorted(edges, t)
    step_counts = np.diff(first_steps)
    for rank in range(step_counts.max()):
        (samples,) = np.nonzero(step_counts > rank)
        a, n = transition[first_steps[samples] + rank], noise[first_steps[samples] + rank]
        A[samples], N[samples] = a @ A[samples], a @ N[samples] @ a.mT + n
    cumulative_A, cumulative_N = _accumulate_steps(A, N)
    total_transition, initial = cumulative_A[-1], cumulative_N[-1]
    for _ in range(30):  # 2³⁰ repetitions reach the steady state
        initial = total_transition @ initial @ total_transition.T + initial
        total_transition = total_transition @ total_transition
    later = cumulative_A[:-1] @ initial @ cumulative_A[:-1].mT + cumulative_N[:-1]
    return A, N, np.concatenate([[initial], later])


def _solve_recursion(A, forcing):
    """Solve z[i] = A[i] z[i − 1] + forcing[i], from zero, as a banded triangular system.

    ``forcing`` and the result have the shape (steps, coordinates, runs).
    """
    step_count, dimension, _ = A.shape
    bands = np.zeros((2 * dimension, step_count, dimension))
    for row, column in np.ndindex(dimension, dimension):
        bands[dimension + row - column, :-1, column] = -A[1:, row, column]
    right_sides = forcing.reshape(step_count * dimension, -1)
    solution, _ = dtbtrs(bands.reshape(2 * dimension, -1), right_sides, uplo="L", diag="U")
    return solution.reshape(forcing.shape)


def simulate_trajectories(
    engine,
    sample_count,
    cycle_count=1,
    repeat_count=1,
    *,
    phase=0.0,
    trajectory_count=1,
    seed=1,
    memory_s=0,
):
    """Return the times, and the state with the shape (coordinates, trajectories, times).

    A run has ``sample_count`` samples in ``cycle_count`` cycles, and there are ``repeat_count``
    consecutive runs.
    """
    A, N, covariance = compute_recursion(engine, sample_count, cycle_count, phase, memory_s)
    rng = np.random.default_rng(seed)
    dimension = A.shape[-1]
    # Simulate all runs from a zero state, and then add the response to each one's initial state.
    # The diagonal term makes N positive definite where the friction is 0.
    noise = np.linalg.cholesky(N + 1e-13 * covariance * np.eye(dimension)) @ rng.standard_normal(
        (sample_count, dimension, repeat_count * trajectory_count)
    )
    forced = _solve_recursion(A, noise).reshape(sample_count, dimension, repeat_count, -1)
    transitions = _solve_recursion(A, np.concatenate([A[:1], np.zeros_like(A[1:])]))
    initial_states = [
        np.linalg.cholesky(covariance[0]) @ rng.standard_normal((dimension, trajectory_count))
    ]
    for run in range(repeat_count):
        initial_states.append(transitions[-1] @ initial_states[-1] + forced[-1, :, run])
    state = forced + np.tensordot(transitions, initial_states[:-1], axes=(2, 1))
    state = state.transpose(1, 3, 2, 0).reshape(dimension, trajectory_count, -1)
    state = np.concatenate([initial_states[0][:, :, None], state], axis=2)
    cycle = phase + cycle_count * np.arange(state.shape[2]) / sample_count
    return engine.time_s[0] + engine.period * cycle, state


def simulate_trajectory(engine, *args, **kwargs):
    """Return one trajectory, as the arguments of `measure`."""
    time, state = simulate_trajectories(engine, *args, **kwargs)
    return time, *state[:, 0]


def simulate_camera(
    engine,
    frame_count,
    cycle_count,
    repeat_count,
    exposure_fraction=0.0,
    *,
    substep_count=10,
    **kwargs,
):
    """Return the times, and the positions that a camera records: (trajectories, times).

    A run has ``frame_count`` frames in ``cycle_count`` cycles. A frame is the mean position during
    ``exposure_fraction`` of the frame interval, by the midpoint rule with ``substep_count`` points
    per interval.
    """
    substep_count = substep_count if exposure_fraction else 1
    time, state = simulate_trajectories(
        engine, frame_count * substep_count, cycle_count, repeat_count, **kwargs
    )
    exposed_count = max(round(exposure_fraction * substep_count), 1)
    time = time[:-1].reshape(-1, substep_count)[:, :exposed_count].mean(axis=-1)
    position = (
        state[0, :, :-1].reshape(-1, len(time), substep_count)[..., :exposed_count].mean(axis=-1)
    )
    return time, position


@dataclass(frozen=True)
class Recording:
    """A detector's ``time`` and ``signal``, and the true values behind them, in SI units.

    ``position`` and ``velocity`` are the instantaneous values at ``table_time``. ``work`` and
    ``heat`` are those of the cycles that begin at ``start_s``, on the table's clock.
    """

    time: np.ndarray
    signal: np.ndarray
    engine: ca.Apparatus
    table_time: np.ndarray
    position: np.ndarray
    velocity: np.ndarray | None
    start_s: np.ndarray
    work: np.ndarray
    heat: np.ndarray

    @property
    def mean_power(self):
        return -self.work.mean() / self.engine.period

    @property
    def efficiency(self):
        return -self.work.sum() / self.heat.sum()


def _integrate_energetics(engine, time, x, v):
    """Integrate each complete cycle's work and heat input, by the trapezoid rule."""
    k = interpolate_column(engine, engine.stiffness_n_per_m, time)
    x2 = x**2
    work = np.append(0, np.cumsum((x2[1:] + x2[:-1]) * np.diff(k) / 4))
    heat = k * x2 / 2 - work + (0 if v is None else engine.mass_kg * v**2 / 2)
    first_cycle, last_cycle = (time[[0, -1]] - engine.time_s[0]) / engine.period
    edges = engine.period * np.arange(np.ceil(first_cycle), np.floor(last_cycle) + 1)
    hot_times = engine.time_s[engine.bath_kelvin == engine.bath_kelvin.max()]
    first, last = engine.heat_input_s or hot_times[[0, -1]]

    def integrate(cumulative, a, b):
        at_start, at_end = (np.interp(edges[:-1] + t, time, cumulative) for t in (a, b))
        return at_end - at_start

    cycle = engine.time_s[[0, -1]]
    heat_input = integrate(heat, first, last) + (first > last) * integrate(heat, *cycle)
    return cycle[0] + edges[:-1], integrate(work, *cycle), heat_input


def simulate_recording(
    engine,
    sample_count,
    rate_hz=None,
    *,
    seed=1,
    substep_count=1,
    other_modes=(),
    gain_exponent=0,
    low_pass_hz=None,
    filter_order=1,
    exposure_fraction=0,
    memory_s=0,
    noise_m=0,
    delay_s=0,
    clock_drift=0,
):
    """Simulate what a detector records of ``engine``: OFFSET_UNITS + position/METRES_PER_UNIT.

    Parameters
    ----------
    rate_hz
        Rounded to a whole number of samples in three cycles. The default is 2 MHz with a mass, and
        otherwise 2 kHz.
    substep_count
        The simulated points per sample. A filter or an exposure needs several: ``low_pass_hz`` must
        be well below half their rate.
    other_modes
        For each, its frequency and its standard deviation, relative to the engine's mode.
    gain_exponent
        The gain is (k/k₀)^gain_exponent, where k₀ is the geometric mean of k in time.
    low_pass_hz, filter_order
        A causal Butterworth filter, whose delay adds to ``delay_s``.
    exposure_fraction
        The part of each sample interval that is averaged, centred on the sample's time.
    memory_s
        Radius² × density/viscosity, for a bead with hydrodynamic memory.
    delay_s, clock_drift
        The table's time is t − delay_s − clock_drift × (t − t[0]).
    """
    rate_hz = rate_hz or (2e6 if engine.mass_kg else 2e3)
    run_length = round(3 * engine.period * rate_hz)
    skipped_count = 50  # samples in the filter's transient
    repeat_count = (sample_count + skipped_count) // run_length + 1
    sampling = run_length * substep_count, 3, repeat_count
    rng = np.random.default_rng(seed)
    time, state = simulate_trajectories(engine, *sampling, phase=0.3, seed=rng, memory_s=memory_s)
    x = state[0, 0]
    v = state[1, 0] if engine.mass_kg else None

    detected = x
    for frequency_ratio, amplitude in other_modes:
        mode = make_true_engine(engine, frequency_ratio**2)
        y = simulate_trajectories(mode, *sampling, phase=0.3, seed=rng)[1][0, 0]
        detected = detected + amplitude * frequency_ratio * y  # ⟨y²⟩ = ⟨x²⟩/frequency_ratio²
    if gain_exponent:
        log_k = np.log(interpolate_column(engine, engine.stiffness_n_per_m, time))
        detected = detected * np.exp(gain_exponent * (log_k - log_k.mean()))
    if low_pass_hz:
        sections = butter(filter_order, low_pass_hz, fs=1 / (time[1] - time[0]), output="sos")
        detected = sosfilt(sections, detected)
    if half_width := round(exposure_fraction * substep_count / 2):
        weights = np.r_[0.5, np.ones(2 * half_width - 1), 0.5] / (2 * half_width)
        detected = np.convolve(detected, weights, "same")

    samples = substep_count * (skipped_count + np.arange(sample_count))
    span = slice(samples[0], samples[-1] + 1)
    t = time[samples]
    return Recording(
        t[0] + delay_s + (t - t[0]) / (1 - clock_drift),
        OFFSET_UNITS + (detected[samples] + rng.normal(0, noise_m, sample_count)) / METRES_PER_UNIT,
        engine,
        t,
        x[samples],
        None if v is None else v[samples],
        *_integrate_energetics(engine, time[span], x[span], None if v is None else v[span]),
    )
