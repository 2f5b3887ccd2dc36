"""The problems that Auto is given. They have the user's cost and deterministic constraints, but never g."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chanceopt.evaluation.functions import Check, PlainFunction
from chanceopt.methods import Auto
from chanceopt.problem.problem import Problem
from chanceopt.problem.region import Region
from chanceopt.problem.terms import Chance, Cost
from chanceopt.results.result import Result, Status
from chanceopt.solve import solve
from chanceopt.surrogate.forecast import Limit
from chanceopt.surrogate.model import Model
from chanceopt.surrogate.trust_region import TrustRegion

AUTO = Auto(calibrate=False)  # it sees only the worst scenarios, which are no sample to calibrate on


def deterministic_constraints(domain: Region) -> list[Any]:
    """Those of the user, on the flat vector x."""
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    constraints: list[Any] = []
    start = domain.linear_rows.shape[0]
    if start:
        constraints.append(LinearConstraint(domain.linear_rows, domain.low[:start], domain.high[:start]))
    for each in domain.nonlinear:
        rows = slice(start, start + each.size)
        jacobian = each.grad or "2-point"
        constraints.append(NonlinearConstraint(each.function, domain.low[rows], domain.high[rows], jacobian))
        start = rows.stop
    return constraints


@dataclass(frozen=True)
class Subproblems:
    f: PlainFunction
    domain: Region
    check: Check

    def cost(self, x: np.ndarray) -> float:
        return float(self.f.values(x)[0])

    def gain(self, region: TrustRegion, x: np.ndarray) -> float:
        """The change of the cost in the step to x, over the most that a step in the region can make."""
        changes = [
            abs(self.cost(np.where(axis, side, region.x)) - self.cost(region.x))
            for axis in np.eye(len(x), dtype=bool)
            for side in region.box
        ]
        change = abs(self.cost(x) - self.cost(region.x))
        return change and change / max(np.nansum(changes) / 2, change)

    def nearest_start(self) -> np.ndarray:
        """The design nearest to the start that meets the deterministic constraints, if any does."""
        domain = self.domain
        if not domain.violated(domain.start):
            return domain.start
        whole = TrustRegion(domain, domain.start, radius=1)
        distance = Cost(lambda x: np.square(whole.offsets(x)).sum())
        holds = Chance(lambda x, xi: xi, 0.5)  # a Problem needs some scenarios
        return self.solved(distance, [holds], -np.ones(1), (domain.lower, domain.upper), domain.start).x

    def step(
        self, model: Model, limits: Sequence[Limit], scenarios: np.ndarray, region: TrustRegion
    ) -> Result:
        """The model's best design in the region, if only these of all scenarios can fail."""
        chances = []
        for limit in limits:
            part = model.of(limit.members)
            chances.append(Chance(part.g, (limit.allowed + 0.5) / len(scenarios), part.grad))
        return self.solved(Cost(self.f.function, self.f.grad), chances, scenarios, region.box, region.x)

    def solved(
        self, cost: Cost, chances: list[Chance], scenarios: np.ndarray, box: tuple, start: np.ndarray
    ) -> Result:
        from scipy.optimize import Bounds

        problem = Problem(cost, chances + deterministic_constraints(self.domain), scenarios, Bounds(*box))
        with warnings.catch_warnings(action="ignore"):  # they would speak of this problem, and not the user's
            result = solve(problem, start, AUTO, progress=False, callback=lambda _: self.check())
        # Auto turns a stop into a result, but it was meant for the whole search.
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        self.check()
        return result
