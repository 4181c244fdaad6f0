"""Shared test tables, and a reference solver that is independent of the package's.

apparatus.json was computed outside this package, from the linear equation, row by row, by DOP853
at 1e-12. Its cumulants come from Cauchy's formula, and are stable to 2e-7.
"""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.constants import Boltzmann
from scipy.integrate import solve_ivp

import curzon_ahlborn as ca

REFERENCE_CASES = json.loads(Path(__file__).with_name("apparatus.json").read_text())
CARNOT, STIRLING, LEVITATED, COMPRESSION = (case["arguments"] for case in REFERENCE_CASES)
WATER_FRICTION_KG_PER_S = STIRLING["friction_kg_per_s"]
KT = 300 * Boltzmann


def integrate_riccati_equation(table, s):
    """Compute ln⟨exp(sW)⟩ and ⟨∫dQ/T⟩ of an `Apparatus`, from its initial covariance.

    This integrates the weighted covariance itself, whereas the package solves a linear equation.
    """
    mass, k0 = table.mass_kg, table.stiffness_n_per_m[0]
    columns = table.stiffness_n_per_m / k0, table.bath_kelvin / 300, table.friction_kg_per_s / k0
    rows = np.column_stack([table.time_s, *columns])
    if table.periodic:
        rows = np.vstack([rows, [rows[-1, 0], *rows[0, 1:]]])
    units = np.sqrt(np.array([k0, mass] if mass else [k0]) / KT)
    C, z = table.covariance(table.time_s[0]) * np.outer(units, units), s * KT
    y = np.array([*C.ravel(), 0, 0], complex)

    def compute_derivative(fraction, y, start_row, change):
        C = y[:-2].reshape(len(units), -1)
        _, k, T, f = start_row + fraction * change
        h, dk, _, _ = change
        if mass:
            omega, g = np.sqrt(k0 / mass), f * k0 / mass
            drift, noise = np.array([[0, omega], [-omega * k, -g]]), np.diag([0, 2 * g * T])
            entropy = g * (1 - C[1, 1] / T) if f else 0
        else:
            drift, noise, entropy = np.array([[-k / f]]), 2 * T / f, k / f * (1 - k * C[0, 0] / T)
        dC = h * (drift @ C + C @ drift.T + noise) + z * dk * np.outer(C[0], C[0])
        return [*dC.ravel(), z * dk * C[0, 0] / 2, h * entropy]

    for start_row, end_row in pairwise(rows):
        options = {"args": (start_row, end_row - start_row), "rtol": 1e-12, "atol": 1e-14}
        y = solve_ivp(compute_derivative, (0, 1), y, "DOP853", **options).y[:, -1]
    return y[-2], y[-1].real


def make_noisy_apparatus(arguments, relative_noise, seed=1):
    """Return an `Apparatus` with Gaussian noise of size ``relative_noise`` on its three columns."""
    rng, row_count = np.random.default_rng(seed), len(arguments["time_s"])
    names = "stiffness_n_per_m", "bath_kelvin", "friction_kg_per_s"
    changes = {name: arguments[name] * rng.normal(1, relative_noise, row_count) for name in names}
    return ca.Apparatus(**arguments | changes)


def resample_table(arguments, row_count):
    """Return the arguments of the same protocol, interpolated to about ``row_count`` rows."""
    time = np.array(arguments["time_s"], float)
    index = np.linspace(0, len(time) - 1, (len(time) - 1) * (row_count // len(time)) + 1)
    names = "time_s", "stiffness_n_per_m", "bath_kelvin", "friction_kg_per_s"
    return arguments | {
        name: np.interp(index, np.arange(len(time)), np.broadcast_to(arguments[name], time.shape))
        for name in names
    }
