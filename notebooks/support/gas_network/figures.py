"""Tables 6 and 7 as a picture."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from chanceopt import Result
from report import COLOURS
from support.gas_network.grid import FROM_BOUNDS, FROM_QUANTILES, Runs, outcomes, started_from

# A run that overflowed is drawn here, since a logarithmic axis cannot reach the largest float.
HIGHEST = 1e100


def against_updates(runs: Runs, auto: Result, title: str) -> Figure:
    """A row for each start, with scales of its own: the runs from the lower bounds would dwarf the others."""
    figure, rows = plt.subplots(2, 2, figsize=(8.5, 5.6), sharex=True)
    for (left, right), start, colour in zip(rows, (FROM_QUANTILES, FROM_BOUNDS), COLOURS, strict=False):
        cells = started_from(outcomes(runs), start)
        left.set(xscale="log", ylabel="sum of upper pressure bounds")
        if start == FROM_BOUNDS:
            left.set_yscale("log" if cells.objective.min() > 0 else "symlog")
        left.plot(cells.updates, cells.objective.clip(upper=HIGHEST), "o", color=colour, mfc="none")
        right.plot(cells.updates, cells.failure, "o", color=colour, mfc="none")
        by_auto = left.axhline(auto.objective, color="0.4", lw=0.8, ls="--", label="Auto")
        epsilon = right.axhline(auto.risks[0].epsilon, color="0.4", lw=0.8, ls=":", label=r"$\varepsilon$")
        right.set(ylabel="failure rate")
        for axes in left, right:
            axes.set_title(f"SGD started from the {start}", fontsize=10)
    for axes in rows[-1]:
        axes.set(xlabel="updates for each penalty")
    figure.suptitle(title, fontsize=11)
    figure.legend(handles=[by_auto, epsilon], loc="outside lower center", ncols=2)
    return figure
