"""Every plot takes an `Apparatus`, and shows it in SI units."""

import csv
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann

import curzon_ahlborn as ca
from curzon_ahlborn import plot
from curzon_ahlborn.plot._csv import format_csv

from .test_plot import get_curves, get_legend_labels, get_line_positions

FRICTION_KG_PER_S = 8.4e-9


def make_stirling_engine(**changes):
    k, T = [1e-6, 3e-6, 3e-6, 1e-6], [295, 295, 360, 360]
    return ca.Apparatus([0, 0.1, 0.1, 0.2], k, T, FRICTION_KG_PER_S, **changes)


def make_sinusoidal_engine(row_count=201, noise=0, **changes):
    """Return an engine whose time_s starts at 5 s, with a bath between 300 and 500 K."""
    t = np.linspace(0, 1, row_count)
    k = 1e-6 * (2 + np.cos(2 * np.pi * t)) * np.random.default_rng(0).normal(1, noise, row_count)
    return ca.Apparatus(5 + t, k, 400 + 100 * np.sin(2 * np.pi * t), FRICTION_KG_PER_S, **changes)


def make_levitated_engine():
    """Return an engine with a mass, whose bath is off in two strokes."""
    t, k = [0, 4, 4, 5, 5, 9, 9, 10], [2, 3, 3, 6, 6, 4, 4, 2]
    T = np.repeat([300, 0, 600, 0], 2)
    return ca.Apparatus(1e-4 * np.array(t), 1e-6 * np.array(k), T, 1e-13 * (T > 0), 1e-17)


def concatenate_strokes(ax):
    return np.hstack([xy for name, xy in get_curves(ax).items() if name.startswith("stroke")])


def test_an_open_process_follows_its_closed_form():
    jump = ca.Apparatus([0, 0, 0.01], [1e-6, 2e-6, 2e-6], 300, FRICTION_KG_PER_S, periodic=False)
    diagram, _, theta_ax = plot.fig1(jump).axes
    t, theta = get_curves(theta_ax)["stroke 2"]
    assert_allclose(theta, 300 * (1 + np.exp(-2 * 2e-6 * t / FRICTION_KG_PER_S)), rtol=1e-7)
    assert_allclose(get_curves(diagram)["corners"], [[1e-6, 2e-6, 2e-6], [300, 600, theta[-1]]])
    assert get_legend_labels(diagram) == ["Jump", "With the bath", "Bath's $T$"]
    with pytest.raises(TypeError, match="For an open process, draw"):
        plot.power_density(jump)


def test_the_diagrams_area_is_the_work():
    for engine, stroke_count in ((make_stirling_engine(), 2), (make_sinusoidal_engine(), 4)):
        ax = plot.cycle_diagram(engine)
        k, theta = concatenate_strokes(ax)
        work = Boltzmann * np.trapezoid(theta, np.log(k)) / 2
        assert work / engine.mean_work == pytest.approx(1, rel=2e-3)
        assert get_curves(ax)["corners"].shape == (2, stroke_count)


def test_noise_adds_no_strokes_and_every_row_is_drawn():
    engine = make_sinusoidal_engine(1000, noise=0.01)
    stiffness_ax, theta_ax = plot.protocol(engine)
    assert len(stiffness_ax.lines) <= 3  # split at the two extrema of the stiffness
    t, theta = concatenate_strokes(theta_ax)
    (rows,) = np.nonzero(np.isin(t, engine.time_s[:-1]))
    assert len(set(t[rows])) == 999
    k = np.interp(t[rows], engine.time_s, engine.stiffness_n_per_m)
    assert_allclose(theta[rows], k * engine.position_variance(t[rows]) / Boltzmann)


def test_hot_is_red_and_a_bath_that_is_off_has_no_temperature():
    engine = make_levitated_engine()
    _, theta_ax = plot.protocol(engine)
    colors = [line.get_color() for line in theta_ax.lines[:4]]
    assert colors == [plot.COLD, plot.GREY, plot.HOT, plot.GREY]
    kelvin = get_curves(theta_ax)["bath"][1]
    assert set(kelvin[np.isfinite(kelvin)].round(6)) == {300, 600}
    # With no bath, the rise of the mean energy is all work: ∫⟨x²⟩dk/2.
    t, theta = get_curves(theta_ax)["stroke 2"]
    work = np.trapezoid(engine.position_variance(t), t) * 3e-6 / 1e-4 / 2
    assert Boltzmann * (theta[-1] - theta[0]) / work == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("bath_switch", "stiffness_ratio"), [(None, 4), (0, 4), (0.3, 4), (1, 4), (0.5, 1.5)]
)
def test_the_corners_of_a_design_are_the_ends_of_its_ramps(bath_switch, stiffness_ratio):
    design = ca.design_experiment(
        mass_kg=1e-17,
        frequency_hz=74_300,
        relative_stiffness_range=(1, stiffness_ratio),  # 1.5 gives an Otto cycle
        hot_kelvin=600,
        cold_kelvin=300,
        hot_damping_per_s=4000,
        cold_damping_per_s=4000,
        ramp_periods=2,
        bath_switch=bath_switch,
    )
    engine = design.apparatus
    ax = plot.cycle_diagram(engine)
    letters = {text.get_text(): text.xy for text in ax.texts if text.get_text()}
    times = np.cumsum([0, *design.stroke_times_s[:3]])
    k = engine.stiffness_n_per_m[0] * design.oscillator.work_parameter(times) ** 2
    theta = design.oscillator.effective_temperature(times) / Boltzmann
    assert list(letters) == list("ABCD")
    assert_allclose(list(letters.values()), np.column_stack([k, theta]), rtol=1e-3)


