"""What the paper says of the gas network, judged by the notebook's measurements, and advice on a miss.

`grid` has a row for each cell of Tables 6 and 7, and says whether that cell should have `settled`.
"""

import numpy as np
import pandas as pd

from chanceopt import Problem, Result
from chanceopt.applications import gas
from support.gas_network.parameters import Parameters
from support.shared.advice import NEAR, Trial, advise
from support.shared.findings import ONLY_TIME, Claim, Findings, Headline
from support.shared.wording import counted, number

FROM_QUANTILES = "start == 'node quantiles'"
FROM_BOUNDS = "start == 'lower bounds'"


def misses(params: Parameters, problem: Problem, longest: Result) -> Findings:
    setting = f"minibatches of {params.minibatches[0]} and {counted(params.epochs[-1], 'epoch')}"
    trial = Trial(f"{setting}, the longest run of the grid,", problem, gas.start(problem), longest)
    yield from advise([trial], params.seed)


def failure_range(cells: pd.DataFrame, digits: int) -> str:
    if cells.empty:
        return "no cell has 5 epochs and 2,000 updates"
    return f"{cells['failure rate'].min():.{digits}f} to {cells['failure rate'].max():.{digits}f}"


def all_near(cells: pd.DataFrame) -> bool | None:
    return None if cells.empty else bool(cells.excess.abs().max() <= NEAR)


def from_quantiles(params: Parameters, grid: pd.DataFrame, disagreement: float) -> Findings:
    """`disagreement` is in objective, between cells with equally many updates. NaN if there are none."""
    cells = grid.query(FROM_QUANTILES).sort_values("updates", kind="stable")
    settled = cells[cells.settled]
    ours = failure_range(settled, 4)
    yield Claim("Table 7", "converged runs fail a share epsilon", "0.150", ours, all_near(settled))

    scatter = settled.objective.max() / settled.objective.min() - 1
    ours, agree, why = f"within {number(scatter, '.2%')}", None, "It takes two settled cells."
    if len(settled) > 1:
        agree = scatter <= 0.001
        means = settled.groupby("updates").objective.mean()
        why = (
            f"It is {means.iloc[0]:.1f} at {means.index[0]:,} updates, "
            f"and {means.iloc[-1]:.1f} at {means.index[-1]:,}."
        )
    yield Claim("Table 6", "converged runs agree on the objective", "within 0.05%", ours, agree, why)

    ours, equal = "no two cells have equally many", None
    if not np.isnan(disagreement):
        ours, equal = f"within {number(disagreement, '.2%')}, from the node quantiles", disagreement < 0.01
    yield Claim("Section 6.3", "equal updates give comparable results", "on all diagonals", ours, equal)

    fewest = cells.iloc[0]
    paper = "failure 0.965 at 100 updates"
    ours = f"failure {fewest['failure rate']:.3f} at {fewest.updates} updates"
    yield Claim("Table 7", "too few updates leave the design infeasible", paper, ours, fewest.excess > NEAR)


def from_bounds(params: Parameters, grid: pd.DataFrame, worst: pd.Series) -> Findings:
    """`worst` is the cell with the largest objective."""
    settled = grid[grid.settled]
    published, better = settled.query(FROM_BOUNDS), settled.query(FROM_QUANTILES)
    suffices = all_near(published)
    if suffices is False and all_near(better):
        yield Headline(
            "The start and the penalties decide, and the paper does not give them. The runs that should have "
            f"settled at ε = {params.epsilon:g} end at {failure_range(published, 3)} from the lower bounds, "
            f"and at {failure_range(better, 4)} from a better start with gentler penalties."
        )
    claim = "the published step and first penalty suffice"
    ours = f"{failure_range(published, 3)} in those cells, from the lower bounds"
    why = f"From the node quantiles, the same cells give {failure_range(better, 4)}."
    yield Claim("Table 3", claim, "failure 0.150 once converged", ours, suffices, why)

    fewest = grid[grid.updates == grid.updates.min()]
    claim = "the objective blows up with too few updates"
    ours = (
        f"{number(worst.ratio, '.1f')} times, at {worst.updates} updates in {counted(worst.epochs, 'epoch')}"
    )
    blows_up = worst.ratio > 2 and worst.name in fewest.index
    why = f"At the fewest updates, {fewest.updates.min()}, it is {number(fewest.ratio.max(), '.1f')} times."
    yield Claim("Table 6", claim, "382 times, at 100 updates", ours, blows_up, why)


def not_comparable(params: Parameters, longest: Result, matched: Result) -> Findings:
    private = "The paper's network and demands are not public."
    objective = number(longest.objective, ".2f")
    yield Claim("Table 6", "the optimal objective", "3144.68", objective, None, private)
    ours = f"SGD {objective} against Auto {matched.objective:.2f}"
    yield Claim(
        "Section 6.3", "as good as an earlier solution", "3144.68 against 3145.75", ours, None, private
    )
    ours = f"{longest.epochs:.0f} epochs in {longest.timings['total']:.1f} s"
    yield Claim("Section 6.3", "a solve takes under a minute", "under 60 s", ours, None, ONLY_TIME)
