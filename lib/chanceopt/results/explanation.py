"""The sentences of a summary that explain a solution. Each is left out if its number is not known."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from chanceopt.layout import row_names
from chanceopt.results.limits import Limits
from chanceopt.results.risk import Risk
from chanceopt.results.text import percent

# A summary names at most this number of limits, and of chance constraints with what their risk gains.
MAX_LISTED = 3
# An objective without an error gets PLAIN_DIGITS significant digits, and none gets more than a float has.
PLAIN_DIGITS = 7
MAX_DIGITS = 15
# Numbers whose last digit is from 10**MIN_FIXED_PLACE to 10**MAX_FIXED_PLACE are written without exponent.
MIN_FIXED_PLACE = -7
MAX_FIXED_PLACE = 6
# A step in epsilon is one point, or else the largest power of ten up to this share of epsilon: the gain is
# about linear only over a step that is small beside epsilon.
POINT = 0.01
MAX_STEP_SHARE = 0.5


def with_error(value: float, error: float) -> str:
    """The error to two significant digits, and the value to the same place."""
    if not (math.isfinite(value) and abs(value) * 10.0**-MAX_DIGITS < error < math.inf):
        return f"{value:.{PLAIN_DIGITS}g}"
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    if MIN_FIXED_PLACE <= place <= MAX_FIXED_PLACE:
        decimals = max(-place, 0)
        return f"{round(value, -place) + 0.0:.{decimals}f} ± {round(error, -place):.{decimals}f}"
    exponent = int(f"{value:e}".partition("e")[2]) if value else place
    return f"{value:.{max(exponent - place, 0)}e} ± {error:.1e}"


def rounded(value: float, digits: int) -> str:
    """To significant digits, without the exponent that the format "g" gives a number such as 120."""
    return f"{float(f'{value:.{digits}g}'):g}"


def gain_from_risk(risks: Sequence[Risk]) -> list[str]:
    gains = []
    for risk in risks:
        if risk.sensitivity < 0:
            room = min(risk.epsilon, 1 - risk.epsilon)
            step = min(POINT, 10.0 ** math.floor(math.log10(MAX_STEP_SHARE * room)))
            gains.append((-risk.sensitivity * step, step, risk))
    sentences = []
    for gain, step, risk in sorted(gains, key=lambda each: -each[0])[:MAX_LISTED]:
        amount = "One more point of risk" if step == POINT else "More risk"
        sentences.append(
            f"{amount} in {risk.name}, {percent(risk.epsilon + step)} for {percent(risk.epsilon)}, would "
            f"lower the objective by about {rounded(gain, 2)}."
        )
    return [" ".join(sentences)] if sentences else []


def costliest_limits(
    multipliers: Sequence[np.ndarray], risks: Sequence[Risk], limits: Limits, variables: Sequence[str]
) -> list[str]:
    costs = [*constraint_costs(multipliers, risks, limits), *bound_costs(limits, variables)]
    if not costs:
        return []
    costliest = sorted(costs, key=lambda each: -each[0])[:MAX_LISTED]
    listed = "; ".join(f"{name}, {rounded(cost, 3)}" for cost, name in costliest)
    is_partial = any(np.isnan(each).any() for each in multipliers)
    which = "Of the limits whose cost is known, these cost" if is_partial else "The limits that cost"
    return [f"{which} most, in objective per unit: {listed}."]


def largest(multipliers: np.ndarray) -> np.ndarray:
    """The positions of the largest that are known and not zero."""
    costly = np.flatnonzero(np.abs(multipliers) > 0)
    return costly[np.argsort(-np.abs(multipliers[costly]), kind="stable")[:MAX_LISTED]]


def constraint_costs(
    multipliers: Sequence[np.ndarray], risks: Sequence[Risk], limits: Limits
) -> Iterator[tuple[float, str]]:
    risk_at = dict(zip(limits.chances, risks, strict=False))
    known_names = iter(limits.rows)
    for position, values in enumerate(multipliers):
        names: Sequence[str]
        if (risk := risk_at.get(position)) is None:
            names = next(known_names, ()) or row_names(f"constraints[{position}]", len(values))
        elif len(values) == 1:
            names = [risk.name]
        else:
            names = [f"{member} of {risk.name}" for member in risk.members]
        for i in largest(values):
            yield abs(values[i]), names[i]


def bound_costs(limits: Limits, variables: Sequence[str]) -> Iterator[tuple[float, str]]:
    """A lower bound of zero is left out: it says what a variable is, and is seldom a limit to move."""
    multipliers = limits.bound_multipliers
    is_sign = (multipliers > 0) & (limits.lower == 0)
    for i in largest(np.where(is_sign, 0.0, multipliers)):
        side = "lower" if multipliers[i] > 0 else "upper"
        yield abs(multipliers[i]), f"the {side} bound of {variables[i]}"
