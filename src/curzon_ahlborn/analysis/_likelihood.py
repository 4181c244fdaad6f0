"""The likelihood of a detector's signal, its local maximization, and the smoothed motion.

The signal is a sum of modes, plus an offset and white noise. The Kalman filter of `_kalman` gives
the innovations e (each sample minus its best prediction from earlier ones) and their variances w:

    ln(likelihood) = −Σ (e²/w + ln w)/2 + constant.

The maximum is found by Fisher scoring, which is Newton's method with the information matrix instead
of the Hessian. It needs only the first derivatives of e and w, and also gives the standard errors.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from .._common.progress import report_progress
from .._numerics.arrays import Floats, Indices
from ._frame_covariance import MAX_EXPOSURE_RATIO, CycleGrid
from ._parameters import Fit, Mode, Parameters
lazy from . import _kalman

# Samples per chunk, so that the arrays fit in the CPU cache. With a power of two their rows would
# evict each other.
_CHUNK_SIZE = 2000
_FIRST_GAP_CELLS = 1e15  # a gap of this length precedes the first sample, to start the filter
_FINITE_DIFFERENCE_STEP = 1e-6  # relative to `_Range.scale`
_MAX_ITERATION_COUNT = 12  # a model that fits needs about five; a misfit is reported regardless
_MAX_HALVING_COUNT = 6  # of a step that does not increase the likelihood
_DEFAULT_TOLERANCE = 0.1  # on the square of the last step, in standard errors
COARSE_TOLERANCE = 0.3  # the same, for a fit that only initializes another fit or decides a test
# A step is the last if its square, in standard errors, is below this ratio to the sample count, and
# if the likelihood increases as predicted to this relative tolerance.
_MAX_FINAL_STEP_RATIO = 2e-4
_QUADRATIC_TOLERANCE = 0.05
MAX_DRIFT = 0.01  # a 1% error in the period; crystal oscillators differ by less than 10⁻⁴
MAX_LOG_FACTOR = math.log(1e3)  # of the stiffness and the friction
_MIN_HEATING = 1e-3  # so that the table keeps its hot bath
# These have a weak Gaussian prior about 0, whose standard deviation is their scale, since a short
# signal may not determine them.
_PRIOR_PARAMETERS = "gain_exponent", "roll_off"
_GAIN_EXPONENT_PRIOR_STD = 0.2
_ROLL_OFF_PRIOR_STEPS = 4  # the exposure of a first-order filter at 0.14 of the sample rate


class Innovations(NamedTuple):
    """For each sample, in signal units: e and w."""

    value: Floats
    variance: Floats


class _Range(NamedTuple):
    """How a parameter is fitted.

    The log-likelihood is approximately quadratic over its ``scale``. The information 1/(scale ×
    ``max_error``)² is added, which limits the steps and the error of an unidentified parameter.
    """

    scale: float
    lower: float = -math.inf
    upper: float = math.inf
    max_error: float = 10


class _ModeKey(NamedTuple):
    """All that a mode's coefficients depend on. Parameter sets that agree in it share them."""

    mode: Mode
    gain_exponent: float = 0.0
    exposure: float = 0.0
    roll_off: float = 0.0
    delay: float = 0.0
    drift: float = 0.0


