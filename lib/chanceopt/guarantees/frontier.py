"""The cost of risk: the best objective for each of several values of epsilon."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from chanceopt.arguments import check_epsilon
from chanceopt.methods import Auto
from chanceopt.methods.auto.continuation import Effort
from chanceopt.methods.auto.layers import minimiser_for
from chanceopt.optional import require
from chanceopt.problem.problem import Problem, as_design, check_problem
from chanceopt.problem.risk import warn_if_few
from chanceopt.results import plots
from chanceopt.results.result import Result, Status
from chanceopt.results.text import Table, as_html, as_text, percent
from chanceopt.solving.harness import attach, conclude
from chanceopt.solving.progress import ProgressBar
from chanceopt.solving.run import Goal, Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

__all__ = ["Frontier", "frontier"]


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Sequence[Result]):
    """A sequence with a `Result` for each epsilon; `constraint` is the `Chance` whose epsilon varies."""

    results: tuple[Result, ...]
    constraint: int

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    @property
    def _name(self) -> str:
        return self[0].risks[self.constraint].name

    def _columns(self) -> dict[str, list[Any]]:
        risks = [result.risks[self.constraint] for result in self]
        return {
            "epsilon": [risk.epsilon for risk in risks],
            "objective": [result.objective for result in self],
            "failure_rate": [risk.failure_rate for risk in risks],
            "status": [str(result.status) for result in self],
        }

    def table(self) -> "DataFrame":
        """A row for each epsilon, with the objective, the failure rate and the status."""
        return require("pandas", "plots").DataFrame(self._columns())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the objective against epsilon."""
        return plots.frontier(self._columns(), self._name, ax)

    def _summary(self) -> Table:
        rows = zip(*self._columns().values(), strict=True)
        return [[f"epsilon of {self._name}", "objective", "fails", "status"]] + [
            [percent(epsilon), f"{objective:.7g}", percent(rate), status]
            for epsilon, objective, rate, status in rows
        ]

    def __repr__(self) -> str:
        return as_text([self._summary()])

    def _repr_html_(self) -> str:
        return as_html([self._summary()])


def frontier(
    problem: Problem,
    x0: Any,
    epsilons: Sequence[float],
    *,
    constraint: int | str = 0,
    method: Auto | None = None,
    seed: int = 0,
    progress: bool = True,
    executor: Executor | None = None,
) -> Frontier:
    """Solve a problem for several risk levels, each from the solution to the one before.

    The objective never rises with epsilon: where a more cautious design is also the better one, it is used.
    Ctrl-C returns the points that have been reached, and an exception has them as its ``result``.

    Parameters
    ----------
    problem : Problem
    x0 : array_like
    epsilons : sequence of float
        In any order; the results keep it.
    constraint : int or str, optional
        The `Chance` whose epsilon varies, by its position among them or by its name. The others keep theirs.
    method : Auto, optional
    seed, progress, executor
        As for `solve`.

    Returns
    -------
    Frontier
    """
    check_problem(problem)
    if np.ndim(epsilons) != 1 or not len(epsilons):
        raise ValueError(f"epsilons: expected a list of at least one, got {epsilons!r}")
    levels, method = [check_epsilon(epsilon, "epsilons") for epsilon in epsilons], method or Auto()
    if not isinstance(method, Auto):
        raise ValueError(f"method: frontier takes only Auto, got {method!r}")
    run = Run.of(problem, as_design(problem, x0, "x0"), seed, executor)
    if not run.names:
        raise ValueError("problem: frontier varies the epsilon of a Chance, and there is none")
    c = run.names.index(constraint) if isinstance(constraint, str) and constraint in run.names else constraint
    if isinstance(c, str) or c not in range(len(run.names)):
        raise ValueError(f"constraint: expected one of {list(run.names)} or its position, got {constraint!r}")
    warn_if_few(run.names[c], min(levels), run.goal.rows)
    minimise = minimiser_for(run, Effort(method.starts, method.polish))
    found: dict[float, Result] = {}

    def reached() -> Frontier:
        make_monotone(found, c)
        return Frontier(tuple(found[epsilon] for epsilon in levels if epsilon in found), c)

    with closing(ProgressBar("frontier", progress, "points", len(set(levels)))) as bar:
        for epsilon in sorted(set(levels), reverse=True):
            risks = tuple(epsilon if i == c else own for i, own in enumerate(run.goal.epsilons))
            goal = Goal(run.goal.rows, risks)
            try:
                found[epsilon] = conclude(
                    run, goal, minimise, repr(method), keeps_best=True, checks_mixing=not found
                )
            except BaseException as error:
                if isinstance(unfinished := getattr(error, "result", None), Result):
                    found[epsilon] = unfinished
                attach(error, reached())
                raise
            if found[epsilon].status == Status.INTERRUPTED:
                break
            run.evaluator.meter.restart()
            bar.advance()
    return reached()


def make_monotone(found: dict[float, Result], c: int) -> None:
    best = None
    for epsilon, result in sorted(found.items()):
        if best is None or (result.success and result.objective <= best.objective):
            best = result if result.success else None
        elif result.status != Status.UNBOUNDED:
            risks = tuple(
                replace(risk, epsilon=epsilon) if i == c else risk for i, risk in enumerate(best.risks)
            )
            cost = {"epochs": result.epochs, "history": result.history, "timings": result.timings}
            found[epsilon] = replace(best, x=best.x.copy(), risks=risks, **cost)  # type: ignore[arg-type]
