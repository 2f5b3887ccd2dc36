"""Scenarios in a memory-mapped file."""

import mmap
import os

import numpy as np

from chanceopt.scenarios.sources import Blocks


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
