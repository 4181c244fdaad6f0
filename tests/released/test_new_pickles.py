"""A new pickle holds only documented names and plain data, and ``pickle.load`` opens it."""

import copy
import inspect
import io
import json
import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import curzon_ahlborn as ca
from curzon_ahlborn import notebook, plot
from curzon_ahlborn._common.pickling import Picklable, find_registered_base
from curzon_ahlborn.models import Columns, LinearModel

from . import program
from .interface import collect_public_names
from .program import COLD, HOT, OBJECT_FACTORIES, select_factories, snapshot_values
from .restricted import USER_PACKAGES, load_restricted
from .test_released import assert_snapshots_match, read_stored_file

FACTORIES = select_factories(OBJECT_FACTORIES, max(OBJECT_FACTORIES)) | {
    "rows": lambda: program.make_columns().rows,
    "reversed function": lambda: program.make_drive().reversed().work_parameter,
}
# The state keys of each registered class. A change of one needs a migration.
STATE_KEYS = json.loads(Path(__file__).with_name("state_keys.json").read_text())


class KeyCheckingPickler(pickle.Pickler):
    def reducer_override(self, value):
        if isinstance(value, Picklable):
            _, name = find_registered_base(type(value))
            assert sorted(value.__getstate__()["values"]) == STATE_KEYS[name].split(), name
        return NotImplemented


def dump_checked(value):
    file = io.BytesIO()
    KeyCheckingPickler(file).dump(value)
    return file.getvalue()


@pytest.fixture(autouse=True)
def shorten_simulations(monkeypatch):
    monkeypatch.setattr(notebook.animation, "PARTICLE_COUNT", 2)
    monkeypatch.setattr(notebook.live, "CYCLE_COUNT", 80)


@pytest.mark.parametrize("name", FACTORIES)
def test_an_object_round_trips_without_private_names_or_caches(name, tmp_path):
    value = FACTORIES[name]()
    before_use = dump_checked(value)
    expected = snapshot_values(value)
    after_use = dump_checked(value)
    assert len(after_use) == len(before_use)
    loaded = load_restricted(after_use, USER_PACKAGES.get(name, ()))
    assert type(loaded).__name__ == type(value).__name__
    assert_snapshots_match(snapshot_values(loaded), expected, 1e-12)
    path = tmp_path / "saved.pickle"
    path.write_bytes(after_use)
    for duplicate in (ca.load_pickle(path), copy.copy(value), copy.deepcopy(value)):
        assert type(duplicate).__name__ == type(value).__name__


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol_round_trips(protocol):
    values = [
        program.make_driven_cycle().reversed(),
        program.make_stirling_apparatus(),
        program.make_stirling_apparatus().mean_heat,
    ]
    assert pickle.loads(pickle.dumps(values, protocol)) == values


def test_functions_classes_and_methods_are_pickled_under_documented_names():
    for value in filter(callable, collect_public_names().values()):
        methods = inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else []
        for member in (value, *(method for name, method in methods if name[0] != "_")):
            if member.__module__.startswith("curzon_ahlborn"):
                data = pickle.dumps(member)
                assert load_restricted(data) is member


@pytest.mark.parametrize("value", [ca.Cycle, ca.Cycle.reversed, ca.cumulants, plot.record, Columns])
def test_inspect_finds_the_source(value):
    assert f" {value.__name__}(" in inspect.getsource(value)


def test_a_figure_holds_no_private_class_of_the_package():
    figure = plot.fig2(program.make_cycle())
    loaded = load_restricted(dump_checked(figure), ["matplotlib", "collections", "cycler"])
    assert len(loaded.axes) == len(figure.axes)
    plt.close("all")


def test_objects_and_bound_methods_reach_another_process():
    distribution = ca.power_distribution(program.make_driven_cycle())
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert pool.submit(distribution.cdf, 0).result() == pytest.approx(
            distribution.cdf(0), rel=1e-12
        )
        assert pool.submit(ca.Cycle, program.make_cycle().strokes).result() == program.make_cycle()


@dataclass(frozen=True)
class NamedBath(ca.Bath):
    name: str = ""


class SlottedApparatus(ca.Apparatus):
    __slots__ = ("label",)


class ModelWithDistribution(LinearModel):
    def __init__(self):
        super().__init__(program.make_stirling_apparatus().equation, program.make_columns())
        self.distribution = ca.power_distribution(self)


def test_a_subclass_keeps_its_fields_slots_and_circular_references():
    engine = SlottedApparatus([0, 1], [1e-6, 2e-6], 300, 1e-8)
    engine.label = "run 7"
    bath, model = NamedBath(300, 1, "water"), ModelWithDistribution()
    new_bath, new_engine, new_model = load_restricted(pickle.dumps([bath, engine, model]))
    assert new_bath == bath
    assert (type(new_engine), new_engine.label) == (SlottedApparatus, "run 7")
    assert new_model.distribution.cdf(0) == pytest.approx(model.distribution.cdf(0), rel=1e-12)


def test_a_drive_is_not_sampled_again():
    table = {"slope": 1}
    drive = ca.Drive(COLD, 1, lambda t: 1 + table["slope"] * t)
    table["slope"] = 2
    assert copy.deepcopy(drive) == drive


def test_plain_pickle_load_of_an_old_state_names_load_pickle():
    with pytest.raises(pickle.UnpicklingError, match="load_pickle"):
        pickle.loads(read_stored_file("1.3", "bath, new.pickle"))


def test_an_unknown_class_is_reported():
    with pytest.raises(pickle.UnpicklingError, match="no class 'Turbine'"):
        ca.resolve_class("curzon_ahlborn", "Turbine")


@pytest.mark.parametrize(
    ("name", "changes", "make_expected"),
    [
        ("bath", {"rate": 2}, lambda: ca.Bath(600, 2)),
        ("isotherm", {"duration": 3}, lambda: ca.Isotherm(HOT, 3, 0.5)),
        ("isotherm", {"ratio": 3}, lambda: ca.Isotherm(HOT, 2, 3)),
        ("quench", {"ratio": 3}, lambda: ca.Quench(3)),
        ("quench", {"log_ratio": 1}, lambda: ca.Quench(log_ratio=1)),
        ("drive", {"duration": 2}, lambda: ca.Drive(COLD, 2, math.cosh)),
        ("cycle", {"n": 2}, lambda: ca.Cycle(program.make_cycle().strokes, 2)),
        (
            "process",
            {"n": 1},
            lambda: ca.Process(program.make_process().strokes, initial_temperature=400),
        ),
        ("oscillator", {"frequency": 9}, lambda: ca.Oscillator(program.make_cycle(), 9, 1, 0.5)),
        ("apparatus", {"periodic": False}, lambda: program.make_stirling_apparatus(periodic=False)),
    ],
)
def test_replace_changes_one_argument(name, changes, make_expected):
    assert copy.replace(FACTORIES[name](), **changes) == make_expected()


@pytest.mark.parametrize(
    "name",
    [
        *("bath of an apparatus", "columns", "design", "drive with breakpoints", "leg"),
        *("linear model", "measurement", "reversed drive", "simulated energy", "sliders"),
    ],
)
def test_replace_without_changes_gives_the_same_values(name):
    value = FACTORIES[name]()
    assert_snapshots_match(snapshot_values(copy.replace(value)), snapshot_values(value))


@pytest.mark.parametrize("name", ["apparatus", "cycle", "drive", "oscillator", "quench"])
def test_replace_rejects_an_unknown_argument(name):
    with pytest.raises(TypeError, match="colour"):
        copy.replace(FACTORIES[name](), colour="red")
