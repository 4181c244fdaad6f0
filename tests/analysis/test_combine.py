"""`combine_measurements` agrees with one measurement of the whole trajectory."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

from .test_temperature import compute_z_scores, measure_unchecked
from .trajectories import (
    make_jump_engine,
    make_levitated_engine,
    make_stirling_engine,
    simulate_recording,
    simulate_trajectory,
)


def measure_simulated_run(engine, sample_count=199, repeat_count=50, **options):
    columns = simulate_trajectory(engine, sample_count, 2, repeat_count, **options)
    return measure_unchecked(engine, *columns)


@pytest.mark.parametrize("engine", [make_stirling_engine(), make_levitated_engine()])
def test_the_pieces_of_a_trajectory_combine_to_the_whole(engine):
    columns = np.array(simulate_trajectory(engine, 199, 2, 800))
    whole = measure_unchecked(engine, *columns)
    # The pieces are unequal, and the first is too short to have errors of its own.
    edges = 199 * np.array([0, 1, 200, 800])
    pieces = (columns[:, a : b + 1] for a, b in pairwise(edges))
    combined = ca.combine_measurements(measure_unchecked(engine, *piece) for piece in pieces)
    assert combined.engine is engine
    for name in ("start_s", "work", "heat_input", "energy_change"):
        expected = getattr(whole, name)
        assert_allclose(getattr(combined, name), expected, atol=1e-6 * expected.std())
    for name in ("mean_power", "efficiency", "effective_temperature_kelvin", "mean_square_m2"):
        assert_allclose(getattr(combined, name), getattr(whole, name), rtol=1e-6)
    # These include the sampling bias, which each piece estimates from about 80 of its cycles.
    for name in ("mean_power_error", "efficiency_error"):
        assert_allclose(getattr(combined, name), getattr(whole, name), rtol=1 / 80)
    # Each of these errors is uncertain by 9%, and their mean over the bins by less.
    for name in ("effective_temperature_error_kelvin", "mean_square_error_m2"):
        assert np.mean(getattr(combined, name) / getattr(whole, name)) == pytest.approx(1, abs=0.1)
    assert repr(pickle.loads(pickle.dumps(combined))) == repr(combined)


def test_runs_may_differ_in_their_sample_rate_and_phase():
    engine = make_jump_engine()
    runs = [
        measure_simulated_run(engine, sample_count, 1000, phase=phase, seed=sample_count)
        for sample_count, phase in ((201, 0.0), (40, 0.013), (71, 0.4))
    ]
    combined = ca.combine_measurements(runs)
    assert len(combined.phase_s) == 20
    assert np.abs(compute_z_scores(engine, combined)).max() < 4
    error_ratio = (
        combined.effective_temperature_error_kelvin / runs[1].effective_temperature_error_kelvin
    )
    assert np.median(error_ratio) < 0.7  # 1/√3 is 0.58


def test_the_sampling_bias_does_not_decrease_with_more_runs():
    engine = make_jump_engine()
    runs = [measure_simulated_run(engine, 12, 500, seed=seed) for seed in range(4)]
    combined = ca.combine_measurements(runs)
    assert combined.power_bias == pytest.approx(runs[0].power_bias, rel=1e-9, abs=0)
    assert combined.mean_power_error > abs(combined.power_bias) > 0.1 * engine.mean_power


def test_calibrated_runs_combine_although_their_fitted_engines_differ():
    engine = make_stirling_engine()
    recordings = [simulate_recording(engine, 20_000, 500, seed=seed) for seed in range(3)]
    runs = [ca.calibrate(engine, r.time, r.signal).measure() for r in recordings]
    combined = ca.combine_measurements(runs)
    stiffnesses = [run.engine.stiffness_n_per_m[0] for run in runs]
    assert min(stiffnesses) < combined.engine.stiffness_n_per_m[0] < max(stiffnesses)
    assert abs(combined.mean_power - engine.mean_power) < 4 * combined.mean_power_error
    # Each run's error is uncertain by about 15%.
    expected_error = np.linalg.norm([run.mean_power_error for run in runs]) / len(runs)
    assert combined.mean_power_error / expected_error == pytest.approx(1, abs=0.3)
    assert np.abs(compute_z_scores(engine, combined)).max() < 4
    nested = ca.combine_measurements([ca.combine_measurements(runs[:2]), runs[2]])
    assert nested.mean_power_error == pytest.approx(combined.mean_power_error, rel=1e-6, abs=0)


def test_the_heat_is_unknown_if_one_run_has_no_velocities():
    engine = make_levitated_engine()
    time, position, _ = simulate_trajectory(engine, 199, 2, 50, seed=2)
    runs = [measure_simulated_run(engine), measure_unchecked(engine, time, position)]
    combined = ca.combine_measurements(runs)
    assert len(combined.work) == 200
    with pytest.raises(ValueError, match="velocity_m_per_s"):
        _ = combined.efficiency


def test_invalid_runs_are_rejected():
    engine = make_stirling_engine()
    first, second = (measure_simulated_run(engine, seed=seed) for seed in (1, 2))
    assert ca.combine_measurements([first]) is first
    for name, value in (
        ("bath_kelvin", [295, 295, 580, 580]),
        ("stiffness_n_per_m", 1.01 * engine.stiffness_n_per_m),
        ("time_s", 2 * engine.time_s),
        ("heat_input_s", (0, 0.1)),
    ):
        with pytest.raises(ValueError, match=f"differ in {name}"):
            ca.combine_measurements(
                [first, replace(second, engine=engine.replace(**{name: value}))]
            )
    with pytest.raises(ValueError, match=r"measurements\[2\] is the same run as measurements\[0\]"):
        ca.combine_measurements([first, second, measure_simulated_run(engine)])
    with pytest.raises(ValueError, match="at least one"):
        ca.combine_measurements([])
    with pytest.raises(TypeError, match="must be a list of Measurement"):
        ca.combine_measurements(first)
    with pytest.raises(TypeError, match=r"measurements\[1\] must be a Measurement"):
        ca.combine_measurements([first, engine])
