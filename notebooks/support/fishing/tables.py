"""Table 4, the comparison with Auto, and the fishing rows of Tables 2 and 3."""

import pandas as pd

from chanceopt import Result
from support.fishing.parameters import Parameters
from support.shared.essay import Row
from support.shared.runs import updates
from support.shared.table import Table, formatted

Runs = dict[tuple[int, int, int], Result]  # by time steps, minibatch and epochs

OUTCOME_FORMATS = {"profit": ".3f", "failure rate": ".4f"}


def outcomes(results: Runs) -> pd.DataFrame:
    """The part of Table 4 that is the same on every machine."""
    return pd.DataFrame(
        {
            "n": n,
            "S": result.size,
            "minibatch": minibatch,
            "epochs": epochs,
            "updates": updates(result.size, minibatch, epochs),
            "profit": -result.objective,
            "failure rate": result.failure_rates[0],
        }
        for (n, minibatch, epochs), result in results.items()
    )


def rounded_outcomes(results: Runs) -> pd.DataFrame:
    return formatted(outcomes(results), OUTCOME_FORMATS)


def table4(params: Parameters, results: Runs, by_heap: Runs) -> Table:
    """`results` used the paper's merge. `by_heap` repeats some of them with the heap."""
    seconds = pd.DataFrame(
        {
            "total (s)": result.timings["total"],
            "f (s)": result.timings["f"],
            "g (s)": result.timings["g"],
            "quantile by merge (s)": result.timings["quantile"],
            "quantile by heap (s)": by_heap[key].timings["quantile"] if key in by_heap else None,
        }
        for key, result in results.items()
    )
    caption = (
        f"Table 4. Fishing. Epochs and updates are for each of {len(params.penalties)} penalties; times are "
        "for all. The time for f includes gathering the minibatches. The total is with the paper's merge. "
        "Our heap is timed in a second run, on the coarse grid alone: a tracker sees S values whatever n is."
    )
    formats = OUTCOME_FORMATS | dict.fromkeys(seconds, ".2f")
    return Table.of("table4_fishing", caption, outcomes(results).join(seconds), formats)


def against_auto(params: Parameters, results: Runs, autos: Runs) -> Table:
    data = pd.DataFrame(
        {
            "n": key[0],
            "method": method,
            "profit": -result.objective,
            "failure rate": result.failure_rates[0],
            "epochs": result.epochs,
            "time (s)": result.timings["total"],
        }
        for key in results
        for method, result in ((f"SGD, minibatch {key[1]}", results[key]), ("Auto", autos[key]))
    )
    caption = (
        f"Fishing with S = {params.size:,}. Each run of Auto is allowed the failure rate of the tuned SGD "
        "above it."
    )
    formats = {"profit": ".5f", "failure rate": ".5f", "epochs": ".1f", "time (s)": ".2f"}
    return Table.of("auto_fishing", caption, data, formats)


def problem_rows(params: Parameters) -> list[Row]:
    return [
        {
            "application": "Fishing",
            "n": n,
            "S": params.size,
            "dim ξ": 3 + 3 * n,
            "chance constraint": "individual",
            "constraints": "box",
            "speciality": "ODE",
        }
        for n in params.steps
    ]


def parameter_rows(params: Parameters) -> list[Row]:
    paper = {
        "application": "Fishing",
        "source": "paper",
        "ε": 0.2,
        "minibatch": [100, 1000],
        "epochs": [1, 10],
        "step α": 0.01,
        "step rule": "not given",
        "penalties λ": 10,
    }
    ours = paper | {
        "source": "ours",
        "ε": params.epsilon,
        "minibatch": params.minibatches,
        "epochs": params.epochs,
        "step α": params.step,
        "step rule": "times n / 100; αλ stays constant",
        "penalties λ": params.penalties,
    }
    return [paper, ours]
