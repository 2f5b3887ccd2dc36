"""The paper's delayed values, used to skip the scenarios that lie far from the quantile."""

import numpy as np

from chanceopt.evaluation.evaluator import ONLY_MEMBER, Evaluator
from chanceopt.evaluation.noise import nudged
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.methods.auto.sample.band import half_width
from chanceopt.methods.auto.sample.ranks import between
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.auto.sample.weighted import violation_budget_of
from chanceopt.methods.sqp.subproblem import REACH
from chanceopt.scaling.scales import NOISES, MemberScales
from chanceopt.scenarios.rows import Rows

SCREENED = 5000  # a smaller sample is always evaluated whole
WIDTHS = 2  # half-widths of the smoothing band that are kept on either side of the quantile, at first
DRAWN_WIDTHS = 2  # more from a Sampler, where widening means drawing every scenario again
SPARE_RANKS = 20  # kept besides, and as many again times the root of the number of variables
THINNED, THINNING_ERROR = 100_000, 0.1  # beyond this size, the ends are found roughly: to this share of them
ATOM_REACH = 2  # times the failures: the ranks kept where there are atoms, so that whole ones can be swapped
ALL_TIED = 1e-9  # in units of a member: the least difference that counts, however many digits it has
WIDER = 1.3  # the set widens by so much more than it must, so that it need not widen again at once
SPARE_BYTES = 2**25  # the copies of all chance constraints together may take this much more than the sample


