"""A `vjp` gives what `grad` and finite differences give, and a wrong one is found."""

from dataclasses import replace

import numpy as np
import pytest
import towns

from chanceopt import SGD, BatchGradient, Chance, check_gradients, solve
from chanceopt.applications import gas

either_way = pytest.mark.parametrize("joint", [True, False])


def solved(problem, *method):
    return solve(problem, towns.START, *method, progress=False)


def doubled_in_one_entry(x, xi, w):
    """Wrong in x[2], for the member 3, where the yield is above one."""
    extra = (w[:, 3] * towns.grad(x, xi)[:, 3, 2])[xi[:, 4] > 1].sum()
    return towns.vjp(x, xi, w) + [0, 0, extra]


def averaged(x, xi, w):
    return towns.vjp(x, xi, w) / len(xi)


def reversed_members(x, xi, w):
    return towns.vjp(x, xi, w[:, ::-1])


@either_way
@pytest.mark.parametrize("other", [{"grad": towns.grad}, {}], ids=["grad", "differences"])
def test_the_design_is_that_of_other_derivatives(joint, other):
    ours, theirs = (solved(towns.problem(joint=joint, **given)) for given in ({"vjp": towns.vjp}, other))
    assert (ours.status, theirs.status) == ("converged", "converged")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    assert ours.x == pytest.approx(theirs.x, abs=0.01)


@either_way
def test_a_vjp_is_used_in_place_of_a_grad(joint):
    def unwanted(x, xi):
        pytest.fail("grad was called")

    assert solved(towns.problem(grad=unwanted, vjp=towns.vjp, joint=joint)).success


@either_way
@pytest.mark.parametrize("tail", [(), (1,)], ids=["vector", "column"])
def test_a_single_member_gets_weights_shaped_like_its_answer(capacity, joint, tail):
    def vjp(x, xi, w):
        assert w.shape == (len(xi), *tail)
        return w.ravel() @ xi

    chance = Chance(lambda x, xi: (xi @ x - 10).reshape(-1, *tail), 0.1, vjp=vjp, joint=joint)
    problem = capacity(constraints=[chance])
    ours, plain = (solve(each, [1, 1], progress=False) for each in (problem, capacity(grad=lambda x, xi: xi)))
    assert ours.success
    assert ours.objective == pytest.approx(plain.objective, rel=1e-4)
    assert check_gradients(problem, [1, 2]).ok


@either_way
def test_a_vjp_may_overwrite_its_arguments_and_reuse_its_answer(joint):
    answer = np.empty(3)

    def untidy(x, xi, w):
        answer[:] = towns.vjp(x, xi, w)
        x[:] = xi[:] = w[:] = np.nan
        return answer

    problem = towns.problem(vjp=untidy, joint=joint)
    assert solved(problem).x.tolist() == solved(towns.problem(vjp=towns.vjp, joint=joint)).x.tolist()
    assert check_gradients(problem, towns.POINT).ok


@pytest.mark.parametrize("method", [SGD(50, 3, 0.01, [10, 100]), BatchGradient(30, 0.01, [10, 100])], ids=str)
def test_the_papers_methods_take_the_steps_that_grad_gives(method):
    def iterates(**given):
        seen = []
        solve(towns.problem(**given), towns.START, method, 0, False, lambda step: seen.append(step.x.copy()))
        return np.array(seen)

    ours = iterates(vjp=towns.vjp)
    np.testing.assert_allclose(ours, iterates(grad=towns.grad), rtol=1e-10)
    assert ours[-1].sum() > towns.START.sum(), "only the constraint's gradient can raise the cost"


@either_way
def test_a_right_vjp_passes_the_check(joint):
    check = check_gradients(towns.problem(vjp=towns.vjp, joint=joint), towns.POINT)
    assert check.ok
    assert "g of supply (vjp)" in check.checked


@either_way
def test_a_wrong_entry_is_located(joint):
    problem = towns.problem(vjp=doubled_in_one_entry, joint=joint)
    (wrong,) = check_gradients(problem, towns.POINT).mismatches
    assert (wrong.variables, wrong.variable, wrong.member) == ((2,), 2, 3)
    assert problem.scenarios[wrong.scenario, 4] > 1
    slope = towns.grad(towns.POINT, problem.scenarios)[wrong.scenario, 3, 2]
    assert (wrong.given, wrong.expected) == pytest.approx((2 * slope, slope), rel=1e-4)


def test_a_mean_for_a_sum_is_found():
    check = check_gradients(towns.problem(vjp=averaged), towns.POINT)
    assert "on a batch of several scenarios" in repr(check)
    assert not check.ok


@pytest.mark.parametrize(
    ("grad", "vjp", "culprit"),
    [
        (towns.grad, reversed_members, "g of supply (vjp)"),
        (lambda x, xi: 2 * towns.grad(x, xi), towns.vjp, "g of supply"),
    ],
)
def test_of_a_grad_and_a_vjp_only_the_wrong_one_is_blamed(grad, vjp, culprit):
    check = check_gradients(towns.problem(grad=grad, vjp=vjp), towns.POINT)
    assert [wrong.function for wrong in check.mismatches] == [culprit]


@pytest.mark.parametrize(
    ("joint", "vjp"),
    [(True, averaged), (False, reversed_members), (False, lambda x, xi, w: -towns.vjp(x, xi, w))],
)
def test_a_wrong_vjp_stalls_a_solve(joint, vjp):
    result = solved(towns.problem(vjp=vjp, joint=joint))
    assert result.status == "stalled"
    assert "vjp" in result.message


@pytest.mark.parametrize("vjp", [towns.grad, lambda x, xi, w, more: x, np.ones(3)])
def test_what_cannot_be_called_as_a_vjp_is_refused(vjp):
    with pytest.raises(TypeError, match="vjp: expected .*x, xi, w"):
        Chance(towns.g, 0.1, vjp=vjp)


@pytest.mark.parametrize("use", [solved, lambda problem: check_gradients(problem, towns.POINT)])
@pytest.mark.parametrize("answer", [np.ones(4), np.ones((1, 3)), 1.0, None])
def test_an_answer_of_the_wrong_shape_is_refused(use, answer):
    with pytest.raises((TypeError, ValueError), match="the vjp of g of supply: expected"):
        use(towns.problem(vjp=lambda x, xi, w: answer))


def test_the_gas_vjp_is_the_gradient_of_the_weighted_sum():
    problem, rng = gas.problem(gas.STAND_IN, gas.stand_in_demands(500)), np.random.default_rng(0)
    (chance,), xi = problem.constraints, problem.scenarios[:9]
    x = gas.start(problem) + rng.uniform(1, 2, xi.shape[1])
    w = rng.normal(size=xi.shape)
    slopes = [(w * (chance.g(x + h, xi) - chance.g(x - h, xi))).sum() / 2e-3 for h in 1e-3 * np.eye(len(x))]
    assert chance.vjp(x, xi, w) == pytest.approx(slopes, rel=1e-5)
    assert check_gradients(problem, x).ok


def test_the_gas_design_is_that_of_its_grad():
    problem = gas.problem(gas.STAND_IN, gas.stand_in_demands(500))
    without = replace(problem, constraints=[replace(problem.constraints[0], vjp=None)])
    ours, theirs = (solve(each, gas.start(problem), progress=False) for each in (problem, without))
    assert ours.success
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)


def test_a_vjp_that_is_not_finite_stalls_a_solve():
    problem = towns.problem(vjp=lambda x, xi, w: np.full(3, np.nan))
    assert solve(problem, towns.START, progress=False).status == "stalled"
