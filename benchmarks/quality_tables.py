"""How good Auto's designs are: over seeds, against exact solves and tuned SGD, and out of sample.

`python -m benchmarks.quality_tables FOLDER [TABLE ...]` writes the tables. None of them depends on the
clock, so the seeds share the cores.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from scipy.optimize import brentq

from benchmarks import papers, problems, series, small, small_samples
from benchmarks.catalogue import small_case
from benchmarks.on_sample import UNCALIBRATED, solve
from benchmarks.problems import Case
from benchmarks.record import write_table
from chanceopt import SGD, Auto, Result, certify

WORKERS = 2
SEEDS = 10
FEW_SEEDS = 4  # where one seed takes seconds
COVERAGE_RUNS = 400
SERIES_RUNS = 100
# The series of the coverage table, each with its number of rows and the block that is given.
SERIES_SETTINGS = [
    ("AR(1), correlation 0.8", 20_000, None),
    ("AR(1), correlation 0.95", 20_000, None),
    ("AR(1), correlation 0.99", 20_000, 20),
    ("AR(1), correlation 0.999", 20_000, None),
    ("clustered volatility", 20_000, None),
    ("clustered volatility", 500, None),
]
UNSAFE_RATE = 0.051
RIGHT_BASIN = 0.5  # the nonconvex problem's better minimum lies above this x, and the other below

Found = TypeVar("Found")
Build = Callable[[int], Case]


def quietly(run: Callable[[int], Found], seed: int) -> Found:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "epsilon . S is small")
        return run(seed)


def over_seeds(run: Callable[[int], Found], seeds: int) -> list[Found]:
    with parallel_config("loky", inner_max_num_threads=1):
        return Parallel(WORKERS)(delayed(quietly)(run, seed) for seed in range(seeds))


def gap(case: Case, result: Result) -> float:
    return (result.objective - case.optimum) / abs(case.optimum)


def solved(build: Build, methods: list[Auto], seed: int) -> list[tuple[Result, float]]:
    """Each method's result and gap, on one case."""
    case = build(seed)
    results = [solve(case.problem, case.x0, method, seed, progress=False) for method in methods]
    return [(result, gap(case, result)) for result in results]


def summarised(runs: list[tuple[Result, float]]) -> dict[str, Any]:
    results, gaps = zip(*runs, strict=True)
    return {
        "successes": f"{sum(result.success for result in results)} of {len(results)}",
        "least gap": f"{min(gaps):+.3%}",
        "median gap": f"{np.median(gaps):+.3%}",
        "largest gap": f"{max(gaps):+.3%}",
        "median passes": f"{np.median([result.epochs for result in results]):.1f}",
    }


def published() -> pd.DataFrame:
    rows = []
    for name, build, seeds in [
        ("norm, n = 10", partial(problems.norm, 10, 10**5), SEEDS),
        ("portfolio, N = 50", partial(problems.portfolio, 50, 10**5), SEEDS),
        ("portfolio, N = 1000", partial(problems.portfolio, 1000, 10**5), FEW_SEEDS),
        ("blending, no gradients", partial(problems.blending, 10**5), SEEDS),
    ]:
        runs = over_seeds(partial(solved, build, [UNCALIBRATED]), seeds)
        rows.append({"problem": name, **summarised([run for (run,) in runs])})
    runs = over_seeds(
        partial(solved, partial(problems.nonconvex, 10**5), [Auto(starts=8, calibrate=False)]), SEEDS
    )
    ends = [result for ((result, _),) in runs]
    low, high = min(end.x[0] for end in ends), max(end.x[0] for end in ends)
    right = sum(end.success and end.x[0] > RIGHT_BASIN for end in ends)
    name = f"nonconvex, 8 starts: x from {low:.2f} to {high:.2f}"
    rows.append({"problem": name, "successes": f"{right} of {SEEDS}"})
    return pd.DataFrame(rows).fillna("")


def against_sgd(build: Build, schedule: list[SGD], seed: int) -> float:
    """How much worse Auto's objective is, when it is allowed the failure rate at which SGD ends."""
    case = build(seed)
    x = case.x0
    for k, method in enumerate(schedule):
        tuned = solve(case.problem, x, method, seed + k, progress=False)
        x = tuned.x
    equal = replace(
        case.problem, constraints=[replace(case.problem.constraints[0], epsilon=tuned.failure_rates[0])]
    )
    result = solve(equal, case.x0, seed=seed, progress=False)
    return (result.objective - tuned.objective) / abs(tuned.objective) if result.success else np.inf


