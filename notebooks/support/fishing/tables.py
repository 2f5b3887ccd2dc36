"""Table 4, the comparison with Auto, and the fishing rows of Tables 2 and 3."""

import pandas as pd

from chanceopt import Result
from support.fishing.parameters import Parameters
from support.shared.essay import Row, Table
from support.shared.runs import updates
from support.shared.wording import listed

Runs = dict[tuple[int, int, int], Result]  # by time steps, minibatch and epochs


def outcomes(results: Runs) -> pd.DataFrame:
    """The part of Table 4 that is the same on every machine."""
    return pd.DataFrame(
        {
            "n": n,
            "S": result.size,
            "minibatch": minibatch,
            "epochs": epochs,
            "updates": updates(result.size, minibatch, epochs),
            "profit": f"{-result.objective:.3f}",
            "failure rate": f"{result.failure_rates[0]:.4f}",
        }
        for (n, minibatch, epochs), result in results.items()
    )


def table4(params: Parameters, results: Runs) -> Table:
    seconds = pd.DataFrame([result.timings for result in results.values()])[["total", "f", "g", "quantile"]]
    caption = (
        f"Table 4. Fishing. Epochs and updates are for each of {len(params.penalties)} penalties; times are "
        "for all. The time for g includes gathering the minibatches."
    )
    cells = outcomes(results).join(seconds.map("{:.2f}".format).add_suffix(" (s)"))
    return Table("table4_fishing", cells, caption)


def against_auto(params: Parameters, results: Runs, autos: Runs) -> Table:
    cells = pd.DataFrame(
        {
            "n": key[0],
            "method": method,
            "profit": f"{-result.objective:.5f}",
            "failure rate": f"{result.failure_rates[0]:.5f}",
            "epochs": f"{result.epochs:.1f}",
            "time (s)": f"{result.timings['total']:.2f}",
        }
        for key in results
        for method, result in ((f"SGD, minibatch {key[1]}", results[key]), ("Auto", autos[key]))
    )
    caption = (
        f"Fishing with S = {params.size:,}. Each run of Auto is allowed the failure rate of the tuned SGD "
        "above it."
    )
    return Table("auto_fishing", cells, caption)


def problem_rows(params: Parameters) -> list[Row]:
    row = {
        "application": "Fishing",
        "n": listed(params.steps),
        "S": params.size,
        "dim_xi": f"3 + 3n = {listed(3 + 3 * n for n in params.steps)}",
        "kind": "individual",
        "constraints": "box",
        "speciality": "ODE",
    }
    return [row]


def parameter_rows(params: Parameters) -> list[Row]:
    paper = {
        "application": "Fishing",
        "source": "paper",
        "epsilon": 0.2,
        "minibatch": "100/1000",
        "epochs": "1/10",
        "step": "0.01",
        "penalties": "10, ...",
    }
    first_steps = listed(params.step * n / 100 for n in params.steps)
    ours = paper | {
        "source": "ours",
        "epsilon": params.epsilon,
        "minibatch": listed(params.minibatches),
        "epochs": listed(params.epochs),
        "step": f"{first_steps} for n = {listed(params.steps)}, times {params.penalties[0]:g}/λ",
        "penalties": listed(params.penalties, ", "),
    }
    return [paper, ours]
