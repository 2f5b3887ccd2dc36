"""The order of the two searches for an integer design. Read this first.

The local search (local_search.py) is quick and measures true unit moves, but stays near one design and holds
the continuous variables fixed. Outer approximation (outer_approximation.py) sees further, but HiGHS takes
ever longer as the variables grow, and its cuts may be far from the functions.
"""

import numpy as np

from chanceopt.methods.auto.checked import follow_outside_check
from chanceopt.methods.auto.integer.cuts import constraint_cuts_are_exact
from chanceopt.methods.auto.integer.local_search import LocalSearch
from chanceopt.methods.auto.integer.outer_approximation import OuterApproximation
from chanceopt.switches import Mechanism, is_on

# Up to this number of integer variables, outer approximation is quick and needs no help.
FEW_INTEGERS = 10
# The same holds up to MANY_INTEGERS if its cuts are exact, or there are continuous variables too. Beyond
# that, its patience falls as 1 / n.
MANY_INTEGERS = 100
# Otherwise it only follows up the local search, with min(MAX_SHARE, FOLLOW_UP_INTEGERS / n) of its patience.
MAX_SHARE = 0.5
FOLLOW_UP_INTEGERS = 15


def search(approximation: OuterApproximation) -> None:
    """The incumbent keeps the best design."""
    run = approximation.run
    incumbent = approximation.incumbent
    scales = approximation.scales
    relaxed_x = approximation.relaxed_x
    integers = int(np.count_nonzero(run.region.integer))
    linear_objective = approximation.linear_objective
    is_exact = linear_objective and constraint_cuts_are_exact(run, scales, relaxed_x)
    if is_exact or integers < run.region.size:
        needs_help = integers > MANY_INTEGERS
        share_of_patience = MANY_INTEGERS / integers
    else:
        needs_help = integers > FEW_INTEGERS
        share_of_patience = min(MAX_SHARE, FOLLOW_UP_INTEGERS / integers)

    local_search = None
    if needs_help and is_on(Mechanism.INTEGER_LOCAL_SEARCH):
        local_search = LocalSearch(incumbent, approximation.history, scales, linear_objective, approximation.polish)
        local_search.search_from(run.region.rounded(relaxed_x))
        approximation.share_of_patience = share_of_patience

    approximation.search_from_relaxation()
    if local_search is not None:
        local_search.improve_best()
    # Exact cuts exclude no good design, so the neighbours would then have nothing to add.
    if approximation.polish or not is_exact or incumbent.best is None:
        approximation.search_neighbours()
    if local_search is not None and incumbent.best is not None:
        # What the check found later would restart the solve, and the relaxation with it.
        follow_outside_check(incumbent, incumbent.best)
        local_search.improve_best()
        approximation.visit_best()  # which solves for any continuous variables again
