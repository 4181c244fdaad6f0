"""The particle's x² and v² under a fitted model, and the errors that the fit contributes.

An overdamped particle's x² is that of the signal, less the disturbances and the noise, plus the
motion blur. With inertia, x² and v² are their posterior means given the whole signal: the square
of the Kalman smoother's estimate, plus its variance.
"""

import math

import numpy as np
from scipy.constants import Boltzmann

from .._numerics.arrays import Floats
from ..models.table import Apparatus
from ._energetics import compute_work_and_heat
from ._frame_covariance import CycleGrid
from ._global_fit import subsample
from ._likelihood import Likelihood
from ._parameters import Fit, Parameters
from ._trajectory import Trajectory

_EXACT_NODE_COUNT = 2**11  # at which an oscillator's exact covariance is computed
# The smoother's dependence on the parameters is averaged over these samples, in these phase bins.
_SENSITIVITY_SAMPLE_COUNT = 2**15
_SENSITIVITY_BIN_COUNT = 256
_MAX_SCORE_VARIANCE = 4  # a few samples at a jump of the table can double it by chance


def correct_engine(grid: CycleGrid, p: Parameters) -> Apparatus:
    """Return the table of ``grid`` with the fitted stiffness, friction and heating."""
    engine = grid.engine
    excess_kelvin = (engine.bath_kelvin - grid.min_temperature / Boltzmann).clip(0)
    return engine.replace(
        stiffness_n_per_m=math.exp(p.log_stiffness) * engine.stiffness_n_per_m,
        friction_kg_per_s=math.exp(p.log_friction) * engine.friction_kg_per_s,
        bath_kelvin=engine.bath_kelvin + (p.heating - 1) * excess_kelvin,
    )


def compute_exact_squares(likelihood: Likelihood, p: Parameters) -> tuple[Floats, Floats | None]:
    """Compute the model's ⟨x²⟩ at the grid's nodes, and its ⟨v²⟩ if the engine has a mass."""
    grid = likelihood.grid
    if not grid.has_inertia:
        v2 = grid.temperature / grid.mass if grid.mass else None
        return likelihood.compute_variances(p)[0], v2
    engine = correct_engine(grid, p)
    phase = grid.phase[:: math.ceil(grid.cell_count / _EXACT_NODE_COUNT)]
    phase = np.union1d(phase, engine.columns.rows.time[:_EXACT_NODE_COUNT])
    covariance = engine.covariance(engine.time_s[0] + phase)
    x2, v2 = (np.interp(grid.phase, phase, covariance[:, i, i]) for i in range(2))
    return x2, v2


def compute_detected_square(likelihood: Likelihood, p: Parameters, x2: Floats) -> Floats:
    """Compute the mean square of the signal about its offset, without noise, at the grid's nodes.

    ``x2`` is the particle's. The other modes' squares are taken to have the same shape.
    """
    if likelihood.grid.has_inertia:
        square = (
            x2 * likelihood.compute_response(p, p.engine_mode)[0] ** 2 / math.exp(2 * p.log_scale)
        )
    else:
        unblurred, blurred = likelihood.compute_variances(p)
        square = (x2 - unblurred + blurred) / math.exp(2 * p.log_scale)
    stationary_variance = 0.0
    for mode in p.modes:
        variance = math.exp(-2 * mode.log_scale)
        if mode.follows_table:
            response = likelihood.compute_response(p, mode)[0]
            square += x2 * response**2 * variance * math.exp(p.log_stiffness - mode.log_stiffness)
        else:
            stationary_variance += variance
    crosstalk = p.crosstalk * likelihood.compute_crosstalk_shape()
    total: Floats = square * likelihood.compute_gain(p) ** 2 + stationary_variance + crosstalk**2
    return total


