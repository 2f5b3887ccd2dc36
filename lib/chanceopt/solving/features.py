"""What a problem may have beyond a `Cost`, joint chance constraints and bounds, which every method takes.

A method declares the features that it supports, as `_supports`. Any other is refused, and so never ignored.
"""

from collections.abc import Iterator
from enum import Flag, auto

from chanceopt.problem.problem import named
from chanceopt.problem.terms import Expectation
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


def features_of(run: Run) -> Iterator[tuple[Feature, str]]:
    """Each with the part of the problem that has it, in the user's words."""
    problem = run.problem
    form = run.form
    if isinstance(problem.objective, Expectation):
        yield Feature.MEAN_OBJECTIVE, "an Expectation as the objective"
    if form.statistic is not None:
        yield Feature.STATISTIC_OBJECTIVE, f"a {type(problem.objective).__name__} as the objective"
    if problem.projection is not None:
        yield Feature.PROJECTION, "a projection"
    if problem.weights is not None:
        yield Feature.WEIGHTS, "weights"
    if problem.integrality is not None:
        yield Feature.INTEGERS, "integrality"
    for name, constraint in named(problem, None):
        yield Feature.DETERMINISTIC_CONSTRAINTS, f"{name}, a {type(constraint).__name__}"
    for mean in form.means:
        yield Feature.MEAN_CONSTRAINTS, f"{mean.name}, an Expectation"
    for cvar in form.cvars:
        yield Feature.CVAR_CONSTRAINTS, f"{cvar.name}, a CVaR"
    for name, is_joint in zip(run.names, run.evaluator.joint, strict=True):
        if not is_joint:
            yield Feature.INDIVIDUAL_MEMBERS, f"{name}, with joint=False"


def check_features(run: Run, method: str, supported: Feature) -> None:
    for feature, part in features_of(run):
        if feature not in supported:
            raise ValueError(f"{method} cannot take {part}. {REMEDIES.get(feature, 'Use Auto.')}")
