"""Figures 1 and 5."""

from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from chanceopt.applications.fishing import HORIZON
from report import COLOURS
from support.fishing.prices import Sample, relative_differences
from support.fishing.tables import Runs
from support.shared.wording import counted

STOCKS_SHOWN = 25


def plans_and_stocks(results: Runs, stocks: np.ndarray, target: float) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6))
    for ((n, minibatch, epochs), result), style in zip(results.items(), cycle(["-", "--", "-.", ":"])):
        label = f"n = {n}, minibatch {minibatch}, {counted(epochs, 'epoch')}"
        left.plot(np.arange(n) * HORIZON / n, result.x, style, label=label)
    left.set(xlabel="time $t$", ylabel="fishing rate $u$ (per unit of time)")
    left.legend(loc="lower left", bbox_to_anchor=(0.05, 0), fontsize=8)

    shown, time = stocks[:STOCKS_SHOWN], np.linspace(0, HORIZON, stocks.shape[1])
    for chosen, label, colour, style in (
        (shown[:, -1] >= target, "reaches the target", COLOURS[0], "-"),
        (shown[:, -1] < target, "misses it", COLOURS[1], "--"),
    ):
        if chosen.any():
            right.plot(time, shown[chosen].T, style, color=colour, lw=0.8)[0].set_label(label)
    right.plot(HORIZON, target, "k<", markersize=9, clip_on=False, label="target, at the final time")
    right.set(xlabel="time $t$", ylabel="stock $x$ (model units)", ylim=(0, None))
    right.legend(loc="upper left", fontsize=8)
    return figure


def gradients(random: Sample, mean: Sample) -> Figure:
    errors = relative_differences(random, mean)
    time = np.linspace(0, HORIZON, errors.shape[1] + 1)[:-1]
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6))
    left.axhline(0, color="0.8", lw=0.8)
    left.plot(time, random.gradients[0], label="random prices")
    left.plot(time, mean.gradients[0], "--", label="mean prices")
    left.plot(time, 50 * (random.gradients[0] - mean.gradients[0]), lw=1, label="their difference, times 50")
    left.set(xlabel="time $t$", ylabel=r"$\partial\,\mathrm{profit}\,/\,\partial u_t$ on one minibatch")
    left.legend(loc="upper left")

    low, high = np.quantile(errors, [0.1, 0.9], axis=0)
    right.fill_between(time, low, high, color="0.88", label="80% of minibatches")
    right.semilogy(time, errors[0], color=COLOURS[2], label="the minibatch on the left")
    right.set(xlabel="time $t$", ylabel="relative difference")
    right.legend(loc="upper right")
    return figure
