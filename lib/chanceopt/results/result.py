"""What a solve returns."""

import os
from dataclasses import KW_ONLY, asdict, dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from chanceopt.layout import Layout, listed
from chanceopt.optional import require
from chanceopt.results import plots, storage
from chanceopt.results.certificate import Certificate
from chanceopt.results.consistency import check_consistency
from chanceopt.results.explanation import costliest_limits, gain_from_risk, with_error
from chanceopt.results.limits import Limits
from chanceopt.results.risk import Risk
from chanceopt.results.text import Part, Table, as_html, as_text, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

__all__ = ["Result", "Status"]

# A summary lists at most this number of a constraint's members.
MAX_LISTED_MEMBERS = 5
# A summary lists every variable of a design with up to MAX_LISTED_VARIABLES. Of a longer one it lists the
# blocks, or else the first ABRIDGED_VARIABLES, and counts the rest.
MAX_LISTED_VARIABLES = 25
ABRIDGED_VARIABLES = 20


class Status(StrEnum):
    """Why a solve stopped. Each is equal to its text, such as ``"converged"``."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    DIVERGED = "diverged"
    OUT_OF_BUDGET = "out of budget"
    INTERRUPTED = "interrupted"
    UNCERTIFIED = "uncertified"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A design, and what is known about it.

    Attributes
    ----------
    x : ndarray
        The design, as a flat vector. ``result["charge"]`` is a block of it, or a variable of that name.
    objective : float
        By an exact pass over all scenarios at `x`, as are the `risks`. They are NaN only if the run was
        stopped and no time was left for that pass.
    status : Status
        Why the run stopped.
    message : str
        The same in words, with what to try.
    risks : tuple of Risk
        One for each `Chance`.
    size : int
        The number of scenarios.
    method : str
        The method and its settings.
    epochs : float
        Every evaluation of a g, divided by the number of scenarios.
    history : dict of ndarray
        ``epochs``, ``seconds``, and the method's running estimates of the ``objective`` and of the largest
        ``quantile`` of a g, which is at most zero at a feasible design. ``Auto`` also names the ``phase``.
    timings : dict of float
        Seconds spent on ``f``, ``g``, the ``quantile``, and in ``total``, without compilation.
    variables : tuple of str
        The names of the entries of `x`.
    certificate : Certificate or None
        Present when a `confidence` was asked for.
    standard_error : float
        Of the objective, over samples of this size.
    multipliers : tuple of ndarray
        For each of the problem's constraints, d objective / d limit of each member or row. For a `Chance`,
        the limit is the 0 in g <= 0. These and the standard error are NaN where they cannot be had.
    """

    x: np.ndarray
    objective: float
    status: Status
    message: str
    risks: tuple[Risk, ...]
    size: int
    method: str
    epochs: float
    history: dict[str, np.ndarray]
    timings: dict[str, float]
    variables: tuple[str, ...]
    certificate: Certificate | None = None
    _: KW_ONLY
    standard_error: float = np.nan
    multipliers: tuple[np.ndarray, ...] = ()
    _limits: Limits | None = None
    _blocks: dict[str, tuple[int, ...]] = field(default_factory=dict)  # their shapes, if x has any

    __iter__ = None  # or Python would take a result for a sequence, because of `__getitem__`

    def __getitem__(self, name: Any) -> Any:
        """A block of the design in its own shape, or a single variable."""
        if str(name) in self._blocks:
            return Layout(self._blocks).unpack(self.x.copy())[str(name)]
        if str(name) in self.variables:
            return self.x[self.variables.index(str(name))]
        raise KeyError(f"The design has no {name!r}; it has {listed(self._blocks or self.variables)}.")

    @property
    def success(self) -> bool:
        """The method converged, by an exact pass every constraint holds, and so does any certificate."""
        return self.status == Status.CONVERGED and (self.certificate is None or self.certificate.holds)

    @property
    def failure_rates(self) -> np.ndarray:
        """The share of the scenarios that fail each `Chance`, or its worst member with ``joint=False``."""
        return np.array([risk.failure_rate for risk in self.risks])

    def table(self) -> "DataFrame":
        """A row for each variable: its value, its bounds, and the multiplier of the bound that binds."""
        pandas = require("pandas", "plots")
        unknown = np.full(len(self.x), np.nan)
        limits = self._limits or Limits(unknown, unknown, unknown, ())
        columns = {
            "value": self.x,
            "lower": limits.lower,
            "upper": limits.upper,
            "multiplier": limits.bound_multipliers,
        }
        return pandas.DataFrame(columns, index=pandas.Index(self.variables, name="variable"))

    def plot(self) -> "Figure":
        """Plot the convergence, the distribution of each g about zero, and the members that fail most."""
        return plots.result(self.history, self.objective, self.risks, self.size)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as versioned JSON. A failed write leaves an earlier file as it was."""
        storage.write(asdict(self), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a result that `save` wrote, in this release or an earlier one. A damaged file is refused."""
        record = storage.read(path)
        try:
            result = storage.from_record(cls, record)
            check_consistency(result)
        except ValueError as error:
            raise ValueError(f"{path}: expected a whole saved result, got a damaged one ({error})") from None
        return result

    def _summary(self) -> list[Part]:
        epochs = f"{self.epochs:.2g}" if 0 < self.epochs < 1 else f"{self.epochs:.1f}"
        parts: list[Part] = [
            f"{self.status.capitalize()}: objective {with_error(self.objective, self.standard_error)}",
            self.message,
            f"{self.method} on {self.size:,} scenarios took {epochs} epochs and "
            f"{self.timings['total']:.2f} s.",
        ]
        parts += gain_from_risk(self.risks)
        if self._limits is not None:
            parts += costliest_limits(self.multipliers, self.risks, self._limits, self.variables)
        if self.risks:
            parts.append(_failure_rate_table(self.risks))
        for risk in self.risks:
            parts += _member_summary(risk)
        if self.certificate is not None:
            parts += self.certificate._summary()
        if self._blocks and len(self.x) > MAX_LISTED_VARIABLES:
            parts.append(_block_table(Layout(self._blocks).unpack(self.x)))
        else:
            parts.append(_design_table(self.variables, self.x))
        return parts

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())


