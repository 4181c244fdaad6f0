"""With the default step a simulation is accurate or raises, and an ordinary one is unchanged.

Set ``FUZZ_SCALE=100`` in the environment to draw 100 times as many random protocols.
"""

import math

import numpy as np
import pytest
from scipy import stats

import curzon_ahlborn as ca
from curzon_ahlborn.simulation import _step_control
from curzon_ahlborn.simulation._harmonic import compute_discrete_moments

from ..cases import make_engine
from .test_fuzz import FUZZ_SCALE

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def make_process(strokes, n=1):
    return ca.Process(strokes, n, initial_temperature=300)


def make_rest_between_jumps(duration, rate, n=1):
    rest = ca.Isotherm(ca.Bath(300, rate), duration, 1)
    return make_process([ca.Quench(1.5), rest, ca.Quench(1 / 1.5)], n)


def draw_process(rng, n=1):
    """Draw jumps that alternate with weakly damped rests or slow strokes of 3 to 300 radians."""
    strokes = []
    for _ in range(rng.integers(1, 4)):
        duration = 3 * 100 ** rng.uniform()
        bath = ca.Bath(rng.uniform(200, 600), 10 ** rng.uniform(-3, 0.5) / duration)
        stroke = ca.Isotherm(bath, duration, log_ratio=rng.choice([0, 0, rng.normal(0, 0.1)]))
        strokes += [ca.Quench(log_ratio=rng.normal(0, 0.3)), stroke]
    strokes.append(ca.Quench(log_ratio=-sum(stroke.log_ratio for stroke in strokes)))
    return ca.Cycle(strokes, n) if rng.random() < 0.5 else make_process(strokes, n)


def draw_oscillator(rng):
    while True:
        try:
            return ca.Oscillator(draw_process(rng), 1, rng.choice([0, 0, 0.1, 2]))
        except ValueError as error:
            if "parametric resonance" not in str(error):
                raise


def draw_apparatus(rng):
    """Draw a table with a mass, and long, weakly damped rows between jumps or short ramps."""
    durations = np.column_stack([3 * 100 ** rng.uniform(size=3), rng.choice([0, 0.3], 3)])
    time = np.append(0, np.cumsum(durations))
    stiffness = np.exp(np.repeat(rng.normal(0, 0.5, 4), 2)[:-1] + rng.choice([0, 0.05], 7))
    friction = 10 ** rng.uniform(-3, 0) / time[-1]
    return ca.Apparatus(time, stiffness, rng.uniform(200, 600, 7), friction, 1, periodic=False)


def compute_exact_moments(system, cycles=1):
    """Return a row (mean, variance) for the work, and then one for each heat."""
    weight_sets = [{}, *({"work": 0, "heat": {bath: 1}} for bath in system.baths)]
    return np.array([ca.cumulants(system, 2, cycles=cycles, **weights) for weights in weight_sets])


def assert_moments(sample, mean, variance):
    for values, expected in ((sample, mean), ((sample - mean) ** 2, variance)):
        assert abs(values.mean() - expected) <= 4.5 * stats.sem(values)


def assert_exact_moments(run):
    exact = compute_exact_moments(run.process, run.cycles)
    for sample, moments in zip([run.work, *run.heat.values()], exact, strict=True):
        assert_moments(sample, *moments)


@pytest.mark.parametrize(
    ("process", "frequency", "quench_periods"),
    [
        pytest.param(make_rest_between_jumps(300, 1e-3), 1, 0, id="rest between jumps"),
        pytest.param(make_process([ca.Quench(2), ca.Quench(0.5)]), 10, 3, id="opposite ramps"),
        pytest.param(make_process([ca.Quench(1 + 1e-6)]), 1, 1.25, id="small ramp"),
        pytest.param(make_process([ca.Isotherm(ca.Bath(300, 1e-7), 2, 1.1)]), 1, 0, id="weak bath"),
    ],
)
def test_protocols_that_baoab_biases_have_their_exact_moments(process, frequency, quench_periods):
    oscillator = ca.Oscillator(process, frequency, quench_periods)
    assert_exact_moments(ca.simulate_langevin(oscillator, trajectories=15_000, rng=1))


@pytest.mark.parametrize("seed", range(2 * FUZZ_SCALE))
@pytest.mark.parametrize(
    ("draw_system", "simulate"),
    [
        (draw_oscillator, ca.simulate_langevin),
        (draw_apparatus, ca.simulate_langevin),
        (lambda rng: draw_process(rng, rng.integers(1, 4)), ca.simulate_energy),
    ],
    ids=["oscillator", "apparatus", "energy"],
)
def test_random_jumps_and_rests_have_their_exact_moments(draw_system, simulate, seed):
    rng = np.random.default_rng(seed)
    system = draw_system(rng)
    cycles = 2 if isinstance(getattr(system, "process", system), ca.Cycle) else 1
    assert_exact_moments(simulate(system, trajectories=4000, cycles=cycles, rng=rng))


