"""`make quality`: the default method on every problem of the catalogue, beside the committed record.

Nothing here depends on the clock. With `--record`, this run replaces the record, and the models' reference
methods are run again. Otherwise their objectives are read from references.csv.
"""

import argparse
import multiprocessing
import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.catalogue import CATALOGUE
from benchmarks.on_sample import solve

RECORD = Path(__file__).with_name("quality.csv")
REFERENCES = RECORD.with_name("references.csv")
WORKERS = 2  # the largest problem takes over a gigabyte

# Another processor rounds otherwise, and so takes other steps. Changes within these limits are not reported.
OBJECTIVE_CHANGE = 5e-4
PASSES_FACTOR, PASSES_MARGIN = 1.25, 1.0

VERDICTS = ["worse status", "worse objective", "more passes", "new", "better", ""]  # in the table's order
WORSE = VERDICTS[:3]


def solved(references: dict[tuple[str, int], float], name: str, seed: int) -> dict[str, Any]:
    """The gap is to the optimum, or else to the reference, which is run if its objective is not given."""
    entry = CATALOGUE[name]
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        case = entry.build(seed)
        result = solve(case.problem, case.x0, entry.method, seed, progress=False)
        reference = references.get((name, seed))
        if reference is None and case.reference is not None:
            reference = case.reference()
    best = case.optimum if reference is None else reference
    return {
        "problem": name,
        "seed": seed,
        "status": str(result.status),
        "objective": result.objective,
        "gap": (result.objective - best) / abs(best),
        "passes": round(result.epochs, 2),
        "reference": reference,
    }


def measured(names: Iterable[str], references: dict[tuple[str, int], float]) -> pd.DataFrame:
    """A row for each problem and seed."""
    runs = [(name, seed) for name in names for seed in range(CATALOGUE[name].seeds)]
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        return pd.DataFrame(pool.map(partial(solved, references), *zip(*runs, strict=True)))


def recorded_references() -> dict[tuple[str, int], float]:
    return pd.read_csv(REFERENCES, index_col=["problem", "seed"]).reference.to_dict()


def rewrite(path: Path, rows: pd.DataFrame) -> None:
    """Replace the rows of these problems, and drop those of problems that have left the catalogue."""
    old = pd.read_csv(path)
    others = old[old.problem.isin(set(CATALOGUE) - set(rows.problem))]
    both = pd.concat([part for part in (rows, others) if len(part)] or [rows])
    both = both.sort_values(["problem", "seed"])
    both.to_csv(path, index=False, float_format="%.10g", lineterminator="\n")


def by_problem(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.groupby("problem", sort=False).agg(
        status=("status", lambda found: ", ".join(f"{n} {word}" for word, n in found.value_counts().items())),
        successes=("status", lambda found: (found == "converged").mean()),
        objective=("objective", "mean"),
        gap=("gap", "mean"),
        passes=("passes", "mean"),
    )


def verdict(now: pd.Series, before: pd.Series, change: float) -> str:
    if pd.isna(before.status):
        return "new"
    if now.successes != before.successes:
        return "worse status" if now.successes < before.successes else "better"
    if not change <= OBJECTIVE_CHANGE:
        return "worse objective"
    if now.passes > PASSES_FACTOR * before.passes + PASSES_MARGIN:
        return "more passes"
    quicker = before.passes > PASSES_FACTOR * now.passes + PASSES_MARGIN
    return "better" if change < -OBJECTIVE_CHANGE or quicker else ""


def compared(runs: pd.DataFrame, record: pd.DataFrame) -> pd.DataFrame:
    """Means over the seeds, with what got worse on top. A gap needs an optimum or a reference."""
    now = by_problem(runs)
    before = by_problem(record).reindex(now.index)
    change = (now.objective - before.objective) / before.objective.abs()
    verdicts = [verdict(now.loc[name], before.loc[name], change[name]) for name in now.index]
    percent, tenths = "{:+.3%}".format, "{:.1f}".format
    table = pd.DataFrame(
        {
            "verdict": verdicts,
            "status": now.status,
            "was": before.status,
            "gap": now.gap.map(percent, na_action="ignore"),
            "gap was": before.gap.map(percent, na_action="ignore"),
            "objective by": change.map(percent, na_action="ignore"),
            "passes": now.passes.map(tenths),
            "passes were": before.passes.map(tenths, na_action="ignore"),
        }
    )
    table = table.astype(object).fillna("")
    return table.sort_values("verdict", key=lambda found: found.map(VERDICTS.index), kind="stable")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="solve only the problems whose names contain one of these")
    parser.add_argument("--record", action="store_true", help=f"write these runs to {RECORD.name}")
    options = parser.parse_args()
    names = [name for name in CATALOGUE if any(word in name for word in options.words or [""])]
    if not names:
        parser.error(f"no problem's name contains any of {options.words}")
    runs = measured(names, {} if options.record else recorded_references())
    table = compared(runs, pd.read_csv(RECORD))
    print(table.to_string(index_names=False))
    if options.record:
        rewrite(RECORD, runs.drop(columns="reference"))
        rewrite(REFERENCES, runs[["problem", "seed", "reference"]].dropna().astype({"reference": float}))
    elif worse := table.verdict.isin(WORSE).sum():
        sys.exit(f"{worse} of {len(table)} problems got worse. To accept that, add --record.")


if __name__ == "__main__":
    main()
