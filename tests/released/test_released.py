"""The documented names, calls and pickles of every release still work."""

import copy
import dataclasses
import inspect
import json
import pickle
import zipfile
from functools import cache, reduce
from importlib import import_module
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import curzon_ahlborn as ca

from .interface import format_parameters
from .program import OBJECT_FACTORIES, RESULT_FACTORIES, select_factories, snapshot_values
from .restricted import USER_PACKAGES, load_restricted

RELEASED_DIRECTORY = Path(__file__).parent
RELEASES = "1.0", "1.1", "1.2", "1.3"
RELATIVE_TOLERANCE = 1e-6  # the loosest that the methods page states for these results
OPTIMIZED_NAMES = {"design", "margins"}  # the maximum is flat, so located only to about 1e-6
# Since 2.0 a calibration also fits the heating, the exposure and the gain, which moves its other
# estimates by about their errors.
FITTED_NAMES = {"calibration", "calibrated measurement"}
FIT_TOLERANCE_STANDARD_ERRORS = 2
# A calibrated result's error comes from finite differences of 1e-6, with rounding errors of 1e-6.
FITTED_ERROR_TOLERANCE = 1e-4
# Other objects hold computed numbers, whose last digit may differ between machines.
EXACTLY_EQUAL_NAMES = {"bath", "isotherm", "quench", "drive", "reversed drive", "sliders"}
EXACTLY_EQUAL_NAMES |= {"drive with breakpoints", "process", "apparatus", "apparatus with a mass"}
REMOVED_NAMES = {"curzon_ahlborn.models:Columns.warn_of_units"}  # each has an upgrade step


def read_stored_file(release, name):
    with zipfile.ZipFile(RELEASED_DIRECTORY / release / "objects.zip") as archive:
        return archive.read(name)


@pytest.fixture
def load_pickle_bytes(tmp_path):
    def load_bytes(data):
        path = tmp_path / "saved.pickle"
        path.write_bytes(data)
        return ca.load_pickle(path)

    return load_bytes


def parametrize_by_release(*tables):
    pairs = [
        (release, name)
        for release in RELEASES
        for table in tables
        for name in select_factories(table, release)
    ]
    return pytest.mark.parametrize(("release", "name"), pairs)


@cache
def compute_current_result(name):
    value = (
        select_factories(OBJECT_FACTORIES, RELEASES[-1])
        | select_factories(RESULT_FACTORIES, RELEASES[-1])
    )[name]()
    return value, snapshot_values(value)


def assert_snapshots_match(actual, expected, rtol=RELATIVE_TOLERANCE):
    removed_members = {path.rpartition(".")[2] for path in REMOVED_NAMES}
    expected = {
        key: value
        for key, value in expected.items()
        if key.rpartition(".")[2] not in removed_members
    }
    assert [key for key in expected if key not in actual] == []
    for key, value in expected.items():
        if isinstance(value, list):
            # An entry that should be 0 is rounding error beside the others.
            atol = 1e-12 * max((abs(x) for x in value if abs(x) < float("inf")), default=0)
            assert_allclose(actual[key], value, rtol=rtol, atol=atol, err_msg=key)
        else:
            assert actual[key] == value, key


def list_attributes(snapshot):
    """Return the keys of ``snapshot``, without the temperatures in the names of baths."""
    return {key.partition(", at ")[0] for key in snapshot}


def find_incompatible_parameters(old_parameters, function):
    """Return the ``old_parameters`` that ``function`` breaks, and its new required ones."""
    new_parameters = format_parameters(function)
    incompatible = []
    for index, old_parameter in enumerate(old_parameters):
        candidates = (
            [parameter.lstrip("*") for parameter in new_parameters]
            if old_parameter[0] == "*"
            else new_parameters[index : index + 1]
        )
        name, has_default, _ = old_parameter.lstrip("*").partition("=")
        if name.startswith("_"):  # a private field of a result, which the API page does not show
            continue
        # A default may become None, which lets the function tell whether it was given.
        allowed = {old_parameter.lstrip("*"), f"{name}=None"}
        if not any(
            candidate in allowed or (not has_default and candidate.split("=")[0] == name)
            for candidate in candidates
        ):
            incompatible.append(old_parameter)
    names = {parameter.lstrip("*").split("=")[0] for parameter in old_parameters}
    required = (
        parameter
        for parameter in new_parameters
        if "=" not in parameter and not parameter.startswith(("**", "...", "_"))
    )
    return incompatible + [
        f"new: {parameter}" for parameter in required if parameter.lstrip("*") not in names
    ]


def test_a_changed_signature_is_detected():
    def function(a, c=1, b=2, *, d, e=4): ...

    old_parameters = ["a", "b=2", "c=1", "*e=5", "*f=0"]
    assert find_incompatible_parameters(old_parameters, function) == [
        "b=2",
        "c=1",
        "*e=5",
        "*f=0",
        "new: *d",
    ]
    assert find_incompatible_parameters(["a", "c", "*b=2", "*d"], function) == []


