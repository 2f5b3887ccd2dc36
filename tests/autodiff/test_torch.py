"""What is particular to PyTorch: its default type, modules, and code that `vmap` cannot map."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from test_either_library import PRICE, XI, capacity, overload, solved

from chanceopt import Chance, Expectation, Problem

torch = pytest.importorskip("torch")
BUFFER = torch.zeros(2)


@pytest.fixture(scope="module")
def best():
    return pytest.approx(solved(capacity(None)).objective, rel=1e-5)


def filling(x, xi):
    values = torch.zeros(len(xi), 2)
    values[:, 0] = overload(x, xi)
    values[:, 1] -= 1e3
    return values


def overwriting(x, xi):
    x *= 2
    xi /= 2
    return overload(x, xi)


def buffering(x, xi):
    BUFFER[:] = x
    return overload(BUFFER, xi)


def branching(x, xi):
    """Only the later branch has a float32 constant."""
    return overload(x, xi) if x[1] < 3 else xi @ (torch.eye(2) @ x) - 10


def with_numpy(x, xi):
    return np.abs((xi - 0 * PRICE) * PRICE) @ (PRICE * x / PRICE**2) - 10


class Outside(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        return torch.from_numpy(2 * x.detach().numpy())

    @staticmethod
    def backward(context, w):
        return 2 * w


@pytest.mark.parametrize(
    "g",
    [
        filling,
        overwriting,
        buffering,
        branching,
        with_numpy,
        lambda x, xi: overload(x.float(), xi.to(torch.float32)),
        lambda x, xi: overload(Outside.apply(x) / 2, xi),
        lambda x, xi: overload(x, xi) + 0 * x.detach().max().item(),
    ],
)
def test_habits_of_eager_code_cost_no_digit(g, best):
    assert solved(capacity("torch", g)).objective == best
    x = np.array([3 + 1 / 3, 5 + 1 / 7])
    amounts = capacity("torch", g).failures(x)["amount"]
    assert amounts.to_numpy() == pytest.approx(capacity(None).failures(x)["amount"].to_numpy(), abs=1e-13)
    assert not BUFFER.any()


@pytest.mark.parametrize("g", [overload, filling])
def test_the_gradients_of_many_scenarios_take_one_call(g):
    calls = []
    solved(capacity("torch", lambda x, xi: calls.append(1) or g(x, xi)))
    assert len(calls) < 250, "the explanation alone takes 300 gradients"


def test_a_function_of_one_scenario_may_branch(best):
    def g(x, scenario):
        return scenario @ x - 10 if scenario[0] > 1 else (scenario * x).sum() - 10

    assert solved(capacity("torch", g, vectorized=False)).objective == best


@pytest.mark.parametrize("context", [torch.no_grad, torch.inference_mode])
def test_the_callers_settings_do_not_matter_and_stay(context, best):
    def g(x, xi):
        assert torch.get_default_dtype() is torch.float32  # which other threads would see
        return overload(x, xi)

    with context():
        assert solved(capacity("torch", g)).objective == best
        assert not torch.is_grad_enabled()


def by_backward(x, xi, w):
    leaf = torch.tensor(x.tolist(), requires_grad=True)
    total = w @ overload(leaf, xi)
    total.backward()
    return leaf.grad + 0 * total.item()


@pytest.mark.parametrize("vjp", [by_backward, torch.func.grad(lambda x, xi, w: w @ overload(x, xi))])
def test_a_given_vjp_may_use_autograd_itself(vjp, best):
    assert solved(capacity("torch", vjp=vjp)).objective == best


def loading(x, xi):
    model = torch.nn.Linear(2, 1, bias=False)
    torch.nn.utils.vector_to_parameters(x, model.parameters())
    return model(xi)[:, 0] - 10


@pytest.mark.parametrize(
    "g",
    [
        lambda x, xi: overload(torch.tensor([x[0], x[1]]), xi),
        lambda x, xi: overload(x.detach().numpy(), xi.numpy()),
        torch.no_grad()(overload),
        loading,
    ],
)
def test_an_answer_without_a_gradient_is_refused(g):
    with pytest.raises(ValueError, match="PyTorch cannot trace it"):
        solved(capacity("torch", g))


def test_threads_share_a_float32_module_which_stays_as_it_is():
    model = torch.nn.Sequential(
        torch.nn.BatchNorm1d(2, affine=False, eps=1e-12), torch.nn.Linear(2, 1, False)
    )
    start = dict(model.eval().named_parameters())
    before = model[1].weight.clone()

    def used(x, xi):
        return torch.func.functional_call(model, x, xi)[:, 0]

    problem = Problem(
        Expectation(lambda x, xi: -used(x, xi)),
        [Chance(lambda x, xi: used(x, xi) - 10, 0.05)],
        np.random.default_rng(0).normal(1, 0.2, (10_000, 2)),
        variables={name: weights.shape for name, weights in start.items()},
        autodiff="torch",
    )
    with ThreadPoolExecutor(2) as executor:
        result = solved(problem, start, executor=executor)
    assert result.objective == pytest.approx(-10 / (1 + 1.645 * 0.2 / 2**0.5), rel=0.01)
    assert model[1].weight is start["1.weight"]
    assert torch.equal(model[1].weight, before)
    assert model[1].weight.grad is None


def short(x, xi):
    return 10 - xi @ x


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_give_the_same_design():
    problem = Problem(torch.sum, [Chance(short, 0.05)], np.tile(XI, (5, 1)), (0, 20), autodiff="torch")
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        assert solved(problem, executor=executor).x == pytest.approx(solved(problem).x)
