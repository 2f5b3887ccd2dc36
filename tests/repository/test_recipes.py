"""Every recipe on the page runs after the first block, and does what its heading says."""

import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import linprog, minimize_scalar

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text("utf-8")
RECIPES = dict(re.findall(r"^#+ (.*?)\n.*?```python\n(.*?)```", PAGE, re.S | re.M))
START = RECIPES.pop("Recipes")
XI = np.random.default_rng(0).normal(1, 0.2, (1000, 2))
WINTER = XI[np.r_[0:90, 365:455, 730:820]]
HOURLY = "An hourly series, one scenario a day"


def near(value, share):
    return pytest.approx(value, rel=share)


def beams_index(width, height):
    """Given the other three inputs, the chance of too large a moment has a closed form."""
    z = np.random.default_rng(1).normal(size=(3, 100_000))
    bearable = 300 * np.exp(0.07 * z[0]) * (width + 0.5 * z[1]) * (height + z[2]) ** 2 / 6
    return stats.norm.isf(stats.gumbel_r(9e6, 1e6).sf(bearable).mean())


def recourse_cost(x):
    """What one depot lacks is moved as far as the other has a surplus, and the rest is bought."""
    lack, surplus = np.maximum(XI - x, 0).sum(axis=1), np.maximum(x - XI, 0).sum(axis=1)
    return np.minimum(lack, surplus) + 5 * np.maximum(lack - surplus, 0)


def least_stock_cost():
    """By a search over a grid of both stocks."""
    stocks = np.arange(0.8, 1.7, 0.01)
    return min(a + 1.2 * b for a in stocks for b in stocks if (recourse_cost([a, b]) > 0.5).sum() <= 50)


def least_with_priced_failures():
    """The failure rate of a design has a closed form."""
    first, second = np.meshgrid(*[np.linspace(0.1, 8, 400)] * 2)
    rates = stats.norm.sf((10 - first - second) / (0.2 * np.hypot(first, second)))
    return (10 * rates - first - 1.2 * second).min()


def mean_plus_two(share):
    need = XI @ [8 * share, 8 - 8 * share]
    return need.mean() + 2 * need.std()


def least_effort(xi):
    """Of the controller, by a search over a grid of both gains."""
    stiffness, damping = (axis.reshape(-1, 1) for axis in np.mgrid[2.5:4.5:0.05, 3:5:0.05])
    position, speed, effort, fails = xi[:, 0], 0, 0, False
    for step in range(1, 41):
        force = -stiffness * position - damping * speed
        speed = speed + 0.1 * (force + xi[:, 1])
        position = position + 0.1 * speed
        effort = effort + force**2 / 40
        fails = fails | (abs(position) > 0.1 + 2 * np.exp(-step / 8))
    return effort.mean(axis=1)[fails.mean(axis=1) <= 0.05].min()


def error_of_the_limit(names):
    """The load is normal about the square of the weather."""
    weather = names["torch"].linspace(-1, 1, 21)
    return (names["model"](weather[:, None])[:, 0] - weather**2 - 0.1 * stats.norm.isf(0.1)).abs().mean()


