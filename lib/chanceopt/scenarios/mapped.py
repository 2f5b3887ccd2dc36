"""Scenarios in a memory-mapped file."""

import mmap
import os

import numpy as np

from chanceopt.scenarios.sources import BLOCK_BYTES, Blocks

MAPS = "/proc/self/maps"  # where Linux lists what is mapped, under the name that each file has now


def is_still_at_its_path(whole: np.memmap) -> bool:
    """A map keeps its file when that is deleted or renamed, and another may have taken its place."""
    if not whole.filename or not os.path.isfile(whole.filename):
        return False
    if not os.path.exists(MAPS):
        return has_the_bytes_of(whole, whole.filename)
    address = whole.ctypes.data
    with open(MAPS, "rb") as maps:
        for line in maps:
            addresses, *_, path = line.rstrip(b"\n").split(maxsplit=5)
            start, stop = (int(end, 16) for end in addresses.split(b"-"))
            if start <= address < stop:
                return os.path.exists(path) and os.path.samefile(path, whole.filename)
    return False


def has_the_bytes_of(whole: np.memmap, path: str) -> bool:
    data = whole.ravel(order="K").view(np.uint8)
    with open(path, "rb") as file:
        file.seek(whole.offset)
        parts = (data[start : start + BLOCK_BYTES] for start in range(0, len(data), BLOCK_BYTES))
        return all(file.read(len(part)) == part.tobytes() for part in parts)


class MappedFile(Blocks):
    """A memory map, opened anew for each block, so that pages once read do not stay resident."""

    def __init__(self, array: np.memmap, whole: np.memmap) -> None:
        super().__init__(array.shape)
        self.path, self.dtype, self.strides = str(whole.filename), array.dtype, array.strides
        self.offset = whole.offset + array.ctypes.data - whole.ctypes.data
        self.identity = self.fingerprint()

    def fingerprint(self) -> tuple[int, int]:
        status = os.stat(self.path)
        return status.st_ino, status.st_size

    def load(self, number: int) -> np.ndarray:
        return self.view()[number * self.block : (number + 1) * self.block]

    def view(self) -> np.ndarray:
        if self.fingerprint() != self.identity:
            raise OSError(f"scenarios: {self.path} was replaced after the problem was built")
        with open(self.path, "rb") as file:
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(self.shape, self.dtype, mapping, self.offset, self.strides)
