"""Tells the user when the failure rate on new data may differ from the epsilon that holds on the sample."""

from chanceopt.arguments import allowed_failures, warn
from chanceopt.scenarios.rows import Rows

# A violation budget floor(epsilon * S) below this draws a warning.
FEW_FAILURES = 10


def warn_if_few(name: str, epsilon: float, rows: Rows) -> None:
    """Warn if few scenarios may fail."""
    if rows.weights is not None:  # many light scenarios may lie in the tail, so epsilon * S says nothing
        return
    size = len(rows)
    allowed = allowed_failures(epsilon, size)
    if allowed < FEW_FAILURES:
        warn(
            f"epsilon * S is small for {name}: only {allowed} of {size:,} scenarios may fail, so the failure "
            f"rate on new data may be far from {epsilon:g}. Use at least {FEW_FAILURES / epsilon:,.0f} "
            "scenarios, and check the design with certify."
        )
