"""The shared cycle, the timing and the Markdown output of the benchmarks."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba

import curzon_ahlborn as ca

Target = tuple[str, float, float]  # the description, the measured speedup, and the minimum speedup


def make_cycle(n: int, period: float) -> ca.Cycle:
    """Return the cycle of Fig. 2."""
    return ca.max_power_cycle(ca.Bath(600, 1.2), ca.Bath(300, 1), n, period=period)


def limit_threads(thread_count: int, function: Callable[[], Any]) -> Callable[[], Any]:
    """Wrap ``function`` so that the simulators use ``thread_count`` threads."""
    if thread_count > numba.config.NUMBA_NUM_THREADS:
        raise SystemExit(f"The benchmarks need {thread_count} cores.")

    def wrapper() -> Any:
        numba.set_num_threads(thread_count)
        return function()

    return wrapper


def time_implementations(
    implementations: Mapping[str, Callable[[], Any]], round_count: int = 5
) -> dict[str, tuple[float, Any]]:
    """Return the minimum wall time and the result of each implementation.

    The runs are interleaved, so that all see the same load. The minimum excludes compilation.
    """
    best = dict.fromkeys(implementations, (float("inf"), None))
    for _ in range(round_count):
        for name, function in implementations.items():
            start = time.perf_counter()
            result = function()
            best[name] = min(best[name][0], time.perf_counter() - start), result
    return best


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
