"""The paper's remark, of each application, that its constraint is not convex."""

import numpy as np

from chanceopt import Problem
from support.shared.findings import Claim, Findings

ROUNDING = 1e-9  # what g must exceed a chord by


def check_convexity(problem: Problem, x: np.ndarray, other: np.ndarray, where: str) -> Findings:
    """A convex g would lie nowhere above its chord from x to `other`."""
    scenarios = np.asarray(problem.scenarios)

    def largest_member(design: np.ndarray) -> np.ndarray:
        return problem.constraints[0].g(design, scenarios).reshape(len(scenarios), -1).max(axis=1)

    chord = (largest_member(x) + largest_member(other)) / 2
    above = np.mean(largest_member((x + other) / 2) > chord + ROUNDING)
    ours = f"above a chord in {above:.0%} of the scenarios"
    yield Claim(where, "g is not convex", "not convex", ours, above > 0)
