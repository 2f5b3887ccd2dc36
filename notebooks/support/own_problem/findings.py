"""What the text says of the portfolio, set against whatever the reader has made of the notebook."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from inspect import signature
from typing import Any

import pandas as pd

from chanceopt import Certificate, Frontier, Result, Status
from support.own_problem.parameters import Parameters
from support.shared.advice import has_missed
from support.shared.findings import Advice, Findings, Statement


def solved(result: Result) -> Findings:
    if not result.success:
        yield Advice(f"The status is '{result.status}'. {result.message}")
    elif has_missed(result):
        yield Advice("The design leaves its allowance of failures unused. Try a smaller epsilon or limit.")


def tested(result: Result, certificate: Certificate, future: pd.DataFrame) -> Findings:
    earned = (future @ result.x).mean()
    by_equal_shares = future.mean(axis=1).mean()
    bound = f"{certificate.upper_bounds[0]:.2%}"
    rate = certificate.failure_rates[0]
    yield Statement(
        "the later years fail less often than epsilon", rate <= certificate.epsilons[0], f"{rate:.2%}"
    )
    yield Statement(
        "they are too few to show it for the long run", not certificate.holds, f"a bound of {bound}"
    )
    yield Statement(
        "their failures come in clusters", certificate.block > 1, f"blocks of {certificate.block}"
    )
    yield Statement(
        "later, equal shares earn about as much",
        abs(earned / by_equal_shares - 1) < 0.2,
        f"{by_equal_shares:.3f}% a day against {earned:.3f}%",
    )


def guaranteed(careful: Result) -> Findings:
    if not is_certified(careful):
        yield Advice("No design was certified. Try a larger epsilon, a lower confidence, or more years.")
        return
    used = careful.failure_rates[0] / careful.risks[0].epsilon
    yield Statement(
        "the guarantee leaves most of the allowance unused", used < 0.5, f"{used:.0%} of it is used"
    )


def surprised(lulled: Result, crisis_rate: float) -> Findings:
    times = crisis_rate / lulled.risks[0].epsilon
    yield Statement(
        "a design certified on calm years fails far too often in the crisis",
        is_certified(lulled) and times > 1.25,
        f"{'' if is_certified(lulled) else 'not certified; '}{times:.1f} times as often as allowed",
    )


def traded(curve: Frontier, future: pd.DataFrame) -> Findings:
    if any(point.status == Status.INTERRUPTED for point in curve):
        yield Advice("The frontier was interrupted, and has only the points so far. Run its cell again.")
        return
    disappointing = sum((future @ point.x).mean() < -point.objective for point in curve)
    text = "every design earns less later than it promised"
    yield Statement(text, disappointing == len(curve), f"{disappointing} of {len(curve)}")


def is_certified(result: Result) -> bool:
    return result.certificate is not None and result.certificate.holds


SECTIONS: list[Callable[..., Findings]] = [solved, tested, guaranteed, surprised, traded]


def text(params: Parameters, variables: Mapping[str, Any]) -> Findings:
    """Each section takes the notebook's variables that it names, unless the reader has replaced them."""
    for section in SECTIONS:
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            yield from list(section(*(variables[name] for name in signature(section).parameters)))
