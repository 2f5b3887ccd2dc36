"""Detect the encoding of a text file, and check that the whole file decodes."""

import codecs
from pathlib import Path
from typing import IO

from chanceopt.reading.archives import open_unpacked
from chanceopt.reading.formats import check_size

# Room for 300,000 numbers at full precision. The file is also decoded in chunks of this size.
MAX_LINE_BYTES = 8_000_000
# The start of the file that is searched for a byte-order mark and for the zero bytes of UTF-16.
SNIFFED_BYTES = 2000
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def find_encoding(path: Path, given: str | None) -> tuple[str, bool]:
    """An encoding that decodes the whole file, and whether it is only a guess."""
    with open_unpacked(path) as file:
        start = file.read(SNIFFED_BYTES)
    known = _encoding_by_mark(start) or given or _unmarked_utf16(start)
    encoding = known or "utf-8"
    try:
        "".encode(encoding)
    except LookupError:
        raise ValueError(f'encoding: expected a name such as "cp1250", got {given!r}') from None
    failure = _decoding_failure(path, encoding)
    if not failure:
        return encoding, False
    if known:
        raise ValueError(f"{path}, {failure}; pass the right encoding, or save the file as UTF-8")
    # Digits are the same in every code page, so a wrong guess can only change names.
    guess = "latin-1" if _decoding_failure(path, "cp1252") else "cp1252"
    return guess, True


def _encoding_by_mark(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(start: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark: every second byte of its digits is zero."""
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) <= len(start) / 4:
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _decoding_failure(path: Path, encoding: str) -> str:
    """Where and why a file fails to decode, or "". Raises if it unpacks to too much or a line is too long."""
    decoder = codecs.getincrementaldecoder(encoding)()
    decoded_bytes = 0
    with open_unpacked(path) as file:
        try:
            while chunk := file.read(MAX_LINE_BYTES):
                check_size(path, decoded_bytes + len(chunk))
                _check_line_length(path, chunk)
                pending_bytes, _ = decoder.getstate()
                if encoding != "utf-8" or not chunk.isascii() or pending_bytes:  # ASCII is valid UTF-8
                    decoder.decode(chunk)
                decoded_bytes += len(chunk)
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            offset = getattr(error, "start", 0)
            reason = getattr(error, "reason", error)
            earlier_lines = _count_lines(file, decoded_bytes // MAX_LINE_BYTES)
            row = 1 + earlier_lines + chunk[:offset].count(b"\n")
            return f"row {row}: expected {encoding} text, but {reason}"
    return ""


def _check_line_length(path: Path, chunk: bytes) -> None:
    if len(chunk) == MAX_LINE_BYTES and b"\n" not in chunk and b"\r" not in chunk:
        raise ValueError(f"{path}: expected lines of at most {MAX_LINE_BYTES / 1e6:g} MB")


def _count_lines(file: IO[bytes], chunk_count: int) -> int:
    """The number of line ends in the first chunks of a file."""
    file.seek(0)
    return sum(file.read(MAX_LINE_BYTES).count(b"\n") for _ in range(chunk_count))
