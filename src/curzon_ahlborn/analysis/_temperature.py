"""A trajectory's effective temperature θ(t), and the change of its energy in each cycle.

By equipartition k_B θ is the mean of k x² and m v², which is the energy. Without a mass it is k x².
"""

from typing import Any

import numpy as np
from scipy.constants import Boltzmann
from scipy.special import ndtr, stdtrit

from .._numerics.arrays import Floats
from ..models.table import Apparatus
from ._phase_average import PhaseAverage, make_cell_phases
from ._trajectory import Trajectory

_JUMP_TOLERANCE_PERIODS = 1e-9  # a sample at a jump lies after it, regardless of rounding


def compute_energy_fields(
    engine: Apparatus,
    trajectory: Trajectory,
    x2: Floats,
    v2: Floats | None,
    relative_error: float = 0.0,
) -> dict[str, Any]:
    """Compute the fields of a `Measurement` that follow from each sample's energy.

    ``x2`` and ``v2`` have one entry per sample. If the engine has a mass and ``v2`` is None, θ is
    estimated by k x² alone. ``relative_error`` is a calibration's, in the unit of energy.
    """
    period = engine.period
    rows = engine.columns.rows
    phase = (trajectory.time + _JUMP_TOLERANCE_PERIODS * period) % period
    stiffness = np.interp(phase, rows.time, rows.controls.stiffness)
    average = PhaseAverage(engine, trajectory, _convert_to_kelvin(engine, stiffness, x2, v2))

    # The bias is this estimator's mean under the exact model, minus the exact θ at the bin's phase.
    # It is appreciable only in a bin that contains a jump or a ramp.
    cell_times = engine.time_s[0] + make_cell_phases(period)
    expected = compute_exact_temperature(engine, cell_times, has_velocity=v2 is not None)
    exact = compute_exact_temperature(engine, engine.time_s[0] + average.phase)
    student_factor = stdtrit(max(average.block_count - 1, 1), ndtr(2)) / 2
    error = np.hypot(student_factor * average.error, relative_error * average.mean)
    return {
        "effective_temperature_kelvin": average.mean,
        "_temperature_error": error,
        "_temperature_bias": average.average_in_bins(expected) - exact,
        "_energy_change": _compute_energy_change(engine, trajectory, x2, v2),
    }


def compute_exact_temperature(
    engine: Apparatus, time_s: Floats, *, has_velocity: bool = True
) -> Floats:
    """Compute the exact θ in kelvins at ``time_s``, or k⟨x²⟩/k_B if ``has_velocity`` is false."""
    covariance = engine.covariance(time_s)
    v2 = covariance[:, 1, 1] if engine.mass_kg and has_velocity else None
    return _convert_to_kelvin(engine, engine.columns.at(time_s).stiffness, covariance[:, 0, 0], v2)


def _convert_to_kelvin(
    engine: Apparatus, stiffness: Floats, x2: Floats, v2: Floats | None
) -> Floats:
    energy = stiffness * x2
    if engine.mass_kg and v2 is not None:
        energy = (energy + engine.mass_kg * v2) / 2
    kelvin: Floats = energy / Boltzmann
    return kelvin


def _compute_energy_change(
    engine: Apparatus, trajectory: Trajectory, x2: Floats, v2: Floats | None
) -> Floats | None:
    """Compute each cycle's final minus initial energy, or None if that needs the missing ``v2``."""

    def compute_change(squares: Floats) -> Floats:
        edges = trajectory.cycle_starts + np.array([[0], [engine.period]])
        initial, final = np.interp(edges, trajectory.time, squares)
        change: Floats = final - initial
        return change

    potential_change = float(engine.stiffness_n_per_m[0]) / 2 * compute_change(x2)
    if engine.mass_kg is None:
        return potential_change
    return None if v2 is None else potential_change + engine.mass_kg / 2 * compute_change(v2)
