"""Makes a `Result` of any end of the search. Its exact pass is over the model, and calls no g."""

from dataclasses import replace

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.meter import Meter
from chanceopt.evaluation.workers import Workers
from chanceopt.problem.standard_form import ChanceLimit, StandardForm
from chanceopt.results.result import Result, Status
from chanceopt.solving.budget import GRACE, Budget
from chanceopt.solving.harness import scored
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Outcome, assemble, what_is_missed
from chanceopt.surrogate import messages
from chanceopt.surrogate.model import Model
from chanceopt.surrogate.search import Ending, Search


def run_on(model: Model | None, search: Search, seconds: float) -> Run:
    """The user's problem with the model for g. Without a model, it has only names, and cannot be scored."""
    simulator = search.simulator
    chances = []
    for c, (name, chance) in enumerate(simulator.chances):
        g = ScenarioFunction(name, NotImplementedError, None, is_chance=True)
        if model is not None:
            members = simulator.members[c]
            g = replace(g, function=model.of(members).g, size=len(members), member_shape=members.shape)
            g.members = simulator.functions[c].members
        chances.append(ChanceLimit(name, g, chance.epsilon, chance.joint))
    subproblems = search.subproblems
    form = StandardForm(subproblems.f, None, tuple(chances), (), (), subproblems.domain, search.pool.rows)
    budget = Budget(max(seconds, GRACE), Meter())
    budget.keep_back(lambda: 0.0)
    return Run(form, simulator.problem, 0, budget, Workers(None, budget.check), budget.meter)


def report(search: Search, ending: Ending, method: str, seconds: float) -> Result:
    """The pass may take these `seconds`. If it is cut short, the failure rates are NaN."""
    meter = search.simulator.meter
    status, message = ending
    is_about_the_latest = status in (Status.CONVERGED, Status.INFEASIBLE)
    estimate = search.latest if is_about_the_latest else search.best or search.latest
    run = run_on(None if estimate is None else estimate.model, search, seconds)
    score = None
    if estimate is None:
        message = f"{messages.untested(meter.count)} {message}"
    elif status == Status.STALLED:  # the model cannot follow g, so its rates would only reassure
        message = f"{messages.untrusted(meter.count)} {message}"
    else:
        names = [f"{member} of {name}" for c, name in enumerate(run.names) for member in run.members(c)]
        errors = [(names[j], estimate.errors[j]) for j in np.argsort(~estimate.binding, kind="stable")]
        message = f"{messages.on_the_model(meter.count, estimate.calls, errors)} {message}"
        score = scored(Incumbent(run), estimate.x)
    if score is not None and not score.feasible:
        status = Status.INFEASIBLE if status == Status.CONVERGED else status
        message = f"{message} {what_is_missed(run, run.goal, score)}"

    x = search.region.x if estimate is None else estimate.x
    result = assemble(run, run.goal, Outcome(x, status, message), score, search.history, method)
    objective = np.nan if estimate is None else estimate.objective
    return replace(result, objective=objective, timings={**meter.seconds, "total": meter.elapsed})
