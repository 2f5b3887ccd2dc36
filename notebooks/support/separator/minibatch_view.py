"""What a minibatch alone can see: its accuracy, and the design that its quantile leads to."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from chanceopt import SGD
from chanceopt.quantile import SelectQuantile

SIZES = (10, 100, 1000)  # those of Figure 2
DRAWS = 5000


def accuracies(sorted_right: np.ndarray, seed: int) -> dict[int, np.ndarray]:
    """For each size, the share of particles that are sorted right in many random minibatches."""
    rng = np.random.default_rng(seed)
    return {size: rng.choice(sorted_right, (DRAWS, size)).mean(axis=1) for size in SIZES}


def without_delay(oracle: Any, x: np.ndarray, sgd: SGD) -> Iterator[np.ndarray]:
    """A method with the updates of `sgd`, whose step is a function, but with the minibatch's own quantile."""
    step: Any = sgd.step
    count = max(1, oracle.size // sgd.minibatch)
    for penalty in sgd.penalties:
        orders = [oracle.rng.permutation(oracle.size) for _ in range(sgd.epochs)]
        minibatches = [minibatch for order in orders for minibatch in np.array_split(order, count)]
        for k, minibatch in enumerate(minibatches):
            tracker = SelectQuantile(oracle.g(x, minibatch), oracle.epsilons[0])
            gradient = oracle.grad_f(x, minibatch)
            if tracker.value > 0:
                gradient = gradient + penalty * tracker.value * oracle.grad_g(x, minibatch[tracker.index])
            x = oracle.project(x - step(k, penalty) * gradient)
            yield x
