"""Table 5, the comparison with Auto, and the separator's rows of Tables 2 and 3."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from chanceopt import Result
from chanceopt.applications.separator import VOLTS
from support.separator.overfit import dimensions, failure_rate, means, standard_errors
from support.separator.parameters import Parameters
from support.shared.essay import Row
from support.shared.table import MISSING, Table, formatted

Firsts = dict[tuple[int, int], Result]  # on the first sample, by size and minibatch

AT_THE_BINS = "at the bins"
HEADINGS = {"U": "U (V)", "gap": "gap (m)", "field": "U/gap (100 kV/m)"}
HEADINGS |= {"data": "failure, data", "new": "failure, new"}
DESIGN_FORMATS = {"U (V)": ".0f", "gap (m)": ".3f", "U/gap (100 kV/m)": ".3f"}
WITH_ERRORS = ("failure, new", "overfit")


def with_error(mean: float, error: float) -> str:
    """A single sample has no standard error."""
    if np.isnan(mean):
        return MISSING
    return f"{mean:z.4f} ± {error:.4f}" if np.isfinite(error) else f"{mean:z.4f}"


def averaged(scores: pd.DataFrame, reading: str) -> pd.DataFrame:
    """The rows of Table 5 for one reading of where a particle is judged."""
    rows = means(scores).rename(columns=HEADINGS)
    errors = standard_errors(scores).rename(columns=HEADINGS).filter(WITH_ERRORS)
    rows.insert(0, "seeds", scores.groupby(["S", "minibatch"]).size())
    rows.insert(0, "judged", reading)
    return rows.join(errors.add_suffix(", standard error"))


def table5(params: Parameters, scores: pd.DataFrame, at_final_time: pd.DataFrame, firsts: Firsts) -> Table:
    at_bins = averaged(scores, AT_THE_BINS)
    at_bins["time (s)"] = [firsts[pair].timings["total"] for pair in at_bins.index]
    at_bins["time g (s)"] = [firsts[pair].timings["g"] for pair in at_bins.index]
    data = pd.concat([at_bins, averaged(at_final_time, f"at {params.final_time:g} s")]).reset_index()
    data.insert(0, "judged", data.pop("judged"))

    shown = formatted(data, DESIGN_FORMATS | {"failure, data": ".4f", "time (s)": ".2f", "time g (s)": ".2f"})
    for name in WITH_ERRORS:
        errors = f"{name}, standard error"
        shown[name] = list(map(with_error, data[name], data[errors]))
        del shown[errors]
    caption = (
        "Table 5. Separator, with each particle judged at the bins, or at a final time. The paper gives no "
        f"final time, and {params.final_time:g} s is our guess. Means over seeds, with standard errors, and "
        f"the times of the first seed. New failure rates are on {params.test_size:,} unseen particles. The "
        "overfit is new minus data, less the same difference for a fixed design."
    )
    return Table("table5_separator", caption, data, shown)


def final_times(optima: Mapping[float, Result], published_rates: Mapping[float, float]) -> Table:
    data = pd.DataFrame(
        {"T (s)": time, **dimensions(result.x), "the paper's design fails": published_rates[time]}
        for time, result in optima.items()
    )
    size = next(iter(optima.values())).size
    caption = (
        f"Table 5a. Auto's design on {size:,} particles as a function of the final time T, and the failure "
        "rate of the last design in the paper's Table 5, with its electrodes placed symmetrically."
    )
    formats = DESIGN_FORMATS | {"the paper's design fails": ".3f"}
    return Table.of("table5_final_time", caption, data.rename(columns=HEADINGS), formats)


def against_auto(firsts: Firsts, autos: Firsts, unseen: np.ndarray) -> Table:
    data = pd.DataFrame(
        {
            "S": pair[0],
            "method": method,
            "U (V)": VOLTS * result.x[0],
            "failure, data": result.failure_rates[0],
            "failure, new": failure_rate(unseen, result.x),
            "epochs": result.epochs,
            "time (s)": result.timings["total"],
        }
        for pair in firsts
        for method, result in (("SGD", firsts[pair]), ("Auto", autos[pair]))
    )
    caption = "Separator. Each run of Auto is allowed the failure rate of the tuned SGD above it."
    formats = {"U (V)": ".0f", "failure, data": ".5f", "failure, new": ".4f"}
    formats |= {"epochs": ".1f", "time (s)": ".2f"}
    return Table.of("auto_separator", caption, data, formats)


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
