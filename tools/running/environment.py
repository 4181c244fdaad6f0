"""The virtual environment of run.py. Standard library only, since it runs before any install."""

import hashlib
import os
import shlex
import subprocess
import sys
import sysconfig
import venv
from collections.abc import Mapping
from pathlib import Path

from .output_directory import create_backup_directory
from .settings import isolate_variables

ROOT = Path(__file__).resolve().parents[2]
LOCK_FILE = "requirements.lock"
# A change to any of these files invalidates the record of completed installs.
INSTALL_INPUTS = (
    LOCK_FILE,
    "benchmarks/requirements.lock",
    "pyproject.toml",
    "src/curzon_ahlborn/_version.py",
)


class Environment:
    """A virtual environment, into which each command installs its own dependencies."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.scripts = Path(sysconfig.get_path("scripts", "venv", {"base": directory}))
        self.python = self.scripts / f"python{sysconfig.get_config_var('EXE')}"

    def build_variables(self) -> dict[str, str]:
        """Return a subprocess's environment variables, without the user's library settings."""
        variables = isolate_variables(os.environ, self.directory / "settings")
        jupyter_paths = str(self.directory / "share" / "jupyter"), os.environ.get("JUPYTER_PATH")
        return variables | {
            "PATH": os.pathsep.join([str(self.scripts), *os.get_exec_path()]),
            "JUPYTER_PATH": os.pathsep.join(filter(None, jupyter_paths)),
            # Every matrix here is tiny, and idle BLAS threads would spin on cores that others need.
            "OPENBLAS_NUM_THREADS": "1",
        }

    def run_command(
        self, *command: object, cwd: Path = ROOT, variables: Mapping[str, str] = {}
    ) -> None:
        """Run ``command`` with the environment's scripts first on PATH; exit if it fails."""
        arguments = [str(argument) for argument in command]
        all_variables = {**self.build_variables(), **variables}
        status = subprocess.run(arguments, cwd=cwd, env=all_variables, check=False).returncode
        if status:
            print(f"Failed with status {status}: {shlex.join(arguments)}", file=sys.stderr)
            sys.exit(status)

    def run_module(self, *arguments: object, variables: Mapping[str, str] = {}) -> None:
        self.run_command(self.python, "-m", *arguments, variables=variables)

    def install_project(self, extras: str) -> None:
        """Install the package, editable, with the comma-separated ``extras`` at locked versions."""
        self.install_packages("--constraint", LOCK_FILE, "--editable", f".[{extras}]")

    def install_packages(self, *arguments: str) -> None:
        """Run ``pip install`` with ``arguments``, once for each state of `INSTALL_INPUTS`."""
        if not self._is_usable():
            self._create()
        # pip needs the network even if nothing is missing, so completed installs are recorded.
        record_path = self.directory / "installed.txt"
        inputs = b"".join((ROOT / name).read_bytes() for name in INSTALL_INPUTS)
        digest = hashlib.sha256(inputs).hexdigest()
        lines = record_path.read_text().splitlines() if record_path.exists() else []
        if digest not in lines:
            lines = [digest]
        if shlex.join(arguments) not in lines:
            self.run_module("pip", "install", "--no-compile", *arguments)
            record_path.write_text("\n".join([*lines, shlex.join(arguments)]))

    def _is_usable(self) -> bool:
        """Return whether this Python version created it at this path, which its scripts embed."""
        config_path = self.directory / "pyvenv.cfg"
        config = config_path.read_text() if config_path.exists() else ""
        is_same_version = f"version = {sysconfig.get_python_version()}." in config
        is_same_path = f" {self.directory}\n" in config
        return is_same_version and is_same_path and self.python.exists()

    def _create(self) -> None:
        if self.directory.exists():
            backup = self.directory.move_into(create_backup_directory(ROOT / "_build"))
            print(f"{self.directory} was not created by this Python here. Moved it to {backup}")
        venv.create(self.directory, symlinks=os.name != "nt", with_pip=True)
