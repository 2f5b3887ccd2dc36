"""The problem on one sample of the scenarios, as the blocks of constraints that the SQP takes.

Start with approximation.py, which states the problem. A chance constraint enters it in one of two forms: with
its quantile smoothed (smoothed_quantile.py), or with some scenarios discarded and all the others enforced
(enforced.py). The first is a constraint on order statistics (order_constraint.py), and so is a CVaR
(cvar.py). All of them read the values of g through screen.py.

Throughout, c numbers the chance constraints, k is the number of scenarios that one of them may fail, and n is
the number of variables. A member's *unit* is its standard deviation over the scenarios, if it has one, and a
variable's *scale* is a move that changes some member by about its size: see scaling/scales.py.
"""
