"""Units taken from the data, so that nothing depends on those in which a problem is written."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import Noise, is_linear, nudged
from chanceopt.evaluation.units import Units
from chanceopt.scaling.unit_moves import unit_moves
from chanceopt.scenarios.rows import Rows
from chanceopt.solving.pilot import SAMPLE, noise_of, probed
from chanceopt.solving.run import Run

OUTLIER = 30  # times the median magnitude of a member's values; for a normal one, 20 deviations or more
NO_SPREAD = 1e-6  # of a member's distance from zero: a smaller spread does not count
NOISES = 30  # nor does one of fewer standard deviations of its noise: that is ten units of its last digit
# A member has lost its spread if that has shrunk so much more than the others', or down to rounding.
SHRUNK, ROUNDING = 1e-2, 1e-13
STEEP = 0.01  # the unit of a member without spread, in its sizes: it leaves the quantile alone until it binds
RESPONSES = 3  # or so many of its changes over one scale, if none has a spread
BINDING = 1e-3  # in its changes over one scale: a member without spread that is this near zero binds
FAR = 10  # spreads below zero, beyond which a member says little about the size of x
SMALLEST_SHARE = 1e-4  # of the scale that far members give, which |x| may then take the place of
SAME_SCALES = 30  # the factor within which the units of a start still suit its solution
SAME_NOISE = 10


@dataclass(frozen=True, eq=False)
class MemberScales:
    """For each member of one chance constraint."""

    units: Units  # its spread over the scenarios, if it has one
    sizes: np.ndarray  # that, plus its distance from zero
    random: np.ndarray  # whether it has a spread
    zero_variance_binds: (
        bool  # whether one binds that has none just here, like a generator with no share of the error
    )
    noise: Noise
    failure_rate: float  # of the members together, roughly


@dataclass(frozen=True, eq=False)
class Scales:
    variables: np.ndarray  # a move that changes some member by about its size
    reach: np.ndarray  # the same, but never cut down to the size of x, as that is where all members are far
    chances: Sequence[MemberScales]
    objective: Noise
    nonlinear: Sequence[Noise]  # of the nonlinear constraints in X
    linear: bool  # whether all constraints are linear in x, in each scenario

    @property
    def units(self) -> list[Units]:
        return [members.units for members in self.chances]

    def suit(self, found: "Scales") -> bool:
        """Whether a descent in these scales can be trusted at a design where those were `found`."""
        ratios = [self.variables / found.variables]
        noises = [(self.objective, found.objective), *zip(self.nonlinear, found.nonlinear, strict=True)]
        for mine, theirs in zip(self.chances, found.chances, strict=True):
            ratios.append((mine.units.factors / theirs.units.factors)[theirs.random])
            noises.append((mine.noise, theirs.noise))
        pairs = zip(self.chances, found.chances, strict=True)
        zero_variance_binds = any(
            (theirs.units.deterministic & ~mine.units.deterministic).any() for mine, theirs in pairs
        )
        noisier = any(
            new.differences.noisy and new.differences.noise > SAME_NOISE * old.differences.noise
            for old, new in noises
        )
        return bool(np.abs(np.log(np.concatenate(ratios))).max() < np.log(SAME_SCALES)) and not (
            noisier or zero_variance_binds
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """The distribution of each member of one chance constraint at a design."""

    deviation: np.ndarray
    distance: np.ndarray
    sizes: np.ndarray
    random: np.ndarray
    far: bool
    failure_rate: float

    @classmethod
    def of(cls, values: np.ndarray, earlier: MemberScales | None) -> "Spread":
        failure_rate = float((values > 0).any(axis=1).mean())
        values, typical = without_outliers(values)
        deviation = typical * (values / typical).std(axis=0)  # the squares of values over 1e154 overflow
        distance = np.abs(values.mean(axis=0))
        sizes, random = deviation + distance, deviation > NO_SPREAD * distance
        if earlier is not None:  # at a solution, a member without spread may also be at zero
            shrinkage = (
                deviation * earlier.units.factors * (random & (deviation > NOISES * earlier.noise.level))
            )
            common = min(shrinkage.max(), 1) if shrinkage.max() > ROUNDING else 1
            random = shrinkage > SHRUNK * common
            sizes = np.where(random, sizes, np.maximum(sizes, common * earlier.sizes))
        near = values.max(axis=0) >= -FAR * deviation
        return cls(deviation, distance, np.where(sizes > 0, sizes, 1.0), random, not near.any(), failure_rate)

    def scales(self, noise: Noise, nearby: np.ndarray) -> MemberScales:
        """`nearby` has the values in a few scenarios at a design a little way off."""
        sizes = np.where(self.random, self.sizes, np.maximum(self.sizes, noise.slope))
        # Where no member has a spread, the one that a move brings nearest to zero comes first.
        steep = STEEP * sizes if self.random.any() else np.clip(RESPONSES * noise.slope, STEEP * sizes, sizes)
        units = np.where(self.random, self.deviation, steep)
        deterministic = ~self.random & (self.distance < BINDING * noise.slope) & self.random.any()
        zero_variance_binds = bool((deterministic & (nearby.std(axis=0) > NO_SPREAD * noise.slope)).any())
        return MemberScales(
            Units(1 / units, deterministic), sizes, self.random, zero_variance_binds, noise, self.failure_rate
        )


def without_outliers(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each member's values, with their median in place of an outlier; and their typical magnitude.

    That is the median of the distinct magnitudes above zero. So a sentinel, or the floor of a shortfall,
    counts once however often it comes.
    """
    magnitudes = np.sort(np.abs(values), axis=0)
    distinct = (np.diff(magnitudes, axis=0, prepend=0) > 0) & (magnitudes < np.inf)
    ranks = distinct.cumsum(axis=0)
    middle = (2 * ranks >= ranks[-1]).argmax(axis=0)
    typical = np.where(ranks[-1] > 0, magnitudes[middle, np.arange(len(middle))], 1.0)
    outliers = ~(np.abs(values) / OUTLIER <= typical)
    if outliers.any():
        median = np.ma.median(np.ma.masked_where(outliers, values), axis=0).filled(0.0)
        values = np.where(outliers, median, values)
    return values, typical


