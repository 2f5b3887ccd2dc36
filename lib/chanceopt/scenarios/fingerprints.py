"""A number for each scenario, or for each run of scenarios, that is equal for equal ones."""

from collections.abc import Iterator

import numpy as np

from chanceopt.scenarios.rows import Rows

ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: a product with it spreads the bits


def scrambled(bits: np.ndarray) -> np.ndarray:
    bits = (bits ^ bits >> 32) * ODD
    return bits ^ bits >> 32


def in_blocks(rows: Rows) -> Iterator[np.ndarray]:
    odd = np.random.default_rng(0).integers(2**63, size=rows.source.row_bytes // 8, dtype=np.uint64) | 1
    for span in rows.by_block():
        batch = rows.subset(span).read() + 0.0  # the sum turns -0 into 0
        bits = batch.reshape(len(span), -1).view(np.uint64)
        yield scrambled((bits ^ bits >> 32) @ odd)


def fingerprints(rows: Rows) -> np.ndarray:
    return np.concatenate(list(in_blocks(rows)))


def doubled(prints: np.ndarray, length: int) -> np.ndarray:
    """From those of all runs of `length` consecutive scenarios, those of the runs twice as long."""
    return scrambled(prints[:-length] * ODD + prints[length:])
