"""The default method: the core in auto/, under whichever of layers/ a problem needs."""

from dataclasses import KW_ONLY, dataclass

from chanceopt.arguments import check_count, check_flag
from chanceopt.methods.auto.continuation import Effort
from chanceopt.methods.auto.layers import minimiser_for
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.verdict import Outcome

__all__ = ["Auto"]


@dataclass(frozen=True, repr=False)
class Auto:
    """Finds a local optimum that holds exactly on the scenarios, with nothing to tune.

    Parameters
    ----------
    starts : int, optional
        How many starts to try, for a problem with several local optima. The first is x0; the others are
        spread over the bounds, or around x0 where there are none.
    polish : bool, optional
        Whether to search on for the best choice of failures on this very sample. That takes several times
        as long with few scenarios, and what it gains is mostly lost on new data.
    """

    starts: int = 1
    _: KW_ONLY
    polish: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", check_count(self.starts, "starts"))
        object.__setattr__(self, "polish", check_flag(self.polish, "polish"))

    def __repr__(self) -> str:
        return f"Auto(starts={self.starts}{', polish=True' * self.polish})"

    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        return minimiser_for(incumbent.run, Effort(self.starts, self.polish))(incumbent, history)
