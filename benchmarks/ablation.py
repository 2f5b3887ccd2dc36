"""What each mechanism of Auto earns: a problem on which it matters, solved with it and without it.

A mechanism is switched off from outside, by standing in for one constant or function of the library.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config

from benchmarks import awkward, papers, problems, random_problems
from benchmarks.catalogue import CATALOGUE, Entry
from benchmarks.problems import Case
from chanceopt import Expectation, solve
from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.noise import Noise, measure_noise
from chanceopt.methods.auto.discarding.choice import Choice
from chanceopt.methods.auto.sample.band import centred_weights
from chanceopt.methods.auto.sample.enforced import Enforced
from chanceopt.methods.auto.sample.phase_result import PhaseResult
from chanceopt.methods.sqp.curvature import Curvature
from chanceopt.methods.sqp.linearisations import Linearisations
from chanceopt.methods.sqp.merit import Merit
from chanceopt.scaling.scales import MemberScales, MemberStatistics

WORKERS = 2
CAPTION = (
    "Auto with each mechanism → without it, on a problem chosen to show what it earns. One that seldom acts "
    "has seeds on which it does. Gaps, passes and steps are means, and passes include those of an expected "
    "cost. A gap is to the true optimum, or where none is known (*) to Auto's own objective. Below zero, a "
    "design is fitted to its sample."
)
MEMBER_SCALES = MemberStatistics.scales  # the original, for stand-ins that change its answer
MERIT = Merit.of
RANDOM = "random"
LARGE = "portfolio, N = 50, S = 500,000"


def individual_generators(seed: int) -> Case:
    return Case(*awkward.generators(np.random.default_rng(seed), joint=False)[:3])


def random_case(seed: int) -> Case:
    plain, problem, units = random_problems.draw(seed)
    return Case(problem, plain.start * units)


def solved_already(seed: int) -> Case:
    case = problems.portfolio(50, 10**5, seed)
    return replace(case, x0=solve(case.problem, case.x0, seed=seed, progress=False).x)


PROBLEMS = CATALOGUE | {
    "portfolio, from its solution": Entry(solved_already),
    LARGE: Entry(partial(problems.portfolio, 50, 500_000)),
    "separator, S = 2,000": Entry(partial(papers.separator_case, 2000)),
    "separator, S = 20,000": Entry(partial(papers.separator_case, 20_000)),
    "fishing, n = 20": Entry(partial(papers.fishing_case, 20, 20_000)),
    "generators, individual": Entry(individual_generators),
    RANDOM: Entry(random_case),
}


class Mechanism(NamedTuple):
    target: str  # within the package
    stand_in: Any
    problem: str
    seeds: Sequence[int] = (0, 1, 2)


class Solved(NamedTuple):
    success: bool
    objective: float
    passes: float
    steps: int


def never(*_: Any) -> bool:
    return False


def no_cuts(linearisations: Linearisations) -> Linearisations:
    return linearisations[np.zeros(len(linearisations), bool)]


def noiseless(function: Callable, x: np.ndarray, moves: Differences) -> Noise:
    noise = measure_noise(function, x, moves)
    return replace(noise, level=0 * noise.level, differences=moves)


def no_zero_variance_members(spread: MemberStatistics, noise: Noise, nearby: np.ndarray) -> MemberScales:
    return replace(MEMBER_SCALES(spread, noise, nearby), zero_variance_binds=False)


def no_deterministic_members(spread: MemberStatistics, noise: Noise, nearby: np.ndarray) -> MemberScales:
    found = no_zero_variance_members(spread, noise, nearby)
    return replace(found, units=found.units._replace(deterministic=np.zeros_like(found.random)))


def as_smoothed(smoothed: PhaseResult, *_: Any) -> Choice:
    return Choice(smoothed.saa.discarding_worst(smoothed.x), smoothed.descent)


THREES = "many members that come in threes"
SEPARATOR = "separator, S = 2,000"
COSTLY_SEEDS = (44, 53, 164, 239)  # on which the separator's first choice of discarded scenarios is costly

# In the order of docs/method.md.
MECHANISMS = {
    "scaling": Mechanism(
        "scaling.scales.variable_scales", lambda run, x, *_: np.ones_like(x), "mixed units from zero"
    ),
    "scaling again": Mechanism("scaling.scales.Scales.still_valid_for", lambda *_: True, "start far outside"),
    "certain members": Mechanism(
        "scaling.scales.MemberStatistics.scales", no_deterministic_members, "joint with a certain member"
    ),
    "balancing": Mechanism(
        "methods.auto.smoothing.first_sample.balance",
        lambda saa, x: (saa, x),
        "mixed units from zero",
    ),
    "balancing without outliers": Mechanism(
        "methods.auto.sample.enforced.Enforced.discarding_outliers",
        Enforced.discarding_worst,
        "discrete demands",
        range(4),
    ),
    "band": Mechanism("methods.auto.sample.violation_budget.half_width", lambda *_: 0, "heavy tails"),
    "one-sided band": Mechanism(
        "methods.auto.sample.band.one_sided_weights", centred_weights, "shortfall that is flat where it holds"
    ),
    "soft maximum": Mechanism("methods.auto.sample.smoothed_quantile.TEMPERATURE_FACTOR", 1e-9, THREES, (0,)),
    "allocation": Mechanism(
        "methods.auto.smoothing.first_sample.needs_allocation",
        lambda saa, x: [False] * len(saa.screens),
        "small covering",
    ),
    "cornered members": Mechanism(
        "scaling.scales.MemberStatistics.scales", no_zero_variance_members, "dispatch, 20 generators"
    ),
    "ranking of ties": Mechanism(
        "methods.auto.sample.screen.Screen.ranking",
        lambda screen, x, member, values: values,
        "generators, individual",
    ),
    "looking around": Mechanism(
        "methods.auto.smoothing.saddles.Neighbourhood.better_design", lambda _: None, "saddle at the start"
    ),
    "sparing linear constraints the probes": Mechanism(
        "scaling.scales.is_linear", never, "steering, 20 steps"
    ),
    "growing sample": Mechanism(
        "methods.auto.smoothing.growing_samples.LEAST_SAMPLE", np.inf, "portfolio, N = 50"
    ),
    "delayed values": Mechanism(
        "methods.auto.sample.screen.LARGEST_UNSCREENED_SAMPLE", np.inf, "portfolio, N = 50"
    ),
    "leaving the level to the exact phase": Mechanism(
        "methods.sqp.termination.gain_within_standard_error", lambda *_: 0.0, "norm, n = 10"
    ),
    "least penalties near the solution": Mechanism(
        "methods.sqp.merit.Merit.of",
        lambda problem, state, step, within_standard_error: MERIT(problem, state, step, False),
        LARGE,
    ),
    "hurrying on an ample sample": Mechanism("methods.auto.smoothing.descents.AMPLE_FAILURES", np.inf, LARGE),
    "estimated expectation": Mechanism(
        "methods.auto.sample.approximation.OBJECTIVE_SUBSAMPLE", np.inf, "fishing, n = 20"
    ),
    "narrowing": Mechanism("methods.auto.smoothing.descents.NARROWINGS", (), "smallest circle"),
    "exact phase": Mechanism(
        "methods.auto.discarding.exact.best_choice", as_smoothed, "portfolio, N = 50, S = 2,000"
    ),
    "choosing anew": Mechanism(
        "methods.auto.discarding.exchange.Exchange.try_worst_at", never, SEPARATOR, COSTLY_SEEDS
    ),
    "landing": Mechanism(
        "methods.auto.discarding.tightening.TIGHTENING_FACTORS", (), SEPARATOR, COSTLY_SEEDS
    ),
    "repricing": Mechanism("methods.auto.discarding.reallocation.MAX_REALLOCATIONS", 0, "steering, 20 steps"),
    "giving up an overshoot": Mechanism(
        "methods.sqp.termination.cannot_beat", never, "small covering", range(8)
    ),
    "leaving corners": Mechanism(
        "methods.auto.discarding.exact.offer_to_zero_variance_members",
        lambda exchange, screen: None,
        RANDOM,
        (55,),
    ),
    "using up the allowance": Mechanism(
        "methods.auto.discarding.unused_budget.MAX_ROUNDS", 0, SEPARATOR, (199, 242)
    ),
    "swaps": Mechanism("methods.auto.discarding.swaps.SWAPS_PER_PATIENCE", 0, "small portfolio, polished"),
    "swaps from elsewhere": Mechanism(
        "methods.auto.discarding.swaps.RESTARTS", 0, "small knapsacks, polished"
    ),
    "swaps at a high price": Mechanism(
        "methods.auto.discarding.swaps.HIGH_MULTIPLIER_RATIO", np.inf, "separator, S = 20,000", (2, 4)
    ),
    "atoms": Mechanism("methods.auto.discarding.exact.has_atoms", never, "a few distinct scenarios"),
    "planes for tied members": Mechanism(
        "methods.auto.sample.enforced.Enforced.worst_columns_without_ties",
        lambda block, detail: detail.worst_columns,
        "dispatch, 20 generators",
    ),
    "keeping a start": Mechanism(
        "methods.auto.smoothing.growing_samples.start_is_as_good", never, "portfolio, from its solution"
    ),
    "hurrying from a tight start": Mechanism(
        "methods.auto.sample.approximation.SampleApproximation.is_tight_at",
        never,
        "portfolio, from its solution",
    ),
    "known Hessian": Mechanism(
        "methods.auto.sample.objective.hessian_of", lambda *_: None, "steering, 20 steps"
    ),
    "cuts": Mechanism("methods.sqp.linearisations.Linearisations.as_cuts", no_cuts, "kink at the optimum"),
    "steps that only mend": Mechanism(
        "methods.sqp.descent.restores_feasibility", never, RANDOM, (112, 201, 223)
    ),
    "flattening a guessed curvature": Mechanism(
        "methods.sqp.descent.Curvature",
        lambda sigma, guessed, known: Curvature(sigma, known=known),
        RANDOM,
        (75, 123),
    ),
    "wary tolerance": Mechanism(
        "methods.sqp.termination.UNVERIFIED_CURVATURE_FACTOR", 1, "fishing, n = 20", range(8)
    ),
    "finer tolerance at a vertex": Mechanism(
        "methods.sqp.termination.VERTEX_FACTOR", 1, "gas, S = 2,000", range(8)
    ),
    "measuring noise": Mechanism(
        "solving.pilot.measure_noise", noiseless, "cost in cents and g to four decimals"
    ),
}


def counted(function: Callable, batches: list[int]) -> Callable:
    def noting(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        batches.append(len(xi))
        return function(x, xi)

    return noting


def with_and_without(name: str, seed: int) -> tuple[Solved, Solved, float]:
    """The last is the optimum, or NaN."""
    mechanism = MECHANISMS[name]
    entry = PROBLEMS[mechanism.problem]

    def solved(case: Case) -> Solved:
        problem = case.problem
        batches: list[int] = []
        f = problem.objective
        if isinstance(f, Expectation):
            watched = replace(f, f=counted(f.f, batches), grad=f.grad and counted(f.grad, batches))
            problem = replace(problem, objective=watched)
        result = solve(problem, case.x0, entry.method, seed, progress=False)
        passes = result.epochs + sum(batches) / result.size
        return Solved(result.success, result.objective, passes, len(result.history["epochs"]))

    with warnings.catch_warnings(action="ignore"):
        case = entry.build(seed)
        with_it = solved(case)
        with patch(f"chanceopt.{mechanism.target}", mechanism.stand_in):
            return with_it, solved(case), case.optimum


def row(name: str) -> dict[str, str]:
    mechanism = MECHANISMS[name]
    *sides, optima = zip(*(with_and_without(name, seed) for seed in mechanism.seeds), strict=True)
    both = [pd.DataFrame(side) for side in sides]
    unknown = np.isnan(optima).any()
    best = both[0].objective if unknown else np.array(optima)
    return {
        "mechanism": name,
        "problem": f"{mechanism.problem} *" if unknown else mechanism.problem,
        "seeds": ", ".join(map(str, mechanism.seeds)),
        "successes": " → ".join(f"{runs.success.sum()}" for runs in both),
        "gap": " → ".join(f"{((runs.objective - best) / np.abs(best)).mean():+.3%}" for runs in both),
        "passes": " → ".join(f"{runs.passes.mean():.1f}" for runs in both),
        "steps": " → ".join(f"{runs.steps.mean():.0f}" for runs in both),
    }


def ablation() -> pd.DataFrame:
    with parallel_config("loky", inner_max_num_threads=1):
        return pd.DataFrame(Parallel(WORKERS)(delayed(row)(name) for name in MECHANISMS))
