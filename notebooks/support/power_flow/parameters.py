"""The types and limits of the parameters of the power flow notebook."""

from typing import Annotated

from pydantic import Field

from support.shared.parameters import Ascending, BaseParameters, Count, Number, Probability, Seed, Whole


class Parameters(BaseParameters, frozen=True):
    epsilon: Probability
    farms: Ascending[Annotated[Whole, Field(ge=1, le=39)]]
    wind_share: Probability
    error: Annotated[Number, Field(ge=0.001, le=1)]
    skewness: Annotated[Number, Field(ge=-10, le=10)]
    rating: Annotated[Number, Field(ge=0.01, le=100)]
    size: Count
    test_size: Count
    seed: Seed
