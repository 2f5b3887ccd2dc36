"""Chooses the layers that a problem needs."""

from chanceopt.methods.auto.path import Effort, Path
from chanceopt.solving.run import Run


def planner_for(run: Run, effort: Effort) -> Path:
    return Path(run, effort)
