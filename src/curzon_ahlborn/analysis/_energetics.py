"""The work and the heat of each cycle, from samples of x² and v² (Eq. 14.2).

    dW = x² dk/2,    dQ = k d(x²)/2 + m d(v²)/2

x² is interpolated linearly between samples, and the stiffness is the table's. The heat integral is
then exact wherever rows, jumps and cycle boundaries fall, and the first law gives the work. Both
are linear in x² and v², so substituting the exact variances gives the exact sampling bias.
"""

import math

import numpy as np
from scipy.interpolate import PPoly

from .._numerics.arrays import Floats
from ..models.table import Apparatus
from ._trajectory import Trajectory

# The bias is summed over about this many exact variances, which take about 20 ms. Its error is then
# about 10⁻³ of the work.
_BIAS_SAMPLE_COUNT = 2**13
# The samples next to this many rows of the table, where ⟨x²⟩ has kinks, are never skipped.
_STEEPEST_ROW_COUNT = 500


def compute_work_and_heat(
    engine: Apparatus, time: Floats, cycle_starts: Floats, x2: Floats, v2: Floats | None = None
) -> tuple[Floats, Floats | None]:
    """Compute the work and the heat input of the cycles that begin at ``cycle_starts``.

    ``time``, ``x2`` and ``v2`` have one entry per sample, and time 0 is the start of a cycle. The
    heat is None if the engine's heat input is unknown, or if it has a mass and ``v2`` is None.
    """
    period = engine.period
    # Write k = k̄ + δk, with k̄ the mean over a cycle. Then ∫ k d(x²) = k̄ Δ(x²) + ∫ δk d(x²), and
    # between two samples the last term is the slope of x² times ∫ δk dt, which is periodic.
    mean_minus_initial, dk_antiderivative = _split_stiffness(engine)
    antiderivative_at_samples = dk_antiderivative(time % period)
    slopes = np.diff(x2) / np.diff(time)
    cumulative_integral = np.append(0, np.cumsum(slopes * np.diff(antiderivative_at_samples)))

    def integrate_intervals(edges: Floats) -> tuple[Floats, Floats]:
        """Return each cycle's Δ(x²) and ∫ δk d(x²) over the intervals between pairs of edges."""
        t = cycle_starts[:, None] + edges  # (cycles, edges)
        previous = np.searchsorted(time[1:-1], t, side="right")  # the last sample before each edge
        x2_at_edges = x2[previous] + slopes[previous] * (t - time[previous])
        antiderivative_change = dk_antiderivative(edges) - antiderivative_at_samples[previous]
        integral_at_edges = cumulative_integral[previous] + slopes[previous] * antiderivative_change
        return _sum_interval_differences(x2_at_edges), _sum_interval_differences(integral_at_edges)

    x2_change, dk_integral = integrate_intervals(np.array([0, period]))
    work = -(mean_minus_initial * x2_change + dk_integral) / 2  # W = k(0) Δ(x²)/2 − ∫ k d(x²)/2
    if not engine.columns.heat_input or (engine.mass_kg and v2 is None):
        return work, None

    edges = _find_heat_input_edges(engine)
    x2_change, dk_integral = integrate_intervals(edges)
    mean_stiffness = float(engine.stiffness_n_per_m[0]) + mean_minus_initial
    heat = (mean_stiffness * x2_change + dk_integral) / 2
    if engine.mass_kg and v2 is not None:
        v2_at_edges = np.interp(cycle_starts[:, None] + edges, time, v2)
        heat += engine.mass_kg / 2 * _sum_interval_differences(v2_at_edges)
    return work, heat


def compute_sampling_bias(engine: Apparatus, trajectory: Trajectory) -> tuple[float, float]:
    """Compute the expected mean work and heat input at these sample times, minus the exact ones."""
    time, cycle_starts = _select_representative_samples(engine, trajectory)
    # The shape is (samples, 1, 1), or (samples, 2, 2) with a mass.
    covariance = engine.covariance(engine.time_s[0] + time % engine.period)
    v2 = None if trajectory.velocity is None else covariance[:, 1, 1]
    work, heat = compute_work_and_heat(engine, time, cycle_starts, covariance[:, 0, 0], v2)
    work_bias = float(work.mean() - engine.mean_work)
    if heat is None:
        return work_bias, 0.0
    return work_bias, float(heat.mean() - engine.mean_heat[engine.heat_sources[0]])


def _select_representative_samples(
    engine: Apparatus, trajectory: Trajectory
) -> tuple[Floats, Floats]:
    """Return the sample times and starts of a few cycles that cover all offsets of the sampling."""
    time = trajectory.time
    cycle_starts = trajectory.cycle_starts
    # The indices of the last sample before each cycle, and of the first sample after it.
    first = np.searchsorted(time[1:-1], cycle_starts, side="right")
    last = np.searchsorted(time[:-1], cycle_starts + engine.period)
    samples_per_cycle = engine.period / trajectory.step

    # Take evenly spaced quantiles of the offset between a cycle's start and the sample before it.
    cycle_count = min(math.ceil(_BIAS_SAMPLE_COUNT / samples_per_cycle), len(cycle_starts))
    ranks = ((np.arange(cycle_count) + 0.5) * len(cycle_starts) / cycle_count).astype(int)
    cycles = np.sort(np.argsort(cycle_starts - time[first])[ranks])

    # A very dense trajectory is decimated, since ⟨x²⟩ is smooth except at a few kinks.
    stride = math.ceil(samples_per_cycle / _BIAS_SAMPLE_COUNT)
    indices = [np.append(np.arange(first[i], last[i], stride), last[i]) for i in cycles]
    if stride > 1:
        rows = engine.columns.rows
        steepest_rows = np.argsort(np.abs(np.diff(rows.controls.stiffness)))[-_STEEPEST_ROW_COUNT:]
        edges = np.append([0, engine.period], _find_heat_input_edges(engine))
        kinks = np.concatenate([edges, rows.time[steepest_rows], rows.time[steepest_rows + 1]])
        after_kinks = np.searchsorted(time[1:-1], cycle_starts[cycles, None] + kinks).ravel() + 1
        indices += [after_kinks - 1, after_kinks]
    return time[np.unique(np.concatenate(indices))], cycle_starts[cycles]


def _split_stiffness(engine: Apparatus) -> tuple[float, PPoly]:
    """Return k̄ − k(0), and ∫ (k − k̄) dt from the cycle's start; both exactly 0 for constant k."""
    rows = engine.columns.rows
    k = rows.controls.stiffness - rows.controls.stiffness[0]
    mean = float(np.trapezoid(k, rows.time)) / engine.period
    durations = np.diff(rows.time)
    has_duration = durations > 0  # excludes jumps
    slopes = np.diff(k)[has_duration] / durations[has_duration]
    deviation = PPoly([slopes, k[:-1][has_duration] - mean], np.unique(rows.time))
    return mean, deviation.antiderivative()


def _find_heat_input_edges(engine: Apparatus) -> Floats:
    """Return the start and end times, alternating, of the heat input's intervals in a cycle."""
    rows = engine.columns.rows
    is_input = rows.bath[np.diff(rows.time) > 0] == 0
    edges: Floats = np.unique(rows.time)[np.diff(is_input, prepend=False, append=False)]
    return edges


def _sum_interval_differences(values: Floats) -> Floats:
    """Sum end minus start over each row of ``values``, whose columns alternate start and end."""
    total: Floats = (values[:, 1::2] - values[:, ::2]).sum(axis=1)
    return total
