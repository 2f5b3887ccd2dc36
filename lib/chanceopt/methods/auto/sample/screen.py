"""Scenario screening: the paper's delayed values, used to skip the scenarios far from the quantile.

A full pass stores z_s, the worst member in each scenario s: its delayed value. From then on, only the *near*
scenarios are evaluated, whose delayed value lies in a window [low, high] around the quantile. Those above the
window are taken to go on failing, and those below it to go on holding. The window widens as the values move,
and an exact pass checks the assumption in the end (discarding/exact.py).
"""

import numpy as np

from chanceopt.evaluation.evaluator import ONLY_MEMBER, Evaluator
from chanceopt.evaluation.noise import perturbed
from chanceopt.evaluation.workers import HELD_BYTES
from chanceopt.methods.auto.sample.band import half_width
from chanceopt.methods.auto.sample.ranks import values_of_ranks
from chanceopt.methods.auto.sample.values import SampleValues
from chanceopt.methods.auto.sample.weighted import violation_budget_of
from chanceopt.methods.sqp.subproblem import NEAR_ACTIVE_RANGE
from chanceopt.scaling.scales import MIN_NOISE_DEVIATIONS, MemberScales
from chanceopt.scenarios.rows import Rows
from chanceopt.switches import Mechanism, is_on

# A sample of up to this size is always evaluated in full.
LARGEST_UNSCREENED_SAMPLE = 5000

# At first the window reaches WINDOW_BANDS * (half_width + 1) + SPARE_RANKS * (1 + sqrt(n)) ranks to either
# side of the quantile, where half_width is that of the smoothing band, and n <= MAX_COUNTED_VARIABLES.
WINDOW_BANDS = 2
SPARE_RANKS = 20
MAX_COUNTED_VARIABLES = 1000
# Added to WINDOW_BANDS for a Sampler, where widening the window means drawing every scenario again.
EXTRA_BANDS_FOR_SAMPLER = 2
# With atoms it reaches at least ATOM_REACH * k ranks, so that an entire atom can be swapped.
ATOM_REACH = 2
# The window widens by this factor more than it must, so that it need not widen again at once.
WIDENING_MARGIN = 1.3
# The delayed values are stale once the evaluations since their pass add up to this number of passes.
STALE_PASSES = 6

# In a larger sample, the ends of the window are estimated from every stride-th value.
LARGEST_UNTHINNED_SAMPLE = 100_000
# The error in rank that this may cause, as a share of the window's reach.
THINNING_ERROR = 0.1

# Values of a member that differ by less, in its unit, are tied, however many digits they have.
LEAST_TIE_TOLERANCE = 1e-9
# The copies of the near scenarios of all chance constraints may take this much more memory than the sample.
SPARE_BYTES = 2**25


