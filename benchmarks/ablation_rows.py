"""For each mechanism of Auto: its name in the ablation, a problem on which it matters, and what it earns."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from chanceopt.switches import Mechanism


class Gain(Enum):
    SUCCESS = "success"
    OBJECTIVE = "objective"
    PASSES = "passes"


class Row(NamedTuple):
    label: str
    gain: Gain
    problem: str  # a key of ablation_solves.PROBLEMS
    seeds: Sequence[int] = (0, 1, 2)


SEPARATOR = "separator, S = 2,000"
# Some scenarios fail slightly whatever the design, so they are not among the worst, and cannot be enforced.
NEVER_HOLDING = "reserves: failed runs give 0.001"
DISPATCH = "dispatch, 20 generators"
STEERING = "steering, 20 steps"
NETWORK = "network, 705 weights"

ROWS = {
    Mechanism.VARIABLE_SCALING: Row("scaling the variables", Gain.OBJECTIVE, "mixed units from zero"),
    Mechanism.COMMON_SCALE: Row("one scale for a network", Gain.OBJECTIVE, NETWORK, (0,)),
    Mechanism.SCALE_CAP_BY_COST: Row(
        "capping a scale by its cost", Gain.OBJECTIVE, "reserves: a weak variable"
    ),
    Mechanism.OUTLIER_FREE_UNITS: Row(
        "units without outliers", Gain.OBJECTIVE, "reservoir: many runs give 1e30"
    ),
    Mechanism.NOISE_ESTIMATION: Row("estimating noise", Gain.SUCCESS, "cost in cents and g to four decimals"),
    Mechanism.DETERMINISTIC_MEMBERS: Row("deterministic members", Gain.PASSES, "joint with a certain member"),
    Mechanism.ZERO_VARIANCE_MEMBERS: Row("members of zero variance", Gain.PASSES, DISPATCH),
    Mechanism.LINEARITY_TEST: Row("fewer probes of linear constraints", Gain.PASSES, STEERING),
    Mechanism.RESCALING: Row("rescaling", Gain.PASSES, "start far outside"),
    Mechanism.BALANCING: Row("balancing", Gain.PASSES, "mixed units from zero"),
    Mechanism.BALANCING_BY_OUTLIERS: Row("balancing without outliers", Gain.PASSES, "gas", (0,)),
    Mechanism.QUANTILE_SMOOTHING: Row("smoothing the quantile", Gain.PASSES, "heavy tails"),
    Mechanism.ONE_SIDED_BAND: Row("one-sided band", Gain.PASSES, "beam: shortfall, failing start"),
    Mechanism.BAND_HALVING: Row("halving a band at an outlier", Gain.PASSES, "wards: little credit for room"),
    Mechanism.LOG_SUM_EXP: Row("log-sum-exp", Gain.PASSES, "many members that come in threes", (0,)),
    Mechanism.TEMPERATURE_CAP: Row("capping the temperature", Gain.OBJECTIVE, "reservoir: lognormal sizes"),
    Mechanism.RISK_ALLOCATION: Row("risk allocation", Gain.PASSES, DISPATCH),
    Mechanism.TIE_BREAKING: Row("breaking ties", Gain.PASSES, DISPATCH),
    Mechanism.GROWING_SAMPLES: Row("growing samples", Gain.PASSES, "start far outside"),
    Mechanism.SCENARIO_SCREENING: Row("scenario screening", Gain.PASSES, "portfolio, N = 50"),
    Mechanism.SUBSAMPLED_OBJECTIVE: Row(
        "subsampled expectation", Gain.PASSES, "newsvendor with a service level"
    ),
    Mechanism.BAND_NARROWING: Row("narrowing the band", Gain.OBJECTIVE, "smallest circle"),
    Mechanism.SCENARIO_DISCARDING: Row(
        "discarding scenarios", Gain.OBJECTIVE, "portfolio, N = 50, S = 2,000"
    ),
    Mechanism.FLEXIBLE_MODELS: Row(
        "enforcing nothing in a network", Gain.PASSES, "network, 121 weights, S = 8,000", (0,)
    ),
    Mechanism.REALLOCATION: Row("reallocation by multipliers", Gain.OBJECTIVE, STEERING),
    Mechanism.UNUSED_BUDGET_BY_MODEL: Row("unused budget, by the model", Gain.OBJECTIVE, SEPARATOR, (121,)),
    Mechanism.SWAPS: Row("swaps", Gain.OBJECTIVE, "a few distinct scenarios"),
    Mechanism.ATOM_DETECTION: Row("detecting atoms", Gain.OBJECTIVE, "a few distinct scenarios"),
    Mechanism.TIED_MEMBER_LINEARISATION: Row("linearising tied members", Gain.PASSES, DISPATCH),
    Mechanism.KNOWN_HESSIAN: Row("known Hessian", Gain.PASSES, STEERING),
    Mechanism.CUTS: Row("cuts", Gain.PASSES, "kink at the optimum"),
    Mechanism.KINKS: Row("the kinks of a CVaR", Gain.PASSES, "CVaR packing, n = 20"),
    Mechanism.CURVATURE_FLATTENING: Row("flattening a guessed curvature", Gain.PASSES, "random", (123,)),
}
