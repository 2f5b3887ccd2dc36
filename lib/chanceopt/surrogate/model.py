"""The model of g: a Gaussian process for each member, fitted to the calls near a design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chanceopt.surrogate.process import Process

CALLS_PER_INPUT = 8  # that a fit takes at least. Those from further off would cost it accuracy, and time.


def joined(designs: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
    """The inputs (x, xi), (b, n + d), from one design or from one for each scenario."""
    designs = np.broadcast_to(designs, (len(scenarios), designs.shape[-1]))
    return np.hstack([designs, scenarios.reshape(len(scenarios), -1)])


@dataclass(frozen=True)
class Model:
    """Its methods have a column for each member. `g` and `grad` are those of a `Chance`."""

    processes: Sequence[Process]
    margins: np.ndarray  # added to g

    def of(self, members: Any) -> "Model":
        return Model([self.processes[j] for j in members], self.margins[members])

    def g(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        inputs = joined(x, xi)
        return np.column_stack([process.predict(inputs) for process in self.processes]) + self.margins

    def grad(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        inputs = joined(x, xi)
        return np.stack([process.gradient(inputs)[:, : len(x)] for process in self.processes], axis=1)

    def deviations(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        inputs = joined(x, xi)
        return np.column_stack([process.deviation(inputs) for process in self.processes])


def fitted(inputs: np.ndarray, values: np.ndarray, distances: np.ndarray, last: Model | None) -> Model:
    """To each member's finite values in the nearest calls, and in all others up to a distance of 1."""
    count = CALLS_PER_INPUT * inputs.shape[1]
    processes = []
    for j, member in enumerate(values.T):
        finite = np.isfinite(member)
        nearest = np.sort(distances[finite])[:count]
        near = finite & (distances <= max(nearest[-1], 1))
        processes.append(Process(inputs[near], member[near], None if last is None else last.processes[j]))
    return Model(processes, np.zeros(len(processes)))
