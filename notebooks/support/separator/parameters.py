"""The parameters of the separator notebook."""

from support.shared.parameters import Count, PaperParameters, Positive, Probability, Several


class Parameters(PaperParameters, frozen=True):
    FULL_SIZE = {
        "sizes": [1_000, 10_000, 100_000],
        "minibatches": [10, 100, 1000],
        "repeats": [40, 10, 5],
        "test_size": 1_000_000,
    }
    PAIRED = ("sizes", "minibatches", "repeats")

    sizes: Several[Count] = [1_000, 10_000]
    minibatches: Several[Count] = [10, 100]
    repeats: Several[Count] = [6, 2]
    test_size: Count = 100_000
    epochs: Count = 20
    epsilon: Probability = 0.1
    step: Positive = 1e-4
    penalties: Several[Positive] = [1e3, 1e4, 1e5, 1e6]
    workers: Count | None = 1

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each size with its minibatch, smallest first."""
        return sorted(set(zip(self.sizes, self.minibatches, strict=True)))

    @property
    def further_samples(self) -> list[tuple[int, int, int]]:
        """The size, minibatch and number of every sample but the first of each pair, largest first."""
        lists = zip(self.sizes, self.minibatches, self.repeats, strict=True)
        samples = {(size, minibatch, k) for size, minibatch, count in lists for k in range(1, count)}
        return sorted(samples, reverse=True)
