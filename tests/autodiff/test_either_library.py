"""A problem in JAX or PyTorch gives what its twin in NumPy gives, with derivatives by hand."""

import importlib
import math
import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import towns
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from chanceopt import (
    SGD,
    Auto,
    BatchGradient,
    Chance,
    CVaR,
    Expectation,
    FailureRate,
    Linear,
    Problem,
    Quantile,
    certify,
    check_gradients,
    frontier,
    solve,
)
from chanceopt.evaluation.meter import Meter
from chanceopt.problem.standard_form import standard_form

XI = np.random.default_rng(0).normal(1, 0.2, (1000, 2))
PRICE = np.array([1, 1.2])


def solved(problem, x0=(1, 1), **options):
    result = solve(problem, x0, Auto(calibrate=False), progress=False, **options)
    assert result.success, result.message
    return result


def loss(x):
    return -(x @ PRICE)


def overload(x, xi):
    return xi @ x - 10


def capacity(library, g=overload, f=loss, others=(), **options):
    return Problem(f, [Chance(g, 0.05, **options), *others], XI, (0, 20), autodiff=library)


def supply(module, x, xi):
    """`towns.g`, for any process."""
    return xi[:, :4] - xi[:, 4:] * importlib.import_module(module).log1p(towns.REACH @ x)


def total(x):
    return x.sum()


def towns_in(library, xp, size=1000, **options):
    chance = Chance(partial(supply, xp.__name__), 0.1, **options)
    return Problem(total, [chance], towns.draw(size), (0, None), autodiff=library)


@pytest.mark.parametrize("size", [1, 3, 128, 129, 2049, 5000])
def test_values_and_derivatives_have_all_their_digits_in_a_batch_of_any_size(library, xp, size):
    g = standard_form(towns_in(library, xp), towns.START, Meter()).chances[0].g
    x, xi, w = towns.POINT, towns.draw(size), np.random.default_rng(1).normal(size=(size, 4))
    close = partial(np.testing.assert_allclose, rtol=1e-11, atol=1e-13)
    close(g.values(x, xi), towns.g(x, xi))
    close(g.given_vjp(x, xi, w), towns.vjp(x, xi, w))
    close(g.given_row_vjp(x, xi, w), np.einsum("sm,smn->sn", w, towns.grad(x, xi)))


EIGHT = Linear(total, 8, 8)
FITS = Chance(overload, 0.05)
TERMS = {
    "a mean": (Expectation(lambda x, xi: ((xi * x - 5) ** 2).sum(1)), [FITS]),
    "a quantile": (Quantile(overload, 0.9), [EIGHT]),
    "a CVaR": (CVaR(overload, 0.9), [EIGHT]),
    "a rate": (FailureRate(overload), [Linear(total, 9, 9)]),
    "limits": (loss, [CVaR(overload, 0.9), Expectation(lambda x, xi: xi[:, 1] * x[1] - 3)]),
    "members": (loss, [Chance(lambda x, xi: xi * x - 5, 0.05, joint=False)]),
    "a list": (loss, [FITS, NonlinearConstraint(lambda x: [x[0] * x[1], x[1] ** 2], -np.inf, [99, 16])]),
    "one scenario": (loss, [Chance(overload, 0.05, vectorized=False)]),
    "distorted": (loss, [Chance(lambda x, xi: (xi * x - 5) ** 3, 0.1)]),
    "a constant cost": (lambda x: 0, [FITS]),
}


@pytest.mark.parametrize("case", TERMS)
def test_each_term_gives_what_it_does_in_numpy(library, case):
    problem = Problem(*TERMS[case], XI, (0, 20))
    ours = replace(problem, autodiff=library)
    assert solved(ours).objective == pytest.approx(solved(problem).objective, rel=5e-3)
    check = check_gradients(ours, [2, 3])
    assert check.ok
    assert check.checked


@pytest.mark.parametrize(
    "options",
    [{"weights": 1 + np.arange(1000) % 3}, {"integrality": 1}, {"projection": lambda x: x.clip(0, 5)}],
    ids=lambda options: [*options][0],
)
def test_each_option_gives_what_it_does_in_numpy(library, options):
    problem = Problem(Expectation(lambda x, xi: -xi @ (PRICE * x)), [FITS], XI, (0, 20), **options)
    ours = solved(replace(problem, autodiff=library))
    assert ours.objective == pytest.approx(solved(problem).objective, rel=1e-4)


