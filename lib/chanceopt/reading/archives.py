"""Open a text file that may be compressed with gzip or zip."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from chanceopt.reading.messages import abbreviate

ZIP_SIGNATURE = b"PK\x03\x04"
GZIP_SIGNATURE = b"\x1f\x8b"
SIGNATURE_BYTES = 16  # the longest signature that `formats` looks for
_ZIP_ENCRYPTED_FLAG = 0x1
_IGNORED_PREFIXES = (".", "readme", "licen")
_BINARY_SUFFIXES = (".npy", ".xlsx", ".parquet", ".zip", ".gz")


def first_bytes(path: Path) -> bytes:
    """The start of a file, where binary formats have their signature."""
    with path.open("rb") as file:
        return file.read(SIGNATURE_BYTES)


def is_compressed(path: Path) -> bool:
    """Whether a file is a gzip or zip archive."""
    return first_bytes(path).startswith((ZIP_SIGNATURE, GZIP_SIGNATURE))


def gzip_size(path: Path) -> int:
    """The unpacked size modulo 4 GiB, which a gzip archive states in its last four bytes."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 0))
        return int.from_bytes(file.read(), "little")


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes] | Any]:
    """Open the bytes of a text file, of a gzip archive or of the one table in a zip archive."""
    start = first_bytes(path)
    try:
        if start.startswith(ZIP_SIGNATURE):
            with zipfile.ZipFile(path) as archive, archive.open(only_table(path, archive)) as file:
                yield file
        elif start.startswith(GZIP_SIGNATURE):
            with gzip.open(path) as file:
                yield file
        else:
            with path.open("rb") as file:
                yield file
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise ValueError(f"{path}: expected an archive, but it cannot be read: {error}") from error


def only_table(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one file in a zip archive, apart from a README, a licence and the hidden files that macOS adds."""
    tables = [entry for entry in archive.infolist() if not _is_ignored(entry)]
    names = [entry.filename for entry in tables]
    if len(names) != 1 or names[0].lower().endswith(_BINARY_SUFFIXES):
        raise ValueError(
            f"{path}: expected a zip archive of one table in text, got one of [{abbreviate(names)}] "
            "(npz or ods?); unpack it first"
        )
    if tables[0].flag_bits & _ZIP_ENCRYPTED_FLAG:
        raise ValueError(f"{path}: expected a zip archive without a password; unpack it first")
    return tables[0]


def _is_ignored(entry: zipfile.ZipInfo) -> bool:
    name = Path(entry.filename).name
    return entry.is_dir() or name.lower().startswith(_IGNORED_PREFIXES)
