"""Checks that a worker draws the same scenarios from a `Sampler` as the process that sent it."""

import os
import socket
from typing import NamedTuple

import numpy as np

from chanceopt.scenarios.sampler import Sampler

# A column's sums agree if they differ by at most TOLERANCE * its norm. Processors may round a draw
# differently, by about 1e-7 if it is in single precision.
TOLERANCE = 1e-5


class Checksum(NamedTuple):
    """w @ X for the first block X and fixed random weights w. Unlike a hash, it allows for rounding.

    The weights have mean 0 and variance 1, so a change d in a column moves its sum by about the norm of d.
    """

    sampler: Sampler
    sums: np.ndarray
    key: bytes  # random: it identifies this checksum

    @classmethod
    def of(cls, sampler: Sampler) -> "Checksum":
        return cls(sampler, weighted_sums(first_block(sampler)), os.urandom(16))

    def verify(self) -> None:
        """Raise unless this process draws the block that the checksum was made of."""
        block = first_block(self.sampler)
        norms = np.hypot.reduce(block, axis=0, initial=0)  # squares could overflow
        differences = np.abs(weighted_sums(block) - self.sums)
        if (differences > TOLERANCE * norms).any():
            raise ValueError(
                f"draw: expected the same scenarios from {self.sampler!r} on every worker, got different "
                f"ones in process {os.getpid()} on {socket.gethostname()}. Either pickling changes it, as it "
                "does scipy.stats.Normal(mu=..., sigma=...), or it depends on a global, a file or a library "
                "that differs there. Give a function draw(rng, count) that sets its parameters itself, or "
                "send the scenarios as data with numpy.asarray(sampler), or use a ThreadPoolExecutor."
            )


def first_block(sampler: Sampler) -> np.ndarray:
    """Block 0 as a matrix. Entries that are not finite would hide the rest of their column, and become 0."""
    block = np.asarray(sampler.load(0), dtype=float)
    return np.where(np.isfinite(block), block, 0).reshape(len(block), -1)


def weighted_sums(block: np.ndarray) -> np.ndarray:
    weights = np.random.default_rng(0).standard_normal(len(block))
    return np.einsum("i,ij->j", weights, block)
