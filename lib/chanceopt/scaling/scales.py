"""Units taken from the data, so that nothing depends on those in which a problem is written.

They are measured at one design, on a pilot sample. With outliers set aside:

- A member's size is its standard deviation over the scenarios, plus |its mean|.
- A member is random if that standard deviation is not negligible, and it is then the member's unit.
- A variable's scale is a move that changes some member by about its size (variable_scales.py), or its
  distance from a steep bound (steep_bounds.py).
- A function's variation is its change over one scale in a random direction (`Noise.variation`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import Noise, inward_direction, is_linear, perturbed
from chanceopt.evaluation.units import Units
from chanceopt.scaling.steep_bounds import REMAINING_SHARE, SteepBounds, steep_bounds
from chanceopt.scaling.variable_scales import variable_scales
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.pilot import SAMPLE, noise_of, probed
from chanceopt.solving.run import Run

# A value is an outlier if |value| > OUTLIER_FACTOR * (its member's typical magnitude). For a normal member,
# that is 20 standard deviations or more.
OUTLIER_FACTOR = 30

# A member is random only if its standard deviation exceeds MIN_RELATIVE_DEVIATION * |mean|.
MIN_RELATIVE_DEVIATION = 1e-6
# It must exceed its own change when x moves by RESOLUTION * |x|, or it is only what a descent has left of a
# perfect hedge. To measure x in such units would chase a zero into rounding.
RESOLUTION = 1e-6
# At a solution, it must also exceed MIN_NOISE_DEVIATIONS standard deviations of the noise: ten units of the
# last digit.
MIN_NOISE_DEVIATIONS = 30
# And the share that remains of its earlier unit must exceed MIN_REMAINING_SHARE times the largest such share.
MIN_REMAINING_SHARE = 1e-2
# If even that largest share is at most ROUNDING_SHARE, only rounding remains, and no member is random.
ROUNDING_SHARE = 1e-13

# The unit of a member that is not random is ZERO_VARIANCE_UNIT * size. Being so steep, it leaves the quantile
# of a joint constraint alone until it binds.
ZERO_VARIANCE_UNIT = 0.01
# If no member is random, the unit is SENSITIVITIES_PER_UNIT * variation, kept between that and the size.
SENSITIVITIES_PER_UNIT = 3
# A member that is not random binds if |mean| < BINDING_TOLERANCE * variation.
BINDING_TOLERANCE = 1e-3

# A member that stays over SLACK_DEVIATIONS standard deviations below zero says little about the size of x.
SLACK_DEVIATIONS = 10
# If all do at a solution, the scale becomes |x|, kept between MIN_SCALE_SHARE and 1 times the measured scale.
MIN_SCALE_SHARE = 1e-4

# The units of a start still suit its solution if none has changed by the factor MAX_SCALE_RATIO,
MAX_SCALE_RATIO = 30
# nor a distance from a steep bound by MAX_STEEP_RATIO, which a descent that ran into its limit exceeds;
MAX_STEEP_RATIO = 0.8 / REMAINING_SHARE
# if no function's relative noise has grown by more than the factor MAX_NOISE_RATIO;
MAX_NOISE_RATIO = 10
# and if the objective's variation has not fallen by MAX_FLATTENING. Its noise and the SQP's curvature would
# be those of a far steeper place, such as the inside of a penalty.
MAX_FLATTENING = 1000

# A step aims below zero by a margin, in the member's unit. With `noise` the standard deviation of its noise,
#     margin = max(NOISE_MARGIN * noise, clip(SAFE_NOISE_MARGIN * noise, LEAST_MARGIN, CHEAP_MARGIN)).
LEAST_MARGIN = 1e-7  # far above rounding, and far below anything that matters
NOISE_MARGIN = 3  # for a member with fewer digits
SAFE_NOISE_MARGIN = 30  # because another batch of scenarios may round otherwise
CHEAP_MARGIN = 1e-4  # up to which that safety costs next to nothing

# Values of a member that differ by less, in its unit, are tied, however many digits they have.
LEAST_TIE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class MemberScales:
    """The scales of one chance constraint. The arrays have an entry for each member."""

    units: Units
    sizes: np.ndarray
    random: np.ndarray
    # Whether a binding member has zero variance at this design but not nearby, like the output of a generator
    # that takes no share of the forecast error.
    zero_variance_binds: bool
    noise: Noise
    failure_rate: float  # of the members together, on the pilot sample

    @property
    def factors(self) -> np.ndarray:
        """One over each member's unit."""
        return self.units.factors

    @property
    def differences(self) -> Differences:
        return self.noise.differences

    @cached_property
    def tie_tolerances(self) -> np.ndarray:
        """Values of a member that differ by less, in its unit, are tied."""
        return np.maximum(LEAST_TIE_TOLERANCE, MIN_NOISE_DEVIATIONS * self.noise.level * self.factors)

    @cached_property
    def margins(self) -> np.ndarray:
        """How far below zero a step aims a member that must hold, in its unit."""
        noise = self.noise.level * self.factors
        safe_margins = np.clip(SAFE_NOISE_MARGIN * noise, LEAST_MARGIN, CHEAP_MARGIN)
        return np.maximum(NOISE_MARGIN * noise, safe_margins)


