"""The kernel cache in restricted environments, and a simulation's effects on process state."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import curzon_ahlborn as ca

# A minimal kernel that inlines a function from another file. It needs no other simulation module.
PROBE_SOURCE = """
from .._common.compile import compile_kernel
from ._random import _convert_to_uniform

@compile_kernel
def probe(word):
    return _convert_to_uniform(word)
"""
CALLER_SOURCE = """
from package.simulation.probe import probe
print(probe(2**22), len(probe.stats.cache_hits))
"""


def run_python(code, **variables):
    """Run ``code`` in a subprocess with extra environment ``variables``, and return stdout."""
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout


def create_probe_package(directory):
    """Create a minimal package with the probe kernel, and return its simulation directory."""
    source = Path(ca.__file__).parent
    destination = directory / "package" / "simulation"
    destination.mkdir(parents=True)
    (destination.parent / "_common").mkdir()
    for name in ("_common/compile.py", "simulation/_random.py"):
        shutil.copy(source / name, destination.parent / name)
    (destination / "probe.py").write_text(PROBE_SOURCE)
    (destination / "__init__.py").touch()
    (destination.parent / "_numerics").mkdir()
    (destination.parent / "_numerics" / "arrays.py").write_text("Floats = object")
    return destination


def call_probe(directory, setup_code="", **variables):
    """Return the result of the probe kernel in a new process, and its cache hit count."""
    output = run_python(
        setup_code + CALLER_SOURCE, PYTHONPATH=directory, NUMBA_CACHE_DIR="", **variables
    )
    value, hit_count = output.split()
    return round(float(value), 3), int(hit_count)


def test_a_kernel_is_cached_until_an_inlined_function_changes(tmp_path):
    inlined_path = create_probe_package(tmp_path) / "_random.py"
    assert call_probe(tmp_path) == (0.5, 0)
    assert call_probe(tmp_path) == (0.5, 1)
    source = inlined_path.read_text()
    modified_source = source.replace("float32(1 - 2.0**-24)", "float32(0 - 2.0**-24)")
    inlined_path.write_text(modified_source, "utf-8")
    assert call_probe(tmp_path) == (1.5, 0)


def test_a_kernel_compiles_without_a_writable_cache_directory(tmp_path):
    # A regular file at each cache directory's path blocks even root, unlike permissions.
    blocked_path = create_probe_package(tmp_path) / "__pycache__"
    blocked_path.touch()
    assert call_probe(tmp_path, HOME=blocked_path, XDG_CACHE_HOME=blocked_path) == (0.5, 0)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_kernel_compiles_when_the_disk_quota_is_exhausted(tmp_path):
    create_probe_package(tmp_path)
    setup_code = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert call_probe(tmp_path, setup_code) == (0.5, 0)


def test_a_simulation_preserves_process_state_and_uses_numbas_thread_count():
    code = """
import multiprocessing, threading
import numba
import curzon_ahlborn as ca
from curzon_ahlborn.simulation._threads import get_thread_count

cycle = ca.max_power_cycle(ca.Bath(600, 1.2), ca.Bath(300, 1), period=1)
ca.simulate_energy(cycle, 10)
ca.simulate_langevin(cycle, 10, trajectories=10, progress=True)
try:
    print(numba.threading_layer())
except ValueError:
    print("unstarted")
print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))
print(get_thread_count())
numba.set_num_threads(2)
print(get_thread_count())
"""
    output = run_python(code, NUMBA_NUM_THREADS=3)
    assert output.split() == [b"unstarted", b"1", b"None", b"3", b"2"]
