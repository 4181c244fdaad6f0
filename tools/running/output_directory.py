"""Write build output to _build without destroying the user's files. Standard library only.

A manifest of SHA-256 digests identifies the generated files that have not been modified since.
Only those are overwritten or deleted.
"""

import hashlib
import json
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path


def read_files(directory: Path) -> dict[str, bytes]:
    """Return the contents of every file under ``directory``, keyed by relative path."""
    files = (path for path in directory.rglob("*") if path.is_file())
    return {path.relative_to(directory).as_posix(): path.read_bytes() for path in files}


def create_backup_directory(build_directory: Path) -> Path:
    """Create a unique directory in kept/ for user files that a build would overwrite."""
    (build_directory / "kept").mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=time.strftime("%Y-%m-%d-"), dir=build_directory / "kept"))


def _compute_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class OutputDirectory:
    """The subdirectory ``name`` of ``build_directory``, or with no name that directory itself."""

    def __init__(self, build_directory: Path, name: str = "") -> None:
        self.build_directory, self.path = build_directory, build_directory / name
        self.manifest_path = build_directory / ".written" / f"{name or 'top'}.json"

    def read_unmodified_files(self) -> dict[str, bytes]:
        """Return the contents of the generated files that still match the manifest."""
        try:
            digests = json.loads(self.manifest_path.read_text("ascii"))
        except FileNotFoundError, ValueError:
            return {}
        paths = {name: self.path / name for name in digests}
        contents = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
        return {
            name: data for name, data in contents.items() if _compute_digest(data) == digests[name]
        }

    def write_files(self, files: Mapping[str, bytes], remove_stale: bool = True) -> None:
        """Write ``files``. With ``remove_stale``, delete all other unmodified generated files."""
        unmodified, backup_directory = self.read_unmodified_files(), None
        for name, data in files.items():
            path = self.path / name
            if path.is_file() and path.read_bytes() == data:
                continue
            if name not in unmodified and (path.exists() or path.is_symlink()):
                if backup_directory is None:
                    backup_directory = create_backup_directory(self.build_directory)
                    print(f"Moving modified or user files in {self.path} to {backup_directory}")
                (backup_directory / name).parent.mkdir(parents=True, exist_ok=True)
                path.rename(backup_directory / name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)  # do not write through a link to the user's copy
            path.write_bytes(data)
        if remove_stale:
            for name in unmodified.keys() - files.keys():
                (self.path / name).unlink()
                del unmodified[name]
        self.manifest_path.parent.mkdir(parents=True, exist_ok=True)
        digests = {name: _compute_digest(data) for name, data in {**unmodified, **files}.items()}
        self.manifest_path.write_text(json.dumps(digests), "ascii")
