"""Split the trajectories of a simulation into seeded batches, and run them.

Batches have a fixed size. The seed of each is derived from the user's seed and the batch index, so
the results do not depend on which thread runs it.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._common.progress import is_interactive
from ._limits import RunLimits
from ._request import SimulationRequest
from ._threads import run_in_threads
from ._totals import TrajectoryTotals

# By default, a run shows a progress bar if its cost exceeds this fraction of `RunLimits.max_cost`,
# which is a few seconds. Elapsed time is not used, so a notebook's output is machine-independent.
_PROGRESS_COST_FRACTION = 1e-3


def run_batches(
    request: SimulationRequest,
    steps_per_cycle: int,
    limits: RunLimits,
    totals: TrajectoryTotals,
    run_batch: Callable[[slice, np.random.SeedSequence], Iterator[int]],
) -> None:
    """Call ``run_batch`` with the rows and the seed of each batch, to fill ``totals``.

    ``run_batch`` must yield frequently. Each value is the number of steps since the previous yield,
    times the batch's trajectory count. A yield updates the progress bar and lets Ctrl-C interrupt.
    """
    limits.check_cost(request, steps_per_cycle)
    entropy = request.rng.integers(2**63, size=4).tolist()

    def run_job(batch_index: int) -> Iterator[int]:
        rows = slice(batch_index * limits.batch_size, (batch_index + 1) * limits.batch_size)
        yield from run_batch(rows, np.random.SeedSequence(entropy, spawn_key=(batch_index,)))
        totals.check_finite(rows)

    show_progress = request.progress
    if show_progress is None:
        cost = limits.estimate_cost(request, steps_per_cycle)
        show_progress = cost > _PROGRESS_COST_FRACTION * limits.max_cost and is_interactive()
    batch_count = math.ceil(request.trajectory_count / limits.batch_size)
    total_step_count = steps_per_cycle * request.cycle_count * request.trajectory_count
    run_in_threads(run_job, batch_count, total_step_count, show_progress)
