"""An `Apparatus` against stored values, other models, the Riccati equation and physical laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann

import curzon_ahlborn as ca

from ...optimization.test_design import DESIGN_ARGUMENTS
from ..oscillators import make_linear_stiffness_drive
from ..tables import (
    CARNOT,
    COMPRESSION,
    KT,
    LEVITATED,
    REFERENCE_CASES,
    STIRLING,
    WATER_FRICTION_KG_PER_S,
    integrate_riccati_equation,
    make_noisy_apparatus,
    resample_table,
)

BEAD_MASS_KG = 5.5e-16  # polystyrene, 1 µm across, whose friction over mass is 1.5e7 per second


@pytest.mark.parametrize("case", REFERENCE_CASES, ids=lambda case: case["name"])
def test_the_reference_values(case):
    table = ca.Apparatus(**case["arguments"])
    assert_allclose(table.mean_work, case["work_cumulants"][0], rtol=1e-9)
    assert_allclose(ca.cumulants(table, 4), case["work_cumulants"], rtol=1e-6)
    assert_allclose(ca.generating_function(table, case["s"]), case["generating"], rtol=1e-10)
    if table.periodic:
        assert_allclose(table.efficiency, case["efficiency"], rtol=1e-9)
        assert_allclose(ca.efficiency_distribution(table).var(), case["zeta_variance"], rtol=1e-6)
        three_cycle_variance = ca.work_distribution(table, cycles=3).var()
        assert_allclose(three_cycle_variance, case["work_variance_of_3_cycles"], rtol=1e-6)


def make_piecewise_constant_apparatus():
    steps = np.repeat(1e-6 * (3 + 2 * np.sin(np.arange(25))), 2)
    return ca.Apparatus(
        np.repeat(np.arange(26), 2)[1:-1] * 1e-3, steps, 300, WATER_FRICTION_KG_PER_S
    )


EDGE_CASES = {
    "noisy": lambda: make_noisy_apparatus(CARNOT, 0.03),
    "noisy, with a mass": lambda: make_noisy_apparatus(LEVITATED, 0.03),
    "more jumps than can be strokes": make_piecewise_constant_apparatus,
    "very short row": lambda: ca.Apparatus(
        [5, 5 + 1e-12, 5.1, 5.15],
        [1e-6, 4e-6, 4e-6, 2e-6],
        [300, 300, 600, 300],
        WATER_FRICTION_KG_PER_S,
    ),
    "wide ranges in a row": lambda: ca.Apparatus(
        [0, 0.02, 0.03],
        [1e-8, 1e-5, 1e-7],
        [3, 3000, 300],
        np.array([1, 30, 0.3]) * WATER_FRICTION_KG_PER_S,
    ),
    "far faster than the relaxation": lambda: ca.Apparatus(**STIRLING).replace(
        friction_kg_per_s=1e4 * WATER_FRICTION_KG_PER_S
    ),
    "friction ramped to zero and back": lambda: ca.Apparatus(
        np.arange(5) * 7e-5,
        np.array([1, 2, 3, 2, 1]) * 1e-7,
        [300, 300, 0, 900, 900],
        np.array([2, 0, 0, 0, 3]) * 1e-13,
        mass_kg=1e-17,
    ),
    "critical damping": lambda: ca.Apparatus(
        [0, 2e-4, 3e-4], [1e-7, 4e-7, 2e-7], [300, 400, 900], 2e-12, mass_kg=1e-17
    ),
    "no bath": lambda: ca.Apparatus([0, 1e-4], [1e-7, 3e-7], 300, 0, 1e-17, periodic=False),
    "one jump": lambda: ca.Apparatus(
        [0, 0], [1e-6, 2e-6], 300, WATER_FRICTION_KG_PER_S, periodic=False
    ),
}


@pytest.mark.parametrize("name", EDGE_CASES)
def test_edge_cases_match_the_riccati_equation(name):
    table = EDGE_CASES[name]()
    s = 0.3 * ca.convergence_interval(table)[1] + 2j / np.sqrt(ca.cumulants(table, 2)[1])
    assert_allclose(
        ca.log_generating_function(table, s), integrate_riccati_equation(table, s)[0], atol=1e-8
    )
    if table.periodic:
        ends = table.covariance([table.time_s[0], np.nextafter(table.time_s[-1] - 1e-14, 0)])
        assert_allclose(np.diagonal(ends[1]), np.diagonal(ends[0]), rtol=1e-7)
        assert_allclose(
            table.entropy_production, -integrate_riccati_equation(table, 0)[1], rtol=1e-8
        )


@pytest.mark.parametrize("name", EDGE_CASES)
def test_edge_case_distributions_reproduce_their_moments(name):
    table = EDGE_CASES[name]()
    distribution = ca.work_distribution(table)
    # ⟨W⟩ is the integral of the upper tail minus that of the lower, on either side of 0.
    t = np.linspace(-4, 4, 321)
    x = distribution.std() * np.exp(np.sinh(t))
    weights = x * np.cosh(t) * (t[1] - t[0])
    upper_tail, lower_tail = distribution.sf(x), distribution.cdf(-x)
    assert_allclose(
        (upper_tail - lower_tail) @ weights, distribution.mean(), atol=1e-6 * distribution.std()
    )
    assert_allclose(2 * x * (upper_tail + lower_tail) @ weights, distribution.moment(2), rtol=1e-6)


@pytest.mark.parametrize("frequency", [0.1, 1, 30])
def test_apparatus_matches_the_equivalent_oscillator(frequency):
    cold, hot = ca.Bath(KT, 1e3), ca.Bath(2 * KT, 1.2e3)
    strokes = [make_linear_stiffness_drive(cold, 4e-3, 1.5), ca.Quench(1.1)]
    strokes += [make_linear_stiffness_drive(hot, 3e-3, 1 / 1.5), ca.Quench(1 / 1.1)]
    particle, mass = ca.Oscillator(ca.Cycle(strokes), 1e3 * frequency, 0), 1e-17
    k = mass * (1e3 * frequency * np.array([1, 1.5, 1.65, 1.1])) ** 2
    friction = mass * np.array([1e3, 1e3, 1.2e3, 1.2e3])
    table = ca.Apparatus([0, 4e-3, 4e-3, 7e-3], k, [300, 300, 600, 600], friction, mass)
    t, x = np.linspace(0, 9e-3, 7), np.linspace(-20, 20, 9) * KT

    def compute_results(model, hot):
        return [
            ca.log_generating_function(model, (0.1 + 9j) / KT, {hot: 0.05 / KT}, cycles=3),
            *ca.cumulants(model, 4, heat={hot: 0.3}),
            *ca.convergence_interval(model),
            *ca.long_run_cumulants(model, 3),
            *ca.long_run_interval(model),
            *ca.work_distribution(model).pdf(x),
            *ca.heat_distribution(model, hot, cycles=2).cdf(x),
            ca.power_rate_function(model, 0),
            ca.efficiency_rate_function(model, 0.5),
            model.entropy_production,
        ]

    assert_allclose(
        compute_results(table, *table.heat_sources), compute_results(particle, hot), rtol=1e-6
    )
    assert_allclose(mass * table.covariance(t), particle.covariance(t), rtol=1e-8)
    if frequency == 1:
        probabilities = [
            list(ca.mode_probabilities(system).values()) for system in (table, particle)
        ]
        assert_allclose(*probabilities, atol=1e-5)


def test_the_small_mass_limit_is_overdamped_except_for_kinetic_heat():
    overdamped = ca.Apparatus(**STIRLING)
    errors = []
    for mass in (BEAD_MASS_KG, BEAD_MASS_KG / 100):
        bead = overdamped.replace(mass_kg=mass)
        errors.append(ca.cumulants(bead, 2) / ca.cumulants(overdamped, 2) - 1)
        (bead_bath,), (overdamped_bath,) = bead.heat_sources, overdamped.heat_sources
        kinetic = bead.mean_heat[bead_bath] - overdamped.mean_heat[overdamped_bath]
        assert_allclose(kinetic, Boltzmann * (360 - 295) / 2, rtol=1e-4)
    assert np.abs(errors[0]).max() < 1e-4
    assert_allclose(errors[0], 100 * errors[1], rtol=0.01)  # the error is of first order in m


def test_skipping_stiff_transients_does_not_change_results(monkeypatch):
    def compute_results():
        bead = make_noisy_apparatus(CARNOT | {"mass_kg": BEAD_MASS_KG}, 0.01)
        value = ca.log_generating_function(bead, (0.2 + 3j) / KT, {bead.baths[0]: 0.1 / KT})
        return np.exp(value), bead.efficiency, bead.entropy_production

    unresolved_results = compute_results()
    monkeypatch.setattr("curzon_ahlborn.models.table._mesh._STIFF_RATE_RATIO", 0)
    assert_allclose(unresolved_results, compute_results(), rtol=1e-8)


def test_an_oscillation_from_a_ramp_without_a_bath_reaches_the_next_bath():
    """The entropy is integrated along the whole cycle, and each heat comes from its own stroke."""
    ramp, zeros, mass = np.linspace(0, 1, 9), np.zeros(9), 1e-17
    time = np.r_[0, 50, 50 + 4 * ramp, 54, 104, 104 + 4 * ramp] * 1e-4
    k = 1e-7 * np.r_[1, 1, 1 + ramp, 2, 2, 2 - ramp]
    friction = 2e5 * mass * np.r_[1, 1, zeros, 1, 1, zeros]
    table = ca.Apparatus(time, k, np.r_[300, 300, zeros, 900, 900, zeros], friction, mass)
    expected = -sum(heat / bath.temperature for bath, heat in table.mean_heat.items())
    assert_allclose(table.entropy_production, expected, rtol=1e-10)


def test_gross_work_of_a_symmetric_table_is_insensitive_to_rounding():
    t = np.linspace(0, 0.01, 41)
    k = 1e-6 * (2 + np.cos(200 * np.pi * t))
    perturbations = 1 + 2e-16 * np.random.default_rng(0).integers(-2, 3, (12, len(t)))
    gross_works = [
        ca.Apparatus(t, k * factors, 300, WATER_FRICTION_KG_PER_S).gross_work
        for factors in perturbations
    ]
    assert_allclose(gross_works, gross_works[0], rtol=1e-10)


@pytest.mark.parametrize("arguments", [STIRLING, LEVITATED, COMPRESSION])
def test_resampling_a_table_does_not_change_results(arguments):
    coarse, fine = ca.Apparatus(**arguments), ca.Apparatus(**resample_table(arguments, 9000))
    x = coarse.mean_work + np.array([-0.8, 0, 3, 30]) * np.sqrt(ca.cumulants(coarse, 2)[1])
    assert_allclose(
        ca.work_distribution(fine).pdf(x), ca.work_distribution(coarse).pdf(x), rtol=1e-7
    )
    t = np.linspace(0, coarse.period, 50)
    assert_allclose(fine.position_variance(t), coarse.position_variance(t), rtol=1e-10)


@pytest.mark.parametrize("time_factor", [1e2, 1e4])
def test_a_quasistatic_row_has_a_gaussian_distribution_that_obeys_crooks(time_factor):
    forward = ca.Apparatus(**COMPRESSION).replace(time_s=[0, 0.01 * time_factor])
    backward = forward.replace(stiffness_n_per_m=[5e-6, 1e-6])
    free_energy, distribution = KT * np.log(5) / 2, ca.work_distribution(forward)
    linear_response = (
        KT * WATER_FRICTION_KG_PER_S * (4e-6 / forward.period) * (1e-6**-2 - 5e-6**-2) / 8
    )
    assert_allclose(forward.mean_work - free_energy, linear_response, rtol=5 / time_factor)
    assert_allclose(distribution.var(), 2 * KT * linear_response, rtol=5 / time_factor)
    w = free_energy + distribution.std() * np.array([-6, 0.5, 6])
    ratio = distribution.logpdf(w) - ca.work_distribution(backward).logpdf(-w)
    assert_allclose(ratio, (w - free_energy) / KT, atol=1e-6)


def test_a_slow_engines_heat_is_a_difference_of_two_energies():
    k, kelvin = [2e-6, 8e-6, 8e-6, 2e-6], [300, 300, 600, 600]
    apparatus = ca.Apparatus([0, 15, 15, 30], k, kelvin, WATER_FRICTION_KG_PER_S)
    distribution, q = (
        ca.heat_distribution(apparatus, apparatus.heat_sources),
        np.array([0.05, 0.5, 0.95]),
    )
    hot, cold = np.random.default_rng(0).chisquare(1, (2, 10**5))
    heat = KT * (np.log(4) + hot - cold / 2)  # and the work's own noise, of 0.03 k_BT
    empirical_cdf = (heat[:, None] < distribution.ppf(q)).mean(axis=0)
    assert (np.abs(empirical_cdf - q) < 4 * np.sqrt(q * (1 - q) / len(heat))).all()


@pytest.mark.parametrize("mass", [None, 1e-12, BEAD_MASS_KG])
def test_jarzynski_equality(mass):
    k = 1e-6 * np.exp(np.random.default_rng(2).normal(0, 0.3, 12).cumsum())
    time = np.sort(np.r_[0, 0, 0.01, 0.01, np.geomspace(1e-9, 0.1, 8)])
    table = ca.Apparatus(
        time, k, 300, np.linspace(1, 3, 12) * WATER_FRICTION_KG_PER_S, mass, periodic=False
    )
    assert_allclose(ca.generating_function(table, -1 / KT), np.sqrt(k[0] / k[-1]), rtol=1e-8)


@pytest.mark.parametrize("bath_switch", [None, 0.5])
def test_a_designs_schedule_gives_its_exact_power(bath_switch):
    design = ca.design_experiment(**DESIGN_ARGUMENTS, bath_switch=bath_switch)
    for point_count in (101, 1001):
        columns = design.schedule(point_count)
        table = ca.Apparatus(
            *(columns[name] for name in ("time_s", "stiffness_n_per_m", "bath_kelvin")),
            friction_kg_per_s=design.mass_kg * columns["damping_per_s"],
            mass_kg=design.mass_kg,
        )
        # The table's straight lines differ from the exponentials by a relative O(1/point_count²).
        assert_allclose(table.mean_power, design.exact_power_watts, rtol=point_count**-2.0)
    assert table.heat_sources[0].temperature == max(b.temperature for b in design.cycle.baths)
