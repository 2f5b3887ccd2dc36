"""The order of the two searches for an integer design. Read this first.

The local search (local_search.py) is quick and measures true unit moves, but stays near one design and holds
the continuous variables fixed. Outer approximation (outer_approximation.py) sees further, but HiGHS takes
ever longer as the variables grow, and its cuts may be far from the functions.
"""

import numpy as np

from chanceopt.methods.auto.checked import follow_outside_check
from chanceopt.methods.auto.integer.local_search import LocalSearch
from chanceopt.methods.auto.integer.outer_approximation import OuterApproximation
from chanceopt.switches import Mechanism, is_on

# Up to this number of integer variables, outer approximation is quick and needs no help.
FEW_INTEGERS = 10
# With continuous variables too, it needs none up to MANY_INTEGERS. Beyond that, its patience falls as 1 / n.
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
    linearity = approximation.linearity
    integers = int(np.count_nonzero(run.region.integer))
    is_mixed = integers < run.region.size
    # A linear problem whose scenarios are in the right-hand sides. Unless a constraint is joint, it is a
    # plain mixed-integer programme, and the cuts are its rows.
    is_linear = linearity.objective and linearity.scenarios_only_shift
    is_milp = is_linear and not any(run.evaluator.has_joint_members)
    if is_mixed:
        needs_help = integers > MANY_INTEGERS
        share_of_patience = MANY_INTEGERS / integers
    else:
        needs_help = integers > FEW_INTEGERS and not is_milp
        share_of_patience = min(MAX_SHARE, FOLLOW_UP_INTEGERS / integers)

    local_search = None
    if needs_help and is_on(Mechanism.INTEGER_LOCAL_SEARCH):
        polish = approximation.polish
        local_search = LocalSearch(incumbent, approximation.history, scales, linearity, polish)
        local_search.search_from(run.region.rounded(relaxed_x))
        approximation.share_of_patience = share_of_patience

    approximation.round_relaxation()
    # The local search does the work of the boxes, unless it has found nothing, or holds some variables fixed.
    if local_search is None or incumbent.best is None or is_mixed:
        approximation.search_growing_boxes()
    if local_search is not None:
        local_search.improve_best()
    # The cuts of a linear problem exclude few good designs, so the neighbours would have little to add.
    if approximation.polish or not is_linear or incumbent.best is None:
        approximation.search_neighbours()
    if local_search is not None and incumbent.best is not None:
        # The check tries moves on g itself, which a model may misjudge. Left to `CheckedLayer`, each gain
        # would restart the whole solve.
        follow_outside_check(incumbent, incumbent.best)
        local_search.improve_best()
        approximation.visit_best()  # which solves for any continuous variables again
