"""Samplers, mapped files and executors: bounded batches, and the same answer whichever way they are run."""

import gc
import os
import pickle
import signal
import traceback
import tracemalloc
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from benchmarks import papers, problems
from chanceopt import Auto, BatchGradient, Chance, Expectation, Problem, Sampler, certify, frontier, solve
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.mapped import MappedFile
from chanceopt.scenarios.sources import BLOCK_ROWS

CASE = problems.portfolio(5, 60_000, stored=False)


def solved(problem, **options):
    return solve(problem, CASE.x0, progress=False, **options)


@pytest.fixture
def mapped(tmp_path):
    np.save(tmp_path / "returns.npy", np.asarray(CASE.problem.scenarios))
    return replace(CASE.problem, scenarios=np.load(tmp_path / "returns.npy", mmap_mode="r"))


def test_a_sampler_is_scored_on_the_scenarios_that_it_gives_as_an_array():
    result, xi = solved(CASE.problem), np.asarray(CASE.problem.scenarios)
    assert result.success
    assert result.failure_rates == np.mean(xi @ result.x[:-1] < result.x[-1])
    assert len(np.unique(xi[:, 0])) == len(xi) == 60_000
    assert result.objective == pytest.approx(CASE.optimum, rel=0.002)


def test_a_samplers_scenarios_are_fixed_by_its_seed():
    xi = np.asarray(Sampler(lambda rng, count: rng.random(count), 20_000, seed=7))
    second_block = np.random.default_rng(np.random.SeedSequence(7, spawn_key=(0, 1)))
    assert xi[2**14] == second_block.random()


@pytest.mark.parametrize(
    ("draw", "size", "message"),
    [
        (
            lambda rng, count: np.random.default_rng().random(count),
            9,
            "take all randomness from the argument",
        ),
        (
            lambda rng, count: rng.random((2, count)),
            9,
            r"draw: expected shape \(7, 7\) for count = 7, got \(2, 7\)",
        ),
        (lambda rng, count: rng.random(count), 0, "size: expected a whole number"),
        (lambda rng, count: np.where(np.arange(count) == 40, np.nan, 1), 99, "NaN in row 40"),
    ],
)
def test_a_bad_sampler_is_named(draw, size, message):
    with pytest.raises(ValueError, match=message):
        np.asarray(Sampler(draw, size))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("view", [np.s_[:], np.s_[1000:], np.s_[::-2, 1:], np.s_[:, 2]])
def test_any_view_of_a_mapped_file_is_read_in_place(tmp_path, order, view):
    data = np.arange(120_000, dtype="f4").reshape((-1, 3), order=order)
    np.save(tmp_path / "data.npy", data)
    source = pickle.loads(pickle.dumps(as_source(np.load(tmp_path / "data.npy", mmap_mode="r")[view])))
    assert isinstance(source, MappedFile)
    np.testing.assert_array_equal(source.read(range(5, 19_000)), data[view][5:19_000])
    np.testing.assert_array_equal(source.read(np.array([3, 3, 17_000])), data[view][[3, 3, 17_000]])


def test_a_mapped_file_gives_the_answer_of_its_array(mapped):
    np.testing.assert_array_equal(
        solved(mapped).x, solved(replace(mapped, scenarios=np.array(mapped.scenarios))).x
    )


def test_memory_and_batches_stay_bounded():
    case, batches = problems.portfolio(20, 10**6, stored=False), []
    chance = case.problem.constraints[0]

    def watched(function):
        return lambda x, xi: batches.append(len(xi)) or function(x, xi)

    constraints = [Chance(watched(chance.g), 0.05, watched(chance.grad)), case.problem.constraints[1]]
    tracemalloc.start()
    result = solve(replace(case.problem, constraints=constraints), case.x0, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert result.epochs < 4
    assert max(batches) <= BLOCK_ROWS
    assert peak < 80e6  # the scenarios would take 160e6


def test_an_expectation_costs_no_second_full_gradient(monkeypatch):
    monkeypatch.setattr("chanceopt.solving.incumbent.explained", lambda *_: None)  # which takes its own
    monkeypatch.setattr("chanceopt.methods.auto.checked.better_design", lambda *_: None)  # and so would this
    case, batches = papers.fishing_case(100, 10**5), []
    f = case.problem.objective
    watched = replace(f, grad=lambda x, xi: batches.append(len(xi)) or f.grad(x, xi))
    assert solve(replace(case.problem, objective=watched), case.x0, progress=False).success
    assert 10**5 < sum(batches) < 2 * 10**5


def test_a_solve_frees_its_copies_without_the_garbage_collector():
    case = problems.portfolio(20, 10**5)
    solve(case.problem, case.x0, progress=False)
    gc.disable()
    tracemalloc.start()
    solve(case.problem, case.x0, progress=False)
    left = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    gc.enable()
    assert left < 4 * 10**5  # half of one number for each scenario


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, np.float32])
def test_the_scan_for_nan_takes_huge_and_infinite_values_for_numbers(kind):
    xi = np.array([[1e30, np.inf], [-np.inf, np.finfo(kind([0.0]).dtype).max], [0, 1]])
    assert as_source(kind(xi)).size == 3
    xi[2, 1] = np.nan
    with pytest.raises(ValueError, match="NaN in row 2, column 1"):
        as_source(kind(xi))


