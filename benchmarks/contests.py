"""Who meets whom, on which problem and at what size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from benchmarks import contenders, cvar, papers, problems
from benchmarks.contenders import Contender
from benchmarks.harness import Contest
from benchmarks.models import control, knapsack, logistics, network, power, town
from benchmarks.on_sample import solve
from benchmarks.problems import Case
from chanceopt import SGD, Auto

LEAST_SCENARIOS = 500  # shrinking stops here
LEAST_VARIABLES = 200
GRACE = 1.2  # HiGHS stops itself at the limit, and needs a moment more to hand over its design
SUPPLIERS = 40
MOVED = (0.5, 0.1)  # the point mass's position when its plan is made again

AUTO: dict[str, Contender] = {"Auto": contenders.ours}
THREADED: dict[str, Contender] = AUTO | {"Auto, 2 threads": contenders.ours_on_threads}
POLISHED: dict[str, Contender] = AUTO | {"Auto, polished": partial(contenders.ours, method=Auto(polish=True))}
SLSQP: dict[str, Contender] = {"smoothed SLSQP": contenders.baseline}

portfolio = partial(problems.portfolio, 50)
short_fishing = partial(papers.fishing_case, 20)
small_grid = partial(power.power_flow, 14)
steering = partial(control.steering, 20)
dispatch = partial(power.dispatch, 20)


@dataclass(frozen=True)
class Programme:
    shrink: int  # divides the numbers of scenarios, and the largest numbers of variables
    limit: float  # seconds for CVXPY and HiGHS on the portfolio

    @property
    def long_limit(self) -> float:
        """Seconds for everyone else: enough for SLSQP to finish with 1,000 variables."""
        return 60 + 4 * self.limit

    def scenarios(self, size: int) -> int:
        return max(size // self.shrink, min(size, LEAST_SCENARIOS))

    def variables(self, count: int) -> int:
        return max(count // self.shrink, LEAST_VARIABLES)

    def sized(self, contests: list[Contest], limit: float, level: bool = False) -> list[Contest]:
        return [replace(c, size=self.scenarios(c.size), limit=limit, level=level) for c in contests]

    def few_variables(self) -> list[Contest]:
        contests = [
            Contest("portfolio, N = 50", portfolio, size, AUTO, SLSQP) for size in (2000, 10**5, 10**6)
        ]
        contests.append(Contest("norm, n = 10", partial(problems.norm, 10), 10**6, THREADED, SLSQP))
        return self.sized(contests, self.long_limit, level=True)

    def many_variables(self) -> list[Contest]:
        assets = self.variables(1000)
        n = self.variables(500)
        wide_portfolio = partial(problems.portfolio, assets)
        contests = [
            Contest(f"portfolio, N = {assets}", wide_portfolio, 10**5, AUTO, SLSQP, portfolio),
            Contest(f"fishing, n = {n}", partial(papers.fishing_case, n), 10**5, AUTO, SLSQP, short_fishing),
        ]
        return self.sized(contests, self.long_limit, level=True)

    def convex_and_exact(self) -> list[Contest]:
        name, big_m = "portfolio, N = 50", partial(contenders.big_m, limit=self.limit)
        warm = partial(problems.portfolio, 5)
        contests = [
            Contest(name, portfolio, 10**5, AUTO, {"cvqp (CVaR)": contenders.cvqp_cvar}, warm),
            Contest(name, portfolio, 10**4, AUTO, {"CVXPY (CVaR)": contenders.cvxpy_cvar}, warm),
            Contest(name, portfolio, 100, POLISHED, {"big-M in HiGHS": big_m}, warm),
            Contest(
                "CVaR portfolio, N = 50",
                partial(cvar.portfolio, 50),
                10**5,
                AUTO,
                {"cvqp": contenders.cvqp_least_cvar},
                partial(cvar.portfolio, 5),
            ),
        ]
        return self.sized(contests, GRACE * self.limit, level=True)

    def transcriptions(self) -> list[Contest]:
        n = self.variables(1000)
        contests = [
            transcription("fishing, n = 100", partial(papers.fishing_case, 100), 1e-2, 10, in_numpy=True),
            transcription(f"fishing, n = {n}", partial(papers.fishing_case, n), 1e-2, 10),
            transcription("separator", papers.separator_case, 1e-4, 1e3),
            transcription("gas (stand-in network)", papers.gas_case, 1e-4, 1e-3),
        ]
        return self.sized(contests, self.long_limit)

    def models(self) -> list[Contest]:
        customers = self.variables(4000) // SUPPLIERS
        grid, large_grid = partial(power.power_flow, 118), partial(power.power_flow, 300)
        transport = partial(logistics.transport, SUPPLIERS, customers)
        small_transport = partial(logistics.transport, 4, 5)
        cone = "cone programme"
        contests = [
            model("power flow, 118 buses", grid, 10**4, cone, small_grid),
            model("power flow, 300 buses", large_grid, 10**4, cone, small_grid),
            model("power flow, 118 buses, individual", partial(grid, joint=False), 10**4, cone, small_grid),
            model(
                "power flow, 118 buses, no derivatives",
                partial(grid, derivatives=False),
                10**4,
                cone,
                small_grid,
            ),
            model("dispatch", dispatch, 2000, "linear programmes"),
            model("steering", steering, 2000, "backed-off SLSQP"),
            model(
                f"transport, {SUPPLIERS * customers:,} variables",
                transport,
                1000,
                "strong MILP",
                small_transport,
            ),
            model("call centre, whole shifts", logistics.call_centre, 1000, "strong MILP"),
        ]
        return self.sized(contests, self.long_limit)

    def networks_and_knapsacks(self) -> list[Contest]:
        hidden = max(200 // self.shrink, 8)
        narrow = partial(network.clusters, 20, 32)
        wide = partial(network.clusters, 50, hidden)
        tiny = partial(network.clusters, 4, 4)
        items = self.variables(1000)
        few_items = partial(knapsack.knapsack, 20)
        lagrangian = "L-BFGS-B"
        greedy = "add and drop"
        contests = [
            model("network, 705 weights", narrow, 600, lagrangian, tiny),
            model("network, 705 weights", narrow, 20_000, lagrangian, tiny),
            model(f"network, {52 * hidden + 1:,} weights", wide, 20_000, lagrangian, tiny),
            model("network on digits, 2,113 weights", network.digits, 891, lagrangian, tiny),
            model("knapsack, 100 items", partial(knapsack.knapsack, 100), 1000, greedy, few_items),
            model(f"knapsack, {items:,} items", partial(knapsack.knapsack, items), 1000, greedy, few_items),
            model(
                "5 knapsacks, 100 items", partial(knapsack.multi_knapsack, 5, 100), 1000, greedy, few_items
            ),
        ]
        return self.sized(contests, self.long_limit)

    def large_models(self) -> list[Contest]:
        """Their references give an objective to compare with, and no time worth a ratio."""
        nodes = self.variables(town.NODES)
        town_gas, village_gas = partial(town.town_gas, nodes), partial(town.town_gas, 20)
        contests = [
            model(f"town gas, {nodes:,} nodes", town_gas, 2000, "mildest scenarios", village_gas),
            model(f"week, {logistics.HOURS} constraints", logistics.week, 6000, "sorting", dispatch),
        ]
        return self.sized(contests, self.long_limit)

    def restarts(self) -> list[Contest]:
        grid, customers = partial(power.power_flow, 118), self.variables(4000) // SUPPLIERS
        return [
            self.restart("portfolio, N = 50", portfolio, 10**5),
            self.restart("power flow, 118 buses", grid, 10**4),
            self.restart("power flow, 118 buses, individual", partial(grid, joint=False), 10**4),
            self.restart("transport", partial(logistics.transport, SUPPLIERS, customers), 1000),
            self.restart("dispatch", dispatch, 2000),
            self.restart("steering", partial(steering, position=MOVED), 2000, neighbour=steering),
        ]

    def restart(
        self,
        name: str,
        build: Callable[[int], Case],
        size: int,
        neighbour: Callable[[int], Case] | None = None,
    ) -> Contest:
        """The peer is our own cold solve."""
        size, restarts = self.scenarios(size), {}
        for start, source in (("its solution", build), ("a neighbour's solution", neighbour)):
            if source is not None:
                case = source(size)
                restarts[start] = partial(
                    contenders.ours, start=solve(case.problem, case.x0, progress=False).x
                )
        return Contest(name, build, size, restarts, {"cold": contenders.ours}, limit=self.long_limit)


def transcription(
    name: str, build: Callable[[int], Case], step: float, penalty: float, in_numpy: bool = False
) -> Contest:
    method = SGD(minibatch=100, epochs=3, step=step, penalties=[penalty])
    peers = {"literal NumPy": partial(contenders.literal_sgd, method=method)}
    if in_numpy:
        peers["literal NumPy, model too"] = partial(
            contenders.literal_sgd, method=method, fishing_in_numpy=True
        )
    return Contest(name, build, 10**5, {"SGD": partial(contenders.ours, method=method)}, peers)


def model(
    name: str,
    build: Callable[[int], Case],
    size: int,
    reference: str,
    warm: Callable[[int], Case] | None = None,
) -> Contest:
    return Contest(name, build, size, AUTO, {reference: contenders.reference}, warm)