@pytest.mark.parametrize("release", RELEASES)
def test_documented_names_and_signatures(release):
    interface = json.loads(
        (RELEASED_DIRECTORY / release / "interface.json").read_text(encoding="utf-8")
    )
    incompatible = {}
    for path, old_parameters in interface.items():
        module_name, _, name = path.partition(":")
        if not name:
            continue  # 1.0 to 1.2 also recorded their modules, which were not documented
        if path in REMOVED_NAMES:
            continue
        module = import_module(module_name)
        value = reduce(getattr, name.split("."), module)
        if old_parameters is not None:
            incompatible[path] = find_incompatible_parameters(old_parameters, value)
    assert (
        len(incompatible) > 50
        and {path: names for path, names in incompatible.items() if names} == {}
    )


@pytest.mark.parametrize("release", RELEASES)
def test_every_function_class_and_method_unpickles(release, load_pickle_bytes):
    """Such pickles occur inside a `functools.partial`, and in calls to another process."""
    names = json.loads((RELEASED_DIRECTORY / release / "names.json").read_text(encoding="utf-8"))
    assert len(names) > 50
    for path, pickled in names.items():
        if path in REMOVED_NAMES:
            continue
        module_name, _, name = path.partition(":")
        expected = reduce(getattr, name.split("."), import_module(module_name))
        assert load_pickle_bytes(pickled.encode("latin-1")) is expected, path


@parametrize_by_release(OBJECT_FACTORIES, RESULT_FACTORIES)
def test_calls_return_the_released_results(release, name):
    actual, expected = (
        compute_current_result(name)[1],
        json.loads(read_stored_file(release, "answers.json"))[name],
    )
    if name.startswith("simulated"):  # a seed fixes the result only within one version
        assert set(expected) <= set(actual)
    elif name in FITTED_NAMES:
        assert list_attributes(expected) <= list_attributes(actual)
        estimates = [key for key in expected if f"{key}_error" in expected]
        assert estimates
        for key in estimates:
            tolerance = FIT_TOLERANCE_STANDARD_ERRORS * expected[f"{key}_error"][0]
            assert_allclose(actual[key], expected[key], rtol=0, atol=tolerance, err_msg=key)
    else:
        assert_snapshots_match(
            actual, expected, 1e-4 if name in OPTIMIZED_NAMES else RELATIVE_TOLERANCE
        )


@pytest.mark.filterwarnings("ignore::curzon_ahlborn.ValidityWarning")
def test_a_stored_calibration_reproduces_its_measurement(load_pickle_bytes):
    fit = load_pickle_bytes(read_stored_file("1.3", "calibration, new.pickle"))
    actual = snapshot_values(fit.measure())
    expected = json.loads(read_stored_file("1.3", "calibrated measurement.json"))
    errors = {key: expected.pop(key) for key in (".mean_power_error", ".efficiency_error")}
    assert_snapshots_match(actual, expected)
    assert_snapshots_match(actual, errors, FITTED_ERROR_TOLERANCE)


def test_the_margins_are_plain_data():
    margins = compute_current_result("margins")[0]
    assert type(margins) is dict and {type(value) for value in margins.values()} == {float}


def test_a_distribution_from_the_first_release_supports_scipy_methods(load_pickle_bytes):
    distribution, current = (
        load_pickle_bytes(read_stored_file("1.0", "law in joules, used.pickle")),
        compute_current_result("law in joules")[0],
    )
    for call in (
        lambda distribution: distribution.expect(abs),
        lambda distribution: distribution.moment(3),
        lambda distribution: distribution.interval(0.9),
        lambda distribution: pickle.loads(pickle.dumps(distribution.cdf))(0),
    ):
        assert_allclose(call(distribution), call(current), rtol=RELATIVE_TOLERANCE)


@parametrize_by_release(OBJECT_FACTORIES)
@pytest.mark.parametrize("state", ["new", "used"])
def test_released_pickles_load_with_all_values(release, name, state, load_pickle_bytes):
    loaded = load_pickle_bytes(read_stored_file(release, f"{name}, {state}.pickle"))
    actual, (current, current_snapshot) = snapshot_values(loaded), compute_current_result(name)
    assert_snapshots_match(actual, json.loads(read_stored_file(release, f"{name}.json")))
    assert list_attributes(current_snapshot) <= list_attributes(actual)  # also those added since
    assert repr(loaded)
    reloaded = load_restricted(pickle.dumps(copy.deepcopy(loaded)), USER_PACKAGES.get(name, ()))
    assert type(reloaded).__name__ == type(loaded).__name__
    if dataclasses.is_dataclass(current):
        assert [
            field.name for field in dataclasses.fields(current) if field.name not in dir(loaded)
        ] == []
    if not inspect.ismethoddescriptor(type(current).__eq__):  # it compares by value
        assert loaded == reloaded
        assert loaded == current or name not in EXACTLY_EQUAL_NAMES
