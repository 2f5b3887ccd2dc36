"""The algorithms that `solve` can run."""

from chanceopt.methods.batch import BatchGradient
from chanceopt.methods.default import Auto
from chanceopt.methods.sgd import SGD

__all__ = ["SGD", "Auto", "BatchGradient"]
