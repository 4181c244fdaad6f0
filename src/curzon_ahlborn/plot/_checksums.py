"""The checksums that saved files carry, and the overwrite protection that is based on them.

Every file but a CSV holds one record with its own checksum. A CSV has no metadata, so the record of
each picture beside it also holds the CSV's checksum.
"""

import errno
import re
import zlib
from collections.abc import Mapping
from pathlib import Path

from .._common.files import write_files_atomically

_RECORD_PATTERN = re.compile(rb"File checksum (\w{8})(?:, CSV checksum \w{8})?")
_CSV_CHECKSUM_PATTERN = re.compile(rb"CSV checksum[ \0](\w{8})")  # NUL ends a PNG keyword
_VERSION_1_PATTERN = re.compile(rb"curzon-ahlborn\s+1\.\d+\.\d")  # its pictures have no record


def write_checked_files(
    contents: Mapping[Path, bytes], explicit_path: Path | None = None
) -> list[Path]:
    """Write all files with their checksums, or none, and return the paths of any backups.

    An existing file that is not a verified, unmodified output raises FileExistsError. It is backed
    up instead if it is ``explicit_path``, which the user named in full, or a picture of version 1.
    """
    csv_fields = b"".join(
        b", CSV checksum " + _compute_checksum(data)
        for path, data in contents.items()
        if path.suffix == ".csv"
    )
    new_files = {
        path: _embed_record(data, path.suffix, csv_fields) for path, data in contents.items()
    }
    old_paths = [path for path in contents if path.is_file() and path.stat().st_size]
    old_pictures = {path: path.read_bytes() for path in old_paths if path.suffix != ".csv"}
    csv_checksums = set().union(*map(_CSV_CHECKSUM_PATTERN.findall, old_pictures.values()))
    backups = {}
    for path in old_paths:
        if path.stat().st_size == len(new_files[path]) and path.read_bytes() == new_files[path]:
            continue
        if path in old_pictures:
            is_unmodified = _verify_record(old_pictures[path], path.suffix)
        else:  # without a stored checksum, a possibly large data file need not be read
            is_unmodified = bool(csv_checksums) and (
                _compute_checksum(path.read_bytes()) in csv_checksums
            )
        if is_unmodified:
            continue
        is_explicit = explicit_path and explicit_path.is_file() and path.samefile(explicit_path)
        if not (is_explicit or _VERSION_1_PATTERN.search(old_pictures.get(path, b""))):
            raise FileExistsError(
                errno.EEXIST,
                "Saving the figure would overwrite a file that was edited, or that has no checksum "
                "from curzon-ahlborn (a CSV's is in the pictures beside it). Choose another name, "
                "or move or delete the file; no file was changed",
                str(path),
            )
        backups[_select_backup_path(path)] = path.read_bytes()
    write_files_atomically(backups | new_files)
    return list(backups)


def _compute_checksum(data: bytes) -> bytes:
    """Return the CRC-32 of ``data`` in hexadecimal, ignoring line endings, which Git converts."""
    return b"%08x" % zlib.crc32(b"\n".join(data.splitlines()))


def _embed_record(data: bytes, suffix: str, csv_fields: bytes) -> bytes:
    """Return ``data`` with its checksum record, at an offset that shifts no indexed content."""
    if suffix == ".csv":
        return data
    record = _encode_record(b"File checksum " + _compute_checksum(data) + csv_fields, suffix)
    if suffix == ".png":
        offset = data.rindex(b"\0\0\0\0IEND")
    elif suffix == ".pdf":
        offset = data.rindex(b"startxref")
    else:
        offset = len(data.rstrip(b"\r\n"))
    return data[:offset] + record + data[offset:]


def _encode_record(text: bytes, suffix: str) -> bytes:
    """Return ``text`` as a comment in the file format of ``suffix``."""
    if suffix == ".png":  # a chunk is its length, type, data and CRC
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return b"%" + text + b"\n" if suffix == ".pdf" else b"<!--" + text + b"-->"


def _verify_record(data: bytes, suffix: str) -> bool:
    """Return whether ``data``, without its record, has the checksum that the record states."""
    return any(
        _compute_checksum(data.replace(_encode_record(match[0], suffix), b"", 1)) == match[1]
        for match in _RECORD_PATTERN.finditer(data)
    )


def _select_backup_path(path: Path) -> Path:
    """Return the first of ``name-backup-1.ext``, ``name-backup-2.ext``, ... that is unused."""
    index = 1
    while (backup := path.with_stem(f"{path.stem}-backup-{index}")).exists(follow_symlinks=False):
        index += 1
    return backup
