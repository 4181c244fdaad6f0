"""A recorded trajectory: its validated columns, its lost frames and its complete cycles."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._common.validate import format_value, validate_column, validate_finite
from .._numerics.arrays import Floats, Indices
from ..models.table import Apparatus
from ..protocol.columns import validate_rows
from ._frame_covariance import MAX_EXPOSURE_RATIO

MAX_SAMPLE_COUNT = 5 * 10**7  # the analysis needs 50 to 90 bytes per sample
_MAX_GAP_PERIODS = 0.1  # a cycle with a longer gap is excluded
_CYCLE_END_TOLERANCE_STEPS = 0.05  # a cycle whose end is missed by less counts as complete
# Ratios to the median step. A long step may contain a lost frame; a short one follows a late stamp.
_LONG_STEP_RATIO = 1.5
_SHORT_STEP_RATIO = 0.5
_MIN_BURST_COUNT = 10  # fewer long steps are treated as pauses of the recording
_JITTER_TOLERANCE_STEPS = 0.02  # time stamps with less jitter are treated as uniform


@dataclass(frozen=True)
class Trajectory:
    """Samples at increasing times.

    Attributes
    ----------
    origin : float
        The start of the cycle in which the trajectory begins, on the table's clock.
    time, position, velocity : ndarray
        The samples, with ``time`` relative to ``origin``.
    step : float
        The mean time between samples, excluding gaps.
    gap_indices : ndarray
        The indices of the samples after which frames are lost.
    cycle_starts : ndarray
        The start time of each complete cycle, relative to ``origin``.
    """

    origin: float
    time: Floats
    position: Floats
    velocity: Floats | None
    step: float
    gap_indices: Indices
    cycle_starts: Floats

    @classmethod
    def from_user_input(
        cls,
        engine: Apparatus,
        time_s: ArrayLike,
        position: ArrayLike,
        velocity_m_per_s: ArrayLike | None = None,
        position_name: str = "position_m",
    ) -> Self:
        """Validate the arguments and build a trajectory. Error messages use ``position_name``."""
        if not isinstance(engine, Apparatus):
            raise TypeError(f"engine must be an Apparatus, got {format_value(engine)}")
        if not engine.periodic:
            raise ValueError("engine must be a cycle, got an open process (periodic=False)")
        t = _validate_sample_column("time_s", _convert_to_seconds(time_s))
        x = _validate_sample_column(position_name, position, len(t))
        v = None
        if velocity_m_per_s is not None:
            v = _validate_sample_column("velocity_m_per_s", velocity_m_per_s, len(t))

        requirement = (
            "continue from cycle to cycle and never decrease (sort the rows if they are shuffled, "
            "and select one particle if the table has several; a restarted clock, or time stamps "
            "that jitter by more than one frame, can also cause this)"
        )
        validate_rows("time_s", t, np.append(True, t[1:] >= t[:-1]), requirement)
        is_new_time = np.append(True, t[1:] > t[:-1])
        if not is_new_time.all():
            # Drop duplicate samples, such as those recorded on both sides of a jump.
            requirement = (
                f"increase whenever {position_name} changes (if the table has several particles, "
                "select one; if the times are rounded to too few digits, or a burst of frames "
                "shares one time stamp, compute them from the frame number)"
            )
            validate_rows("time_s", t, is_new_time | np.append(True, x[1:] == x[:-1]), requirement)
            t = t[is_new_time]
            x = x[is_new_time]
            v = None if v is None else v[is_new_time]
        if len(t) < 2:
            raise ValueError(f"time_s must contain at least two different times, got {len(t)}")

        return cls.from_arrays(engine.period, t, x, v, float(engine.time_s[0]))

    @classmethod
    def from_arrays(
        cls, period: float, t: Floats, x: Floats, v: Floats | None = None, start: float = 0.0
    ) -> Self:
        """Build a trajectory from valid columns. ``start`` is the start time of any one cycle."""
        first_phase = (t[0] - start) % period
        origin = float(t[0] - first_phase)
        t = t - t[0] + first_phase  # in this order, Unix times lose no digits
        step, gap_indices = _find_step_and_gaps(t)
        if step > period / 2 * (1 + 1e-6):
            raise ValueError(
                f"the sampling is too coarse: the step of time_s, {step:.4g} s, exceeds half the "
                f"period of {period:.4g} s. time_s must be in seconds, not in milliseconds (ms), "
                "microseconds, nanoseconds (ns) or a count of frames"
            )
        cycle_starts = _find_complete_cycles(t, step, gap_indices, period)
        if not cycle_starts.size:
            qualifier = " without a long gap of lost frames" if gap_indices.size else ""
            raise ValueError(
                f"the trajectory contains no complete cycle{qualifier}: time_s spans "
                f"{t[-1] - t[0]:.4g} s, and the period is {period:.4g} s. Both time_s and "
                "engine.time_s must be in seconds, not in milliseconds (ms)"
            )
        return cls(origin, t, x, v, step, gap_indices, cycle_starts)

    def validate_exposure(self, exposure_s: float) -> float:
        """Return ``exposure_s`` as a float; raise unless it is from 0 to the frame interval."""
        exposure = validate_finite("exposure_s", exposure_s)
        if not 0 <= exposure <= MAX_EXPOSURE_RATIO * self.step:
            raise ValueError(
                f"exposure_s must be from 0 to the {self.step:.4g} s between frames, got "
                f"{exposure:g}. It must be in seconds, not in milliseconds (ms)"
            )
        return exposure

    @property
    def lost_frame_counts(self) -> Floats:
        """The number of frames missing in each gap."""
        gap_steps = (self.time[self.gap_indices + 1] - self.time[self.gap_indices]) / self.step
        counts: Floats = np.maximum(np.rint(gap_steps) - 1, 1)
        return counts

    def fit_uniform_times(self) -> Floats | None:
        """Estimate the sample times, assuming a constant frame rate and jitter in the time stamps.

        Returns None if the time stamps are already uniform, or deviate too far for that model.
        """
        if np.ptp(np.delete(np.diff(self.time), self.gap_indices)) < 1e-6 * self.step:
            return None  # fast path for the usual case
        # Regress time on the frame number, with one slope and a new intercept after each gap.
        frame = np.arange(len(self.time), dtype=float)
        group = np.searchsorted(self.gap_indices, frame)
        group_sizes = np.bincount(group)
        frame -= (np.bincount(group, frame) / group_sizes)[group]
        mean_time = (np.bincount(group, self.time) / group_sizes)[group]
        slope = frame @ (self.time - mean_time) / (frame @ frame)
        uniform_time: Floats = mean_time + frame * slope
        jitter = np.ptp(self.time - uniform_time)
        # Latency does not accumulate, so the jitter it causes is not much above the longest step.
        max_step = np.delete(np.diff(self.time), self.gap_indices).max()
        is_plausible = _JITTER_TOLERANCE_STEPS * self.step < jitter < 3 * max_step
        return uniform_time if is_plausible and np.all(np.diff(uniform_time) > 0) else None


def _convert_to_seconds(time: ArrayLike) -> ArrayLike:
    """Convert durations to seconds, and dates to seconds since the first. Keep numbers."""
    kind = getattr(getattr(time, "dtype", None), "kind", None)
    if kind not in ("m", "M"):
        return time
    stamps = np.asarray(time, f"{kind}8[ns]")
    seconds: Floats = (stamps - stamps.flat[:1] if kind == "M" else stamps) / np.timedelta64(1, "s")
    return seconds


def _validate_sample_column(name: str, value: ArrayLike, sample_count: int | None = None) -> Floats:
    too_long_hint = "analyse the trajectory in parts"
    missing_value_hint = " (leave out the rows of lost frames)"
    column = validate_column(name, value, MAX_SAMPLE_COUNT, too_long_hint, missing_value_hint)
    if column.ndim != 1 or not column.size:
        raise ValueError(f"{name} must be one column of samples, got the shape {column.shape}")
    if sample_count is not None and len(column) != sample_count:
        raise ValueError(
            f"{name} must have the {sample_count:,} samples of time_s, but has {len(column):,}"
        )
    return column


def _find_step_and_gaps(time: Floats) -> tuple[float, Indices]:
    """Return the mean step, and the indices of the long steps that are lost frames, not jitter."""
    steps = np.diff(time)
    median_step = float(np.median(steps))
    gap_indices = np.flatnonzero(steps > _LONG_STEP_RATIO * median_step)
    if gap_indices.size and _has_irregular_timestamps(time, steps, median_step, gap_indices):
        # Count only pauses, which are much longer than nearly all the other long steps.
        pause_threshold = 4 * np.quantile(steps[gap_indices], 0.95, method="lower")
        gap_indices = np.flatnonzero(steps > pause_threshold)
    # If one time stamp is late or early, the adjacent steps compensate, and there is no gap.
    interior = gap_indices.clip(1, max(len(steps) - 2, 1))
    three_step_span = time.take(interior + 2, mode="clip") - time[interior - 1]
    is_gap = (three_step_span > (2 + _LONG_STEP_RATIO) * median_step) | (len(steps) < 3)
    gap_indices = gap_indices[is_gap]
    return float(np.delete(steps, gap_indices).mean()), gap_indices


def _has_irregular_timestamps(
    time: Floats, steps: Floats, median_step: float, long_step_indices: Indices
) -> bool:
    """Return whether the long steps are due to time stamps that jitter, are rounded or burst."""
    long_step_count = len(long_step_indices)
    # A late time stamp shortens the next step, whereas a lost frame does not.
    if np.count_nonzero(steps < _SHORT_STEP_RATIO * median_step) > long_step_count / 4:
        return True
    mean_step = float(steps.mean())
    jitter = float(np.ptp(time - mean_step * np.arange(len(time))))
    if jitter < 0.9 * mean_step:  # rounding: a lost frame would shift the stamps by a whole step
        return True
    # Bursts are numerous and raise the mean step, but the stamps stay close to a uniform clock.
    return bool(
        long_step_count >= _MIN_BURST_COUNT
        and mean_step > 1.1 * median_step
        and jitter < 3 * steps.max()
    )


def _find_complete_cycles(time: Floats, step: float, gap_indices: Indices, period: float) -> Floats:
    """Return the start time of each cycle that lies entirely in an interval between long gaps."""
    long_gaps = gap_indices[time[gap_indices + 1] - time[gap_indices] > _MAX_GAP_PERIODS * period]
    tolerance = _CYCLE_END_TOLERANCE_STEPS * step
    # Each of these has one entry per interval.
    first_cycle = np.ceil((time[np.append(0, long_gaps + 1)] - tolerance) / period)
    end_cycle = np.floor((time[np.append(long_gaps, -1)] + tolerance) / period)
    cycle_counts = np.maximum(end_cycle - first_cycle, 0).astype(int)
    preceding_counts = np.cumsum(cycle_counts) - cycle_counts

    index_offsets = np.repeat(first_cycle - preceding_counts, cycle_counts)
    cycle_starts: Floats = period * (index_offsets + np.arange(cycle_counts.sum()))
    return cycle_starts
