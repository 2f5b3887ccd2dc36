"""What each mechanism of Auto earns: on a problem chosen for it, and over the catalogue and the disguises.

`python -m benchmarks.ablation` prints the two tables. Nothing in them depends on the clock.
"""

import argparse
from collections.abc import Collection, Iterable, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config

from benchmarks.ablation_rows import ROWS
from benchmarks.ablation_solves import RUNAWAY_FACTOR, Comparison, Solved, compared, disguised_name
from benchmarks.catalogue import CATALOGUE
from benchmarks.disguises import DISGUISES, MODELS, TOLERANCE
from chanceopt.switches import Mechanism

WORKERS = 2  # the largest problem takes over a gigabyte
# Every disguise, with the models in rotation.
DISGUISED_PROBLEMS = [disguised_name(disguise, model) for disguise, model in zip(DISGUISES, cycle(MODELS))]

STOPPING = f"A solve is stopped at about {RUNAWAY_FACTOR} times its usual passes or steps."
CAPTION = (
    "Auto with each mechanism → without it, on a problem chosen to show what it earns. One that seldom "
    "acts has seeds on which it does. Gaps and passes are means, and passes include those of an expected "
    "cost. A gap is to the true optimum, to the plain spelling's for a disguise, or else (*) to Auto's own "
    f"objective. Below zero, a design is fitted to its sample. {STOPPING}"
)
SURVEY_CAPTION = (
    "Auto without each mechanism, over the catalogue, and over the disguises with one model each, at seed 0: "
    "the solves that change their status, or that fail or are false (with it → without); the worst rise of "
    f"an objective; and the geometric mean of the passes without it over those with it. {STOPPING}"
)


def on_own_problem(mechanism: Mechanism) -> list[Comparison]:
    """One for each seed of its row."""
    row = ROWS[mechanism]
    return [compared(row.problem, seed, [mechanism])[mechanism] for seed in row.seeds]


def sides(comparisons: Sequence[Comparison]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The solves with the mechanism, and those without it."""
    with_it = pd.DataFrame([each.with_it for each in comparisons])
    without = pd.DataFrame([each.without for each in comparisons])
    return with_it, without


def rises(comparisons: Sequence[Comparison]) -> np.ndarray:
    """Of each objective without the mechanism, relative to that with it."""
    with_it, without = sides(comparisons)
    return ((without.objective - with_it.objective) / with_it.objective.abs()).to_numpy()


def pass_ratio(comparisons: Sequence[Comparison]) -> float:
    """The geometric mean of the passes without the mechanism over those with it."""
    with_it, without = sides(comparisons)
    return float(np.exp(np.log(without.passes / with_it.passes).mean()))


def is_right(solve: Solved, optimum: float) -> bool:
    """Neither failed nor false, as benchmarks/disguises.py judges an objective."""
    return solve.success and solve.objective - optimum <= TOLERANCE * abs(optimum)


def own_columns(mechanism: Mechanism, comparisons: Sequence[Comparison]) -> dict[str, str]:
    row = ROWS[mechanism]
    both = sides(comparisons)
    optima = np.array([each.optimum for each in comparisons])
    unknown = np.isnan(optima).any()
    best = both[0].objective if unknown else optima
    return {
        "mechanism": row.label,
        "earns": row.gain.value,
        "problem": f"{row.problem} *" if unknown else row.problem,
        "seeds": ", ".join(map(str, row.seeds)),
        "successes": " → ".join(f"{runs.success.sum()}" for runs in both),
        "gap": " → ".join(f"{((runs.objective - best) / np.abs(best)).mean():+.3%}" for runs in both),
        "passes": " → ".join(f"{runs.passes.mean():.1f}" for runs in both),
    }


def catalogue_columns(comparisons: Sequence[Comparison]) -> dict[str, str]:
    changed = sum(each.with_it.status != each.without.status for each in comparisons)
    return {
        "catalogue: changed statuses": str(changed),
        "catalogue: worst rise": f"{np.nanmax(rises(comparisons)):+.3%}",
        "catalogue: passes": f"{pass_ratio(comparisons):.2f}",
    }


def disguise_columns(comparisons: Sequence[Comparison]) -> dict[str, str]:
    wrong_with_it = sum(not is_right(each.with_it, each.optimum) for each in comparisons)
    wrong_without = sum(not is_right(each.without, each.optimum) for each in comparisons)
    return {
        "disguises: false or failed": f"{wrong_with_it} → {wrong_without}",
        "disguises: worst rise": f"{np.nanmax(rises(comparisons)):+.3%}",
        "disguises: passes": f"{pass_ratio(comparisons):.2f}",
    }


def in_parallel(calls: Iterable) -> list:
    with parallel_config("loky", inner_max_num_threads=1):
        return Parallel(WORKERS)(calls)


def ablation(mechanisms: Collection[Mechanism] = Mechanism) -> pd.DataFrame:
    """A row for each mechanism, on its own problem."""
    found = in_parallel(delayed(on_own_problem)(mechanism) for mechanism in mechanisms)
    return pd.DataFrame(map(own_columns, mechanisms, found))


def survey(mechanisms: Collection[Mechanism] = Mechanism, skip: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each mechanism, over all problems but those whose names contain a word of `skip`."""
    names = [name for name in (*CATALOGUE, *DISGUISED_PROBLEMS) if not any(word in name for word in skip)]
    surveyed = in_parallel(delayed(compared)(name, 0, mechanisms) for name in names)
    catalogue = [found for name, found in zip(names, surveyed, strict=True) if name in CATALOGUE]
    disguises = [found for name, found in zip(names, surveyed, strict=True) if name not in CATALOGUE]

    rows = []
    for mechanism in mechanisms:
        row = {"mechanism": ROWS[mechanism].label}
        if catalogue:
            row |= catalogue_columns([found[mechanism] for found in catalogue])
        if disguises:
            row |= disguise_columns([found[mechanism] for found in disguises])
        rows.append(row)
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="try only the mechanisms whose labels contain one of these")
    parser.add_argument(
        "--skip", nargs="*", default=(), help="leave out the problems whose names contain one of these"
    )
    options = parser.parse_args()
    words = options.words or [""]
    mechanisms = [mechanism for mechanism, row in ROWS.items() if any(word in row.label for word in words)]
    if not mechanisms:
        parser.error(f"no mechanism's label contains any of {words}")
    print(ablation(mechanisms).to_string(index=False), flush=True)
    print(survey(mechanisms, options.skip).to_string(index=False))


if __name__ == "__main__":
    main()
