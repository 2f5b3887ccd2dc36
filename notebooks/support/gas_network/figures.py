"""Tables 6 and 7 as a picture."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from chanceopt import Result
from support.gas_network.grid import Runs, outcomes

# A run that overflowed is drawn here, since a logarithmic axis cannot reach the largest float.
HIGHEST = 1e100


def against_updates(runs: Runs, auto: Result, title: str) -> Figure:
    cells = outcomes(runs)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.4), sharex=True)
    left.set(xscale="log", yscale="log" if cells.objective.min() > 0 else "symlog")
    for name, marker in ("ours", "o"), ("cold", "x"):
        chosen = cells[cells.settings == name]
        left.plot(chosen.updates, chosen.objective.clip(upper=HIGHEST), marker, mfc="none", label=name)
        right.plot(chosen.updates, chosen.failure, marker, mfc="none")
    left.axhline(auto.objective, color="0.4", lw=0.8, ls="--", label="Auto")
    right.axhline(auto.risks[0].epsilon, color="0.4", lw=0.8, ls=":", label=r"$\varepsilon$")
    left.set(xlabel="updates for each penalty", ylabel="sum of upper pressure bounds", title=title)
    right.set(xlabel="updates for each penalty", ylabel="failure rate", title=title)
    figure.legend(loc="outside right center")
    return figure
