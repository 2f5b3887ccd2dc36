"""The parameters of the portfolio notebook."""

from typing import Annotated

from pydantic import Field

from support.shared.parameters import BaseParameters, Number, Positive, Probability, Whole


class Parameters(BaseParameters, frozen=True):
    epsilon: Probability = 0.05
    limit: Positive = 2.0
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    last_fitted: Annotated[Whole, Field(ge=1990, le=2021)] = 2011  # the prices run from 1990 to 2022
