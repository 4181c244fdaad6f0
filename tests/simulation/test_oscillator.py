"""The simulator against the exact harmonic model, with which it shares only the protocol."""

import numpy as np
import pytest
from scipy import stats

import curzon_ahlborn as ca

from ..cases import BOLTZMANN, COLD, HOT, make_engine

DRIVEN_PROCESS = ca.Process(
    [ca.Quench(0.7), ca.Drive(HOT, 2, lambda t: 1 + np.sin(2 * t) / 2)], initial_temperature=300
)


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < 4 * stats.sem(sample)


@pytest.mark.parametrize(
    ("process", "frequency", "quench_periods", "bath_switch", "cycles"),
    [
        pytest.param(make_engine(2), 30, 3, None, 1, id="weak"),
        pytest.param(make_engine(2), 0.5, 1, None, 2, id="critical"),
        pytest.param(make_engine(10), 0.1, 0.1, 0.5, 1, id="strong"),
        pytest.param(make_engine(2), 2, 0, None, 3, id="jumps"),
        pytest.param(make_engine(2), 10, 2, 0, 1, id="switched at the start"),
        pytest.param(make_engine(2), 10, 2, 0.8, 2, id="switched late"),
        pytest.param(DRIVEN_PROCESS, 3, 0.5, 1, 1, id="open, with a drive"),
    ],
)
def test_work_and_heats_have_their_exact_means_and_variances(
    process, frequency, quench_periods, bath_switch, cycles
):
    oscillator = ca.Oscillator(process, frequency, quench_periods, bath_switch)
    run = ca.simulate_langevin(oscillator, trajectories=30_000, cycles=cycles, rng=1)
    assert run.elapsed_time == pytest.approx(cycles * oscillator.period)
    heats = [(run.heat[bath], {"work": 0, "heat": {bath: 1}}) for bath in oscillator.baths]
    for sample, weights in [(run.work, {}), *heats]:
        mean, variance = ca.cumulants(oscillator, 2, cycles=cycles, **weights)
        assert_mean(sample, mean)
        assert_mean((sample - mean) ** 2, variance)


def test_paths_start_and_end_in_the_nonthermal_steady_state():
    oscillator = ca.Oscillator(make_engine(5), frequency=0.5, quench_periods=0)
    run = ca.simulate_langevin(oscillator, trajectories=20_000, rng=1, record=20_000, samples=2)
    velocity_unit = np.sqrt(oscillator.process.initial_temperature)
    (xx, xv), (_, vv) = oscillator.covariance(0)
    for x, v in zip(
        run.paths.position.T * velocity_unit / 0.5,
        run.paths.velocity.T * velocity_unit,
        strict=True,
    ):
        for sample, exact in [(x * x, xx), (x * v, xv), (v * v, vv)]:
            assert_mean(sample, exact)
        assert abs(xv) > 8 * stats.sem(x * v)


def test_the_fluctuating_efficiency_uses_the_oscillators_own_means():
    oscillator = ca.Oscillator(make_engine(5), frequency=10, quench_periods=1, bath_switch=1)
    run = ca.simulate_langevin(oscillator, trajectories=20_000, cycles=2, rng=1)
    zeta = -(run.work + oscillator.efficiency * run.heat[HOT]) / (2 * oscillator.mean_heat[HOT])
    np.testing.assert_allclose(run.fluctuating_efficiency, zeta, atol=1e-12)
    assert_mean(zeta, 0)


def test_joules_and_seconds_give_the_same_paths():
    reference, si_run = (
        ca.simulate_langevin(
            ca.Oscillator(make_engine(2, energy=energy, time=time), 3 / time, 0),
            trajectories=50,
            rng=1,
        )
        for energy, time in [(1, 1), (BOLTZMANN, 1e-5)]
    )
    np.testing.assert_allclose(si_run.work / BOLTZMANN, reference.work, rtol=1e-9)


def test_arguments_may_repeat_the_oscillators_but_not_contradict_them():
    oscillator = ca.Oscillator(make_engine(2), frequency=5, quench_periods=1)
    repeated = ca.simulate_langevin(oscillator, 5, 1, 10, rng=1)
    assert (repeated.work == ca.simulate_langevin(oscillator, trajectories=10, rng=1).work).all()
    for name, value in {"frequency": 6, "quench_periods": 3, "bath_switch": 0}.items():
        with pytest.raises(ValueError, match=f"{name}={value} contradicts the Oscillator's"):
            ca.simulate_langevin(oscillator, **{name: value})


def test_unsupported_operations_raise_descriptive_errors():
    oscillator = ca.Oscillator(ca.Process([ca.Isotherm(COLD, 1, 2)], initial_temperature=300), 5, 0)
    with pytest.raises(TypeError, match=r"use simulate_langevin\(oscillator\)"):
        ca.simulate_energy(oscillator)
    with pytest.raises(ValueError, match="open Process"):
        ca.simulate_langevin(oscillator, cycles=2)
    with pytest.raises(TypeError, match="needs a Cycle"):
        _ = ca.simulate_langevin(oscillator, trajectories=3).fluctuating_efficiency
