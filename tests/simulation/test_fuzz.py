"""On random protocols, simulation and exact statistics agree, or one of them raises.

Set ``FUZZ_SCALE=100`` in the environment to draw 100 times as many examples.
"""

import math
import os
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import curzon_ahlborn as ca

FUZZ_SCALE = int(os.environ.get("FUZZ_SCALE", "1"))
MAX_Z_SCORE = 5.5  # FUZZ_SCALE=100 makes 30,000 comparisons, with skewed distributions


def make_log_uniform(min_exponent, max_exponent):
    """Return a strategy for numbers from 10^min_exponent to 10^max_exponent, 20 per decade."""
    indices = st.integers(round(20 * min_exponent), round(20 * max_exponent))
    return indices.map(lambda i: 10 ** (i / 20))


SEEDS = st.integers(0, 2**31)
FRACTIONS = st.integers(1, 96).map(lambda i: i / 97)


def make_ripple(bath, duration, amplitude, fraction, seed):
    omega = 2 * math.pi * round(1 + 7 * fraction) / duration
    phase = seed % 7
    return [ca.Drive(bath, duration, lambda t: math.exp(amplitude * math.sin(omega * t + phase)))]


def make_pulse(bath, duration, amplitude, fraction, seed):
    centre = fraction * duration
    width = duration * 10.0 ** -(1 + seed % 4)

    def compute_lambda(t):
        return math.exp(amplitude * math.exp(-(((t - centre) / width) ** 2)))

    return [ca.Drive(bath, duration, compute_lambda, breakpoints=[centre])]


def make_noisy_spline(bath, duration, amplitude, fraction, seed):
    knots = np.linspace(0, duration, 4 + round(8 * fraction))
    noise = np.random.default_rng(seed).normal(0, 0.1, knots.size)
    spline = CubicSpline(knots, amplitude * (knots / duration + noise))
    return [ca.Drive(bath, duration, lambda t: math.exp(spline(t)), breakpoints=knots)]


def make_piecewise_linear(bath, duration, amplitude, fraction, seed):
    knots = duration * np.array([0, fraction / 2, fraction, 1])
    values = np.exp(amplitude * np.array([0, 1, 1, seed % 3]))  # the second interval is constant
    return [ca.Drive(bath, duration, lambda t: np.interp(t, knots, values), breakpoints=knots)]


def make_triangle_wave(bath, duration, amplitude, fraction, seed):
    edges = [(fraction, amplitude), (1 - fraction, -amplitude)] * (1 + seed % 3)
    return [
        ca.Isotherm(bath, duration * edge_fraction / 3, log_ratio=log_ratio)
        for edge_fraction, log_ratio in edges
    ]


def make_hold_between_jumps(bath, duration, amplitude, fraction, seed):
    hold = ca.Isotherm(bath, duration, 1)
    return [ca.Quench(log_ratio=amplitude), hold, ca.Quench(log_ratio=-fraction * amplitude)]


@st.composite
def draw_process(draw, make_strokes, n):
    """Draw an open process, or a cycle that an isotherm in a second bath closes."""
    duration = draw(make_log_uniform(-3, 3))
    bath = ca.Bath(draw(make_log_uniform(-1, 1)), draw(make_log_uniform(-4, 2)) / duration)
    amplitude = draw(st.sampled_from([1, -1])) * draw(make_log_uniform(-3, 0))
    strokes = make_strokes(bath, duration, amplitude, draw(FRACTIONS), draw(SEEDS))
    if draw(st.booleans()):
        return ca.Process(strokes, n, initial_temperature=1)
    second_bath = ca.Bath(1, draw(make_log_uniform(-1, 1)) / duration)
    log_ratio = -sum(stroke.log_ratio for stroke in strokes)
    closing_stroke = ca.Isotherm(second_bath, duration * draw(FRACTIONS), log_ratio=log_ratio)
    return ca.Cycle([*strokes, closing_stroke], n)


@st.composite
def draw_energy_case(draw, make_strokes):
    process = draw(draw_process(make_strokes, draw(st.sampled_from([1, 2, 5]))))
    return (lambda: process), partial(ca.simulate_energy, trajectories=4000)


@st.composite
def draw_oscillator_case(draw, make_strokes):
    process = draw(draw_process(make_strokes, 1))
    frequency = draw(make_log_uniform(-1.5, 2)) / process.duration
    quench_periods = draw(st.sampled_from([0, 0.3, 3]))
    return (lambda: ca.Oscillator(process, frequency, quench_periods)), simulate_within_budget


def make_short_table(rng, amplitude):
    time = np.sort(rng.choice([0, 1e-4, rng.uniform(), 1], 2))  # a repeated time is a jump
    return np.r_[0, time, 1], np.exp(amplitude * rng.normal(size=(3, 4)))


