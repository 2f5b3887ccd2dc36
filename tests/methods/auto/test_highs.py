"""HiGHS in a forked child, beside a pool of the user's, in several threads, and under Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize

from chanceopt.solving.highs import solve_milp

PATIENCE = 120  # seconds after which a call counts as hung
FORK = f"""
import os, signal
import numpy as np
from scipy.optimize import LinearConstraint, milp
from chanceopt import Chance, Problem, solve

rng = np.random.default_rng(0)
mean = rng.uniform(5, 30, 12)
weights = rng.normal(mean, 0.2 * mean, (300, 12))
value = mean * rng.uniform(0.7, 1.4, 12)
room = 0.45 * mean.sum()
fits = Chance(lambda x, xi: xi @ x - room, 0.05)
problem = Problem(lambda x: -value @ x, [fits], weights, (0, 1), integrality=1)

def report():
    result = solve(problem, np.zeros(12), progress=False)
    print(result.success, result.x.tolist(), flush=True)

def own_milp():
    fits = LinearConstraint(mean, ub=room)
    assert milp(-value, integrality=1, bounds=(0, 1), constraints=fits, options=dict(threads=4)).success

report()
own_milp()
report()
if os.fork() == 0:
    signal.alarm({PATIENCE // 2})  # a child that hangs must not outlive the test
    report()
    os._exit(0)
os.wait()
"""


def smallest_integer(least=1.5):
    options = {"mip_pool_soft_limit": 1}  # which SciPy does not list
    rule = optimize.LinearConstraint([1], lb=least)
    return solve_milp(np.ones(1), integrality=1, bounds=(0, 99), constraints=rule, options=options).x[0]


def test_a_solve_is_the_same_beside_a_pool_of_the_users_and_in_a_forked_child():
    run = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True, timeout=PATIENCE)
    assert run.returncode == 0, run.stderr
    lines = run.stdout.splitlines()
    assert lines[0].startswith("True")
    assert lines == [lines[0]] * 3


@pytest.mark.filterwarnings("error")
def test_threads_get_their_own_answers_and_no_warning():
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(smallest_integer, np.arange(80) + 0.5))
    assert found == pytest.approx(np.arange(80) + 1)


def test_the_users_own_call_is_still_warned_of_its_options():
    with warnings.catch_warnings(action="error"):
        smallest_integer()
        with pytest.raises(RuntimeWarning, match="Unrecognized options"):
            optimize.milp([1], options={"misspelt": 1})


def test_an_error_of_milp_reaches_the_caller():
    with pytest.raises(ValueError, match="finite numbers"):
        solve_milp(np.array([np.nan]), integrality=1, bounds=(0, 1), constraints=None, options={})


def test_ctrl_c_does_not_wait_for_highs(monkeypatch):
    released = threading.Event()
    finished = threading.Event()

    def busy(*arguments, **keywords):
        """Like compiled code, it holds back the signal from its own thread until it returns."""
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        os.kill(os.getpid(), signal.SIGINT)
        released.wait(PATIENCE)
        finished.set()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

    monkeypatch.setattr(optimize, "milp", busy)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores the signal
    try:
        with pytest.raises(KeyboardInterrupt):
            smallest_integer()
        assert not finished.is_set()
    finally:
        released.set()
        signal.signal(signal.SIGINT, handler)
