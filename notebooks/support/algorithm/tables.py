"""The delayed quantile against the exact one, and the variants against each other."""

from collections.abc import Mapping

import pandas as pd

from support.algorithm import variants
from support.algorithm.delay import Delay
from support.algorithm.parameters import Parameters
from support.shared.table import Table
from support.shared.wording import counted


def delays(params: Parameters, by_application: Mapping[str, Delay]) -> Table:
    data = pd.DataFrame(
        {
            "application": name,
            "largest error": delay.looked_at.error.max(),
            "late error, median": delay.late.error.median(),
            "late updates with the exact index": delay.late.same_index.mean(),
            "updates with a tie": delay.tied,
            "updates": delay.updates,
        }
        for name, delay in by_application.items()
    )
    caption = (
        f"The delayed quantile against the exact one, at S = {params.size:,}. Errors are in standard "
        "deviations of g. Late updates are those in the second half of the last penalty. Ties are counted at "
        "every update; the other columns rest on about 230 updates, each with an exact pass."
    )
    formats = dict.fromkeys(["largest error", "late error, median"], ".1e")
    formats["late updates with the exact index"] = ".0%"
    return Table.of("algorithm_delay", caption, data, formats)


def comparison(params: Parameters, runs: variants.Runs) -> Table:
    data = variants.means(runs)
    losses = variants.outcomes(runs).groupby(["application", "method"], sort=False).loss
    data["least loss"] = losses.min()
    data["largest loss"] = losses.max()
    caption = (
        f"Variants of Algorithm 3.2: means over {counted(params.repeats, 'seed')} at S = {params.size:,}. "
        "The loss is the excess of the objective over Auto's at the same failure rate."
    )
    formats = {"epochs": ".1f", "objective": ".5g", "failure rate": ".4f"}
    formats |= dict.fromkeys(["loss", "least loss", "largest loss"], ".2%")
    return Table.of("algorithm_variants", caption, data.reset_index(), formats)
