"""The paper's gas problem on a generated tree that is shaped like a town's distribution grid."""

import numpy as np

from benchmarks.problems import Case
from chanceopt.applications import gas
from chanceopt.arguments import allowed_failures

NODES = 2559
EPSILON = 0.15
HOUSES = 0.59  # the share of the nodes that are houses; the others are joints of the mains
STREET = 40  # the mean number of pipes in a street, which makes paths of a few hundred pipes
# The median and the logarithmic spread of phi, in bar² / (kg/h)², and of a house's mean draw, in kg/h.
MAIN, SERVICE, DRAW = (2e-8, 1.0), (5e-6, 0.8), (0.22, 0.35)
VARIATION, CORRELATION = 0.2, 0.3  # of the draws


def lognormal(rng: np.random.Generator, law: tuple[float, float], count: int) -> np.ndarray:
    median, spread = law
    return median * rng.lognormal(0, spread, count)


def town_tree(joints: int, houses: int, rng: np.random.Generator) -> gas.Network:
    """Streets branch off earlier streets, and each house hangs on a joint. Houses have the last numbers."""
    parents = [rng.integers(joint) if rng.random() < 1 / STREET else joint - 1 for joint in range(1, joints)]
    parents += list(rng.integers(1, joints, houses))
    phi = np.append(lognormal(rng, MAIN, joints - 1), lognormal(rng, SERVICE, houses))
    return gas.Network(zip(map(int, parents), range(1, joints + houses), phi, strict=True), root=0)


def town_gas(nodes: int, size: int, seed: int = 0) -> Case:
    """The reference serves the mildest scenarios. It is an objective to beat, and hardly a method."""
    rng, houses = np.random.default_rng(seed), round(HOUSES * nodes)
    network = town_tree(nodes - houses, houses, rng)
    is_house = np.array(network.nodes, int) >= nodes - houses
    weather, own = rng.normal(size=(size, 1)), rng.normal(size=(size, houses))
    noise = CORRELATION**0.5 * weather + (1 - CORRELATION) ** 0.5 * own
    demands = np.zeros((size, nodes))
    demands[:, is_house] = lognormal(rng, DRAW, houses) * np.maximum(1 + VARIATION * noise, 0)
    problem = gas.problem(network, demands, EPSILON)

    def reference() -> float:
        need = np.sqrt(problem.constraints[0].g(np.zeros(nodes), demands))
        mildest = np.argsort(need.sum(axis=1))[: size - allowed_failures(EPSILON, size)]
        return need[mildest].max(axis=0).sum()

    return Case(problem, gas.start(problem), reference=reference)
