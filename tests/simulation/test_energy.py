"""The sampled energy equation against the exact statistics."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca
from curzon_ahlborn.simulation.energy import _discretize_leg

from ..cases import BOLTZMANN, COLD, HOT, make_engine


def assert_cumulants(sample, process, **weights):
    """Assert that the first four cumulants are within four exact standard errors."""
    sigma = np.sqrt(ca.cumulants(process, 2, **weights)[1])
    exact = ca.cumulants(process, 8, **weights)
    k1, _, k3, k4, k5, k6, _, k8 = exact / sigma ** np.arange(1, 9)
    variances = [
        1,
        k4 + 2,
        k6 + 9 * k4 + 9 * k3**2 + 6,
        k8 + 16 * k6 + 48 * k3 * k5 + 34 * k4**2 + 72 * k4 + 144 * k3**2 + 24,
    ]
    mean = sample.mean()
    sums = np.zeros(3)
    for chunk in np.array_split(sample, 100):  # each chunk fits in the CPU cache
        x = (chunk - mean) / sigma
        square = x * x
        sums += x @ x, square @ x, square @ square
    m2, m3, m4 = sums / sample.size
    errors = np.subtract([mean / sigma, m2, m3, m4 - 3 * m2**2], [k1, 1, k3, k4])
    assert np.abs(errors / np.sqrt(np.divide(variances, sample.size))).max() < 4


def assert_distribution(sample, distribution):
    """Apply a χ² test in 60 bins, the outermost of which hold 1 in 10⁵ of the sample."""
    sorted_sample = np.sort(sample)
    tail = np.geomspace(1e-5, 0.48, 30)
    edges = distribution.ppf(np.append(tail, 1 - tail[-2::-1]))
    counts = np.diff([0, *np.searchsorted(sorted_sample, edges), sample.size])
    expected_counts = sample.size * np.diff([0, *distribution.cdf(edges), 1])
    assert stats.chisquare(counts, expected_counts).pvalue > 1e-4


def make_fast_compression_cycle(n, log_ratio):
    """Return an engine whose cold stroke has Γ − α = 1 − 2 log_ratio."""
    hot = ca.Bath(3000, 1.2)
    strokes = [ca.Isotherm(COLD, 0.5, log_ratio=log_ratio), ca.Isotherm(hot, 2, 1)]
    strokes += [ca.Isotherm(hot, 3, log_ratio=-log_ratio), ca.Isotherm(COLD, 5, 1)]
    return ca.Cycle(strokes, n)


CASES = {
    **{f"n={n}, period={p:g}": make_engine(p, n) for n in (1, 2, 5) for p in (0.1, 20, 2e4)},
    "maximum mode count": make_engine(200, n=1),
    "Γ − α = 0": make_fast_compression_cycle(2, 0.5),
    "Γ − α < 0": make_fast_compression_cycle(5, 1.5),
    "joules": make_engine(5, n=2, energy=BOLTZMANN, time=1 / 4000),
}


@pytest.mark.parametrize("name", CASES)
def test_ten_million_trajectories_agree_with_the_exact_statistics(name):
    cycle = CASES[name]
    run = ca.simulate_energy(cycle, trajectories=10**7, rng=list(CASES).index(name))
    assert_cumulants(run.work, cycle)
    assert_distribution(run.fluctuating_efficiency, ca.efficiency_distribution(cycle))


def test_work_heats_and_power_of_consecutive_cycles_have_exact_cumulants():
    cycle = make_engine(1, n=3)
    run = ca.simulate_energy(cycle, trajectories=200_000, cycles=6, rng=1)
    assert_cumulants(run.work, cycle, cycles=6)
    for bath in (HOT, COLD):
        assert_cumulants(run.heat[bath], cycle, work=0, heat={bath: 1}, cycles=6)
    assert_cumulants(run.power, cycle, work=-1 / 6, cycles=6)


def test_an_open_process_with_a_drive_matches_the_exact_statistics():
    drive = ca.Drive(COLD, 2, lambda t: 1 + t)
    process = ca.Process([ca.Quench(0.7), drive], n=2, initial_temperature=900)
    run = ca.simulate_energy(process, trajectories=100_000, rng=1)
    assert_cumulants(run.work, process)
    assert stats.kstest(run.initial_energy, process.energy_distribution(0).cdf).pvalue > 1e-3
    assert stats.kstest(run.final_energy, process.energy_distribution(2).cdf).pvalue > 1e-3


def test_a_drive_matches_the_moment_equations_of_eq_3():
    f = 1.5
    theta = 900
    heating_rate = COLD.rate * COLD.temperature

    def compute_derivatives(t, y):
        energy, energy_squared, work, work_energy, _ = y  # the means of E, E², W, WE and W²
        alpha = np.cos(2 * t) / (1 + np.sin(2 * t) / 2)
        growth_rate = alpha - COLD.rate
        return [
            growth_rate * energy + heating_rate * f / 2,
            2 * growth_rate * energy_squared + heating_rate * (f + 2) * energy,
            alpha * energy,
            alpha * energy_squared + growth_rate * work_energy + heating_rate * f / 2 * work,
            2 * alpha * work_energy,
        ]

    initial_moments = [theta * f / 2, theta**2 * f * (f + 2) / 4, 0, 0, 0]
    solution = solve_ivp(
        compute_derivatives, (0, 3), initial_moments, method="DOP853", rtol=1e-11, atol=1e-9
    )
    exact = solution.y[:, -1]
    drive = ca.Drive(COLD, 3, lambda t: 1 + np.sin(2 * t) / 2)
    process = ca.Process([drive], n=2, initial_temperature=theta)
    run = ca.simulate_energy(process, trajectories=50_000, rng=1)
    energy, work = run.final_energy, run.work
    samples = np.array([energy, energy**2, work, work * energy, work**2])
    assert (np.abs(samples.mean(axis=1) - exact) < 4 * stats.sem(samples, axis=1)).all()
    mean, variance = ca.cumulants(process, 2)
    np.testing.assert_allclose([mean, variance + mean**2], exact[[2, 4]], rtol=1e-6)


@pytest.mark.parametrize("duration", [0.01, 4, 300])
@pytest.mark.parametrize("shape", [lambda s: 1 + 3 * s, lambda s: 1 + np.sin(2 * np.pi * s) / 2])
def test_the_pieces_of_a_drive_have_a_bias_far_below_the_sampling_error(duration, shape):
    drive = ca.Drive(COLD, duration, lambda t: shape(t / duration))
    process = ca.Process([drive], n=1, initial_temperature=400)
    pieces = zip(*_discretize_leg(process.legs[0]), strict=True)
    strokes = [ca.Isotherm(COLD, time, log_ratio=log_ratio) for time, log_ratio in pieces]
    exact = ca.cumulants(process)
    bias = ca.cumulants(ca.Process(strokes, n=1, initial_temperature=400)) - exact
    min_standard_errors = np.sqrt(np.array([1, 2, 6, 24]) * exact[1] ** np.arange(1, 5) / 1e7)
    assert (np.abs(bias) < np.maximum(min_standard_errors / 3, 1e-4 * np.abs(exact))).all()


def test_a_quench_multiplies_every_energy():
    run = ca.simulate_energy(ca.Process([ca.Quench(3)], initial_temperature=2), 100, rng=1)
    np.testing.assert_allclose(run.work, 2 * run.initial_energy, rtol=1e-14)
    assert run.heat == {}
    with pytest.raises(ValueError, match="elapsed_time is 0"):
        _ = run.power
    with pytest.raises(TypeError, match="needs a Cycle"):
        _ = run.fluctuating_efficiency


def test_the_work_of_a_path_is_the_integral_of_its_energy():
    paths = ca.simulate_energy(make_engine(5, n=2), 20, record=20, samples=5000, rng=1).paths
    energy = paths.energy
    log_ratios = np.diff(paths.log_work_parameter)
    is_jump = np.diff(paths.time) == 0
    assert is_jump.sum() == 2
    trapezoid_work = log_ratios * (energy[:, 1:] + energy[:, :-1]) / 2
    work_increments = np.where(is_jump, np.diff(energy), trapezoid_work)
    # The trapezoidal rule misses α √(2ΓTE τ/12) dt, about 0.1 here, of a work of about 300.
    np.testing.assert_allclose(paths.work[:, 1:], np.cumsum(work_increments, axis=1), atol=0.5)


def test_recording_redraws_only_the_recorded_trajectories():
    unrecorded = ca.simulate_energy(make_engine(), 100, rng=1)
    recorded = ca.simulate_energy(make_engine(), 100, rng=1, record=3)
    np.testing.assert_array_equal(unrecorded.work[3:], recorded.work[3:])


def test_energy_overflow_raises():
    process = ca.Process([ca.Quench(1.5e8)], initial_temperature=1e300)
    with pytest.raises(OverflowError, match="range of a float"):
        ca.simulate_energy(process, 1000, rng=1)