def applications() -> pd.DataFrame:
    """SGD has the steps and penalties of Table 3."""
    fishing = [SGD(100, 1, 0.1 / penalty, [penalty]) for penalty in (10, 30, 100, 300, 1e3, 3e3, 1e4)]
    separator = [SGD(1000, 20, 0.1 / penalty, [penalty]) for penalty in (1e3, 1e4, 1e5, 1e6)]
    gas = [SGD(100, 20, 1e-4, [2e-4, 5e-4, 1e-3, 2e-3, 5e-3])]
    cases: list[tuple[str, Callable[[int, int], Case], list[SGD]]] = [
        ("fishing, n = 100", partial(papers.fishing_case, 100), fishing),
        ("separator", papers.separator_case, separator),
        ("gas (stand-in network)", papers.gas_case, gas),
    ]
    rows = []
    for name, build, schedule in cases:
        excess = np.array(over_seeds(partial(against_sgd, partial(build, 10**5), schedule), FEW_SEEDS))
        rows.append(
            [name, f"{(excess <= 0).sum()} of {FEW_SEEDS}", f"{excess.min():+.2%}", f"{excess.max():+.2%}"]
        )
    return pd.DataFrame(rows, columns=["problem", "Auto at least as good", "best", "worst"])


def against_exact() -> pd.DataFrame:
    methods, rows = {"Auto(calibrate=False)": UNCALIBRATED, "Auto(polish=True)": Auto(polish=True)}, []
    for family in small.FAMILIES:
        runs = over_seeds(partial(solved, partial(small_case, family), list(methods.values())), SEEDS)
        for k, name in enumerate(methods):
            rows.append({"problem": family.__name__, "method": name, **summarised([run[k] for run in runs])})
    return pd.DataFrame(rows)


class Trial(NamedTuple):
    """One solve of a problem whose true failure rate is known. Both are NaN unless it is a success."""

    block: float
    true_rate: float


def trial(build: Build, confidence: float | None, block: int | None, seed: int) -> Trial:
    case = build(seed)
    assert case.true_failure_rate is not None
    with warnings.catch_warnings(action="ignore"):  # A doubt shows in the status.
        result = solve(case.problem, case.x0, confidence=confidence, block=block, progress=False)
    if not result.success:
        return Trial(np.nan, np.nan)
    return Trial(result.certificate.block if result.certificate else 1, case.true_failure_rate(result.x))


def holds_wrongly(build: Build, block: int | None, seed: int) -> bool:
    """Whether `certify` passes a design that fails a little too often."""
    case = build(seed)
    true_rate = case.true_failure_rate
    assert true_rate is not None
    x = case.x0 * brentq(lambda scale: true_rate(scale * case.x0) - UNSAFE_RATE, 0.1, 10)
    unrelated = replace(case.problem, scenarios=np.zeros((1, len(x))))
    with warnings.catch_warnings(action="ignore"):
        return certify(unrelated, x, case.problem.scenarios, block=block).holds


def solve_columns(build: Build, confidence: float | None, block: int | None, runs: int) -> dict[str, str]:
    blocks, rates = np.transpose(over_seeds(partial(trial, build, confidence, block), runs))
    is_success = ~np.isnan(rates)
    return {
        "successes": f"{is_success.sum()} of {runs}",
        "median block": f"{np.median(blocks[is_success]):g}" if is_success.any() else "",
        "mean true rate": f"{rates[is_success].mean():.4f}" if is_success.any() else "",
        "solve wrong": f"{np.mean(rates > 0.05):.1%}",
    }


def coverage(runs: int = COVERAGE_RUNS, series_runs: int = SERIES_RUNS) -> pd.DataFrame:
    """How often a guarantee is given wrongly, and how cautious it is."""
    portfolio = partial(problems.portfolio, 19, 4000)
    rows = []
    for data, confidence, count in (("independent", 0.95, runs), ("calibrate=False", None, runs // 10)):
        labels = {"data": f"portfolio, {data}", "rows": "4,000", "given block": ""}
        rows.append(labels | solve_columns(portfolio, confidence, None, count))
    for name, size, block in SERIES_SETTINGS:
        build = partial(series.CASES[name], size)
        wrong = np.mean(over_seeds(partial(holds_wrongly, build, block), series_runs))
        labels = {"data": name, "rows": f"{size:,}", "given block": str(block or "")}
        rows.append(
            labels | solve_columns(build, 0.95, block, series_runs) | {"certify wrong": f"{wrong:.1%}"}
        )
    return pd.DataFrame(rows).fillna("")


TABLES = {
    "published": (
        published,
        "Gap to the true optimum at S = 100,000, with `calibrate=False`. Below zero, a design is fitted to "
        "its sample.",
    ),
    "exact": (against_exact, "Gap to the optimum that scipy.optimize.milp proves, on 100 scenarios."),
    "applications": (
        applications,
        "Auto's objective against tuned SGD's, at S = 100,000, with `calibrate=False`. Below zero is better.",
    ),
    "coverage": (
        coverage,
        "Epsilon is 0.05 and the confidence 0.95, so at most 5% of the runs may be wrong. The portfolio has "
        "20 variables, and each time series 3. A solve is wrong if it succeeds with a true rate above "
        "epsilon; the block and the mean rate are those of the successes. `certify` is given a design whose "
        f"true rate is {UNSAFE_RATE:g}, and is wrong if it holds.",
    ),
    "small_samples": (small_samples.table, small_samples.CAPTION),
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "epsilon . S is small")
    for name in sys.argv[2:] or TABLES:
        make, caption = TABLES[name]
        cells = make()
        write_table(sys.argv[1], name, cells, caption)
        print(cells.to_string(index=False), flush=True)