@dataclass(frozen=True, eq=False)
class Scales:
    variables: np.ndarray  # the scale of each variable
    chances: Sequence[MemberScales]
    cvars: Sequence[MemberScales]  # the f of a CVaR constraint is measured as a g is
    objective: Noise
    nonlinear: Sequence[Noise]  # of the deterministic nonlinear constraints
    linear: bool  # whether all constraints are linear in x, in each scenario
    steep: SteepBounds
    is_network: bool  # whether the variables were taken for the weights of one (derivative_norms.py)

    @property
    def units(self) -> list[Units]:
        return [members.units for members in self.chances]

    @property
    def risks(self) -> list[MemberScales]:
        """Of the run's `risk_functions`."""
        return [*self.chances, *self.cvars]

    @property
    def noises(self) -> list[Noise]:
        return [self.objective, *self.nonlinear, *(members.noise for members in self.risks)]

    def still_valid_for(self, found: "Scales") -> bool:
        """Whether a descent in these scales can be trusted at a design where those were `found`."""
        ratios = [self.variables / found.variables]
        newly_deterministic = False
        for old, new in zip(self.risks, found.risks, strict=True):
            unit_ratios = old.units.factors / new.units.factors
            ratios.append(unit_ratios[new.random])
            if (new.units.deterministic & ~old.units.deterministic).any():
                newly_deterministic = True
        largest_log_ratio = np.abs(np.log(np.concatenate(ratios))).max()
        similar_units = bool(largest_log_ratio < np.log(MAX_SCALE_RATIO))
        noisier = any(is_much_noisier(new, old) for old, new in zip(self.noises, found.noises, strict=True))
        flatter = self.objective.variation[0] > MAX_FLATTENING * found.objective.variation[0]
        is_steep = self.steep.either
        steep_ratios = np.maximum(ratios[0], 1 / ratios[0])[is_steep]
        as_steep = np.array_equal(is_steep, found.steep.either) and (steep_ratios < MAX_STEEP_RATIO).all()
        return similar_units and as_steep and not (noisier or flatter or newly_deterministic)


def is_much_noisier(new: Noise, old: Noise) -> bool:
    return new.differences.noisy and new.differences.noise > MAX_NOISE_RATIO * old.differences.noise


