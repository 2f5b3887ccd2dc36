"""The notebooks of the paper's applications in a live kernel: the stop button, and false findings."""

import re
from contextlib import contextmanager
from typing import NamedTuple

import pytest
from cells import NOTEBOOKS, sources
from jupyter_client.manager import start_new_kernel

TINY = {
    "fishing": "size = 200; steps = [20, 30]; minibatches = [20, 100]; epochs = [1, 2]; penalties = [10]",
    "gas_network": "scenarios = 200; minibatches = [50, 100]; epochs = [1, 2]; penalties = [1e-4]",
    "separator": "sizes = [50, 100]; repeats = 2; test_size = 200; epochs = 1; penalties = [10]; "
    "final_time = 0.3; final_times = [0.6]",
}
# Counts the solves, and sends a real SIGINT, as the button does, in the middle of a chosen one.
BUTTON = """
import signal, chanceopt, matplotlib.figure, matplotlib.pyplot

class Button:
    solves, pressed_in = 0, None

def solve_and_press(*arguments, solve=chanceopt.solve, **options):
    Button.solves += 1
    if Button.solves == Button.pressed_in:
        options["callback"] = lambda step: signal.raise_signal(signal.SIGINT)
    return solve(*arguments, **options)

chanceopt.solve = solve_and_press
matplotlib.figure.Figure.savefig = lambda *arguments, **options: None  # it takes most of a tiny run
matplotlib.pyplot.show = matplotlib.pyplot.close
"""
CUT_SHORT = "Interrupted: objective "  # how the result of an interrupted solve begins


class Kernel:
    def __init__(self, manager, client):
        self.manager = manager
        self.client = client

    def run(self, code, status="ok", watch=lambda text: None):
        """What a cell shows. After the status "error", Jupyter cancels the cells that wait."""
        texts = []

        def collect(message):
            content = message["content"]
            texts.append(content.get("data", {}).get("text/plain") or content.get("text", ""))
            texts.extend(f"Traceback: {line}" for line in content.get("traceback", []))
            watch(texts[-1])

        reply = self.client.execute_interactive(code, output_hook=collect, stop_on_error=False, timeout=300)
        shown = "\n".join(filter(None, texts))
        assert (reply["content"]["status"], "Traceback" in shown) == (status, False), f"{code}\n{shown}"
        return shown


@contextmanager
def opened(name, folder):
    """A kernel that has the notebook's parameters, at a tiny size."""
    manager, client = start_new_kernel(kernel_name="python3", cwd=str(NOTEBOOKS))
    try:
        kernel = Kernel(manager, client)
        kernel.run(f"{sources(name)[0]}\n{TINY[name]}\noutput = {str(folder)!r}")
        yield kernel
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


class Cell(NamedTuple):
    source: str
    shown: str
    solves: int
    stopped: str = ""  # what it shows if the button is pressed in its last solve
    kept: str = ""  # the statuses of the results in the variable `interrupted`


def tried(kernel, source):
    """Run a cell. If it solves anything, run it again and press the button."""
    kernel.run("Button.solves = 0")
    shown = kernel.run(source)
    solves = int(kernel.run("Button.solves"))
    if not solves:
        return Cell(source, shown, solves)
    kernel.run(f"Button.solves, Button.pressed_in = 0, {solves}")
    stopped = kernel.run(source, status="error")
    kept = kernel.run(
        "kept = interrupted.values() if isinstance(interrupted, dict) else [interrupted]\n"
        "print(*[getattr(answer, 'result', answer).status for answer in kept], sep=';')"
    )
    kernel.run("Button.pressed_in = None")
    return Cell(source, shown, solves, stopped, kept.strip())


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    found = {}
    for name in TINY:
        with opened(name, tmp_path_factory.mktemp(name)) as kernel:
            kernel.run(BUTTON)
            found[name] = [tried(kernel, source) for source in sources(name)[1:]]
    return found


@pytest.mark.parametrize(("name", "count"), [("fishing", 5), ("gas_network", 2), ("separator", 7)])
def test_a_stop_in_any_loop_shows_the_runs_that_had_finished(cells, name, count):
    loops = [cell for cell in cells[name] if cell.solves > 1]
    assert len(loops) == count
    for cell in loops:
        done = cell.solves - 1
        assert f"{done} of {cell.solves} runs had finished" in cell.stopped, cell.source
        assert "failure rate" in cell.stopped
        assert re.findall(r"^(\d+) ", cell.stopped, re.M)[-1] == str(done - 1), "the last row of the table"
        assert CUT_SHORT not in cell.stopped
        statuses = cell.kept.split(";")
        assert (len(statuses), "interrupted" in statuses) == (done, False)


@pytest.mark.parametrize("name", TINY)
def test_a_stop_in_a_single_run_shows_its_design_so_far(cells, name):
    singles = [cell for cell in cells[name] if cell.solves == 1]
    assert singles
    for cell in singles:
        assert (CUT_SHORT in cell.stopped, cell.kept) == (True, "interrupted"), cell.source


def test_a_stop_keeps_what_other_processes_had_finished(tmp_path):
    """The first task never ends, so the answer to the second arrives out of turn."""
    with opened("gas_network", tmp_path) as kernel:
        for source in sources("gas_network")[1:]:
            if "longest = " in source:
                break
            kernel.run(source)

        def press(text):
            if "1/2" in text:
                kernel.manager.interrupt_kernel()

        tasks = [("lower bounds", 10**7, 50), ("node quantiles", 1, 50)]
        shown = kernel.run(f"in_parallel(sgd, {tasks}, workers=2, title='grid')", "error", press)
        assert "1 of 2 runs had finished" in shown
        assert re.search(r"start +epochs +minibatch +objective .*\n0 +node quantiles +1 +50 ", shown)
        alike = f"print((interrupted[{tasks[1]}].x == sgd(*{tasks[1]}).x).all(), end='')"
        assert kernel.run(alike) == "True", "a worker takes the same steps as the notebook's own process"


@pytest.mark.parametrize(
    ("name", "finding"),
    [
        ("fishing", "A constant step ends at ε with ten epochs, and not with one"),
        ("fishing", "The runs make equally many updates"),
        ("fishing", "Every failure rate is within 0.003 of ε"),
        ("fishing", "The falling step comes to ε from the infeasible side"),
        ("fishing", "The fleet holds back, fishes steadily, and stops"),
        ("gas_network", "The worst run is too cautious"),
        ("gas_network", "From the node quantiles, SGD creeps up to Auto's objective"),
        ("separator", "With the falling step, every run ends within 0.003 of ε"),
        ("separator", "By the final time, most particles have passed the bins"),
        ("separator", "At our final time the paper's field comes back"),
    ],
)
def test_a_finding_that_other_parameters_make_false_is_flagged(cells, name, finding):
    assert f"does not hold: {finding}" in "\n".join(cell.shown for cell in cells[name]).splitlines()
