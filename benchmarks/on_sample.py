"""`solve` and `frontier` for the optimum of the given scenarios, which references and peers compute."""

from typing import Any

import chanceopt
from chanceopt import Auto, Problem, Result

UNCALIBRATED = Auto(calibrate=False)


def solve(problem: Problem, x0: Any, method: Any = None, *others: Any, **options: Any) -> Result:
    return chanceopt.solve(problem, x0, method or UNCALIBRATED, *others, **options)


def frontier(problem: Problem, x0: Any, epsilons: Any, **options: Any) -> Any:
    return chanceopt.frontier(problem, x0, epsilons, **{"method": UNCALIBRATED} | options)
