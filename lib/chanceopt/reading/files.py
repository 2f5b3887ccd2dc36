"""Tell the format of a file from its first bytes, check its size, and unpack it."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chanceopt.optional import require
from chanceopt.reading.messages import abbreviate

# Bytes of text, once unpacked. A table of 1e6 x 50 takes 1.3e9 as numpy.savetxt writes it.
SIZE_LIMIT = 2_000_000_000
# The share of SIZE_LIMIT that a workbook may have, since all its cells are in memory as Python objects.
WORKBOOK_SHARE = 1 / 8
MAX_LINE_BYTES = 8_000_000  # room for 300,000 numbers at full precision
SIGNATURE_BYTES = 16

_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_SIGNATURES = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet"}
_OTHER_FORMATS = {  # regular expressions
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx without a password",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "a bzip2, xz, Zstandard or 7z archive; unpack it",
    rb"\x93NUMPY|PAR1\x15|PK\x03\x04|\x1f\x8b": "an archive (npz?) of a binary file; unpack it",
    rb"MATLAB \d\.\d MAT": "a MAT-file; load it with scipy.io.loadmat, or from version 7.3 with h5py",
    rb"\x80[\x04\x05]": "a pickle, which is never loaded",
    rb"\x89HDF|CDF[\x01\x02\x05]": "a NetCDF or HDF5 file; open it with xarray or h5py, and pass the array",
    rb"GRIB...[\x01\x02]|\x0e\x03\x13\x01": "a GRIB or HDF4 file; open it with xarray, and pass the array",
    rb"ARROW1\x00": "an Arrow or Feather file; load it with pandas.read_feather",
    rb"SQLite format 3\x00": "an SQLite database; load its table with pandas.read_sql",
    rb"X\n\x00\x00\x00|RDX\d\nX\n|<stata_dta>": "data saved by R or Stata; export it as CSV or Parquet",
}
_LIBRARIES = {
    "npy": [],
    "parquet": ["pandas", "pyarrow"],
    "text": ["pandas", "pyarrow", "charset_normalizer"],
    "xlsx": ["pandas", "pyarrow", "python_calamine"],
}


def kind_of(path: Path) -> str:
    """One of "text" (compressed or not), "xlsx", "parquet" and "npy". Raises if the file cannot be read."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path}: expected a file, got a folder or a device")
    start = _first_bytes(path)
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), "text")
    if start.startswith(_ZIP):
        kind = _kind_of_zip(path)
    elif kind == "text":
        _check_size(path, path.stat().st_size)
    if start.startswith(_GZIP):
        with path.open("rb") as file:  # its last bytes give the size modulo 4 GiB
            file.seek(max(path.stat().st_size - 4, 0))
            _check_size(path, int.from_bytes(file.read(), "little"), "text (or the archive is cut short)")
    if kind == "text":
        _refuse_other_formats(path)
    for library in _LIBRARIES[kind]:
        require(library, "files")
    return kind


def _check_size(path: Path, size: int, content: str = "text") -> None:
    """Raise if `size` bytes exceed the limit for text, or for a "workbook"."""
    limit = SIZE_LIMIT * WORKBOOK_SHARE if content == "workbook" else SIZE_LIMIT
    if size > limit:
        raise ValueError(
            f"{path}: expected at most {limit / 1e6:,g} MB of {content} once unpacked, got {size / 1e6:,.1f} "
            "MB or more; save the numbers as Parquet, or with numpy.save as npy, which have no limit"
        )


def is_packed(path: Path) -> bool:
    return _first_bytes(path).startswith((_ZIP, _GZIP))


def telling_part(path: Path) -> bytes:
    """A small text file whole, and of a large one the first part that is not ASCII. Checks the limits."""
    telling = b""
    with open_unpacked(path) as file:
        while part := file.read(MAX_LINE_BYTES):
            if len(part) == MAX_LINE_BYTES and b"\n" not in part and b"\r" not in part:
                raise ValueError(f"{path}: expected lines of at most {MAX_LINE_BYTES / 1e6:g} MB")
            _check_size(path, file.tell())  # which gzip may understate
            if not telling or (telling.isascii() and not part.isascii()):
                while not part[-4:].isascii() and (more := file.read(4)):  # so as not to cut a character
                    part += more
                telling = part
    return telling


@contextmanager
def open_unpacked(path: Path) -> Iterator[Any]:
    """Open the bytes of a text file, of a gzip archive or of the one table in a zip archive."""
    start = _first_bytes(path)
    with _reading_archive(path):
        if start.startswith(_ZIP):
            with zipfile.ZipFile(path) as archive, archive.open(_only_table(path, archive)) as member:
                yield member
        else:
            with gzip.open(path) if start.startswith(_GZIP) else path.open("rb") as file:
                yield file


@contextmanager
def _reading_archive(path: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"{path}: expected xlsx or an archive, but it cannot be read: {error}") from error


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(SIGNATURE_BYTES)


def _kind_of_zip(path: Path) -> str:
    with _reading_archive(path), zipfile.ZipFile(path) as archive:
        if any(name.startswith("xl/") for name in archive.namelist()):
            _check_size(path, sum(entry.file_size for entry in archive.infolist()), "workbook")
            return "xlsx"
        _check_size(path, archive.getinfo(_only_table(path, archive)).file_size)
        return "text"


def _only_table(path: Path, archive: zipfile.ZipFile) -> str:
    """The one file in a zip archive, apart from a README, a licence and the hidden files that macOS adds."""
    files = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in files if not Path(name).name.lower().startswith((".", "readme", "licen"))]
    if len(names) != 1:
        raise ValueError(
            f"{path}: expected a zip archive of one table in text, got one of [{abbreviate(names)}] "
            "(npz or ods?); unpack it first"
        )
    return names[0]


def _refuse_other_formats(path: Path) -> None:
    with open_unpacked(path) as file:
        start = file.read(SIGNATURE_BYTES)
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, start, re.S):
            raise ValueError(f"{path}: expected text, xlsx, Parquet or npy, got {description}")
    if (suffix := path.suffix.lower()[1:]) in ("npy", "parquet", "xlsx"):
        raise ValueError(
            f"{path}: expected {suffix}, as the name says, got a file that starts with {start!r}"
        )
