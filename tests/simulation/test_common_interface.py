"""Behaviour that `simulate_energy` and `simulate_langevin` share."""

import ast
import io
import signal
import threading
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curzon_ahlborn as ca
from curzon_ahlborn.simulation import _baoab, _pilot, _threads, energy

from ..cases import COLD, HOT, make_engine

CYCLE = make_engine(0.5, n=2)


@pytest.fixture(params=["energy", "langevin"])
def simulate(request):
    if request.param == "energy":
        return ca.simulate_energy
    return partial(ca.simulate_langevin, frequency=10, quench_periods=0.5)


def test_the_first_law_holds_on_each_trajectory(simulate):
    run = simulate(CYCLE, trajectories=1001, cycles=3, rng=1, record=2)
    energy_change = run.final_energy - run.initial_energy
    np.testing.assert_allclose(run.work + run.heat[HOT] + run.heat[COLD], energy_change, atol=1e-10)


@pytest.mark.parametrize("samples", [2, 7, 300])
def test_path_endpoints_match_the_initial_state_and_the_totals(simulate, samples):
    run = simulate(CYCLE, trajectories=10, cycles=3, rng=1, record=4, samples=samples)
    paths = run.paths
    assert paths.energy.shape == (4, paths.time.size)
    assert 0.9 * samples <= paths.time.size <= samples
    assert (np.diff(paths.time) >= 0).all()
    np.testing.assert_allclose(paths.time[[0, -1]], [0, run.elapsed_time])
    np.testing.assert_allclose(paths.log_work_parameter[[0, -1]], 0, atol=1e-12)
    np.testing.assert_allclose(paths.effective_temperature[[0, -1]], CYCLE.initial_temperature)
    np.testing.assert_array_equal(paths.energy[:, 0], run.initial_energy[:4])
    np.testing.assert_array_equal(paths.energy[:, -1], run.final_energy[:4])
    np.testing.assert_array_equal(paths.work[:, -1], run.work[:4])


def test_recorded_energies_follow_the_recorded_temperature(simulate):
    process = ca.Process([ca.Quench(1.1), ca.Isotherm(HOT, 4, 1.2)], 1, initial_temperature=300)
    paths = simulate(process, trajectories=2000, rng=1, record=2000, samples=12).paths
    z_scores = (paths.energy.mean(axis=0) - paths.effective_temperature) / stats.sem(paths.energy)
    assert np.abs(z_scores).max() < 4


def test_a_seeded_result_is_independent_of_the_thread_count(simulate, monkeypatch):
    tables = []
    for thread_count, rng in [(1, 7), (2, np.int64(7)), (5, np.random.default_rng(7))]:
        monkeypatch.setattr(_threads, "get_thread_count", lambda value=thread_count: value)
        tables.append(pd.DataFrame(simulate(CYCLE, trajectories=70_000, rng=rng).table()))
    assert tables[0].equals(tables[1])
    assert tables[0].equals(tables[2])
    assert tables[0]["work"].is_unique


@pytest.mark.parametrize("make_seed", [np.random.SeedSequence, np.random.PCG64, list, np.array])
def test_rng_accepts_the_argument_types_of_default_rng(simulate, make_seed):
    direct = make_seed([1, 2])
    wrapped = np.random.default_rng(make_seed([1, 2]))
    runs = [simulate(CYCLE, trajectories=3, rng=rng) for rng in (direct, wrapped)]
    np.testing.assert_array_equal(runs[0].work, runs[1].work)


def test_a_generator_advances_and_none_uses_fresh_entropy(simulate):
    generator = np.random.default_rng(1)
    runs = [simulate(CYCLE, trajectories=1, rng=rng) for rng in (generator, generator, None, None)]
    assert len({run.work[0] for run in runs}) == 4


def test_the_table_has_a_column_for_each_bath(simulate):
    run = simulate(CYCLE, trajectories=5, rng=1)
    frame = pd.DataFrame(run.table())
    assert frame.shape == (5, 5)
    np.testing.assert_array_equal(frame["heat(T=600.0, rate=1.2)"], run.heat[HOT])


def test_an_invalid_heat_key_raises_and_lists_the_baths(simulate):
    with pytest.raises(KeyError, match=r"keys are the baths.*temperature=600.*got 600"):
        simulate(CYCLE, trajectories=5, rng=1).heat[600]


