"""How good Auto's designs are: over seeds, against exact solves, with parts left out, and out of sample.

`python -m benchmarks.quality FOLDER` writes the tables. None of them depends on the clock.
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks import papers, problems, small
from benchmarks.catalogue import awkward_case, small_case
from benchmarks.problems import Case
from chanceopt import SGD, Auto, Result, solve
from chanceopt.solving.scales import Scales, measure

SEEDS = 10
AUTO = "chanceopt.methods.auto"


def gap(case: Case, result: Result) -> float:
    return (result.objective - case.optimum) / abs(case.optimum)


def summarised(name: str, cases: Callable[[int], Case], **options: Any) -> dict[str, Any]:
    gaps, results = [], []
    for seed in range(SEEDS):
        case = cases(seed)
        results.append(solve(case.problem, case.x0, seed=seed, progress=False, **options))
        gaps.append(gap(case, results[-1]))
    return {
        "problem": name,
        "successes": f"{sum(result.success for result in results)} of {SEEDS}",
        "least gap": f"{min(gaps):+.3%}",
        "median gap": f"{np.median(gaps):+.3%}",
        "largest gap": f"{max(gaps):+.3%}",
        "median passes": f"{np.median([result.epochs for result in results]):.1f}",
    }


def published() -> pd.DataFrame:
    rows = [
        summarised("norm, n = 10", partial(problems.norm, 10, 10**5)),
        summarised("portfolio, N = 50", partial(problems.portfolio, 50, 10**5)),
        summarised("portfolio, N = 1000", partial(problems.portfolio, 1000, 10**5)),
        summarised("blending, no gradients", partial(problems.blending, 10**5)),
    ]
    cases = [problems.nonconvex(10**5, seed) for seed in range(SEEDS)]
    ends = [solve(c.problem, c.x0, Auto(starts=8), seed, progress=False) for seed, c in enumerate(cases)]
    low, high = min(end.x[0] for end in ends), max(end.x[0] for end in ends)
    right = sum(end.success and end.x[0] > 0.5 for end in ends)
    rows.append(
        {
            "problem": f"nonconvex, 8 starts: x from {low:.2f} to {high:.2f}",
            "successes": f"{right} of {SEEDS}",
        }
    )
    return pd.DataFrame(rows).fillna("")


def against_sgd(case: Case, schedule: list[SGD], seed: int) -> float:
    """How much worse Auto's objective is, when it is allowed the failure rate at which SGD ends."""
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
    rows = []
    for name, build, schedule in [
        ("fishing, n = 100", partial(papers.fishing_case, 100), fishing),
        ("separator", papers.separator_case, separator),
        ("gas (stand-in network)", papers.gas_case, gas),
    ]:
        excess = np.array([against_sgd(build(10**5, seed), schedule, seed) for seed in range(SEEDS)])
        rows.append(
            [name, f"{(excess <= 0).sum()} of {SEEDS}", f"{excess.min():+.2%}", f"{excess.max():+.2%}"]
        )
    return pd.DataFrame(rows, columns=["problem", "Auto at least as good", "best", "worst"])


def against_exact() -> pd.DataFrame:
    return pd.DataFrame(summarised(family.__name__, partial(small_case, family)) for family in small.FAMILIES)


def unit_scales(*arguments: Any) -> Scales:
    found = measure(*arguments)
    return Scales(
        np.ones_like(found.variables), [np.ones_like(units) for units in found.members], found.sizes
    )


WITHOUT: dict[str, dict[str, Any]] = {
    "nothing": {},
    "the band round the quantile": {"screen.half_width": lambda allowed, size: 0},
    "softening the members": {"smooth.SOFTNESS": 1e-9},
    "scaling": {"stage.measure": unit_scales},
    "the growing sample": {"search.sample_sizes": lambda run: [len(run.rows)]},
    "delayed values": {"screen.SCREENED": np.inf},
    "cuts at kinks": {"sqp.Solver.cuts": lambda self, trial, there: there[:0]},
    "exchanges": {"exchange.Exchange.improve": lambda self, patience: self.best.descent},
    "the exact phase": {"stage.Stage.finish": lambda self, patience: self},
}


def ablation(seeds: int = 5) -> pd.DataFrame:
    """Each cell: the median gap, the median passes, and the number of runs that were no success."""
    builders = {
        "portfolio": partial(problems.portfolio, 50, 10**5),
        "mixed units": partial(awkward_case, "mixed_units_from_ones_without_gradients"),
        "tied members": partial(awkward_case, "many_members_that_come_in_threes"),
        "kink": partial(awkward_case, "kink_at_the_optimum"),
        "small knapsacks": partial(small_case, small.knapsacks),
    }
    table = pd.DataFrame({"left out": list(WITHOUT)})
    for name, build in builders.items():
        cases, cells = [build(seed) for seed in range(seeds)], []
        for changes in WITHOUT.values():
            with ExitStack() as stack:
                for target, stand_in in changes.items():
                    stack.enter_context(patch(f"{AUTO}.{target}", stand_in))
                results = [solve(case.problem, case.x0, progress=False) for case in cases]
            failed = sum(not result.success for result in results)
            middle = np.median([gap(*pair) for pair in zip(cases, results, strict=True)])
            passes = np.median([result.epochs for result in results])
            cells.append(f"{100 * middle:+.2g}%, {passes:.0f}" + f", **{failed} failed**" * bool(failed))
        table[name] = cells
    return table


def coverage(runs: int = 1000) -> pd.DataFrame:
    """Twenty variables (19 weights and t), 4,000 scenarios and epsilon 0.05, where the true rate is known."""
    rows = []
    for confidence, count in ((0.95, runs), (None, runs // 10)):
        cases = (problems.portfolio(19, 4000, seed) for seed in range(count))
        pairs = [(c, solve(c.problem, c.x0, confidence=confidence, progress=False)) for c in cases]
        rates = np.array([case.true_failure_rate(result.x) for case, result in pairs if result.success])
        rows.append(
            {
                "confidence": confidence or "none",
                "runs": count,
                "successes": len(rates),
                "true rate above epsilon": f"{np.mean(rates > 0.05):.1%}",
                "mean true rate": f"{rates.mean():.4f}",
            }
        )
    return pd.DataFrame(rows)


TABLES = {
    "published": (
        published,
        "Gap to the true optimum at S = 100,000. Below zero, a design is fitted to its sample.",
    ),
    "exact": (against_exact, "Gap to the optimum that scipy.optimize.milp proves, on 100 scenarios."),
    "applications": (
        applications,
        "Auto's objective against tuned SGD's, at S = 100,000. Below zero is better.",
    ),
    "ablation": (
        ablation,
        "Auto with one part left out, on 5 seeds: median gap, median passes, failed runs.",
    ),
    "coverage": (coverage, "The portfolio with 20 variables, 4,000 scenarios and epsilon = 0.05."),
}

if __name__ == "__main__":
    from notebooks.report import Report

    warnings.filterwarnings("ignore", "epsilon . S is small")
    report = Report(sys.argv[1], "quality")
    for name in sys.argv[2:] or TABLES:
        make, caption = TABLES[name]
        print(report.table(name, make(), caption).to_string(index=False), flush=True)
