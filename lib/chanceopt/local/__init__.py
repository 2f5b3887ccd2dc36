"""The local model: the problem near one design, in the user's own values. Begin at model.py.

It shares no scale, curvature or tolerance with any method. The explanation of a result (explaining/) and the
outside check (solving/checking/) both read it.

    model.py          stacks a term for the objective and for each constraint
    terms.py          says what a term is, and has those without scenarios
    statistics.py     an expectation, a CVaR, a quantile or a failure rate
    members.py        a chance constraint. Its gradients (chances.py) are those of the scenarios on its
                      boundary (boundary.py), which a band about zero weights (band.py).
    neighbourhood.py  the sample and the variables' lengths (lengths.py), which all terms share
"""
