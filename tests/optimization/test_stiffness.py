"""`optimize_stiffness` against known optima, and its gradient against finite differences."""

import pickle
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca
from curzon_ahlborn.models.table.gradient import MeanWorkAndHeat, StiffnessParameterization
from curzon_ahlborn.optimization import _stiffness_search

from ..models.tables import CARNOT, KT, LEVITATED, STIRLING, make_noisy_apparatus

HOT, COLD = ca.Bath(2 * KT, 1), ca.Bath(KT, 1)
STIFFNESS_RANGE = 2e-6, 2e-5


def optimize_silently(*arguments, **options):
    return ca.optimize_stiffness(*arguments, **options, progress=False)


def make_two_bath_problem(frequency, row_count=60, period=4):
    """Return a constant trap with m = γ = 1, and a range up to the angular ``frequency``."""
    time = np.r_[np.linspace(0, period / 2, row_count), np.linspace(period / 2, period, row_count)]
    constant_trap = ca.Apparatus(
        time, frequency**2 / 4, np.repeat([300, 600], row_count), 1, mass_kg=1
    )
    return constant_trap, (frequency**2 / 30, frequency**2)


@pytest.mark.parametrize(
    "make_apparatus",
    [
        lambda: make_noisy_apparatus(CARNOT, 0.02).replace(heat_input_s=(0.0301, 0.011)),
        lambda: make_noisy_apparatus(LEVITATED, 0.02),
        lambda: ca.Apparatus(**STIRLING, mass_kg=5e-16),
        lambda: ca.Apparatus(**STIRLING, periodic=False),
    ],
)
def test_the_gradient_is_that_of_the_exact_model(make_apparatus):
    table = make_apparatus()
    k = table.stiffness_n_per_m
    direction = k * np.random.default_rng(0).normal(size=len(k))
    direction[0] *= table.periodic

    def compute_exact_cost(step):
        perturbed = table.replace(stiffness_n_per_m=k + step * direction)
        return (
            perturbed.mean_work + 0.3 * perturbed.mean_heat[perturbed.baths[0]]
        ) / table.energy_scale

    means = MeanWorkAndHeat(StiffnessParameterization(table), k)
    assert_allclose(means.work + 0.3 * means.heat, compute_exact_cost(0), atol=1e-10)
    difference = (compute_exact_cost(1e-5) - compute_exact_cost(-1e-5)) / 2e-5
    assert_allclose(means.compute_gradient(1, 0.3) @ direction, difference, rtol=1e-6)


@pytest.mark.parametrize(("final_stiffness", "duration"), [(5, 1), (2, 0.1), (0.5, 3)])
def test_schmiedl_and_seiferts_least_work_with_its_jumps(final_stiffness, duration):
    """Phys. Rev. Lett. 98, 108301 (2007), with k from 1, and the friction and k_B T equal to 1."""
    t = np.r_[0, np.linspace(0, duration, 100), duration]
    constant_trap = ca.Apparatus(
        t * 8e-3, np.r_[np.ones(101), final_stiffness] * 1e-6, 300, 8e-9, periodic=False
    )
    optimum = optimize_silently(constant_trap, (1e-8, 1e-5))
    c = (
        np.sqrt(1 + 2 * duration + final_stiffness * duration**2) - 1 - final_stiffness * duration
    ) / (2 + final_stiffness * duration)
    expected_work = c**2 / duration - np.log(1 + c) + final_stiffness / 2 * (1 + c) ** 2 - 1 / 2
    assert_allclose(optimum.mean_work / KT, expected_work, rtol=1e-7)
    width = 1 + c * t[1:-1] / duration
    expected_stiffness = 1 / width**2 - c / duration / width
    assert_allclose(
        optimum.stiffness_n_per_m * 1e6, [1, *expected_stiffness, final_stiffness], rtol=1e-3
    )
    assert min(abs(expected_stiffness[0] - 1), abs(expected_stiffness[-1] - final_stiffness)) > 0.02


@pytest.mark.parametrize("efficiency", [None, 0.33])
def test_the_papers_optimum_is_approached_from_below_as_the_damping_weakens(efficiency):
    optima = [
        optimize_silently(*make_two_bath_problem(frequency), efficiency)
        for frequency in (15, 30, 60)
    ]
    power_ratios = np.array([optimum.mean_power for optimum in optima])
    power_ratios /= ca.max_power(HOT, COLD, efficiency=efficiency)
    assert (np.diff([*power_ratios, 1]) > 0).all() and power_ratios[-1] > 0.95, power_ratios
    for optimum in optima:  # Eq. S25 bounds the power at any efficiency, and Eq. 15 bounds that
        assert optimum.mean_power < ca.max_power(HOT, COLD, efficiency=optimum.efficiency)
        assert efficiency is None or 0 <= optimum.efficiency - efficiency <= 2e-6
    weakly_damped = optima[-1]
    paper_cycle = ca.max_power_cycle(HOT, COLD, period=4, efficiency=efficiency)
    assert_allclose(weakly_damped.efficiency, paper_cycle.efficiency, rtol=0.03)
    for stroke, leg in zip((slice(10, 50), slice(70, 110)), paper_cycle.legs[::2], strict=True):
        t, k = weakly_damped.time_s[stroke], weakly_damped.stiffness_n_per_m[stroke]
        assert_allclose(np.polyfit(t, np.log(k), 1)[0] / 2, leg.stroke.driving_rate(0), rtol=0.05)


