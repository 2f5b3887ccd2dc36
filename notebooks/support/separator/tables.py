"""How the separator's tables are headed and rounded, and its rows of Tables 2 and 3."""

import numpy as np
import pandas as pd

from support.separator.parameters import Parameters
from support.shared.essay import Row
from support.shared.table import MISSING, formatted

HEADINGS = {
    "U": "U (V)",
    "gap": "gap (m)",
    "field": "U/gap (100 kV/m)",
    "data": "failure, data",
    "new": "failure, new",
}
FORMATS = {
    "U (V)": ".0f",
    "gap (m)": ".3f",
    "U/gap (100 kV/m)": ".3f",
    "failure, data": ".5f",
    "failure, new": ".4f",
    "the paper's design fails": ".3f",
    "epochs used": ".1f",
    "time (s)": ".2f",
    "time g (s)": ".2f",
}
STANDARD_ERROR = ", standard error"  # ends the heading of such a column


def with_error(mean: float, error: float) -> str:
    """A single sample has no standard error."""
    if np.isnan(mean):
        return MISSING
    return f"{mean:z.4f} ± {error:.4f}" if np.isfinite(error) else f"{mean:z.4f}"


def with_errors(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text, with each standard error beside its mean."""
    shown = formatted(table, FORMATS)
    for errors in table.filter(like=STANDARD_ERROR):
        means = errors.removesuffix(STANDARD_ERROR)
        shown[means] = list(map(with_error, table[means], table[errors]))
        del shown[errors]
    return shown


def problem_rows(params: Parameters) -> list[Row]:
    row = {
        "application": "Separator",
        "n": 3,
        "S": max(params.sizes),
        "dim ξ": 5,  # the paper's four, and the kind of particle
        "chance constraint": "individual",
        "constraints": "box",
        "speciality": "ODEs, nonsmooth",
    }
    return [row]


def parameter_rows(params: Parameters) -> list[Row]:
    paper = {
        "application": "Separator",
        "source": "paper",
        "ε": 0.1,
        "minibatch": [10, 100, 1000],
        "epochs": 20,
        "step α": 1e-4,
        "step rule": "not given",
        "penalties λ": 1000,
    }
    ours = paper | {
        "source": "ours",
        "ε": params.epsilon,
        "minibatch": params.minibatches,
        "epochs": params.epochs,
        "step α": params.step,
        "step rule": "αλ stays constant",
        "penalties λ": params.penalties,
    }
    return [paper, ours]
