"""An upper bound on a failure rate when blocks of consecutive rows are independent, and the rows are not.

It inverts a test by betting (Waudby-Smith and Ramdas, "Estimating means of bounded random variables by
betting", arXiv:2010.09686). Let y[i] be the share of the rows of block i that fail. To test that the true
rate is at least p, stake a fraction b of the capital on each of the n blocks, at odds that are fair for p:

    K(p) = prod_i (1 + b (p - y[i]) / (1 - p)),    0 <= b <= 1.

If the blocks are independent, E K is the product of the factors' means. That is at most the n-th power of
their average, so E K <= 1 if the blocks' true rates are p or more on average; they need not be equal. By
Markov's inequality, K >= 1 / alpha then has a probability of at most alpha. The same holds for the mean of K
over several b. No bet depends on earlier blocks, so their order does not matter.
"""

import math
from typing import Any

import numpy as np

from chanceopt.arguments import check_count

# The number of bets b over which K is averaged. They rise to 1 in equal ratios.
BETS = 8
# The bound is found to this relative accuracy, and rounded up.
TOLERANCE = 1e-12


def check_block(block: Any) -> int:
    """The number of rows in a block. Without `block`, each row is one."""
    return 1 if block is None else check_count(block, "block")


def fewest_blocks(epsilon: float, log_significance: float) -> int:
    """Even with no failure, a test of epsilon on n independent blocks needs (1 - epsilon)^n <= alpha."""
    return math.ceil(log_significance / math.log1p(-epsilon))


def in_blocks_of(block: int) -> str:
    """The words that follow a number of scenarios in a message."""
    return "" if block == 1 else f" in blocks of {block:,}"


def rows_in(blocks: np.ndarray, block: int) -> np.ndarray:
    """The positions of the rows of these whole blocks."""
    return (block * blocks[:, None] + np.arange(block)).ravel()


def block_sums(failed: np.ndarray, block: int, start: int = 0) -> np.ndarray:
    """The failures in each block that the rows of `failed` reach into. Its first row is number `start`."""
    cuts = np.arange(-(start % block), len(failed), block)
    return np.add.reduceat(failed, np.maximum(cuts, 0), axis=0, dtype=np.min_scalar_type(block))


class Capital:
    """K(p), from the number of failures in each block of `size` rows in all.

    A last block that is short has its stake cut in proportion, so that every row counts equally.
    """

    def __init__(self, failures: np.ndarray, size: int, block: int, significance: float) -> None:
        whole, left_over = divmod(size, block)
        # Blocks with as many failures have the same factor, which is computed once.
        distinct, repeats = np.unique(failures[:whole], return_counts=True)
        self.repeats = np.append(repeats, 1)
        self.lengths = np.append(np.ones(len(distinct)), left_over / block)
        last_share = failures[-1] / left_over if left_over else 0
        self.shares = np.append(distinct / block, last_share)
        self.blocks = size / block
        self.log_target = -math.log(significance)

    def rejects(self, p: float) -> bool:
        """Whether K(p) >= 1 / alpha. Each factor rises with p, so every larger p is then rejected too."""
        # Blocks that fail wholly or not at all vary most. Their best bet is sqrt(2 log(1 / alpha) / (n p))
        # for a small p and a large n, and somewhat less otherwise. Blocks that vary less call for more.
        least_bet = min(math.sqrt(self.log_target / (self.blocks * p)), 1)
        bets = least_bet ** np.linspace(0, 1, BETS)
        gains = self.lengths * (p - self.shares) / (1 - p)
        with np.errstate(divide="ignore"):  # A block that fails wholly takes all of a bet of 1.
            log_capitals = np.log1p(np.outer(bets, gains)) @ self.repeats
        return bool(np.logaddexp.reduce(log_capitals) - math.log(BETS) >= self.log_target)


def betting_bound(failures: np.ndarray, size: int, block: int, significance: float) -> float:
    """The least p that is rejected for every column of `failures`, which has a row for each block."""
    bound = 0.0
    for column in failures.T:
        capital = Capital(column, size, block, significance)
        if bound == 1 or (bound > 0 and capital.rejects(bound)):
            continue
        # Bisection, which unlike a root finder always ends on the safe side.
        not_rejected = bound
        bound = 1.0
        while bound - not_rejected > TOLERANCE * bound:
            middle = (not_rejected + bound) / 2
            if capital.rejects(middle):
                bound = middle
            else:
                not_rejected = middle
    return bound