def test_a_bath_switch_during_a_slow_change_is_a_corner():
    t = np.r_[0:0.25:26j, 0.25:0.75:51j, 0.75:1:26j]
    k, T = 1e-6 * (2 - np.cos(2 * np.pi * t)), np.repeat([300, 500, 300], [26, 51, 26])
    ax = plot.cycle_diagram(ca.Apparatus(t, k, T, FRICTION_KG_PER_S))
    assert_allclose(get_curves(ax)["corners"][0], [1e-6, 2e-6, 3e-6, 2e-6])


def test_downsampling_a_long_table_keeps_a_pulse():
    engine = make_sinusoidal_engine(50_000, noise=0.001, heat_input_s=(5.75, 5.25))
    k = engine.stiffness_n_per_m.copy()
    k[12_345] = 2.9e-6
    stiffness_ax, theta_ax = plot.protocol(engine.replace(stiffness_n_per_m=k))
    t, plotted = concatenate_strokes(stiffness_ax)
    assert len(t) < 10_000 and plotted[t == engine.time_s[12_345]].tolist() == [2.9e-6]
    assert_allclose(plotted[t < 6], np.interp(t[t < 6], engine.time_s, k), rtol=1e-6)
    rows = list(csv.DictReader(format_csv(stiffness_ax.figure)[0].splitlines()))
    assert [float(row["x"]) for row in rows if row["curve"] == "heat input"] == [5, 5.25, 5.75, 6]
    t, kelvin = get_curves(theta_ax)["bath"]
    assert_allclose(kelvin, 400 + 100 * np.sin(2 * np.pi * t), rtol=1e-6)


def test_fig2_and_its_csv_are_in_watts(tmp_path):
    engines = [make_stirling_engine(), make_sinusoidal_engine(heat_input_s=(5.75, 5.25))]
    figure = pickle.loads(pickle.dumps(plot.fig2(engines[0])))
    power, efficiency = plot.fig2(engines[1], figure.axes).axes
    assert get_legend_labels(power) == ["Period 0.2 s", "Period 1 s"]
    carnot = np.array([1 - 295 / 360, 1 - 300 / 500])
    assert_allclose(
        get_line_positions(efficiency, "Carnot"), carnot - [engine.efficiency for engine in engines]
    )
    with plot.save(figure, tmp_path / "a", parameters=engines[0])[3].open() as file:
        rows = [r for r in csv.DictReader(file) if (r["panel"], r["curve"]) == ("a", "Period 1 s")]
    assert rows[0]["x_label"].endswith("(W)") and rows[0]["y_label"].endswith("(1/W)")
    x, density = np.array([(row["x"], row["y"]) for row in rows], float).T
    assert np.trapezoid(x * density, x) / engines[1].mean_power == pytest.approx(1, rel=1e-3)


def test_only_efficiency_and_heat_plots_require_heat_input_s():
    engine = make_sinusoidal_engine()
    for draw in (plot.fig2, plot.efficiency_density, plot.joint_density):
        with pytest.raises(ValueError, match="heat_input_s"):
            draw(engine)
    assert plt.get_fignums() == []
    ax = plot.power_density([engine, engine.replace(bath_kelvin=engine.bath_kelvin + 50)])
    assert get_legend_labels(ax) == ["Period 1 s, $T$ = 300/500 K", "Period 1 s, $T$ = 350/550 K"]
    with pytest.raises(ValueError, match="heat_input_s"):
        plot.efficiency_scale(engine, ax)


def test_the_joint_density_is_in_joules():
    ax = plot.joint_density(make_stirling_engine())
    assert ax.get_xlabel().endswith("(J)") and ax.get_ylabel().endswith("(J)")
    left, right, bottom, top = ax.images[0].get_extent()
    probability = ax.images[0].get_array().mean() * (right - left) * (top - bottom)
    assert 1 - 2 / 3.6**2 < probability <= 1  # Chebyshev's bound for ±3.6 standard deviations


@pytest.mark.parametrize("make_engine", [make_stirling_engine, make_levitated_engine])
def test_the_strip_shows_particles_in_metres_and_joules(make_engine):
    engine, particle_count = make_engine(), 4000
    end_times = np.unique(engine.time_s)[1:]
    for ax, end_time in zip(
        plot.stroke_strip(engine, particles=particle_count).axes, end_times, strict=True
    ):
        _, (x, trap_energy), (_, mean), (position, energy) = get_curves(ax).values()
        assert_allclose(
            trap_energy, np.interp(end_time, engine.time_s, engine.stiffness_n_per_m) * x**2 / 2
        )
        for sample, exact in ((energy, mean[0]), (position**2, engine.position_variance(end_time))):
            assert abs(sample.mean() - exact) < 4 * sample.std() / np.sqrt(particle_count)