def still_noisy(found: Noise, earlier: Noise) -> Noise:
    """A rounded function may not change at all over shorter scales, and yet has the same few digits."""
    return earlier if earlier.differences.noisy and not found.slope.any() else found


def measure(run: Run, x: np.ndarray, rows: Rows, earlier: Scales | None = None) -> Scales:
    """The scales at x. With `earlier` ones, x is a solution, whose size means something, and not a start."""
    evaluator = run.evaluator
    rows = evaluator.hold(rows.sample(min(SAMPLE, rows.source.block), np.random.default_rng(0)))
    if earlier is None and isinstance(evaluator.f, ScenarioFunction):
        evaluator.values(evaluator.f, x, rows)  # which raises if f is NaN at the start
    spreads = [
        Spread.of(evaluator.values(g, x, rows), earlier.chances[c] if earlier else None)
        for c, g in enumerate(evaluator.g)
    ]
    # A member without spread has no size of its own at a solution, so it is heard only if none has any.
    any_random = any(spread.random.any() for spread in spreads)
    sizes = [np.where(spread.random | (not any_random), spread.sizes, np.inf) for spread in spreads]
    xi, moves = rows.read(), run.region.differences(earlier.variables if earlier else None)
    with evaluator.meter.timing("g"):
        scale = reach = unit_moves(run, x, probed(xi), sizes, moves)
        if earlier is not None and all(spread.far for spread in spreads):
            scale = np.clip(np.abs(x), SMALLEST_SHARE * scale, scale)
        noise = partial(noise_of, run, x=x, xi=xi, scale=scale)
        nearby = nudged(run.region.differences(scale), x)
        chances = [
            spread.scales(noise(g), evaluator.direct(g, nearby, probed(xi)))
            for g, spread in zip(evaluator.g, spreads, strict=True)
        ]
        linear = not run.region.nonlinear and all(
            is_linear(partial(evaluator.direct, g, xi=probed(xi)), x, run.region.differences(scale))
            for g in evaluator.g
        )
    plain = [noise(each) for each in (evaluator.f, *run.region.nonlinear)]
    if earlier is not None:
        plain = list(map(still_noisy, plain, (earlier.objective, *earlier.nonlinear)))
    return Scales(scale, reach, chances, plain[0], plain[1:], linear)
