"""A model in named blocks is the same problem as its twin in vectors, and is reported under its names."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from chanceopt import (
    SGD,
    Auto,
    BatchGradient,
    Chance,
    Cost,
    CVaR,
    Expectation,
    FailureRate,
    Linear,
    Problem,
    Quantile,
    Result,
    certify,
    check_gradients,
    frontier,
    solve,
)

# Three plants ship to two markets. A reserve covers what that leaves short in both together.
PRICE = np.array([[1.0, 3.0], [2.0, 2.5], [3.0, 1.0]])
SHAPES = {"ship": (3, 2), "reserve": ()}
POINT = {"ship": PRICE / 7, "reserve": 0.3}


def draw(size, seed=0):
    rng = np.random.default_rng(seed)
    return {"demand": rng.normal(1, 0.2, (size, 2)), "extra": rng.integers(0, 3, size)}


def as_matrix(scenarios):
    return np.column_stack([scenarios["demand"], scenarios["extra"]])


DATA = draw(1000)


def cost(x):
    return (PRICE * x["ship"]).sum() + 0.5 * x["reserve"]


def total(x, xi):
    return xi["demand"].sum(axis=-1) + xi["extra"] / 4 - x["ship"].sum() - x["reserve"]


def short(x, xi):
    return {"market": xi["demand"] - x["ship"].sum(axis=0), "total": total(x, xi)}


def short_grad(x, xi):
    batch = np.shape(xi["extra"])
    return {
        "total": {"reserve": -np.ones(batch), "ship": -np.ones((*batch, 3, 2))},
        "market": {"ship": np.broadcast_to(-np.eye(2)[:, None], (*batch, 2, 3, 2))},
    }


def short_vjp(x, xi, w):
    by_market = w["market"].reshape(-1, 2).sum(axis=0) + w["total"].sum()
    return {"reserve": -w["total"].sum(), "ship": -np.tile(by_market, (3, 1))}


def flat_short(x, xi):
    in_all = xi[:, :2].sum(axis=1) + xi[:, 2] / 4 - x[:6].sum() - x[6]
    return np.column_stack([xi[:, :2] - x[:6].reshape(3, 2).sum(axis=0), in_all])


SERVED = Chance(short, 0.1, name="served")
PLANTS = Linear(lambda x: x["ship"].sum(axis=1), ub=0.9, name="plant")
MODEL = Problem(cost, [SERVED, PLANTS], DATA, {"ship": (0, None), "reserve": (0, 5)}, variables=SHAPES)
TWIN = Problem(
    lambda x: (PRICE.ravel() * x[:6]).sum() + 0.5 * x[6],
    [Chance(flat_short, 0.1), LinearConstraint(np.kron(np.eye(3, 4), np.ones(2))[:, :7], ub=0.9)],
    as_matrix(DATA),
    (0, [None] * 6 + [5]),
)


def solved(problem, x0=None, method=None, **options):
    return solve(problem, x0, method or Auto(calibrate=False), progress=False, **options)


def with_chance(**changes):
    return replace(MODEL, constraints=[replace(SERVED, **changes), PLANTS])


@pytest.fixture(scope="module")
def result():
    return solved(MODEL)


def test_it_is_solved_as_its_twin(result):
    twin = solved(TWIN)
    assert result.success
    assert result.x == pytest.approx(twin.x, abs=1e-5)
    np.testing.assert_array_equal(result["ship"], result.x[:6].reshape(3, 2))
    assert isinstance(result["reserve"], float)
    assert cost(result) == result.objective
    for ours, theirs in zip(result.multipliers, twin.multipliers, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-6)


CALLS = count()


def shuffled(x, xi):
    blocks = list(short(x, xi).items())
    return dict(blocks if next(CALLS) % 2 else blocks[::-1])


def in_place(x, xi):
    xi["demand"] -= x["ship"].sum(axis=0)
    answer = {"market": xi["demand"], "total": xi["demand"].sum(axis=1) + xi["extra"] / 4 - x.pop("reserve")}
    x["ship"] *= 0
    return answer


def as_pandas(x, xi):
    return {"market": pd.DataFrame(short(x, xi)["market"]), "total": total(x, xi).tolist()}


@pytest.mark.parametrize(
    "changes",
    [
        {"g": shuffled, "vjp": short_vjp},
        {"g": in_place},
        {"g": as_pandas},
        {"grad": short_grad},
        {"grad": short_grad, "vjp": short_vjp, "vectorized": False},
    ],
)
def test_other_spellings_of_g(result, changes):
    problem = with_chance(**changes)
    assert check_gradients(problem, POINT).ok
    other = solved(problem)
    assert other.success
    assert other.objective == pytest.approx(result.objective, rel=2e-3)
    assert problem.failures(POINT).member.equals(MODEL.failures(POINT).member)


def test_each_of_the_three_may_be_a_dict_alone():
    x = np.append(POINT["ship"], POINT["reserve"])
    expected = TWIN.evaluate(x).failure_rates
    assert 0 < expected[0] < 1

    def named_members(x, xi):
        return {"a": flat_short(x, xi)[:, :2], ("b", 1): flat_short(x, xi)[:, 2]}

    def members_grad(x, xi):
        rows = np.tile(-np.eye(2)[:, [0, 1, 0, 1, 0, 1, 1]] * (np.arange(7) < 6), (len(xi), 1, 1))
        return {"a": rows, ("b", 1): -np.ones((len(xi), 7))}

    members = replace(TWIN, constraints=[Chance(named_members, 0.1, members_grad)])
    scenarios = replace(
        TWIN, constraints=[Chance(lambda x, xi: flat_short(x, as_matrix(xi)), 0.1)], scenarios=DATA
    )
    in_blocks = Chance(lambda x, xi: flat_short(np.append(x["ship"], x["reserve"]), xi), 0.1)
    variables = Problem(cost, [in_blocks], as_matrix(DATA), variables=SHAPES)
    for problem in (members, scenarios, variables):
        assert problem.evaluate(x).failure_rates == expected
    assert check_gradients(members, x).ok


def total_grad(x, xi):
    return short_grad(x, xi)["total"]


@pytest.mark.parametrize(
    "objective",
    [
        Cost(cost, lambda x: {"reserve": 0.5, "ship": PRICE}),
        Cost(lambda x: 2 * x["reserve"], lambda x: {"reserve": 2}),
        Cost(cost, lambda x: np.append(PRICE, 0.5)),
        Expectation(total, total_grad),
        Expectation(total, lambda x, xi: {"ship": -np.ones((3, 2)), "reserve": -1}),
        Quantile(total, 0.9, total_grad),
        CVaR(total, 0.9, vjp=lambda x, xi, w: {"ship": np.full((3, 2), -w.sum()), "reserve": -w.sum()}),
        FailureRate(short, short_grad),
    ],
)
def test_the_derivatives_of_each_objective(objective):
    check = check_gradients(replace(MODEL, objective=objective), POINT)
    assert check.ok
    assert len(check.checked) == 1


def test_a_wrong_derivative_is_named():
    def forgetful(x, xi, w):
        return {"ship": short_vjp(x, xi, w)["ship"]}

    assert "wrong in reserve, member total" in repr(check_gradients(with_chance(vjp=forgetful), POINT))


def test_a_nonlinear_constraint_and_a_projection_take_blocks(result):
    squares = NonlinearConstraint(
        lambda x: {"square": x["ship"][0] ** 2},
        None,
        {"square": [0.25, 9]},
        jac=lambda x: {"square": {"ship": 2 * x["ship"] * np.eye(2)[:, None] * [[1], [0], [0]]}},
    )
    problem = replace(MODEL, constraints=[SERVED, squares])
    assert check_gradients(problem, POINT).ok
    assert "square[0] of constraints[1]" in " ".join(repr(constrained := solved(problem)).split())

    def projection(x):
        x["ship"][0, 0] = min(x["ship"][0, 0], 0.5)
        return x

    projected = solved(replace(MODEL, constraints=[SERVED], projection=projection))
    assert constrained["ship"][0, 0] == pytest.approx(0.5) == projected["ship"][0, 0]


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ({"a": (0, None)}, [0, 0, -np.inf], [np.inf] * 3),
        ({"b": [None, 2], "a": None}, [-np.inf] * 3, [np.inf, np.inf, 2]),
        ({"a": [(0, 1), (0.5, 2)], "b": Bounds(3, 4)}, [0, 0.5, 3], [1, 2, 4]),
        ({"a": (0, pd.Series([1, 2], ["north", "south"])), "b": (0, 0)}, [0, 0, 0], [1, 2, 0]),
        ((0, {"a": [1, None]}), [0, 0, 0], [1, np.inf, np.inf]),
        (({"b": 1}, {"b": 2, "a": 3}), [-np.inf, -np.inf, 1], [3, 3, 2]),
        ((0, [1, 2, 3]), [0, 0, 0], [1, 2, 3]),
    ],
)
def test_bounds(bounds, lower, upper):
    problem = replace(MODEL, variables={"a": 2, "b": (), "none": (0, 4)}, bounds=bounds)
    for each in (problem, replace(problem)):
        assert [side.tolist() for side in each.bounds] == [lower, upper]


def test_bounds_broadcast_and_whole_blocks(result):
    bounds = {"ship": (0, [[0.5], [0.9], [0.9]]), "reserve": (0, None)}
    whole = solved(replace(MODEL, bounds=bounds, integrality={"reserve": True}), result)
    assert whole.success
    assert whole["reserve"] == 1
    assert whole["ship"][0, 0] == pytest.approx(0.5)


def start_of(problem, x0):
    return solved(replace(problem, constraints=[SERVED]), x0, lambda oracle, x: iter([x])).x.tolist()


def test_starts(result):
    assert start_of(MODEL, None) == [0] * 7
    assert start_of(MODEL, {"ship": [1, 2]}) == [1, 2] * 3 + [0]
    assert start_of(MODEL, result) == start_of(MODEL, result.table().value[::-1]) == result.x.tolist()
    larger = replace(MODEL, variables={"reserve": (), "new": 1, "ship": (3, 2)}, bounds=None)
    assert start_of(larger, result) == [result["reserve"], 0, *result.x[:6]]


def test_a_result_is_matched_to_named_variables(result):
    backwards = replace(TWIN, bounds=None, variables=result.variables[::-1])
    assert backwards.evaluate(result).x.tolist() == result.x[::-1].tolist()
    assert TWIN.evaluate(result).objective == pytest.approx(result.objective)


def test_a_vector_needs_no_start_if_its_length_is_known():
    with pytest.raises(ValueError, match="x0: expected a start, as nothing else tells the number"):
        solve(replace(TWIN, constraints=TWIN.constraints[:1], bounds=(0, 9)))
    assert solved(replace(TWIN, bounds=(0, 9)), callback=lambda step: True).x.shape == (7,)


SITES = pd.Series([1.0, 2.0], ["north", "south"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"variables": {"ship": (3, 2.5)}},
            "the shape of block 'ship' of variables: expected a whole number",
        ),
        ({"variables": {"ship": -1}}, "block 'ship' of variables"),
        ({"variables": {}}, "variables: expected at least one block"),
        ({"variables": {1: 2, "1": 2}}, "read differently"),
        ({"bounds": {"shp": (0, 1)}}, r"bounds: there is no block 'shp'; there are \['ship', 'reserve'\]"),
        (
            {"bounds": {"ship": (0, [1, 2, 3])}},
            r"block 'ship' of bounds: expected shape \(3, 2\).*got \(3,\)",
        ),
        ({"bounds": {"ship": 1}}, r"block 'ship' of bounds: expected \(lower, upper\)"),
        ({"bounds": {"ship": ([0, 2], 1)}}, r"got 2.0 and 1.0 for ship\[0, 1\]"),
        (
            {"bounds": {"ship": (SITES, SITES[::-1])}},
            "block 'ship' of bounds: its labels come in another order",
        ),
        ({"bounds": {"reserve": (0.2, 0.8)}, "integrality": {"reserve": 1}}, "whole number.* for reserve"),
        ({"integrality": {"fee": 1}}, "integrality: there is no block 'fee'"),
        ({"bounds": [(0, 1)] * 3}, "bounds: expected 1 or 7 values, as in variables, got 3"),
        ({"integrality": [0, 1]}, "integrality: expected 1 or 7 values"),
        (
            {"g": lambda x, xi: {"a": xi["demand"] * [1, np.nan]}},
            r"got NaN in a\[1\] for the scenario in row",
        ),
        ({"x0": {"fee": 1}}, "x0: there is no block 'fee'"),
        ({"x0": {"ship": np.ones((2, 3))}}, r"block 'ship' of x0: expected shape \(3, 2\)"),
        ({"x0": {"reserve": np.nan}}, "got nan for reserve"),
        ({"g": lambda x, xi: x["shp"]}, r"'shp'\nIn g of served, x is a dict of the blocks \['ship', 'res"),
        ({"g": lambda x, xi: xi["load"]}, r"scenarios as a dict of the blocks \['demand', 'extra'\].$"),
        ({"g": lambda x, xi: {"cap": x["ship"]}}, "block 'cap' of g of served: expected 11 scenarios along"),
        ({"g": lambda x, xi: {"a": total(x, xi), "b": xi["extra"] > 1}}, "block 'b' of .*got booleans"),
        ({"g": lambda x, xi: {"a": np.zeros(11)}}, r"block 'a' of g of served: expected shape \(24,\)"),
        ({"g": lambda x, xi: {len(xi["extra"]): total(x, xi)}}, "g of served: there is no block 24"),
        ({"g": lambda x, xi: xi["demand"][:, None] - x["ship"]}, "The blocks of a dict may have more axes"),
        ({"members": ["a", "b", "c"]}, "members of served: g returns a dict"),
        ({"vjp": lambda x, xi, w: {"shp": 0}}, "the vjp of g of served: there is no block 'shp'"),
        ({"vjp": lambda x, xi, w: {"ship": PRICE.T}}, r"block 'ship' of the vjp.*\(3, 2\), got \(2, 3\)"),
        ({"grad": lambda x, xi: {"total": {"reserve": -1}}}, "block 'reserve' of block 'total' of the grad"),
        ({"grad": total_grad}, "the gradient of g of served: there is no block 'reserve'"),
        ({"objective": lambda x: PRICE.ravel() @ x[:6]}, "In the objective f, x is a dict"),
    ],
)
def test_an_error_names_the_block(changes, message):
    of_chance = changes.keys() <= {"g", "grad", "vjp", "members"}
    of_problem = {key: value for key, value in changes.items() if key != "x0"}
    with pytest.raises((ValueError, TypeError, KeyError), match=message):
        solved(with_chance(**changes) if of_chance else replace(MODEL, **of_problem), changes.get("x0"))


def test_a_design_to_score_must_be_whole():
    with pytest.raises(ValueError, match=r"x: expected every block, got none for \['reserve'\]"):
        MODEL.evaluate({"ship": 1})


def test_a_block_in_single_precision_sets_the_step_of_differences(result):
    def mixed(x, xi):
        return {"market": short(x, xi)["market"].astype(np.float32), "total": total(x, xi)}

    assert (
        MODEL._wrapper.chance_function(Chance(mixed, 0.1), "c", result.x, as_matrix(DATA)).precision == 1e-7
    )


def test_everything_speaks_of_names(result):
    assert result.table().index.tolist() == [f"ship[{i}, {j}]" for i in range(3) for j in range(2)] + [
        "reserve"
    ]
    assert list(result.risks[0].members) == ["market[0]", "market[1]", "total"]
    summary = " ".join(repr(result).split())
    assert "market[1] of served" in summary
    assert "plant[2]" in summary
    worst = flat_short(result.x, as_matrix(DATA)).argmax(axis=1)
    failures = MODEL.failures(result)
    assert failures.member.tolist() == [result.risks[0].members[j] for j in worst[failures.index]]
    assert result["ship[2, 1]"] == result.x[5]
    with pytest.raises(KeyError, match=r"no 'shp'; it has \['ship', 'reserve'\]"):
        result["shp"]


def test_names_stay_text_and_survive_a_file(tmp_path):
    odd = "=<b>$x^$"
    covered = Chance(lambda x, xi: {odd: xi[odd][:, None, None] - x[odd]}, 0.1)
    scenarios = {odd: DATA["demand"][:, 0]}
    problem = Problem(
        lambda x: x[odd].sum() + x[3] ** 2, [covered], scenarios, variables={odd: (2, 15), 3: ()}
    )
    result = solved(problem)
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert loaded[odd] == pytest.approx(np.full((2, 15), np.sort(scenarios[odd])[899]))
    assert problem.evaluate(loaded).objective == result.objective
    assert repr(loaded) == repr(result)
    assert "(2, 15)" in repr(loaded)
    assert "<b>" not in loaded._repr_html_()
    loaded.plot().savefig(tmp_path / "plot.png", dpi=20)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record: record["blocks"].update(ship=[3, 3]), "blocks: expected 7 entries"),
        (lambda record: record["blocks"].update(ship=[-3, -2]), r"blocks\['ship'\]"),
        (lambda record: record["limits"]["rows"][0].pop(), r"limits.rows\[0\]"),
        (lambda record: record["limits"]["rows"].append([]), "limits.rows: "),
    ],
)
def test_damaged_names_are_refused(result, tmp_path, damage, message):
    result.save(path := tmp_path / "result.json")
    damage(record := json.loads(path.read_text()))
    path.write_text(json.dumps(record))
    with pytest.raises(ValueError, match=message):
        Result.load(path)


def test_guarantees_and_the_frontier(result):
    fresh = draw(2000, seed=1)
    backwards = dict(reversed(fresh.items()))
    expected = certify(TWIN, result.x, as_matrix(fresh)).upper_bounds
    assert certify(MODEL, result, backwards).upper_bounds == expected
    points = frontier(MODEL, epsilons=[0.1, 0.2], constraint="served", progress=False)
    assert cost(points[1]) < cost(points[0])
    served, *rules = MODEL.constraints  # at best 8% fail, which is too near its own epsilon for a test
    sure = solved(replace(MODEL, constraints=[replace(served, epsilon=0.2), *rules]), confidence=0.9)
    assert sure.success
    assert cost(sure) > cost(points[1])


@pytest.mark.parametrize("method", [SGD(epochs=1), BatchGradient(iterations=5)])
def test_the_papers_methods(method):
    ours, twin = (
        solved(replace(p, constraints=p.constraints[:1]), np.ones(7), method) for p in (MODEL, TWIN)
    )
    assert ours.x == pytest.approx(twin.x, abs=1e-5)
    with pytest.raises(ValueError, match="cannot take plant, a Linear"):
        solved(MODEL, None, method)


def test_other_processes_give_the_same_design():
    problem = with_chance(vjp=short_vjp)
    with ProcessPoolExecutor(2) as executor:
        remote = solved(problem, executor=executor)
    np.testing.assert_array_equal(remote.x, solved(problem).x)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(remote))["ship"], remote["ship"])