@pytest.mark.parametrize("vectorized", [True, False])
def test_blocks(library, vectorized):
    problem = Problem(
        lambda x: -x["a"] - 1.2 * x["b"].sum(),
        [
            Chance(
                lambda x, xi: {
                    "z": xi["u"] * x["a"] + xi["v"] * x["b"].sum() - 10,
                    "a": x["a"] - 30 * xi["u"],
                },
                0.05,
                vectorized=vectorized,
            ),
            Linear(lambda x: {"each": x["b"], "twice": 2 * x["a"]}, ub={"each": 2.5, "twice": 99}),
        ],
        {"u": XI[:, 0], "v": XI[:, 1].astype(np.float32)},
        variables={"a": (), "b": (1, 2)},
        bounds={"a": (0, 20)},
    )
    ours = solved(replace(problem, autodiff=library), None)
    assert ours["b"] == pytest.approx(np.full((1, 2), 2.5))
    assert ours.objective == pytest.approx(solved(problem, None).objective, rel=1e-4)
    assert tuple(ours.risks[0].members) == ("z", "a")


@pytest.mark.parametrize("kind", ["grad", "vjp"])
def test_a_given_derivative_is_used_and_its_term_is_not_traced(library, xp, kind):
    def in_numpy(x, xi):
        assert not isinstance(x, np.ndarray)
        return np.asarray(xi) @ np.array(x.tolist()) - 10

    right = {"grad": lambda x, xi: xi, "vjp": lambda x, xi, w: w @ xi}[kind]
    ours = solved(capacity(library, in_numpy, **{kind: right}))
    assert ours.objective == pytest.approx(solved(capacity(None)).objective, rel=1e-4)
    wrong = capacity(library, **{kind: lambda *arguments: 2 * right(*arguments)})
    assert not check_gradients(wrong, [2, 3]).ok


def test_a_given_jacobian_may_be_sparse(library):
    limits = NonlinearConstraint(
        lambda x: x**2, 0, 16, lambda x: sparse.diags_array(2 * np.array(x.tolist()))
    )
    assert solved(capacity(library, others=[limits])).x[1] == pytest.approx(4)


@pytest.mark.parametrize("scenarios", [XI[::-1, ::-1], (10 * XI).astype(int), XI.astype(np.float32)])
def test_scenarios_of_any_type_and_order(library, scenarios):
    problem = Problem(loss, [FITS], scenarios, (0, 20))
    ours = solved(replace(problem, autodiff=library))
    assert ours.objective == pytest.approx(solved(problem).objective, rel=1e-4)


def test_float32_constants_do_not_round_the_values(library, xp):
    price = xp.asarray([1, 1.25], dtype=xp.float32)
    problem = capacity(library, f=lambda x: x @ price + (x[0] * price).sum() + xp.asarray([0.1])[0])
    assert problem.evaluate([1 / 3, 1 / 7]).objective == pytest.approx(3.25 / 3 + 1.25 / 7 + 0.1, rel=1e-14)


def test_differences_stand_in_for_a_derivative_that_is_nan(library, xp):
    def g(x, xi):
        return overload(x, xi) + xp.where(xi[:, 0] > 1, xp.sqrt((1 + x[0]) * (xi[:, 0] - 1)), 0)

    def twin(x, xi):
        return overload(x, xi) + np.sqrt((1 + x[0]) * (xi[:, 0] - 1).clip(0))

    def f(x):
        return loss(x) + xp.where(x[0] > 30, xp.sqrt(x[0] - 30), 0)

    ours = solved(capacity(library, g, f))
    assert ours.objective == pytest.approx(solved(capacity(None, twin)).objective, rel=1e-3)


def into_numpy(x, xi):
    values = np.zeros(len(xi))
    values[:] = overload(x, xi)
    return values


