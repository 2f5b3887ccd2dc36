"""The parameters of the power flow notebook."""

from typing import Annotated

from pydantic import Field

from support.shared.parameters import Ascending, BaseParameters, Count, Number, Probability, Seed, Whole


class Parameters(BaseParameters, frozen=True):
    epsilon: Probability = 0.05
    farms: Ascending[Annotated[Whole, Field(ge=1, le=39)]] = [2, 10, 19, 22, 25, 29]
    wind_share: Probability = 0.2
    error: Annotated[Number, Field(ge=0.001, le=1)] = 0.25
    skewness: Annotated[Number, Field(ge=-10, le=10)] = -1.5
    rating: Annotated[Number, Field(ge=0.01, le=100)] = 1.0
    size: Count = 10_000
    test_size: Count = 200_000
    seed: Seed = 0
