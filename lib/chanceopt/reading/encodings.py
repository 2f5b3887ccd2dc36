"""The encoding of a text file."""

import codecs
from pathlib import Path

from chanceopt.reading.formats import check_size, unpacked

__all__ = ["find_encoding"]

LONGEST_LINE = 8_000_000  # bytes: 300,000 numbers at full precision. The file is checked in such pieces.
_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def find_encoding(path: Path, given: str | None) -> tuple[str, bool]:
    """An encoding that fits the whole file, and whether it is no more than a guess."""
    with unpacked(path) as file:
        start = file.read(2000)
    known = next((name for mark, name in _MARKS.items() if start.startswith(mark)), given)
    even, odd = start[::2].count(0), start[1::2].count(0)
    if not known and max(even, odd) > len(start) / 4:  # digits in UTF-16 are half zeros
        known = "utf-16-be" if even > odd else "utf-16-le"
    try:
        "".encode(known or "utf-8")
    except LookupError:
        raise ValueError(f'encoding: expected a name such as "cp1250", got {given!r}') from None
    if not (failure := _failure(path, known or "utf-8")):
        return known or "utf-8", False
    if known:
        raise ValueError(f"{path}, {failure}; pass the right encoding, or save the file as UTF-8")
    # Digits are the same in every code page, so the guess can only change names.
    return "latin-1" if _failure(path, "cp1252") else "cp1252", True


def _failure(path: Path, encoding: str) -> str:
    """Where and why a file is not in an encoding, if so. Refuses one that unpacks to too much."""
    decoder, size = codecs.getincrementaldecoder(encoding)(), 0
    with unpacked(path) as file:
        try:
            while piece := file.read(LONGEST_LINE):
                check_size(path, size + len(piece))
                if len(piece) == LONGEST_LINE and b"\n" not in piece and b"\r" not in piece:
                    raise ValueError(f"{path}: expected lines of at most {LONGEST_LINE / 1e6:g} MB")
                if encoding != "utf-8" or not piece.isascii() or decoder.getstate()[0]:
                    decoder.decode(piece)
                size += len(piece)
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            file.seek(0)
            row = 1 + sum(file.read(LONGEST_LINE).count(b"\n") for _ in range(size // LONGEST_LINE))
            row += piece[: getattr(error, "start", 0)].count(b"\n")
            return f"row {row}: expected {encoding} text, but {getattr(error, 'reason', error)}"
    return ""
