"""The parameters of the fishing notebook."""

from typing import Annotated

from pydantic import Field

from support.shared.parameters import Ascending, Count, PaperParameters, Positive, Probability, Several, Whole

Steps = Annotated[Whole, Field(ge=20)]  # with fewer, Euler's scheme can turn the stock negative


class Parameters(PaperParameters, frozen=True):
    FULL_SIZE = {"size": 100_000, "steps": [100, 1000], "minibatches": [100, 1000]}
    PAIRED = ("minibatches", "epochs")

    size: Count = 10_000
    steps: Ascending[Steps] = [100, 300]
    minibatches: Several[Count] = [10, 100]
    epochs: Several[Count] = [1, 10]
    epsilon: Probability = 0.2
    target: Positive = 1.5
    step: Positive = 1e-2
    penalties: Several[Positive] = [10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, 10000.0]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each minibatch with its epochs."""
        return list(dict.fromkeys(zip(self.minibatches, self.epochs, strict=True)))
