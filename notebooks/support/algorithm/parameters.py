"""The types and limits of the parameters of the algorithm notebook."""

from typing import Annotated

from pydantic import Field

from support.shared.parameters import Count, Number, PaperParameters


class Parameters(PaperParameters, frozen=True):
    size: Count
    minibatch: Count
    epochs: Count
    momentum: Annotated[Number, Field(ge=0, lt=1)]
    neighbours: Count
    repeats: Count
    workers: Count | None
