"""What the text and the paper say of the two methods' costs. Counts decide; seconds stand beside them."""

import numpy as np
import pandas as pd

from support.complexity import race
from support.complexity.epoch_costs import BATCH, FIXED, ROOT, exponents
from support.complexity.parameters import Parameters
from support.complexity.tables import THEORY
from support.shared.findings import ONLY_TIME, Advice, Claim, Findings, Statement
from support.shared.wording import counted, rounded

SAME_EXPONENT = 0.25
CLEAR = 2  # the factor that counts as a clear benefit
RACE = ("scenarios", "epochs")  # the parameters that the race depends on


def trackers(params: Parameters, updates: pd.DataFrame, designs: list[np.ndarray]) -> Findings:
    identical = all(np.array_equal(design, designs[0]) for design in designs)
    ours = "the same design, bit for bit" if identical else "different designs"
    yield Statement("all three trackers end at the same point", identical, ours)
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
    by_count, by_time = exponents(costs, "operations", 2), exponents(costs, "seconds", 2)
    for method, work, order in (
        (BATCH, "an epoch of the batch method", "O(gS)"),
        (("SGD, select", FIXED), f"an epoch of SGD, b = {params.minibatch}", "O(gS + S²/b)"),
        (("SGD, select", ROOT), "√S updates of SGD, b = √S", "O((g + √S) S)"),
    ):
        agrees = abs(by_count[method] - THEORY[method]) < SAME_EXPONENT
        ours = (
            f"exponent {by_count[method]:.2f} by count and {by_time[method]:.2f} by time, "
            f"from S = {params.sizes[-2]:,} to {params.sizes[-1]:,}"
        )
        yield Statement(f"the count for {work} has the exponent {THEORY[method]:g}", agrees, ours)
        paper = f"{order}: exponent {THEORY[method]:g}"
        yield Claim("Table 1", f"Cost of {work}", paper, ours, agrees, rests_on=("sizes", "minibatch"))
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
    final = {key: race.final_error(path) for key, path in cheap.items()}
    needed = {key: race.arrival(path, "epochs") for key, path in cheap.items()}
    batch, sgd = (("random budget", name) for name in race.METHODS)
    yield Statement(
        "with a random budget, both end at about the same error",
        final[batch] / CLEAR < final[sgd] < CLEAR * final[batch],
        f"batch {rounded(final[batch])}, SGD {rounded(final[sgd])}",
    )
    yield Statement(
        "there SGD needs fewer epochs, but not ten times fewer",
        needed[sgd] < needed[batch] < 10 * needed[sgd],
        arrivals(costly, "random budget"),
    )
    noisy = {name: race.mean_error(cheap["random prices", name], params.epochs) for name in race.METHODS}
    yield Statement(
        "with random prices, the batch method does not settle",
        np.isinf(needed["random prices", "batch"]),
        arrivals(costly, "random prices"),
    )
    yield Statement(
        "there SGD does better",
        noisy["SGD"] < noisy["batch"],
        f"mean errors: batch {rounded(noisy['batch'])}, SGD {rounded(noisy['SGD'])}",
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
        epochs, seconds = (race.arrival(costly[case, name], clock) for clock in ("epochs", "seconds"))
        return (
            f"{name} {rounded(epochs)} epochs ({rounded(seconds)} s)"
            if epochs < np.inf
            else f"{name} did not"
        )

    return ", ".join(map(cost, race.METHODS))


def benefit(params: Parameters, costly: race.Paths) -> Findings:
    """Section 4 sees a clear benefit where g is costly, and there the evaluations of g are the cost."""
    batch, sgd = (costly["random prices", name] for name in race.METHODS)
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
        by_batch, by_sgd = (race.arrival(costly[case, name], "epochs") for name in race.METHODS)
        yield Claim(
            "Section 4",
            f"With a costly g, SGD reaches 5% error sooner, each method at its best step ({case})",
            "a clear benefit",
            arrivals(costly, case),
            CLEAR * by_sgd < by_batch,
            rests_on=RACE,
        )
