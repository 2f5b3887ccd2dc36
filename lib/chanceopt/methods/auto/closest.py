"""Where no design is feasible, searches for the one that comes closest within the deterministic constraints.

A descent that cannot meet all constraints ends somewhere between them, at a design that says nothing. So the
constraints on the scenarios that are broken get a slack, which is minimised (reductions/slack.py). First come
any expectations and CVaRs, and then the chance constraints, in rounds (rounds.py).
"""

import numpy as np

from chanceopt.methods.auto.reductions.reduction import Reduced
from chanceopt.methods.auto.reductions.slack import Slack, pilot_values
from chanceopt.methods.auto.rounds import Rounds
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent, Score
from chanceopt.solving.verdict import Minimise

# Up to this number of broken chance constraints are also taken one by one, as one may hold the others back.
MOST_TAKEN_SINGLY = 4


def search_closest(incumbent: Incumbent, history: History, minimise: Minimise) -> None:
    """From the incumbent's closest design, which it improves. That may turn out to be feasible after all."""
    run = incumbent.run

    def closest() -> Score:
        assert incumbent.closest is not None
        return incumbent.closest

    start = closest()
    if not np.isfinite(start.shortfall).all():  # no solve can start there
        return
    means_and_cvars = [*run.means, *(cvar.f for cvar in run.cvars)]
    if means_and_cvars and (start.shortfall.deterministic or start.shortfall.means):
        slack = Slack(start.x, {f: pilot_values(run, f, start.x) for f in means_and_cvars}, chances=[])
        incumbent.score(Reduced(slack, incumbent).solve(minimise, history, start.objective).x)
        if closest().shortfall.means:
            return

    # At a design outside the deterministic constraints, any chance constraint may only seem to hold.
    is_outside = closest().shortfall.deterministic > 0
    is_broken = closest().evaluation.failure_rates > incumbent.goal.epsilons
    broken = np.flatnonzero(is_broken | is_outside).tolist()
    Rounds(incumbent, history, minimise, broken).lower_from(closest())
    if 1 < len(broken) <= MOST_TAKEN_SINGLY:
        for c in broken:
            Rounds(incumbent, history, minimise, [c]).lower_from(closest())
