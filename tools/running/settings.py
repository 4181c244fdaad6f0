"""Isolate the book's results from the user's library settings. Standard library only."""

from collections.abc import Mapping
from pathlib import Path

# Variables with these prefixes change what Python or a library computes, prints or draws.
IGNORED_PREFIXES = (
    *("PYTHON", "IPYTHON", "IPY_", "JUPYTER_DEFAULT_PROVISIONER", "CURZON_AHLBORN_"),
    *("MPL", "MATPLOTLIB", "MPMATH_", "NPY_", "NUMBA_", "NUMPY_", "SCIPY_", "SYMPY_", "TQDM_"),
)
# Exceptions: these control only cache locations, thread counts and output buffering.
ALLOWED_VARIABLES = {
    *("MPLCONFIGDIR", "NUMBA_CACHE_DIR", "PYTHONPYCACHEPREFIX"),
    *("NUMBA_NUM_THREADS", "PYTHONUNBUFFERED"),
}
# matplotlib prefers a file in the working directory to the one that MATPLOTLIBRC names.
_IPYTHON_STARTUP_SCRIPT = """\
if __import__("os").path.exists("matplotlibrc"):
    __import__("matplotlib").rcdefaults()
"""


def isolate_variables(variables: Mapping[str, str], settings_directory: Path) -> dict[str, str]:
    """Return ``variables`` with the user's settings replaced by defaults.

    The default configuration files are written to ``settings_directory``.
    """
    ipython_directory = settings_directory / "ipython"
    files = {
        settings_directory / "matplotlibrc": "",
        ipython_directory
        / "profile_default"
        / "startup"
        / "00-curzon-ahlborn.py": _IPYTHON_STARTUP_SCRIPT,
    }
    for path, text in files.items():
        if not path.exists() or path.read_text() != text:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
    inherited = {
        name: value
        for name, value in variables.items()
        if name in ALLOWED_VARIABLES or not name.startswith(IGNORED_PREFIXES)
    }
    return inherited | {
        "IPYTHONDIR": str(ipython_directory),
        "MATPLOTLIBRC": str(settings_directory / "matplotlibrc"),
    }