@dataclass(frozen=True, eq=False)
class MemberStatistics:
    """The distribution of each member of one chance constraint at a design."""

    deviation: np.ndarray  # the standard deviation
    absolute_mean: np.ndarray
    sizes: np.ndarray
    random: np.ndarray
    all_slack: bool  # whether every member stays over SLACK_DEVIATIONS standard deviations below zero
    failure_rate: float

    @classmethod
    def of(
        cls, values: np.ndarray, earlier: MemberScales | None, resolution: np.ndarray | float = 0.0
    ) -> "MemberStatistics":
        """From values (scenarios, members). With `earlier` scales, the design is a solution.

        A standard deviation of at most `resolution` is negligible.
        """
        failure_rate = float((values > 0).any(axis=1).mean())
        typical = typical_magnitudes(values)
        values = without_outliers(values, typical)
        # The squares of values over 1e154 overflow, so they are divided first, by a power of two: that is
        # exact.
        divisor = np.ldexp(1.0, np.frexp(typical)[1] - 1)
        deviation = divisor * (values / divisor).std(axis=0)
        absolute_mean = np.abs(values.mean(axis=0))
        sizes = deviation + absolute_mean
        random = deviation > np.fmax(MIN_RELATIVE_DEVIATION * absolute_mean, resolution)
        if earlier is not None:
            # At a solution, a member with zero variance may have a zero mean too, so that test cannot tell.
            random, common_share = still_random(deviation, random, earlier)
            sizes = np.where(random, sizes, np.maximum(sizes, common_share * earlier.sizes))
        sizes = np.where(random, sizes, np.fmax(sizes, resolution / RESOLUTION))
        sizes = np.where(sizes > 0, sizes, 1.0)
        near_zero = values.max(axis=0) >= -SLACK_DEVIATIONS * np.fmax(deviation, resolution)
        return cls(deviation, absolute_mean, sizes, random, not near_zero.any(), failure_rate)

    def scales(self, noise: Noise, nearby: np.ndarray) -> MemberScales:
        """`nearby` has the values in a few scenarios at a design a little way off."""
        variation = noise.variation
        any_random = self.random.any()
        sizes = np.where(self.random, self.sizes, np.maximum(self.sizes, variation))
        zero_variance_units = ZERO_VARIANCE_UNIT * sizes
        if not any_random:  # then the member that a move brings nearest to zero should be the largest
            zero_variance_units = np.clip(SENSITIVITIES_PER_UNIT * variation, zero_variance_units, sizes)
        units = np.where(self.random, self.deviation, zero_variance_units)

        binding = self.absolute_mean < BINDING_TOLERANCE * variation
        deterministic = ~self.random & binding & any_random
        random_nearby = nearby.std(axis=0) > MIN_RELATIVE_DEVIATION * variation
        zero_variance_binds = bool((deterministic & random_nearby).any())
        return MemberScales(
            units=Units(1 / units, deterministic),
            sizes=sizes,
            random=self.random,
            zero_variance_binds=zero_variance_binds,
            noise=noise,
            failure_rate=self.failure_rate,
        )


def still_random(
    deviation: np.ndarray, random: np.ndarray, earlier: MemberScales
) -> tuple[np.ndarray, float]:
    """Those `random` members whose standard deviation has not shrunk far more than the others' have.

    Also returns the largest share of its earlier unit that a member has kept, up to 1.
    """
    above_noise = random & (deviation > MIN_NOISE_DEVIATIONS * earlier.noise.level)
    remaining_shares = deviation * earlier.units.factors * above_noise
    largest_share = remaining_shares.max()
    common_share = min(largest_share, 1) if largest_share > ROUNDING_SHARE else 1
    return remaining_shares > MIN_REMAINING_SHARE * common_share, common_share


def typical_magnitudes(values: np.ndarray) -> np.ndarray:
    """For each member, the median of its distinct finite magnitudes above zero; or 1 if it has none.

    So a sentinel, or the floor of a shortfall, counts once however often it comes.
    """
    magnitudes = np.sort(np.abs(values), axis=0)
    distinct = (np.diff(magnitudes, axis=0, prepend=0) > 0) & (magnitudes < np.inf)
    ranks = distinct.cumsum(axis=0)
    counts = ranks[-1]
    middle = (2 * ranks >= counts).argmax(axis=0)
    medians = magnitudes[middle, np.arange(len(middle))]
    return np.where(counts > 0, medians, 1.0)


