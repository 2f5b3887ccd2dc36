"""The terms that a problem is made of: an objective, and constraints."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

from chanceopt.arguments import check_callable, check_epsilon, check_flag, check_names
from chanceopt.evaluation.statistics import FailingShare, Statistic, TailMean, UpperQuantile

__all__ = ["CVaR", "Chance", "Cost", "Expectation", "FailureRate", "Linear", "Quantile"]


def check_functions(term: Any, name: str) -> None:
    """Check a term's function, which is its attribute `name`, and the derivatives that it has."""
    check_callable(getattr(term, name), name, "x, xi")
    check_callable(term.grad, "grad", "x, xi", optional=True)
    check_callable(getattr(term, "vjp", None), "vjp", "x, xi, w", optional=True)
    check_flag(term.vectorized, "vectorized")


def upper_share(level: float) -> float:
    """1 - level, without the rounding error that would let one scenario fewer lie above the quantile."""
    return float(1 - Decimal(str(level)))


class StatisticObjective(ABC):
    """An objective that is neither a cost nor a mean. Auto needs a reduction for it (docs/development.md)."""

    @abstractmethod
    def _statistic(self) -> Statistic:
        """What gives its value, from that of its function in each scenario."""


def statistic_of(objective: Any) -> Statistic | None:
    return objective._statistic() if isinstance(objective, StatisticObjective) else None


@dataclass(frozen=True)
class Cost:
    """An objective that does not depend on the scenario.

    Parameters
    ----------
    f : callable
        ``f(x) -> float``, to be minimised.
    grad : callable, optional
        ``grad(x) -> (n,)``. Finite differences stand in when it is left out.
    """

    f: Callable[..., Any]
    grad: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        check_callable(self.f, "f", "x")
        check_callable(self.grad, "grad", "x", optional=True)


@dataclass(frozen=True)
class Expectation:
    """The mean of ``f`` over the scenarios: an objective, or as a constraint E f(x, xi) <= 0.

    Parameters
    ----------
    f : callable
        ``f(x, xi) -> (b,)`` for a batch of ``b`` scenarios.
    grad : callable, optional
        ``grad(x, xi) -> (b, n)``, or its mean over the batch, ``(n,)``.
    vectorized : bool, optional
        If False, the functions take one scenario, and their answers have no axis for the batch.
    """

    f: Callable[..., Any]
    grad: Callable[..., Any] | None = None
    _: KW_ONLY
    vectorized: bool = True

    def __post_init__(self) -> None:
        check_functions(self, "f")


@dataclass(frozen=True)
class Quantile(StatisticObjective):
    """An objective that is a quantile of ``f`` over the scenarios: its value at risk.

    Parameters
    ----------
    f : callable
        ``f(x, xi) -> (b,)`` for a batch of ``b`` scenarios.
    level : float
        The objective is the least value that ``f`` stays within in this share of the scenarios.
    grad, vjp, vectorized
        As for `Chance`.
    """

    f: Callable[..., Any]
    level: float
    grad: Callable[..., Any] | None = None
    _: KW_ONLY
    vjp: Callable[..., Any] | None = None
    vectorized: bool = True

    def __post_init__(self) -> None:
        check_functions(self, "f")
        object.__setattr__(self, "level", check_epsilon(self.level, "level"))

    def _statistic(self) -> UpperQuantile:
        return UpperQuantile(upper_share(self.level))


@dataclass(frozen=True)
class CVaR(StatisticObjective):
    """The conditional value at risk of ``f``: an objective, or as a constraint CVaR f(x, xi) <= 0.

    Parameters
    ----------
    f : callable
        ``f(x, xi) -> (b,)`` for a batch of ``b`` scenarios. It is a loss: larger is worse.
    level : float
        The CVaR is the mean of the worst share ``1 - level`` of the scenarios. The last of them counts in
        part, as in the linear programme of Rockafellar and Uryasev.
    grad, name, vjp, vectorized
        As for `Chance`.
    """

    f: Callable[..., Any]
    level: float
    grad: Callable[..., Any] | None = None
    _: KW_ONLY
    name: str | None = None
    vjp: Callable[..., Any] | None = None
    vectorized: bool = True

    def __post_init__(self) -> None:
        check_functions(self, "f")
        object.__setattr__(self, "level", check_epsilon(self.level, "level"))

    def _statistic(self) -> TailMean:
        return TailMean(upper_share(self.level))


