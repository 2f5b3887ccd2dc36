"""What all phases of one solve share."""

import numpy as np

from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent


class Context:
    """The problem (`run`, and the scenarios and epsilons in `goal`), and where to report progress on it."""

    def __init__(self, incumbent: Incumbent, history: History, rng: np.random.Generator) -> None:
        self.run = incumbent.run
        self.evaluator = self.run.evaluator
        self.region = self.run.region
        self.goal = incumbent.goal
        self.all_rows = self.goal.rows
        self.incumbent = incumbent
        self.history = history
        self.rng = rng
