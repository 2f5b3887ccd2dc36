"""A method gets the problems that it declares it supports, and any other is refused by name."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from chanceopt import SGD, BatchGradient, Chance, CVaR, Expectation, FailureRate, Problem, Quantile, solve
from chanceopt.solving.features import ALL_FEATURES, Feature

XI = np.random.default_rng(0).normal(1, 0.2, (300, 2))


def excess(x, xi):
    return xi @ x - 10


FITS = Chance(excess, 0.1)
EACH = Chance(lambda x, xi: xi * x - 5, 0.1, joint=False, name="each")
PLAIN = Problem(lambda x: -x.sum(), [FITS], XI, (0, 20))
OF_AN_ORACLE = [
    (Feature.MEAN_OBJECTIVE, {"objective": Expectation(excess)}, "an Expectation as the objective"),
    (Feature.PROJECTION, {"projection": np.positive}, "a projection"),
]
OTHERS = [
    (Feature.STATISTIC_OBJECTIVE, {"objective": Quantile(excess, 0.9)}, "a Quantile as the objective"),
    (Feature.STATISTIC_OBJECTIVE, {"objective": CVaR(excess, 0.9)}, "a CVaR as the objective"),
    (Feature.STATISTIC_OBJECTIVE, {"objective": FailureRate(excess)}, "a FailureRate as the objective"),
    (Feature.WEIGHTS, {"weights": 1 + np.arange(300) % 2}, "weights"),
    (Feature.INTEGERS, {"integrality": 1}, "integrality"),
    (Feature.MEAN_CONSTRAINTS, {"constraints": [Expectation(excess)]}, r"constraints\[0\], an Expectation"),
    (Feature.CVAR_CONSTRAINTS, {"constraints": [CVaR(excess, 0.9, name="tail")]}, "tail, a CVaR"),
    (Feature.INDIVIDUAL_MEMBERS, {"constraints": [EACH]}, "each, with joint=False. Give each member"),
    (
        Feature.DETERMINISTIC_CONSTRAINTS,
        {"constraints": [FITS, LinearConstraint([1, 1], ub=9)]},
        r"constraints\[1\], a LinearConstraint. Give the set as a projection",
    ),
    (
        Feature.DETERMINISTIC_CONSTRAINTS,
        {"constraints": [FITS, NonlinearConstraint(np.prod, 0, 9)]},
        r"constraints\[1\], a NonlinearConstraint",
    ),
]


def stay(oracle, x):
    yield x


@pytest.mark.parametrize(
    ("method", "name"), [(SGD(), "SGD"), (BatchGradient(), "BatchGradient"), (stay, "stay")]
)
@pytest.mark.parametrize(("changes", "words"), [case[1:] for case in OTHERS])
def test_what_an_oracle_cannot_express_is_refused_by_name(method, name, changes, words):
    with pytest.raises(ValueError, match=f"^{name} cannot take {words}"):
        solve(replace(PLAIN, **changes), [1, 1], method, progress=False)


@pytest.mark.parametrize(("feature", "changes", "words"), OF_AN_ORACLE + OTHERS)
def test_the_declaration_alone_decides(feature, changes, words, monkeypatch):
    problem = replace(PLAIN, **changes)
    monkeypatch.setattr("chanceopt.Auto._supports", ALL_FEATURES & ~feature)
    with pytest.raises(ValueError, match=f"^Auto cannot take {words}"):
        solve(problem, [1, 1], progress=False)
    monkeypatch.setattr("chanceopt.Auto._supports", feature)
    assert solve(problem, [1, 1], progress=False, callback=lambda step: True).x.shape == (2,)


def test_a_single_member_is_not_individual():
    problem = replace(PLAIN, constraints=[replace(FITS, joint=False)])
    assert solve(problem, [1, 1], stay, progress=False).failure_rates == [0]