@pytest.mark.parametrize("mass", [None, 1])
def test_several_starts_agree_and_change_only_the_stiffness(mass):
    constant_trap, (low, high) = make_two_bath_problem(1, row_count=30)
    starts = low, 3 * high, np.random.default_rng(1).uniform(low, high, 60)
    optima = [
        optimize_silently(constant_trap.replace(stiffness_n_per_m=k, mass_kg=mass), (low, high))
        for k in starts
    ]
    assert_allclose([optimum.mean_work for optimum in optima], optima[0].mean_work, rtol=1e-5)
    for optimum in optima:
        assert optimum.stiffness_n_per_m.min() >= low and optimum.stiffness_n_per_m.max() == high
        assert (
            optimum.replace(stiffness_n_per_m=constant_trap.stiffness_n_per_m, mass_kg=1)
            == constant_trap
        )


def test_an_open_process_of_two_rows_is_unchanged():
    ramp = ca.Apparatus([0, 0.02], [5e-6, 6e-6], 300, 8.4e-9, periodic=False)
    assert optimize_silently(ramp, STIFFNESS_RANGE) == ramp


def test_the_search_backtracks_from_a_trial_without_a_steady_state(monkeypatch):
    engine = ca.Apparatus(**STIRLING)
    expected = optimize_silently(engine, STIFFNESS_RANGE).mean_work
    call_counter = count()

    def raise_on_first_step(*arguments):
        if next(call_counter) == 2:  # the start is tried twice, and this is the first step from it
            raise ValueError("the cycle has no steady state")
        return MeanWorkAndHeat(*arguments)

    monkeypatch.setattr(_stiffness_search, "MeanWorkAndHeat", raise_on_first_step)
    assert_allclose(optimize_silently(engine, STIFFNESS_RANGE).mean_work, expected, rtol=1e-6)
    assert next(call_counter) > 3


def test_the_optimal_power_has_a_limit_at_low_damping_per_period():
    """Here parametric resonance lies close to the best protocol."""
    optima = [
        optimize_silently(*make_two_bath_problem(2 * np.pi / period, 8, period))
        for period in (1e-3, 1e-4)
    ]
    assert_allclose(optima[0].mean_power, optima[1].mean_power, rtol=1e-4)


def test_an_unconverged_search_raises_and_shows_its_progress(monkeypatch, capsys):
    engine = ca.Apparatus(**CARNOT)
    converged = ca.optimize_stiffness(engine, STIFFNESS_RANGE)
    monkeypatch.setattr(_stiffness_search, "MAX_ITERATION_COUNT", 4)
    monkeypatch.setattr("curzon_ahlborn.optimization.stiffness._PROGRESS_DELAY_SECONDS", 0)
    for efficiency in (None, 0.35):
        with pytest.raises(ca.ConvergenceError, match=r"not converged.*last_point") as error_info:
            ca.optimize_stiffness(engine, STIFFNESS_RANGE, efficiency)
    unconverged = pickle.loads(pickle.dumps(error_info.value)).last_point
    assert engine.mean_power < unconverged.mean_power < converged.mean_power
    assert "steps" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"bath_kelvin": 300}, (STIFFNESS_RANGE,), r"delivers no work .* = \(2e-06, 2e-05\)"),
        ({}, (STIFFNESS_RANGE, 0.2), "unattainable.* Carnot's 0.1806"),
        ({}, ((2e-6, 2.2e-6), 0.17), "efficiency = 0.17 is unattainable .* ended at"),
        (
            {"bath_kelvin": [1, 2, 3, 4], "heat_input_s": None},
            (STIFFNESS_RANGE, 0.1),
            "heat_input_s",
        ),
        ({"periodic": False}, ((1e-6, 2e-6), 0.1), "efficiency needs a cycle"),
        ({"periodic": False}, (STIFFNESS_RANGE,), "keeps its first and last stiffness"),
        ({}, (STIFFNESS_RANGE[::-1],), "0 < low < high"),
        ({}, ((2, 20),), "pN/µm"),
        ({"mass_kg": 1e-16, "friction_kg_per_s": 1e-13}, (STIFFNESS_RANGE,), "oscillations"),
    ],
)
def test_invalid_or_infeasible_arguments_raise(changes, arguments, message):
    with pytest.raises(ValueError, match=message):
        optimize_silently(ca.Apparatus(**STIRLING | changes), *arguments)
