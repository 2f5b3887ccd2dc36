"""Set covering: choose the cheapest sites that serve all customers. HiGHS gives the exact references."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.stats import norm

from benchmarks.models.logistics import EPSILON, strong_milp
from benchmarks.problems import Case, linear_cost
from chanceopt import Chance, Problem
from chanceopt.arguments import allowed_failures

SITES_IN_REACH = 10  # of each customer
DEMAND = 0.6
SUPPLY_VARIANCE = 0.09
# A customer calls with a probability of up to MAX_CALLS / customers.
MAX_CALLS = 0.6


def sites_and_costs(customers: int, sites: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A 0-1 matrix with a row for each customer, and the cost of each site."""
    in_reach = np.tile(np.arange(sites) < SITES_IN_REACH, (customers, 1))
    return rng.permuted(in_reach, axis=1).astype(float), rng.integers(1, 101, sites).astype(float)


def uncertain_supply(customers: int, sites: int, size: int, seed: int = 0) -> Case:
    """A site supplies a normal amount with mean 1. One random number stands for all customers' totals."""
    rng = np.random.default_rng(seed)
    reach, costs = sites_and_costs(customers, sites, rng)
    z = rng.permutation(norm.ppf((np.arange(size) + 0.5) / size))

    def spread(x: np.ndarray) -> np.ndarray:
        return np.sqrt(SUPPLY_VARIANCE * reach @ x**2 + 1e-12)

    def shortfall(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return DEMAND - reach @ x + np.outer(z, spread(x))

    def vjp(x: np.ndarray, z: np.ndarray, w: np.ndarray) -> np.ndarray:
        return -w.sum(axis=0) @ reach + SUPPLY_VARIANCE * x * ((z @ w / spread(x)) @ reach)

    def reference() -> float:
        """In binaries, the constraint only asks for a number of sites within reach of each customer."""
        quantile = np.sort(z)[-allowed_failures(EPSILON, size) - 1]
        counts = np.arange(SITES_IN_REACH + 1)
        is_enough = counts >= DEMAND + quantile * np.sqrt(SUPPLY_VARIANCE * counts)
        served = LinearConstraint(reach, lb=counts[is_enough].min())
        return milp(costs, integrality=1, bounds=(0, 1), constraints=served).fun

    problem = Problem(linear_cost(costs), [Chance(shortfall, EPSILON, vjp=vjp)], z, (0, 1), integrality=1)
    return Case(problem, np.ones(sites), reference=reference)


def rare_calls(customers: int, sites: int, size: int, seed: int = 0) -> Case:
    """The scenarios are 0-1: which customers call. Some may be left without a site, but not all."""
    rng = np.random.default_rng(seed)
    reach, costs = sites_and_costs(customers, sites, rng)
    probabilities = rng.uniform(0, MAX_CALLS / customers, customers)
    calls = (rng.random((size, customers)) < probabilities).astype(float)
    served = Chance(lambda x, xi: xi - reach @ x, EPSILON, vjp=lambda x, xi, w: -w.sum(axis=0) @ reach)
    problem = Problem(linear_cost(costs), [served], calls, (0, 1), integrality=1)
    reference = partial(strong_milp, costs, sparse.csr_matrix(reach), calls, whole=True)
    return Case(problem, np.ones(sites), reference=reference)
