"""The types and limits of the parameters of the cantilever notebook."""

from support.shared.parameters import BaseParameters, Count, Positive, Probability, Seed


class Parameters(BaseParameters, frozen=True):
    epsilon: Probability
    most_deflection: Positive
    size: Count
    calls: Count
    seed: Seed
