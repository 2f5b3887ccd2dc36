"""Private switches for the mechanisms of Auto, by which benchmarks/ablation.py measures what each earns.

Every mechanism is on, except inside `switched_off`. Each is tested in one place, where it acts, and as the
last of its conditions: so a solve consults few switches besides those that can change it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from typing import NamedTuple


class Mechanism(Enum):
    # Scaling.
    VARIABLE_SCALING = auto()  # a variable's scale is a move that changes g by about its size
    COMMON_SCALE = auto()  # many variables get one scale if their derivatives depend on the design
    SCALE_CAP_BY_COST = auto()  # a scale is shortened if it changes f or a deterministic constraint too much
    OUTLIER_FREE_UNITS = auto()  # a member's unit ignores its outliers
    NOISE_ESTIMATION = auto()  # finite differences and tolerances allow for each function's numerical noise
    DETERMINISTIC_MEMBERS = auto()  # a binding member that is not random stays out of the quantile
    ZERO_VARIANCE_MEMBERS = auto()  # one that is random nearby calls for a risk allocation
    LINEARITY_TEST = auto()  # constraints that are linear in x need fewer probes
    RESCALING = auto()  # a descent is repeated if the scales at its end differ from those at its start

    # The smoothed problem.
    BALANCING = auto()  # a joint constraint begins with a descent that linearises every member
    BALANCING_BY_OUTLIERS = auto()  # from afar, that discards by the distance from each member's mean
    QUANTILE_SMOOTHING = auto()  # a weighted mean of a band of order statistics stands for the quantile
    ONE_SIDED_BAND = auto()  # where g is floored at zero, the band is fitted to its upper half
    BAND_HALVING = auto()  # a band is halved while it reaches an outlier
    LOG_SUM_EXP = auto()  # the maximum over the members is softened
    TEMPERATURE_CAP = auto()  # its temperature is at most a share of the range of the band
    RISK_ALLOCATION = auto()  # each member gets a violation budget, where a log-sum-exp would not do
    TIE_BREAKING = auto()  # scenarios in which a member ties are ranked at a nearby design
    GROWING_SAMPLES = auto()  # most steps are taken on subsamples
    SCENARIO_SCREENING = auto()  # scenarios far from the quantile are skipped
    SUBSAMPLED_OBJECTIVE = auto()  # an expectation is estimated on a subsample, with the correction of SVRG
    BAND_NARROWING = auto()  # the last smoothed descents have narrower bands

    # The discarded scenarios.
    SCENARIO_DISCARDING = auto()  # the smoothed optimum is followed by a search over the discarded scenarios
    FLEXIBLE_MODELS = auto()  # a network ends with a descent on its exact quantiles, and enforces no scenario
    REALLOCATION = auto()  # the discarded scenarios are chosen anew by the members' multipliers
    UNUSED_BUDGET_BY_MODEL = auto()  # the last few go to the scenarios that hold the SQP's model back most
    SWAPS = auto()  # binding scenarios are swapped for discarded ones
    ATOM_DETECTION = auto()  # discrete data get a thorough search
    TIED_MEMBER_LINEARISATION = auto()  # a tied member is linearised in the scenario that is worst nearby

    # The SQP.
    KNOWN_HESSIAN = auto()  # a quadratic cost gives its Hessian, so that BFGS need not learn it
    CUTS = auto()  # a rejected step leaves its linearisations in the model, as in a bundle method
    KINKS = auto()  # the model of a CVaR lets the scenarios near the end of its tail change places
    CURVATURE_FLATTENING = auto()  # a descent does not end on a curvature that is only a guess


class Switches(NamedTuple):
    off: frozenset[Mechanism]
    consulted: set[Mechanism]


SWITCHES: ContextVar[Switches | None] = ContextVar("switches", default=None)


def is_on(mechanism: Mechanism) -> bool:
    switches = SWITCHES.get()
    if switches is None:
        return True
    switches.consulted.add(mechanism)
    return mechanism not in switches.off


@contextmanager
def switched_off(*mechanisms: Mechanism) -> Iterator[set[Mechanism]]:
    """Only these are off inside. Gives a set that collects every switch that is consulted there."""
    switches = Switches(frozenset(mechanisms), set())
    token = SWITCHES.set(switches)
    try:
        yield switches.consulted
    finally:
        SWITCHES.reset(token)
