"""The Kalman filter and smoother against dense Gaussian algebra, and the blur against a sum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular

from curzon_ahlborn.analysis import _likelihood
from curzon_ahlborn.analysis._frame_covariance import CycleGrid
from curzon_ahlborn.analysis._likelihood import Likelihood
from curzon_ahlborn.analysis._motion_blur import compute_motion_blur
from curzon_ahlborn.analysis._parameters import Mode, Parameters

from .trajectories import (
    BEAD_FRICTION_KG_PER_S,
    compute_recursion,
    interpolate_column,
    make_jump_engine,
    make_levitated_engine,
    make_martinez_engine,
    make_stirling_engine,
    make_true_engine,
)

SUBSTEP_COUNT = 100  # per frame interval
FRAME_COUNT = 60  # in a cycle
PHASE = 0.213  # of the first frame, in cycles
RECORDED = np.delete(np.arange(FRAME_COUNT), [7, 30, 31, 32])
SCALE = 7e-8


@pytest.fixture(autouse=True)
def shorten_chunks(monkeypatch):
    monkeypatch.setattr(_likelihood, "_CHUNK_SIZE", 16)  # to test the boundaries between chunks


def compute_dense_covariance(engine, point_count, initial_covariance=None):
    """Return the covariance of the states at ``point_count`` times in a cycle: (d, d, n, n)."""
    transitions, noises, covariances = compute_recursion(engine, point_count, 1, PHASE)
    covariance = covariances[0] if initial_covariance is None else initial_covariance
    size = len(covariance)
    dense = np.zeros((point_count, point_count, size, size))
    for i in range(point_count):
        dense[i, :i] = transitions[i - 1] @ dense[i - 1, :i]
        dense[:i, i] = dense[i, :i].mT
        dense[i, i] = covariance
        covariance = transitions[i] @ covariance @ transitions[i].T + noises[i]
    return dense.transpose(2, 3, 0, 1)


def build_likelihood(table, table_time, signal):
    """Return the likelihood on a clock with a delay and a drift, and parameters that undo them."""
    delay, drift = 0.3 * table.period, 4e-3
    time = table_time[0] + delay + (table_time - table_time[0]) / (1 - drift)
    step = table.period / FRAME_COUNT / (1 - drift)
    likelihood = Likelihood(CycleGrid(table, step), time, signal / SCALE + 12, step)
    return likelihood, Parameters(np.log(SCALE), 12, delay=delay, drift=drift)


def draw_signal(covariance):
    """Return a signal with this ``covariance``, and its innovations and their variances."""
    L = np.linalg.cholesky(covariance)
    normals = np.random.default_rng(1).normal(size=len(L))
    return L @ normals, L.diagonal() * normals, L.diagonal() ** 2


def assert_small_except_at_jumps(deviations):
    """Allow larger relative ``deviations`` in the frames next to the jump at each half cycle."""
    jump_frames = FRAME_COUNT * (np.array([[0.5], [1]]) - PHASE)
    is_near_jump = np.abs(RECORDED - jump_frames).min(axis=0) < 1
    assert np.all(np.abs(deviations) < np.where(is_near_jump, 0.06, 0.02))


def assert_innovations_match(likelihood, p, e, w):
    (actual_e,), (actual_w,) = likelihood.compute_innovations(p)
    # A jump is smoothed over one cell, or with inertia over half a step. That affects few frames.
    deviations = np.abs([actual_w * SCALE**2 / w - 1, (actual_e * SCALE - e) / np.sqrt(w)])
    assert deviations.max() < (0.05 if likelihood.grid.has_inertia else 0.02)
    assert np.median(deviations) < 1e-3
    expected = -np.sum(e**2 / w + np.log(w / SCALE**2)) / 2
    assert_allclose(likelihood.evaluate_log(p), expected, atol=0.03)


@pytest.mark.parametrize(
    ("engine", "exposed_count", "noise"),
    [
        (make_martinez_engine(), 24, 5e-9),
        (make_jump_engine(), 30, 0),
        (make_stirling_engine(), 1, 1e-8),
        (make_stirling_engine(1.0), 30, 1e-8),
    ],
    ids=["Carnot", "jumps", "no exposure", "several relaxation times"],
)
def test_overdamped_innovations_against_a_cholesky_factor(engine, exposed_count, noise):
    substep_count = 30
    point_count = FRAME_COUNT * substep_count
    is_exposed = np.arange(substep_count) < exposed_count
    averaging = np.kron(np.eye(FRAME_COUNT), is_exposed / exposed_count)[RECORDED]
    covariance = averaging @ compute_dense_covariance(engine, point_count)[0, 0] @ averaging.T
    signal, e, w = draw_signal(covariance + noise**2 * np.eye(len(RECORDED)))
    time = averaging @ (engine.period * (PHASE + np.arange(point_count) / point_count))
    exposure = engine.period * exposed_count / point_count if exposed_count > 1 else 0.0

    table = make_true_engine(engine, stiffness_factor=1 / 2, heating_factor=1 / 0.8)
    likelihood, p = build_likelihood(table, time, signal)
    # A mean over n points has 1/n² less blur than the integral, which is restored as noise.
    blur = compute_motion_blur(CycleGrid(engine, likelihood.step), exposure).mean()
    noise_variance = (noise**2 + blur / exposed_count**2) / SCALE**2
    p = p._replace(
        noise_variance=noise_variance, log_stiffness=np.log(2), heating=0.8, exposure=exposure
    )
    assert_innovations_match(likelihood, p, e, w)


@pytest.mark.parametrize("has_other_modes", [False, True])
def test_inertial_filter_and_smoother_against_dense_conditioning(has_other_modes):
    table = make_levitated_engine()
    time = table.period * (PHASE + RECORDED / FRAME_COUNT)
    phases = np.linspace(0, table.period, 10_000, endpoint=False)
    cycle_stiffness = interpolate_column(table, table.stiffness_n_per_m, phases)
    stiffness = interpolate_column(table, table.stiffness_n_per_m, time)
    gain = (stiffness / np.exp(np.log(cycle_stiffness).mean())) ** 0.1

    def compute_mode_covariance(*factors):
        engine = make_true_engine(table, *factors)
        # The filter starts from equipartition at the cycle's mean temperature and stiffness.
        energy = engine.columns.at(phases).temperature.mean()
        initial = np.diag([energy / (factors[0] * cycle_stiffness.mean()), energy / table.mass_kg])
        dense = compute_dense_covariance(engine, FRAME_COUNT, initial)
        return dense[:, :, RECORDED][:, :, :, RECORDED]

    state_covariance = compute_mode_covariance(1.1, 2, 0.7)
    noise = 6e-8
    covariance = np.outer(gain, gain) * state_covariance[0, 0] + noise**2 * np.eye(len(time))
    modes = ()
    if has_other_modes:
        covariance += np.outer(gain, gain) * compute_mode_covariance(2.5, 1, 0.2)[0, 0] / 4
        # A stationary oscillator, on the detector's clock.
        omega, gamma, std = 2e4, 1e4, 1e-7
        lag = np.abs(time - time[:, None]) / (1 - 4e-3)
        frequency = np.sqrt(omega**2 - gamma**2 / 4)
        oscillation = np.cos(frequency * lag) + gamma / (2 * frequency) * np.sin(frequency * lag)
        covariance += std**2 * np.exp(-gamma * lag / 2) * oscillation
        modes = (
            Mode(np.log(2 * SCALE), np.log(2.5), 0, 0.2),
            Mode(*np.log([SCALE / std, omega**2, gamma]), follows_table=False),
        )
    signal, e, w = draw_signal(covariance)
    crosstalk = 3e-7 * (stiffness / cycle_stiffness.mean() - 1)
    likelihood, p = build_likelihood(table, time, signal + crosstalk)
    p = p._replace(
        noise_variance=(noise / SCALE) ** 2,
        log_stiffness=np.log(1.1),
        log_friction=np.log(2),
        heating=0.7,
        gain_exponent=0.1,
        crosstalk=3e-7 / SCALE,
        modes=modes,
    )
    assert_innovations_match(likelihood, p, e, w)

    means, variances = likelihood.smooth_state(p, np.eye(2 + 2 * len(modes))[:2])
    L = np.linalg.cholesky(covariance)
    for index in range(2):  # the position and the velocity
        weights = solve_triangular(L, (state_covariance[index, 0] * gain).T, lower=True)
        expected_variance = state_covariance[index, index].diagonal() - (weights**2).sum(axis=0)
        assert_small_except_at_jumps(variances[index] / expected_variance - 1)
        deviation = means[index] - weights.T @ (e / np.sqrt(w))
        assert_small_except_at_jumps(deviation / np.sqrt(expected_variance))


@pytest.mark.parametrize(
    "engine",
    [
        make_martinez_engine(),
        make_martinez_engine().replace(mass_kg=5e-4 * BEAD_FRICTION_KG_PER_S),
        make_levitated_engine(),
    ],
    ids=["overdamped", "nearly so", "underdamped"],
)
def test_the_blur_against_a_sum_over_points(engine):
    frame_count = 20
    transition, _, covariance = compute_recursion(engine, frame_count * SUBSTEP_COUNT, 1, 0.0)
    expected = []
    for first in range(0, frame_count * SUBSTEP_COUNT, SUBSTEP_COUNT):
        sum_covariance = np.zeros(transition.shape[-1])
        variance = 0
        for i in range(first, first + SUBSTEP_COUNT):
            variance += 2 * sum_covariance[0] + covariance[i, 0, 0]
            sum_covariance = transition[i] @ (sum_covariance + covariance[i, 0])
        midpoint = first + SUBSTEP_COUNT // 2
        midpoint_variance = covariance[midpoint - 1 : midpoint + 1, 0, 0].mean()
        expected.append(midpoint_variance - variance / SUBSTEP_COUNT**2)
    step = engine.period / frame_count
    grid = CycleGrid(engine, step)
    actual = grid.interpolate_periodic(
        compute_motion_blur(grid, step),
        step * (np.arange(frame_count) + 0.5 - 0.5 / SUBSTEP_COUNT),
    )
    assert_allclose(actual, expected, atol=5e-3 * max(expected))


def test_a_very_short_exposure_blurs_by_a_third_of_the_diffusion():
    engine = make_stirling_engine().replace(stiffness_n_per_m=1e-6, bath_kelvin=300)
    diffusion = engine.position_variance(0) * 1e-6 / BEAD_FRICTION_KG_PER_S
    for exposure in (1e-6, 1e-9):
        actual = compute_motion_blur(CycleGrid(engine, 1e-3), exposure)
        assert_allclose(actual, diffusion * exposure / 3, rtol=1e-3)


def test_negligible_and_overlapping_exposures():
    engine = make_stirling_engine()
    time = engine.period * np.arange(50) / 50
    signal = np.random.default_rng(1).normal(0, 5e-8, 50)
    likelihood = Likelihood(CycleGrid(engine, time[1]), time, signal, time[1])
    assert_allclose(
        likelihood.evaluate_log(Parameters(exposure=1e-20)), likelihood.evaluate_log(Parameters())
    )
    assert likelihood.evaluate_log(Parameters(log_stiffness=6.9, exposure=3 * time[1])) == -np.inf
