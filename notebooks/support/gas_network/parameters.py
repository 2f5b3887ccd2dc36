"""The types and limits of the parameters of the gas notebook."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from chanceopt.applications import gas
from support.shared.parameters import (
    Ascending,
    Count,
    File,
    PaperParameters,
    Positive,
    Probability,
    Several,
    plain,
)

FileOptions = Annotated[dict[Literal["pipes", "demands"], dict[str, Any]], BeforeValidator(plain)]


class Parameters(PaperParameters, frozen=True):
    pipes: File
    demands: File
    root: str | int | None
    file_options: FileOptions
    lower: Annotated[Any, BeforeValidator(plain)]
    epsilon: Probability
    scenarios: Count
    minibatches: Ascending[Count]
    epochs: Ascending[Count]
    step: Positive
    penalties: Several[Positive]
    workers: Count | None

    @model_validator(mode="after")
    def check_network(self) -> Self:
        missing = [name for name in ("pipes", "demands", "root") if getattr(self, name) is None]
        if len(missing) in (1, 2):
            raise ValueError(f"expected pipes, demands and root together, got no {' and no '.join(missing)}")
        if self.stand_in:  # the library knows what a lower bound may be, and names it if it is not
            gas.problem(gas.STAND_IN, gas.stand_in_demands(1), lower=self.lower)
        return self

    @property
    def stand_in(self) -> bool:
        return self.pipes is None

    @property
    def label(self) -> str:
        return "Stand-in network" if self.stand_in else "Your network"
