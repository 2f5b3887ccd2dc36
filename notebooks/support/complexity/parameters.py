"""The parameters of the complexity notebook."""

from support.shared.parameters import Ascending, Count, PaperParameters, Positive


class Parameters(PaperParameters, frozen=True):
    FULL_SIZE = {
        "sizes": [1_000, 10_000, 100_000, 1_000_000],
        "repeats": 3,
        "patience": 1.5,
        "scenarios": 100_000,
    }

    sizes: Ascending[Count] = [1_000, 10_000, 100_000]
    minibatch: Count = 100
    repeats: Count = 1
    patience: Positive = 0.3
    scenarios: Count = 10_000
    epochs: Count = 30
    workers: Count | None = 1
