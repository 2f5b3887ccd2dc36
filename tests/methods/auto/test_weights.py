import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp

from chanceopt import Auto, Chance, Expectation, FailureRate, Problem, Quantile, solve

XI = np.random.default_rng(0).normal(1, 0.2, (1000, 2))
COUNTS = np.random.default_rng(1).integers(0, 5, 1000)
FITS, NINE = Chance(lambda x, xi: xi @ x - 10, 0.05), LinearConstraint([1, 1], 9, 9)


def revenue(x):
    return -x[0] - 1.2 * x[1]


@pytest.mark.parametrize(
    ("objective", "constraints", "tolerance"),
    [
        (revenue, [FITS], 3e-3),
        (Expectation(lambda x, xi: -(xi**2) @ x), [FITS], 3e-3),
        (revenue, [FITS, Expectation(lambda x, xi: xi[:, 1] * x[1] - 3)], 1e-3),
        (revenue, [Chance(lambda x, xi: xi * x - 5, 0.1)], 3e-3),
        (revenue, [Chance(lambda x, xi: xi * x - 5, 0.1, joint=False)], 1e-4),
        (Quantile(lambda x, xi: xi @ x, 0.9), [NINE], 3e-3),
        (FailureRate(FITS.g), [NINE], 0.03),
    ],
)
@pytest.mark.filterwarnings("ignore:.*repeat")
def test_whole_weights_agree_with_repeated_rows(objective, constraints, tolerance):
    repeated = Problem(objective, constraints, XI.repeat(COUNTS, axis=0), (0, 20))
    result = solve(
        Problem(objective, constraints, XI, (0, 20), weights=0.37 * COUNTS), [1, 1], progress=False
    )
    same = repeated.evaluate(result.x)
    assert result.success
    assert result.objective == pytest.approx(same.objective, rel=1e-12)
    np.testing.assert_allclose(result.failure_rates, same.failure_rates, rtol=1e-12)
    assert all(risk.failure_rate <= risk.epsilon + 1e-12 for risk in result.risks)
    assert result.objective == pytest.approx(solve(repeated, [1, 1], progress=False).objective, rel=tolerance)


def test_polished_small_cases_agree_with_milp():
    gaps = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        xi, weights, value = rng.lognormal(0, 0.3, (40, 3)), rng.exponential(size=40), rng.uniform(1, 1.5, 3)
        rows = [
            LinearConstraint(np.hstack([xi, -100 * np.eye(40)]), ub=10),
            LinearConstraint(np.r_[0, 0, 0, weights], ub=0.15 * weights.sum()),
        ]
        whole = np.arange(43) >= 3
        exact = milp(
            np.r_[-value, 0 * weights], constraints=rows, integrality=whole, bounds=(0, 20 - 19 * whole)
        )
        problem = Problem(lambda x, v=value: -v @ x, [Chance(FITS.g, 0.15)], xi, (0, 20), weights=weights)
        result = solve(problem, np.ones(3), Auto(polish=True), progress=False)
        assert result.success
        gaps.append(1 - result.objective / exact.fun)
    assert np.median(gaps) < 1e-4, gaps
    assert max(gaps) < 0.01, gaps


def test_a_scenario_without_weight_plays_no_part():
    xi, weights = np.vstack([XI, np.full((200, 2), 1e6)]), np.arange(1200) < 1000
    results = [
        solve(Problem(revenue, [FITS], *given, weights=w), [1, 1], progress=False)
        for *given, w in [(xi, (0, 20), weights), (XI, (0, 20), None)]
    ]
    assert results[0].objective == pytest.approx(results[1].objective, rel=2e-3)


def test_a_scenario_heavier_than_epsilon_must_hold():
    weights = np.r_[np.ones(1000), 100]
    result = solve(
        Problem(revenue, [FITS], np.vstack([XI, [2, 2]]), (0, 20), weights=weights), [1, 1], progress=False
    )
    assert result.success
    assert result.objective == pytest.approx(-6)


def test_a_series_of_weights_follows_the_labels():
    table, weights = pd.DataFrame(XI), pd.Series(COUNTS)[::-1]
    np.testing.assert_array_equal(Problem(revenue, [FITS], table, weights=weights).weights, COUNTS)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.where(np.arange(1000) == 7, -1, 1), "got -1.0 in row 7"),
        (np.where(np.arange(1000) == 9, np.nan, 1), "got nan in row 9"),
        (np.zeros(1000), "only zeros"),
        (np.ones(999), r"expected shape \(1000,\)"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(ValueError, match=f"weights: .*{message}"):
        Problem(revenue, [FITS], XI, weights=weights)
