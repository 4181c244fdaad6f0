"""The motion blur ⟨x²⟩ − ⟨x̄²⟩: the amount by which a camera's exposure lowers ⟨x²⟩.

x̄ is the mean position during the exposure. For an overdamped particle, `_frame_covariance` computes
its variance. With a mass, x̄ is a sum over points within the exposure, and the covariance of the
state (x, v) at one point with x at an earlier one is propagated by the equation of motion.
"""

import math

import numpy as np
from scipy.linalg import expm

from .._numerics.arrays import Floats
from ..models.table import Apparatus
from ._frame_covariance import CycleGrid
from ._parameters import Mode

_EXPOSURE_POINT_COUNT = 32  # gives the blur a relative error of about 10⁻³


def compute_motion_blur(grid: CycleGrid, exposure: float) -> Floats:
    """Compute ⟨x²⟩ − ⟨x̄²⟩ at the nodes of ``grid``, for its table."""
    if not exposure:
        return np.zeros_like(grid.phase)
    if grid.has_inertia:
        return _compute_blur_with_mass(grid.engine, grid, exposure)
    frames = (grid.compute_frame_statistics(Mode(0, 0, 0), time) for time in (0.0, exposure))
    unblurred, blurred = (np.exp(statistics.log_variance) for statistics in frames)
    blur: Floats = unblurred - blurred
    return blur


def _compute_blur_with_mass(engine: Apparatus, grid: CycleGrid, exposure: float) -> Floats:
    mass = engine.mass_kg or 0.0
    oscillation_period = 2 * math.pi * math.sqrt(mass / engine.stiffness_n_per_m.max())
    k, _, f = engine.columns.at(engine.time_s[0] + grid.phase)
    if exposure > oscillation_period and (f * f < 4 * mass * k).any():
        raise ValueError(
            f"exposure_s = {exposure:.3g} is longer than the particle's oscillation period of "
            f"{oscillation_period:.3g} s, so the frames do not resolve its motion"
        )
    spacing = exposure / _EXPOSURE_POINT_COUNT
    # Velocities are in metres per spacing, so that the matrix entries have similar magnitudes.
    drift_matrix = np.zeros((len(k), 2, 2))
    drift_matrix[:, 0, 1] = 1
    drift_matrix[:, 1, 0] = -k / mass * spacing**2
    drift_matrix[:, 1, 1] = -f / mass * spacing
    propagator = expm(drift_matrix)
    # Cov[x, state]
    x_covariance = engine.covariance(engine.time_s[0] + grid.phase)[:, 0] * [1, spacing]

    sum_covariance = np.zeros_like(x_covariance)  # Cov[Σ x over earlier points, state]: (nodes, 2)
    sum_variance = np.zeros(len(k))  # Var[Σ x]
    for point in range(_EXPOSURE_POINT_COUNT):
        time = grid.phase + (point + 0.5) * spacing - exposure / 2
        point_covariance = np.column_stack(
            [grid.interpolate_periodic(column, time) for column in x_covariance.T]
        )
        sum_variance += 2 * sum_covariance[:, 0] + point_covariance[:, 0]
        grid_coordinate = (time + spacing / 2) * (grid.cell_count / grid.period)
        node = np.rint(grid_coordinate).astype(int) % grid.cell_count
        sum_covariance = np.einsum(
            "nij,nj->ni", propagator[node], sum_covariance + point_covariance
        )
    blur: Floats = x_covariance[:, 0] - sum_variance / _EXPOSURE_POINT_COUNT**2
    return blur
