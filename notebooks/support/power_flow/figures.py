"""The power flow notebook's picture."""

import matplotlib.pyplot as plt
import numpy as np

from support.power_flow.grid import Grid
from support.power_flow.parameters import Parameters
from support.power_flow.scores import Scores

SHOWN = 6  # limits
COLOURS = {
    "individual, cone": "#E69F00",
    "individual, chanceopt": "#56B4E9",
    "joint, tuned cone": "#D55E00",
    "joint, chanceopt": "#0072B2",
}


def limits(params: Parameters, grid: Grid, scores: Scores, title: str) -> None:
    """The limits that fail most under any of the designs, in the grid's order."""
    found = {name: score for name, score in scores.items() if score is not None}
    highest = np.max([np.zeros(len(grid.names)), *(score.rates for score in found.values())], axis=0)
    shown = np.sort(np.argsort(-highest, kind="stable")[:SHOWN])
    places, width = np.arange(SHOWN + 1), 0.8 / max(len(found), 1)

    figure, axes = plt.subplots(figsize=(9, 3.4), layout="constrained")
    for k, (name, score) in enumerate(found.items()):
        rates = 100 * np.append(score.rates[shown], score.anywhere)
        axes.bar(places - 0.4 + (k + 0.5) * width, rates, width, color=COLOURS.get(name), label=name)
    if not found:
        axes.text(0.5, 0.5, "No dispatch was found", ha="center", transform=axes.transAxes)
    axes.axhline(100 * params.epsilon, color="black", linestyle=":", label="epsilon")
    axes.set_xticks(places, [*(grid.names[j].replace(" m", "\nm") for j in shown), "any limit"])
    axes.set(title=title, ylabel="new scenarios that fail (%)", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
