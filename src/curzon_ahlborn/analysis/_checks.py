"""The checks of a trajectory that need no likelihood. Each ``check_*`` yields warning messages.

A fault is reported only if it is statistically significant and has a relevant effect size. All the
checks together, with those of `_diagnosis`, give a false alarm for under 0.1% of trajectories.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from .._numerics.arrays import Floats, Indices
from ..models.table import Apparatus
from ..statistics.generating import cumulants
from ..statistics.long_run import long_run_cumulants
from ._mismatch import DataMismatchError
from ._phase_average import PhaseAverage
from ._standard_error import compute_correlation_cycles, estimate_standard_error
from ._trajectory import Trajectory

_FALSE_ALARM_PROBABILITY = 1e-5  # of one comparison of mean squares
_Z_THRESHOLD = 5  # about the same probability, in standard errors that the model predicts
_POWER_Z_THRESHOLD = 4  # a false alarm probability of 1/16,000
_UNIT_MISMATCH_RATIO = 100  # a standard deviation that is wrong by this factor is in other units
MAX_SCALE_RATIO = 1.15  # a larger scale error is reported, however large the power's error is
_MEAN_SQUARE_TOLERANCE = 0.05  # relative: the typical accuracy of a calibration
_OFFSET_TOLERANCE = 0.1  # in standard deviations: a smaller offset adds under 1% to x²
_MAX_CLIPPED_FRACTION = 0.005  # clipping this fraction of a Gaussian lowers its variance by 1%
_MAX_INSPECTED_SAMPLE_COUNT = 10**5  # for counting repeated values and for estimating the noise
_MIN_CORRELATION_TIMES = 10  # the trajectory length needed to estimate the cycles' correlation
_MAX_WORK_STD_RATIO = 1.5  # measured / exact
_MIN_INDEPENDENT_CYCLE_COUNT = 30  # for testing the work's variance

_POSITION_UNITS = "micrometres (µm), nanometres (nm), pixels or volts, or the stiffness in pN/µm"
_VELOCITY_UNITS = "mm/s or µm/s, or a finite difference over too long a step, or the mass in g"


def check_lost_frames(trajectory: Trajectory) -> Iterator[str]:
    """Report gaps in the sample times."""
    if (gap_indices := trajectory.gap_indices).size:
        first_gap_time = trajectory.origin + trajectory.time[gap_indices[0]]
        yield (
            f"the trajectory has lost frames: about {trajectory.lost_frame_counts.sum():,.0f} are "
            f"missing, in {gap_indices.size:,} gaps of time_s, the first at {first_gap_time:.9g} "
            "s. Short gaps are interpolated, and a cycle with a long gap is excluded. This is "
            "unbiased unless frames are lost more often when the particle is far from the centre"
        )


def check_cycle_count(engine: Apparatus, trajectory: Trajectory) -> Iterator[str]:
    """Report a trajectory with too few cycles to estimate a standard error."""
    min_count = max(2, math.ceil(_MIN_CORRELATION_TIMES * compute_correlation_cycles(engine)))
    if (cycle_count := len(trajectory.cycle_starts)) < min_count:
        yield (
            f"the trajectory is too short for reliable errors: they need {min_count:,} complete "
            f"cycles of this engine, and it has {cycle_count:,}. If it should have more, check "
            f"that the table's period of {engine.period:.4g} s was not given in milliseconds (ms)"
        )


def check_repeated_values(name: str, column: Floats) -> Iterator[str]:
    """Report clipping at the ends of the detector's range, or a fill value for lost frames."""
    samples = column[:: 1 + len(column) // _MAX_INSPECTED_SAMPLE_COUNT]
    values, counts = np.unique(samples, return_counts=True)
    clipped_fraction = _count_clipped_samples(values, counts) / len(samples)
    # Quantization also repeats values, but then the adjacent values are frequent too.
    mode_index = int(counts.argmax())
    mode_count = counts[mode_index]
    adjacent_count = counts[max(mode_index - 1, 0) : mode_index + 2].sum() - mode_count
    if clipped_fraction > _MAX_CLIPPED_FRACTION:
        yield (
            f"{name} is clipped: {clipped_fraction:.1%} of the samples equal its minimum or "
            "maximum, so the detector saturates. Keep those rows, since removing them biases the "
            "results more, and record again with a wider range"
        )
    elif mode_count > max(0.01 * len(samples), 10 + 5 * adjacent_count):
        yield (
            f"{name} is exactly {values[mode_index]:.3g} in {mode_count / len(samples):.0%} of the "
            "samples. Likely causes are lost frames filled in with that value, or a stuck "
            "detector. Remove those rows, unless they occur when the particle is far from the "
            "centre"
        )


def _count_clipped_samples(values: Floats, counts: Indices) -> int:
    """Count the samples that are clipped to the first or the last of the sorted ``values``."""
    if len(values) < 3:
        return 0
    # In an unclipped tail the counts decrease outwards, even with coarse quantization.
    has_excess = counts[[0, -1]] > 10 + 2 * counts[[1, -2]]
    # A fill value for lost frames, such as −999, may also be an extreme, but is far from the rest.
    is_contiguous = np.diff(values)[[0, -1]] < 0.2 * (values[-2] - values[1])
    return int(counts[[0, -1]][has_excess & is_contiguous].sum())


def check_units_and_offset(
    engine: Apparatus, trajectory: Trajectory, exact_covariance: Floats
) -> Iterator[str]:
    """Report an offset of the positions and a wrong scale of the velocities.

    ``exact_covariance`` has the engine's covariance matrices at uniform phases of the cycle.
    Raises DataMismatchError if a column is evidently not in SI units.
    """
    x = trajectory.position
    variances = exact_covariance.mean(axis=0).diagonal()
    # An upper bound on Var[mean of x]/Var[x]. The correlation time of x is twice that of x².
    cycle_count = len(trajectory.cycle_starts)
    variance_ratio = 4 * compute_correlation_cycles(engine) / cycle_count + 1 / len(x)
    # In part of the cycle the variance may be far above its mean, and decorrelate slowly.
    variance_ratio *= float(exact_covariance[:, 0, 0].max() / variances[0])
    significance_threshold = _Z_THRESHOLD * math.sqrt(variance_ratio)

    _validate_units("position_m", "m", _POSITION_UNITS, x, variances[0])
    mean = float(x.mean())
    std = float(x.std())
    max_relative_offset = max(significance_threshold, _OFFSET_TOLERANCE)
    if abs(mean) > max_relative_offset * max(std, math.sqrt(variances[0])):
        yield (
            f"position_m has an offset: its mean is {mean:.3g} m, and its standard deviation is "
            f"{std:.3g} m. Positions must be relative to the trap's centre, so subtract the mean"
        )
    if (v := trajectory.velocity) is not None:
        comparison = _validate_units("velocity_m_per_s", "m/s", _VELOCITY_UNITS, v, variances[1])
        std_ratio = max(v.std() / math.sqrt(variances[1]), 1 / _UNIT_MISMATCH_RATIO)
        # Another temperature than the table's changes the positions in the same ratio.
        position_ratio = max(std / math.sqrt(variances[0]), 1 / _UNIT_MISMATCH_RATIO)
        log_ratio = min(abs(math.log(std_ratio)), abs(math.log(std_ratio / position_ratio)))
        if log_ratio > max(math.log(MAX_SCALE_RATIO), significance_threshold / 2):
            yield (
                f"{comparison}. Check the calibration and the units: it may be in {_VELOCITY_UNITS}"
            )


def _validate_units(
    name: str, unit: str, other_units: str, column: Floats, exact_variance: float
) -> str:
    """Raise DataMismatchError if the magnitude of ``column`` is wrong by `_UNIT_MISMATCH_RATIO`.

    Otherwise return a sentence that compares its standard deviation with the exact one.
    """
    std = float(column.std())
    exact_std = math.sqrt(exact_variance)
    comparison = (
        f"{name} has a standard deviation of {std:.3g} {unit}, but the engine predicts "
        f"{exact_std:.3g} {unit}"
    )
    rms = math.hypot(column.mean(), std)
    if std > _UNIT_MISMATCH_RATIO * exact_std or rms < exact_std / _UNIT_MISMATCH_RATIO:
        raise DataMismatchError(f"{comparison}. The units must be SI: it may be in {other_units}")
    return comparison


def estimate_period_rounding_error(engine: Apparatus) -> float:
    """Return the period's relative excess over the shortest decimal that could round to it."""
    resolution = float(np.spacing(np.abs(engine.time_s).max()))
    decimals = (float(f"{engine.period:.{digit_count}g}") for digit_count in range(1, 18))
    nominal_period = next(value for value in decimals if abs(value - engine.period) <= resolution)
    return engine.period / nominal_period - 1


def check_mean_square(average: PhaseAverage, exact: Floats, position: Floats) -> Iterator[str]:
    """Report a ⟨x²⟩ far from the binned ``exact`` values, in the whole cycle or a sixth of it."""
    if average.block_count < 2:
        return
    # White noise of variance σ² adds σ² to every bin, and 6σ² to the second differences' variance.
    max_noise_variance = np.mean(np.diff(position[:_MAX_INSPECTED_SAMPLE_COUNT], 2) ** 2) / 6
    expected = exact + np.clip(np.mean(average.mean - exact), 0, max_noise_variance)
    # There is a column of weights for each sixth of the cycle, and one for the whole cycle.
    sixth = np.arange(len(exact)) * 6 // len(exact)
    weights = np.column_stack([sixth[:, None] == np.unique(sixth), np.ones(len(exact))])
    ratios = average.mean @ weights / (expected @ weights)
    errors = average.compute_errors(weights) / (expected @ weights)
    # A sample of squares whose mean is too low also underestimates its error, in the same ratio.
    errors /= ratios.clip(1 / _UNIT_MISMATCH_RATIO, 1)
    significance_threshold = -stdtrit(average.block_count - 1, _FALSE_ALARM_PROBABILITY) * errors
    is_mismatch = np.abs(ratios - 1) > np.maximum(significance_threshold, _MEAN_SQUARE_TOLERANCE)
    if is_mismatch.any():
        worst_ratio = ratios[is_mismatch][np.abs(ratios[is_mismatch] - 1).argmax()]
        yield (
            f"the mean square of position_m is {worst_ratio:.3g} times the exact one, in part or "
            "all of the cycle. Check the detector's calibration, exposure_s and any filter; the "
            "table's stiffness and temperature; and the clock, which may be shifted or have a "
            "slightly wrong period. To identify the cause, take over two samples per oscillation"
        )


def check_sampling_bias(
    step: float, name: str, exact: float, bias: float, error: float
) -> Iterator[str]:
    """Report a ``bias`` over 10% of both ``exact`` and ``error``, or over both 1% and 2 errors."""
    magnitude = abs(bias)
    is_large = magnitude > 0.1 * max(abs(exact), error)
    if is_large or magnitude > max(0.01 * abs(exact), 2 * error):
        yield (
            f"the sampling is too coarse: a step of {step:.3g} s in time_s biases the mean {name} "
            f"by {bias:.2g} J, where the exact value is {exact:.3g} J. The errors include this "
            "bias. Sample faster, and at each jump of the stiffness; or check that time_s is not "
            "in milliseconds (ms)"
        )


def check_mean_power(
    engine: Apparatus, mean_power: float, error: float, cycle_count: int
) -> Iterator[str]:
    """Report a mean power far from the exact one. Use it after the checks that name a cause."""
    difference = abs(mean_power - engine.mean_power)
    if difference <= _POWER_Z_THRESHOLD * error or engine.gross_work == 0:
        return
    # An error from a few cycles may be too small, so test against the model's exact error too.
    exact_error = math.sqrt(long_run_cumulants(engine, 2)[1] / cycle_count) / engine.period
    if difference > _POWER_Z_THRESHOLD * exact_error:
        yield (
            f"the mean power of {mean_power:.3g} W is {difference / error:.1f} standard errors "
            f"from the exact {engine.mean_power:.3g} W. Likely causes are a small delay or drift "
            "of the clock, the detector's calibration, exposure or filter, and the table's "
            "stiffness"
        )


def check_work_variance(engine: Apparatus, work: Floats) -> Iterator[str]:
    """Report a work whose variance is far above the exact one, even if its mean is correct."""
    correlation_cycles = compute_correlation_cycles(engine)
    if len(work) < _MIN_INDEPENDENT_CYCLE_COUNT * (1 + correlation_cycles):
        return
    squares = (work - work.mean()) ** 2
    lower_bound = squares.mean() - 3 * estimate_standard_error(squares, correlation_cycles)
    if not lower_bound > 0:
        return
    exact_variance = cumulants(engine, 2)[1]
    if lower_bound > _MAX_WORK_STD_RATIO**2 * exact_variance:
        std_ratio = math.sqrt(squares.mean() / exact_variance)
        yield (
            f"the standard deviation of the work per cycle is {std_ratio:.2g} times the exact one. "
            "The sampling may be too coarse to follow the particle, or the detector's noise may be "
            "large"
        )
