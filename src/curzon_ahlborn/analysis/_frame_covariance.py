"""The covariances of a detector's frames, for an overdamped particle under a periodic table.

With R(t) = ∫ k/f dt and the variance C(t) of Eq. 14.3, the positions at times s ≤ t have the
covariance C(s) exp(R(s) − R(t)). A frame is the mean position during an exposure. For two frames
that do not overlap, the averages over s and t separate, and the covariance keeps its form:

    Cov[frame at s, frame at t] = P(s) exp(ρ(s) − ρ(t))

The prefactor P is periodic, and ρ grows by the same amount in each cycle. Both are tabulated here
on a uniform grid, with the variance S of one frame. Without an exposure, P = S = C and ρ = R.

Over each short step the controls are held at their mean values, so the motion is an exactly
solvable Ornstein–Uhlenbeck process. The scheme is therefore stable for any relaxation rate.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.special import exprel

from .._numerics.arrays import Floats
from ..models.table import Apparatus
from ._parameters import Mode

# A jump of the table is smoothed over one grid cell, so a cell must be much shorter than the frame
# interval. The limits bound the error for a coarse trajectory, and the cost for a dense one.
_CELLS_PER_FRAME = 16
_CELLS_PER_INERTIAL_FRAME = 1.5  # an oscillator changes little from one frame to the next
_MIN_CELL_COUNT = 2**10
_MAX_CELL_COUNT = 2**16  # or the number of frames in a cycle, if that is larger
MAX_EXPOSURE_RATIO = 1.02  # exposure / frame interval: 1, plus a margin for the clock's rate
# Inertia is ignored if m/f is below these fractions of the frame interval and of f/k. Its only
# effect on the frames is then that of an exposure of 3m/f, which is fitted.
_MAX_INERTIA_PER_STEP = 0.1
_MAX_INERTIA = 1e-3
_EXPOSURE_STEP_COUNT = 8  # a jump within an exposure changes that frame's blur by about 1/8²


class FrameStatistics(NamedTuple):
    """ln S, ln P and ρ for a frame centred on each grid node: arrays of length cell_count + 1."""

    log_variance: Floats
    log_prefactor: Floats
    relaxation: Floats


class CycleGrid:
    """An engine's table on a uniform grid over one cycle, for frames that are ``step`` apart.

    Attributes
    ----------
    cell_count : int
        A power of two.
    phase : ndarray
        The cell_count + 1 nodes, from 0 to the period.
    has_inertia : bool
        Whether the frames resolve the velocity's relaxation, so that the velocity is in the state.
    max_frequency : float
        The largest ω, or 0 without inertia. If it is below the Nyquist frequency,
        ``resolves_oscillation`` is true.
    has_heating, has_modulation : bool
        Whether the temperature varies, and whether the stiffness does.
    stiffness, temperature, friction : ndarray
        The controls k, k_B T and f at the nodes, as means over the two adjacent cells.
    mean_stiffness, min_temperature : float
        The geometric mean of k, and the lowest k_B T at which there is friction.
    """

    def __init__(self, engine: Apparatus, step: float) -> None:
        self.engine = engine
        self.period = engine.period
        rows = engine.columns.rows
        k, T, f = rows.controls
        self.mass = engine.mass_kg or 0.0
        max_mass = np.minimum(_MAX_INERTIA_PER_STEP * f * step, _MAX_INERTIA * f * f / k)
        self.has_inertia = bool(np.any(self.mass > max_mass))
        self.max_frequency = math.sqrt(k.max() / self.mass) if self.has_inertia else 0.0
        self.resolves_oscillation = self.max_frequency * step < math.pi
        self.min_temperature = float(T[f > 0].min())
        self.has_heating = bool(T[f > 0].max() > self.min_temperature)
        self.has_modulation = bool(np.ptp(k))

        frames_per_cycle = self.period / step
        cells_per_frame = _CELLS_PER_INERTIAL_FRAME if self.has_inertia else _CELLS_PER_FRAME
        target_count = min(cells_per_frame * frames_per_cycle, _MAX_CELL_COUNT)
        target_count = max(target_count, frames_per_cycle, _MIN_CELL_COUNT)
        self.cell_count: int = 2 ** math.ceil(math.log2(target_count))
        self.phase: Floats = np.linspace(0, self.period, self.cell_count + 1)

        # Integrate by the midpoint rule between all nodes and rows.
        edges = np.union1d(self.phase, rows.time)
        midpoints = (edges[1:] + edges[:-1]) / 2
        k, T, f = (np.interp(midpoints, rows.time, column) for column in rows.controls)
        node_indices = np.searchsorted(edges, self.phase)

        def integrate(values: Floats) -> Floats:
            return np.append(0, np.cumsum(values * np.diff(edges)))[node_indices]

        def average_at_nodes(values: Floats) -> Floats:
            means = np.diff(integrate(values)) * (self.cell_count / self.period)
            sums: Floats = np.append(means, means[0]) + np.append(means[-1], means)
            return sums / 2

        self.stiffness, self.temperature, self.friction = map(average_at_nodes, (k, T, f))
        self.mean_stiffness = math.exp(np.log(self.stiffness[:-1]).mean())
        # From the first node to each node: ∫ k/f, ∫ 1/f and ∫ k_B T/f, or with inertia the
        # integrals of ω² = k/m, γ = f/m and γ k_B T.
        rates = (k / self.mass, f / self.mass) if self.has_inertia else (k / f, 1 / f)
        self.stiffness_integral, self.bath_integral = map(integrate, rates)
        self._temperature_integral = integrate(T * rates[1])

    def integrate_temperature(self, heating: float) -> Floats:
        """Return ∫ k_B T/f, or with inertia ∫ γ k_B T, with T − T_min multiplied by ``heating``."""
        cold_integral = self.min_temperature * self.bath_integral
        return heating * self._temperature_integral + (1 - heating) * cold_integral

    def compute_frame_statistics(self, mode: Mode, exposure: float) -> FrameStatistics:
        """Compute ln S, ln P and ρ of an overdamped ``mode``, in metres."""
        R = math.exp(mode.log_stiffness - mode.log_friction) * self.stiffness_integral
        diffusion = math.exp(-mode.log_friction) * self.integrate_temperature(mode.heating)
        C = self._compute_variance(R, diffusion)
        if not exposure:
            return FrameStatistics(np.log(C), np.log(C), R)

        offsets = np.linspace(-exposure / 2, exposure / 2, _EXPOSURE_STEP_COUNT + 1)
        # Both have the shape (offsets, nodes).
        R_at = np.array([self.shift_integral(R, offset) for offset in offsets])
        diffusion_at = np.array([self.shift_integral(diffusion, offset) for offset in offsets])

        # Propagate the position x, and the partial sum x̄ of the frame, through the exposure.
        C = self.interpolate_periodic(C, self.phase + offsets[0])  # Var x
        S = np.zeros_like(C)  # Var x̄
        u = np.zeros_like(C)  # Cov[x̄, x]
        v = np.zeros_like(C)  # ∂x̄/∂(x at the start of the exposure)
        weight = 1 / _EXPOSURE_STEP_COUNT
        for i in range(_EXPOSURE_STEP_COUNT):
            # The step in relaxation times. The clip avoids 0/0 if the exposure is below rounding.
            dR = (R_at[i + 1] - R_at[i]).clip(1e-30)
            thermal_variance = (diffusion_at[i + 1] - diffusion_at[i]) / dR  # k_B T/k
            decay = np.exp(-dR)
            mean_decay = exprel(-dR)
            conditional_variance = _compute_conditional_variance(dR, mean_decay)
            step_variance = mean_decay**2 * C + thermal_variance * conditional_variance
            step_covariance = mean_decay * (decay * C + thermal_variance * dR * mean_decay)
            S += 2 * weight * mean_decay * u + weight**2 * step_variance
            u = decay * u + weight * step_covariance
            v += weight * mean_decay * np.exp(R_at[0] - R_at[i])
            C = decay**2 * C - thermal_variance * np.expm1(-2 * dR)
        # The covariance of two frames is u exp(R at the first's end − R at the second's start) v.
        return FrameStatistics(np.log(S), np.log(u * v) + R_at[-1] - R_at[0], R_at[0] - np.log(v))

    def interpolate_curves(self, curves: Iterable[Floats], time: Floats) -> list[Floats]:
        """Interpolate periodic functions, given at the nodes, at any ``time``."""
        coordinate = time * (self.cell_count / self.period)
        node = np.floor(coordinate)
        fraction = coordinate - node
        cell = node.astype(np.intp) & (self.cell_count - 1)
        return [curve[cell] + fraction * np.diff(curve)[cell] for curve in curves]

    def interpolate_periodic(self, node_values: Floats, time: Floats) -> Floats:
        """Interpolate one periodic function, given at the nodes, at any ``time``."""
        return self.interpolate_curves([node_values], time)[0]

    def shift_integral(self, integral: Floats, offset: float) -> Floats:
        """Evaluate the integral of a periodic function, given at the nodes, ``offset`` later."""
        time = self.phase + offset
        cycle_index = np.floor(time / self.period)
        within_cycle = np.interp(time - cycle_index * self.period, self.phase, integral)
        values: Floats = within_cycle + cycle_index * (integral[-1] - integral[0])
        return values

    def _compute_variance(self, R: Floats, diffusion: Floats) -> Floats:
        """Compute the periodic solution C of Eq. 14.3 at the nodes."""
        dR = np.diff(R)
        increments = -np.diff(diffusion) / dR * np.expm1(-2 * dR)
        particular_solution = np.append(
            0, _solve_linear_recurrence(np.exp(-2 * dR[1:]), increments)
        )
        initial_variance = particular_solution[-1] / -np.expm1(-2 * R[-1])
        variance: Floats = particular_solution + initial_variance * np.exp(-2 * R)
        return variance


def _compute_conditional_variance(dR: Floats, mean_decay: Floats) -> Floats:
    """Compute the variance of the mean position in a step from x = 0, in units of k_B T/k."""
    closed_form = 2 * (1 - mean_decay) / dR - mean_decay**2
    # The closed form cancels for small dR. At 10⁻³ it and the series are accurate to about 10⁻⁶.
    return np.where(dR > 1e-3, closed_form, dR * (2 / 3 - dR / 2))


def _solve_linear_recurrence(factors: Floats, terms: Floats) -> Floats:
    """Solve y[0] = terms[0] and y[i] = factors[i − 1] y[i − 1] + terms[i]."""
    band = np.zeros((2, len(terms)), order="F")  # a lower bidiagonal matrix with a unit diagonal
    band[1, :-1] = -factors
    solution: Floats = dtbtrs(band, terms, uplo="L", diag="U")[0]
    return solution
