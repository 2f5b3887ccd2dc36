"""Tells the reader why a run of SGD missed epsilon, as far as that can be measured, and what to try."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from chanceopt import Auto, Problem, Result, solve
from support.shared.findings import Advice, Findings
from support.shared.stopping import finished

NEAR = 0.003  # a failure rate this near to epsilon counts as epsilon
FAR = 0.01  # a failure rate this far from epsilon has missed it
UNMOVED = 0.01  # a design within this share of its start has hardly moved


class Trial(NamedTuple):
    label: str
    problem: Problem
    start: np.ndarray
    result: Result


def excess(result: Result) -> float:
    """The failure rate less epsilon."""
    return float(result.failure_rates[0] - result.risks[0].epsilon)


def is_near(result: Result) -> bool:
    return round(abs(excess(result)), 12) <= NEAR


def has_missed(result: Result, by: float = FAR) -> bool:
    """A small epsilon is missed sooner, but never by a scenario or two."""
    tolerance = max(min(by, result.risks[0].epsilon / 4), 2 / result.size)
    return round(abs(excess(result)), 12) > tolerance


def advise(trials: Iterable[Trial], seed: int) -> Findings:
    """Advice on the runs that went wrong. Auto shows whether the fault lies with SGD or with the problem."""
    wrong = [trial for trial in trials if has_missed(trial.result, NEAR) or trial.result.status == "diverged"]
    if not wrong:
        return
    auto = finished(solve(wrong[0].problem, wrong[0].start, Auto(calibrate=False), seed, progress=False))
    epsilon, reached = auto.risks[0].epsilon, auto.failure_rates[0]
    if excess(auto) > 0:
        yield Advice(
            f"SGD ends at a failure rate of {wrong[0].result.failure_rates[0]:.3g}, and Auto finds no design "
            f"within epsilon = {epsilon:g} either: it ends at {reached:.3g}. Try a larger epsilon."
        )
        return
    if has_missed(auto):
        yield Advice(
            f"The chance constraint does not bind: Auto's design fails in a share of only {reached:.3g}, "
            f"where epsilon allows {epsilon:g}. Try a smaller epsilon, or a harder requirement."
        )
    for trial in wrong:
        if not has_missed(auto) or abs(trial.result.failure_rates[0] - reached) > FAR:
            yield Advice(
                f"SGD with {trial.label} ends at a failure rate of {trial.result.failure_rates[0]:.3g}, "
                f"where Auto reaches {reached:.3g}. {remedy(trial)}"
            )


def remedy(trial: Trial) -> str:
    result = trial.result
    if result.status == "diverged":
        return "It diverged. Try a smaller step, or smaller penalties."
    if abs(result.x - trial.start).max() <= UNMOVED * abs(trial.start).max():
        return "The design has hardly left its start. Try a larger step, more epochs or smaller minibatches."
    if result.status == "out of budget":
        return "The design was still moving. Try more epochs, smaller minibatches or another step."
    if excess(result) > 0:
        return "Try more epochs, a larger last penalty, or a step ten times smaller or larger."
    return "It is more cautious than it need be. Try more epochs, or a step ten times smaller or larger."
