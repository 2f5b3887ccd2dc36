"""Checks that the fields of a loaded result agree with each other, and lie in their ranges."""

from collections.abc import Sized
from typing import Any

import numpy as np

from chanceopt.layout import Layout
from chanceopt.results.certificate import Certificate
from chanceopt.results.limits import Limits
from chanceopt.results.risk import Risk

HISTORY_COLUMNS = ("epochs", "seconds", "objective", "quantile")
TIMINGS = ("f", "g", "quantile", "total")
# A rate that is a sum of weights may exceed one by rounding.
ROUNDING = 1e-9


def check_consistency(result: Any) -> None:
    """Raise a ValueError that names the first field of a `Result` that cannot be right."""
    check_range("the length of x", len(result.x), 1)
    check_length("x", result.x, "variables", result.variables)
    check_range("size", result.size, 1)
    check_range("epochs", result.epochs, 0)
    check_range("standard_error", result.standard_error, 0, may_be_nan=True)
    for name, keys, present in (
        ("history", HISTORY_COLUMNS, result.history),
        ("timings", TIMINGS, result.timings),
    ):
        for key in keys:
            if key not in present:
                raise ValueError(f"{name}[{key!r}] is missing")
    for key, column in result.history.items():
        check_length(f"history[{key!r}]", column, "history['epochs']", result.history["epochs"])
    for key, seconds in result.timings.items():
        check_range(f"timings[{key!r}]", seconds, 0)
    for i, risk in enumerate(result.risks):
        check_risk(f"risks[{i}]", risk)
    if result.certificate is not None:
        check_certificate(result.certificate)
    if result._blocks:
        check_blocks(result._blocks, result.x)
    if result._limits is not None:
        check_limits(result._limits, result.x, result.risks, result.multipliers)


def check_risk(name: str, risk: Risk) -> None:
    if not 0 < risk.epsilon < 1:
        raise ValueError(f"{name}.epsilon: expected a number between 0 and 1, got {risk.epsilon:g}")
    check_range(f"the length of {name}.members", len(risk.members), 1)
    check_length(f"{name}.member_failure_rates", risk.member_failure_rates, "members", risk.members)
    check_range(f"{name}.failure_rate", risk.failure_rate, 0, 1, may_be_nan=True)
    check_range(f"{name}.member_failure_rates", risk.member_failure_rates, 0, 1, may_be_nan=True)
    check_range(f"{name}.expected_rate", risk.expected_rate, 0, 1, may_be_nan=True)
    check_range(f"{name}.sensitivity", risk.sensitivity, -np.inf, 0, may_be_nan=True)


def check_certificate(certificate: Certificate) -> None:
    for field in ("epsilons", "failure_rates", "upper_bounds"):
        rates = getattr(certificate, field)
        check_length(f"certificate.{field}", rates, "names", certificate.names)
        check_range(f"certificate.{field}", rates, 0, 1)
    check_range("certificate.confidence", certificate.confidence, 0, 1)
    for field, value in vars(certificate).items():
        if isinstance(value, int):  # each is a count of scenarios
            check_range(f"certificate.{field}", value, 1)


def check_blocks(blocks: dict[str, tuple[int, ...]], x: np.ndarray) -> None:
    for name, shape in blocks.items():
        check_range(f"blocks[{name!r}]", shape, 0)
    if (size := Layout(blocks).size) != len(x):
        raise ValueError(f"blocks: expected {len(x)} entries in all, as in x, got {size}")


def check_limits(
    limits: Limits, x: np.ndarray, risks: tuple[Risk, ...], multipliers: tuple[np.ndarray, ...]
) -> None:
    for field in ("lower", "upper", "bound_multipliers"):
        check_length(f"limits.{field}", getattr(limits, field), "x", x)
    if not (limits.lower <= limits.upper).all():
        raise ValueError("limits: expected lower <= upper")
    check_length("limits.chances", limits.chances, "risks", risks)
    previous = -1
    for position, risk in zip(limits.chances, risks, strict=True):
        if not previous < position < len(multipliers):
            raise ValueError(
                f"limits.chances: expected rising positions in multipliers, got {limits.chances}"
            )
        check_length(f"multipliers[{position}]", multipliers[position], "members", risk.members)
        previous = position
    if limits.rows:
        others = [values for position, values in enumerate(multipliers) if position not in limits.chances]
        check_length("limits.rows", limits.rows, "the multipliers of the other constraints", others)
        for i, (names, values) in enumerate(zip(limits.rows, others, strict=True)):
            check_length(f"limits.rows[{i}]", names, "its multipliers", values)


def check_length(name: str, items: Sized, other_name: str, others: Sized) -> None:
    if len(items) != len(others):
        raise ValueError(f"{name}: expected {len(others)} entries, as in {other_name}, got {len(items)}")


def check_range(name: str, numbers: Any, low: float, high: float = np.inf, may_be_nan: bool = False) -> None:
    for number in np.atleast_1d(numbers).tolist():
        is_nan = number != number
        if not (low <= number <= high * (1 + ROUNDING) or (may_be_nan and is_nan)):
            raise ValueError(f"{name}: expected a number from {low:g} to {high:g}, got {number}")
