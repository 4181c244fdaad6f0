"""The traces of an `Apparatus`: its table segmented into strokes and downsampled for plotting."""

import math
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from scipy.constants import Boltzmann

from .._numerics.arrays import Bools, Floats, Indices
from ..models import LinearModel
from ..protocol.columns import TableRows
from ._labels import index_to_letters
from ._traces import COLD_DASHES, MAX_CORNER_COUNT, BathStyle, Trace
from .style import COLD, COLORS, GREY, HOT

_POINT_COUNT = 401  # uniform samples per stroke, and the number of blocks in a long stroke
_MAX_FULL_ROW_COUNT = 4 * _POINT_COUNT  # a stroke with more rows is downsampled
_EARLY_TIME_FRACTIONS = np.geomspace(1e-6, 0.02, 40)  # resolve a stroke's fast initial relaxation
_LARGE_JUMP_FRACTION = 0.2  # of a column's range; a larger jump always starts a stroke
_NEGLIGIBLE_FRACTION = 0.05  # of the period, and of each column's range
_RELATIVE_TOLERANCE = 1e-9  # a smaller relative change is treated as rounding error


def compute_table_traces(model: LinearModel) -> list[Trace]:
    """Return a trace for each stroke, in seconds, newtons per metre and kelvins."""
    rows = model.columns.rows
    strokes = list(pairwise(_find_stroke_boundaries(rows)))
    sample_indices = [_select_sample_indices(rows, first, last) for first, last in strokes]
    # Sample at fractional row indices, since both ends of a jump have the same time.
    row_indices, all_indices = np.arange(len(rows.time)), np.concatenate(sample_indices)
    t, k, T, f = (
        np.interp(all_indices, row_indices, column) for column in (rows.time, *rows.controls)
    )
    T[f == 0] = np.nan  # the bath is off
    t += model.columns.time_s[0]
    covariance = model.covariance(t)
    upper_triangle = covariance[:, *np.triu_indices(covariance.shape[-1])].T
    twice_energy = sum(
        c * entry for c, entry in zip(model.equation.energy(k), upper_triangle, strict=True)
    )
    columns = np.array([t, k, twice_energy / covariance.shape[-1] / Boltzmann, T / Boltzmann])
    split_points = np.cumsum([len(indices) for indices in sample_indices])[:-1]
    stroke_columns = np.split(columns, split_points, axis=1)
    traces = []
    for i, (first, last) in enumerate(strokes):
        is_downsampled = last - first >= _MAX_FULL_ROW_COUNT
        t, k, theta, T = (
            _downsample(stroke_columns[i], sample_indices[i])
            if is_downsampled
            else stroke_columns[i]
        )
        closes_cycle = model.periodic and i + 1 == len(strokes)
        corners = (
            index_to_letters(i).upper(),
            index_to_letters(0 if closes_cycle else i + 1).upper(),
        )
        is_jump = bool(rows.time[first] == rows.time[last])
        bath_temperature = T if not is_jump and (rows.bath[first:last] >= 0).any() else None
        style = _select_bath_style(model, t, bath_temperature, is_jump)
        label = f"_stroke {i + 1}"
        traces.append(
            Trace(label, corners, is_jump, style, t, k, theta, bath_temperature, is_downsampled)
        )
    return traces


def mark_downsampling(traces: list[Trace], *axes: Axes) -> None:
    """Add an invisible point to ``axes`` if rows were dropped, whose label says so in the CSV."""
    if any(trace.is_downsampled for trace in traces):
        label = "_omitted: rows of the table between the local extrema"
        for ax in axes:
            ax.plot([np.nan], [np.nan], "-", color=GREY, label=label)


def _find_stroke_boundaries(rows: TableRows) -> list[int]:
    """Return the indices of the rows at which strokes begin, and that of the last row.

    A stroke ends where the slope of the stiffness or the temperature changes sign, becomes zero or
    is a jump. In a noisy table that is every row, so a stroke then ends only at a large jump or an
    extremum of the stiffness. It also ends where the bath or the heat input is switched.
    """
    k, T, _ = rows.controls
    has_duration, changes = np.diff(rows.time) > 0, np.diff([k, T])
    signs = np.sign(changes) * (np.abs(changes) > _RELATIVE_TOLERANCE * np.array([k, T])[:, 1:])
    is_counted = has_duration | (signs[0] != 0)  # a jump of the bath alone is not a stroke
    fine_boundaries = _find_change_points(np.array([rows.bath, has_duration, *signs]), is_counted)
    is_large_step = np.abs(changes) > _LARGE_JUMP_FRACTION * np.ptp([k, T], axis=1)[:, None]
    is_large_jump = ~has_duration & is_large_step & (signs != 0)
    step_indices = np.arange(len(has_duration))
    is_after_extremum = [has_duration * (step_indices >= row) for row in (k.argmin(), k.argmax())]
    coarse_features = [rows.bath, has_duration, np.cumsum(is_large_jump[1]) * has_duration]
    coarse_boundaries = _find_change_points(
        np.array(coarse_features + is_after_extremum), has_duration | is_large_jump[0]
    )
    # Use the finest segmentation that has few enough strokes, or else split at bath switches only.
    merged = (
        _merge_negligible_strokes(rows, boundaries)
        for boundaries in (fine_boundaries, coarse_boundaries)
        if len(boundaries) < 4 * MAX_CORNER_COUNT
    )
    acceptable = (boundaries for boundaries in merged if len(boundaries) <= MAX_CORNER_COUNT + 1)
    return next(acceptable, None) or _find_change_points(np.array([rows.bath]), has_duration)


