"""Kinds of input that every public function must validate in the same way."""

from collections import deque

import numpy as np
import pandas as pd
import pint
import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

from ..cases import COLD, HOT, make_engine

CYCLE = make_engine(5)
OSCILLATOR = ca.Oscillator(CYCLE, 3)
DISTRIBUTION = ca.power_distribution(CYCLE)
DESIGN_ARGUMENTS = {"mass_kg": 1e-17, "frequency_hz": 74_300, "relative_stiffness_range": (1, 4)}
DESIGN_ARGUMENTS |= {"hot_kelvin": 600, "cold_kelvin": 300}
DESIGN_ARGUMENTS |= {"hot_damping_per_s": 4000, "cold_damping_per_s": 4000}
TIME_METHOD_NAMES = "log_work_parameter", "work_parameter", "stiffness", "effective_temperature"

ARRAY_FUNCTIONS = {
    **{
        f"Cycle.{name}": getattr(CYCLE, name)
        for name in (*TIME_METHOD_NAMES, "energy_distribution")
    },
    **{
        f"Oscillator.{name}": getattr(OSCILLATOR, name)
        for name in (*TIME_METHOD_NAMES, "covariance")
    },
    **{name: getattr(DISTRIBUTION, name) for name in ("pdf", "logpdf", "cdf", "sf", "ppf", "isf")},
    "Stroke.log_work_parameter": CYCLE.strokes[0].log_work_parameter,
    "Stroke.driving_rate": CYCLE.strokes[0].driving_rate,
    "Leg.effective_temperature": CYCLE.legs[0].effective_temperature,
    "s": lambda x: ca.generating_function(CYCLE, x),
    "u": lambda x: ca.log_generating_function(OSCILLATOR, u={HOT: x}),
    "long run": lambda x: ca.long_run_log_generating_function(CYCLE, x),
    "rate": lambda x: ca.power_rate_function(CYCLE, x),
    "max_power": lambda x: ca.max_power(HOT, COLD, efficiency=x),
    "range": lambda x: ca.design_experiment(**DESIGN_ARGUMENTS | {"relative_stiffness_range": x}),
}
SCALAR_FUNCTIONS = {
    "Bath": lambda x: ca.Bath(x, 1),
    "Isotherm": lambda x: ca.Isotherm(HOT, x, 2),
    "Quench": ca.Quench,
    "Drive": lambda x: ca.Drive(HOT, 1, lambda t: x),
    "period": lambda x: ca.max_power_cycle(HOT, COLD, period=x),
    "weight": lambda x: ca.cumulants(CYCLE, work=x),
    "frequency": lambda x: ca.Oscillator(CYCLE, x),
    "simulated frequency": lambda x: ca.simulate_langevin(CYCLE, x),
    "mass": lambda x: ca.design_experiment(**DESIGN_ARGUMENTS | {"mass_kg": x}),
}


class ArrayWithUnit(np.ndarray):
    """An array with a unit, as in astropy and unyt."""

    unit = "ms"


@pytest.mark.parametrize("function", ARRAY_FUNCTIONS.values(), ids=ARRAY_FUNCTIONS)
def test_arrays_with_units_or_masks_are_rejected(function):
    values = np.array([0.1, 0.2])
    quantity = pint.Quantity(values, "ms")
    for argument in (quantity, quantity[0], list(quantity), [quantity], values.view(ArrayWithUnit)):
        with pytest.raises(TypeError, match="plain numbers"):
            function(argument)
    with pytest.raises(TypeError, match="plain numbers"):
        function(np.array([1, 2], "timedelta64[ms]"))
    masked = np.ma.array(values, mask=[False, True])
    for argument in (masked, [masked], list(masked), deque([masked])):
        with pytest.raises(ValueError, match="masked"):
            function(argument)
    for argument in (["0.1", "0.2"], [[0.1], [0.1, 0.2]]):
        with pytest.raises((TypeError, ValueError), match="must be a"):
            function(argument)


class ColumnWithoutUnit(np.ndarray):
    """An array whose unit is None, like a column of an astropy table."""

    unit = property(lambda self: None)


@pytest.mark.filterwarnings("ignore::curzon_ahlborn.ValidityWarning")
@pytest.mark.parametrize("function", ARRAY_FUNCTIONS.values(), ids=ARRAY_FUNCTIONS)
def test_label_named_unit_is_accepted(function):
    values = np.array([0.1, 0.2])
    for argument in (pd.Series(values, ["unit", "units"]), values.view(ColumnWithoutUnit)):
        results = function(argument), function(values)
        actual, expected = (getattr(result, "kwds", result) for result in results)
        np.testing.assert_equal(actual, expected)
    assert np.array_equal(
        DISTRIBUTION.cdf(pd.DataFrame({"unit": values})), DISTRIBUTION.cdf(values[:, None])
    )


@pytest.mark.parametrize("function", SCALAR_FUNCTIONS.values(), ids=SCALAR_FUNCTIONS)
def test_scalars_with_units_are_rejected(function):
    for argument in (
        pint.Quantity(7, "ms"),
        pint.Quantity(7, "%"),
        np.array(7.0).view(ArrayWithUnit),
    ):
        with pytest.raises(TypeError, match="plain numbers"):
            function(argument)
    for argument in (np.timedelta64(7, "ns"), np.array(7, "timedelta64[ns]")):
        with pytest.raises(TypeError, match="plain numbers"):
            function(argument)


def make_cycle_with_two_hot_strokes(second_bath):
    hot_strokes = [ca.Isotherm(HOT, 8, 0.3), ca.Isotherm(second_bath, 4, 5 / 3)]
    return ca.Cycle([ca.Isotherm(COLD, 8, 2), ca.Quench(1.5), *hot_strokes, ca.Quench(1 / 1.5)])


@pytest.mark.parametrize("second_bath", [ca.Bath(600, 1.2000001), ca.Bath(600 * (1 + 2e-16), 1.2)])
@pytest.mark.parametrize("make_model", [lambda cycle: cycle, lambda cycle: ca.Oscillator(cycle, 5)])
def test_baths_with_equal_temperature_form_one_reservoir(second_bath, make_model):
    single_bath = make_model(make_cycle_with_two_hot_strokes(HOT))
    split_bath = make_model(make_cycle_with_two_hot_strokes(second_bath))
    assert split_bath.mean_heat[second_bath] < 0 and split_bath.heat_sources == (HOT, second_bath)
    assert_allclose(
        split_bath.efficiency, -single_bath.mean_work / single_bath.mean_heat[HOT], rtol=1e-6
    )
    distributions = ca.efficiency_distribution(split_bath), ca.efficiency_distribution(single_bath)
    assert_allclose(distributions[0].var(), distributions[1].var(), rtol=1e-6)


@pytest.mark.parametrize("system", [CYCLE, OSCILLATOR])
def test_key_error_lists_the_baths(system):
    with pytest.raises(KeyError, match=r"keys are the baths \[Bath\(temperature=300.0.* got 600"):
        system.mean_heat[600]


@pytest.mark.parametrize("function", [ca.cumulants, ca.power_distribution, ca.Cycle, ca.Quench])
def test_invalid_argument_with_long_repr_is_reported_by_type(function):
    with pytest.raises(TypeError, match=r"got an object of type Design$"):
        function(ca.Design(CYCLE, 1, 1, 1))


def test_period_passed_as_n_is_rejected():
    with pytest.raises(ValueError, match="20, was read as the trap's exponent n"):
        ca.max_power_cycle(HOT, COLD, 20)
