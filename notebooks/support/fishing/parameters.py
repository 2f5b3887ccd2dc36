"""The types and limits of the parameters of the fishing notebook."""

from typing import Annotated

from pydantic import Field

from support.shared.parameters import Ascending, Count, PaperParameters, Positive, Probability, Several, Whole

Steps = Annotated[Whole, Field(ge=20)]  # with fewer, Euler's scheme can turn the stock negative


class Parameters(PaperParameters, frozen=True):
    PAIRED = ("minibatches", "epochs")

    size: Count
    steps: Ascending[Steps]
    minibatches: Several[Count]
    epochs: Several[Count]
    epsilon: Probability
    target: Positive
    step: Positive
    penalties: Several[Positive]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each minibatch with its epochs."""
        return list(dict.fromkeys(zip(self.minibatches, self.epochs, strict=True)))