def _merge_negligible_strokes(rows: TableRows, boundaries: list[int]) -> list[int]:
    """Merge each stroke in which no column changes appreciably into its neighbour."""
    columns = np.array([rows.time, *rows.controls[:2], rows.controls.friction > 0])
    thresholds = _NEGLIGIBLE_FRACTION * np.ptp(columns, axis=1)
    is_negligible = [
        (np.ptp(columns[:, i : j + 1], axis=1) <= thresholds).all() for i, j in pairwise(boundaries)
    ]
    starts = [first for first, skip in zip(boundaries, is_negligible, strict=False) if not skip]
    return [0, *starts[1:], boundaries[-1]]


def _find_change_points(features: Indices, is_counted: Bools) -> list[int]:
    """Return the first row, the last, and the rows at which ``features`` changes.

    Each step with ``is_counted`` is compared with the previous such step.
    """
    (steps,) = np.nonzero(is_counted)
    differs = np.diff(features[:, steps]).any(axis=0)
    return [0, *steps[1:][differs].tolist(), len(is_counted)]


def _select_sample_indices(rows: TableRows, first: int, last: int) -> Floats:
    """Return the fractional row indices at which to sample the stroke from ``first`` to ``last``.

    They are the rows and a uniform grid in time.
    """
    row_indices = np.arange(first, last + 1)
    time = rows.time[row_indices]
    if time[0] == time[-1]:
        return np.union1d(row_indices, np.linspace(first, last, 5))
    fractions = np.append(np.linspace(0, 1, _POINT_COUNT)[1:-1], _EARLY_TIME_FRACTIONS)
    fractional_indices = np.interp(time[0] + fractions * (time[-1] - time[0]), time, row_indices)
    return np.union1d(row_indices, fractional_indices.round(9))


def _downsample(columns: Floats, row_indices: Floats) -> Floats:
    """Select from a stroke's samples of t, k, θ and T, which lie at fractional ``row_indices``.

    Each block keeps its first sample and the extrema of k, θ and T, so that no pulse is lost. The
    samples between rows are kept too, since they resolve the stroke where its rows are sparse.
    """
    indices = np.arange(len(row_indices))
    block_size = math.ceil(len(indices) / _POINT_COUNT)
    blocks = np.pad(indices, (0, -len(indices) % block_size), "edge").reshape(-1, block_size)
    values = np.nan_to_num(columns[1:])  # T is NaN while the bath is off
    extrema = [f(column[blocks], axis=1) for column in values for f in (np.argmin, np.argmax)]
    is_kept = row_indices % 1 != 0
    is_kept[blocks[np.arange(len(blocks)), extrema]] = True
    is_kept[blocks[:, 0]] = is_kept[-1] = True
    return columns[:, is_kept]


def _select_bath_style(
    model: LinearModel, time: Floats, kelvin: Floats | None, is_jump: bool
) -> BathStyle:
    """Return a stroke's style: hot or cold if ``kelvin`` stays in an outer quarter of the range."""
    if kelvin is None:
        label = "Jump" if is_jump else "No bath"
        return BathStyle(None, label, label, "", GREY, "-")
    is_bath_on = np.isfinite(kelvin)
    # Exclude the endpoints, where the temperature may jump.
    interior_times = time[0] + np.ptp(time) * np.linspace(1e-6, 1 - 1e-6, _POINT_COUNT)
    resampled = np.interp(interior_times, time[is_bath_on], kelvin[is_bath_on])
    mean, std = float(resampled.mean()), float(resampled.std())
    low, high = np.array(model._get_temperature_range()) / Boltzmann
    formatted_limits = (f"{float(f'{T:.3g}'):g}" for T in (resampled.min(), resampled.max()))
    label = f"{'–'.join(dict.fromkeys(formatted_limits))} K"
    if high - low <= _RELATIVE_TOLERANCE * high:
        return BathStyle(mean, label, "With the bath", "", COLORS[0], "-")
    if abs(mean - (low + high) / 2) - std < (high - low) / 4:
        return BathStyle(mean, label, "Bath varies", "", COLORS[0], "-")
    if 2 * mean > low + high:
        return BathStyle(mean, label, "Hot stroke", "", HOT, "-")
    return BathStyle(mean, label, "Cold stroke", "", COLD, COLD_DASHES)
