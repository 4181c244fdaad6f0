"""A trajectory's x², averaged over the cycles in bins of the phase.

The errors are computed by batch means: the cycles are divided into nearly independent blocks, and
the variance between the blocks gives the standard error of their mean.
"""

import numpy as np

from .._numerics.arrays import Floats
from ..models.table import Apparatus
from ._standard_error import compute_correlation_cycles
from ._trajectory import Trajectory

_CELL_COUNT = 2048  # in a cycle; each sample's phase is rounded to the nearest cell
_MAX_BIN_COUNT = 48
_MAX_BLOCK_COUNT = 64  # the standard error then has a relative uncertainty of 9%
_MIN_BLOCK_CORRELATION_TIMES = 5


def make_cell_phases(period: float) -> Floats:
    """Return the times within a cycle to which the samples' phases are rounded."""
    return np.arange(_CELL_COUNT, dtype=float) * (period / _CELL_COUNT)


class PhaseAverage:
    """The mean of ``x2``, which has one entry per sample, in bins of the phase.

    Attributes
    ----------
    phase, mean, error : ndarray
        For each bin: the mean phase of its samples, their mean x², and its standard error.
    block_count : int
        The number of blocks of cycles. If it is 1, the errors are ``inf``.
    """

    def __init__(self, engine: Apparatus, trajectory: Trajectory, x2: Floats) -> None:
        period = engine.period
        cycle_starts = trajectory.cycle_starts
        cycle_count = len(cycle_starts)
        block_length = max(_MIN_BLOCK_CORRELATION_TIMES * compute_correlation_cycles(engine), 1)
        self.block_count = int(np.clip(cycle_count / block_length, 1, _MAX_BLOCK_COUNT))
        block_starts = cycle_starts[np.arange(self.block_count) * cycle_count // self.block_count]
        # A sample on a boundary belongs to the later block, regardless of rounding.
        edge_times = np.append(block_starts, cycle_starts[-1] + period) - 1e-9 * period
        edges = np.searchsorted(trajectory.time, edge_times)

        sums, counts = np.zeros((2, self.block_count, _CELL_COUNT))
        for block, samples in enumerate(map(slice, edges[:-1], edges[1:], strict=True)):
            cell_coordinate = trajectory.time[samples] * (_CELL_COUNT / period)
            cell = np.rint(cell_coordinate).astype(int) % _CELL_COUNT
            sums[block] = np.bincount(cell, x2[samples], _CELL_COUNT)
            counts[block] = np.bincount(cell, minlength=_CELL_COUNT)

        bin_count = min(_MAX_BIN_COUNT, round(period / trajectory.step))
        bin_of_cell = np.arange(_CELL_COUNT) * bin_count // _CELL_COUNT
        in_bin = bin_of_cell == np.arange(bin_count)[:, None]  # (bins, cells)
        in_bin = in_bin[in_bin @ counts.sum(axis=0) > 0]  # drop empty bins
        block_sums = sums @ in_bin.T  # (blocks, bins)
        block_counts = counts @ in_bin.T
        total_counts = block_counts.sum(axis=0)

        self._cell_weights: Floats = in_bin * counts.sum(axis=0) / total_counts[:, None]
        self.phase = self.average_in_bins(make_cell_phases(period))
        self.mean = block_sums.sum(axis=0) / total_counts
        # The influence of each block on each bin's mean.
        self._influence = (block_sums - block_counts * self.mean) / total_counts
        self.error = self.compute_errors(np.eye(len(self.mean)))

    def average_in_bins(self, curve: Floats) -> Floats:
        """Average a ``curve``, given at `make_cell_phases`, over the samples of each bin."""
        return self._cell_weights @ curve

    def compute_errors(self, weights: Floats) -> Floats:
        """Compute the standard errors of ``mean @ weights``, for weights of shape (bins, sums)."""
        if self.block_count < 2:
            return np.full(weights.shape[1], np.inf)
        variance = ((self._influence @ weights) ** 2).sum(axis=0)
        errors: Floats = np.sqrt(variance * self.block_count / (self.block_count - 1))
        return errors
