"""Chance-constrained optimisation on very many scenarios, after Adam and Branda (2018)."""

from chanceopt.guarantees.certify import certify
from chanceopt.guarantees.frontier import Frontier, frontier
from chanceopt.methods import SGD, Auto, BatchGradient
from chanceopt.problem.problem import Problem
from chanceopt.problem.terms import Chance, Cost, CVaR, Expectation, FailureRate, Linear, Quantile
from chanceopt.reading import read_scenarios
from chanceopt.results.certificate import Certificate
from chanceopt.results.result import Result, Status
from chanceopt.scaling.gradient_check import check_gradients
from chanceopt.scenarios.sampler import Sampler
from chanceopt.solve import solve
from chanceopt.surrogate.method import Surrogate

__version__ = "0.3.0"

__all__ = [
    "SGD",
    "Auto",
    "BatchGradient",
    "CVaR",
    "Certificate",
    "Chance",
    "Cost",
    "Expectation",
    "FailureRate",
    "Frontier",
    "Linear",
    "Problem",
    "Quantile",
    "Result",
    "Sampler",
    "Status",
    "Surrogate",
    "certify",
    "check_gradients",
    "frontier",
    "read_scenarios",
    "solve",
]
