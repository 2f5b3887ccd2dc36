"""The paper's three applications as benchmark cases. Their true optima are not known."""

from benchmarks.problems import Case, levelling, stretched
from chanceopt.applications import fishing, gas, separator


def fishing_case(steps: int, size: int, seed: int = 0) -> Case:
    problem = fishing.problem(fishing.scenarios(size, steps, seed))
    return Case(problem, fishing.start(problem), levelled=levelling(problem, stretched))


def separator_case(size: int, seed: int = 0) -> Case:
    problem = separator.problem(separator.scenarios(size, seed))
    levelled = levelling(problem, lambda x, amount: x * [1 + amount, 1, 1])
    return Case(problem, separator.start(problem), levelled=levelled)


def gas_case(size: int, seed: int = 0) -> Case:
    problem = gas.problem(gas.STAND_IN, gas.stand_in_demands(size, seed))
    return Case(problem, gas.start(problem), levelled=levelling(problem, stretched))
