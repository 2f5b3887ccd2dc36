"""Neyman-Pearson classification: a network finds the most positives, and flags few of the negatives."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.problems import Case
from chanceopt import Chance, Cost, Problem
from chanceopt.arguments import allowed_failures

EPSILON = 0.05
WEIGHT_DECAY = 1e-3
CLUSTERS = 5  # of each class
MOST_POSITIVES = 2000
# The reference makes MULTIPLIER_UPDATES runs of L-BFGS-B, of INNER_ITERATIONS each.
MULTIPLIER_UPDATES = 5
INNER_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class Network:
    """One hidden layer of tanh. x holds its weights and biases, and then those of the output."""

    positives: np.ndarray
    hidden: int

    def layer(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        weights = x[: -self.hidden - 1].reshape(-1, self.hidden)
        return np.tanh(xi @ weights[:-1] + weights[-1])

    def score(self, x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Above zero, a row is flagged."""
        return self.layer(x, xi) @ x[-self.hidden - 1 : -1] + x[-1]

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        layer = self.layer(x, xi)
        back = w[:, None] * x[-self.hidden - 1 : -1] * (1 - layer**2)
        return np.concatenate([(xi.T @ back).ravel(), back.sum(axis=0), w @ layer, [w.sum()]])

    def loss(self, x: np.ndarray) -> float:
        misses = np.logaddexp(0, 1 - self.score(x, self.positives))
        return misses.mean() + 0.5 * WEIGHT_DECAY * x[:-1] @ x[:-1]

    def loss_gradient(self, x: np.ndarray) -> np.ndarray:
        w = -expit(1 - self.score(x, self.positives)) / len(self.positives)
        return self.vjp(x, self.positives, w) + WEIGHT_DECAY * np.append(x[:-1], 0)

    def start(self, rng: np.random.Generator) -> np.ndarray:
        inputs = self.positives.shape[1]
        first = rng.normal(0, inputs**-0.5, inputs * self.hidden)
        second = rng.normal(0, self.hidden**-0.5, self.hidden)
        return np.concatenate([first, np.zeros(self.hidden), second, [0]])


def augmented_lagrangian(network: Network, negatives: np.ndarray, x: np.ndarray) -> float:
    """The reference: L-BFGS-B on a smoothed quantile. The bias then makes the constraint hold exactly."""
    k = allowed_failures(EPSILON, len(negatives))
    kernel = 1 - (np.arange(-k, k + 1) / (k + 1)) ** 2
    kernel /= kernel.sum()

    def smoothed_quantile(x: np.ndarray) -> tuple[float, np.ndarray]:
        scores = network.score(x, negatives)
        band = np.argsort(-scores)[: len(kernel)]
        return scores[band] @ kernel, network.vjp(x, negatives[band], kernel)

    def lagrangian(x: np.ndarray, multiplier: float) -> tuple[float, np.ndarray]:
        quantile, gradient = smoothed_quantile(x)
        pull = max(multiplier + quantile, 0)
        return network.loss(x) + pull**2 / 2, network.loss_gradient(x) + pull * gradient

    multiplier = 0.0
    for _ in range(MULTIPLIER_UPDATES):
        x = minimize(
            lagrangian, x, (multiplier,), "L-BFGS-B", jac=True, options={"maxiter": INNER_ITERATIONS}
        ).x
        multiplier = max(multiplier + smoothed_quantile(x)[0], 0)
    quantile = np.sort(network.score(x, negatives))[-k - 1]
    return network.loss(np.append(x[:-1], x[-1] - quantile))


def classifier(positives: np.ndarray, negatives: np.ndarray, hidden: int, rng: np.random.Generator) -> Case:
    network = Network(positives, hidden)
    false_alarms = Chance(network.score, EPSILON, vjp=network.vjp)
    problem = Problem(Cost(network.loss, network.loss_gradient), [false_alarms], negatives)
    x0 = network.start(rng)
    return Case(problem, x0, reference=partial(augmented_lagrangian, network, negatives, x0))


def clusters(inputs: int, hidden: int, size: int, seed: int = 0) -> Case:
    """Each class is a mixture of normal clusters. The network has (inputs + 2) * hidden + 1 weights."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(0, 0.35 * (20 / inputs) ** 0.5, (CLUSTERS, 2, inputs))

    def draw(label: int, count: int) -> np.ndarray:
        return centres[rng.integers(CLUSTERS, size=count), label] + 0.35 * rng.standard_normal(
            (count, inputs)
        )

    positives = draw(1, min(size, MOST_POSITIVES))
    return classifier(positives, draw(0, size), hidden, rng)


def digits(size: int = 1000, seed: int = 0) -> Case:
    """Odd against even in scikit-learn's images of digits, with 2,113 weights and up to 891 negatives."""
    from sklearn.datasets import load_digits  # slow to import

    images, labels = load_digits(return_X_y=True)
    images = images / images.max()
    is_odd = labels % 2 == 1
    return classifier(images[is_odd][:size], images[~is_odd][:size], 32, np.random.default_rng(seed))