class Likelihood:
    """The likelihood of a ``signal``. ``time`` is 0 at a cycle's start, with a nominal ``step``.

    The signal has been given white noise of ``dither_variance``, which is not the detector's.
    """

    def __init__(
        self,
        grid: CycleGrid,
        time: Floats,
        signal: Floats,
        step: float,
        dither_variance: float = 0.0,
    ) -> None:
        self.grid = grid
        self.time = time
        self.signal = signal
        self.step = step
        self.dither_variance = dither_variance
        self.duration = max(float(time[-1] - time[0]), step)
        self.signal_std = float(signal.std())
        # One iteration of `maximize` uses up to five combinations of the arguments.
        self.get_frame_statistics = lru_cache(maxsize=8)(grid.compute_frame_statistics)
        self.get_kernel = lru_cache(maxsize=32)(self._prepare_mode)

    def select_samples(self, indices: slice | Indices, stride: int = 1) -> Likelihood:
        """Return the likelihood of every ``stride``th sample of ``indices``, which begin at 0."""
        time, signal = (column[indices][::stride].copy() for column in (self.time, self.signal))
        subset = Likelihood(self.grid, time, signal, stride * self.step, self.dither_variance)
        subset.get_frame_statistics = self.get_frame_statistics
        return subset

    def compute_table_time(self, p: Parameters | _ModeKey, samples: slice = slice(None)) -> Floats:
        """Convert the sample times to the table's clock."""
        time = self.time[samples]
        return time - p.delay - p.drift * (time - float(self.time[0]))

    def compute_gain(self, p: Parameters | _ModeKey) -> Floats:
        """Compute the detector's relative gain at the grid's nodes."""
        return (self.grid.stiffness / self.grid.mean_stiffness) ** p.gain_exponent

    def compute_crosstalk_shape(self) -> Floats:
        """Compute the relative deviation of the stiffness from its mean, at the grid's nodes."""
        shape: Floats = self.grid.stiffness / self.grid.stiffness[:-1].mean() - 1
        return shape

    def compute_response(self, p: Parameters | _ModeKey, mode: Mode) -> tuple[Floats, Floats]:
        """Compute a filter's gain H at the frequency of an inertial ``mode``, and β = −dH/dω².

        H is the series of sinc(ωτ/2), with τ² = exposure² + roll_off of either sign.
        """
        quarter_square = (p.exposure**2 + p.roll_off) / 4
        z = quarter_square * math.exp(mode.log_stiffness) / self.grid.mass * self.grid.stiffness
        response = 1 - z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z / 362880)))
        return response, quarter_square * (1 / 6 - z * (1 / 60 - z * (1 / 1680 - z / 90720)))

    def compute_variances(self, p: Parameters) -> Floats:
        """Compute an overdamped particle's ⟨x²⟩ at the nodes, without and with the motion blur."""
        mode = p.engine_mode._replace(log_scale=0.0)
        return np.exp([self.get_frame_statistics(mode, t).log_variance for t in (0.0, p.exposure)])

    def _prepare_mode(self, key: _ModeKey) -> tuple[Callable[..., None], int]:
        """Return the kernel that tabulates a mode, and the number of cells in its cycle."""
        grid = self.grid
        mode = key.mode
        stiffness, friction = math.exp(mode.log_stiffness), math.exp(mode.log_friction)
        if not mode.follows_table:
            table = np.zeros((2, 7))
            table[1, :3] = grid.period * np.array([stiffness, friction, 2 * friction * stiffness])
            table[:, 3] = 1
            max_rate = math.sqrt(stiffness) + friction
        elif grid.has_inertia:
            # Near the resonance the filtered position is H x + β (ξ − γv), with ξ the random force.
            gain = self.compute_gain(key)
            response, beta = self.compute_response(key, mode)
            damping = friction / grid.mass * grid.friction
            heated = mode.heating * grid.temperature + (1 - mode.heating) * grid.min_temperature
            table = np.column_stack(
                [
                    stiffness * grid.stiffness_integral,
                    friction * grid.bath_integral,
                    2 * friction / grid.mass * grid.integrate_temperature(mode.heating),
                    gain * response,
                    -gain * beta * damping,
                    gain * beta * 2 * damping * heated / grid.mass,
                    self.compute_crosstalk_shape(),
                ]
            )
            max_rate = math.sqrt(stiffness * grid.stiffness.max() / grid.mass) + damping.max()
        else:
            frames = self.get_frame_statistics(mode, key.exposure)
            table = np.column_stack(
                [*frames, self.compute_gain(key), self.compute_crosstalk_shape()]
            )
            return partial(_kalman.tabulate_overdamped, table=table), grid.cell_count
        cell_count = len(table) - 1
        # The rate is rounded up, so that a finite difference does not change the substeps.
        max_rate = 2 ** (math.ceil(8 * math.log2(max_rate) + 1 / math.pi) / 8)
        arguments: dict[str, Any] = {
            "table": table,
            "cell_seconds": grid.period / cell_count,
            "max_rate": max_rate,
        }
        span = self.step * (1 - key.drift) * cell_count / grid.period
        nodes = np.arange(cell_count + 1.0)
        rows = np.zeros((len(nodes), _kalman.COEFFICIENT_COUNT))
        _kalman.integrate_steps(nodes - span, nodes, out=rows, **arguments)
        kernel = partial(_kalman.tabulate_oscillator, usual_span=span, usual_rows=rows, **arguments)
        return kernel, cell_count

    def iter_innovations(self, points: Sequence[Parameters]) -> Iterator[Innovations]:
        """Yield the innovations at each of ``points``, in chunks of the shape (points, samples)."""
        filters = _Filters(self, points)
        for start in range(0, len(self.time), _CHUNK_SIZE):
            report_progress()
            yield filters.run_chunk(start)

    def compute_innovations(self, *points: Parameters) -> Innovations:
        """Concatenate the chunks of `iter_innovations`."""
        return Innovations(*map(np.hstack, zip(*self.iter_innovations(points), strict=True)))

    def evaluate_log(self, p: Parameters) -> float:
        """Return ln(likelihood) up to a constant, or −inf if the covariance is indefinite."""
        return sum(_sum_log_likelihood(e[0], w[0]) for e, w in self.iter_innovations([p]))

    def smooth_state(self, p: Parameters, weights: Floats) -> Floats:
        """Return the posterior means and variances of ``weights @ state``: (2, rows, samples).

        A first pass stores the filter's state before each chunk. The chunks are then filtered
        again and smoothed from the last to the first, so the memory needed is that of the result.
        """
        filters = _Filters(self, [p])
        checkpoints = []
        for start in range(0, len(self.time), _CHUNK_SIZE):
            checkpoints.append((start, filters.means.copy(), filters.covariances.copy()))
            if start + _CHUNK_SIZE < len(self.time):
                filters.run_chunk(start)
        size = weights.shape[1]
        history = np.empty((_CHUNK_SIZE, size + 3, size))
        adjoint = np.zeros(size), np.zeros((size, size))
        chunk_result = np.empty((2, len(weights), _CHUNK_SIZE))
        result = np.empty((2, len(weights), len(self.time)))
        for start, filters.means, filters.covariances in reversed(checkpoints):
            report_progress()
            (e,), (w,) = filters.run_chunk(start, history)
            _kalman.run_smoother(
                filters.coefficients,
                filters.slots[0],
                e,
                w,
                history,
                weights,
                *adjoint,
                chunk_result,
            )
            result[..., start : start + len(e)] = chunk_result[..., : len(e)]
        return result

    def _iter_derivatives(
        self, p: Parameters, free_names: Sequence[str]
    ) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """Yield e, w, ∂e/√w and ∂ ln w for each chunk, in units of the parameters' scales."""
        steps = _FINITE_DIFFERENCE_STEP * self._get_ranges(free_names)[0]
        points = [p.add_steps([name], [step]) for name, step in zip(free_names, steps, strict=True)]
        for e, w in self.iter_innovations([p, *points]):
            d_value, d_log_variance = e[1:], w[1:]
            d_value -= e[0]
            d_value *= 1 / (_FINITE_DIFFERENCE_STEP * np.sqrt(w[0]))
            d_log_variance -= w[0]
            d_log_variance *= 1 / (_FINITE_DIFFERENCE_STEP * w[0])
            yield e[0], w[0], d_value, d_log_variance

    def iter_scores(self, p: Parameters, free_names: Sequence[str]) -> Iterator[Floats]:
        """Yield the samples' scores ∂ ln(likelihood)/∂p, in chunks: (names, samples)."""
        scales = self._get_ranges(free_names)[0]
        for e, w, d_value, d_log_variance in self._iter_derivatives(p, free_names):
            yield ((e * e / w - 1) / 2 * d_log_variance - e / np.sqrt(w) * d_value) / scales[
                :, None
            ]

    def maximize(
        self, start: Parameters, free_names: Sequence[str], tolerance: float = _DEFAULT_TOLERANCE
    ) -> Fit:
        """Find the local maximum nearest to ``start``, by Fisher scoring.

        The iteration stops when the square of a step, in standard errors, is below ``tolerance``.
        Raises LinAlgError if the signal's covariance is indefinite at ``start``.
        """
        # Work in units of the scales, since the parameters' magnitudes differ by up to 10²⁰.
        scales, lower, upper, max_errors = self._get_ranges(free_names)
        prior = np.isin(free_names, _PRIOR_PARAMETERS) * 1.0
        tolerance = max(tolerance, len(start.modes))  # a mode's parameters may converge slowly
        p = start
        values = np.array([*map(p.get_value, free_names)])
        for _ in range(_MAX_ITERATION_COUNT):
            value = -float(prior @ (values / scales) ** 2) / 2
            score = -prior * values / scales
            information = np.diag(max_errors**-2)
            with np.errstate(invalid="ignore"):
                for e, w, d_value, d_log_variance in self._iter_derivatives(p, free_names):
                    value += _sum_log_likelihood(e, w)
                    score += d_log_variance @ ((e * e / w - 1) / 2) - d_value @ (e / np.sqrt(w))
                    information += d_value @ d_value.T + d_log_variance @ d_log_variance.T / 2
            if value == -math.inf or not np.isfinite(information).all():
                raise np.linalg.LinAlgError("the frames' covariance is not positive definite")
            bounds = (
                ((lower - values) / scales).clip(-1, 0),
                ((upper - values) / scales).clip(1e-9, 1),
            )
            step = _solve_newton_step(score, information, *bounds)

            increase = 0.0
            for halving_count in range(_MAX_HALVING_COUNT):
                trial_values = (values + step * scales / 2**halving_count).clip(lower, upper)
                trial = p.replace_values(free_names, trial_values)
                trial_value = self.evaluate_log(trial) - prior @ (trial_values / scales) ** 2 / 2
                if trial_value >= value:
                    increase = trial_value - value
                    p, values, value = trial, trial_values, trial_value
                    break
            # In a long signal the likelihood is nearly quadratic, and one short step suffices.
            predicted_increase = score @ step - step @ information @ step / 2
            is_short = 2 * predicted_increase < _MAX_FINAL_STEP_RATIO * len(self.time)
            is_exact = abs(increase - predicted_increase) < _QUADRATIC_TOLERANCE * increase
            # A jump of the table makes the likelihood rough on the scale of a standard error.
            is_rough = halving_count > 0 and 2 * increase < 1
            if 2 * increase < tolerance or (is_short and is_exact) or is_rough:
                break
        covariance = np.linalg.inv(information).astype(float) * np.outer(scales, scales)
        return Fit(p, tuple(free_names), covariance, value)

    def _get_ranges(self, names: Sequence[str]) -> Floats:
        """Return the fields of each parameter's `_Range`: (fields, names)."""
        grid = self.grid
        shift = grid.period / 8
        min_square_period = grid.mass / grid.stiffness.max()  # 1/ω²
        roll_off_std = min((_ROLL_OFF_PRIOR_STEPS * self.step) ** 2, 4 * min_square_period)
        ranges = {
            "log_scale": _Range(1),
            "offset": _Range(self.signal_std),
            # A filter may lower the spectrum of the model's modes, as if the noise were negative.
            "noise_variance": _Range(self.signal_std**2, -self.dither_variance / 2),
            "log_stiffness": _Range(1, -MAX_LOG_FACTOR, MAX_LOG_FACTOR),
            "delay": _Range(shift),
            "drift": _Range(shift / self.duration),
            "exposure": _Range(self.step, 0, MAX_EXPOSURE_RATIO * self.step, max_error=1),
            "log_friction": _Range(1),
            "heating": _Range(1, _MIN_HEATING),
            "gain_exponent": _Range(_GAIN_EXPONENT_PRIOR_STD, max_error=1),
            "crosstalk": _Range(self.signal_std),
            # At the upper bound the filter's gain at the highest frequency is 1/2.
            "roll_off": _Range(roll_off_std, -4 * min_square_period, 14 * min_square_period, 1),
        }
        # The other modes' parameters are often unidentified, and then must not delay the others.
        other_ranges = {"heating": _Range(1, _MIN_HEATING, max_error=1)}
        other_range = _Range(1, max_error=1)
        rows = [
            ranges[name]
            if name in ranges
            else other_ranges.get(name.partition(".")[2], other_range)
            for name in names
        ]
        return np.array(rows, dtype=float).T


