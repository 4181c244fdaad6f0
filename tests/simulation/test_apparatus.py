"""The `Apparatus` simulator against the exact statistics. They share only the input table."""

import numpy as np
import pytest
from scipy import stats
from scipy.constants import Boltzmann

import curzon_ahlborn as ca
from curzon_ahlborn.simulation import _staircase, _threads
from curzon_ahlborn.simulation._request import validate_request

from ..cases import make_engine
from ..models.tables import (
    CARNOT,
    COMPRESSION,
    LEVITATED,
    STIRLING,
    WATER_FRICTION_KG_PER_S,
    make_noisy_apparatus,
    resample_table,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BEAD_MASS_KG = WATER_FRICTION_KG_PER_S / 1e7  # the velocity relaxes in 0.1 µs
SHORT_CYCLE = {"time_s": [0, 0.01, 0.01, 0.02], "heat_input_s": None}
APPARATUS_FACTORIES = {
    "Carnot": lambda: ca.Apparatus(**CARNOT),
    "Stirling": lambda: ca.Apparatus(**STIRLING),
    "levitated": lambda: ca.Apparatus(**LEVITATED),
    "open": lambda: ca.Apparatus(**COMPRESSION),
    "a bead with its mass": lambda: ca.Apparatus(**CARNOT, mass_kg=BEAD_MASS_KG),
    "critical damping": lambda: ca.Apparatus([0, 1, 1, 3], [1, 1, 2, 1], 300, 2, 1),
    "noisy": lambda: make_noisy_apparatus(resample_table(CARNOT, 400), 0.05),
    "noisy, with a mass": lambda: make_noisy_apparatus(LEVITATED, 0.05),
    "far shorter than the relaxation": lambda: ca.Apparatus(
        **STIRLING | SHORT_CYCLE | {"friction_kg_per_s": 1e3 * WATER_FRICTION_KG_PER_S}
    ),
    "jumps and long holds": lambda: ca.Apparatus(
        [5, 5, 1e4, 1e4, 2e4],
        [3e-6, 1e-6, 1e-6, 2e-6, 2e-6],
        [300, 300, 300, 500, 500],
        WATER_FRICTION_KG_PER_S,
    ),
    "steep": lambda: ca.Apparatus(
        [0, 1e-3], [1e-9, 1e-5], [300, 900], [1e-9, 1e-6], periodic=False
    ),
    "baths off": lambda: ca.Apparatus(
        [0, 2, 2, 9, 9, 11, 11, 15],
        [1, 2, 2, 4, 4, 3, 3, 1],
        [300, 300, 0, 0, 600, 600, 0, 0],
        [1, 1, 0, 0, 1, 1, 0, 0],
        mass_kg=1,
    ),
    "a small, short pulse": lambda: ca.Apparatus(
        [0, 1, 1.0001, 1.0002, 3], [1, 1, 1.001, 1, 1], 300, 1, mass_kg=1
    ),
    "no bath": lambda: ca.Apparatus([0, 5, 9], [1, 3, 1], 300, 0, mass_kg=1, periodic=False),
    "zero duration": lambda: ca.Apparatus([1, 1], [1, 3], 300, 1, periodic=False),
}


def assert_mean(sample, expected):
    assert (abs(sample.mean(axis=0) - expected) < 4 * stats.sem(sample)).all()


def compute_exact_moments(apparatus, cycles=1):
    weight_sets = [{}, *({"work": 0, "heat": {bath: 1}} for bath in apparatus.baths)]
    return np.array(
        [ca.cumulants(apparatus, 2, cycles=cycles, **weights) for weights in weight_sets]
    )


@pytest.mark.parametrize("name", APPARATUS_FACTORIES)
def test_work_and_heats_have_their_exact_means_and_variances(name):
    apparatus = APPARATUS_FACTORIES[name]()
    cycles = 2 if apparatus.periodic else 1
    run = ca.simulate_langevin(apparatus, trajectories=10_000, cycles=cycles, rng=1)
    assert tuple(run.heat) == apparatus.baths and run.elapsed_time == cycles * apparatus.period
    samples = run.work, *run.heat.values()
    exact = compute_exact_moments(apparatus, cycles)
    for sample, (mean, variance) in zip(samples, exact, strict=True):
        assert_mean(sample, mean)
        assert_mean((sample - mean) ** 2, variance)
    energy_change = run.final_energy - run.initial_energy
    np.testing.assert_allclose(sum(samples), energy_change, atol=1e-10 * abs(energy_change).max())


@pytest.mark.parametrize("name", APPARATUS_FACTORIES)
def test_the_staircase_meets_its_documented_tolerance(name):
    """Compare exact moments, without sampling error. The bound is an estimate, so it is doubled."""
    apparatus = APPARATUS_FACTORIES[name]()
    request = validate_request(apparatus, 1, 1, 0, 2, None, None)
    staircase = _staircase.build_staircase(request, apparatus, None)
    exact = compute_exact_moments(apparatus).T
    energy_unit = staircase.energy_unit_joules
    mean, variance, *_ = staircase.compute_moments()
    np.testing.assert_allclose(variance * energy_unit**2, exact[1], rtol=2 * 5 / 50**2)
    assert (abs(mean * energy_unit - exact[0]) < 2 * 5 / 50**2 / 4 * exact[1] ** 0.5).all()


@pytest.mark.parametrize("name", ["Carnot", "levitated"])
def test_the_default_staircase_keeps_the_error_of_many_cycles_near_the_standard_error(name):
    apparatus = APPARATUS_FACTORIES[name]()
    trajectory_count, cycle_count = 100_000, 2000
    request = validate_request(apparatus, trajectory_count, cycle_count, 0, 2, None, None)
    staircase = _staircase.build_staircase(request, apparatus, None)
    mean, variance, *_ = staircase.compute_moments(cycle_count)
    exact_mean, exact_variance = compute_exact_moments(apparatus, cycle_count).T
    energy_unit = staircase.energy_unit_joules
    np.testing.assert_allclose(variance * energy_unit**2, exact_variance, rtol=0.01)
    standard_error = np.sqrt(exact_variance / trajectory_count)
    assert (abs(mean * energy_unit - exact_mean) < 1.5 * standard_error).all()


def test_work_follows_its_exact_distribution_and_obeys_jarzynski():
    apparatus = ca.Apparatus(**COMPRESSION)
    work = ca.simulate_langevin(apparatus, trajectories=100_000, rng=1).work
    edges = ca.work_distribution(apparatus).ppf(np.linspace(0, 1, 21))
    assert stats.chisquare(np.histogram(work, edges)[0]).pvalue > 1e-3
    assert_mean(np.exp(-work / (300 * Boltzmann)), 5**-0.5)


@pytest.mark.parametrize("name", ["Carnot", "levitated", "jumps and long holds", "open"])
def test_paths_use_si_units_and_the_time_axis_of_the_table(name):
    apparatus = APPARATUS_FACTORIES[name]()
    cycles = 3 if apparatus.periodic else 1
    run = ca.simulate_langevin(
        apparatus, trajectories=5000, cycles=cycles, record=4000, samples=8, rng=1
    )
    paths = run.paths
    start_time = apparatus.time_s[0]
    expected_time = np.linspace(start_time, start_time + run.elapsed_time, 8)
    np.testing.assert_allclose(paths.time, expected_time)
    covariance = apparatus.covariance(paths.time)
    k, T, _ = apparatus.columns.at(paths.time)
    assert_mean(paths.position**2, covariance[:, 0, 0])
    energy = k * paths.position**2 / 2
    if apparatus.mass_kg:
        assert_mean(paths.position * paths.velocity, covariance[:, 0, 1])
        assert_mean(paths.velocity**2, covariance[:, 1, 1])
        energy += apparatus.mass_kg * paths.velocity**2 / 2
    else:
        assert paths.velocity is None
    np.testing.assert_allclose(paths.energy, energy)
    np.testing.assert_allclose(paths.effective_temperature, T)
    np.testing.assert_allclose(np.exp(2 * paths.log_work_parameter), k / k[0])
    expected_work = np.column_stack([0 * run.work, run.work])[:4000]
    np.testing.assert_allclose(paths.work[:, [0, -1]], expected_work, atol=1e-12 * T[0])


def test_recorded_work_matches_the_integral_over_a_finely_sampled_path():
    apparatus = ca.Apparatus(**CARNOT)
    paths = ca.simulate_langevin(
        apparatus, trajectories=3, cycles=2, sample_rate_hz=1e6, rng=1
    ).paths
    k = apparatus.columns.at(paths.time).stiffness
    squares = paths.position**2
    work = np.cumsum(np.diff(k) * (squares[:, 1:] + squares[:, :-1]) / 4, axis=1)
    # The discretization error is a few per cent of the standard deviation on a single path, and
    # 0.2% in the variance.
    np.testing.assert_allclose(
        paths.work[:, 1:], work, atol=0.15 * ca.cumulants(apparatus, 2)[1] ** 0.5
    )


@pytest.mark.parametrize("mass", [None, BEAD_MASS_KG])
def test_increments_of_a_long_path_have_the_exact_distribution(mass):
    apparatus = ca.Apparatus(**CARNOT, mass_kg=mass)  # its period is 71.6 samples
    paths = ca.simulate_langevin(
        apparatus, trajectories=1, cycles=1397, sample_rate_hz=2000, rng=1
    ).paths
    np.testing.assert_array_equal(paths.time, np.arange(100_026) / 2000)
    # x decays at the rate k/friction, and the remaining variance is independent noise.
    fine_time = np.arange(3581) / 1e5  # a period, in fiftieths of a sample
    x = paths.position[0]
    phase = 50 * np.arange(paths.time.size) % 3580
    k = apparatus.columns.at((fine_time[1:] + fine_time[:-1]) / 2).stiffness
    k_sums = np.convolve(np.tile(k, 2), np.ones(50), "valid")  # over each sampling interval
    decay = np.exp(-k_sums / 1e5 / WATER_FRICTION_KG_PER_S)[phase[:-1]]
    variance = apparatus.position_variance(fine_time)[phase]
    noise = (x[1:] - decay * x[:-1]) / np.sqrt(variance[1:] - decay**2 * variance[:-1])
    assert stats.kstest(noise, "norm").pvalue > 1e-3
    assert_mean(noise**2, 1)
    assert_mean(noise[1:] * noise[:-1], 0)


def test_a_small_mass_or_a_long_hold_needs_few_extra_steps():
    def count_steps(name):
        return ca.simulate_langevin(APPARATUS_FACTORIES[name](), trajectories=1, rng=1).steps

    assert count_steps("a bead with its mass") <= 2 * count_steps("Carnot") < 2000
    assert count_steps("jumps and long holds") == 2


def test_cached_and_uncached_staircases_give_the_same_result(monkeypatch):
    apparatus = ca.Apparatus(**STIRLING | {"time_s": [0, 10, 10, 20], "heat_input_s": None})
    options = {"trajectories": 300, "cycles": 2, "record": 1, "rng": 1}
    cached_run = ca.simulate_langevin(apparatus, **options)
    assert cached_run.steps > 4 * _staircase.CHUNK_SIZE
    assert_mean(cached_run.work, 2 * apparatus.mean_work)
    assert_mean(cached_run.heat[apparatus.baths[0]], 2 * apparatus.mean_heat[apparatus.baths[0]])
    monkeypatch.setattr(_staircase, "_MAX_CACHED_STEP_COUNT", 0)
    monkeypatch.setattr(_threads, "get_thread_count", lambda: 1)
    np.testing.assert_array_equal(ca.simulate_langevin(apparatus, **options).work, cached_run.work)


def test_column_names_power_and_fluctuating_efficiency_are_correct():
    apparatus = ca.Apparatus(**STIRLING | SHORT_CYCLE | {"time_s": [0, 0.05, 0.05, 0.1]})
    run = ca.simulate_langevin(apparatus, trajectories=10_000, rng=1)
    assert list(run.table())[:3] == ["work", "heat_input", "other_heat"]
    assert_mean(run.power, apparatus.mean_power)
    assert_mean(run.fluctuating_efficiency, 0)
    assert_mean(run.fluctuating_efficiency**2, ca.efficiency_distribution(apparatus).var())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (
            {"frequency": 1000},
            ValueError,
            "frequency=1000 does not apply.* trajectories as a keyword",
        ),
        ({"sample_rate_hz": 0}, ValueError, "sample_rate_hz must be finite and greater than 0"),
        ({"sample_rate_hz": 1e5}, ValueError, r"2e\+04 samples of sample_rate_hz.* limit is 4 GB"),
        ({"sample_rate_hz": 1e308, "cycles": 99}, ValueError, "limit is 4 GB"),
        ({"cycles": 10**6}, ValueError, r"limit is 1e\+11 per trajectory and 2e\+12 in total"),
        ({"steps_per_period": 1e9}, ValueError, r"steps in one pass, and the limit is 5e\+07"),
        ({"steps_per_period": 10}, UserWarning, "may shift variances by 5%"),
        ({"process": make_engine(5), "sample_rate_hz": 1}, TypeError, "needs an Apparatus"),
    ],
)
def test_errors_name_the_invalid_argument(arguments, error, message):
    with pytest.raises(error, match=message):
        ca.simulate_langevin(**{"process": ca.Apparatus(**STIRLING)} | arguments)


def test_unsupported_operations_raise_descriptive_errors():
    apparatus = ca.Apparatus(**COMPRESSION)
    with pytest.raises(TypeError, match=r"use simulate_langevin\(apparatus\)"):
        ca.simulate_energy(apparatus)
    with pytest.raises(ValueError, match="cycles must be 1"):
        ca.simulate_langevin(apparatus, cycles=2)
    with pytest.raises(TypeError, match="needs a Cycle"):
        _ = ca.simulate_langevin(apparatus, trajectories=3).fluctuating_efficiency
