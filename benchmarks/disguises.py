"""The same problem, spelt in other ways. Each disguise keeps the optimum, which the plain spelling gives.

`python -m benchmarks.disguises` counts the solves that are right, that fail and say so, and that are false.
"""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

from benchmarks.on_sample import solve
from chanceopt import Chance, Problem, Result

SIZE = 2000
TOLERANCE = 0.02  # of the plain objective: a success that is further above it is false
WORKERS = 2


@dataclass(frozen=True)
class Model:
    """g gives a column for each member, of about unit size near the optimum. All variables are positive."""

    f: Callable
    g: Callable
    xi: np.ndarray
    x0: np.ndarray  # feasible
    epsilon: float
    safer: float  # x0 times this has more room still
    lower: Any = 0.0
    rows: Sequence[LinearConstraint] = ()
    joint: bool = True

    def solved(self) -> Result:
        constraints = [Chance(self.g, self.epsilon, joint=self.joint), *self.rows]
        return solve(Problem(self.f, constraints, self.xi, (self.lower, None)), self.x0, progress=False)

    def failure_rate(self, x: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            fails = ~(self.g(x, self.xi) <= 0)
        return float(fails.any(axis=1).mean() if self.joint else fails.mean(axis=0).max())


def reservoir(rng: np.random.Generator) -> Model:
    """What has been bought by each of five months must cover the demand up to then."""
    prices = np.linspace(2, 1, 5) * rng.uniform(0.95, 1.05, 5)
    demand = rng.gamma(9, 0.3, (SIZE, 5))
    return Model(
        lambda x: prices @ x, lambda x, xi: np.cumsum(xi - x, axis=1), demand, np.full(5, 6.0), 0.1, 4
    )


def machines(rng: np.random.Generator) -> Model:
    """Six products share the hours of two machines."""
    margins = rng.uniform(1, 1.5, 6)
    hours = rng.uniform(0.5, 1.5, (2, 6)) * rng.lognormal(0, 0.25, (SIZE, 2, 6))
    hours = hours.reshape(SIZE, 12)

    def overtime(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return xi.reshape(-1, 2, 6) @ x - 8

    return Model(lambda x: -margins @ np.sqrt(x + 0.1), overtime, hours, np.full(6, 0.5), 0.05, 0.1)


def beam(rng: np.random.Generator) -> Model:
    """The least cross-section of a cantilever that bears two loads."""

    def stress(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return (xi[:, :1] / (x[0] * x[1] ** 2) + xi[:, 1:2] / (x[0] ** 2 * x[1])) * 100 - xi[:, 2:]

    loads = rng.normal([1.5, 0.8, 10], [0.15, 0.15, 0.5], (SIZE, 3))
    return Model(lambda x: x[0] * x[1], stress, loads, np.full(2, 4.0), 0.05, 4, lower=0.5)


def reserves(rng: np.random.Generator) -> Model:
    """Three plants of uncertain output with quadratic costs, for an uncertain demand."""
    costs = rng.uniform(1, 2, 3)
    xi = np.column_stack([rng.beta(8, 2, (SIZE, 3)), rng.normal(10, 1, SIZE)])

    def shortfall(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return xi[:, 3:] - xi[:, :3] @ x[:, None]

    return Model(lambda x: costs @ x**2, shortfall, xi, np.full(3, 8.0), 0.02, 4)


def alloy(rng: np.random.Generator) -> Model:
    """The cheapest mix of four ores, whose shares add up to one, that is pure enough."""
    prices = np.array([1, 2, 3.5, 7]) * rng.uniform(0.9, 1.1, 4)
    impurity = rng.normal([9, 7, 5, 2], [2.5, 2, 1.5, 0.5], (SIZE, 4))
    whole = LinearConstraint(np.ones((1, 4)), 1, 1)
    x0 = np.array([0.05, 0.05, 0.1, 0.8])
    return Model(lambda x: prices @ x, lambda x, xi: xi @ x[:, None] - 7, impurity, x0, 0.1, 1, rows=[whole])


def wards(rng: np.random.Generator) -> Model:
    """Staff for three wards and a pool that serves all. Each ward may be short on one day in ten."""
    wages = np.append(rng.uniform(1, 1.3, 3), 1.2)

    def short(x: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return xi - x[:3] - x[3] / 4

    need = rng.normal([4, 6, 9], [1, 1, 1.5], (SIZE, 3))
    return Model(lambda x: wages @ x, short, need, np.full(4, 12.0), 0.1, 4, joint=False)


MODELS = {model.__name__: model for model in (reservoir, machines, beam, reserves, alloy, wards)}

Disguise = Callable[[Model, np.random.Generator], tuple[Model, Model]]  # gives the plain one and the other


def through(change: Callable[[np.ndarray], np.ndarray]) -> Disguise:
    """`change` is positive just where its argument is."""
    return lambda model, rng: (model, replace(model, g=lambda x, xi: change(model.g(x, xi))))


def with_a_column(model: Model, column: np.ndarray, change: Callable) -> Model:
    """g becomes change(g, column), with one more number for each scenario."""
    xi = np.column_stack([model.xi, column])
    return replace(model, xi=xi, g=lambda x, xi: change(model.g(x, xi[:, :-1]), xi[:, -1:]))


def sized(draw: Callable[[np.random.Generator], np.ndarray]) -> Disguise:
    """Each scenario has a positive factor of its own."""
    return lambda model, rng: (model, with_a_column(model, draw(rng), np.multiply))


def failed_runs(value: float, share: float) -> Disguise:
    """Some scenarios give `value` whatever the design, and use up this `share` of epsilon."""

    def disguise(model: Model, rng: np.random.Generator) -> tuple[Model, Model]:
        failed = np.arange(SIZE) < share * model.epsilon * SIZE
        plain = replace(model, xi=model.xi[~failed], epsilon=(1 - share) * model.epsilon / (~failed).mean())
        return plain, with_a_column(model, failed, lambda g, failed: np.where(failed > 0, value, g))

    return disguise


def exempt(value: float, share: float) -> Disguise:
    """The constraint does not apply to this `share` of the scenarios, which give a negative `value`."""

    def disguise(model: Model, rng: np.random.Generator) -> tuple[Model, Model]:
        free = rng.random(SIZE) < share
        plain = replace(model, xi=model.xi[~free], epsilon=model.epsilon / (~free).mean())
        return plain, with_a_column(model, free, lambda g, free: np.where(free > 0, value, g))

    return disguise


def weak_variables(effects: Sequence[float], start: float, power: int = 1) -> Disguise:
    """More variables, which cost something and hardly help: their optimum is about zero."""

    def disguise(model: Model, rng: np.random.Generator) -> tuple[Model, Model]:
        n = len(model.x0)
        more = len(effects)
        return model, replace(
            model,
            f=lambda x: model.f(x[:n]) + (x[n:] ** power).sum(),
            g=lambda x, xi: model.g(x[:n], xi) - np.dot(effects, x[n:]),
            x0=np.append(model.x0, np.full(more, start)),
            lower=np.append(np.full(n, model.lower), np.zeros(more)),
            rows=[LinearConstraint(np.pad(row.A, ((0, 0), (0, more))), row.lb, row.ub) for row in model.rows],
        )

    return disguise


def weak_filler(model: Model, rng: np.random.Generator) -> tuple[Model, Model]:
    """One more variable, which is free and hardly helps, but takes room in a limit on the sum of all."""
    plain, other = weak_variables([1e-12], 0)(model, rng)
    n = len(model.x0)
    limit = LinearConstraint(np.append(np.ones(n), 1), ub=30 * model.x0.sum())
    return plain, replace(other, f=lambda x: model.f(x[:n]), rows=[*other.rows, limit])


def from_start(disguise: Disguise, power: float) -> Disguise:
    """From an oversized start if `power` is positive, and from one that always fails if it is negative."""

    def moved(model: Model, rng: np.random.Generator) -> tuple[Model, Model]:
        plain, other = disguise(model, rng)
        return plain, replace(other, x0=other.x0 * model.safer**power)

    return moved


def members_in_other_units(model: Model, rng: np.random.Generator) -> tuple[Model, Model]:
    units = 10.0 ** rng.integers(-12, 13, model.g(model.x0, model.xi).shape[1])
    return through(lambda z: z * units)(model, rng)


def floor(z: np.ndarray) -> np.ndarray:
    return np.maximum(z, 0)


def explosion(z: np.ndarray) -> np.ndarray:
    return np.expm1(np.minimum(3 * z, 600))


DISGUISES: dict[str, Disguise] = {
    "shortfall": through(floor),
    "shortfall, oversized start": from_start(through(floor), 1),
    "shortfall, failing start": from_start(through(floor), -1),
    "squared shortfall": through(lambda z: floor(z) ** 2),
    "shortfall less a tolerance": from_start(through(lambda z: floor(z) - 1e-9), 1),
    "little credit for room": through(lambda z: np.maximum(z, 1e-4 * z)),
    "capped room": from_start(through(lambda z: np.maximum(z, -0.3)), 1),
    "exponential": through(explosion),
    "exponential, oversized start": from_start(through(explosion), 1),
    "exponential, failing start": from_start(through(explosion), -1),
    "hyperbolic sine": through(lambda z: np.sinh(np.clip(3 * z, -600, 600))),
    "saturating": through(lambda z: np.tanh(2 * z)),
    "signed square": through(lambda z: z * np.abs(z)),
    "fifth power": through(lambda z: z**5),
    "signed root": through(lambda z: np.sign(z) * np.sqrt(np.abs(z))),
    "times 1e200": through(lambda z: 1e200 * z),
    "times 1e-200": through(lambda z: 1e-200 * z),
    "members in other units": members_in_other_units,
    "lognormal sizes": sized(lambda rng: rng.lognormal(0, 2, SIZE)),
    "heavy-tailed sizes": sized(lambda rng: 1 + rng.pareto(0.5, SIZE)),
    "sizes over eight decades": sized(lambda rng: 10 ** rng.uniform(-4, 4, SIZE)),
    "two sizes": sized(lambda rng: rng.choice([1, 1000], SIZE)),
    "a few runs give 9999": failed_runs(9999, 0.2),
    "many runs give 1e30": failed_runs(1e30, 0.7),
    "many runs give inf": failed_runs(np.inf, 0.7),
    "runs give the largest float": failed_runs(np.finfo(float).max, 0.3),
    "a few are exempt by -1e20": exempt(-1e20, 0.02),
    "most are exempt by -1e9": exempt(-1e9, 0.6),
    "a weak variable": weak_variables([1e-10], 3),
    "many weak variables": weak_variables(np.logspace(-3, -17, 8), 0),
    "weak variables with squared costs": weak_variables([1e-6, 1e-11], 1, power=2),
    "a weak variable in a linear row": weak_filler,
    "far oversized start": from_start(through(lambda z: z), 6),
    "failed runs give 0.001": failed_runs(0.001, 0.3),
}


@cache
def optimum(model: str, seed: int) -> float:
    """Of the plain spelling, which most disguises share."""
    return MODELS[model](np.random.default_rng(seed)).solved().objective


def judged(disguise: str, model: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    original = MODELS[model](rng)
    plain, other = DISGUISES[disguise](original, rng)
    with warnings.catch_warnings(action="ignore"):
        best = optimum(model, seed) if plain is original else plain.solved().objective
        result = other.solved()
    gap = (result.objective - best) / abs(best)
    miscounted = abs(other.failure_rate(result.x) - result.failure_rates[0]) > 1e-12
    if miscounted or (result.success and gap > TOLERANCE):
        verdict = "false"
    else:
        verdict = "right" if result.success else "failed"
    facts = {"status": str(result.status), "gap": gap, "passes": result.epochs}
    return {"disguise": disguise, "model": model, "seed": seed, "verdict": verdict, **facts}


def survey(disguises: Sequence[str], seeds: int) -> pd.DataFrame:
    """A row for each solve."""
    runs = product(disguises, MODELS, range(seeds))
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        return pd.DataFrame(pool.map(judged, *zip(*runs, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="try only the disguises whose names contain one of these")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    names = [name for name in DISGUISES if any(word in name for word in options.words or [""])]
    runs = survey(names, options.seeds)
    table = pd.crosstab(runs.disguise, runs.verdict).reindex(names)
    table["median passes"] = runs.groupby("disguise").passes.median().round()
    print(table.to_string(), runs.verdict.value_counts().to_string(), sep="\n\n")
    if len(wrong := runs[runs.verdict != "right"]):
        print(wrong.to_string(index=False))


if __name__ == "__main__":
    main()
