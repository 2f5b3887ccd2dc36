"""The order of work: several starts on a small sample, then the best of them on ever larger ones."""

import numpy as np

from chanceopt.methods.auto.stage import Stage
from chanceopt.results.result import Status
from chanceopt.solving.run import Run

GROWTH = 10
FAILURES = 100, 500  # in the first sample: ten for each variable, within these limits
RESCUES = 4  # further starts, when none so far has led to a feasible design


def sample_sizes(run: Run) -> list[int]:
    least = max(1000, np.clip(10 * len(run.best), *FAILURES) / min(run.epsilons))
    sizes = [len(run.rows)]
    while sizes[0] >= 2 * least:
        sizes.insert(0, int(max(sizes[0] // GROWTH, least)))
    return sizes


def scattered(
    run: Run, x: np.ndarray, scale: np.ndarray, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """A Latin hypercube: over the bounds of a variable that has two, and a few units round x otherwise."""
    lower, upper, reach = run.region.lower, run.region.upper, 3 * np.maximum(scale, np.abs(x))
    boxed = np.isfinite(upper - lower)
    low, high = (
        np.where(boxed, lower, np.maximum(lower, x - reach)),
        np.where(boxed, upper, np.minimum(upper, x + reach)),
    )
    strata = rng.permuted(np.tile(np.arange(count), (len(x), 1)), axis=1).T
    return [
        run.region.project(low + (high - low) * u)
        for u in (strata + rng.random(strata.shape)) / max(count, 1)
    ]


def standing(stage: Stage) -> tuple[int, float]:
    """Less is better: by the objective where the constraints hold, and by their excess otherwise."""
    point = stage.descent.point
    if stage.status == Status.UNBOUNDED:
        return 0, 0.0
    if stage.status == Status.INFEASIBLE or not point.finite:
        return 3, float(max(reading.quantile for reading in point.readings))
    objective = point.f if stage.model.objective.exact else stage.run.objective(stage.x, stage.rows)
    return 1 + (stage.status != Status.CONVERGED), objective


def contenders(stages: list[Stage]) -> list[Stage]:
    """The best design, and up to two others, elsewhere, that the luck of the sample may have held back."""
    if len(stages) == 1:
        return stages
    (grade, least), *_ = sorted(marks := [standing(stage) for stage in stages])
    kept: list[Stage] = []
    for i in sorted(range(len(stages)), key=marks.__getitem__):
        stage = stages[i]
        close = marks[i][0] == grade and marks[i][1] <= least + 5 * stage.descent.noise
        apart = all(np.abs((stage.x - other.x) / other.scales.variables).max() > 0.1 for other in kept)
        if not kept or (close and apart and len(kept) < 3):
            kept.append(stage)
    kept[0].run.best = kept[0].x
    return kept


def search(run: Run, x: np.ndarray, starts: int, patience: int) -> Stage:
    rng, run.leading = np.random.default_rng(run.seed), True
    first, *later = sample_sizes(run)
    rows = run.workers.hold(run.rows.sample(first, rng))
    stages = [Stage(run, rows, x, rng).begin()]
    for count in (starts - 1, RESCUES):
        for start in scattered(run, x, stages[0].scales.variables, count, rng):
            run.leading = False
            stages.append(Stage(run, rows, start, rng).begin())
        if any(stage.status not in (Status.INFEASIBLE, Status.STALLED) for stage in stages):
            break
    for size in later:
        rows, stages = run.rows.sample(size, rng), contenders(stages)
        run.leading = len(stages) == 1
        # A small sample may miss what bounds the problem; then the design that it gave is of no use.
        stages = [
            Stage(run, rows, x, rng).begin()
            if stage.status in (Status.UNBOUNDED, Status.STALLED)
            else Stage(run, rows, stage.x, rng).follow(stage)
            for stage in stages
        ]
    stages = contenders(stages)
    run.leading = len(stages) == 1
    finished = [stage if stage.status == Status.UNBOUNDED else stage.finish(patience) for stage in stages]
    return contenders(finished)[0]
