"""What is particular to JAX: its setting for double precision, tracing and compilation."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from test_either_library import XI, capacity, overload, solved

from chanceopt import Chance, Expectation, Problem

jax = pytest.importorskip("jax")
jnp = jax.numpy


@pytest.fixture
def compilations():
    """A list that grows whenever XLA compiles."""
    seen = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def test_double_precision_stays_off_afterwards_and_in_other_threads():
    def g(x, xi):
        assert x.dtype == xi.dtype == jnp.ones(1).dtype == np.float64
        with ThreadPoolExecutor(1) as other:
            assert not other.submit(lambda: jax.config.jax_enable_x64).result()
        return overload(x, xi)

    solved(capacity("jax", g))
    with pytest.raises(ZeroDivisionError):
        solved(capacity("jax", lambda x, xi: 1 / 0))
    assert jnp.ones(1).dtype == np.float32


@pytest.mark.parametrize("gives_jitted", [True, False])
def test_a_function_may_also_run_in_single_precision_before_and_after(gives_jitted):
    weights = np.array([1 / 3, 1 / 7])

    def f(x):
        return -(x * weights).sum()

    jitted = jax.jit(f)
    assert jitted(np.ones(2)).dtype == np.float32
    problem = capacity("jax", f=jitted if gives_jitted else f)
    assert problem.evaluate([1, 1]).objective == pytest.approx(-10 / 21, rel=1e-14)
    result = solved(problem)
    assert jitted(result.x) == jax.jit(f)(result.x) == pytest.approx(result.objective)


def test_a_solve_compiles_few_programs_and_a_second_none(compilations):
    sizes = set()

    def g(x, xi):
        sizes.add(len(xi))
        return xi @ x - 10.123

    problem = Problem(
        lambda x: -jnp.log(x).sum(), [Chance(g, 0.05)], np.tile(XI, (20, 1)), (0.1, 20), autodiff="jax"
    )
    solved(problem)
    assert sizes == {1, 128, 4096}
    assert 4 <= len(compilations) <= 6
    compilations.clear()
    solved(problem, [2, 2])
    assert not compilations


def test_programs_that_read_alike_are_told_apart():
    """By a callback, or by a large constant within a compiled function."""

    def calling(number):
        return lambda x: jax.pure_callback(lambda y: number * y[0], x[0], x)

    def holding(number):
        table = np.r_[np.arange(5000.0), number, np.arange(5000.0)]
        return jax.jit(lambda x: (x[0] * table)[5000])

    for make in calling, holding:
        assert [capacity("jax", f=make(number)).evaluate([1, 1]).objective for number in (2.0, 3.0)] == [2, 3]


def assigning(x, xi):
    values = jnp.zeros(len(xi))
    values[:] = overload(x, xi)
    return values


@pytest.mark.parametrize(
    "g",
    [lambda x, xi: overload(x, xi) if x[0] > 0 else xi[:, 0], lambda x, xi: xi @ x[x > 0], assigning],
    ids=["if", "mask", "assignment"],
)
def test_what_needs_numbers_is_refused_with_the_way_past(g):
    with pytest.raises(ValueError, match="JAX cannot trace it.*jnp.where"):
        solved(capacity("jax", g))


def test_an_unrolled_loop_is_differentiated_rightly():
    def g(x, xi):
        return sum(overload(x, xi) * jnp.cos(0 * x[0] + 2 * np.pi * k) for k in range(50))

    assert solved(capacity("jax", g)).objective == pytest.approx(solved(capacity(None)).objective, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_are_refused_before_they_hang():
    problem = Problem(np.sum, [Chance(overload, 0.05)], np.tile(XI, (5, 1)), (0, 20), autodiff="jax")
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor,
        pytest.raises(ValueError, match="spawn"),
    ):
        solved(problem, executor=executor)


def pendulum(x, xi):
    """A network of 6 units holds it in a funnel for 40 steps. Returns the effort, and 80 members."""

    def step(state, funnel):
        angle, speed = state
        inputs = jnp.stack(state, 1)
        torque = jnp.tanh(inputs @ x[:12].reshape(2, 6) + x[12:18]) @ x[18:24] + x[24] + inputs @ x[25:]
        speed += 0.05 * (4 * jnp.sin(angle) + torque + xi[:, 2])
        angle += 0.05 * speed
        return (angle, speed), (torque**2, jnp.stack([angle, -angle]) - funnel)

    funnels = 0.08 + 0.85 * np.exp(-np.arange(1, 41) / 12)
    _, (efforts, excess) = jax.lax.scan(step, (xi[:, 0], xi[:, 1]), funnels)
    return efforts.mean(axis=0) + 1e-4 * x @ x, excess.reshape(80, -1).T


@pytest.mark.parametrize("seed", range(2))
def test_a_controller_keeps_the_scales_of_a_network_and_gets_no_risk_allocation(seed):
    """Or it takes several times the steps, and may end at ten times the effort."""
    rng = np.random.default_rng(seed)
    effort = Expectation(lambda x, xi: pendulum(x, xi)[0])
    in_funnel = Chance(lambda x, xi: pendulum(x, xi)[1], 0.05)
    xi = rng.normal(0, [0.3, 0.4, 0.5], (1000, 3))
    problem = Problem(effort, [in_funnel], xi, autodiff="jax")
    result = solved(problem, np.r_[rng.normal(0, 0.1, 25), -8, -2])
    assert "discard" not in result.history["phase"]
    assert result.objective < 1.6