@pytest.mark.parametrize("seed", range(5 * FUZZ_SCALE))
def test_the_selected_steps_meet_the_documented_tolerances(seed, monkeypatch):
    """Compare the moments of the selected discrete dynamics, which have no sampling error."""
    monkeypatch.setattr(_step_control, "simulate_stages", compute_discrete_moments)
    rng = np.random.default_rng([1, seed])
    oscillator = draw_oscillator(rng)
    trajectories = int(rng.choice([1, 1000, 10**6]))
    cycles = int(rng.choice([1, 30])) if isinstance(oscillator.process, ca.Cycle) else 1
    moments = ca.simulate_langevin(oscillator, trajectories=trajectories, cycles=cycles)

    mean, variance = compute_exact_moments(oscillator, cycles).T
    theta = oscillator.process.initial_temperature
    # The simulator's reference has a discretization error too, of up to a third of the tolerance.
    variance_tolerance = 4 / 3 * 0.01 * min(1, math.sqrt(1e5 / trajectories))
    mean_tolerance = 4 / 3 * 0.004 * math.sqrt(min(cycles, 1e5 / trajectories))
    np.testing.assert_allclose(moments.variance * theta**2, variance, rtol=variance_tolerance)
    assert (abs(moments.mean * theta - mean) < mean_tolerance * np.sqrt(variance)).all()


def test_a_phase_error_that_accumulates_over_many_cycles_is_removed():
    bath = ca.Bath(300, 1e-3)
    strokes = [ca.Quench(1.01), ca.Isotherm(bath, 1.5, 1), ca.Quench(1 / 1.01)]
    cycle = ca.Cycle([*strokes, ca.Isotherm(bath, 1.6, 1)])  # near a parametric resonance
    oscillator = ca.Oscillator(cycle, 1, 0)
    assert_exact_moments(ca.simulate_langevin(oscillator, trajectories=4000, cycles=100, rng=1))


def test_recording_changes_no_result_of_the_exact_harmonic_steps():
    process = make_rest_between_jumps(100, 1e-3)
    reference, recorded = (
        ca.simulate_langevin(process, 1, 0, 300, rng=1, record=record, samples=20)
        for record in (0, 280)
    )
    np.testing.assert_allclose(recorded.work, reference.work, rtol=0, atol=1e-9)
    paths = recorded.paths
    stiffness = np.exp(2 * paths.log_work_parameter)
    energy = 300 * (stiffness * paths.position**2 + paths.velocity**2) / 2
    np.testing.assert_allclose(paths.energy, energy)


@pytest.mark.parametrize("n", [2, 3])
def test_a_small_slow_ramp_in_an_anharmonic_trap_does_the_adiabatic_work(n):
    """W = (ratio − 1) E, where E has a gamma distribution of shape (n + 1)/2n."""
    process = make_process([ca.Quench(1 + 1e-4)], n)
    run = ca.simulate_langevin(process, 1, 6, trajectories=2000, rng=1)
    shape = (n + 1) / (2 * n)
    assert_moments(run.work, shape * 0.03, shape * 0.03**2)


def test_the_heat_of_a_weak_bath_in_a_quartic_trap_has_its_diffusive_variance():
    bath = ca.Bath(300, 1e-8)
    process = make_process([ca.Isotherm(bath, 10, 1)], n=2)
    run = ca.simulate_langevin(process, 1, trajectories=4000, rng=1)
    assert_moments(run.heat[bath], *compute_exact_moments(process)[1])


def test_a_long_rest_between_jumps_dephases_a_quartic_trap():
    """After dephasing, the virial theorem gives U = E/3. Both jumps scale U, by 1.5^±3."""
    run = ca.simulate_langevin(make_rest_between_jumps(300, 1e-6, n=2), 1, 0, 10_000, rng=1)
    first_work = (1.5**3 - 1) * 300 / 4
    second_work = (1.5**-3 - 1) * (3 / 4 * 300 + first_work) / 3
    assert abs(run.work.mean() - first_work - second_work) < 4 * stats.sem(run.work)


def test_runaway_heating_by_repeated_jumps_raises_with_the_cause_and_the_remedy():
    rest = ca.Isotherm(ca.Bath(1, 1e-3), 3, 1)
    cycle = ca.Cycle([rest, ca.Quench(1.5), rest, ca.Quench(1 / 1.5)], n=2)
    with pytest.raises(ValueError, match=r"cannot reach its tolerance.*pass steps_per_period=\d+"):
        ca.simulate_langevin(cycle, 5, 0, trajectories=200, cycles=60, rng=1)
    with pytest.raises(ValueError, match="unstable for the most energetic"):
        ca.simulate_langevin(cycle, 5, 0, trajectories=200, cycles=60, rng=1, steps_per_period=50)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize(("frequency", "quench_periods"), [(40, 3), (3, 0), (0.5, 1)])
def test_an_ordinary_engine_keeps_the_trajectories_of_50_steps_per_period(
    n, frequency, quench_periods
):
    default, explicit = (
        ca.simulate_langevin(
            make_engine(5, n), frequency, quench_periods, 10, 2, rng=1, steps_per_period=steps
        )
        for steps in (None, 50)
    )
    np.testing.assert_array_equal(default.work, explicit.work)
