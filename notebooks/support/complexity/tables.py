"""Table 1, and the three tables of measurements that go with it."""

import numpy as np
import pandas as pd

from support.complexity import race
from support.complexity.epoch_costs import BATCH, FIXED, ROOT, by_size, exponents
from support.complexity.parameters import Parameters
from support.complexity.trackers import YARDSTICK
from support.shared.essay import Table
from support.shared.wording import counted, number, rounded

THEORY = {  # the exponent of S in the cost of an epoch, without a factor log S
    BATCH: 1,
    ("SGD, select", FIXED): 2,
    ("SGD, merge", FIXED): 2,
    ("SGD, heap", FIXED): 1,
    ("SGD, select", ROOT): 1.5,
    ("SGD, merge", ROOT): 1.5,
    ("SGD, heap", ROOT): 1,
}


def table1() -> Table:
    cells = pd.DataFrame(
        [
            ("batch", "1 epoch", "O(gS)", "1", "paper"),
            ("SGD, select or merge", "1 epoch", "O(gS + S²/b)", "S/b", "paper"),
            ("SGD, heap", "1 epoch", "O(gS + S log S)", "S/b", "ours"),
            ("batch", "√S epochs", "O(g √S S)", "√S", "paper"),
            ("SGD, select or merge", "1 epoch, b = √S", "O((g + √S) S)", "√S", "paper"),
            ("SGD, heap", "1 epoch, b = √S", "O((g + log S) S)", "√S", "ours"),
        ],
        columns=["method", "work", "complexity", "updates of x", "source"],
    )
    caption = "Table 1. Complexity with S scenarios, minibatches of b, and a cost g for one evaluation."
    return Table("table1_complexity", cells, caption)


def trackers(params: Parameters, updates: pd.DataFrame) -> Table:
    cells = updates.add_suffix(" [µs]")
    cells[f"{YARDSTICK} / heap"] = updates[YARDSTICK] / updates.heap
    cells = cells.map(rounded).rename(index="{:,}".format).reset_index(names="S")
    caption = f"Table 1a. Median time of one quantile update of {counted(params.minibatch, 'value')}."
    return Table("table1_trackers", cells, caption)


def epochs(params: Parameters, costs: pd.DataFrame) -> Table:
    marks = by_size(costs, "extrapolated").map(lambda extrapolated: "~" if extrapolated else "")
    times = marks + (1e3 * by_size(costs, "seconds")).map(rounded)
    slopes = pd.DataFrame(
        {
            "p, all sizes": exponents(costs, "seconds", len(params.sizes)),
            "p, two largest": exponents(costs, "seconds", 2),
            "p, theory": [THEORY[method] for method in times.index],
        }
    )
    cells = times.rename(columns="S = {:,}".format).join(slopes.map(number, style=".2f"))
    cells = cells.rename(index={FIXED: str(params.minibatch)}).rename_axis(columns=None).reset_index()
    caption = (
        "Table 1b. Milliseconds for one epoch with a cheap g, and the exponent p of S (theory without the "
        f"factor log S). Median of {params.repeats}, but a run of over {params.patience:g} s is stopped and "
        "not repeated; ~ marks a time extrapolated from a part of an epoch."
    )
    return Table("table1_epochs", cells, caption)


def finish(params: Parameters, strides: pd.Series, cheap: race.Paths, costly: race.Paths) -> Table:
    def arrival(path: pd.DataFrame, clock: str) -> str:
        cost = race.arrival(path, clock)
        return rounded(cost) if np.isfinite(cost) else "not reached"

    cells = pd.DataFrame(
        {
            "problem": case,
            "method": name,
            "best step": rounded(race.step_of(params, name, strides[case, name])),
            "final error": rounded(race.final_error(path)),
            "to 5% [epochs]": arrival(path, "epochs"),
            "to 5% [s, cheap g]": arrival(path, "seconds"),
            "to 5% [s, costly g]": arrival(costly[case, name], "seconds"),
        }
        for (case, name), path in cheap.items()
    )
    caption = (
        f"Table 1c. The race at S = {params.scenarios:,} and b = {race.minibatch(params)}, one seed: the "
        f"median error over the last quarter of {counted(params.epochs, 'epoch')}, and the cost of bringing "
        "the error below 5% for good."
    )
    return Table("table1_race", cells, caption)