def without_outliers(values: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """The values, with the median of a member's other values in place of each outlier or NaN."""
    outliers = ~(np.abs(values) / OUTLIER_FACTOR <= typical)
    if not outliers.any():
        return values
    medians = np.ma.median(np.ma.masked_where(outliers, values), axis=0).filled(0.0)
    return np.where(outliers, medians, values)


def measure(run: Run, x: np.ndarray, rows: Rows, earlier: Scales | None = None) -> Scales:
    """The scales at x. With `earlier` ones, x is a solution, whose size means something, and not a start."""
    evaluator = run.evaluator
    pilot_size = min(SAMPLE, rows.source.block)
    pilot_rows = evaluator.cached(rows.sample(pilot_size, np.random.default_rng(0)))
    xi = pilot_rows.read()
    spreads = []
    for c, g in enumerate(run.risk_functions):
        earlier_members = None if earlier is None else earlier.risks[c]
        values = evaluator.values(g, x, pilot_rows)
        resolution = spread_of_changes(run, g, x, probed(xi), probed(values))
        spreads.append(MemberStatistics.of(values, earlier_members, resolution))

    sizes = sizes_for_variable_scales(spreads)
    first_guesses = run.region.differences(None if earlier is None else earlier.variables)
    with evaluator.meter.timing("g"):
        was_network = earlier is not None and earlier.is_network
        reach, is_network = variable_scales(run, x, xi, sizes, first_guesses, was_network)
        steep = steep_bounds(run, x, probed(xi))
        reach = np.where(steep.either, steep.distances(run.region, x), reach)
        scale = reach
        if earlier is not None and all(spread.all_slack for spread in spreads):
            scale = np.clip(np.abs(x), MIN_SCALE_SHARE * reach, reach)
            scale[steep.either] = reach[steep.either]
        risks = member_scales(run, x, xi, scale, spreads)
        linear = constraints_are_linear(run, x, xi, scale)

    others = (evaluator.f, *run.region.nonlinear)
    noises = [noise_of(run, function, x, xi, scale) for function in others]
    if earlier is not None:
        noises = list(map(updated_noise, noises, (earlier.objective, *earlier.nonlinear)))
    chances = risks[: len(evaluator.g)]
    cvars = risks[len(evaluator.g) :]
    return Scales(scale, chances, cvars, noises[0], noises[1:], linear, steep, is_network)


def spread_of_changes(
    run: Run, g: ScenarioFunction, x: np.ndarray, xi: np.ndarray, at_x: np.ndarray
) -> np.ndarray:
    """For each member, the median absolute deviation of its changes when x moves by RESOLUTION * |x|."""
    move = inward_direction(run.region.differences(RESOLUTION * np.abs(x)), x)
    changes = run.evaluator.direct(g, run.region.clip(x + move), xi) - at_x
    return np.median(np.abs(changes - np.median(changes, axis=0)), axis=0)


def sizes_for_variable_scales(spreads: Sequence[MemberStatistics]) -> list[np.ndarray]:
    """The members' sizes, with inf for those that the variables' scales ignore.

    A member with zero variance has no size of its own at a solution, so it counts only if none is random.
    """
    if not any(spread.random.any() for spread in spreads):
        return [spread.sizes for spread in spreads]
    return [np.where(spread.random, spread.sizes, np.inf) for spread in spreads]


def member_scales(
    run: Run, x: np.ndarray, xi: np.ndarray, scale: np.ndarray, spreads: Sequence[MemberStatistics]
) -> list[MemberScales]:
    evaluator = run.evaluator
    nearby = perturbed(run.region.differences(scale), x)
    chances = []
    for g, spread in zip(run.risk_functions, spreads, strict=True):
        noise = noise_of(run, g, x, xi, scale)
        values_nearby = evaluator.direct(g, nearby, probed(xi))
        chances.append(spread.scales(noise, values_nearby))
    return chances


def constraints_are_linear(run: Run, x: np.ndarray, xi: np.ndarray, scale: np.ndarray) -> bool:
    if run.region.nonlinear or run.cvars:
        return False
    evaluator = run.evaluator
    moves = run.region.differences(scale)
    return all(is_linear(partial(evaluator.direct, g, xi=probed(xi)), x, moves) for g in evaluator.g)


def updated_noise(found: Noise, earlier: Noise) -> Noise:
    """The noise just `found`, unless a function that was noisy now seems flat.

    A rounded function may not change at all over shorter scales, and yet has the same few digits.
    """
    if earlier.differences.noisy and not found.variation.any():
        return earlier
    return found
