"""What the paper says of the two methods' costs. Evaluations decide, and never seconds."""

import numpy as np
import pandas as pd

from support.complexity.parameters import Parameters
from support.shared.findings import ONLY_TIME, Advice, Claim, Findings, Headline
from support.shared.wording import counted, rounded

CLEAR = 2  # the factor that counts as a clear benefit
RACE = ("scenarios", "epochs")  # the parameters that the race depends on


def trackers(params: Parameters, updates: pd.DataFrame, identical: bool) -> Findings:
    gain = updates["select"].iloc[-1] / updates["merge"].iloc[-1]
    ours = f"{rounded(gain)} times as fast at S = {params.sizes[-1]:,}"
    yield Claim("Appendix B", "Merging beats selecting the quantile", "faster", ours, None, ONLY_TIME)
    claim = "Merging changes nothing but the time"
    ours = "the same design, bit for bit" if identical else "different designs"
    yield Claim("Appendix B", claim, "the same quantile", ours, identical, rests_on=())


def growth(params: Parameters, slopes: pd.DataFrame) -> Findings:
    if len(params.sizes) == 1:
        yield Advice("One size gives no exponent. Try at least two sizes, a factor of ten apart.")
        return
    span = f"from S = {params.sizes[-2]:,} to {params.sizes[-1]:,}"
    for method, work, order in (
        (("batch", "S"), "an epoch of the batch method", "O(gS)"),
        (("SGD, select", "fixed"), f"an epoch of SGD, b = {params.minibatch}", "O(gS + S²/b)"),
        (("SGD, select", "√S"), "√S updates of SGD, b = √S", "O((g + √S) S)"),
    ):
        ours = f"exponent {slopes['p, two largest'][method]:.2f} by time, {span}"
        paper = f"{order}: exponent {slopes['p, theory'][method]:g}"
        yield Claim("Table 1", f"Cost of {work}", paper, ours, None, ONLY_TIME, ("sizes", "minibatch"))
    if params.minibatch >= params.sizes[-2]:
        yield Advice(
            f"A minibatch of {params.minibatch:,} holds all of {counted(params.sizes[-2], 'scenario')}, "
            "so SGD is the batch method there. Try a smaller minibatch, or larger sizes."
        )


def race(params: Parameters, finish: pd.DataFrame, batch: pd.DataFrame, sgd: pd.DataFrame) -> Findings:
    """Section 4 sees a clear benefit where g is costly, and there the evaluations of g are the cost.

    `finish` is Table 1c, and `batch` and `sgd` are a path of each method.
    """
    gain = (batch.iloc[-1] / len(batch)) / (sgd.iloc[-1] / len(sgd))
    claim = "With a costly g, SGD makes its updates sooner"
    ours = f"{rounded(gain.epochs)} times fewer evaluations for each ({rounded(gain.costly)} times as fast)"
    yield Claim("Section 4", claim, "a clear benefit", ours, gain.epochs >= CLEAR, rests_on=RACE)

    needed = finish["to 5% (epochs)"].unstack()
    for case, epochs in needed.iterrows():
        claim = f"With a costly g, SGD reaches 5% error sooner, each method at its best step ({case})"
        ours = ", ".join(arrival(name, row) for name, row in finish.loc[case].iterrows())
        is_clear = epochs.batch > CLEAR * epochs.SGD
        yield Claim("Section 4", claim, "a clear benefit", ours, is_clear, rests_on=RACE)

    saving = needed.batch / needed.SGD
    if 1 < saving["random budget"] < saving["random prices"] == np.inf:
        yield Headline(
            f"With each method at its best step, SGD needs {rounded(saving['random budget'])} times fewer "
            f"epochs than the batch method, although it makes {round(params.scenarios**0.5)} updates in "
            "each. It gains most where the gradient of g differs between scenarios, as the batch method then "
            "never settles."
        )
    if lost := list(needed.index[np.isinf(needed.SGD)]):
        yield Advice(
            f"With {' and with '.join(lost)}, SGD does not stay within 5% of the optimum after three "
            f"quarters of {counted(params.epochs, 'epoch')} on {counted(params.scenarios, 'scenario')}. "
            "Try more epochs, or more scenarios."
        )


def arrival(name: str, row: pd.Series) -> str:
    epochs = row["to 5% (epochs)"]
    if np.isinf(epochs):
        return f"{name} did not"
    return f"{name} {rounded(epochs)} epochs ({rounded(row['to 5% (s, costly g)'])} s)"
