"""The work and the heat of each cycle, and the bias of their means."""

import pickle
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann

import curzon_ahlborn as ca

from .trajectories import (
    BEAD_FRICTION_KG_PER_S,
    compute_recursion,
    make_jump_engine,
    make_levitated_engine,
    make_martinez_engine,
    make_stirling_engine,
    simulate_trajectories,
    simulate_trajectory,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::curzon_ahlborn.ValidityWarning"),
    pytest.mark.usefixtures("skip_diagnosis"),
]

# Several trajectories here are too short for standard errors, or consist of exact variances.
measure = partial(ca.measure, strict=False)


def integrate_work_and_heat(engine, start, heat_input_rows, t, x, v=None):
    """Compute ∫ x² dk/2 and ∫ (k dx² + m dv²)/2 of one cycle, row by row; x² and v² are linear."""
    row_times = start + np.append(engine.time_s, engine.time_s[-1]) - engine.time_s[0]
    stiffness = np.append(engine.stiffness_n_per_m, engine.stiffness_n_per_m[0])
    work = heat = 0
    for row, ((a, b), end_stiffnesses) in enumerate(
        zip(pairwise(row_times), pairwise(stiffness), strict=True)
    ):
        times = np.r_[a, t[(t > a) & (t < b)], b]
        k = np.interp(times, [a, b], end_stiffnesses) if b > a else end_stiffnesses
        x2 = np.interp(times, t, x**2)
        work += np.trapezoid(x2, k) / 2
        if row in heat_input_rows:
            heat += np.trapezoid(k, x2) / 2
            heat += 0 if v is None else engine.mass_kg * np.diff(np.interp([a, b], t, v**2))[0] / 2
    return work, heat


@pytest.mark.parametrize(
    ("engine", "heat_input_rows"),
    [
        (make_jump_engine(), {0, 4}),
        (make_stirling_engine(start=-7.03), {2}),
        (make_martinez_engine(), range(25, 100)),
        (make_levitated_engine(), {2}),
    ],
    ids=["jumps", "late clock", "Carnot", "mass"],
)
@pytest.mark.parametrize(
    ("sample_count", "phase", "complete_count"), [(300, 0, 6), (173, 0.4, 5), (14, 0.9, 5)]
)
def test_each_cycle_against_the_definitions(
    engine, heat_input_rows, sample_count, phase, complete_count
):
    trajectory = simulate_trajectory(engine, sample_count, 3, 2, phase=phase)
    measurement = measure(engine, *trajectory)
    starts = engine.time_s[0] + engine.period * np.arange(6 - complete_count, 6)
    assert_allclose(measurement.start_s, starts, atol=1e-12)
    work, heat = np.transpose(
        [integrate_work_and_heat(engine, start, heat_input_rows, *trajectory) for start in starts]
    )
    assert_allclose(
        [measurement.work, measurement.heat_input], [work, heat], atol=1e-9 * 300 * Boltzmann
    )
    assert_allclose(measurement.mean_power, -work.mean() / engine.period)
    if heat.sum() > 0:
        assert_allclose(measurement.efficiency, -work.sum() / heat.sum())


@pytest.mark.parametrize(
    "engine", [make_jump_engine(), make_martinez_engine(), make_levitated_engine()]
)
@pytest.mark.parametrize(("sample_count", "cycle_count"), [(7, 1), (23, 3)])
def test_the_bias_is_that_of_the_exact_variance(engine, sample_count, cycle_count):
    # The work is linear in x², so substituting the variance for x² gives the ensemble mean.
    t, _ = simulate_trajectories(engine, sample_count, cycle_count, 5, phase=0.0)
    x = np.resize(
        compute_recursion(engine, sample_count, cycle_count, 0.0)[2][:, 0, 0] ** 0.5, len(t)
    )
    measurement = measure(engine, t, x)
    assert abs(measurement.power_bias) > 1e-3 * engine.mean_power
    assert_allclose(measurement.mean_power - measurement.power_bias, engine.mean_power, rtol=3e-4)


