"""A measurement's effective temperature and energy change, against independent routes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann

from curzon_ahlborn.analysis._trajectory import Trajectory
from curzon_ahlborn.analysis.measuring import compute_measurement

from .trajectories import (
    compute_recursion,
    interpolate_column,
    make_jump_engine,
    make_levitated_engine,
    make_stirling_engine,
    simulate_trajectories,
    simulate_trajectory,
)


def measure_unchecked(engine, time, position, velocity=None):
    """Measure without the checks of `measure`, which dominate its run time."""
    trajectory = Trajectory.from_user_input(engine, time, position, velocity)
    return compute_measurement(engine, trajectory, trajectory.position**2, 0.0)


def compute_reference_temperature(engine, time):
    """Return θ at ``time``, from the covariance of the tests' own recursion."""
    node_count = 2000
    covariance = compute_recursion(engine, node_count, 1, 0.0)[2]
    nodes = engine.time_s[0] + engine.period * np.arange(node_count) / node_count
    variances = [np.interp(time, nodes, c, period=engine.period) for c in covariance.T.diagonal().T]
    coefficients = [interpolate_column(engine, engine.stiffness_n_per_m, time), engine.mass_kg]
    terms = [c * variance for c, variance in zip(coefficients, variances, strict=False)]
    return np.mean(terms, axis=0) / Boltzmann


def compute_z_scores(engine, result):
    exact = compute_reference_temperature(engine, result.phase_s)
    return (result.effective_temperature_kelvin - exact) / result.effective_temperature_error_kelvin


@pytest.mark.parametrize("engine", [make_stirling_engine(start=0.03), make_levitated_engine()])
def test_two_errors_cover_the_temperature_95_percent_of_the_time(engine):
    run_count = 16
    time, states = simulate_trajectories(engine, 199, 2, 50, trajectory_count=run_count)
    z_scores = np.array(
        [
            compute_z_scores(engine, measure_unchecked(engine, time, *s))
            for s in states.swapaxes(0, 1)
        ]
    )
    # A run's bins are correlated, so the standard error comes from the runs.
    coverage = (np.abs(z_scores) < 2).mean(axis=1)
    assert abs(coverage.mean() - 0.954) < 3.5 * coverage.std() / np.sqrt(run_count)


def test_the_error_covers_a_bin_that_contains_a_jump():
    engine = make_jump_engine()
    result = measure_unchecked(engine, *simulate_trajectory(engine, 601, 3, 1000))
    assert np.abs(compute_z_scores(engine, result)).max() < 4
    relative_error = result.effective_temperature_error_kelvin / result.effective_temperature_kelvin
    assert np.median(relative_error) < 0.03 < relative_error.max()


def test_without_velocities_the_error_covers_the_kinetic_part():
    engine = make_levitated_engine()
    time, position, _ = simulate_trajectory(engine, 199, 2, 3000)
    result = measure_unchecked(engine, time, position)
    assert np.abs(compute_z_scores(engine, result)).max() < 4
    with pytest.raises(ValueError, match="velocity_m_per_s"):
        _ = result.energy_change


def test_a_sample_at_a_jump_has_the_stiffness_after_it():
    engine = make_jump_engine()
    time = np.arange(3001) * engine.period / 100  # every jump falls on a sample
    stiffness = interpolate_column(engine, engine.stiffness_n_per_m, time + 1e-12)
    result = measure_unchecked(engine, time, np.sqrt(Boltzmann * 400 / stiffness))
    assert_allclose(result.effective_temperature_kelvin, 400, rtol=1e-6)


@pytest.mark.parametrize("engine", [make_stirling_engine(), make_levitated_engine()])
def test_the_energy_change_is_the_work_plus_both_heats(engine):
    columns = simulate_trajectory(engine, 199, 2, 10, phase=0.3)
    result = measure_unchecked(engine, *columns)
    cold = measure_unchecked(engine.replace(heat_input_s=(0, engine.period / 2)), *columns)
    expected = result.work + result.heat_input + cold.heat_input
    assert_allclose(result.energy_change, expected, atol=1e-9 * expected.std())