class _Filters:
    """The Kalman filters of one signal at several ``points`` with the same number of modes."""

    def __init__(self, likelihood: Likelihood, points: Sequence[Parameters]) -> None:
        self._likelihood = likelihood
        slot_of_key: dict[_ModeKey, int] = {}
        slots, amplitudes = [], []
        for p in points:
            modes = p.engine_mode, *p.modes
            shared = p.gain_exponent, p.exposure, p.roll_off, p.delay, p.drift
            keys = [
                _ModeKey(mode._replace(log_scale=0.0), *(shared if mode.follows_table else ()))
                for mode in modes
            ]
            slots.append([slot_of_key.setdefault(key, len(slot_of_key)) for key in keys])
            amplitudes.append([math.exp(-mode.log_scale) for mode in modes])
        self.slots = np.array(slots)
        self._amplitudes = np.array(amplitudes)
        self._detectors = np.array(
            [
                (p.offset, p.crosstalk, p.noise_variance + likelihood.dither_variance)
                for p in points
            ],
            dtype=float,
        )
        self._kernels = {key: likelihood.get_kernel(key._replace(delay=0.0)) for key in slot_of_key}
        row_count = min(_CHUNK_SIZE, len(likelihood.time))
        self.coefficients = np.zeros((len(slot_of_key), row_count, _kalman.COEFFICIENT_COUNT))
        size = 2 * self.slots.shape[1]
        self.means = np.zeros((len(points), size))
        self.covariances = np.zeros((len(points), size, size))

    def run_chunk(self, start: int, history: Floats = np.empty((0, 0, 0))) -> Innovations:  # noqa: B008
        """Filter the chunk that begins at sample ``start``, from the current states."""
        likelihood = self._likelihood
        signal = likelihood.signal[start : start + _CHUNK_SIZE]
        samples = slice(max(start - 1, 0), start + _CHUNK_SIZE)
        coordinates_of_clock: dict[tuple[float, float, int], Floats] = {}
        for out, (key, (tabulate, cell_count)) in zip(
            self.coefficients, self._kernels.items(), strict=True
        ):
            if (clock := (key.delay, key.drift, cell_count)) not in coordinates_of_clock:
                coordinates = likelihood.compute_table_time(key, samples)
                coordinates *= cell_count / likelihood.grid.period
                coordinates -= coordinates[0] // cell_count * cell_count
                if not start:
                    coordinates = np.append(-_FIRST_GAP_CELLS, coordinates)
                coordinates_of_clock[clock] = coordinates
            tabulate(coordinates_of_clock[clock], out=out)
        e, w = np.empty((2, len(self.slots), len(signal)))
        arguments = (
            self.slots,
            self._amplitudes,
            self._detectors,
            self.means,
            self.covariances,
            e,
            w,
        )
        if self.slots.shape[1] == 1 and not history.size:
            _kalman.run_single_mode_filters(signal, self.coefficients, *arguments)
        else:
            for row in zip(*arguments, strict=True):
                _kalman.run_filter(signal, self.coefficients, *row, history)  # type: ignore[call-arg]
        return Innovations(e, w)


def _sum_log_likelihood(e: Floats, w: Floats) -> float:
    if not w.min() > 0:
        return -math.inf
    return -float(e @ (e / w) + np.log(w).sum()) / 2


def _solve_newton_step(score: Floats, information: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the step s in [lower, upper] that maximizes score · s − s · information · s/2."""
    errors = information.diagonal() ** -0.5
    L = np.linalg.cholesky(information * np.outer(errors, errors))
    bounds = lower / errors, upper / errors
    step: Floats = lsq_linear(L.T, np.linalg.solve(L, score * errors), bounds, "bvls").x * errors
    return step
