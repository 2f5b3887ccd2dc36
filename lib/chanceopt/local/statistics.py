"""The terms that sum up the scenarios in one number: an expectation, a CVaR, a quantile or a failure rate."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from chanceopt.evaluation.evaluator import ONLY_MEMBER
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.evaluation.order_statistics import WeightedMean, largest
from chanceopt.evaluation.statistics import TailMean
from chanceopt.local.boundary import spreads_of
from chanceopt.local.chances import ChanceTerm
from chanceopt.local.gradients import MIN_GRADIENTS, Gradients, Summands, estimates
from chanceopt.local.neighbourhood import Neighbourhood, evenly
from chanceopt.local.pairs import BAND, Pairs, band_at
from chanceopt.local.terms import PlainTerm
from chanceopt.problem.cvar import CVaRConstraint
from chanceopt.scenarios.rows import Rows

# The most scenarios in the smooth model of an expectation or a CVaR.
MODEL_SAMPLE = 2048
# Of a large sample's tail, this number of scenarios gives the mean gradient to within 1% of their spread.
MAX_TAIL = 10_000
# Losses tie if they differ by at most this share of their spread. One tie too many leaves the mixture open.
TIE = 1e-6


class StatisticTerm(ABC):
    size = 1

    def __init__(self, near: Neighbourhood, f: ScenarioFunction) -> None:
        self.near = near
        self.f = f

    @abstractmethod
    def chosen_pairs(self) -> Pairs:
        """Those of its smooth model."""

    @cached_property
    def pairs(self) -> Pairs:
        return self.chosen_pairs()

    def changes(self, y: np.ndarray) -> np.ndarray:
        return self.pairs.changes(y)

    def jacobian(self, y: np.ndarray) -> Any:
        return self.pairs.jacobian(y)

    def thinned_pairs(self, rows: Rows, positions: np.ndarray, weights: np.ndarray) -> Pairs:
        kept = evenly(np.arange(len(positions)), MODEL_SAMPLE)
        weights = weights[kept] * len(positions) / len(kept)
        return Pairs(self.near, self.f, rows, positions[kept], np.zeros_like(kept), weights[None])

    def gradients_of_parts(self, rows: Rows, positions: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """Estimates of the gradient of a weighted sum. The parts are interleaved, as rows may be sorted."""
        near = self.near
        parts = min(MIN_GRADIENTS, len(positions))
        jacobians = []
        for part in range(parts):
            own = rows.subset(positions[part::parts])
            shares = weights[part::parts, None] * parts
            arguments = (self.f, near.sides[part % 2], own, near.differences(self.f), ONLY_MEMBER, shares)
            jacobians.append(near.evaluator.summed_gradient(*arguments)[None])
        return jacobians


class MeanTerm(StatisticTerm):
    def __init__(self, near: Neighbourhood, f: ScenarioFunction) -> None:
        super().__init__(near, f)
        self.positions = np.arange(len(near.sample))
        self.probabilities = near.weights / near.sample.unit_weight

    def chosen_pairs(self) -> Pairs:
        return self.thinned_pairs(self.near.sample, self.positions, self.probabilities)

    @cached_property
    def gradients(self) -> list[Gradients]:
        near = self.near
        jacobians = self.gradients_of_parts(near.sample, self.positions, self.probabilities)
        return [estimates(jacobians, [(slice(None), near.evaluator.losses(near.x, near.series, self.f))])]

    def values(self, y: np.ndarray) -> np.ndarray:
        return np.array([self.near.evaluator.mean(self.f, y, self.near.all_rows)])


class CVaRTerm(StatisticTerm):
    """CVaR = t + E max(f - t, 0) / share, where t is the value at risk (Rockafellar and Uryasev).

    It takes `count` gradients in single scenarios at most.
    """

    def __init__(self, near: Neighbourhood, f: ScenarioFunction, statistic: TailMean, count: int) -> None:
        super().__init__(near, f)
        self.statistic = statistic
        self.count = count

    @cached_property
    def losses(self) -> np.ndarray:
        return self.near.evaluator.losses(self.near.x, self.near.series, self.f)

    @cached_property
    def tail(self) -> WeightedMean:
        """At x, in the series."""
        return self.statistic.tail(self.losses, self.near.series)

    def chosen_pairs(self) -> Pairs:
        return self.thinned_pairs(self.near.series, self.tail.positions, self.tail.weights)

    @cached_property
    def gradients(self) -> list[Gradients]:
        positions, weights, values = self.tail
        excesses = [(positions, (values - values.min()) / self.statistic.share)]
        if self.near.is_whole:
            return [self.gradients_at_ties(excesses)]
        # Ties are nothing beside the noise of a sample.
        kept = evenly(np.arange(len(positions)), MAX_TAIL)
        shares = weights[kept] / weights[kept].sum()
        return [estimates(self.gradients_of_parts(self.near.series, positions[kept], shares), excesses)]

    def gradients_at_ties(self, summands: Summands) -> Gradients:
        """Any mixture of the scenarios that tie at t may complete the tail. Each gives a gradient."""
        near = self.near
        differences = near.differences(self.f)
        is_tie = np.abs(self.losses - self.tail.values.min()) <= TIE * spreads_of(self.losses[:, None])
        beyond = self.tail._replace(weights=self.tail.weights * ~is_tie[self.tail.positions])
        ties = near.series.subset(evenly(np.flatnonzero(is_tie), self.count))
        jacobians = []
        for y in near.sides:
            of_beyond = near.evaluator.tail_gradient(self.f, y, near.series, differences, beyond)
            for of_ties in near.evaluator.gradients(self.f, y, ties, differences, np.zeros(len(ties), int)):
                jacobians.extend(of_beyond + (1 - beyond.weights.sum()) * of_ties[:, None])
        gradients = estimates(jacobians, summands)
        if len(ties) < is_tie.sum():
            return gradients
        # Some mixture of them is the very gradient, so none is an estimate of another.
        return gradients._replace(estimands=np.arange(len(jacobians)))


class CVaRLimitTerm(CVaRTerm):
    """A CVaR as a constraint, which remembers its last exact pass."""

    def __init__(self, near: Neighbourhood, cvar: CVaRConstraint, count: int) -> None:
        super().__init__(near, cvar.f, cvar.statistic, count)
        self.cvar = cvar

    @cached_property
    def tail(self) -> WeightedMean:
        near = self.near
        return self.cvar.tail(near.x) if len(near.series) == len(near.all_rows) else super().tail

    def values(self, y: np.ndarray) -> np.ndarray:
        return np.array([self.cvar.tail(y).mean])


class QuantileTerm(StatisticTerm):
    """The least t with P(f > t) <= share. Its gradients are those of that chance constraint."""

    def __init__(self, chance: ChanceTerm) -> None:
        super().__init__(chance.near, chance.g)
        self.chance = chance

    @property
    def gradients(self) -> list[Gradients] | None:
        return self.chance.gradients if 0 < self.chance.epsilon < 1 else None

    def chosen_pairs(self) -> Pairs:
        values = self.chance.values_at_x
        positions, weights = self.band(values.max(axis=1))
        members = values[positions].argmax(axis=1)
        return Pairs(self.near, self.f, self.near.sample, positions, members, weights[None])

    def band(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions and the weights of the scenarios that model it. z is f - t."""
        positions, weights, _ = band_at(z, 0, BAND)
        return positions, weights


