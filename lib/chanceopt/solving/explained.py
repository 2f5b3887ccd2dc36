"""Asks for the explanation of a design, so that a fault in it cannot cost the design."""

from traceback import walk_tb

from chanceopt.arguments import warn
from chanceopt.explaining.explanation import Explanation, explain
from chanceopt.local.gradients import Unexplained
from chanceopt.local.model import LocalModel
from chanceopt.solving.budget import OutOfTime

# The packages through which the user's code is called.
CALLERS = ("chanceopt.evaluation", "chanceopt.problem", "chanceopt.scenarios")


def explained(model: LocalModel) -> Explanation | None:
    """None if it cannot be had. A fault of our own does not undo the solve's success."""
    if model.region.integer.any():
        return None
    try:
        return explain(model)
    except (Unexplained, OutOfTime):
        return None
    except Exception as error:
        if is_from_the_problem(error):
            raise
        warn(f"The design stands, but its multipliers and standard error are NaN, because of {error!r}.")
        return None


def is_from_the_problem(error: Exception) -> bool:
    """Whether it came from the user's functions, scenarios or executor. Those arrive as they are."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(module.startswith(CALLERS) for module in modules)
