"""Progress bars on stderr. tqdm's environment variable ``TQDM_DISABLE=1`` turns them off.

A loop of known length calls `open_progress_bar`. A distribution spends its time in loops inside its
model, whose lengths depend on the arguments. It therefore opens a `DelayedProgressBar`, and each of
those loops calls `report_progress`.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock
from time import thread_time
from typing import Any

lazy from tqdm import tqdm

# CPU time of the calling thread before a `DelayedProgressBar` appears. With wall-clock time, a busy
# machine could add a line to the output of a fast notebook.
PROGRESS_DELAY_SECONDS = 2.0
_INTERACTIVE_REFRESH_SECONDS = 0.1  # in a terminal or a notebook
_FILE_REFRESH_SECONDS = 30.0  # in a file, which keeps every update


@contextmanager
def open_progress_bar(
    enabled: bool, total: int | None, unit: str, delay: float = 0, **options: Any
) -> Iterator[Callable[..., object]]:
    """Yield a function that sets the bar's count, or increments it if called with no argument.

    If ``enabled``, the bar appears after ``delay`` seconds. Other ``options`` are passed to tqdm.
    """
    if not enabled or sys.stderr is None:
        yield lambda done=None: None
        return

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # tqdm would leave a thread running

    Bar.set_lock(RLock())  # its own lock would fix the start method of multiprocessing
    refresh_seconds = _INTERACTIVE_REFRESH_SECONDS if is_interactive() else _FILE_REFRESH_SECONDS
    options = {
        "unit_scale": True,
        "mininterval": refresh_seconds,
        "miniters": 0,
        "delay": delay,
    } | options
    with Bar(total=total, unit=unit, **options) as bar:
        yield lambda done=None: bar.update(1 if done is None else done - bar.n)


class DelayedProgressBar:
    """A context manager that shows ``label`` and a batch count after `PROGRESS_DELAY_SECONDS`.

    Only the outermost instance is active, so the nested steps of one calculation share one line.
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self._batch_count = 0
        self._set_count: Callable[[int], object] | None = None

    def __enter__(self) -> None:
        if _active_bar.get() is None:
            _active_bar.set(self)
            self._deadline = thread_time() + PROGRESS_DELAY_SECONDS

    def __exit__(self, *exception_info: Any) -> None:
        if _active_bar.get() is self:
            _active_bar.set(None)
        if self._set_count is not None:
            self._bar_context.__exit__(*exception_info)

    def increment(self) -> None:
        """Count one batch, and open the bar if the delay has elapsed."""
        self._batch_count += 1
        if self._set_count is not None:
            self._set_count(self._batch_count)
        elif thread_time() >= self._deadline:
            self._bar_context = open_progress_bar(
                True,
                None,
                " batches",
                desc=self._label,
                initial=self._batch_count,
                unit_scale=False,
            )
            self._set_count = self._bar_context.__enter__()


_active_bar: ContextVar[DelayedProgressBar | None] = ContextVar("active_bar", default=None)


def report_progress() -> None:
    """Count one batch of work, ideally under a second, on the active bar if there is one."""
    if (active_bar := _active_bar.get()) is not None:
        active_bar.increment()


def is_interactive() -> bool:
    """Return whether stderr is a terminal or a notebook, where a bar can be redrawn in place."""
    stream = sys.stderr
    if any(cls.__module__.startswith("ipykernel.") for cls in type(stream).__mro__):
        return True
    return hasattr(stream, "isatty") and not getattr(stream, "closed", False) and stream.isatty()