class CalibratedMotion:
    """The motion in a signal whose ``fit`` gives the corrected ``engine``."""

    def __init__(self, engine: Apparatus, likelihood: Likelihood, fit: Fit) -> None:
        self._engine = engine
        self._likelihood = likelihood
        self._fit = fit
        p = fit.parameters
        self._disturbance = np.zeros((2, 1))  # its posterior mean and variance, in signal units
        if p.modes and not likelihood.grid.has_inertia:
            weights = np.zeros((1, 2 + 2 * len(p.modes)))
            weights[0, 2::2] = [math.exp(-mode.log_scale) for mode in p.modes]
            self._disturbance = likelihood.smooth_state(p, weights)[:, 0]

    def compute_squares(self, p: Parameters, table_time: Floats) -> tuple[Floats, Floats | None]:
        """Compute each sample's x², and its v² if there is inertia, in SI units."""
        likelihood = self._likelihood
        if likelihood.grid.has_inertia:
            x2, v2 = _smooth_squares(likelihood, p)
            return x2, v2
        unblurred, blurred = likelihood.compute_variances(p)
        crosstalk, square_scale, blur = likelihood.grid.interpolate_curves(
            [
                p.crosstalk * likelihood.compute_crosstalk_shape(),
                math.exp(2 * p.log_scale) / likelihood.compute_gain(p) ** 2,
                unblurred - blurred,
            ],
            table_time,
        )
        mean, variance = self._disturbance
        square = (likelihood.signal - p.offset - crosstalk - mean) ** 2
        return (square + variance - p.noise_variance) * square_scale + blur, None

    def compute_influence(self, trajectory: Trajectory) -> tuple[Floats, Floats]:
        """Compute each cycle's contribution to the total work and heat through the parameters.

        To first order, the parameters' error is covariance × score, and the score is a sum over
        cycles. Adding each cycle's term to its own work gives a series whose variance includes the
        errors of both the work and the calibration, and their correlation. This is the estimator's
        influence function.
        """
        fit = self._fit
        p = fit.parameters
        cycle_starts = trajectory.cycle_starts
        names = [name for name in fit.free_names if "." not in name]
        steps, score_weights = fit.factor_covariance(names)
        # Central differences over a whole standard error smooth the kinks of the discrete samples.
        points = [p.add_steps(names, sign * step) for sign in (1, -1) for step in steps]
        if self._likelihood.grid.has_inertia:
            totals = len(cycle_starts) * self._compute_expected_results(points)
        else:
            totals = np.array([self._compute_totals(trajectory, point) for point in points])
        slopes = (totals[: len(names)] - totals[len(names) :]) / 2  # (names, 2)

        cycle_sums = np.zeros((len(names), len(cycle_starts)))  # of the standardized errors
        variances = np.zeros(len(names))
        chunk_start = 0
        for scores in self._likelihood.iter_scores(p, fit.free_names):
            time = trajectory.time[chunk_start : chunk_start + scores.shape[1]]
            chunk_start += len(time)
            # A sample outside the complete cycles belongs to the preceding one, or to the first.
            cycle = np.searchsorted(cycle_starts[1:], time, side="right")
            terms = score_weights @ scores
            variances += (terms**2).sum(axis=1)
            sums = [np.bincount(cycle - cycle[0], row) for row in terms]
            cycle_sums[:, cycle[0] : cycle[-1] + 1] += sums
        # Each variance is about 1, except at a cusp of the clock's likelihood. There the scores are
        # large, and the covariance does not come from them.
        norms = np.where(variances > _MAX_SCORE_VARIANCE, np.sqrt(variances), 1)
        work_influence, heat_influence = slopes.T / norms @ cycle_sums
        return work_influence, heat_influence

    def _compute_totals(self, trajectory: Trajectory, p: Parameters) -> Floats:
        """Compute the total work and heat that the parameters ``p`` would give."""
        best = self._fit.parameters
        elapsed = self._likelihood.time - self._likelihood.time[0]
        time = trajectory.time - (p.delay - best.delay) - (p.drift - best.drift) * elapsed
        return self._sum_cycles(p, time, trajectory.cycle_starts, *self.compute_squares(p, time))

    def _compute_expected_results(self, points: list[Parameters]) -> Floats:
        """Compute the expected work and heat of a cycle, if the smoother used each of ``points``.

        Smoothing the whole signal for each would take too long. So the relative change of x² and
        v² at each phase is found on a subsample, and applied to the model's mean squares.
        """
        best = self._fit.parameters
        grid = self._likelihood.grid
        subset = subsample(self._likelihood, _SENSITIVITY_SAMPLE_COUNT)
        phase = subset.compute_table_time(best) % grid.period
        bins = np.unique(
            (phase * (_SENSITIVITY_BIN_COUNT / grid.period)).astype(int), return_inverse=True
        )[1]
        bin_phases = np.bincount(bins, phase) / np.bincount(bins)

        def sum_bins(p: Parameters) -> Floats:
            return np.array([np.bincount(bins, row) for row in _smooth_squares(subset, p)])

        best_sums = sum_bins(best)
        exact_squares = np.array(compute_exact_squares(self._likelihood, best))
        results = []
        for p in points:
            ratios = [
                np.interp(grid.phase, bin_phases, row, period=grid.period)
                for row in sum_bins(p) / best_sums
            ]
            shift = p.delay - best.delay + (p.drift - best.drift) * self._likelihood.duration / 2
            x2, v2 = grid.interpolate_curves(exact_squares * ratios, grid.phase + shift)
            results.append(self._sum_cycles(p, grid.phase, np.zeros(1), x2, v2))
        return np.array(results)

    def _sum_cycles(
        self, p: Parameters, time: Floats, cycle_starts: Floats, x2: Floats, v2: Floats | None
    ) -> Floats:
        """Sum the cycles' work and heat, with the stiffness of ``p`` instead of the engine's."""
        stiffness_ratio = math.exp(p.log_stiffness - self._fit.parameters.log_stiffness)
        work, heat = compute_work_and_heat(
            self._engine, time, cycle_starts, stiffness_ratio * x2, v2
        )
        return np.array([work.sum(), 0.0 if heat is None else heat.sum()])


def _smooth_squares(likelihood: Likelihood, p: Parameters) -> Floats:
    """Return the posterior means of the engine's x² and v²: (2, samples)."""
    mean, variance = likelihood.smooth_state(p, np.eye(2 + 2 * len(p.modes))[:2])
    squares: Floats = mean**2 + variance
    return squares