@dataclass(frozen=True)
class FailureRate(StatisticObjective):
    """An objective that is the share of the scenarios in which ``g`` is above zero.

    Parameters
    ----------
    g : callable
        ``g(x, xi) -> (b,)``, or ``(b, m)`` for members that must hold together.
    grad, vjp, vectorized
        As for `Chance`.
    """

    g: Callable[..., Any]
    grad: Callable[..., Any] | None = None
    _: KW_ONLY
    vjp: Callable[..., Any] | None = None
    vectorized: bool = True

    def __post_init__(self) -> None:
        check_functions(self, "g")

    def _statistic(self) -> FailingShare:
        return FailingShare()


@dataclass(frozen=True)
class Chance:
    """The constraint P(g(x, xi) <= 0) >= 1 - epsilon.

    Parameters
    ----------
    g : callable
        ``g(x, xi) -> (b,)``, or ``(b, m)`` for a joint constraint, whose ``m`` members must hold
        together. Zero or less is good; NaN is a failure. It may return a dict of arrays, each with the
        scenarios on its first axis. Their entries are then the members, with names such as ``full[3, 17]``.
    epsilon : float
        The share of scenarios that may fail.
    grad : callable, optional
        ``grad(x, xi) -> (b, n)``, or ``(b, m, n)`` for a joint constraint.
    name : str, optional
        What summaries and plots call the constraint.
    members : sequence of str, optional
        What they call the members of a joint constraint.
    vjp : callable, optional
        ``vjp(x, xi, w) -> (n,)``, the gradient of ``(w * g(x, xi)).sum()``, where ``w`` is shaped like the
        answer of ``g``. With many members it is far cheaper than `grad`, and it is used in its place.
    joint : bool, optional
        If False, each member may fail in a share `epsilon` of the scenarios on its own.
    vectorized : bool, optional
        If False, the functions take one scenario, and their answers have no axis for the batch.
    """

    g: Callable[..., Any]
    epsilon: float
    grad: Callable[..., Any] | None = None
    _: KW_ONLY
    name: str | None = None
    members: Sequence[str] | None = None
    vjp: Callable[..., Any] | None = None
    joint: bool = True
    vectorized: bool = True

    def __post_init__(self) -> None:
        check_functions(self, "g")
        object.__setattr__(self, "joint", check_flag(self.joint, "joint"))
        object.__setattr__(self, "epsilon", check_epsilon(self.epsilon))
        object.__setattr__(self, "members", check_names(self.members, "members"))
        if self.epsilon > 0.5:
            warnings.warn(
                f"epsilon = {self.epsilon:g} lets {100 * self.epsilon:g}% of the scenarios fail. For a "
                f"constraint that holds that often, write epsilon = {1 - self.epsilon:.6g}.",
                stacklevel=3,
            )


@dataclass(frozen=True, eq=False)
class Linear:
    """The deterministic constraint lb <= h(x) <= ub, for an affine h.

    A solve reads the sparse matrix off h once, by calls that ignore the bounds. It refuses an h that is not
    affine everywhere.

    Parameters
    ----------
    h : callable
        ``h(x)`` returns a number, an array of any shape, or a dict of those.
    lb, ub : array_like or dict, optional
        They are broadcast to the answer of `h`, or to each of its blocks. None is no limit.
    name : str, optional
        What messages call the constraint. Its rows are then ``name[2]`` and so on.
    """

    h: Callable[..., Any]
    lb: Any = None
    ub: Any = None
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        check_callable(self.h, "h", "x")
        if self.lb is None and self.ub is None:
            raise ValueError("Linear: expected lb or ub, got neither; for h(x) <= 0, write ub=0")