CHECKS = {
    "A controller in JAX": lambda result, n: (
        result.objective == near(least_effort(np.asarray(n["problem"].scenarios)), 0.02)
    ),
    "The weights of a PyTorch module": lambda result, n: error_of_the_limit(n) < 0.02,
    "Maximise": lambda result, n: n["revenue"] == near(9.232, 0.003),
    "Value at risk": lambda result, n: result.objective == near(8 + 1.645 * 0.8 * 2**0.5, 0.02),
    "Conditional value at risk": lambda result, n: (
        np.sort(XI @ result.x)[-50:].mean() == near(10, 1e-5)
        and n["least"].objective == near(8 + 2.063 * 0.8 * 2**0.5, 0.02)  # phi(1.645) / 0.05 = 2.063
    ),
    "The lowest failure rate": lambda result, n: result.objective == near(0.216, 0.15),
    "Whole numbers": lambda result, n: result.x.tolist() == [2, 6],
    "Scenarios of unequal probability": lambda result, n: (
        result.objective == near(linprog([-1, -1.2], n["cases"][:3], np.full(3, 10)).fun, 1e-5)
    ),
    "Importance sampling": lambda result, n: (
        (10 - result.x.sum()) / (0.2 * np.linalg.norm(result.x)) == near(4.753, 0.005)
    ),
    "A time series": lambda result, n: (
        1.645 < (10 - result.x.sum()) / (0.2 * np.linalg.norm(result.x)) < 2
        and result.certificate.block == n["later"].block == 20
        and n["later"].failure_rates < 0.05
    ),
    "A constraint on some of the scenarios": lambda result, n: (
        n["winter_failure_rate"] == near((WINTER @ result.x > 9).mean(), 1e-9)
        and 0.03 < n["winter_failure_rate"] <= 0.05
        and result.risks[0].expected_rate / 0.27 == near(0.05, 0.1)  # 270 of 1,000 days are in winter
    ),
    HOURLY: lambda result, n: (
        len(n["days"]) == 362
        and (n["days"] > result.x).any(axis=1).sum() <= 36
        and result.x == pytest.approx(5.5 + 3 * (np.arange(24) == 18), abs=0.3)
    ),
    "A limit on a mean": lambda result, n: XI[:, 1].mean() * result.x[1] == near(3, 1e-5),
    "A function of one scenario": lambda result, n: result.objective == near(-9.232, 0.003),
    "A distribution in place of data": lambda result, n: (
        (10 - result.x.sum()) / (0.2 * np.linalg.norm(result.x)) == near(1.645, 0.01)
    ),
    "A two-sided limit": lambda result, n: 45 <= (np.abs(XI @ result.x - 7.75) > 2.25).sum() <= 50,
    "Any of several events": lambda result, n: result.x[1] == 20 and (XI[:, 0] * result.x[0] > 5).sum() == 50,
    "At least k of m events": lambda result, n: (
        (np.column_stack([XI * result.x <= 5, XI @ result.x <= 10]).sum(axis=1) < 2).sum() in (49, 50)
    ),
    "A matrix of variables": lambda result, n: (
        np.diag(n["shipments"][::2]) == near([0.9, 0.9], 1e-6) and n["shipments"][1].min() > 0.3
    ),
    "Random dimensions and a reliability index": lambda result, n: (
        beams_index(*result.x) == near(3, 0.01) == n["index"]
        and result["height"] == near(3 * result["width"], 1e-6)
    ),
    "A recourse problem": lambda result, n: (
        (recourse_cost(result.x) > 0.5 + 1e-9).sum() <= 50
        and result.objective == near(least_stock_cost(), 0.005)
    ),
    "A price on failure": lambda result, n: (
        result.objective + 10 * result.risks[0].epsilon == near(least_with_priced_failures(), 0.003)
    ),
    "Mean plus k standard deviations": lambda result, n: (
        result.objective == near(minimize_scalar(mean_plus_two).fun, 1e-4)
        and result["s"] == near((XI @ result["units"]).std(), 0.01)
    ),
    "A classifier with a limit on false alarms": lambda result, n: (
        result.certificate.holds and n["held_out"].failure_rates[0] < 0.07 and n["found"] > 0.9
    ),
    "No failure at all": lambda result, n: (
        result.objective == near(linprog([-1, -1.2], XI, np.full(1000, 10)).fun, 1e-5)
    ),
}


@pytest.mark.filterwarnings("ignore:epsilon . S is small")
@pytest.mark.parametrize("heading", RECIPES)
def test_a_recipe(heading):
    for library in re.findall(r'autodiff="(\w+)"', RECIPES[heading]):
        pytest.importorskip(library)
    exec(START + RECIPES[heading], names := {})
    assert names["result"].success
    assert CHECKS[heading](names["result"], names), names["result"]


@pytest.mark.parametrize("has_zone", [True, False])
def test_days_stay_aligned_through_both_clock_changes_and_a_gap(has_zone):
    exec(START + RECIPES[HOURLY].partition("\ntimes =")[0], names := {})
    first = datetime(2022, 12, 31, 23, tzinfo=UTC)
    clock = [(first + timedelta(hours=k)).astimezone(ZoneInfo("Europe/Berlin")) for k in range(8760)]
    index = pd.DatetimeIndex([time if has_zone else time.replace(tzinfo=None) for time in clock])
    # Each value spells its own month, day and hour.
    series = pd.Series([10_000 * time.month + 100 * time.day + time.hour for time in clock], index)
    reshaped = series.to_numpy().reshape(-1, 24)
    assert np.count_nonzero(reshaped[:, 12] % 100 != 12) == 217

    days = names["by_day"](series[(series < 61022) | (series > 61103)])
    year = {time.date() for time in clock}
    assert year - set(days.index) == {date(2023, 3, 26), date(2023, 6, 10), date(2023, 6, 11)}
    expected = [[10_000 * day.month + 100 * day.day + hour for hour in range(24)] for day in days.index]
    assert days.to_numpy().tolist() == expected


def test_the_page_on_blocks():
    page = (Path(__file__).parents[2] / "docs" / "blocks.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names := {})
    result = names["result"]
    assert result.success
    assert names["schedule"].sum(axis=1) == pytest.approx(0, abs=1e-8)
    assert names["schedule"][0, 0] > 0 > names["schedule"][0, 3]
    assert names["cost"](result) == result.objective
    assert {"charge[0, 3]", "full[1, 5]"} <= {*result.variables, *result.risks[0].members}
