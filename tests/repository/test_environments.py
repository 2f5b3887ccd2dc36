"""Files that are replaced, executors that remember, and installations that cannot be written to."""

import os
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client

from chanceopt.evaluation.workers import Batch, Job, Workers
from chanceopt.scenarios import mapped
from chanceopt.scenarios.given import as_source
from chanceopt.scenarios.rows import Rows


@pytest.mark.parametrize("maps", [mapped.MAPS, "no such list"])
@pytest.mark.parametrize("away", [os.remove, lambda path: os.rename(path, f"{path}.old")])
def test_a_map_keeps_its_values_when_another_file_takes_its_place(tmp_path, monkeypatch, maps, away):
    monkeypatch.setattr(mapped, "MAPS", maps)
    path, xi = tmp_path / "two words.npy", np.asfortranarray(np.arange(6000.0).reshape(-1, 2))
    np.save(path, xi)
    old = np.load(path, mmap_mode="r")
    assert isinstance(as_source(old), mapped.MappedFile)
    away(path)
    np.save(path, np.asfortranarray(np.where(xi == 3001, -1, xi)))
    np.testing.assert_array_equal(as_source(old[1:]).read(range(2999)), xi[1:])


def test_the_workers_of_dask_are_counted():
    with Client(processes=False, n_workers=1, threads_per_worker=3, dashboard_address=None) as client:
        assert Workers(client.get_executor()).count == 3


def test_dask_does_not_answer_from_memory(tmp_path):
    def task(xi, check):
        return (tmp_path / "limit").read_text()

    kept, answers = [], []
    rows = Rows.all_of(as_source(np.ones(2)))
    batches = [Batch(slice(0, 1), ()), Batch(slice(1, 2), ())]
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        submit = client.submit  # Dask remembers an answer for as long as its future is kept
        client.submit = lambda *call, **options: kept.append(submit(*call, **options)) or kept[-1]
        for text in "12":
            (tmp_path / "limit").write_text(text)
            job = Workers(client.get_executor()).submit(Job(task, rows, batches))
            answers += [answer for _, answer in job.result().by_batch]
    assert answers == ["1", "1", "2", "2"]


def test_kernels_run_where_no_cache_can_be_written():
    script = """
from numba.core import caching

def refuse(self):
    raise PermissionError("read-only")

caching._CacheLocator.ensure_cache_path = refuse
import numpy as np
import chanceopt as c
from chanceopt.applications import fishing, gas, separator

chance = c.Chance(lambda x, xi: xi - x, 0.1)
problem = c.Problem(np.sum, [chance], np.random.default_rng(0).random((200, 2)))
print(c.solve(problem, [1, 1], c.SGD(epochs=1), progress=False).x.shape)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "(2,)", done.stderr
