"""`Surrogate`: Auto on a Gaussian process of a costly g. Begin at search.py, or docs/surrogate.md.

In shapes, n counts the variables, d the entries of a scenario, m the members of all g, and b scenarios.
"""
