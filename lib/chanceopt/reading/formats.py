"""Detect the format of a file from its first bytes, and check that it can be read and is not too large."""

import re
import zipfile
from pathlib import Path

from chanceopt.optional import require
from chanceopt.reading.archives import (
    GZIP_SIGNATURE,
    SIGNATURE_BYTES,
    ZIP_SIGNATURE,
    first_bytes,
    gzip_size,
    only_table,
    open_unpacked,
)

# Bytes of text, once unpacked. A table of 1e6 x 50 takes 1.3e9 as numpy.savetxt writes it.
SIZE_LIMIT = 2_000_000_000
# The share of SIZE_LIMIT that a workbook may have, since all its cells are in memory as Python objects.
WORKBOOK_SHARE = 1 / 8

_SIGNATURES = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet", ZIP_SIGNATURE: "xlsx"}
_UNSUPPORTED_SIGNATURES = {  # regular expressions
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx without a password",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "a bzip2, xz, Zstandard or 7z archive; unpack it",
    rb"MATLAB \d\.\d MAT": "a MAT-file; load it with scipy.io.loadmat, or from version 7.3 with h5py",
    rb"\x80[\x04\x05]": "a pickle, which is never loaded",
    rb"\x89HDF|CDF[\x01\x02\x05]": "a NetCDF or HDF5 file; open it with xarray or h5py, and pass the array",
    rb"GRIB...[\x01\x02]|\x0e\x03\x13\x01": "a GRIB or HDF4 file; open it with xarray, and pass the array",
    rb"ARROW1\x00": "an Arrow or Feather file; load it with pandas.read_feather",
    rb"SQLite format 3\x00": "an SQLite database; load its table with pandas.read_sql",
    rb"X\n\x00\x00\x00|RDX\d\nX\n|<stata_dta>": "data saved by R or Stata; export it as CSV or Parquet",
}
_REQUIRED_LIBRARIES = {
    "npy": [],
    "text": ["pandas", "pyarrow"],
    "parquet": ["pandas", "pyarrow"],
    "xlsx": ["pandas", "pyarrow", "python_calamine"],
}


def kind_of(path: Path) -> str:
    """One of "text" (compressed or not), "xlsx", "parquet" and "npy". Raises if the file cannot be read."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path}: expected a file, got a folder or a device")
    start = first_bytes(path)
    kind = _kind_by_signature(path, start)
    if start.startswith(ZIP_SIGNATURE):
        kind = _kind_of_zip(path)
    elif kind == "text":
        check_size(path, path.stat().st_size)
    if start.startswith(GZIP_SIGNATURE):
        # This size is modulo 4 GiB, so `encodings` also counts the bytes as it unpacks them.
        check_size(path, gzip_size(path), "gzip")
    if kind == "text":
        _refuse_other_formats(path)
    for library in _REQUIRED_LIBRARIES[kind]:
        require(library, "files")
    return kind


def check_size(path: Path, size: int, kind: str = "text") -> None:
    """Raise if `size` bytes exceed the limit for this kind of content: "text", "gzip" or "workbook"."""
    limit = SIZE_LIMIT * WORKBOOK_SHARE if kind == "workbook" else SIZE_LIMIT
    if size > limit:
        caveat = " (or the archive is cut short)" if kind == "gzip" else ""
        raise ValueError(
            f"{path}: expected at most {limit / 1e6:,g} MB of {kind} once unpacked, got {size / 1e6:,.1f} MB "
            f"or more{caveat}; save the numbers as Parquet, or with numpy.save as npy, which have no limit"
        )


def _refuse_other_formats(path: Path) -> None:
    with open_unpacked(path) as file:
        start = file.read(SIGNATURE_BYTES)
    for signature, description in _UNSUPPORTED_SIGNATURES.items():
        if re.match(signature, start, re.S):
            raise ValueError(f"{path}: expected text, xlsx, Parquet or npy, got {description}")


def _kind_by_signature(path: Path, start: bytes) -> str:
    """The format that the first bytes announce. A file without a signature is text, if its suffix agrees."""
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    suffix = path.suffix.lower()[1:]
    if suffix == "parquet" and start.startswith(b"PAR1"):
        return "parquet"
    if suffix in _SIGNATURES.values():
        _refuse_other_formats(path)
        raise ValueError(
            f"{path}: expected {suffix}, as the name says, got a file that starts with {start!r}"
        )
    return "text"


def _kind_of_zip(path: Path) -> str:
    """Tell an xlsx workbook from zipped text, and check its unpacked size."""
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise ValueError(f"{path}: expected xlsx or a zip archive, but it cannot be read: {error}") from error
    with archive:
        if any(name.startswith("xl/") for name in archive.namelist()):
            check_size(path, sum(entry.file_size for entry in archive.infolist()), "workbook")
            return "xlsx"
        check_size(path, only_table(path, archive).file_size)
        return "text"
