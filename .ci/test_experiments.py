"""The sweep of docs/paper.md, at a small size, in a scratch repository that has the pipeline's results."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

EPSILONS = (0.1, 0.2)
LIBRARY_FILE = Path("lib/chanceopt/applications/gas.py")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a command in a copy of the folder in which .ci/run has run the small pipeline."""
    scratch = tmp_path_factory.mktemp("experiments")
    root = scratch / "repository"
    shutil.copytree(os.environ["SMALL_PIPELINE"], root, ignore=shutil.ignore_patterns("config.local"))
    environment = os.environ | {"DVC_SITE_CACHE_DIR": str(scratch / "dvc")}
    for role in "AUTHOR", "COMMITTER":
        environment |= {f"GIT_{role}_NAME": "test", f"GIT_{role}_EMAIL": "test@example.org"}
    # As an editable install does, this makes the workspace's library the one that Python finds.
    environment["PYTHONPATH"] = str(root / "lib")

    def run(command):
        done = subprocess.run(command, shell=True, cwd=root, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("git init --quiet && git add --all && git commit --quiet --message small")
    run.root = root
    return run


@pytest.fixture(scope="module")
def swept(run):
    """The workspace's library is broken while the queue runs, so only an experiment's own can succeed."""
    run(f"dvc exp run gas_network --queue --name sweep -S gas_network.epsilon={EPSILONS[0]},{EPSILONS[1]}")
    (run.root / LIBRARY_FILE).write_text("raise RuntimeError('the library of the workspace')\n")
    log = run("dvc exp run --run-all")
    run(f"git checkout {LIBRARY_FILE}")
    return log


def test_each_experiment_runs_its_own_library_and_has_metrics(run, swept):
    _, commit = json.loads(run("dvc exp show --json"))
    found = {}
    for experiment in commit["experiments"]:
        assert experiment["executor"] is None or experiment["executor"]["state"] == "success", swept
        data = experiment["revs"][0]["data"]
        epsilon = data["params"]["params.yaml"]["data"]["gas_network"]["epsilon"]
        found[epsilon] = data["metrics"]["figures/metrics/gas_network.json"]["data"]["auto"]
    assert {epsilon: found[epsilon]["failure_rate"] for epsilon in found} == pytest.approx(
        {epsilon: epsilon for epsilon in EPSILONS}, abs=1e-3
    )
    assert found[EPSILONS[0]]["objective"] > found[EPSILONS[1]]["objective"]


def test_metrics_diff_gives_the_change_of_the_failure_rate(run, swept):
    changes = json.loads(run("dvc metrics diff sweep-1 sweep-2 --json"))["figures/metrics/gas_network.json"]
    assert abs(changes["auto.failure_rate"]["diff"]) == pytest.approx(0.1, abs=2e-3)
    assert changes["auto.objective"]["diff"] * changes["auto.failure_rate"]["diff"] < 0


def test_every_stage_has_a_plot(run):
    shown = json.loads(run("dvc plots show --json"))
    assert "errors" not in shown
    stages = run("dvc stage list --name-only").split()
    assert {Path(name).stem for name in shown["data"]} == set(stages)
    (plot,) = shown["data"]["figures/plots/fishing.csv"]
    assert {"run", "epochs", "objective", "failure_rate"} <= plot["content"]["data"]["values"][0].keys()
