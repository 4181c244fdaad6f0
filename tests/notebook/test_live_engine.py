"""The static figure of a `LiveEngine`. tests/book/test_live*.py run it in a browser."""

import json
import re

import numpy as np
import pytest
from scipy import stats

import curzon_ahlborn as ca
from curzon_ahlborn.notebook import LiveEngine

from ..cases import BOLTZMANN, COLD, HOT


def test_the_static_figure_shows_steady_state_power_and_the_exact_density():
    live = LiveEngine(HOT, COLD, n=2, period=2, rng=1)
    exact = ca.power_distribution(live.cycle)
    assert stats.kstest(live.power, exact.cdf).pvalue > 1e-3
    ax = live.plot()
    (bars,), (curve, measured, predicted) = ax.patches, ax.lines
    density, edges, _ = bars.get_data()
    expected = live.power.size * np.diff(exact.cdf(edges))
    assert (abs(live.power.size * density * np.diff(edges) - expected) < 5 * expected**0.5).all()
    assert curve.get_ydata() == pytest.approx(exact.pdf(curve.get_xdata()))
    assert predicted.get_xdata()[0] == pytest.approx(live.cycle.mean_power)
    assert measured.get_xdata()[0] == pytest.approx(live.power.mean())


def test_the_static_figure_resolves_the_phase_between_jumps():
    live = LiveEngine(HOT, COLD, period=3, omega_over_gamma=100, quench_periods=0, rng=1)
    exact = ca.Oscillator(live.cycle, live.frequency, 0).mean_power
    assert abs(live.power.mean() - exact) < 4 * stats.sem(live.power)


def test_slider_values_include_the_initial_setting_in_any_units():
    hot, cold = ca.Bath(410 * BOLTZMANN, 2e3), ca.Bath(295 * BOLTZMANN, 1e3)
    live = LiveEngine(hot, cold, period=3e-3, omega_over_gamma=4, quench_periods=0.7)
    html = live.html("An engine", controls=["omega_over_gamma", "n"])
    data = json.loads(re.search(r'json">(.*?)</script>', html)[1])
    for name, values in data["stops"].items():
        assert values.count(data["setting"][name]) == 1
        assert sorted(set(values)) == values
    assert min(data["stops"]["hot"]) > cold.temperature and max(data["stops"]["period"]) == 0.02
    assert data["controls"] == ["n", "ratio"] and len(html.encode()) < 60_000
    with pytest.raises(ValueError, match="controls must be a list of names"):
        live.html("An engine", controls=["damping"])


@pytest.mark.parametrize(
    ("invalid_arguments", "message"),
    [
        ({"omega_over_gamma": 0}, "omega_over_gamma"),
        ({"quench_periods": -1}, "quench_periods"),
        ({"period": float("nan")}, "period"),
        ({"period": 100}, "lower period"),
        ({"n": 1.5}, "n must"),
    ],
)
def test_an_invalid_argument_is_named_in_the_error(invalid_arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        LiveEngine(HOT, COLD, **({"period": 5} | invalid_arguments))
