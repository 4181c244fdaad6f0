"""Engines that many tests share, and independent reference values for eight of them.

recompute_reference.py says where reference.json comes from, and recomputes it.
"""

import json
from pathlib import Path

import pytest

import curzon_ahlborn as ca

HOT, COLD = ca.Bath(temperature=600, rate=1.2), ca.Bath(temperature=300, rate=1)
BOLTZMANN = 1.380649e-23
REFERENCE_CASES = json.loads(Path(__file__).with_name("reference.json").read_text())

parametrize_reference_cases = pytest.mark.parametrize(
    "case", REFERENCE_CASES, ids=lambda case: case["name"]
)


def make_reference_cycle(case):
    strokes = [
        ca.Quench(stroke["ratio"])
        if stroke["kind"] == "quench"
        else ca.Isotherm(
            ca.Bath(stroke["temperature"], stroke["rate"]), stroke["duration"], stroke["ratio"]
        )
        for stroke in case["strokes"]
    ]
    return ca.Cycle(strokes, n=case["n"])


def make_engine(period=20, n=1, contrast=2, energy=1, time=1):
    """Build the maximum-power cycle, in any units, with T_H/T_C = contrast."""
    hot, cold = ca.Bath(300 * contrast * energy, 1.2 / time), ca.Bath(300 * energy, 1 / time)
    return ca.max_power_cycle(hot, cold, n, period=period * time)


def make_otto_cycle(n=1):
    strokes = [ca.Isotherm(COLD, 2, 1), ca.Quench(1.25), ca.Isotherm(HOT, 1, 1), ca.Quench(0.8)]
    return ca.Cycle(strokes, n)


# The extremes of the parameter range for which the accuracy is documented, in joules and seconds.
parametrize_extreme_cycles = pytest.mark.parametrize(
    "cycle",
    [
        pytest.param(
            make_engine(period, n, contrast, BOLTZMANN, 1e-4), id=f"{period}-{n}-{contrast}"
        )
        for period in (0.1, 10, 1e4)
        for n, contrast in ((1, 1.01), (10, 1.01), (3, 2), (1, 100), (10, 100))
    ],
)
