"""The calls of g that Surrogate takes, beside SORA and Auto, with the quality of each design by the true g.

Run as `python -m benchmarks.surrogate [--seeds N] [TABLE ...]`, for the tables in docs/surrogate.md.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.models.designs import Design, cantilever, stepped_shaft, ten_bars, two_means
from benchmarks.sora import sora
from chanceopt import Auto, Problem, Result, Surrogate, solve
from chanceopt.applications import separator

DESIGNS = (two_means, cantilever, ten_bars)
RARE = 1e-5
SHAFTS = [(10, 4), (20, 4), (26, 4), (30, 4), (30, 1)]  # the number of inputs, and the power


def calls_of(result: Result) -> int:
    return round(result.epochs * result.size)


def measured(
    problem: Problem, x0: list[float], seed: int, peer: np.ndarray | None = None
) -> dict[str, float]:
    """The excess is over Auto's objective on the same scenarios, and the rate is over epsilon."""
    best = solve(problem, x0, Auto(calibrate=False), progress=False)
    began = time.process_time()
    result = solve(problem, x0, Surrogate(), seed, progress=False)
    row = {"seconds": time.process_time() - began, "success": result.success, "calls": calls_of(result)}
    for prefix, x in (("", result.x), ("SORA's ", peer)):
        if x is not None:
            true = problem.evaluate(x)
            row[f"{prefix}excess %"] = 100 * (true.objective / best.objective - 1)
            row[f"{prefix}rate"] = true.failure_rates[0] / result.risks[0].epsilon
    return row | {"Auto's calls": calls_of(best)}


def summary(rows: list[dict[str, float]]) -> dict[str, str]:
    """Of each measure, the median and the range."""
    table = pd.DataFrame(rows)
    texts = {"successes": f"{table.pop('success').sum()} of {len(table)}"}
    for name, column in table.items():
        form = ",.0f" if "calls" in name or name == "seconds" else ".2f"
        texts[name] = f"{column.median():{form}} ({column.min():{form}} to {column.max():{form}})"
    return texts


def beside_sora(design: Design, seeds: int) -> dict[str, str]:
    peer, calls = sora(design)
    rows = [measured(design.problem(seed), design.x0, seed, peer) for seed in range(seeds)]
    return summary(rows) | {"SORA's calls": str(calls)}


def on_the_separator(seeds: int) -> dict[str, str]:
    problems = [separator.problem(separator.scenarios(10_000, seed)) for seed in range(seeds)]
    return summary([measured(each, separator.start(each), seed) for seed, each in enumerate(problems)])


TABLES = {
    "designs": lambda seeds: {make.__name__: beside_sora(make(), seeds) for make in DESIGNS},
    "rare": lambda seeds: {
        make.__name__: beside_sora(replace(make(), epsilon=RARE), seeds) for make in DESIGNS
    },
    "inputs": lambda seeds: {str(shaft): beside_sora(stepped_shaft(*shaft), seeds) for shaft in SHAFTS},
    "separator": lambda seeds: {"separator": on_the_separator(seeds)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {list(TABLES)}; by default, all")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    for name in arguments.tables or TABLES:
        print(f"{name}\n\n{pd.DataFrame(TABLES[name](arguments.seeds)).to_markdown()}\n", flush=True)


if __name__ == "__main__":
    main()