class RateTerm(QuantileTerm):
    """The least p with P(f > 0) <= p."""

    @property
    def standard_error(self) -> float:
        near = self.near
        failing = self.chance.values_at_x.max(axis=1) > 0
        return float(np.sqrt(np.mean(failing * near.weights**2) / len(near.all_rows)))

    def band(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """It moves as the scenarios that just fail do, times their density. The others may lie on a floor."""
        failing = np.flatnonzero(z > 0)
        positions = failing[largest(-z[failing], BAND)] if len(failing) else largest(z, 1)
        probabilities = self.near.weights[positions] / self.near.sample.unit_weight
        return positions, probabilities / np.abs(z[positions]).max()


class OtherStatisticTerm(PlainTerm):
    """An objective that has no term of its own: its value on the sample, with finite differences."""

    def __init__(self, near: Neighbourhood, f: ScenarioFunction) -> None:
        on_sample = partial(near.evaluator.objective, rows=near.sample)
        super().__init__(near, PlainFunction(f.name, on_sample, None, precision=f.precision))

    @cached_property
    def gradients(self) -> list[Gradients]:
        """What each scenario adds to it is unknown, and so is the standard error."""
        return [estimates([self.jacobian(y) for y in self.near.sides], [(slice(None), np.array(np.nan))])]
