"""Every problem in this folder by name, at the size at which `make quality` solves it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks import cvar, papers, problems, small
from benchmarks.awkward import AWKWARD
from benchmarks.models import control, covering, knapsack, logistics, network, power, simulator, town
from benchmarks.on_sample import UNCALIBRATED
from benchmarks.problems import Case
from chanceopt import Auto


@dataclass(frozen=True)
class Entry:
    build: Callable[[int], Case]  # from a seed
    seeds: int = 3
    method: Auto = UNCALIBRATED


def small_case(family: Callable, seed: int) -> Case:
    problem, optimum = family(np.random.default_rng(seed), 100)
    return Case(problem, np.zeros(problem.scenarios.shape[-1] - 1), optimum)


def awkward_case(name: str, seed: int) -> Case:
    return Case(*AWKWARD[name](np.random.default_rng(seed))[:3])


def congested(buses: int, seed: int, joint: bool = True) -> Case:
    return power.power_flow(buses, 10**4, seed, joint, congested=True)


# The slowest come first, so that two workers finish together.
CATALOGUE = {
    "town gas, 2,559 nodes": Entry(partial(town.town_gas, town.NODES, 2000), seeds=1),
    "transport, 4,000 variables": Entry(partial(logistics.transport, 40, 100, 1000), seeds=1),
    "power flow, 300 buses": Entry(partial(power.power_flow, 300, 10**4), seeds=1),
    "power flow, 118 buses": Entry(partial(power.power_flow, 118, 10**4), seeds=2),
    "power flow, 118 buses, individual": Entry(partial(power.power_flow, 118, 10**4, joint=False), seeds=2),
    "power flow, 118 buses, congested": Entry(partial(congested, 118), seeds=1),
    **{
        f"power flow, {buses} buses, congested, individual": Entry(partial(congested, buses, joint=False), 1)
        for buses in (60, 162, 197)
    },
    "week, 168 constraints": Entry(partial(logistics.week, 6000), seeds=1),
    "call centre, whole shifts": Entry(partial(logistics.call_centre, 1000), seeds=1),
    "network, 705 weights": Entry(partial(network.clusters, 20, 32, 600), seeds=2),
    "knapsack, 100 items": Entry(partial(knapsack.knapsack, 100, 1000), seeds=2),
    "5 knapsacks, 40 items": Entry(partial(knapsack.multi_knapsack, 5, 40, 1000), seeds=2),
    "covering, uncertain supply": Entry(partial(covering.uncertain_supply, 60, 200, 200), seeds=1),
    "covering, rare calls": Entry(partial(covering.rare_calls, 40, 120, 1000), seeds=2),
    "simulator": Entry(partial(simulator.simulator, 0, 2000)),
    "dispatch, 20 generators": Entry(partial(power.dispatch, 20, 2000)),
    "steering, 20 steps": Entry(partial(control.steering, 20, 2000)),
    "portfolio, N = 1000": Entry(partial(problems.portfolio, 1000, 10**5), seeds=1),
    "fishing, n = 100": Entry(partial(papers.fishing_case, 100, 10**5)),
    "separator": Entry(partial(papers.separator_case, 10**5)),
    "separator, S = 1,000": Entry(partial(papers.separator_case, 1000)),
    "separator, S = 1,000, polished": Entry(partial(papers.separator_case, 1000), method=Auto(polish=True)),
    "gas": Entry(partial(papers.gas_case, 10**5)),
    "gas, S = 2,000": Entry(partial(papers.gas_case, 2000)),
    "gas, S = 2,000, polished": Entry(partial(papers.gas_case, 2000), method=Auto(polish=True)),
    "portfolio, N = 50": Entry(partial(problems.portfolio, 50, 10**5)),
    "portfolio, N = 50, S = 2,000": Entry(partial(problems.portfolio, 50, 2000)),
    "portfolio, N = 50, S = 2,000, polished": Entry(
        partial(problems.portfolio, 50, 2000), method=Auto(polish=True)
    ),
    "CVaR portfolio, N = 50, S = 500": Entry(partial(cvar.portfolio, 50, 500)),
    "CVaR packing, n = 20": Entry(partial(cvar.packing, 20, 1000)),
    "norm, n = 10": Entry(partial(problems.norm, 10, 10**5)),
    "blending": Entry(partial(problems.blending, 10**5)),
    "nonconvex, 8 starts": Entry(partial(problems.nonconvex, 10**5), method=Auto(starts=8, calibrate=False)),
    **{f"small {family.__name__}": Entry(partial(small_case, family)) for family in small.FAMILIES},
    **{
        f"small {family.__name__}, polished": Entry(partial(small_case, family), method=Auto(polish=True))
        for family in small.FAMILIES
    },
    **{name.replace("_", " "): Entry(partial(awkward_case, name)) for name in AWKWARD},
}
