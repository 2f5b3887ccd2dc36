"""The default method. From the outside in, it is calibration/, checked.py, layers.py, continuation.py and
phases.py."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from chanceopt.arguments import check_count, check_flag
from chanceopt.methods.auto.calibration.layer import CalibratedLayer
from chanceopt.methods.auto.checked import CheckedLayer
from chanceopt.methods.auto.layers import Layers
from chanceopt.methods.auto.phases import Effort
from chanceopt.solving.features import ALL_FEATURES, Feature
from chanceopt.solving.history import History
from chanceopt.solving.incumbent import Incumbent
from chanceopt.solving.run import Run
from chanceopt.solving.verdict import Minimise, Outcome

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
        as long with few scenarios, and what it gains is mostly lost on new data. It implies
        ``calibrate=False``.
    calibrate : bool, optional
        True asks for a design that is expected to fail at the rate epsilon on new data, and False for the
        optimum of these very scenarios. By default it calibrates where that optimum would overfit.
    """

    starts: int = 1
    _: KW_ONLY
    polish: bool = False
    calibrate: bool | None = None
    _supports: ClassVar[Feature] = ALL_FEATURES
    _keeps_best: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", check_count(self.starts, "starts"))
        object.__setattr__(self, "polish", check_flag(self.polish, "polish"))
        if self.calibrate is not None:
            object.__setattr__(self, "calibrate", check_flag(self.calibrate, "calibrate"))
        if self.polish and self.calibrate:
            raise ValueError("calibrate: cannot be combined with polish=True, which fits this very sample")

    def __repr__(self) -> str:
        polish = ", polish=True" if self.polish else ""
        calibrate = "" if self.calibrate is None else f", calibrate={self.calibrate}"
        return f"Auto(starts={self.starts}{polish}{calibrate})"

    def _minimiser(self, run: Run, *, for_new_data: bool = False) -> Minimise:
        def new_layer(for_new_data: bool) -> CheckedLayer:
            effort = (
                Effort(self.starts, fits_closely=False) if for_new_data else Effort(self.starts, self.polish)
            )
            layers = Layers(effort, run.seed)
            return CheckedLayer(layers.solve, layers.solve_afresh)

        if for_new_data:
            return new_layer(for_new_data).solve
        return CalibratedLayer(new_layer, False if self.polish else self.calibrate).solve

    def _minimise(self, incumbent: Incumbent, history: History) -> Outcome:
        return self._minimiser(incumbent.run)(incumbent, history)
