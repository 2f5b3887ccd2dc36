"""Evaluates one chance constraint or CVaR on one sample, and skips the scenarios far from its quantile.

After a full pass, only the scenarios in a window around the quantile are evaluated (window.py). It widens as
the values move, and an exact pass checks in the end that no skipped one has crossed (discarding/exact.py).
"""

from dataclasses import replace

import numpy as np

from chanceopt.evaluation.evaluator import ONLY_MEMBER, Evaluator
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import perturbed
from chanceopt.evaluation.order_statistics import Tail
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.methods.auto.sample.band import half_width
from chanceopt.methods.auto.sample.values import SampleValues, located
from chanceopt.methods.auto.sample.window import Window
from chanceopt.methods.sqp.subproblem import NEAR_ACTIVE_RANGE
from chanceopt.scaling.scales import MemberScales
from chanceopt.scenarios.rows import Rows

# A sample of up to this size is always evaluated in full.
LARGEST_UNSCREENED_SAMPLE = 5000
# A new window reaches bands * (h + 1) + SPARE_RANKS * (1 + sqrt(n)) ranks to either side of the quantile,
# with h the half-width of the band, and n <= MAX_COUNTED_VARIABLES. At first, bands = WINDOW_BANDS.
WINDOW_BANDS = 2
SPARE_RANKS = 20
MAX_COUNTED_VARIABLES = 1000
# For a Sampler, where widening the window means drawing every scenario again.
SAMPLER_WINDOW_BANDS = 4
# The copies of the near scenarios of all screens may take this much more memory than the sample.
SPARE_BYTES = 2**25
# A variable is at a bound if it is within this share of its scale.
AT_BOUND = 1e-6


