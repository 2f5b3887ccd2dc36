"""What the text and the paper say of the gas network, set against the results, section by section."""

import numpy as np
import pandas as pd

from chanceopt import Problem, Result
from chanceopt.applications import gas
from support.gas_network.grid import Runs, longest, outcomes
from support.gas_network.parameters import Parameters
from support.shared.advice import NEAR, Trial, advise
from support.shared.assumptions import check_assumptions
from support.shared.comparison import compare
from support.shared.findings import ONLY_TIME, Advice, Claim, Findings, Statement
from support.shared.wording import counted, number

SETTLED = "epochs >= 5 and updates >= 2000"  # the cells in which the paper's failure rate is epsilon
BLOWN_UP = 2  # times the objective of the longest run


def design(params: Parameters, network: gas.Network, problem: Problem, result: Result) -> Findings:
    alone = problem.evaluate(gas.start(problem)).failure_rates[0]
    rises = np.sum(result.x > result.x[network.parent])
    yield Statement(
        "with each node for itself, the network fails too often",
        alone > params.epsilon,
        f"failure rate {alone:.3f}",
    )
    yield Statement("Auto meets epsilon", result.success, f"failure rate {result.failure_rates[0]:.4f}")
    yield Statement(
        "the bounds fall in the direction of flow", rises == 0, f"they rise along {counted(rises, 'pipe')}"
    )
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


def our_settings(params: Parameters, problem: Problem, runs: Runs) -> Findings:
    ours = outcomes(runs).query("settings == 'ours'")
    settled, fewest = ours.query(SETTLED), ours.loc[ours.updates.idxmin()]

    near, rates = all_near(settled, params.epsilon), failure_range(settled, 4)
    yield Statement(f"the settled cells come within {NEAR} of epsilon", near, rates)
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

    gap = disagreement(ours)
    equal = None if np.isnan(gap) else gap < 0.01
    measured = "no two cells have equally many" if equal is None else f"within {number(gap, '.2%')}"
    yield Statement("cells with equally many updates agree within 1%", equal, measured)
    measured += " with our start and penalties"
    yield Claim("Section 6.3", "equal updates give comparable results", "on all diagonals", measured, equal)

    short, measured = (
        fewest.failure > params.epsilon + NEAR,
        f"failure {fewest.failure:.3f} at {fewest.updates} updates",
    )
    yield Statement("too few updates leave the design failing too often", short, measured)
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


def cold_start(params: Parameters, runs: Runs) -> Findings:
    cells = outcomes(runs)
    ours, cold = cells.query("settings == 'ours'"), cells.query("settings == 'cold'")
    worst = cells.loc[cells.objective.idxmax()]
    factor, gap = worst.objective / np.float64(runs[longest(params)].objective), disagreement(cold)
    blow_up = f"{number(factor, '.1f')} times, at {worst.updates} updates in {counted(worst.epochs, 'epoch')}"
    yield Statement(
        "cold runs with equally many updates disagree",
        None if np.isnan(gap) else gap > 0.1,
        f"by up to {number(gap, '.0%')}",
    )
    yield Statement(
        "the worst run is a cold one with the fewest epochs, and blows up",
        worst.settings == "cold" and worst.epochs == params.epochs[0] and factor > BLOWN_UP,
        blow_up,
    )
    yield Statement(
        "that run is too cautious", worst.failure < params.epsilon, f"failure rate {worst.failure:.3f}"
    )
    yield Claim(
        "Table 3",
        "the published step and first penalty suffice",
        "failure 0.150 once converged",
        f"{failure_range(cold.query(SETTLED), 3)} in those cells, from the lower bounds",
        all_near(cold.query(SETTLED), params.epsilon),
        why=f"With our start and penalties the same cells give {failure_range(ours.query(SETTLED), 3)}.",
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
    cost = f"{tuned.epochs:.0f} passes in {tuned.timings['total']:.1f} s"
    yield Claim("Section 6.3", "a solve takes under a minute", "under 60 s", cost, None, ONLY_TIME)


def assumptions(params: Parameters, problem: Problem, tuned: Result) -> Findings:
    yield from check_assumptions(problem, tuned.x, problem.bounds[0], "Section 5.3")
