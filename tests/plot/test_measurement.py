"""The figures of a `Measurement` and of a `Calibration`, read back from their CSV."""

import io
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann

import curzon_ahlborn as ca
from curzon_ahlborn import plot
from curzon_ahlborn.plot._csv import format_csv

from ..analysis.test_temperature import measure_unchecked
from ..analysis.trajectories import (
    make_designed_engine,
    make_levitated_engine,
    make_martinez_engine,
    simulate_recording,
    simulate_trajectory,
)

parametrize_regimes = pytest.mark.parametrize(
    "make_engine", [make_martinez_engine, make_levitated_engine]
)


@cache
def make_measurement(make_engine):
    engine = make_engine()
    return measure_unchecked(engine, *simulate_trajectory(engine, 601, 3, 600, seed=2))


def read_curves(figure):
    """Return the CSV's rows by panel and curve name, all of which must have been given."""
    text, omissions = format_csv(figure)
    table = pd.read_csv(io.StringIO(text))
    assert omissions == [] and not table.curve.str.match("child|container").any()
    return dict(iter(table.groupby(["panel", "curve"], dropna=False)))


def assert_points_follow_curve(points, curve):
    assert (points.y_error > 0).all()
    z_scores = (points.y - np.interp(points.x, curve.x, curve.y)) / points.y_error
    # Adjacent points are correlated. These bounds hold 99% of χ/√6, for six independent points.
    assert 0.33 < np.sqrt(np.mean(z_scores**2)) < 1.76


@parametrize_regimes
def test_fig1_has_the_data_on_the_exact_curves_in_laboratory_units(make_engine):
    result = make_measurement(make_engine)
    engine = result.engine
    curves = read_curves(plot.fig1(result))
    diagram, width, theta = (
        curves[key] for key in (("a", "Measured"), ("b", "Measured width"), ("c", "Measured"))
    )
    assert_allclose(theta.x, 1e3 * result.phase_s)
    assert_allclose([theta.y, diagram.y], [result.effective_temperature_kelvin] * 2)
    assert_allclose(theta.y_error, result.effective_temperature_error_kelvin, rtol=1e-6)
    assert_allclose(
        diagram.x, 1e6 * np.interp(result.phase_s, engine.time_s, engine.stiffness_n_per_m)
    )
    assert_allclose(width.y, 1e9 * np.sqrt(result.mean_square_m2))
    labels = diagram.x_label, width.y_label, theta.x_label, theta.y_label
    units = [label.iloc[0].rpartition(" ")[2] for label in labels]
    assert units == ["(pN/µm)", "(nm)", "(ms)", "(K)"]
    strokes = [rows for (panel, name), rows in curves.items() if panel == "c" and "stroke" in name]
    assert_points_follow_curve(theta, pd.concat(strokes))
    assert_points_follow_curve(width, curves["b", "Exact width"])
    if engine.heat_input_s:
        assert_allclose(curves["c", "heat input"].x, 1e3 * np.array(engine.heat_input_s))


@parametrize_regimes
def test_fig2_has_the_histograms_on_the_exact_densities(make_engine):
    result = make_measurement(make_engine)
    curves = read_curves(plot.fig2(result))
    for panel in "ab":
        assert_points_follow_curve(curves[panel, "Measured"], curves[panel, "Exact"])
    assert_allclose(curves["a", "mean power"].x, result.engine.mean_power / (300 * Boltzmann))
    assert_allclose(curves["b", "efficiency 0"].x, -result.engine.efficiency)


def test_without_velocities_only_fig2_is_rejected():
    engine = make_levitated_engine()
    time, position, _ = simulate_trajectory(engine, 199, 2, 1)  # too short for error bars
    result = measure_unchecked(engine, time, position)
    with pytest.raises(ValueError, match="velocity_m_per_s"):
        plot.fig2(result)
    assert plt.get_fignums() == []
    assert read_curves(plot.fig1(result))["c", "Measured"].y_error.isna().all()


@pytest.mark.parametrize("make_engine", [make_martinez_engine, make_designed_engine])
def test_a_fit_and_its_measurement_follow_their_models(make_engine):
    engine = make_engine()
    rate_hz, sample_count = (6e5, 150_000) if engine.mass_kg else (2e3, 30_000)
    recording = simulate_recording(engine, sample_count, rate_hz, noise_m=3e-9)
    fit = ca.calibrate(engine, recording.time, recording.signal)
    curves = read_curves(plot.calibration(fit))
    signal, fitted = curves["a", "Signal"], curves["a", "Fit"]
    assert_points_follow_curve(signal, fitted)
    for panel in "bcd":
        residuals = curves[panel, "Residuals"]
        assert (np.abs(residuals.y - 1) < 5 * residuals.y_error).all()

    curves = read_curves(plot.record(fit.measure()))
    assert_points_follow_curve(curves["a", "Record"], curves["a", "Exact"])
    histogram, exact = curves["b", "Record"], curves["b", "Exact"]
    assert np.trapezoid(histogram.y, histogram.x) == pytest.approx(1, abs=0.02)
    assert np.trapezoid(exact.y, exact.x) == pytest.approx(1, abs=0.01)
    with pytest.raises(TypeError, match="must be a Measurement"):
        plot.record(fit)
    with pytest.raises(TypeError, match="must be a Calibration"):
        plot.calibration(engine)