class Screen:
    """One chance constraint on one sample. After a full pass, it evaluates only the scenarios whose old
    value was near the quantile, and takes the others to stay on their side of it.

    When the values move further than that allows, the set widens; an exact pass checks the assumption.
    Nothing is skipped where the members are not joint, as they have no quantile in common, or with weights.
    """

    def __init__(self, evaluator: Evaluator, c: int, rows: Rows, scales: MemberScales, amount: float) -> None:
        self.evaluator, self.c, self.rows, self.scales, self.amount = evaluator, c, rows, scales, amount
        self.g, self.joint, self.units = evaluator.g[c], evaluator.joint[c], scales.units
        # With weights, how many scenarios make up the amount depends on x. Each look then counts them anew.
        self.allowed, self.half = int(amount), half_width(int(amount), len(rows))
        self.may_skip = len(rows) > SCREENED and self.joint and rows.weights is None
        self.watched = np.zeros(self.g.size, bool)  # members that have come near binding
        # For each member, the range within which its values are all alike.
        self.ties = np.maximum(ALL_TIED, NOISES * scales.noise.level * self.units.factors)
        self.has_atoms = False  # whether many scenarios are alike, so that the quantile moves in jumps
        self.delayed: np.ndarray | None = None  # the worst member in every scenario, while some are skipped
        self.low, self.high, self.quantile = -np.inf, np.inf, 0.0  # delayed values that are near, and theirs
        self.near, self.positions, self.old, self.above = rows, np.arange(0), np.empty(0), 0
        self.rankings: dict[int, np.ndarray] = {}
        self.last: SampleValues | None = None

    def measure(self, x: np.ndarray) -> None:
        """Make a full pass at x, and skip by it from now on."""
        if self.may_skip:
            self.anchor(x, self.evaluator.worst(self.g, x, self.rows, self.units))

    def anchor(self, x: np.ndarray, worst: np.ndarray, widths: float = WIDTHS) -> None:
        """Skip by a full pass at x, keeping so many half-widths on either side of the quantile."""
        if not self.may_skip:
            return
        if self.rows.source.shuffled:
            widths += DRAWN_WIDTHS
        reach = min(widths * (self.half + 1) + SPARE_RANKS * (1 + len(x) ** 0.5), len(worst))
        reach = max(reach, ATOM_REACH * self.allowed) if self.has_atoms else reach
        # A rank's error in a sample thinned by a stride is about the root of (stride * failures).
        rough = int((THINNING_ERROR * reach) ** 2 / (self.allowed + 1)) if len(worst) > THINNED else 1
        for stride in (max(rough, 1), 1):
            self.delayed = worst
            self.select(*self.window(worst, reach, stride))
            if self.half < self.allowed - self.above < len(self.positions) - self.half - 1:
                break  # or else the thinned sample misled
        near = worst if self.delayed is None else self.old
        rank = len(near) - 1 - (self.allowed - self.above)
        self.quantile = float(np.partition(near, rank)[rank])
        if self.g.size == 1:
            self.last = self.looked(x, ONLY_MEMBER, near[None], near.max(keepdims=True))

    def settle(self, x: np.ndarray) -> None:
        """The steps from x will be short: if the set had widened to all scenarios, skip again."""
        if self.may_skip and self.delayed is None:
            self.anchor(x, self.values_at(x).worst)

    def allow_for_atoms(self) -> None:
        self.has_atoms = True
        if self.delayed is not None:
            low, high = self.window(self.delayed, ATOM_REACH * self.allowed)
            self.select(min(low, self.low), max(high, self.high))

    def window(self, worst: np.ndarray, reach: float, stride: int = 1) -> tuple[float, float]:
        """The values that lie `reach` ranks to either side of the quantile."""
        size, rank, some = len(worst), len(worst) - 1 - self.allowed, worst[::stride]
        ends = np.clip(np.array([rank - reach, rank + reach]) // stride, 0, len(some) - 1)
        low, high = between(some, *ends.astype(int))
        return low if rank > reach else -np.inf, high if rank + reach < size - 1 else np.inf

    def select(self, low: float, high: float) -> None:
        assert self.delayed is not None
        meter, self.low, self.high = self.evaluator.meter, low, high
        with meter.timing("quantile"):
            above = self.delayed > high
            self.positions = np.flatnonzero((self.delayed >= low) & ~above)
            self.above = int(np.count_nonzero(above))
        room = min(HELD_BYTES, self.rows.nbytes + SPARE_BYTES) // len(self.evaluator.g)
        if 2 * len(self.positions) > len(self.rows):  # skipping the rest would save less than a copy costs
            if len(self.near) < len(self.rows):
                self.near, self.last = self.evaluator.hold(self.rows, room), None
            self.positions, self.delayed, self.above = np.arange(len(self.rows)), None, 0
        else:
            self.last, self.old = None, self.delayed[self.positions]
            with meter.timing("g"):
                self.near = self.evaluator.hold(self.rows.subset(self.positions), room)

    def looked(
        self, x: np.ndarray, members: np.ndarray, values: np.ndarray, maxima: np.ndarray
    ) -> SampleValues:
        if len(self.positions) != len(self.near):
            self.positions = np.arange(len(self.near))
        violation_budget = violation_budget_of(self.rows, self.amount, self.above)
        if self.rows.weights is not None:
            self.allowed = len(violation_budget.worst(values[maxima[members].argmax()]))
            self.half = half_width(self.allowed, len(self.rows))
        return SampleValues(
            x, self.near, self.positions, violation_budget, members, values, maxima, self.units, self.joint
        )

    def values_at(self, x: np.ndarray) -> SampleValues:
        while self.last is None or not np.array_equal(self.last.x, x):
            if self.g.size == 1:
                values = self.evaluator.worst(self.g, x, self.near, self.units)
                sampled = self.looked(x, ONLY_MEMBER, values[None], values.max(keepdims=True))
            else:
                sampled = self.looked(
                    x, *self.evaluator.near_members(self.g, x, self.near, self.units, self.watched, REACH)
                )
                self.watched[sampled.members] = True
            self.last = sampled
            if self.delayed is not None:
                self.widen(sampled.worst)
        return self.last

    def ranking(self, x: np.ndarray, member: int, values: np.ndarray) -> np.ndarray:
        """What puts the scenarios in order for one member: its values, or where they all tie, those nearby.

        At such a corner the scenarios do differ in their gradients, and those of the tail are what counts.
        """
        if np.ptp(values) > self.ties[member]:
            return values
        if len(self.rankings.get(member, ())) != len(values):
            nearby = nudged(self.scales.noise.differences, x)
            members, rows, _ = self.evaluator.near_members(
                self.g, nearby, self.near, self.units, self.watched, 0
            )
            self.rankings = dict(zip(members.tolist(), rows, strict=True))
        return self.rankings[member]

    def widen(self, worst: np.ndarray) -> None:
        """If a scenario outside the set, moving as those inside did, could cross the quantile."""
        moves = worst - self.old
        if not np.isfinite(moves.sum()):
            moves = moves[np.isfinite(moves)]
        if len(moves):
            mean = moves.mean()
            rise, fall = moves.max() - mean, mean - moves.min()
            if self.quantile - rise < self.low or self.quantile + fall > self.high:
                low, high = self.quantile - WIDER * rise, self.quantile + WIDER * fall
                self.select(min(self.low, low), max(self.high, high))
