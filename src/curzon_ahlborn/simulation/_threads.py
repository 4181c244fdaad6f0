"""Run jobs on a thread pool, with a progress bar, and stop promptly on an error or Ctrl-C.

No thread outlives a run and no process-wide state changes, so the caller may fork afterwards.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from threading import Event, Lock

import numpy as np
lazy import numba

from .._common.progress import open_progress_bar


def get_thread_count() -> int:
    """Return ``NUMBA_NUM_THREADS``, or the value passed to ``numba.set_num_threads``."""
    # `numba.get_num_threads` would start the threading layer, and GNU OpenMP is not fork-safe.
    # If the layer has not started, `numba.set_num_threads` has not been called.
    try:
        numba.threading_layer()  # type: ignore[attr-defined]  # documented, but not exported
    except ValueError:
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def run_in_threads(
    run_job: Callable[[int], Iterator[int]],
    job_count: int,
    total_step_count: int,
    show_progress: bool,
) -> None:
    """Exhaust the iterators ``run_job(0)`` to ``run_job(job_count - 1)``.

    Each must frequently yield the number of steps completed since its previous yield. Over all
    jobs, these numbers sum to ``total_step_count``.
    """
    pending_indices = iter(range(job_count))
    lock = Lock()
    stop_event = Event()
    thread_count = min(get_thread_count(), job_count)
    completed_step_counts = [0] * thread_count  # one counter per thread, so no lock is needed

    def pop_job_index() -> int | None:
        with lock:
            return next(pending_indices, None)

    def run_worker(thread_index: int) -> None:
        with np.errstate(all="ignore"):  # the jobs check their own results
            for job_index in iter(pop_job_index, None):
                for step_count in run_job(job_index):
                    completed_step_counts[thread_index] += step_count
                    if stop_event.is_set():
                        return

    with (
        open_progress_bar(show_progress, total_step_count, " steps") as update_progress,
        ThreadPoolExecutor(thread_count) as pool,
    ):
        try:
            running = {pool.submit(run_worker, index) for index in range(thread_count)}
            while running:
                finished, running = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                update_progress(sum(completed_step_counts))
        finally:
            stop_event.set()