class Screen:
    """For the function g, whose tail has the weight `mass`. `sharing` is the number of screens in all.

    Only a `joint` constraint has one quantile, and so scenarios above it that may be skipped. A CVaR is a
    mean of those, and without `joint` each member has a quantile of its own among them.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        g: ScenarioFunction,
        joint: bool,
        scales: MemberScales,
        rows: Rows,
        mass: float,
        sharing: int,
    ) -> None:
        self.evaluator = evaluator
        self.g = g
        self.joint = joint
        self.scales = scales
        self.rows = rows
        self.tail = Tail.of(rows, mass)
        self.sharing = sharing
        self.room = min(HELD_BYTES, rows.nbytes + SPARE_BYTES) // sharing  # for a copy of the near scenarios

        self.bands: float = SAMPLER_WINDOW_BANDS if rows.source.shuffled else WINDOW_BANDS
        self.window: Window | None = None  # while no scenario is skipped
        self.near_rows = rows
        self.near_tail = self.tail

        self.watched = np.zeros(g.size, bool)  # members that have come near binding
        self.tie_breaks: dict[int, np.ndarray] = {}  # by member: its values at a nearby design
        self.cached: SampleValues | None = None

    @property
    def has_joint_members(self) -> bool:
        return self.joint and self.g.size > 1

    @property
    def allowed(self) -> int:
        """k, the number of scenarios that may fail."""
        return self.tail.count

    @property
    def may_skip(self) -> bool:
        is_large = len(self.rows) > LARGEST_UNSCREENED_SAMPLE
        return is_large and self.bands < np.inf

    def values_at(self, x: np.ndarray) -> SampleValues:
        """g on the near scenarios. If that widens the window, it is evaluated again."""
        while self.cached is None or not np.array_equal(self.cached.x, x):
            self.cached = self._evaluate(x)
            if self.window is not None:
                self._select(self.window.widened_for(self.cached.worst))
        return self.cached

    def ranking(self, x: np.ndarray, member: int, values: np.ndarray) -> np.ndarray:
        """What orders the scenarios for one member: its values, or if they all tie, those at a nearby design.

        Where a member has zero variance the scenarios still differ in their gradients, and those that will
        form its tail are the ones that count.
        """
        if np.ptp(values) > self.scales.tie_tolerances[member]:
            return values
        return self.tie_break(x, member)

    def tie_break(self, x: np.ndarray, member: int) -> np.ndarray:
        """The member's values at a design near the x for which they were first asked."""
        scales = self.scales
        if member not in self.tie_breaks:
            nearby = perturbed(scales.differences, x)
            members, nearby_values, _ = self.evaluator.near_members(
                self.g, nearby, self.near_rows, scales.units, self.watched, 0
            )
            self.tie_breaks = dict(zip(members.tolist(), nearby_values, strict=True))
        return self.tie_breaks[member]

    def hopeless(self, sampled: SampleValues) -> np.ndarray:
        """Marks the entries of `sampled.values` that fail, and that no move lowers, to discard them first.

        They need not be among the worst, and cannot be enforced: a failed simulation may give a small
        constant, and a stock on its upper bound covers no more.
        """
        if sampled.holds:  # then every failure is discarded anyway
            return np.zeros(sampled.values.shape, bool)
        marked = sampled.values > 0
        columns = np.flatnonzero(marked.any(axis=0))

        def changes_at(y: np.ndarray) -> np.ndarray:
            members, values, _ = self.evaluator.near_members(
                self.g, y, sampled.rows.subset(columns), self.scales.units, self.watched, 0
            )
            return values[located(members, sampled.members)] - sampled.values[:, columns]

        moves = self.scales.differences
        x = sampled.x
        nearby = perturbed(moves, x)
        at_bound = np.minimum(x - moves.lower, moves.upper - x) <= AT_BOUND * moves.scale
        marked[:, columns] &= np.nan_to_num(changes_at(np.where(at_bound, x, nearby))) == 0
        if at_bound.any() and marked.any():  # those variables can only move inwards
            marked[:, columns] &= np.nan_to_num(changes_at(nearby)) >= 0
        return marked

    def skipped_failures(self) -> np.ndarray:
        """A new mask of the scenarios of the sample that lie above the window."""
        return np.zeros(len(self.rows), bool) if self.window is None else self.window.above.copy()

    def start_skipping(self, x: np.ndarray) -> None:
        """Unless it skips already, make a full pass at x, and skip by its values from now on."""
        if self.window is not None or not self.may_skip:
            return
        if self.has_joint_members and self.cached is None:  # the members' own values need not be held
            self.skip_by(x, self.evaluator.worst(self.g, x, self.rows, self.scales.units))
        else:
            self.skip_by(x, self.values_at(x).worst)

    def skip_by(self, x: np.ndarray, worst: np.ndarray) -> None:
        """`worst` is from a full pass at x."""
        if not self.may_skip:
            return
        with self.evaluator.meter.timing("quantile"):
            tail = self.tail = self.tail.with_grain_of(worst)
            spare_ranks = SPARE_RANKS * (1 + min(len(x), MAX_COUNTED_VARIABLES) ** 0.5)
            reach = (self.bands * (half_width(tail) + 1) + spare_ranks) * tail.grain
            if not self.joint and self.g.size > 1:  # the members' tails lie side by side, where they bind
                tails = max(tail.weight_of(worst > 0) / max(tail.mass, tail.grain), 1)
                tail = replace(tail, mass=tails * tail.mass)
                reach *= tails
            window = Window.around(tail, worst, reach, keeps_tail=not self.joint)
            window = replace(window, has_sentries=not self.joint and self.g.size > 1)
        self._select(window)
        if self.g.size == 1:  # then the pass has all that an evaluation at x would give
            self.cached = self._single_member(x, worst if self.window is None else window.near_delayed)

    def widen(self, bands: float) -> None:
        """Skip nothing until `start_skipping`, and then with a window of at least so many bands."""
        self.bands = max(self.bands, bands)
        self._select(None)

    def _select(self, window: Window | None) -> None:
        """Evaluate the scenarios of this window from now on, and keep a copy of them if there is room."""
        if window is None or 2 * len(window.positions) > len(self.rows):  # which saves less than a copy costs
            window = None
            self.near_rows = self.rows = self.evaluator.cached(self.rows, self.room)
        if window is self.window:
            return
        self.window = window
        self.cached = None
        self.tie_breaks = {}
        self.near_tail = self.tail
        if window is not None:
            self.near_tail = self.tail.among(window.positions, window.above)
            with self.evaluator.meter.timing("g"):
                self.near_rows = self.evaluator.cached(self.rows.subset(window.positions), self.room)

    def _evaluate(self, x: np.ndarray) -> SampleValues:
        units = self.scales.units
        if self.g.size == 1:
            return self._single_member(x, self.evaluator.worst(self.g, x, self.near_rows, units))
        members, values, maxima = self.evaluator.near_members(
            self.g, x, self.near_rows, units, self.watched, NEAR_ACTIVE_RANGE
        )
        self.watched[members] = True
        return self._sample_values(x, members, values, maxima)

    def _single_member(self, x: np.ndarray, values: np.ndarray) -> SampleValues:
        return self._sample_values(x, ONLY_MEMBER, values[None], values.max(keepdims=True))

    def _sample_values(
        self, x: np.ndarray, members: np.ndarray, values: np.ndarray, maxima: np.ndarray
    ) -> SampleValues:
        if self.window is None and self.rows.weights is not None:
            self.near_tail = self.tail = self.tail.with_grain_of(values.max(axis=0))
        positions = np.arange(len(self.rows)) if self.window is None else self.window.positions
        units = self.scales.units
        return SampleValues(
            x, self.near_rows, positions, self.near_tail, members, values, maxima, units, self.joint
        )
