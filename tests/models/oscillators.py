"""Shared test oscillators, and a reference solver that is independent of the package's.

any-damping.json was computed outside this package, from the linear equation of Chapter 12 by
DOP853 at 1e-12. Its cumulants come from Cauchy's formula (stable to 2e-8), and its densities from
the trapezoidal rule (stable to 1e-7).
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca

from ..cases import COLD, HOT

REFERENCE_CASES = json.loads(Path(__file__).with_name("any-damping.json").read_text())
parametrize_reference_cases = pytest.mark.parametrize(
    "case", REFERENCE_CASES, ids=lambda case: case["name"]
)


def make_linear_stiffness_drive(bath, duration, ratio):
    return ca.Drive(bath, duration, lambda t: math.sqrt(1 + (ratio**2 - 1) * t / duration))


def make_reference_oscillator(case):
    stroke_factories = {"isotherm": ca.Isotherm, "linear stiffness": make_linear_stiffness_drive}
    strokes = [
        ca.Quench(stroke["ratio"])
        if stroke["kind"] == "quench"
        else stroke_factories[stroke["kind"]](
            ca.Bath(stroke["temperature"], stroke["rate"]), stroke["duration"], stroke["ratio"]
        )
        for stroke in case["strokes"]
    ]
    ramp_options = case["quench_periods"], case.get("bath_switch")
    return ca.Oscillator(ca.Cycle(strokes), case["frequency"], *ramp_options)


def make_four_strokes(duration):
    return [
        ca.Isotherm(COLD, duration, 1.5),
        ca.Quench(1.2),
        ca.Isotherm(HOT, duration, 1 / 1.5),
        ca.Quench(1 / 1.2),
    ]


def integrate_generating_function(process, frequency, s, u, method="DOP853"):
    """Compute ⟨exp(sW + Σ uQ)⟩ of isotherms and true jumps from a thermal start, by `solve_ivp`."""
    k, theta = frequency**2, process.initial_temperature
    scale = np.array([1, theta / k, theta / frequency, theta, theta**2 / k])

    def apply_weight(y, x_weight, v_weight):
        b, p, q, r, d = y
        b, r = b - x_weight * p, r - x_weight * d
        return np.array([b - v_weight * r, p - v_weight * d, q, r, d])

    y = scale * [1, 1, 0, 1, 1] + 0 * s
    for stroke in process.strokes:
        start, k = k, k * stroke.ratio**2
        if stroke.bath is None:
            y = apply_weight(y, s * (k - start), 0)
            continue
        g, T, heat = stroke.bath.rate, stroke.bath.temperature, u.get(stroke.bath, 0)
        rate = 2 * stroke.log_ratio / stroke.duration

        def compute_matrix(t, y, start=start, rate=rate, g=g, T=T, z=s - heat):
            k = start * math.exp(rate * t)
            sigma = z * rate * k
            return np.array(
                [
                    [0, -sigma, 0, 0, 0],
                    [0, 0, 2, 0, 0],
                    [0, -k, -g, 1, 0],
                    [2 * g * T, 0, -2 * k, -2 * g, -sigma],
                    [0, 2 * g * T, 0, 0, -2 * g],
                ]
            )

        options = {"jac": compute_matrix} if method == "LSODA" else {}
        y = solve_ivp(
            lambda t, y, compute_matrix=compute_matrix: compute_matrix(t, y) @ y,
            (0, stroke.duration),
            apply_weight(y, -heat * start, -heat),
            method,
            rtol=1e-12,
            atol=1e-13 * scale,
            **options,
        ).y[:, -1]
        y = apply_weight(y, heat * k, heat)
    return y[0] ** -0.5
