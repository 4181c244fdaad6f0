"""Through an imperfect instrument, a result is within its errors, or the error names the cause."""

import re

import pytest

import curzon_ahlborn as ca

from . import instruments
from .trajectories import METRES_PER_UNIT, OFFSET_UNITS

pytestmark = pytest.mark.filterwarnings("error::curzon_ahlborn.ValidityWarning")

MAX_Z_SCORE = 4  # this file makes about 200 comparisons


def parametrize_cases(cases):
    return pytest.mark.parametrize("case", cases.values(), ids=cases)


def assert_within_errors(result, **true_values):
    for name, true_value in true_values.items():
        error = getattr(result, f"{name}_error")
        assert abs(getattr(result, name) - true_value) <= MAX_Z_SCORE * error, name


def assert_true_energetics(measurement, engine):
    assert_within_errors(measurement, mean_power=engine.mean_power, efficiency=engine.efficiency)


def check_calibration(case):
    """Assert that `calibrate` finds the true values, and return its measurement."""
    recording, t, x = case.simulate()
    fit = ca.calibrate(case.table, t, OFFSET_UNITS + x / METRES_PER_UNIT)
    measurement = fit.measure()
    factors = {"stiffness_factor": 1, "friction_factor": 1, "heating_factor": 1} | case.factors
    clock_drift = case.detector.get("clock_drift", 0)
    assert_within_errors(fit, metres_per_unit=METRES_PER_UNIT, clock_drift=clock_drift, **factors)
    assert_true_energetics(measurement, recording.engine)
    return fit, measurement


def check_measurement(case):
    """Assert that `measure` finds the true power and efficiency."""
    recording, t, x = case.simulate()
    assert_true_energetics(ca.measure(case.table, t, x, recording.velocity), recording.engine)


def check_or_match_cause(check, case):
    """Run ``check``, and accept a `DataMismatchError` that names the cause."""
    try:
        check(case)
    except ca.DataMismatchError as error:
        assert re.search(case.cause, str(error)), error


@parametrize_cases(instruments.CALIBRATE_ANSWERS)
def test_calibrate_allows_for_the_instrument(case):
    fit, measurement = check_calibration(case)
    # Inflated errors would also pass. A perfect detector gives about 1% and 15% here.
    assert fit.metres_per_unit_error < 0.05 * METRES_PER_UNIT
    assert measurement.mean_power_error < 0.6 * case.table.mean_power


@parametrize_cases(instruments.CALIBRATE_ANSWERS_OR_REJECTS)
def test_calibrate_is_correct_or_names_the_cause(case):
    check_or_match_cause(check_calibration, case)


@parametrize_cases(instruments.MEASURE_ANSWERS)
def test_measure_accepts_an_experiment_that_disagrees_with_the_table(case):
    check_measurement(case)


@parametrize_cases(instruments.MEASURE_ANSWERS_OR_REJECTS)
def test_measure_is_correct_or_names_the_cause(case):
    check_or_match_cause(check_measurement, case)
