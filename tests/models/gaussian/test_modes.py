"""Modal steps against resolved steps, the Riccati equation, the paper's model and physical laws."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca
from curzon_ahlborn.models import LinearModel
from curzon_ahlborn.models._gaussian.modes import ModalStepper
from curzon_ahlborn.models.oscillator import _solver
from curzon_ahlborn.models.table.underdamped import Underdamped

from ...cases import COLD, HOT
from ..oscillators import make_four_strokes, make_linear_stiffness_drive
from ..tables import KT, integrate_riccati_equation, resample_table

MASS_KG = 2.0**-70  # a power of 2, so that it adds no rounding error to the frequency


class ResolvedUnderdamped(Underdamped):
    """The same equation, which as a subclass gets no modal steps."""


@pytest.fixture
def modal_step_counts(monkeypatch):
    """Record the step count of every `ModalStepper`."""
    counts, initialize = [], ModalStepper.__init__

    def record(self, A, *arguments):
        counts.append(A[1, 1].shape[1])
        initialize(self, A, *arguments)

    monkeypatch.setattr(ModalStepper, "__init__", record)
    return counts


def make_arguments(frequency, damping, **changes):
    """Return a cycle of about 1 s with jumps, in which ω and γ start at these values."""
    return {
        "time_s": [0, 1, 1, 1.02],
        "stiffness_n_per_m": MASS_KG * frequency**2 * np.array([1, 1.5, 1.7, 1.1]),
        "bath_kelvin": [300, 300, 600, 600],
        "friction_kg_per_s": MASS_KG * damping * np.array([1, 1.4, 1.2, 0.8]),
        "mass_kg": MASS_KG,
    } | changes


def compute_results(model):
    cumulants = ca.cumulants(model, 4)
    s = np.array([0.02, 3j]) / np.sqrt(cumulants[1])
    variances = np.diagonal(model.covariance(model.period * np.array([0.2, 0.6])), 0, 1, 2)
    return [
        *cumulants,
        *model.mean_heat.values(),
        model.entropy_production,
        *variances.ravel(),
        *ca.generating_function(model, s, {model.baths[0]: 0.1 * s}, cycles=2),
    ]


TABLES = {
    "weak damping": make_arguments(900, 1),
    "an oscillation that decays within a row": make_arguments(3e3, 90),
    "many rows": resample_table(make_arguments(1000, 0.5), 130),
    "no bath in a ramp": make_arguments(
        900, 1, time_s=[0, 1, 1, 1.2], friction_kg_per_s=[2 * MASS_KG, 0, 0, 0], bath_kelvin=300
    ),
    "a bead": make_arguments(300, 3e4),
    "a quasistatic bead": make_arguments(6e3, 1e5),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_matches_its_resolved_steps(name, modal_step_counts):
    table = ca.Apparatus(**TABLES[name])
    results = compute_results(table)
    assert modal_step_counts
    modal_step_counts.clear()
    expected = compute_results(LinearModel(ResolvedUnderdamped(MASS_KG), table.columns))
    assert not modal_step_counts
    assert_allclose(results, expected, rtol=1e-9)


def test_the_entropy_of_an_oscillation_matches_the_riccati_equation(modal_step_counts):
    table = ca.Apparatus(**make_arguments(520, 10, time_s=[0, 0.1, 0.1, 0.11]))
    assert_allclose(table.entropy_production, -integrate_riccati_equation(table, 0)[1], rtol=1e-8)
    assert modal_step_counts


def test_a_beads_generating_function_matches_the_riccati_equation(modal_step_counts):
    table = ca.Apparatus(**make_arguments(400, 1e4, time_s=[0, 0.1, 0.1, 0.101]))
    assert modal_step_counts
    s = (0.1 + 2j) / KT
    expected = integrate_riccati_equation(table, s)[0]
    assert_allclose(ca.log_generating_function(table, s), expected, rtol=1e-9)


@pytest.mark.parametrize(("frequency", "duration"), [(400, 3), (25, 150)])
def test_an_oscillator_matches_its_resolved_steps(
    frequency, duration, modal_step_counts, monkeypatch
):
    drive = ca.Drive(COLD, duration, lambda t: 1 + 0.5 * np.sin(np.pi * t / 2 / duration))
    cycle = ca.Cycle([drive, *make_four_strokes(duration)[1:]])
    results = compute_results(ca.Oscillator(cycle, frequency, 0))
    assert modal_step_counts
    monkeypatch.setattr(_solver, "_MIN_MODAL_ANGLE", 1e100)
    assert_allclose(results, compute_results(ca.Oscillator(cycle, frequency, 0)), rtol=1e-9)


def test_a_very_fast_oscillator_matches_the_papers_model():
    """The paper's model neglects terms of the order γ/ω, and slow ramps excite nothing."""
    cycle = ca.Cycle([ca.Isotherm(COLD, 2, 1.5), ca.Isotherm(HOT, 2, 1 / 1.5)])
    particle = ca.Oscillator(cycle, 1e8)
    assert_allclose(ca.cumulants(particle, 4), ca.cumulants(cycle, 4), rtol=1e-7)
    x = cycle.mean_work + np.sqrt(ca.cumulants(cycle, 2)[1]) * np.array([-3, 0.5, 6])
    assert_allclose(
        ca.work_distribution(particle).pdf(x), ca.work_distribution(cycle).pdf(x), rtol=1e-6
    )


