"""Physical laws, for cycles made of random strokes."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import tanhsinh

import curzon_ahlborn as ca


def make_log_uniform_strategy(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


baths = st.builds(ca.Bath, make_log_uniform_strategy(1, 100), make_log_uniform_strategy(0.1, 10))
log_ratios = st.floats(0.05, 1.5) | st.floats(-1.5, -0.05)
isotherms = st.builds(
    ca.Isotherm, baths, make_log_uniform_strategy(0.05, 100), log_ratio=log_ratios
)
quenches = st.builds(ca.Quench, log_ratio=log_ratios)


@st.composite
def draw_cycle(draw):
    strokes = [draw(isotherms), *draw(st.lists(isotherms | quenches, max_size=4))]
    strokes.append(ca.Quench(log_ratio=-sum(stroke.log_ratio for stroke in strokes)))
    return ca.Cycle(strokes, n=draw(st.integers(1, 10)))


@given(draw_cycle())
def test_first_law(cycle):
    # W + Q is the change of energy: zero on average, with the variance of two correlated Gammas.
    theta, decay_exponent = cycle.initial_temperature, 0
    for stroke in cycle.strokes:
        decay_exponent += stroke.bath.rate * stroke.duration if stroke.bath else 0
    mean, variance = ca.cumulants(cycle, 2, work=1, heat=dict.fromkeys(cycle.baths, 1))
    assert abs(mean) < 1e-10 * theta
    assert_allclose(
        variance, -cycle.degrees_of_freedom * theta**2 * math.expm1(-decay_exponent), 1e-8
    )
    assert_allclose(ca.cumulants(cycle, 1), cycle.mean_work, rtol=1e-9, atol=1e-11 * theta)


@given(draw_cycle())
def test_second_law(cycle):
    assert cycle.entropy_production > 0
    temperatures = [bath.temperature for bath in cycle.baths]
    if cycle.is_engine:
        assert cycle.efficiency < 1 - min(temperatures) / max(temperatures)


@given(draw_cycle(), st.integers(1, 50))
def test_fluctuation_theorem(cycle, cycle_count):
    beta = 1 / cycle.initial_temperature
    u = {bath: 1 / bath.temperature - beta for bath in cycle.baths}
    assert abs(ca.log_generating_function(cycle, -beta, u, cycle_count)) < 1e-8


@settings(max_examples=15)
@given(draw_cycle())
def test_normalisation_and_mean(cycle):
    law = ca.power_distribution(cycle)
    low, high = law.mean() + 60 * law.std() * np.array([-1, 1])
    edges = np.unique([low, np.clip(0, low, high), law.mean(), high])
    mass = tanhsinh(law.pdf, edges[:-1], edges[1:], rtol=1e-10).integral.sum()
    mean = tanhsinh(lambda x: x * law.pdf(x), edges[:-1], edges[1:], rtol=1e-10).integral.sum()
    assert_allclose(mass, 1, rtol=1e-7)
    assert abs(mean - cycle.mean_power) < 1e-7 * law.std()


@settings(max_examples=15)
@given(draw_cycle(), make_log_uniform_strategy(1e-25, 1e10), make_log_uniform_strategy(1e-9, 1e6))
def test_change_of_units(cycle, energy_unit, time_unit):
    def convert_stroke(stroke):
        if stroke.bath is None:
            return stroke
        bath = ca.Bath(stroke.bath.temperature * energy_unit, stroke.bath.rate / time_unit)
        return ca.Isotherm(bath, stroke.duration * time_unit, log_ratio=stroke.log_ratio)

    converted_cycle = ca.Cycle(map(convert_stroke, cycle.strokes), cycle.n)
    assert_allclose(
        ca.cumulants(converted_cycle), ca.cumulants(cycle) * energy_unit ** np.arange(1, 5), 1e-8
    )
    law, power_unit = ca.power_distribution(cycle), energy_unit / time_unit
    x = law.mean() + law.std() * np.array([-4, 0.3, 9])
    assert_allclose(
        ca.power_distribution(converted_cycle).pdf(x * power_unit) * power_unit,
        law.pdf(x),
        rtol=1e-7,
    )
