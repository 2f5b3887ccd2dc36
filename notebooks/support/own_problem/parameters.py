"""The types and limits of the parameters of the portfolio notebook."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from support.shared.parameters import BaseParameters, Count, File, Number, Positive, Probability, Whole


class Parameters(BaseParameters, frozen=True):
    epsilon: Probability
    limit: Positive
    confidence: Annotated[Number, Field(ge=0.5, lt=1)]
    block: Count | None
    last_fitted: Annotated[Whole, Field(ge=1990, le=2021)]  # the prices run from 1990 to 2022
    file: Annotated[File, BeforeValidator(str)] | None  # papermill passes a name of digits as a number
    unit: Literal["percent", "fraction", "price"] | None
