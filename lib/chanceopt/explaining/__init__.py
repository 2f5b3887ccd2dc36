"""The multipliers, the sensitivities and the standard error of a solution. docs/results.md has the formulas.

They come from the local model at the final design (local/), and from no method. Begin at explanation.py.
"""
