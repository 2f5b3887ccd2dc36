"""What one phase hands to the next: where its descent ended, and on which sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.methods.auto.sample.approximation import SampleApproximation
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.results.result import Status


@dataclass(frozen=True, eq=False)
class PhaseResult:
    saa: SampleApproximation
    descent: SqpResult
    allocated: Sequence[bool] = ()  # for each chance constraint: are its failures allocated to its members?

    @property
    def x(self) -> np.ndarray:
        return self.descent.x

    @property
    def status(self) -> Status:
        return self.descent.status

    @property
    def sampling_error(self) -> float:
        """Of the objective: the standard error of each quantile times its multiplier, summed."""
        return self.descent.sampling_error

    @property
    def curvature(self) -> Curvature:
        return self.descent.state.curvature

    def with_status(self, status: Status) -> "PhaseResult":
        return replace(self, descent=replace(self.descent, status=status))

    def objective_on_sample(self) -> float:
        """On all scenarios of the SAA, of which the descent may have used a subsample."""
        saa = self.saa
        if saa.objective.exact:
            return self.descent.point.f
        return saa.evaluator.objective(self.x, saa.rows)