def _failure_rate_table(risks: tuple[Risk, ...]) -> Table:
    rows = [[risk.name, percent(risk.epsilon), percent(risk.failure_rate)] for risk in risks]
    return [["constraint", "allowed", "fails"], *rows]


def _member_summary(risk: Risk) -> list[Part]:
    """The members that fail most. It is empty if there is only one member, or if none fails."""
    rows = [[name, percent(rate)] for name, rate in risk.worst_members[:MAX_LISTED_MEMBERS] if rate > 0]
    if len(risk.members) <= 1 or not rows:
        return []
    header = [f"members of {risk.name} that fail most", "fails"]
    parts: list[Part] = [[header, *rows]]
    if risk.failure_rate == risk.member_failure_rates.max():  # always so with joint=False
        parts.append(f"The rate given for {risk.name} is that of its worst member.")
    return parts


def _design_table(variables: tuple[str, ...], x: np.ndarray) -> Table:
    rows = [[name, f"{value:.6g}"] for name, value in zip(variables, x, strict=True)]
    return _abridged(["variable", "value"], rows)


def _block_table(blocks: dict[str, np.ndarray]) -> Table:
    rows = [
        [name, str(block.shape), f"{block.min():.6g}", f"{block.mean():.6g}", f"{block.max():.6g}"]
        for name, block in blocks.items()
        if block.size
    ]
    return _abridged(["block", "shape", "least", "mean", "largest"], rows)


def _abridged(header: list[str], rows: Table) -> Table:
    if len(rows) <= MAX_LISTED_VARIABLES:
        return [header, *rows]
    rest = [f"and {len(rows) - ABRIDGED_VARIABLES} more in result.x"] + [""] * (len(header) - 1)
    return [header, *rows[:ABRIDGED_VARIABLES], rest]
