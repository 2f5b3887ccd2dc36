"""Runs the contests and the other measurements, and writes each table under its caption."""

import pandas as pd
from IPython.display import display

from benchmarks import figure, harness, problems, scale, tables, workers
from benchmarks.contests import Programme
from benchmarks.models import simulator
from benchmarks.record import write_table
from support.benchmark.parameters import Parameters
from support.shared.essay import machine
from support.shared.showing import show_caption

Results = list[pd.DataFrame]

SIMULATOR_SIZE = 20_000
FRONTIER_SIZE = 10**4  # the least at which epsilon = 0.01 leaves a hundred failures
TIMES = "Times are medians with their range."
SIGN = "Below zero, our objective is the better one."


class Record:
    def __init__(self, params: Parameters) -> None:
        self.params, self.programme = params, Programme(params.shrink, params.limit)
        self.folder = params.output / "benchmark"
        self.few = max(1, params.repeats // 2)

    def run(self, contests: list[harness.Contest]) -> Results:
        return [harness.run(contest, self.params.repeats) for contest in contests]

    def write(self, name: str, cells: pd.DataFrame, caption: str) -> None:
        show_caption(caption)
        with pd.option_context("display.max_rows", None):
            display(cells)
        write_table(self.folder, name, cells, caption)

    def peers(self, results: Results) -> None:
        """The notebook has shown these ratios already."""
        caption = f"The peer's median time over ours, with its range, on {machine()}. {SIGN}"
        caption += " SGD is given three epochs, and is not meant to converge."
        write_table(self.folder, "ratios", tables.ratios(results), caption)
        caption = f"{TIMES} Memory is the peak beyond the data. Gaps are to the true optimum."
        self.write("contests", tables.details(results), caption)

    def picture(self, groups: dict[str, Results]) -> None:
        figure.ratios(groups).savefig(self.folder / "ratios.png")

    def models(self, results: Results) -> None:
        caption = f"Auto's defaults beside each model's reference. {TIMES} {SIGN} Memory is beyond the data."
        self.write("models", tables.models(results), caption)

    def restarts(self, results: Results) -> None:
        self.write("restarts", tables.restarts(results), f"A restart as a share of a cold solve. {TIMES}")

    def growth(self, sizes: list[int]) -> None:
        shrunk = dict.fromkeys(map(self.programme.scenarios, sizes))
        rows = [row for size in shrunk for row in scale.growth(size, self.params.repeats)]
        rows.sort(key=lambda row: row["source"])
        caption = f"The portfolio of {scale.ASSETS} assets, in a new process. An array counts in the peak."
        self.write("growth", tables.cells(rows), caption)

    def workers(self) -> None:
        found = workers.gains(simulator.WORK // self.params.shrink, self.programme.scenarios(SIMULATOR_SIZE))
        caption = "A costly g on two workers, against the serial solve. One run of each."
        self.write("workers", tables.cells(found), caption)

    def rounds(self, sizes: list[int]) -> None:
        shrunk = dict.fromkeys(map(self.programme.scenarios, sizes))
        rows = [row for size in shrunk for row in workers.estimates(size)]
        caption = (
            "The rounds of that solve, and the median and range of their batches, are counted. The gains are "
            f"estimated from them, with {1000 * workers.ROUND_SECONDS:g} ms added for each round and "
            f"{1000 * workers.JOB_SECONDS:g} ms for each job."
        )
        self.write("rounds", tables.cells(rows), caption)

    def frontiers(self) -> None:
        size, rows = max(FRONTIER_SIZE, self.programme.scenarios(10**5)), []
        for name, case in {
            "portfolio, N = 20": problems.portfolio(20, FRONTIER_SIZE),
            "portfolio, N = 50": problems.portfolio(50, size),
            "norm, n = 10": problems.norm(10, size),
        }.items():
            cost = scale.frontier_cost(case, self.few)
            rows.append(
                {
                    "problem": name,
                    "S": len(case.problem.scenarios),
                    "passes of a solve": cost["passes of a solve"],
                    "solves, in passes": cost["in passes"],
                    "in the cheapest's passes": cost["cheapest"],
                    "solves, in time": cost["in time"],
                    "largest loss": cost["loss"],
                }
            )
        caption = "A frontier of ten points, epsilon = 0.01 to 0.1, in units of the mean solve for one alone."
        self.write("frontier", tables.cells(rows), caption)

    def start(self) -> None:
        runs = pd.DataFrame([scale.first_solve() for _ in range(self.params.repeats)])
        row = {
            name: tables.with_range(times.median(), times.min(), times.max()) for name, times in runs.items()
        }
        caption = f"Seconds in a new process, for 3 joint members and 2,000 scenarios. {TIMES}"
        self.write("start", tables.cells([row | {"runs": str(len(runs))}]), caption)