@pytest.mark.parametrize("method", [Auto(), BatchGradient(3)])
def test_threads_do_not_change_a_bit(method):
    xi = np.random.default_rng(0).normal(size=(30_000, 120))
    objective = Expectation(lambda x, xi: ((x - xi - 1) ** 2).sum(axis=1), lambda x, xi: 2 * (x - xi - 1))
    chance = Chance(lambda x, xi: (xi * x).sum(axis=1) - 3, 0.1, lambda x, xi: xi)
    found = []
    for threads in (1, 3):
        with ThreadPoolExecutor(threads) as pool, threadpool_limits(threads):
            options = {"executor": pool if threads > 1 else None, "progress": False}
            found.append(solve(Problem(objective, [chance], xi), np.ones(120), method, **options))
    assert found[0].x.tobytes() == found[1].x.tobytes()
    assert found[0].objective == found[1].objective


class Post(Executor):
    """Pickles each task, as a cluster would, and notes the size of the parcel."""

    def __init__(self):
        self.sizes = []

    def submit(self, *task):
        parcel, future = cloudpickle.dumps(task), Future()
        self.sizes.append(len(parcel))
        function, *arguments = pickle.loads(parcel)
        future.set_result(function(*arguments))
        return future


def test_workers_get_seeds_or_offsets_and_not_data(mapped):
    for problem in (CASE.problem, mapped):
        post = Post()
        np.testing.assert_array_equal(solved(problem, executor=post).x, solved(problem).x)
        assert max(post.sizes) < 100_000  # row numbers and weights; a batch of scenarios would take 600,000


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as connected:
        yield connected


def with_g(source, **names):
    """The problem with a g defined as in a notebook's cell: in __main__, where no worker can import it."""
    cell = {"__name__": "__main__", "os": os, "signal": signal, **names}
    exec(source, cell)
    chance, simplex = CASE.problem.constraints
    return replace(CASE.problem, constraints=[replace(chance, g=cell["g"]), simplex])


@pytest.mark.filterwarnings("ignore:fresh_scenarios repeat")
def test_a_dask_cluster_gives_the_serial_answer(client, mapped):
    problem, executor = with_g("def g(x, xi): return x[-1] - xi @ x[:-1]"), client.get_executor()
    x = solved(problem).x
    np.testing.assert_array_equal(solved(problem, executor=executor).x, x)
    assert certify(problem, x, mapped.scenarios[:9999], executor=executor).failure_rates == (
        certify(problem, x, mapped.scenarios[:9999]).failure_rates
    )
    here, there = (frontier(mapped, x, [0.1, 0.2], progress=False, executor=way) for way in (None, executor))
    assert here.table().equals(there.table())


def test_one_dask_worker_that_draws_other_scenarios_is_found(client):
    def draw(rng, count):
        return rng.normal(1.2 if os.getpid() == odd else 1.1, 0.1, (count, 5))

    processes = client.run(os.getpid)
    usual_worker, odd_worker = processes
    odd = processes[odd_worker]
    problem = replace(CASE.problem, scenarios=Sampler(draw, 2000))
    assert solved(problem, executor=client.get_executor(workers=[usual_worker])).success
    with pytest.raises(ValueError, match=f"different ones in process {odd} "):
        solved(problem, executor=client.get_executor(workers=[odd_worker]))


def test_an_error_in_g_reaches_the_user_with_its_traceback(client):
    def fragile(x, xi):
        if os.getpid() != here:
            raise ZeroDivisionError("the simulator broke")
        return xi[:, 0]

    here = os.getpid()
    with pytest.raises(ZeroDivisionError, match="the simulator broke") as caught:
        solved(replace(CASE.problem, constraints=[Chance(fragile, 0.1)]), executor=client.get_executor())
    assert "fragile" in [frame.name for frame in traceback.extract_tb(caught.value.__traceback__)]


def test_a_killed_worker_loses_nothing(client, tmp_path):
    source = """def g(x, xi):
        if len(xi) > 10_000 and os.getpid() != here and os.path.exists(fuse):
            try:
                os.remove(fuse)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileNotFoundError:
                pass
        return x[-1] - xi @ x[:-1]"""
    (tmp_path / "fuse").touch()
    problem = with_g(source, here=os.getpid(), fuse=str(tmp_path / "fuse"))
    np.testing.assert_array_equal(solved(problem, executor=client.get_executor()).x, solved(problem).x)
    assert not (tmp_path / "fuse").exists()
