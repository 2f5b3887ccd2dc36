"""The experiment of Appendix E: the profit and its gradient on minibatches, with random and mean prices."""

from dataclasses import dataclass

import numpy as np

from chanceopt.applications import fishing


@dataclass(frozen=True)
class Sample:
    """A row for each minibatch."""

    profits: np.ndarray
    gradients: np.ndarray


def on_minibatches(rates: np.ndarray, scenarios: np.ndarray, minibatch: int) -> Sample:
    loss = fishing.problem(scenarios).objective
    batches = np.split(scenarios, len(scenarios) // minibatch)
    return Sample(
        profits=np.array([-loss.f(rates, batch).mean() for batch in batches]),
        gradients=np.array([-loss.grad(rates, batch) for batch in batches]),
    )


def with_mean_prices(scenarios: np.ndarray) -> np.ndarray:
    """The same fish, with each random walk replaced by its mean, which is its start."""
    steps = scenarios.shape[1] // 3 - 1
    flat = scenarios.copy()
    flat[:, 3:] = np.repeat(scenarios[0, 3::steps], steps)
    return flat


def relative_differences(random: Sample, mean: Sample) -> np.ndarray:
    """For each minibatch and each entry of the gradient."""
    with np.errstate(all="ignore"):
        return abs(random.gradients / mean.gradients - 1)
