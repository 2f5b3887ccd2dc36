"""64-bit hashes of scenarios, and of runs of consecutive scenarios. Equal ones have equal hashes."""

from collections.abc import Iterator

import numpy as np

from chanceopt.scenarios.rows import Rows

# 2^64 over the golden ratio. It is odd, and a product with it spreads the bits.
GOLDEN_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def xor_shift(bits: np.ndarray) -> np.ndarray:
    """Fold the upper 32 bits into the lower ones."""
    return bits ^ (bits >> 32)


def mix_bits(bits: np.ndarray) -> np.ndarray:
    return xor_shift(xor_shift(bits) * GOLDEN_MULTIPLIER)


def in_blocks(rows: Rows) -> Iterator[np.ndarray]:
    """The hash of each scenario, a block at a time: a sum of its entries' bits times random odd numbers."""
    entries_per_row = rows.source.row_bytes // 8
    rng = np.random.default_rng(0)
    odd_multipliers = rng.integers(2**63, size=entries_per_row, dtype=np.uint64) | 1
    for span in rows.by_block():
        batch = rows.subset(span).read() + 0.0  # the sum turns -0 into 0
        bits = batch.reshape(len(span), -1).view(np.uint64)
        yield mix_bits(xor_shift(bits) @ odd_multipliers)


def fingerprints(rows: Rows) -> np.ndarray:
    """The hash of each scenario."""
    return np.concatenate(list(in_blocks(rows)))


def doubled(prints: np.ndarray, length: int) -> np.ndarray:
    """The hashes of all runs of 2 * length consecutive scenarios, from those of all runs of `length`."""
    first_halves = prints[:-length]
    second_halves = prints[length:]
    return mix_bits(first_halves * GOLDEN_MULTIPLIER + second_halves)
