"""Which kind of file a path holds, whether it may be read, and its bytes once unpacked."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from chanceopt.optional import require
from chanceopt.reading.messages import some

__all__ = ["SIZE_LIMIT", "check_size", "is_packed", "kind_of", "unpacked"]

SIZE_LIMIT = 2_000_000_000  # bytes of text, once unpacked: 1e6 x 50 as numpy.savetxt writes it is 1.3e9
WORKBOOK_SHARE = 1 / 8  # of that limit, for a workbook, whose cells are all in memory as Python objects

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_SIGNATURES = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet", _ZIP: "xlsx"}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx without a password",
    b"BZh91AY": "a bzip2 archive; unpack it first",
    b"\xfd7zXZ": "an xz archive; unpack it first",
    b"MATLAB 5": "a MAT-file; load it with scipy.io.loadmat",
    b"\x80\x04": "a pickle, which is never loaded",
    b"\x80\x05": "a pickle, which is never loaded",
}
_LIBRARIES = {
    "npy": [],
    "text": ["pandas", "pyarrow"],
    "parquet": ["pandas", "pyarrow"],
    "xlsx": ["pandas", "pyarrow", "python_calamine"],
}


def kind_of(path: Path) -> str:
    """One of "text" (packed or not), "xlsx", "parquet" and "npy". Raises if it cannot be read."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path}: expected a file, got a folder or a device")
    start = _first_bytes(path)
    for signature, what in _REFUSED.items():
        if start.startswith(signature):
            raise ValueError(f"{path}: expected text, xlsx, Parquet or npy, got {what}")
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), "text")
    if kind == "text" and (suffix := path.suffix.lower()[1:]) in _SIGNATURES.values():
        if suffix != "parquet" or not start.startswith(b"PAR1"):
            raise ValueError(
                f"{path}: expected {suffix}, as the name says, got a file that starts with {start!r}"
            )
        kind = suffix
    if start.startswith(_ZIP):
        kind = _kind_of_zip(path)
    elif kind == "text":
        check_size(path, path.stat().st_size)
    if start.startswith(_GZIP):
        with path.open("rb") as file:  # it ends with its size, modulo 4 GiB, so `text` counts as well
            file.seek(max(path.stat().st_size - 4, 0))
            check_size(path, int.from_bytes(file.read(), "little"), "gzip")
    for library in _LIBRARIES[kind]:
        require(library, "files")
    return kind


def check_size(path: Path, size: int, kind: str = "text") -> None:
    """Refuse more bytes than the limit for this kind of file."""
    limit = SIZE_LIMIT * (WORKBOOK_SHARE if kind == "workbook" else 1)
    if size > limit:
        doubt = " (or the archive is cut short)" if kind == "gzip" else ""
        raise ValueError(
            f"{path}: expected at most {limit / 1e6:,g} MB of {kind} once unpacked, got {size / 1e6:,.1f} MB "
            f"or more{doubt}; save the numbers as Parquet, or with numpy.save as npy, which have no limit"
        )


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes] | Any]:
    """The bytes of a text file, of a gzip archive or of the one table in a zip archive."""
    start = _first_bytes(path)
    try:
        if start.startswith(_ZIP):
            with zipfile.ZipFile(path) as archive, archive.open(_only_table(path, archive)) as member:
                yield member
        else:
            with gzip.open(path) if start.startswith(_GZIP) else path.open("rb") as file:
                yield file
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise ValueError(f"{path}: expected an archive, but it cannot be read: {error}") from error


def is_packed(path: Path) -> bool:
    """Whether a file is a gzip or zip archive."""
    return _first_bytes(path).startswith((_ZIP, _GZIP))


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _kind_of_zip(path: Path) -> str:
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise ValueError(f"{path}: expected xlsx or a zip archive, but it cannot be read: {error}") from error
    with archive:
        if any(name.startswith("xl/") for name in archive.namelist()):
            check_size(path, sum(part.file_size for part in archive.infolist()), "workbook")
            return "xlsx"
        check_size(path, _only_table(path, archive).file_size)
        return "text"


def _only_table(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one file in an archive, apart from a README, a licence and what macOS adds."""
    tables = [
        part
        for part in archive.infolist()
        if not part.is_dir() and not Path(part.filename).name.lower().startswith((".", "readme", "licen"))
    ]
    names = [part.filename for part in tables]
    if len(names) != 1 or names[0].lower().endswith((".npy", ".xlsx", ".parquet", ".zip", ".gz")):
        raise ValueError(
            f"{path}: expected a zip archive of one table in text, got one of [{some(names)}] "
            "(npz or ods?); unpack it first"
        )
    if tables[0].flag_bits & 1:
        raise ValueError(f"{path}: expected a zip archive without a password; unpack it first")
    return tables[0]