def test_baths_of_equal_temperature_count_as_one_reservoir():
    def simulate_efficiency(rate):
        hot_strokes = [ca.Isotherm(HOT, 8, 0.3), ca.Isotherm(ca.Bath(600, rate), 4, 5 / 3)]
        cycle = ca.Cycle(
            [ca.Isotherm(COLD, 8, 2), ca.Quench(1.5), *hot_strokes, ca.Quench(1 / 1.5)]
        )
        return ca.simulate_energy(cycle, 10, rng=1).fluctuating_efficiency

    np.testing.assert_allclose(simulate_efficiency(1.2000001), simulate_efficiency(1.2), atol=1e-5)


def test_a_short_run_shows_progress_only_if_requested(simulate, capsys):
    simulate(CYCLE, trajectories=10, rng=1)
    assert capsys.readouterr() == ("", "")
    simulate(CYCLE, trajectories=10, rng=1, progress=True)
    assert "100%" in capsys.readouterr().err


class MockTerminalStream(io.StringIO):
    def isatty(self):
        return True


MockNotebookStream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize("stream_type", [MockTerminalStream, MockNotebookStream, io.StringIO])
def test_a_long_run_shows_progress_only_interactively_and_stops_on_sigint(
    simulate, monkeypatch, stream_type
):
    monkeypatch.setattr("sys.stderr", stderr := stream_type())
    call_counter = count()
    cycles = 10**5
    for ensemble_type in (energy._EnergyEnsemble, _baoab.LangevinEnsemble):

        def advance(*arguments, original_advance=ensemble_type.advance):
            is_pilot_run = arguments[0].energy.size == _pilot._TRAJECTORY_COUNT
            if not is_pilot_run and next(call_counter) == 5:
                signal.raise_signal(signal.SIGINT)
            original_advance(*arguments)

        monkeypatch.setattr(ensemble_type, "advance", advance)
    initial_threads = set(threading.enumerate())
    previous_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            simulate(CYCLE, trajectories=2000, cycles=cycles, rng=1)
    finally:
        signal.signal(signal.SIGINT, previous_handler)
    for thread in set(threading.enumerate()) - initial_threads:
        if not thread.daemon:
            thread.join()
    assert next(call_counter) < cycles
    assert stderr.getvalue() == "" if stream_type is io.StringIO else "0%" in stderr.getvalue()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"process": HOT}, TypeError, "process must be a Cycle or a Process"),
        ({"trajectories": 0}, ValueError, "trajectories must be an integer from 1"),
        ({"trajectories": 2.5}, ValueError, "trajectories .* got 2.5"),
        ({"trajectories": 10**12}, ValueError, "to 100,000,000"),
        ({"trajectories": 10**7, "cycles": 10**6}, ValueError, "the limit is"),
        ({"trajectories": 10**6, "record": 10**6}, ValueError, "the limit is 4 GB"),
        ({"trajectories": 3, "record": 4}, ValueError, "record .* from 0 to 3, got 4"),
        ({"samples": 1}, ValueError, "samples"),
        ({"cycles": 0}, ValueError, "cycles"),
        (
            {"process": ca.Process([ca.Quench(2)], initial_temperature=1), "cycles": 2},
            ValueError,
            "open Process",
        ),
        ({"rng": 1.5}, TypeError, "rng must be an int"),
        ({"rng": -1}, ValueError, "rng .* got -1"),
        ({"progress": "yes"}, TypeError, "progress"),
    ],
)
def test_errors_name_the_invalid_argument(simulate, arguments, error, message):
    with pytest.raises(error, match=message):
        simulate(**{"process": CYCLE} | arguments)


def test_the_simulators_import_none_of_the_exact_statistics():
    imported_modules = {
        node.module or node.names[0].name
        for path in Path(energy.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.level == 2
    }
    assert imported_modules == {
        "_numerics.arrays",
        "_common.compile",
        "_common.pickling",
        "_common.progress",
        "_common.validate",
        "protocol._performance",
        "protocol.columns",
        "protocol.cycles",
        "protocol.periodicity",
        "protocol.process",
        "protocol.ramps",
        "protocol.strokes",
    }
