"""The algorithms that `solve` can run."""

from chanceopt.methods.auto.method import Auto
from chanceopt.methods.paper.batch import BatchGradient
from chanceopt.methods.paper.sgd import SGD

__all__ = ["SGD", "Auto", "BatchGradient"]
