"""Table 5, the comparison with Auto, and the separator's rows of Tables 2 and 3."""

import numpy as np
import pandas as pd

from chanceopt import Result
from chanceopt.applications.separator import VOLTS
from support.separator.overfit import failure_rate, means, standard_errors
from support.separator.parameters import Parameters
from support.shared.essay import Row, Table
from support.shared.wording import listed

Firsts = dict[tuple[int, int], Result]  # on the first sample, by size and minibatch


def with_error(mean: float, error: float) -> str:
    """A single sample has no standard error."""
    return f"{mean:.4f} ± {error:.4f}" if np.isfinite(error) else f"{mean:.4f}"


def table5(params: Parameters, scores: pd.DataFrame, firsts: Firsts) -> Table:
    mean, error = means(scores), standard_errors(scores)
    cells = pd.DataFrame(
        {
            "S": pair[0],
            "minibatch": pair[1],
            "seeds": len(scores.loc[pair]),
            "U (V)": f"{VOLTS * mean.U[pair]:.0f}",
            "gap (m)": f"{mean.gap[pair]:.3f}",
            "U/gap (100 kV/m)": f"{mean.field[pair]:.3f}",
            "failure, data": f"{mean.data[pair]:.4f}",
            "failure, new": with_error(mean.new[pair], error.new[pair]),
            "overfit": with_error(mean.overfit[pair], error.overfit[pair]),
            "time (s)": f"{first.timings['total']:.2f}",
            "time g (s)": f"{first.timings['g']:.2f}",
        }
        for pair, first in firsts.items()
    )
    caption = (
        "Table 5. Separator: means over seeds, with standard errors, and the times of the first seed. New "
        f"failure rates are on {params.test_size:,} unseen particles. The overfit is new minus data, less "
        "the same difference for a fixed design."
    )
    return Table("table5_separator", cells, caption)


def against_auto(firsts: Firsts, autos: Firsts, unseen: np.ndarray) -> Table:
    cells = pd.DataFrame(
        {
            "S": pair[0],
            "method": method,
            "U (V)": f"{VOLTS * result.x[0]:.0f}",
            "failure, data": f"{result.failure_rates[0]:.5f}",
            "failure, new": f"{failure_rate(unseen, result.x):.4f}",
            "epochs": f"{result.epochs:.1f}",
            "time (s)": f"{result.timings['total']:.2f}",
        }
        for pair in firsts
        for method, result in (("SGD", firsts[pair]), ("Auto", autos[pair]))
    )
    caption = "Separator. Each run of Auto is allowed the failure rate of the tuned SGD above it."
    return Table("auto_separator", cells, caption)


def problem_rows(params: Parameters) -> list[Row]:
    row = {
        "application": "Separator",
        "n": 3,
        "S": max(params.sizes),
        "dim_xi": "4, and the kind",
        "kind": "individual",
        "constraints": "box",
        "speciality": "ODEs, nonsmooth",
    }
    return [row]


def parameter_rows(params: Parameters) -> list[Row]:
    paper = {
        "application": "Separator",
        "source": "paper",
        "epsilon": 0.1,
        "minibatch": "10/100/1000",
        "epochs": 20,
        "step": "0.0001",
        "penalties": "1000, ...",
    }
    ours = paper | {
        "source": "ours",
        "epsilon": params.epsilon,
        "minibatch": listed(params.minibatches),
        "epochs": params.epochs,
        "step": f"{params.step:g}, times {params.penalties[0]:g}/λ",
        "penalties": listed(params.penalties, ", "),
    }
    return [paper, ours]
