"""Phases 6 to 8: choose the scenarios to discard, and enforce all the others exactly.

Each chance constraint may discard a set D of k = floor(epsilon * S) scenarios. For a given D, the SQP finds
the best design that holds in all others (exact.py states that problem). The best D is a combinatorial
question, which a local search answers only approximately:

1. D starts as the k scenarios in which g is largest at the optimum of the smoothed problem.
2. For a joint constraint, all of D is chosen anew so as to lower the members' worst enforced values, each
   weighted by its multiplier (reallocation.py, column_maxima.py).
3. Discarded scenarios that hold after all give their places to scenarios that bind (unused_budget.py).
4. Binding scenarios, drawn by their multipliers, are swapped for the discarded ones that fail least.
   That is done only with `polish=True`, or with discrete data (swaps.py, atoms.py).

With `joint=False`, each member has a set of its own, and only step 1 applies.

exchange.py solves for each new D, and keeps the one with the least objective (choice.py). A model as
flexible as a neural network skips all of this (flexible.py).
"""
