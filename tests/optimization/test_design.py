"""`design_experiment` and `Design`, against a global search and a simulation."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann
from scipy.optimize import differential_evolution
from scipy.special import exprel

import curzon_ahlborn as ca
from curzon_ahlborn.optimization import _design_search

DESIGN_ARGUMENTS = {
    "mass_kg": 1e-17,
    "frequency_hz": 74_300,
    "relative_stiffness_range": (1, 4),
    "hot_kelvin": 600,
    "cold_kelvin": 300,
    "hot_damping_per_s": 4800,
    "cold_damping_per_s": 4000,
}


def make_design(**changes):
    return ca.design_experiment(**DESIGN_ARGUMENTS | changes)


def compute_reference_power(log_r, log_quench, cold_time, hot_time, start_hz):
    """Return the mean power of the four strokes, from the analytic solution of Eq. 7."""
    a, b = log_r - 4000 * cold_time, -log_r - 4800 * hot_time
    cold_input, hot_input = 300 * 4000 * cold_time, 600 * 4800 * hot_time
    theta_start = (
        cold_input * exprel(a) * np.exp(b) + hot_input * exprel(b) / np.exp(log_quench)
    ) / -np.expm1(a + b)
    theta_after_cold = theta_start * np.exp(a) + cold_input * exprel(a)
    cold_mean = (theta_after_cold - theta_start - cold_input) / a
    hot_mean = ((theta_start - theta_after_cold) * np.exp(log_quench) - hot_input) / b
    heat = 4000 * cold_time * (300 - cold_mean) + 4800 * hot_time * (600 - hot_mean)
    return Boltzmann * heat / (cold_time + hot_time + 2 / start_hz * (1 + np.exp(-log_r)))


@pytest.mark.filterwarnings("ignore::curzon_ahlborn.ValidityWarning")
@pytest.mark.parametrize(
    ("max_stiffness", "frequency_hz"),
    [(1.001, 74_300), (1.1, 74_300), (1.9, 100), (4, 20_000), (4, 74_300), (100, 74_300)],
)
def test_a_global_search_finds_the_same_power(max_stiffness, frequency_hz):
    def compute_loss(x):
        log_span = x[0] * np.log(max_stiffness) / 2
        log_r, start_hz = (
            log_span * (1 - x[1]),
            frequency_hz * max_stiffness**0.5 * np.exp(-log_span),
        )
        times = 10 * np.maximum(1, 2 * log_r) / start_hz * np.exp(x[2:])
        return -compute_reference_power(log_r, log_span - log_r, *times, start_hz)

    bounds = [(0.01, 1), (0, 1), (0, 6), (0, 6)]
    search = differential_evolution(
        compute_loss, bounds, tol=1e-9, rng=1, polish=False, vectorized=True, updating="deferred"
    )
    design = make_design(relative_stiffness_range=(1, max_stiffness), frequency_hz=frequency_hz)
    assert_allclose(design.power_watts, -search.fun, rtol=1e-6)
    assert all(margin >= 1 for name, margin in design.margins.items() if "10 osc" in name)


def test_a_narrow_range_gives_an_otto_engine():
    assert_allclose(make_design(relative_stiffness_range=(1, 1.1)).cycle.efficiency, 1 - 1.1**-0.5)


def test_a_fast_trap_reaches_the_papers_optimum():
    fast = make_design(frequency_hz=1e11)
    assert_allclose(fast.power_watts, ca.max_power(*fast.cycle.baths[::-1]), rtol=1e-6)


@pytest.mark.parametrize("max_stiffness", [1.1, 4])
def test_the_simulated_power_matches_the_design(max_stiffness):
    design = make_design(relative_stiffness_range=(1, max_stiffness))
    angular_frequency = 2 * np.pi * design.start_frequency_hz
    run = ca.simulate_langevin(design.cycle, angular_frequency, design.ramp_periods, 20_000, rng=1)
    assert_allclose(run.elapsed_time, design.period_s, rtol=1e-12)
    error = design.power_spread_watts / np.sqrt(run.work.size)
    assert abs(-run.work.mean() / run.elapsed_time - design.power_watts) < 4 * error


def read_table(design):
    """Return the printed table's values by label, with powers of ten in Python's notation."""
    text = str(design).replace("×10", "e").translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    return dict(re.split(r" {2,}", line.strip()) for line in text.splitlines()[1:])


@pytest.mark.filterwarnings("ignore::curzon_ahlborn.ValidityWarning")
@pytest.mark.parametrize(
    "changes",
    [{}, {"bath_switch": 0.5}, {"ramp_periods": 0.3}, {"relative_stiffness_range": (1, 1.1)}],
)
def test_the_apparatus_has_the_exact_power_and_efficiency(changes):
    design = make_design(**changes)
    assert_allclose(design.apparatus.mean_power, design.exact_power_watts, rtol=1e-4)
    assert_allclose(design.apparatus.efficiency, design.oscillator.efficiency, rtol=1e-4)


def test_the_table_begins_with_the_exact_power_and_gives_the_recording_time():
    with pytest.warns(ca.ValidityWarning, match=r"slow ramps.*margin is 0\.3"):
        design = make_design(ramp_periods=0.3)
    table = read_table(design)
    assert design.exact_power_watts < 0.8 * design.power_watts
    assert_allclose(float(next(iter(table.values()))), design.exact_power_watts, rtol=5e-3)
    recording_time = float(table["Recording time for 2% in the power (s)"])
    cycle_count = round(recording_time / design.period_s)
    mean, variance = ca.cumulants(design.apparatus, 2, cycles=cycle_count)
    assert_allclose(variance**0.5 / -mean, 0.02, rtol=5e-3)


def test_the_table_names_an_otto_cycle():
    table = read_table(make_design(relative_stiffness_range=(1, 2), hot_kelvin=1000))
    assert table["Kind of cycle"].startswith(f"Otto, at {(1 - 0.5**0.5) / (1 - 0.3**0.5):.0%} of")
    assert "Otto" not in str(make_design())


def test_schedule_as_csv(tmp_path):
    design = make_design()
    design.save_csv(tmp_path / "schedule.csv")
    table = np.genfromtxt(tmp_path / "schedule.csv", delimiter=",", names=True)
    assert_allclose(table["frequency_hz"][[0, -1]], 74_300)
    assert_allclose(table["stiffness_n_per_m"].max(), 4e-17 * (2 * np.pi * 74_300) ** 2)
    assert_allclose(np.unique(table["bath_kelvin"]), [0, 300, 600])
    assert_allclose(table["time_s"][-1], design.period_s)
    assert "Mean power (W)" in repr(design)


def test_a_failed_write_keeps_the_old_schedule(tmp_path, monkeypatch):
    def raise_disk_full(file):
        file.write("time_s")
        raise OSError("no space left")

    path = tmp_path / "schedule.csv"
    path.write_text("old")
    monkeypatch.setattr("csv.writer", raise_disk_full)
    with pytest.raises(OSError, match="no space"):
        make_design().save_csv(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
    with pytest.raises(FileNotFoundError, match="path must be in an existing directory"):
        make_design().save_csv(tmp_path / "missing" / "schedule.csv")


def test_an_unconverged_search_raises_with_its_last_design(monkeypatch):
    max_power = make_design().power_watts
    monkeypatch.setitem(_design_search._SLSQP_OPTIONS, "maxiter", 1)
    with pytest.raises(ca.ConvergenceError, match="not converged") as error_info:
        make_design()
    assert 0 < error_info.value.last_point.power_watts < max_power


def test_a_slow_trap_warns_of_the_damping_and_not_of_the_range():
    with pytest.warns(ca.ValidityWarning) as caught:
        make_design(frequency_hz=100, relative_stiffness_range=(1, 1.9))
    assert "weak damping" in str(caught[0].message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"relative_stiffness_range": (1, 1)}, "too narrow for any engine"),
        ({"relative_stiffness_range": (1, 1 + 1e-9)}, "too narrow for any engine"),
        ({"relative_stiffness_range": (4, 1)}, "the lesser first"),
        ({"relative_stiffness_range": (0, 2)}, "two positive numbers"),
        ({"hot_kelvin": 200}, "hot_kelvin must be finite and greater than 300"),
        ({"mass_kg": np.nan}, "mass_kg"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        make_design(**changes)


def test_baths_that_stay_on_change_the_schedule_and_the_exact_power():
    baths_off, baths_on = make_design(), make_design(bath_switch=0.25)
    assert baths_on.cycle == baths_off.cycle and baths_on.power_watts == baths_off.power_watts
    assert baths_off.exact_power_watts == pytest.approx(baths_off.power_watts, rel=2e-3, abs=0)
    assert baths_on.exact_power_watts != pytest.approx(baths_off.exact_power_watts, rel=2e-3, abs=0)
    assert "Exact mean power" in repr(baths_on)

    # The work, summed along the written schedule.
    columns = baths_on.schedule(points=2001)
    assert columns["damping_per_s"].min() > 0
    switch_time = columns["time_s"][np.argmax(np.diff(columns["bath_kelvin"]))]
    assert switch_time == pytest.approx(baths_on.stroke_times_s[0] + baths_on.stroke_times_s[1] / 4)
    position_variance = (
        baths_on.oscillator.covariance(columns["time_s"])[:, 0, 0] / baths_on.mass_kg
    )
    work = np.trapezoid(position_variance / 2, columns["stiffness_n_per_m"])
    assert -work / baths_on.period_s == pytest.approx(baths_on.exact_power_watts, rel=1e-4, abs=0)
    with pytest.raises(ValueError, match="bath_switch must be None or from 0 to 1"):
        make_design(bath_switch=2)


def test_save_csv_rejects_a_directory(tmp_path):
    for path in (tmp_path, f"{tmp_path}/new/"):
        with pytest.raises(IsADirectoryError, match="must name a file"):
            make_design().save_csv(path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("damping", "entry"), [(10, "slow: ask for exact_power_watts"), (1e-3, "too many oscillations")]
)
def test_the_table_says_why_it_omits_the_exact_power(damping, entry):
    assert entry in str(make_design(hot_damping_per_s=damping, cold_damping_per_s=damping))
