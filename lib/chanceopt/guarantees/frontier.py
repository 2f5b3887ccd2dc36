"""The cost of risk: the best objective for each of several values of epsilon."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from chanceopt.arguments import check_epsilon
from chanceopt.methods import Auto
from chanceopt.optional import require
from chanceopt.problem.problem import Problem, as_start, check_problem
from chanceopt.problem.risk import warn_if_few
from chanceopt.results import plots
from chanceopt.results.explanation import with_error
from chanceopt.results.result import Result, Status
from chanceopt.results.text import Table, as_html, as_text, percent
from chanceopt.solving.effective_size import check_sample
from chanceopt.solving.harness import attach, run_method
from chanceopt.solving.progress import ProgressBar
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import ContinuableMethod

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
            "expected_rate": [risk.expected_rate for risk in risks],
        }

    def table(self) -> "DataFrame":
        """A row for each epsilon, with the objective, the failure rate, the status and the expected rate."""
        return require("pandas", "plots").DataFrame(self._columns())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the objective against epsilon."""
        return plots.frontier(self._columns(), self._name, ax)

    def _summary(self) -> Table:
        rows = [[f"epsilon of {self._name}", "objective", "fails", "expected on new data", "status"]]
        for result in self:
            risk = result.risks[self.constraint]
            objective = with_error(result.objective, result.standard_error)
            rates = percent(risk.failure_rate), percent(risk.expected_rate)
            rows.append([percent(risk.epsilon), objective, *rates, str(result.status)])
        return rows

    def __repr__(self) -> str:
        return as_text([self._summary()])

    def _repr_html_(self) -> str:
        return as_html([self._summary()])


def frontier(
    problem: Problem,
    x0: Any = None,
    epsilons: Sequence[float] = (),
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
    x0 : array_like, dict or Result, optional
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
        raise ValueError(
            f"epsilons: expected a list of at least one, after x0 or as a keyword, got {epsilons!r}"
        )
    levels = [check_epsilon(epsilon, "epsilons") for epsilon in epsilons]
    method = method or Auto()
    if isinstance(method, type) or not isinstance(method, ContinuableMethod):
        raise ValueError(f"method: frontier takes only Auto, got {method!r}")
    run = Run.of(problem, as_start(problem, x0), seed, executor)
    c = position_of(constraint, run.names)
    warn_if_few(run.names[c], min(levels), run.goal.rows)

    def run_at(epsilon: float) -> Run:
        epsilons = [epsilon if i == c else own for i, own in enumerate(run.goal.epsilons)]
        return replace(run, form=run.form.with_epsilons(epsilons))

    check_sample(run_at(max(levels)))
    minimise = method._minimiser(run)
    found: dict[float, Result] = {}

    def reached() -> Frontier:
        make_monotone(found, c)
        return Frontier(tuple(found[epsilon] for epsilon in levels if epsilon in found), c)

    with closing(ProgressBar("frontier", progress, "points", len(set(levels)))) as bar:
        for epsilon in sorted(set(levels), reverse=True):
            try:
                found[epsilon] = run_method(
                    run_at(epsilon), minimise, repr(method), keeps_best=True, checks_functions=not found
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


def position_of(constraint: int | str, names: Sequence[str]) -> int:
    if not names:
        raise ValueError("problem: frontier varies the epsilon of a Chance, and there is none")
    if isinstance(constraint, str):
        if constraint in names:
            return names.index(constraint)
    elif constraint in range(len(names)):
        return constraint
    raise ValueError(f"constraint: expected one of {list(names)} or its position, got {constraint!r}")


def make_monotone(found: dict[float, Result], c: int) -> None:
    """A design that holds for one epsilon holds for a larger one too, and is used there if it is better."""
    best = None
    for epsilon, result in sorted(found.items()):
        if result.success and (best is None or result.objective <= best.objective):
            best = result
        elif best is not None and result.status != Status.UNBOUNDED:
            # The design is no optimum for this epsilon, so the numbers that explain it do not carry over.
            risks = [replace(risk, sensitivity=np.nan) for risk in best.risks]
            limits = best._limits and replace(best._limits, bound_multipliers=np.full(len(best.x), np.nan))
            risks[c] = replace(risks[c], epsilon=epsilon)
            found[epsilon] = replace(
                best,
                x=best.x.copy(),
                risks=tuple(risks),
                epochs=result.epochs,
                history=result.history,
                timings=result.timings,
                standard_error=np.nan,
                multipliers=tuple(np.full(len(each), np.nan) for each in best.multipliers),
                _limits=limits,
            )
