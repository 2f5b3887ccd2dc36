"""What a sample can say about a risk level."""

import warnings
from collections.abc import Sequence

from chanceopt.arguments import allowed_failures

FEW_FAILURES = 10


def warn_if_few(name: str, epsilon: float, size: int) -> None:
    if (allowed := allowed_failures(epsilon, size)) < FEW_FAILURES:
        warnings.warn(
            f"epsilon * S is small for {name}: only {allowed} of {size:,} scenarios may fail, so the failure "
            f"rate on new data may be far from {epsilon:g}. Use at least {FEW_FAILURES / epsilon:,.0f} "
            "scenarios, and check the design with certify.",
            stacklevel=3,
        )


def overfitting(names: Sequence[str], epsilons: Sequence[float], size: int, support: Sequence[int]) -> str:
    return ""
