"""The corners that Fig. 1 letters: the ends of the strokes, and those of a table's fast ramps."""

import numpy as np

from .._numerics.arrays import Floats, Indices
from ..models import LinearModel
from ..protocol.columns import TableRows
from ._labels import index_to_letters
from ._traces import Trace

_MAX_RAMP_PERIODS = 0.25  # a longer change of the stiffness is a stroke, not a ramp
_MIN_RAMP_RANGE_FRACTION = 0.1  # of the range of ln k; a smaller change may be noise
_TIME_TOLERANCE_PERIODS = 1e-9

type Corners = dict[str, tuple[float, float]]


def find_corners(system: object, traces: list[Trace]) -> Corners:
    """Return the λ and θ of each corner, by its letter, in the units of ``traces``.

    A table's strokes end where its bath is switched. If that happens during a ramp, the corners are
    the two ends of the ramp, as they are those of a quench in the paper's cycle.
    """
    samples: dict[str, tuple[float, float, float]] = {}  # t, λ and θ by letter
    ends = [*((trace, 0) for trace in traces), (traces[-1], -1)]  # the last ends an open process
    for trace, index in ends:
        sample = trace.time[index], trace.work_parameter[index], trace.temperature[index]
        samples.setdefault(trace.corners[index], sample)
    points = list(samples.values())
    if isinstance(system, LinearModel) and system.periodic:
        t, k, theta = np.hstack([(s.time, s.work_parameter, s.temperature) for s in traces])
        tolerance = _TIME_TOLERANCE_PERIODS * np.ptp(t)
        for ramp_s in _find_ramps_with_bath_switch(system.columns.rows):
            start, end = t[0] + np.ptp(t) * ramp_s / system.period
            points = [p for p in points if not start - tolerance <= p[0] <= end + tolerance]
            # The end of the period is corner A, which is already listed.
            times = [time for time in (start, end) if time < t[-1] - tolerance]
            points += [(time, np.interp(time, t, k), np.interp(time, t, theta)) for time in times]
        points.sort(key=lambda point: point[0])
    return {index_to_letters(i).upper(): (k, theta) for i, (_, k, theta) in enumerate(points)}


def _find_ramps_with_bath_switch(rows: TableRows) -> list[Floats]:
    """Return the start and end times of the fastest rise and fall of k, if they are such ramps."""
    (steps,) = np.nonzero(np.diff(rows.time) > 0)
    durations = np.diff(rows.time)[steps]
    log_stiffness = np.log(rows.controls.stiffness)
    changes = np.diff(log_stiffness)[steps]
    baths = rows.bath[steps]
    ramps = []
    for rates in (changes / durations, -changes / durations):
        peak = int(rates.argmax())
        first = _find_ramp_end(rates, durations, np.arange(peak, -1, -1))
        last = _find_ramp_end(rates, durations, np.arange(peak, len(steps)))
        times = rows.time[[steps[first], steps[last] + 1]]
        is_short = np.ptp(times) < _MAX_RAMP_PERIODS * rows.time[-1]
        change = abs(changes[first : last + 1].sum())
        is_large = change > _MIN_RAMP_RANGE_FRACTION * np.ptp(log_stiffness)
        adjacent_baths = baths.take(range(first - 1, last + 2), mode="wrap")
        if is_short and is_large and adjacent_baths.min() >= 0 and np.ptp(adjacent_baths):
            ramps.append(times)
    return ramps


def _find_ramp_end(rates: Floats, durations: Floats, steps: Indices) -> int:
    """Return the last of ``steps``, which lead away from a ramp's fastest step, in that ramp."""
    rates, durations = rates[steps], durations[steps]
    is_fast = rates[1:] > rates[0] / 2
    # A smooth ramp's rate falls to 0. A much longer step already belongs to the next stroke.
    is_tail = (rates[1:] > 0) & (rates[1:] < rates[:-1]) & (durations[1:] < 2 * durations[:-1])
    has_tail_begun = np.logical_or.accumulate(~is_fast)
    is_in_ramp = np.where(has_tail_begun, is_tail, is_fast)
    return int(steps[np.append(is_in_ramp, False).argmin()])
