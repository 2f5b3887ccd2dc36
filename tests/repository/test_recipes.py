"""Every recipe on the page runs after the first block, and does what its heading says."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text("utf-8")
RECIPES = dict(re.findall(r"^#+ (.*?)\n.*?```python\n(.*?)```", PAGE, re.S | re.M))
START = RECIPES.pop("Recipes")
XI = np.random.default_rng(0).normal(1, 0.2, (1000, 2))


def near(value, share):
    return pytest.approx(value, rel=share)


CHECKS = {
    "Maximise": lambda result, n: n["revenue"] == near(9.232, 0.003),
    "Value at risk": lambda result, n: result.objective == near(8 + 1.645 * 0.8 * 2**0.5, 0.02),
    "The lowest failure rate": lambda result, n: result.objective == near(0.216, 0.15),
    "Whole numbers": lambda result, n: result.x.tolist() == [2, 6],
    "Scenarios of unequal probability": lambda result, n: (
        (10 - result.x.sum()) / (0.2 * np.linalg.norm(result.x)) == near(4.753, 0.005)
    ),
    "A limit on a mean": lambda result, n: XI[:, 1].mean() * result.x[1] == near(3, 1e-5),
    "A function of one scenario": lambda result, n: result.objective == near(-9.232, 0.003),
    "A distribution in place of data": lambda result, n: (
        (10 - result.x.sum()) / (0.2 * np.linalg.norm(result.x)) == near(1.645, 0.01)
    ),
    "A two-sided limit": lambda result, n: 45 <= (np.abs(XI @ result.x - 7.75) > 2.25).sum() <= 50,
    "Any of several events": lambda result, n: result.x[1] == 20 and (XI[:, 0] * result.x[0] > 5).sum() == 50,
    "At least k of m events": lambda result, n: (
        (np.column_stack([XI * result.x <= 5, XI @ result.x <= 10]).sum(axis=1) < 2).sum() == 50
    ),
    "A matrix of variables": lambda result, n: (
        np.diag(n["shipments"][::2]) == near([0.9, 0.9], 1e-6) and n["shipments"][1].min() > 0.3
    ),
    "No failure at all": lambda result, n: (
        result.objective == near(linprog([-1, -1.2], XI, np.full(1000, 10)).fun, 1e-5)
    ),
}


@pytest.mark.filterwarnings("ignore:epsilon . S is small")
@pytest.mark.parametrize("heading", RECIPES)
def test_a_recipe(heading):
    exec(START + RECIPES[heading], names := {})
    assert names["result"].success
    assert CHECKS[heading](names["result"], names), names["result"]
