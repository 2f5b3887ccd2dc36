"""The paper's remark, of each application, that its constraint is not convex."""

import numpy as np

from chanceopt import Problem
from support.shared.findings import Claim, Findings
from support.shared.parameters import BaseParameters

ROUNDING = 1e-9  # what g must exceed a chord by


def values_of_g(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The largest member in each scenario."""
    scenarios = np.asarray(problem.scenarios)
    return problem.constraints[0].g(x, scenarios).reshape(len(scenarios), -1).max(axis=1)


def convexity(
    params: BaseParameters, problem: Problem, x: np.ndarray, other: np.ndarray, where: str
) -> Findings:
    """A convex g would lie nowhere above its chord from x to `other`."""
    chord = (values_of_g(problem, x) + values_of_g(problem, other)) / 2
    above = np.mean(values_of_g(problem, (x + other) / 2) > chord + ROUNDING)
    ours = f"above a chord in {above:.0%} of the scenarios"
    yield Claim(where, "g is not convex", "not convex", ours, above > 0)
