"""What a minibatch alone can see: its accuracy, and the design that its quantile leads to."""

from collections.abc import Sequence

import numpy as np

from chanceopt import SGD, Problem
from chanceopt.applications import separator

SIZES = (10, 100, 1000)  # those of Figure 2
DRAWS = 5000


def accuracies(sorted_right: np.ndarray, seed: int) -> dict[int, np.ndarray]:
    """For each size, the share of particles that are sorted right in many random minibatches."""
    rng = np.random.default_rng(seed)
    return {size: rng.choice(sorted_right, (DRAWS, size)).mean(axis=1) for size in SIZES}


def without_delay(problem: Problem, stages: Sequence[SGD], seed: int) -> np.ndarray:
    """The updates of these stages, but with the quantile of the minibatch alone."""
    x, chance, rng = separator.start(problem), problem.constraints[0], np.random.default_rng(seed)
    for stage in stages:
        count = max(1, len(problem.scenarios) // stage.minibatch)
        for _ in range(stage.epochs):
            for batch in np.array_split(rng.permutation(problem.scenarios), count):
                z = chance.g(x, batch)
                q = np.quantile(z, 1 - chance.epsilon, method="inverted_cdf")
                push = stage.penalties[0] * max(q, 0) * chance.grad(x, batch[z == q])[0]
                x = np.clip(x - stage.step * (problem.objective.grad(x) + push), *problem.bounds)
    return x