def test_a_quasistatic_oscillator_matches_the_equivalent_table():
    duration, frequency = 3e5, 100
    drive = make_linear_stiffness_drive(ca.Bath(KT, 1), duration, 1.2)
    particle = ca.Oscillator(ca.Process([drive], initial_temperature=KT), frequency)
    k = MASS_KG * frequency**2 * np.array([1, 1.2**2])
    table = ca.Apparatus([0, duration], k, 300, MASS_KG, MASS_KG, periodic=False)
    assert_allclose(ca.cumulants(particle, 4), ca.cumulants(table, 4), rtol=1e-6)


def test_jarzynski_equality_with_jumps_at_the_oscillation_limit():
    k = MASS_KG * 1.8e8**2 * np.array([1, 2, 3, 1.5, 2.5, 2])
    friction = MASS_KG * np.array([1, 1, 2, 2, 0.5, 1])
    table = ca.Apparatus([0, 0, 1, 1, 2, 2], k, 300, friction, MASS_KG, periodic=False)
    assert_allclose(ca.generating_function(table, -1 / KT), np.sqrt(k[0] / k[-1]), rtol=1e-10)


def test_the_phase_at_the_oscillation_limit_against_airy_functions():
    """Without a bath, x″ = −k(t)x has Airy's solutions, which are evaluated in 40 digits."""
    start_k, end_k = 2.0**57, 2.0**58  # k/m, for 7e7 oscillations
    k = [start_k / 2, start_k, end_k]
    table = ca.Apparatus([0, 0, 1], MASS_KG * np.array(k), 300, 0, MASS_KG, periodic=False)
    with mpmath.workdps(40):
        rate = mpmath.cbrt(end_k - start_k)

        def compute_fundamental_matrix(k):
            functions = mpmath.airyai, mpmath.airybi
            return mpmath.matrix(
                [[(-rate) ** n * f(-k / rate**2, derivative=n) for f in functions] for n in (0, 1)]
            )

        flow = compute_fundamental_matrix(end_k) * compute_fundamental_matrix(start_k) ** -1
        expected = np.array((flow * mpmath.diag([KT / k[0], KT]) * flow.T).tolist(), float)
    covariance = MASS_KG * table.covariance(1)
    assert_allclose(np.diag(covariance), np.diag(expected), rtol=1e-6)
    energy_form = [end_k, 1]  # the energy hardly depends on the phase
    assert_allclose(np.diag(covariance) @ energy_form, np.diag(expected) @ energy_form, rtol=1e-13)


def test_the_step_count_is_independent_of_the_frequency(modal_step_counts):
    totals = []
    for frequency in (1e6, 1e8):
        ca.Apparatus(**make_arguments(frequency, 2))
        totals.append(sum(modal_step_counts))
        modal_step_counts.clear()
    assert 0 < totals[0] == totals[1] < 100


def test_an_equation_without_modal_steps_keeps_the_lower_limit():
    columns = ca.Apparatus(**make_arguments(2e6, 2)).columns
    with pytest.raises(ValueError, match=r"one by one, and the limit is 100000"):
        LinearModel(ResolvedUnderdamped(MASS_KG), columns)
