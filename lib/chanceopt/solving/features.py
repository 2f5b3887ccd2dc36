"""What a problem may have beyond a `Cost`, joint chance constraints and bounds, which every method takes.

A method declares the features that it supports, as `_supports`. Any other is refused, and so never ignored.
"""

from collections.abc import Iterable, Iterator
from enum import Flag, auto

from chanceopt.problem.problem import Problem, named
from chanceopt.problem.terms import CVaR, Expectation, StatisticObjective
from chanceopt.solving.run import Run


class Feature(Flag):
    MEAN_OBJECTIVE = auto()
    STATISTIC_OBJECTIVE = auto()  # a Quantile, a CVaR or a FailureRate
    PROJECTION = auto()
    DETERMINISTIC_CONSTRAINTS = auto()
    MEAN_CONSTRAINTS = auto()
    CVAR_CONSTRAINTS = auto()
    INDIVIDUAL_MEMBERS = auto()
    WEIGHTS = auto()
    INTEGERS = auto()


ALL_FEATURES = ~Feature(0)

REMEDIES = {
    Feature.DETERMINISTIC_CONSTRAINTS: "Give the set as a projection, or use Auto.",
    Feature.INDIVIDUAL_MEMBERS: "Give each member a Chance of its own, or use Auto.",
}


def features_of(problem: Problem) -> Iterator[tuple[Feature, str]]:
    """Those that show without a call of g, each with the part of the problem that has it."""
    if isinstance(problem.objective, Expectation):
        yield Feature.MEAN_OBJECTIVE, "an Expectation as the objective"
    if isinstance(problem.objective, StatisticObjective):
        yield Feature.STATISTIC_OBJECTIVE, f"a {type(problem.objective).__name__} as the objective"
    if problem.projection is not None:
        yield Feature.PROJECTION, "a projection"
    if problem.weights is not None:
        yield Feature.WEIGHTS, "weights"
    if problem.integrality is not None:
        yield Feature.INTEGERS, "integrality"
    for name, constraint in named(problem, None):
        yield Feature.DETERMINISTIC_CONSTRAINTS, f"{name}, a {type(constraint).__name__}"
    for name, _ in named(problem, Expectation):
        yield Feature.MEAN_CONSTRAINTS, f"{name}, an Expectation"
    for name, _ in named(problem, CVaR):
        yield Feature.CVAR_CONSTRAINTS, f"{name}, a CVaR"


def refuse_unsupported(features: Iterable[tuple[Feature, str]], method: str, supported: Feature) -> None:
    for feature, part in features:
        if feature not in supported:
            raise ValueError(f"{method} cannot take {part}. {REMEDIES.get(feature, 'Use Auto.')}")


def check_features(run: Run, method: str, supported: Feature) -> None:
    features = list(features_of(run.problem))
    for name, is_joint in zip(run.names, run.evaluator.joint, strict=True):
        if not is_joint:
            features.append((Feature.INDIVIDUAL_MEMBERS, f"{name}, with joint=False"))
    refuse_unsupported(features, method, supported)
