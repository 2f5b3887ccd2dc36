"""Tells the user when the failure rate on new data may differ from the epsilon that holds on the sample."""

import warnings

from chanceopt.arguments import allowed_failures
from chanceopt.scenarios.rows import Rows

# A violation budget floor(epsilon * S) below this draws a warning.
FEW_FAILURES = 10
# The coefficient in `likely_rate`. It was fitted to simulations, with which benchmarks/overfitting.py
# compares the formula.
OVERFITTING_COEFFICIENT = 1.2
# The summary mentions overfitting if likely_rate >= NOTABLE_RATE_RATIO * epsilon.
NOTABLE_RATE_RATIO = 1.2


def warn_if_few(name: str, epsilon: float, rows: Rows) -> None:
    """Warn if few scenarios may fail."""
    if rows.weights is not None:  # many light scenarios may lie in the tail, so epsilon * S says nothing
        return
    size = len(rows)
    allowed = allowed_failures(epsilon, size)
    if allowed < FEW_FAILURES:
        warnings.warn(
            f"epsilon * S is small for {name}: only {allowed} of {size:,} scenarios may fail, so the failure "
            f"rate on new data may be far from {epsilon:g}. Use at least {FEW_FAILURES / epsilon:,.0f} "
            "scenarios, and check the design with certify.",
            stacklevel=3,
        )


def likely_rate(failures: float, support: int, size: int) -> float:
    """The failure rate to expect on new data, of a design that has `support` support scenarios.

    A single one only sets the quantile. Each further one is a degree of freedom, with which the design has
    avoided some failures of this sample alone. The powers are those of cube-root asymptotics.
    """
    degrees_of_freedom = max(support - 1, 0)
    avoided = OVERFITTING_COEFFICIENT * degrees_of_freedom ** (2 / 3) * (failures + support) ** (1 / 3)
    expected_failures = failures + min(support, 1) + avoided
    return min(expected_failures / size, 1.0)


def overfitting(name: str, epsilon: float, failures: float, support: int, size: int) -> str:
    """A sentence for the summary if the design is likely to fail notably more on new data, or else ""."""
    rate = likely_rate(failures, support, size)
    if rate < NOTABLE_RATE_RATIO * epsilon:
        return ""
    return (
        f" But the design is fitted to these {size:,} scenarios: on new ones, expect {name} to fail in about "
        f"{100 * rate:.2g}%, not {100 * epsilon:g}%. solve(..., confidence=0.95) guards against that."
    )


def possible_overfitting(name: str, epsilon: float, failures: float, support: int, size: int) -> str:
    """The same without a figure, where `support` is only an upper bound: the number of variables."""
    if likely_rate(failures, support, size) < NOTABLE_RATE_RATIO * epsilon:
        return ""
    return (
        f" But its {support:,} variables are fitted to these {size:,} scenarios: on new ones, {name} may "
        f"fail in well over {100 * epsilon:g}%. Check that with certify, on scenarios that it has not seen."
    )
