"""Time reversal of strokes, cycles and oscillators, and the coefficient of performance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

from ..cases import BOLTZMANN, COLD, HOT, make_engine, make_otto_cycle

DRIVE = ca.Drive(COLD, 2, lambda t: 1 + t * (2.3 - t))
MIXED_CYCLE = ca.Cycle([DRIVE, ca.Quench(1.5), ca.Isotherm(HOT, 3, 0.5), ca.Quench(2 / 1.5 / 1.6)])


@pytest.mark.parametrize("stroke", [ca.Isotherm(HOT, 3, 0.5), ca.Quench(3), DRIVE])
def test_reversed_stroke_mirrors_the_protocol(stroke):
    reverse, t = stroke.reversed(), np.linspace(0, stroke.duration, 7)
    assert (type(reverse), reverse.bath, reverse.duration) == (
        type(stroke),
        stroke.bath,
        stroke.duration,
    )
    assert_allclose(reverse.ratio * stroke.ratio, 1)
    assert reverse.reversed() == stroke
    if stroke.duration:
        mirrored = stroke.log_work_parameter(t[::-1]) - stroke.log_ratio
        assert_allclose(reverse.log_work_parameter(t), mirrored, atol=1e-12)
        assert_allclose(reverse.driving_rate(t), -stroke.driving_rate(t[::-1]), atol=1e-9)


@pytest.mark.parametrize(
    "system",
    [MIXED_CYCLE, *(ca.Oscillator(MIXED_CYCLE, 2, 0.4, switch) for switch in (None, 0.3))],
    ids=["energy", "baths off", "baths on"],
)
def test_reversed_cycle_mirrors_the_protocol(system):
    reverse, t = system.reversed(), system.period * np.linspace(0.013, 0.987, 20)
    assert_allclose(reverse.period, system.period)
    assert_allclose(reverse.work_parameter(t), system.work_parameter(system.period - t), rtol=1e-10)
    assert_allclose(reverse.reversed().mean_work, system.mean_work, rtol=1e-10)
    assert abs(reverse.mean_work + sum(reverse.mean_heat.values())) < 1e-9  # in its steady state
    # The fluctuation theorem of a long run, which needs the baths to be mirrored too.
    s, u = np.array([-4e-4, -2e-3]), np.array([-2e-4, -1e-3])

    def compute_scaled_cgf(model, s, u):
        logs = [ca.log_generating_function(model, s, {HOT: u}, count) for count in (60, 61)]
        return logs[1] - logs[0]

    assert_allclose(
        compute_scaled_cgf(system, s, u),
        compute_scaled_cgf(reverse, -1 / 300 - s, -1 / 600 - u),
        atol=1e-7,
    )


def test_coefficient_of_performance_in_closed_form():
    # An Otto cycle that compresses by r has 1/(r − 1) at any speed.
    strokes = [ca.Isotherm(COLD, 2, 1), ca.Quench(2.5), ca.Isotherm(HOT, 1, 1), ca.Quench(0.4)]
    assert_allclose(ca.Cycle(strokes, n=3).coefficient_of_performance, 1 / 1.5)
    oscillator = ca.Oscillator(ca.Cycle(strokes), frequency=300, quench_periods=20)
    assert_allclose(oscillator.coefficient_of_performance, 1 / 1.5, rtol=1e-3)
    # On long strokes θ = ΓT/(Γ − α), and the coefficient tends to θ_C/(θ_H − θ_C).
    reverse = make_engine(1e6, energy=BOLTZMANN).reversed()
    hot, cold = (
        s.bath.temperature / (1 - s.log_ratio / s.duration / s.bath.rate)
        for s in reverse.strokes[1::2]
    )
    assert_allclose(reverse.coefficient_of_performance, cold / (hot - cold), rtol=1e-4)


def test_coefficient_of_performance_against_a_simulation():
    reverse = make_engine(20, n=2).reversed()
    simulation = ca.simulate_energy(reverse, 100_000, rng=1, progress=False)
    residual = simulation.heat[COLD] - reverse.coefficient_of_performance * simulation.work
    assert abs(residual.mean()) < 4.5 * residual.std() / np.sqrt(residual.size)
    assert 0 < reverse.coefficient_of_performance < 300 / (600 - 300)


@pytest.mark.parametrize(
    "cycle",
    [
        make_engine(),
        make_otto_cycle().reversed(),  # which is the same engine
        ca.Cycle([ca.Isotherm(COLD, 1, 4), ca.Isotherm(HOT, 0.1, 0.25)]),
        ca.Cycle([ca.Isotherm(COLD, 1, 4), ca.Isotherm(ca.Bath(300, 2), 1, 0.25)]),
        ca.Cycle([ca.Isotherm(COLD, 1, 1), ca.Isotherm(HOT, 1, 1)]),
        ca.Oscillator(make_engine(5), 30),
    ],
)
def test_only_a_refrigerator_has_a_coefficient(cycle):
    with pytest.raises(ValueError, match="defined only for a refrigerator"):
        _ = cycle.coefficient_of_performance


def test_open_process_is_rejected():
    oscillator = ca.Oscillator(ca.Process([DRIVE], initial_temperature=300), 2)
    for function in (oscillator.reversed, lambda: oscillator.coefficient_of_performance):
        with pytest.raises(ValueError, match="needs an Oscillator of a Cycle"):
            function()
