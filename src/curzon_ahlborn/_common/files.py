"""Atomic writing of several files: either all are written, or none is changed."""

import errno
import os
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory


def write_files_atomically(contents: Mapping[Path, bytes]) -> None:
    """Write every file, or raise OSError and leave every file as it was."""
    with ExitStack() as cleanup, ExitStack() as rollback:
        try:
            staged_files = {}
            for path, data in contents.items():
                staged_files[path] = _stage_file(path.resolve(), data, cleanup)
            for path, staged_file in staged_files.items():
                target = path.resolve()
                backup = staged_file.with_name("old")
                os.replace(staged_file, target)
                if backup.exists():
                    rollback.callback(os.replace, backup, target)
                else:
                    rollback.callback(target.unlink)
        except OSError as error:
            reason = f"{error.strerror or error}; no file was changed"
            raise OSError(error.errno, reason, str(path)) from error
        rollback.pop_all()


def _stage_file(target: Path, data: bytes, cleanup: ExitStack) -> Path:
    """Write ``data`` to a temporary file beside ``target``, and return its path.

    An existing ``target`` is copied to "old" in the same temporary directory, so that a rename can
    install either version. ``cleanup`` removes the directory.
    """
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise OSError(errno.ENOTDIR, f"{target.parent} is a file, not a directory") from None
    temporary_directory = Path(
        cleanup.enter_context(TemporaryDirectory(prefix=".saving-", dir=target.parent))
    )
    staged_file = temporary_directory / "new"
    staged_file.write_bytes(data)
    if target.exists():
        if not target.is_file():  # a rename would replace a device with a regular file
            raise OSError(errno.EEXIST, f"{target} exists and is not a regular file")
        # A rename would ignore the file's read-only permission.
        if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise OSError(errno.EACCES, "The file is read-only")
        shutil.copy2(target, temporary_directory / "old")
        shutil.copymode(target, staged_file)
    return staged_file
