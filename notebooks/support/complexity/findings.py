"""What the text and the paper say of the two methods' costs. Evaluations decide, and never seconds."""

import numpy as np
import pandas as pd

from support.complexity import race
from support.complexity.epoch_costs import BATCH, FIXED, ROOT, exponents
from support.complexity.parameters import Parameters
from support.complexity.tables import THEORY
from support.shared.findings import ONLY_TIME, Advice, Claim, Findings, Headline, Statement
from support.shared.wording import counted, rounded

CLEAR = 2  # the factor that counts as a clear benefit
CLOCKS = ("epochs", "seconds")
RACE = ("scenarios", "epochs")  # the parameters that the race depends on


def trackers(params: Parameters, updates: pd.DataFrame, designs: list[np.ndarray]) -> Findings:
    identical = all(np.array_equal(design, designs[0]) for design in designs)
    ours = "the same design, bit for bit" if identical else "different designs"
    gain = updates["select"].iloc[-1] / updates["merge"].iloc[-1]
    timed = f"{rounded(gain)} times as fast at S = {params.sizes[-1]:,}"
    yield Claim("Appendix B", "Merging beats selecting the quantile", "faster", timed, None, ONLY_TIME)
    yield Claim(
        "Appendix B",
        "Merging changes nothing but the time",
        "the same quantile",
        ours,
        identical,
        rests_on=(),
    )


def growth(params: Parameters, costs: pd.DataFrame) -> Findings:
    if len(params.sizes) == 1:
        yield Advice("One size gives no exponent. Try at least two sizes, a factor of ten apart.")
        return
    by_time = exponents(costs, 2)
    span = f"from S = {params.sizes[-2]:,} to {params.sizes[-1]:,}"
    for method, work, order in (
        (BATCH, "an epoch of the batch method", "O(gS)"),
        (("SGD, select", FIXED), f"an epoch of SGD, b = {params.minibatch}", "O(gS + S²/b)"),
        (("SGD, select", ROOT), "√S updates of SGD, b = √S", "O((g + √S) S)"),
    ):
        ours = f"exponent {by_time[method]:.2f} by time, {span}"
        paper = f"{order}: exponent {THEORY[method]:g}"
        yield Claim("Table 1", f"Cost of {work}", paper, ours, None, ONLY_TIME, ("sizes", "minibatch"))
    if params.minibatch >= params.sizes[-2]:
        yield Advice(
            f"A minibatch of {params.minibatch:,} holds all of {counted(params.sizes[-2], 'scenario')}, "
            "so SGD is the batch method there. Try a smaller minibatch, or larger sizes."
        )


def tuning(params: Parameters, errors: pd.DataFrame) -> Findings:
    gain = (errors.iloc[1:-1].min() - errors.min()).max()
    yield Statement(
        "the range of strides is wide enough", gain < 0.01, f"its ends lower an error by at most {gain:.3f}"
    )


def outcome(params: Parameters, cheap: race.Paths, costly: race.Paths) -> Findings:
    needed = {key: race.median(race.arrival, paths, "epochs") for key, paths in cheap.items()}
    by_batch, by_sgd = (needed["random budget", name] for name in race.METHODS)
    few_times = by_sgd < by_batch < 10 * by_sgd
    only_sgd_settles = needed["random prices", "SGD"] < needed["random prices", "batch"] == np.inf
    yield Statement(
        "with a random budget, SGD needs fewer epochs, but not ten times fewer",
        few_times,
        arrivals(costly, "random budget"),
    )
    yield Statement(
        "with random prices, SGD settles and the batch method does not",
        only_sgd_settles,
        arrivals(costly, "random prices"),
    )
    if few_times and only_sgd_settles:
        yield Headline(
            f"With each method at its best step, SGD needs {rounded(by_batch / by_sgd)} times fewer epochs "
            f"than the batch method, although it makes {race.minibatch(params)} updates in each. It gains "
            "most where the gradient of g differs between scenarios, as the batch method then never settles."
        )
    yield from benefit(params, costly)
    if lost := [case for (case, name), epochs in needed.items() if name == "SGD" and np.isinf(epochs)]:
        yield Advice(
            f"With {' and with '.join(lost)}, SGD does not stay within 5% of the optimum after three "
            f"quarters of {counted(params.epochs, 'epoch')} on {counted(params.scenarios, 'scenario')}. "
            "Try more epochs, or more scenarios."
        )


def arrivals(costly: race.Paths, case: str) -> str:
    def cost(name: str) -> str:
        epochs, seconds = (race.median(race.arrival, costly[case, name], clock) for clock in CLOCKS)
        return (
            f"{name} {rounded(epochs)} epochs ({rounded(seconds)} s)"
            if epochs < np.inf
            else f"{name} did not"
        )

    return ", ".join(map(cost, race.METHODS))


def benefit(params: Parameters, costly: race.Paths) -> Findings:
    """Section 4 sees a clear benefit where g is costly, and there the evaluations of g are the cost."""
    batch, sgd = (costly["random prices", name][0] for name in race.METHODS)
    gain = (batch.iloc[-1] / len(batch)) / (sgd.iloc[-1] / len(sgd))
    yield Claim(
        "Section 4",
        "With a costly g, SGD makes its updates sooner",
        "a clear benefit",
        f"{rounded(gain.epochs)} times fewer evaluations for each ({rounded(gain.seconds)} times as fast)",
        gain.epochs >= CLEAR,
        rests_on=RACE,
    )
    for case in dict.fromkeys(case for case, _ in costly):
        by_batch, by_sgd = (race.median(race.arrival, costly[case, name], "epochs") for name in race.METHODS)
        yield Claim(
            "Section 4",
            f"With a costly g, SGD reaches 5% error sooner, each method at its best step ({case})",
            "a clear benefit",
            arrivals(costly, case),
            CLEAR * by_sgd < by_batch,
            rests_on=RACE,
        )
