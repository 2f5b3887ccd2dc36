"""Table 1, and the three tables of measurements that go with it."""

import numpy as np
import pandas as pd

from support.complexity import race
from support.complexity.epoch_costs import BATCH, FIXED, ROOT, by_size, exponents
from support.complexity.parameters import Parameters
from support.complexity.trackers import YARDSTICK
from support.shared.table import Table, formatted
from support.shared.wording import counted, rounded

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
    return Table.of("table1_complexity", caption, cells)


def trackers(params: Parameters, updates: pd.DataFrame) -> Table:
    data = updates.add_suffix(" (µs)")
    data[f"{YARDSTICK} / heap"] = updates[YARDSTICK] / updates.heap
    formats = {"S": "{:,}".format} | dict.fromkeys(data, rounded)
    caption = f"Table 1a. Median time of one quantile update of {counted(params.minibatch, 'value')}."
    return Table.of("table1_trackers", caption, data.reset_index(names="S"), formats)


def epochs(params: Parameters, costs: pd.DataFrame) -> Table:
    """The CSV has a row for each time, and the table that is shown has one for each method."""
    marks = by_size(costs, "extrapolated").map(lambda extrapolated: "~" if extrapolated else "")
    times = marks + (1e3 * by_size(costs, "seconds")).map(rounded)
    slopes = pd.DataFrame(
        {
            "p, all sizes": exponents(costs, len(params.sizes)),
            "p, two largest": exponents(costs, 2),
            "p, theory": [THEORY[method] for method in times.index],
        }
    )
    shown = times.rename(columns="S = {:,}".format).join(formatted(slopes, dict.fromkeys(slopes, ".2f")))
    shown = shown.rename(index={FIXED: str(params.minibatch)}).rename_axis(columns=None).reset_index()
    data = costs.reset_index().join(slopes, on=["method", "minibatch"])
    caption = (
        "Table 1b. Milliseconds for one epoch with a cheap g, and the exponent p of S (theory without the "
        f"factor log S). Median of {params.repeats}, but a run of over {params.patience:g} s is stopped and "
        "not repeated; ~ marks a time extrapolated from a part of an epoch."
    )
    return Table("table1_epochs", caption, data, shown)


def finish(params: Parameters, strides: pd.Series, cheap: race.Paths, costly: race.Paths) -> Table:
    data = pd.DataFrame(
        {
            "problem": case,
            "method": name,
            "best step": race.step_of(params, name, strides[case, name]),
            "final error": race.median(race.final_error, paths),
            "seeds that reach 5%": sum(np.isfinite(race.arrival(path, "epochs")) for path in paths),
            "to 5% (epochs)": race.median(race.arrival, paths, "epochs"),
            "to 5% (s, cheap g)": race.median(race.arrival, paths, "seconds"),
            "to 5% (s, costly g)": race.median(race.arrival, costly[case, name], "seconds"),
        }
        for (case, name), paths in cheap.items()
    )
    caption = (
        f"Table 1c. The race at S = {params.scenarios:,} and b = {race.minibatch(params)}, as medians over "
        f"{counted(params.race_seeds, 'seed')}: the error in the last quarter of "
        f"{counted(params.epochs, 'epoch')}, and the cost of bringing it below 5% for good, if that happens."
    )
    formats = dict.fromkeys(data.select_dtypes(float), rounded)
    return Table.of("table1_race", caption, data.replace(np.inf, np.nan), formats)
