"""The types and limits of the parameters of the complexity notebook."""

from support.shared.parameters import Ascending, Count, PaperParameters, Positive


class Parameters(PaperParameters, frozen=True):
    sizes: Ascending[Count]
    minibatch: Count
    repeats: Count
    patience: Positive
    scenarios: Count
    epochs: Count
    race_seeds: Count
    workers: Count | None
