"""The paper's Carnot-like cycle and its optima, against reference values and a numerical search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import curzon_ahlborn as ca

from ..cases import COLD, HOT, parametrize_extreme_cycles, parametrize_reference_cases


def make_carnot_cycle(hot_duration, cold_duration, compression_ratio=2):
    durations = {"hot_duration": hot_duration, "cold_duration": cold_duration}
    return ca.carnot_cycle(HOT, COLD, n=3, compression_ratio=compression_ratio, **durations)


@parametrize_reference_cases
def test_reference_strokes(case):
    durations = [stroke.get("duration", 0) for stroke in case["strokes"]]
    cycle = ca.max_power_cycle(HOT, COLD, case["n"], period=sum(durations))
    if case["name"].startswith("fig2"):
        assert_allclose([stroke.duration for stroke in cycle.strokes], durations)
        assert_allclose([s.ratio for s in cycle.strokes], [s["ratio"] for s in case["strokes"]])
    else:
        assert case["power"]["mean"] < cycle.mean_power


def test_carnot_cycle_is_internally_reversible():
    cycle = make_carnot_cycle(3, 4)
    cold, hot = cycle.effective_temperature([np.linspace(0, 3.99), np.linspace(4, 6.99)])
    assert_allclose(cold, cold[0])
    assert_allclose(hot, hot[0])
    assert_allclose(cycle.mean_heat[HOT] / hot[0], -cycle.mean_heat[COLD] / cold[0])
    assert make_carnot_cycle(0.2, 1).mean_power < 0


@pytest.mark.parametrize("efficiency", [None, 0.1, 0.4])
def test_optimum_against_a_numerical_search(efficiency):
    efficiency_constraint = {
        "type": "eq",
        "fun": lambda x: make_carnot_cycle(*np.exp(x)).efficiency - efficiency,
    }
    result = minimize(
        lambda x: -make_carnot_cycle(*np.exp(x)).mean_power,
        [1.2, 1.2],
        method="SLSQP",
        bounds=[(0.6, 3)] * 2,
        constraints=[efficiency_constraint] if efficiency else [],
        tol=1e-12,
    )
    cycle = ca.max_power_cycle(HOT, COLD, 3, compression_ratio=2, efficiency=efficiency)
    assert_allclose([cycle.strokes[i].duration for i in (2, 0)], np.exp(result.x), rtol=1e-4)
    assert_allclose(cycle.mean_power, -result.fun, rtol=1e-8)
    assert_allclose(ca.max_power(HOT, COLD, 3, efficiency=efficiency), -result.fun, rtol=1e-8)


@parametrize_extreme_cycles
def test_power_and_efficiency_do_not_depend_on_the_period(cycle):
    cold, hot = cycle.baths
    assert_allclose(cycle.mean_power, ca.max_power(hot, cold, cycle.n), rtol=1e-9)
    assert_allclose(cycle.efficiency, 1 - np.sqrt(cold.temperature / hot.temperature), rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ca.max_power_cycle(COLD, HOT, period=1), "hot = 300 and cold = 600.*swapped"),
        (lambda: ca.max_power_cycle(HOT, COLD), "exactly one of period and compression_ratio"),
        (lambda: ca.max_power_cycle(HOT, COLD, period=1, compression_ratio=2), "exactly one"),
        (lambda: ca.max_power_cycle(HOT, COLD, period=1, efficiency=0.5), r"Carnot's 0\.5, got"),
        (lambda: ca.max_power_cycle(HOT, COLD, period=-1), "period .* got -1"),
        (lambda: ca.max_power(HOT, COLD, efficiency=[0.1, 0.6]), r"efficiency .* got 0\.6"),
        (lambda: make_carnot_cycle(1, 0.5), r"cold_duration must exceed .*0\.693147, got 0\.5"),
        (lambda: make_carnot_cycle(1, 1, 0.9), r"compression_ratio .* greater than 1, got 0\.9"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