class Screen:
    """Evaluates chance constraint c on one sample, in which scenarios of total weight `amount` may fail.

    Nothing is skipped with weights, or where the members are not joint, as they have no quantile in common.
    """

    def __init__(self, evaluator: Evaluator, c: int, rows: Rows, scales: MemberScales, amount: float) -> None:
        self.evaluator = evaluator
        self.c = c
        self.g = evaluator.g[c]
        self.joint = evaluator.joint[c]
        self.has_joint_members = evaluator.has_joint_members[c]  # it is joint, and has more than one
        self.rows = rows

        self.scales = scales
        self.units = scales.units
        self.factors = scales.units.factors  # one over each member's unit
        self.differences = scales.noise.differences
        self.noise_levels = scales.noise.level  # of each member, as the user wrote it
        self.tie_tolerances = np.maximum(
            LEAST_TIE_TOLERANCE, MIN_NOISE_DEVIATIONS * self.noise_levels * self.factors
        )

        self.amount = amount
        # With weights, how many scenarios make up the amount depends on x, and each evaluation resets these.
        self.allowed = int(amount)  # k
        self.half_width = half_width(self.allowed, len(rows))
        self.has_atoms = False  # whether many scenarios are alike, so that the quantile moves in jumps

        can_skip = len(rows) > LARGEST_UNSCREENED_SAMPLE and self.joint and rows.weights is None
        self.may_skip = can_skip and is_on(Mechanism.SCENARIO_SCREENING)
        self.delayed: np.ndarray | None = None  # of every scenario; None while none is skipped
        self.delayed_quantile = 0.0
        self.low = -np.inf
        self.high = np.inf
        self.near_rows = rows
        self.near_positions = np.arange(0)  # in the sample
        self.near_delayed = np.empty(0)
        self.skipped_failures = 0  # the scenarios above the window
        self.evaluations = 0  # of scenarios, since the delayed values were set

        self.watched = np.zeros(self.g.size, bool)  # members that have come near binding
        self.tie_breaks: dict[int, np.ndarray] = {}  # by member: its values at a nearby design
        self.cached: SampleValues | None = None

    @property
    def is_skipping(self) -> bool:
        return self.delayed is not None

    def values_at(self, x: np.ndarray) -> SampleValues:
        """g on the near scenarios. If that widens the window, it is evaluated again."""
        while self.cached is None or not np.array_equal(self.cached.x, x):
            sampled = self._evaluate(x)
            self.cached = sampled
            if self.is_skipping:
                self._widen_if_needed(sampled.worst)
        return self.cached

    def ranking(self, x: np.ndarray, member: int, values: np.ndarray) -> np.ndarray:
        """What orders the scenarios for one member: its values, or if they all tie, those at a nearby design.

        Where a member has zero variance the scenarios still differ in their gradients, and those that will
        form its tail are the ones that count.
        """
        if np.ptp(values) > self.tie_tolerances[member] or not is_on(Mechanism.TIE_BREAKING):
            return values
        if len(self.tie_breaks.get(member, ())) != len(values):
            nearby = perturbed(self.differences, x)
            members, nearby_values, _ = self.evaluator.near_members(
                self.g, nearby, self.near_rows, self.units, self.watched, 0
            )
            self.tie_breaks = dict(zip(members.tolist(), nearby_values, strict=True))
        return self.tie_breaks[member]

    def skipped_failure_mask(self) -> np.ndarray:
        """Marks the scenarios of the sample that lie above the window."""
        if self.delayed is None:
            return np.zeros(len(self.rows), bool)
        return self.delayed > self.high

    def start_skipping(self, x: np.ndarray) -> None:
        """Make a full pass at x, and skip by its values from now on."""
        if self.may_skip:
            self.set_delayed_values(x, self.evaluator.worst(self.g, x, self.rows, self.units))

    def resume_skipping(self, x: np.ndarray) -> None:
        """The steps from x will be short: if the window had widened to all scenarios, skip again."""
        if self.may_skip and not self.is_skipping:
            self.set_delayed_values(x, self.values_at(x).worst)

    def renew_if_stale(self, x: np.ndarray) -> None:
        """A window only widens, so in a long descent it would come to hold all scenarios. Start anew at x."""
        is_stale = self.may_skip and self.evaluations >= STALE_PASSES * len(self.rows)
        if not (is_stale and is_on(Mechanism.SCREEN_RENEWAL)):
            return
        if self.is_skipping:
            self.start_skipping(x)
        else:
            self.resume_skipping(x)

    def set_delayed_values(self, x: np.ndarray, worst: np.ndarray, bands: float = WINDOW_BANDS) -> None:
        """Skip by `worst`, from a full pass at x. `bands` takes the place of WINDOW_BANDS."""
        if not self.may_skip:
            return
        self.evaluations = 0
        reach = self._initial_reach(bands, len(x), len(worst))
        for stride in (self._thinning_stride(reach, len(worst)), 1):  # thinning may misplace the window
            self.delayed = worst
            self._set_window(*self._window_ends(worst, reach, stride))
            if self._window_holds_band():
                break
        near_worst = self.near_delayed if self.is_skipping else worst
        rank = len(near_worst) - 1 - (self.allowed - self.skipped_failures)
        self.delayed_quantile = float(np.partition(near_worst, rank)[rank])
        if self.g.size == 1:  # then the pass has all that an evaluation at x would give
            self.cached = self._single_member_values(x, near_worst)

    def allow_for_atoms(self) -> None:
        self.has_atoms = True
        if self.delayed is not None:
            low, high = self._window_ends(self.delayed, ATOM_REACH * self.allowed)
            self._set_window(min(low, self.low), max(high, self.high))

    def _initial_reach(self, bands: float, variables: int, size: int) -> float:
        """The ranks that a new window covers on either side of the quantile."""
        if self.rows.source.shuffled:
            bands += EXTRA_BANDS_FOR_SAMPLER
        spare_ranks = SPARE_RANKS * (1 + min(variables, MAX_COUNTED_VARIABLES) ** 0.5)
        reach = min(bands * (self.half_width + 1) + spare_ranks, size)
        if self.has_atoms:
            return max(reach, ATOM_REACH * self.allowed)
        return reach

    def _thinning_stride(self, reach: float, size: int) -> int:
        """Thinning misplaces a rank by about sqrt(stride * k). Keep that within THINNING_ERROR * reach."""
        if size <= LARGEST_UNTHINNED_SAMPLE:
            return 1
        return max(int((THINNING_ERROR * reach) ** 2 / (self.allowed + 1)), 1)

    def _window_holds_band(self) -> bool:
        near_failures = self.allowed - self.skipped_failures
        return self.half_width < near_failures < len(self.near_positions) - self.half_width - 1

    def _window_ends(self, worst: np.ndarray, reach: float, stride: int = 1) -> tuple[float, float]:
        """The values that lie `reach` ranks to either side of the quantile, or infinity beyond the sample."""
        rank = len(worst) - 1 - self.allowed
        thinned = worst[::stride]
        end_ranks = np.clip(np.array([rank - reach, rank + reach]) // stride, 0, len(thinned) - 1)
        low, high = values_of_ranks(thinned, *end_ranks.astype(int))
        if rank <= reach:
            low = -np.inf
        if rank + reach >= len(worst) - 1:
            high = np.inf
        return low, high

    def _set_window(self, low: float, high: float) -> None:
        """Select the near scenarios, and keep a copy of them if there is room."""
        assert self.delayed is not None
        self.low = low
        self.high = high
        meter = self.evaluator.meter
        with meter.timing("quantile"):
            above = self.delayed > high
            self.near_positions = np.flatnonzero((self.delayed >= low) & ~above)
            self.skipped_failures = int(np.count_nonzero(above))
        room = min(HELD_BYTES, self.rows.nbytes + SPARE_BYTES) // len(self.evaluator.g)
        if 2 * len(self.near_positions) > len(self.rows):  # skipping would save less than a copy costs
            self._stop_skipping(room)
            return
        self.cached = None
        self.near_delayed = self.delayed[self.near_positions]
        with meter.timing("g"):
            self.near_rows = self.evaluator.cached(self.rows.subset(self.near_positions), room)

    def _stop_skipping(self, room: int) -> None:
        if len(self.near_rows) < len(self.rows):
            self.near_rows = self.evaluator.cached(self.rows, room)
            self.cached = None
        self.near_positions = np.arange(len(self.rows))
        self.delayed = None
        self.skipped_failures = 0

    def _widen_if_needed(self, near_worst: np.ndarray) -> None:
        """Widen the window if a scenario outside it, moving as those inside did, could cross the quantile."""
        moves = near_worst - self.near_delayed
        if not np.isfinite(moves.sum()):
            moves = moves[np.isfinite(moves)]
        if not len(moves):
            return
        mean = moves.mean()
        rise = moves.max() - mean
        fall = mean - moves.min()
        quantile = self.delayed_quantile
        if quantile - rise < self.low or quantile + fall > self.high:
            low = quantile - WIDENING_MARGIN * rise
            high = quantile + WIDENING_MARGIN * fall
            self._set_window(min(self.low, low), max(self.high, high))

    def _evaluate(self, x: np.ndarray) -> SampleValues:
        self.evaluations += len(self.near_rows)
        if self.g.size == 1:
            return self._single_member_values(x, self.evaluator.worst(self.g, x, self.near_rows, self.units))
        members, values, maxima = self.evaluator.near_members(
            self.g, x, self.near_rows, self.units, self.watched, NEAR_ACTIVE_RANGE
        )
        self.watched[members] = True
        return self._sample_values(x, members, values, maxima)

    def _single_member_values(self, x: np.ndarray, values: np.ndarray) -> SampleValues:
        return self._sample_values(x, ONLY_MEMBER, values[None], values.max(keepdims=True))

    def _sample_values(
        self, x: np.ndarray, members: np.ndarray, values: np.ndarray, maxima: np.ndarray
    ) -> SampleValues:
        if len(self.near_positions) != len(self.near_rows):  # no window has been set yet
            self.near_positions = np.arange(len(self.near_rows))
        budget = violation_budget_of(self.rows, self.amount, self.skipped_failures)
        if self.rows.weights is not None:
            highest_member_values = values[maxima[members].argmax()]
            self.allowed = len(budget.worst(highest_member_values))
            self.half_width = half_width(self.allowed, len(self.rows))
        return SampleValues(
            x, self.near_rows, self.near_positions, budget, members, values, maxima, self.units, self.joint
        )
