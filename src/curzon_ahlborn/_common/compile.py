"""Decorators that compile the kernels with numba and cache them on disk.

No kernel uses ``fastmath``. It would let the compiler fuse and reorder operations, differently for
each processor, and a seed would then give different trajectories on another machine.
"""

import hashlib
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

from numba import njit

# A file that contains this text is a kernel source. The text must match the decorator's name, or
# stale machine code is loaded from the cache.
_KERNEL_MARKER = b"@compile_kernel"
_CACHE_SIZE_BYTES = 2**20  # the approximate size of all compiled kernels


@cache
def _hash_kernel_sources(directory: Path) -> str:
    """Return a hash of this file, and of the files in ``directory`` that have `_KERNEL_MARKER`."""
    sources = (path.read_bytes() for path in (Path(__file__), *sorted(directory.glob("*.py"))))
    kernel_sources = b"".join(source for source in sources if _KERNEL_MARKER in source)
    return hashlib.sha256(kernel_sources).hexdigest()[:8]


@cache
def _has_free_space(directory: str) -> bool:
    """Return whether `_CACHE_SIZE_BYTES` can be written to ``directory``.

    numba tests only with an empty file, which succeeds on a full disk or an exhausted quota.
    """
    try:
        with tempfile.TemporaryFile(dir=directory) as file:
            file.write(bytes(_CACHE_SIZE_BYTES))
    except OSError:
        return False
    return True


def compile_kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile ``function`` on its first call, and cache it if a cache directory is writable."""
    # numba invalidates its cache when the function's own file changes, but not when a callee's
    # does. The cache file is named after the function, so a hash in the name forces recompilation.
    function.__qualname__ += f"_{_hash_kernel_sources(Path(function.__code__.co_filename).parent)}"
    try:
        dispatcher: Any = njit(cache=True, nogil=True, error_model="numpy")(function)
        is_jit_disabled = dispatcher is function  # by NUMBA_DISABLE_JIT
        if is_jit_disabled or _has_free_space(dispatcher.stats.cache_path):
            return cast(Callable[P, R], dispatcher)
    except RuntimeError:  # neither the package directory nor the user's cache is writable
        pass
    return cast(Callable[P, R], njit(nogil=True, error_model="numpy")(function))


def compile_inline[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Inline ``function`` into each calling kernel, so that the enclosing loop can vectorise."""
    return cast(Callable[P, R], njit(inline="always", error_model="numpy")(function))
