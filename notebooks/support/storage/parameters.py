"""The types and limits of the parameters of the storage notebook."""

from typing import Annotated

from pydantic import Field

from support.shared.parameters import BaseParameters, Count, Positive, Probability, Seed, Whole


class Parameters(BaseParameters, frozen=True):
    epsilon: Probability
    sites: Count
    connection: Positive
    size: Annotated[Whole, Field(ge=25)]  # the cone programme needs the covariance of 24 hours
    test_size: Count
    seed: Seed