def make_noisy_table(rng, amplitude):
    time = np.linspace(0, 1, rng.integers(10, 300))
    trend = np.sin(2 * np.pi * (time + rng.uniform(size=(3, 1))))
    noise = rng.normal(0, rng.choice([0.01, 0.3]), trend.shape)
    return time, np.exp(amplitude * (trend + noise))


def make_pulse_table(rng, amplitude):
    time = np.r_[0, rng.uniform(0, 0.8) + 10 ** rng.uniform(-6, -1) * np.arange(3), 1]
    return time, np.exp(amplitude * rng.normal(size=(3, 1)) * [0, 0, 2, 0, 0])


def make_piecewise_constant_table(rng, amplitude):
    time = np.repeat(np.r_[0, np.sort(rng.uniform(size=3)), 1], 2)[1:-1]
    return time, np.repeat(np.exp(amplitude * rng.normal(size=(3, 4))), 2, axis=1)


@st.composite
def draw_apparatus_case(draw, make_table):
    """Draw a table of 1 ms, which spans ``angle`` relaxation times or radians of oscillation."""
    rng = np.random.default_rng(draw(SEEDS))
    time, (k, T, friction) = make_table(rng, draw(make_log_uniform(-3, 0)))
    angle = draw(make_log_uniform(-2, 1.7))
    mass = None
    friction *= 1e-9 / angle
    if draw(st.booleans()):
        relative_damping = draw(make_log_uniform(-3, 3))  # γ/ω
        friction *= min(relative_damping, 1)
        mass = (1e-9 / angle / max(relative_damping, 1)) ** 2 / 1e-6
        if relative_damping < 1 and draw(st.booleans()):
            friction[2:4] = 0
    periodic = draw(st.booleans())
    heat_input = (0, 1e-3 * draw(FRACTIONS))
    arguments = 1e-3 * time, 1e-6 * k, 300 * T, friction, mass, heat_input, periodic
    return (lambda: ca.Apparatus(*arguments)), simulate_within_budget


def simulate_within_budget(system, rng):
    """Run `simulate_langevin` for about 2 × 10⁷ steps, in 4000 to 50,000 trajectories."""
    step_count = ca.simulate_langevin(system, trajectories=1, rng=rng).steps
    trajectory_count = np.clip(2e7 // step_count, 4000, 50_000)
    return ca.simulate_langevin(system, trajectories=trajectory_count, rng=rng)


def compare_with_exact_moments(make_system, simulate, seed):
    """Return "agreed" or "raised". A disagreement or a warning fails the test."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            system = make_system()
            run = simulate(system, rng=seed)
            samples = [(run.work, {})]
            samples += [(heat, {"work": 0, "heat": {bath: 1}}) for bath, heat in run.heat.items()]
            exact = [ca.cumulants(system, 2, **weights) for _, weights in samples]
    except ValueError, ArithmeticError:
        return "raised"
    assert abs(system.mean_work - exact[0][0]) <= 1e-4 * math.sqrt(exact[0][1]), system
    for (sample, weights), (mean, variance) in zip(samples, exact, strict=True):
        squares = (sample - mean) ** 2
        errors = np.array([sample.mean() - mean, squares.mean() - variance])
        # No sum of squares of Gaussians has lighter tails than a Gaussian.
        squares_variance = max(squares.var(), 2 * variance**2)
        standard_errors = np.sqrt(np.array([variance, squares_variance]) / sample.size)
        is_consistent = np.abs(errors) <= MAX_Z_SCORE * standard_errors
        assert is_consistent.all(), (weights, errors / standard_errors, system)
    return "agreed"


STROKE_FACTORIES = [
    make_ripple,
    make_pulse,
    make_noisy_spline,
    make_piecewise_linear,
    make_triangle_wave,
    make_hold_between_jumps,
]
TABLE_FACTORIES = [
    make_short_table,
    make_noisy_table,
    make_pulse_table,
    make_piecewise_constant_table,
]


@pytest.mark.parametrize(
    ("draw_case", "factories"),
    [
        (draw_energy_case, STROKE_FACTORIES),
        (draw_oscillator_case, STROKE_FACTORIES),
        (draw_apparatus_case, TABLE_FACTORIES),
    ],
    ids=["energy", "oscillator", "apparatus"],
)
def test_simulation_matches_exact_moments_or_raises(draw_case, factories):
    outcomes = Counter()
    for factory in factories:

        @settings(
            max_examples=3 * FUZZ_SCALE,
            phases=[Phase.generate],  # shrinking would search for a rare statistical fluctuation
            suppress_health_check=[HealthCheck.too_slow],
        )
        @given(st.just(factory), draw_case(factory), SEEDS)
        def check_case(factory, case, seed):
            outcomes[factory, compare_with_exact_moments(*case, seed)] += 1

        check_case()
    # An implementation that always raises must fail.
    agreed_counts = [outcomes[factory, "agreed"] for factory in factories]
    assert all(agreed_counts), outcomes
    assert sum(agreed_counts) >= 0.75 * outcomes.total(), outcomes
