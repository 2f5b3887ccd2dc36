"""Two remarks that the paper makes of all its applications."""

import numpy as np

from chanceopt import Problem
from support.shared.findings import Claim, Findings

ROUNDING = 1e-9  # what g must exceed a chord by


def check_assumptions(problem: Problem, x: np.ndarray, other: np.ndarray, where: str) -> Findings:
    """That g is not convex, on the chord from x to `other`, and that no scenarios tie at its quantile."""
    chance, scenarios = problem.constraints[0], np.asarray(problem.scenarios)
    at_x, at_other, halfway = (
        chance.g(design, scenarios).reshape(len(scenarios), -1).max(axis=1)
        for design in (x, other, (x + other) / 2)
    )
    above = np.mean(halfway > (at_x + at_other) / 2 + ROUNDING)
    ours = f"above a chord in {above:.0%} of the scenarios"
    yield Claim(where, "g is not convex", "not convex", ours, above > 0)
    ties = np.sum(at_x == np.quantile(at_x, 1 - chance.epsilon, method="inverted_cdf"))
    yield Claim(
        "Section 3.1", "one scenario realises the quantile", "always", f"{ties} at the solution", ties == 1
    )
