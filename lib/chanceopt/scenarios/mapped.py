"""Scenarios in a memory-mapped file."""

import mmap
import os
import zlib
from io import FileIO
from typing import Any

import numpy as np

from chanceopt.scenarios.sources import BLOCK_BYTES, Blocks

MAPS = "/proc/self/maps"  # where Linux lists what is mapped, under the name that each file has now
# A file is known by PROBE_BYTES at each of PROBES places too, since its time of change ticks too slowly.
PROBES = 8
PROBE_BYTES = 256


def reopenable_map(array: Any) -> np.memmap | None:
    """The memory map that `array` is, or is a view of, if opening its path again gives the same data."""
    full_map = array
    while isinstance(full_map, np.memmap) and isinstance(full_map.base, np.memmap):
        full_map = full_map.base
    if not isinstance(full_map, np.memmap) or not isinstance(full_map.base, mmap.mmap):
        return None
    if full_map.mode == "c":  # a copy-on-write map may differ from its file
        return None
    return full_map if is_still_at_its_path(full_map) else None


def is_still_at_its_path(full_map: np.memmap) -> bool:
    """A map keeps its file when that is deleted or renamed, and another may have taken its place."""
    if not full_map.filename or not os.path.isfile(full_map.filename):  # a temporary file may have no name
        return False
    if not os.path.exists(MAPS):
        return matches_file(full_map, full_map.filename)
    path = path_mapped_at(full_map.ctypes.data)
    return path is not None and os.path.exists(path) and os.path.samefile(path, full_map.filename)


def path_mapped_at(address: int) -> bytes | None:
    """The present path of the file that is mapped at this address."""
    with open(MAPS, "rb") as maps:
        for line in maps:
            addresses, *_, path = line.rstrip(b"\n").split(maxsplit=5)
            start, stop = (int(end, 16) for end in addresses.split(b"-"))
            if start <= address < stop:
                return path
    return None


def matches_file(full_map: np.memmap, path: str) -> bool:
    """Whether the file at `path` holds the same bytes as the map."""
    data = full_map.ravel(order="K").view(np.uint8)
    with open(path, "rb") as file:
        file.seek(full_map.offset)
        parts = (data[start : start + BLOCK_BYTES] for start in range(0, len(data), BLOCK_BYTES))
        return all(file.read(len(part)) == part.tobytes() for part in parts)


class MappedFile(Blocks):
    """A memory map, opened anew for each block, so that pages once read do not stay resident."""

    def __init__(self, array: np.memmap, full_map: np.memmap) -> None:
        """`array` is `full_map` or a view of it."""
        super().__init__(array.shape)
        self.path = str(full_map.filename)
        self.dtype = array.dtype
        self.strides = array.strides
        self.offset = full_map.offset + array.ctypes.data - full_map.ctypes.data  # in bytes, in the file
        # A map that we write to ourselves may get its time of change long after the change.
        self.has_fixed_time = full_map.mode == "r"
        with open(self.path, "rb", buffering=0) as file:
            self.original_signature = self.signature(file)

    def signature(self, file: FileIO) -> tuple[int, ...]:
        """It changes when the file is replaced, or written again in place."""
        status = os.fstat(file.fileno())
        checksum = 0
        for probe in range(1, PROBES + 1):
            file.seek(max(probe * status.st_size // PROBES - PROBE_BYTES, 0))
            checksum = zlib.crc32(file.read(PROBE_BYTES), checksum)
        return status.st_ino, status.st_size, status.st_mtime_ns if self.has_fixed_time else 0, checksum

    def load(self, number: int) -> np.ndarray:
        return self.view()[number * self.block : (number + 1) * self.block]

    def view(self) -> np.ndarray:
        """All the scenarios, on a new read-only map."""
        with open(self.path, "rb", buffering=0) as file:
            if self.signature(file) != self.original_signature:
                raise OSError(
                    f"scenarios: {self.path} was replaced or changed after the problem was built. Read it "
                    "and build the problem again, or give numpy.array(scenarios), which is a copy."
                )
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(self.shape, self.dtype, mapping, self.offset, self.strides)
