"""What the text and the paper say of the gas network, set against the results, section by section."""

import numpy as np
import pandas as pd

from chanceopt import Problem, Result
from chanceopt.applications import gas
from support.gas_network.grid import FROM_BOUNDS, FROM_QUANTILES, Runs, longest, outcomes, started_from
from support.gas_network.parameters import Parameters
from support.shared.advice import NEAR, Trial, advise
from support.shared.assumptions import check_convexity
from support.shared.comparison import compare
from support.shared.findings import ONLY_TIME, Advice, Claim, Findings, Headline, Statement
from support.shared.wording import counted, number

SETTLED = "epochs >= 5 and updates >= 2000"  # the cells in which the paper's failure rate is epsilon
BLOWN_UP = 2  # times the objective of the longest run


def design(params: Parameters, result: Result) -> Findings:
    if not result.success:
        yield Advice(f"Auto's status is '{result.status}'. {result.message}")


def disagreement(cells: pd.DataFrame) -> float:
    """The largest relative difference in objective between cells with equally many updates, or NaN."""
    same = cells[cells.updates.duplicated(keep=False)].groupby("updates").objective
    return float((same.max() / same.min() - 1).max())


def failure_range(cells: pd.DataFrame, digits: int) -> str:
    if cells.empty:
        return "no cell has 5 epochs and 2,000 updates"
    return f"{cells.failure.min():.{digits}f} to {cells.failure.max():.{digits}f}"


def all_near(cells: pd.DataFrame, epsilon: float) -> bool | None:
    return None if cells.empty else bool((cells.failure - epsilon).abs().max().round(12) <= NEAR)


def from_quantiles(params: Parameters, problem: Problem, runs: Runs) -> Findings:
    cells = started_from(outcomes(runs), FROM_QUANTILES)
    settled = cells.query(SETTLED)
    fewest = cells.loc[cells.updates.idxmin()]

    near, rates = all_near(settled, params.epsilon), failure_range(settled, 4)
    yield Claim("Table 7", "converged runs fail a share epsilon", "0.150", rates, near)
    scatter = settled.objective.max() / settled.objective.min() - 1
    agree = scatter <= 0.001 if len(settled) > 1 else None
    yield Claim(
        "Table 6",
        "converged runs agree on the objective",
        "within 0.05%",
        f"within {number(scatter, '.2%')}",
        agree,
    )

    gap = disagreement(cells)
    equal = None if np.isnan(gap) else gap < 0.01
    measured = "no two cells have equally many" if equal is None else f"within {number(gap, '.2%')}"
    measured += ", from the node quantiles"
    yield Claim("Section 6.3", "equal updates give comparable results", "on all diagonals", measured, equal)

    short = fewest.failure > params.epsilon + NEAR
    measured = f"failure {fewest.failure:.3f} at {fewest.updates} updates"
    yield Claim(
        "Table 7",
        "too few updates leave the design infeasible",
        "failure 0.965 at 100 updates",
        measured,
        short,
    )

    _, epochs, minibatch = cell = longest(params)
    label = f"minibatches of {minibatch} and {counted(epochs, 'epoch')}, the longest run of the grid,"
    yield from advise([Trial(label, problem, gas.start(problem), runs[cell])], params.seed)


def from_bounds(params: Parameters, runs: Runs) -> Findings:
    cells = outcomes(runs)
    settled = started_from(cells, FROM_BOUNDS).query(SETTLED)
    settled_from_quantiles = started_from(cells, FROM_QUANTILES).query(SETTLED)
    suffices = all_near(settled, params.epsilon)
    yield Claim(
        "Table 3",
        "the published step and first penalty suffice",
        "failure 0.150 once converged",
        f"{failure_range(settled, 3)} in those cells, from the lower bounds",
        suffices,
        why=f"From the node quantiles, the same cells give {failure_range(settled_from_quantiles, 4)}.",
    )
    if suffices is False and all_near(settled_from_quantiles, params.epsilon):
        yield Headline(
            "The start and the penalties decide, and the paper does not give them. The runs that should have "
            f"settled at ε = {params.epsilon:g} end at {failure_range(settled, 3)} from the lower bounds, "
            f"and at {failure_range(settled_from_quantiles, 4)} from a better start with gentler penalties."
        )

    worst = cells.loc[cells.objective.idxmax()]
    factor = worst.objective / np.float64(runs[longest(params)].objective)
    blow_up = f"{number(factor, '.1f')} times, at {worst.updates} updates in {counted(worst.epochs, 'epoch')}"
    yield Statement(
        "the worst run starts from the lower bounds, blows up, and is too cautious",
        worst.start == FROM_BOUNDS and factor > BLOWN_UP and worst.failure < params.epsilon,
        f"{blow_up}, with a failure rate of {worst.failure:.3f}",
    )
    yield Claim(
        "Table 6",
        "the objective blows up with too few updates",
        "382 times, at 100 updates",
        blow_up,
        factor > BLOWN_UP and worst.updates == cells.updates.min(),
    )


def against_auto(params: Parameters, tuned: Result, matched: Result) -> Findings:
    objective = number(tuned.objective, ".2f")
    both = f"SGD {objective} against Auto {matched.objective:.2f}"
    yield from compare({"longest": tuned}, {"longest": matched})
    yield Statement("Auto is at least as cheap", matched.objective <= tuned.objective, both)
    private = "The paper's network and demands are not public."
    yield Claim("Table 6", "the optimal objective", "3144.68", objective, None, private)
    yield Claim(
        "Section 6.3", "as good as an earlier solution", "3144.68 against 3145.75", both, None, private
    )
    cost = f"{tuned.epochs:.0f} epochs in {tuned.timings['total']:.1f} s"
    yield Claim("Section 6.3", "a solve takes under a minute", "under 60 s", cost, None, ONLY_TIME)


def convexity(params: Parameters, problem: Problem, tuned: Result) -> Findings:
    yield from check_convexity(problem, tuned.x, problem.bounds[0], "Section 5.3")