@pytest.mark.parametrize(
    "g",
    [
        lambda x, xi: overload(x, xi) + 1e-3 * x[0].item(),
        lambda x, xi: overload(x, xi) + math.sqrt(x[0]),
        lambda x, xi: overload(x, xi) + np.linalg.norm(x),
        into_numpy,
    ],
    ids=["item", "math", "linalg", "array"],
)
def test_a_function_that_leaves_the_library_is_refused(library, g):
    with pytest.raises(ValueError, match=r"g of constraints\[0\]: (JAX|PyTorch) cannot trace it"):
        solved(capacity(library, g))


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda x, xi: overload(x, xi).sum(), r"expected shape \(7,\) or \(7, m\) .* got \(\)"),
        (lambda x, xi: (xi * x).T, r"got \(2, 7\)"),
        (lambda x, xi: overload(x, xi) > 0, "got booleans"),
        (lambda x, xi: None, "got None"),
        (lambda x, xi: overload(x, xi - xi.mean(0) + 1), "mixes its scenarios"),
    ],
)
def test_a_wrong_answer_is_described_as_in_numpy(library, g, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solved(capacity(library, g))


def test_a_mean_that_divides_by_the_size_of_its_batch_is_refused(library):
    with pytest.raises(ValueError, match="the objective f mixes its scenarios"):
        solved(capacity(library, f=Expectation(lambda x, xi: -xi @ x / len(xi))))


def test_a_second_solve_sees_a_global_that_has_changed(library):
    limits = {"number": 10, "array": np.zeros(2)}
    problem = capacity(library, lambda x, xi: xi @ (x + limits["array"]) - limits["number"])
    first = solved(problem)
    limits["number"] = 20
    assert solved(problem).objective == pytest.approx(2 * first.objective, rel=1e-3)
    limits["array"] += 1
    assert solved(problem).objective == pytest.approx(2 * first.objective + 2.2, rel=1e-3)


@pytest.mark.parametrize("options", [{"method": Auto(calibrate=True)}, {"confidence": 0.9}], ids=str)
def test_a_design_for_new_data(library, xp, options):
    ours, theirs = (
        solve(each, towns.START, progress=False, **options)
        for each in (towns_in(library, xp, 300), towns.problem(300, grad=towns.grad))
    )
    assert ours.success
    assert ours.objective == pytest.approx(theirs.objective, rel=0.01)


def test_certify_and_frontier(library, xp):
    ours, theirs = towns_in(library, xp), towns.problem(vjp=towns.vjp)
    fresh = towns.draw(5000, seed=1)
    assert (
        certify(ours, towns.POINT, fresh).failure_rates == certify(theirs, towns.POINT, fresh).failure_rates
    )
    curves = [frontier(each, towns.START, [0.1, 0.2], progress=False) for each in (ours, theirs)]
    found, expected = ([result.objective for result in curve] for curve in curves)
    assert found == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("method", [SGD(50, 3, 0.01, [10, 100]), BatchGradient(30, 0.01, [10, 100])], ids=str)
def test_the_papers_methods_take_the_same_steps(library, xp, method):
    def iterates(problem):
        seen = []
        solve(problem, towns.START, method, 0, False, lambda step: seen.append(step.x.copy()))
        return seen

    np.testing.assert_allclose(iterates(towns_in(library, xp)), iterates(towns.problem(vjp=towns.vjp)), 1e-9)


@pytest.mark.parametrize(
    "pool",
    [ThreadPoolExecutor, partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))],
    ids=["threads", "processes"],
)
def test_an_executor_changes_nothing(library, xp, pool):
    problem = towns_in(library, xp, 5000)
    with pool(2) as executor:
        shared = solved(problem, towns.START, executor=executor)
    assert shared.x.tolist() == solved(problem, towns.START).x.tolist()


@pytest.mark.parametrize("name", ["numpy", "JAX", True, np])
def test_another_name_is_refused(name):
    with pytest.raises(ValueError, match="autodiff: expected None, 'jax' or 'torch'"):
        capacity(name)


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_missing_library_is_named_with_its_extra(monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf"chanceopt\[{name}\]"):
        capacity(name)


def test_a_library_is_imported_only_when_asked_for(library):
    code = f"""
import sys, chanceopt as c
terms = sum, [c.Chance(lambda x, xi: xi - x, 0.1)], range(100)
c.solve(c.Problem(*terms), [0], progress=False)
assert not {{"jax", "torch"}} & set(sys.modules)
c.Problem(*terms, autodiff="{library}")
assert {{"jax", "torch"}} & set(sys.modules) == {{"{library}"}}
"""
    subprocess.run([sys.executable, "-c", code], check=True)
