"""The types and limits of the parameters of the separator notebook."""

import math
from typing import Annotated

from pydantic import Field

from support.shared.parameters import Ascending, Count, PaperParameters, Positive, Probability, Several

Seconds = Annotated[Positive, Field(le=2)]  # the longest fall that the library simulates


class Parameters(PaperParameters, frozen=True):
    PAIRED = ("sizes", "minibatches", "repeats")

    sizes: Several[Count]
    minibatches: Several[Count]
    repeats: Several[Count]
    test_size: Count
    epochs: Count
    epsilon: Probability
    step: Positive
    penalties: Several[Positive]
    final_times: Ascending[Seconds]
    final_time: Seconds
    workers: Count | None

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each size with its minibatch, smallest first."""
        return sorted(set(zip(self.sizes, self.minibatches, strict=True)))

    def samples(self, divisor: int = 1) -> list[tuple[int, int, int]]:
        """The size, minibatch and number of every sample, largest first, with `repeats / divisor` of each."""
        samples = set()
        for size, minibatch, repeats in zip(self.sizes, self.minibatches, self.repeats, strict=True):
            samples |= {(size, minibatch, k) for k in range(math.ceil(repeats / divisor))}
        return sorted(samples, reverse=True)