def test_the_bias_of_a_dense_trajectory_whose_jumps_are_still_unresolved():
    engine = make_jump_engine(
        period=500
    )  # 40,000 samples in a cycle, each several relaxation times long
    t = (np.arange(80_003) - 0.3) * 500 / 40_000
    measurement = measure(engine, t, engine.position_variance(t) ** 0.5)
    assert abs(measurement.power_bias) > 0.1 * engine.mean_power
    assert_allclose(measurement.mean_power - measurement.power_bias, engine.mean_power, rtol=1e-3)


@pytest.mark.parametrize(
    "engine", [make_stirling_engine(period=0.02, start=3), make_levitated_engine()]
)
def test_work_matches_the_simulator(engine):
    # The simulator's stiffness is piecewise constant, in steps about as fine as the sampling.
    resolution = {"sample_rate_hz": 2000.3 / engine.period, "steps_per_period": 500}
    paths = ca.simulate_langevin(engine, trajectories=1, cycles=21, rng=1, **resolution).paths
    velocity = paths.velocity[0] if engine.mass_kg else None
    measurement = measure(engine, paths.time, paths.position[0], velocity)
    work = np.diff(np.interp(measurement.start_s, paths.time, paths.work[0]))
    assert len(work) == 19
    assert np.abs(measurement.work[:-1] - work).max() < 0.02 * work.std()


def test_an_otto_cycle_has_its_efficiency_wherever_the_samples_fall():
    engine = ca.Apparatus(
        [0, 0.1, 0.1, 0.2], [1e-6, 1e-6, 2e-6, 2e-6], [300, 300, 900, 900], BEAD_FRICTION_KG_PER_S
    )
    measurement = measure(engine, *simulate_trajectory(engine, 101, 3, 30, phase=0.2))
    assert_allclose(-measurement.work, measurement.heat_input / 2, atol=1e-30)
    assert measurement.efficiency_error < 1e-9


def test_a_mass_without_velocities_gives_only_the_work():
    t, x, v = simulate_trajectory(make_levitated_engine(), 60, 1, 50)
    measurement = measure(make_levitated_engine(), t, x)
    with_velocities = measure(make_levitated_engine(), t, x, v)
    assert measurement.work.tolist() == with_velocities.work.tolist()
    assert "none" in str(measurement)
    for name in ("heat_input", "efficiency", "efficiency_error"):
        with pytest.raises(ValueError, match=r"kinetic energy.*give velocity_m_per_s"):
            getattr(measurement, name)


def test_a_heat_input_that_is_unknown_or_negative():
    t, x = simulate_trajectory(make_martinez_engine(), 72, 1, 200)
    with pytest.raises(ValueError, match="heat_input_s"):
        _ = measure(make_martinez_engine().replace(heat_input_s=None), t, x).efficiency
    with pytest.raises(ValueError, match="needs a positive heat input"):
        _ = measure(make_martinez_engine().replace(heat_input_s=(0, 0.00895)), t, x).efficiency


def test_all_column_types_give_the_same_result():
    t, x = simulate_trajectory(make_stirling_engine(), 50, 1, 20)
    originals = (t.copy(), x.copy())
    expected = measure(make_stirling_engine(), t, x)
    table = pd.DataFrame({"t": t, "x": x}, index=np.arange(len(t))[::-1] + 5)
    duplicated = np.repeat(t, 2), np.repeat(x, 2)
    converted = [(t, table.x.astype(dtype)) for dtype in ("Float64", object)]
    for columns in (list(t), tuple(x)), (table.t, table.x), *converted, duplicated:
        assert measure(make_stirling_engine(), *columns).work.tolist() == expected.work.tolist()
    durations = pd.to_timedelta(table.t, "s").dt.round("us")
    assert_allclose(measure(make_stirling_engine(), durations, x).work, expected.work, atol=1e-28)
    assert np.array_equal(originals, (t, x))
    assert repr(pickle.loads(pickle.dumps(expected))) == repr(expected)
    assert repr(expected).startswith("<Measurement of 20 cycles: ")
