"""The multipliers, the sensitivities and the standard error of a solution. docs/results.md has the formulas.

They are found at the final design, in the user's units, from the problem alone. Begin at explanation.py.
"""
