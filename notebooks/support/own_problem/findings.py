"""What the text says of the portfolio, set against whatever the reader has made of the notebook."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from chanceopt import Certificate, Frontier, Result
from support.own_problem import years
from support.own_problem.parameters import Parameters
from support.shared.advice import has_missed
from support.shared.findings import FAILS, Advice, Finding, Findings, Statement


def solved(result: Result) -> Findings:
    rate, epsilon = result.failure_rates[0], result.risks[0].epsilon
    used = result.success and 0.9 * epsilon < rate <= epsilon
    yield Statement("the design uses its allowance of failures", used, f"{rate:.2%} of {100 * epsilon:g}%")
    if not result.success:
        yield Advice(f"The status is '{result.status}'. {result.message}")
    elif has_missed(result):
        yield Advice("The design leaves its allowance of failures unused. Try a smaller epsilon or limit.")


def tested(
    params: Parameters, result: Result, certificate: Certificate, past: pd.DataFrame, future: pd.DataFrame
) -> Findings:
    fitted, earned = -result.objective, (future @ result.x).mean()
    equal_before, equal_later = past.mean(axis=1), future.mean(axis=1)
    equal_rate = np.mean(-equal_later > params.limit)
    yield Statement(
        "the later years' bound is within epsilon", certificate.holds, f"{certificate.upper_bounds[0]:.2%}"
    )
    yield Statement(
        "in the fitted years the design earns clearly more than equal shares",
        fitted > 1.25 * equal_before.mean(),
        f"{fitted:.3f}% a day against {equal_before.mean():.3f}%",
    )
    yield Statement(
        "later, equal shares earn about as much",
        abs(earned / equal_later.mean() - 1) < 0.2,
        f"{equal_later.mean():.3f}% a day against {earned:.3f}%",
    )
    yield Statement(
        "and they fail less often",
        equal_rate < certificate.failure_rates[0],
        f"{equal_rate:.2%} against {certificate.failure_rates[0]:.2%}",
    )


def guaranteed(result: Result, careful: Result) -> Findings:
    certified = careful.certificate is not None and careful.certificate.holds
    yield Statement(
        "the guarantee leaves some allowance unused, and lowers the expected return",
        certified
        and careful.failure_rates[0] < result.failure_rates[0]
        and careful.objective > result.objective,
        f"{careful.failure_rates[0]:.2%} fail, at {-careful.objective:.3f}% a day",
    )
    if not certified:
        yield Advice(
            "No design was certified. Try a larger epsilon, a lower confidence, or more fitted years."
        )


def clustered(params: Parameters, yearly: pd.Series, certificate: Certificate, bound: float) -> Findings:
    scatter = years.scatter(yearly.loc[params.last_fitted + 1 :])
    yield Statement(
        "the later years scatter over twice as widely as independent days would",
        None if np.isnan(scatter) else scatter > 2,
        "they have no failure, or are a single year" if np.isnan(scatter) else f"{scatter:.1f} times",
    )
    yield Statement(
        "counted by years, the margin is all but gone",
        bound > max(0.9 * params.epsilon, 1.1 * certificate.upper_bounds[0]),
        f"a bound of {bound:.2%}",
    )


def surprised(lulled: Result, crisis: Certificate) -> Findings:
    certified, times = (
        lulled.certificate is not None and lulled.certificate.holds,
        crisis.failure_rates[0] / crisis.epsilons[0],
    )
    yield Statement(
        "a design certified on calm years fails far too often in the crisis",
        certified and times > 1.25,
        f"{'' if certified else 'not certified; '}{times:.1f} times as often as allowed",
    )


def traded(curve: Frontier, later: list[float]) -> Findings:
    fitted = -curve.table()["objective"].to_numpy()
    first, last = fitted[2] - fitted[0], fitted[-1] - fitted[-3]
    converged = sum(point.success for point in curve)
    yield Statement(
        "every design of the frontier converges", converged == len(curve), f"{converged} of {len(curve)}"
    )
    yield Statement(
        "risk buys return, and the first steps buy most",
        first > last > 0,
        f"{first:.4f}% a day for the first two, {last:.4f}% for the last two",
    )
    yield Statement(
        "every design earns less later than it promised",
        (later < fitted).all(),
        f"{np.sum(later < fitted)} of {len(curve)}",
    )
    promised, gained = fitted[-1] - fitted[-4], later[-1] - later[-4]
    yield Statement(
        "the boldest gain little for their extra risk",
        gained < promised / 2,
        f"{gained:.4f}% a day, where {promised:.4f}% was promised",
    )
    invested = curve[0].x.sum()
    yield Statement("the most cautious keeps much in cash", invested < 0.75, f"{1 - invested:.0%}")


def read_back(params: Parameters, mine: pd.DataFrame, past: pd.DataFrame, own: Result) -> Findings:
    if params.file is not None:
        yield Statement("the problem of your file is solved", own.success, str(own.status))
        return
    same = mine.shape == past.shape and np.allclose(mine, past)
    yield Statement(
        "the file gives back our table, and its problem is solved", same and own.success, str(own.status)
    )


SECTIONS: dict[str, Callable[..., Findings]] = {
    "the first design": solved,
    "the later years": tested,
    "the guarantee": guaranteed,
    "the years": clustered,
    "the crisis": surprised,
    "the frontier": traded,
    "the file": read_back,
}


def text(params: Parameters, variables: Mapping[str, Any]) -> Findings:
    """Each section takes the notebook's variables that it names, which the reader may have changed."""
    found: list[Finding] = []
    for topic, section in SECTIONS.items():
        try:
            found += list(section(*(variables[name] for name in signature(section).parameters)))
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            found.append(Statement(f"what is said of {topic}", None, f"the notebook has changed: {error!r}"))
    yield from found
    if any(isinstance(finding, Statement) and finding.verdict == FAILS for finding in found):
        yield Advice(
            "The text describes the portfolio with the default parameters. Where a statement does not "
            "hold, go by the numbers and figures of this run."
        )
