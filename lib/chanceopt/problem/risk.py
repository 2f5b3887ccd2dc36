"""What a sample can say about a risk level."""

import warnings

from chanceopt.arguments import allowed_failures
from chanceopt.scenarios.rows import Rows

FEW_FAILURES = 10
OVERFITTING = 1.2  # fitted to simulations; benchmarks/overfitting.py sets the rule beside them
MATTERS = 1.2  # the summary speaks up when so many times epsilon is likely to fail on new data


def warn_if_few(name: str, epsilon: float, rows: Rows) -> None:
    """Weights may put many light scenarios in the tail, so their number says nothing."""
    size = len(rows)
    if rows.weights is None and (allowed := allowed_failures(epsilon, size)) < FEW_FAILURES:
        warnings.warn(
            f"epsilon * S is small for {name}: only {allowed} of {size:,} scenarios may fail, so the failure "
            f"rate on new data may be far from {epsilon:g}. Use at least {FEW_FAILURES / epsilon:,.0f} "
            "scenarios, and check the design with certify.",
            stacklevel=3,
        )


def likely_rate(failures: float, support: int, size: int) -> float:
    """The failure rate to expect on new data, of a design that `support` scenarios hold in place.

    A single one only sets the quantile. Each further one is a degree of freedom, with which the design has
    dodged some failures of this sample alone. The powers are those of cube-root asymptotics.
    """
    dodged = OVERFITTING * max(support - 1, 0) ** (2 / 3) * (failures + support) ** (1 / 3)
    return min((failures + min(support, 1) + dodged) / size, 1.0)


def overfitting(name: str, epsilon: float, failures: float, support: int, size: int) -> str:
    """A sentence for the summary, if one is called for."""
    if (rate := likely_rate(failures, support, size)) < MATTERS * epsilon:
        return ""
    return (
        f" But the design is fitted to these {size:,} scenarios: on new ones, expect {name} to fail in about "
        f"{100 * rate:.2g}%, not {100 * epsilon:g}%. solve(..., confidence=0.95) guards against that."
    )
