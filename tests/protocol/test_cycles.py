"""Mean values, functions of time and argument validation of processes and cycles."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca

from .. import high_precision
from ..cases import (
    COLD,
    HOT,
    make_engine,
    make_otto_cycle,
    make_reference_cycle,
    parametrize_extreme_cycles,
    parametrize_reference_cases,
)


@parametrize_reference_cases
def test_reference_means(case):
    cycle, cycle_count = make_reference_cycle(case), case["cycles"]
    assert_allclose(cycle.initial_temperature, case["start_temperature"], rtol=1e-12)
    assert_allclose(cycle_count * cycle.mean_work, case["work_cumulants"][0], rtol=1e-12)
    assert_allclose(cycle_count * cycle.mean_heat[HOT], case["hot_heat_cumulants"][0], rtol=1e-12)
    assert_allclose(cycle.mean_power, case["power"]["mean"], rtol=1e-12)


@parametrize_extreme_cycles
def test_extreme_means(cycle):
    assert_allclose(
        cycle.initial_temperature, float(high_precision.compute_steady_temperature(cycle)), 1e-12
    )
    assert_allclose(cycle.mean_work, high_precision.compute_cumulants(cycle)[0], rtol=1e-8)


@pytest.mark.parametrize("log_ratio", [-3, 0, 1.95, 2, 5])
def test_isotherm_solves_newtons_cooling_law(log_ratio):
    alpha, t = log_ratio / 2, np.linspace(0, 2, 5)

    def compute_derivatives(t, y):
        return [alpha * y[0] - (y[0] - 300), 0.75 * alpha * y[0], -0.75 * (y[0] - 300)]

    theta, work, heat = solve_ivp(
        compute_derivatives, (0, 2), [350, 0, 0], t_eval=t, rtol=1e-12, atol=1e-12
    ).y
    stroke = ca.Isotherm(COLD, 2, log_ratio=log_ratio)
    process = ca.Process([stroke], n=2, initial_temperature=350)
    assert_allclose(process.effective_temperature(t), theta, rtol=1e-9)
    assert_allclose([process.mean_work, process.mean_heat[COLD]], [work[-1], heat[-1]], rtol=1e-9)
    assert_allclose(process.stiffness(t), np.exp(3 * alpha * t))
    assert_allclose(process.energy_distribution(t).mean(), 0.75 * theta, rtol=1e-9)


def test_functions_of_time_at_quenches_and_over_periods():
    assert_allclose(
        make_otto_cycle().work_parameter([[0, 1.9, 2], [2.9, 3, 5]]),
        [[1, 1, 1.25], [1.25, 1, 1.25]],
    )
    assert ca.Cycle([ca.Quench(2), ca.Isotherm(COLD, 1, 0.5)]).work_parameter(0) == 1
    process = ca.Process([ca.Isotherm(COLD, 1, 2), ca.Quench(3)], initial_temperature=300)
    assert process.work_parameter(1) == pytest.approx(6)
    cycle = make_engine(period=0.7)
    assert_allclose(cycle.work_parameter(0.7 * np.arange(-3, 40)), 1)


def test_work_parameter_overflow_raises():
    cycle = make_engine(period=1e4)
    assert cycle.log_work_parameter(5000) > 710
    with pytest.raises(OverflowError, match="log_work_parameter"):
        cycle.work_parameter(5000)


def test_a_cycle_that_consumes_work_has_no_efficiency():
    cycle = ca.Cycle([ca.Isotherm(HOT, 3, 2), ca.Isotherm(COLD, 4, 0.5)])
    assert cycle.mean_power < 0 and not cycle.is_engine
    with pytest.raises(ValueError, match="consumes work"):
        _ = cycle.efficiency


def test_values_are_frozen_and_hashable():
    assert len({make_otto_cycle(), make_otto_cycle(), make_engine(), HOT, ca.Bath(600.0, 1.2)}) == 3
    for value, name in ((HOT, "rate"), (make_otto_cycle(), "n"), (ca.Quench(2), "log_ratio")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(value, name, 3)


def test_table_renders_as_text_html_and_markdown():
    cycle = make_engine()
    for text in (str(cycle), cycle._repr_html_(), cycle._repr_markdown_()):
        assert text.count("Quench") == 2 and f"{-cycle.mean_work:.4g}" in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ca.Bath(-1, 1), "temperature must be finite and greater than 0, got -1"),
        (lambda: ca.Bath(np.nan, 1), "temperature .* greater than 0, got nan"),
        (lambda: ca.Bath(1, 0), "rate .* got 0"),
        (lambda: ca.Bath("300", 1), "temperature must be a real number, got '300'"),
        (lambda: ca.Isotherm(300, 1, 2), "bath must be a Bath, got 300"),
        (lambda: ca.Isotherm(COLD, 0, 2), "duration .* got 0"),
        (lambda: ca.Quench(-2), "ratio .* got -2"),
        (lambda: ca.Quench(2, log_ratio=1), "exactly one of ratio and log_ratio"),
        (lambda: ca.Cycle([]), "at least one stroke"),
        (lambda: ca.Cycle([COLD]), r"strokes\[0\] must be"),
        (lambda: ca.Cycle([ca.Isotherm(COLD, 1, 2)]), "do not close.*multiply to 1, got 2"),
        (lambda: ca.Cycle([ca.Quench(2), ca.Quench(0.5)]), "no steady state"),
        (lambda: make_otto_cycle(n=1.5), r"n must be an integer of at least 1, got 1\.5"),
        (lambda: ca.Process([ca.Quench(2)], initial_temperature=0), "initial_temperature"),
        (lambda: ca.Process([ca.Quench(log_ratio=800)], initial_temperature=1), "range of a float"),
        (lambda: make_otto_cycle().work_parameter(np.nan), "t must be finite"),
        (
            lambda: ca.Process(make_otto_cycle().strokes, initial_temperature=1).stiffness(4),
            "0 to 3, got 4",
        ),
    ],
)
def test_invalid_arguments_raise(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_cycles_are_equal_only_within_one_class():
    class Labelled(ca.Cycle):
        pass

    strokes = make_engine(5).strokes
    assert Labelled(strokes) == Labelled(strokes) != ca.Cycle(strokes)
