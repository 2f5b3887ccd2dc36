"""The separator against its closed form, an adaptive integrator, finite differences, and Appendix F.2."""

import itertools
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import solve_ivp

from benchmarks import numpy_models
from chanceopt import SGD, Sampler, solve
from chanceopt.applications import separator

XI = separator.scenarios(301)  # several blocks, and a short last one
PROBLEM = separator.problem(XI)
G, GRAD = PROBLEM.constraints[0].g, PROBLEM.constraints[0].grad
WIDE, TYPICAL, NARROW = np.array([[0.05, -0.25, 0.25], [0.24, -0.08, 0.11], [0.45, -0.06, 0.07]])


def straight(design, xi):
    """Where particles would land without electrodes: from rest, drag cannot bend the path."""
    _, mass, charge, s_x, s_y = xi.T
    return s_x + charge * 1e5 * design[0] / (design[2] - design[1]) / (mass * 9.81) * (1 - s_y)


def hits(design, xi):
    return (straight(design, xi) < design[1]) | (straight(design, xi) > design[2])


def motion(design, particle):
    """Equation (23), and the impacts of (24) as events."""
    _, mass, charge, *_ = particle
    push = charge * 1e5 * design[0] / (mass * (design[2] - design[1]))
    drag = 0.47 * np.pi * (3 * mass / (4000 * np.pi)) ** (2 / 3) * 1.2 / (2 * mass)

    def slope(_, z):
        return [*z[2:], *([push, 9.81] - drag * np.hypot(*z[2:]) * z[2:])]

    events = [lambda _, z: z[1] - 1, lambda _, z: design[1] - z[0], lambda _, z: z[0] - design[2]]
    for event in events:
        event.terminal, event.direction = True, 1
    return slope, events


def integrated(design, particle):
    """The landing point."""
    slope, events = motion(design, particle)
    state = np.array([*particle[3:], 0, 0])
    while state[1] < 1 - 1e-9:
        flight = solve_ivp(slope, (0, 2), state, events=events, rtol=1e-8, atol=1e-10, max_step=0.01)
        state = flight.y[:, -1] * [1, 1, -1, 1]
    return state[0]


def integrated_until(design, particle, final_time):
    slope, (_, *impacts) = motion(design, particle)
    state, time = np.array([*particle[3:], 0, 0]), 0
    while time < final_time:
        flight = solve_ivp(slope, (time, final_time), state, events=impacts, rtol=1e-8, max_step=0.01)
        state, time = flight.y[:, -1] * [1, 1, -1, 1], flight.t[-1]
    return state[0]


@pytest.mark.parametrize("design", [WIDE, TYPICAL])
@pytest.mark.parametrize("time_step", [0.005, 0.0007])
def test_without_a_bounce_the_fall_is_the_closed_form(design, time_step):
    xi = XI[~hits(design, XI)]
    assert len(xi) > 100
    g = separator.problem(xi, time_step=time_step).constraints[0].g
    assert_allclose(g(design, xi), 0.025 - xi[:, 0] * straight(design, xi), atol=1e-13)


@pytest.mark.parametrize("design", [TYPICAL, NARROW])
def test_bounces_converge_to_the_exact_motion(design):
    xi = XI[hits(design, XI)][:12]
    exact = 0.025 - xi[:, 0] * [integrated(design, particle) for particle in xi]
    coarse, fine = (
        abs(separator.problem(xi, time_step=dt).constraints[0].g(design, xi) - exact).max()
        for dt in (1e-3, 1e-4)
    )
    assert fine < 5e-4
    assert fine < coarse / 7  # Euler's scheme is of first order


@pytest.mark.parametrize("design", [WIDE, TYPICAL, NARROW])
def test_the_adjoint_matches_finite_differences(design):
    h = 1e-8
    differences = np.column_stack([G(design + e, XI) - G(design - e, XI) for e in h * np.eye(3)]) / (2 * h)
    assert_allclose(GRAD(design, XI), differences, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("final_time", [0.3, 0.50003, 0.7])
def test_at_a_final_time_g_converges_to_the_exact_motion(final_time):
    xi = np.vstack([XI[hits(TYPICAL, XI)][:6], XI[:6]])
    exact = 0.025 - xi[:, 0] * [integrated_until(TYPICAL, particle, final_time) for particle in xi]
    g = separator.problem(xi, time_step=1e-4, final_time=final_time).constraints[0].g
    assert_allclose(g(TYPICAL, xi), exact, atol=5e-4)
    assert abs(G(TYPICAL, xi) - exact).max() > 0.01


@pytest.mark.parametrize("final_time", [0.001, 0.5, 0.5013, 2])
@pytest.mark.parametrize("design", [WIDE, TYPICAL])
def test_at_a_final_time_the_adjoint_matches_finite_differences(design, final_time):
    chance, h = separator.problem(XI, final_time=final_time).constraints[0], 1e-8
    changes = [chance.g(design + e, XI) - chance.g(design - e, XI) for e in h * np.eye(3)]
    assert_allclose(chance.grad(design, XI), np.column_stack(changes) / (2 * h), rtol=1e-4, atol=1e-6)


def test_g_is_continuous_in_the_final_time():
    before, at, after = (
        separator.problem(XI, final_time=time).constraints[0].g(TYPICAL, XI)
        for time in (0.5 - 1e-9, 0.5, 0.5 + 1e-9)
    )
    assert_allclose([before, after], [at, at], atol=1e-7)


def test_the_narrow_design_has_repeated_bounces_on_both_electrodes():
    s_x = separator.trajectories(NARROW, XI)[:, :, 0]
    moves = np.diff(s_x)
    off_right = ((moves[:, :-1] > 0) & (moves[:, 1:] < 0) & (XI[:, 2:3] > 0)).sum(axis=1)
    off_left = ((moves[:, :-1] < 0) & (moves[:, 1:] > 0) & (XI[:, 2:3] < 0)).sum(axis=1)
    assert min(off_left.max(), off_right.max()) >= 3


def test_g_is_continuous_as_bounces_and_landings_pass_from_one_step_to_the_next():
    xi, line = XI[:64], np.linspace(TYPICAL, NARROW, 2001)
    values = np.array([G(design, xi) for design in line])
    slopes = np.array([GRAD(design, xi) @ (line[1] - line[0]) for design in line])
    steepest = np.maximum(abs(slopes[1:]), abs(slopes[:-1]))
    assert (abs(np.diff(values, axis=0)) <= 1.1 * steepest + 1e-6).all()


@pytest.mark.parametrize("time_step", [0.002, 0.005])
def test_extreme_particles_land_between_the_electrodes_at_every_corner_of_the_bounds(time_step):
    xi = np.array([[1, m, q, s, 0] for m in (1e-7, 2e-5) for q in (-2e-10, 0, 2e-10) for s in (-0.05, 0.05)])
    for design in map(np.array, itertools.product(*np.transpose(PROBLEM.bounds))):
        paths = separator.trajectories(design, xi, time_step)
        assert ((design[1] <= paths[..., 0]) & (paths[..., 0] <= design[2])).all()
        assert (paths[:, -1, 1] == 1).all()
        assert np.isfinite(GRAD(design, xi)).all()


def test_mirroring_the_separator_and_the_particles_changes_nothing():
    mirrored = [TYPICAL[0], -TYPICAL[2], -TYPICAL[1]]
    assert_allclose(G(mirrored, XI * [-1, 1, -1, -1, 1]), G(TYPICAL, XI), atol=1e-14)


def test_a_particle_that_never_lands_is_no_success():
    dust = np.array([[1, 1e-13, 0, 0.04, 0]])
    assert np.isnan(G(TYPICAL, dust)).all()
    assert np.isnan(GRAD(TYPICAL, dust)).all()


def test_trajectories_run_from_the_feeder_to_where_g_says():
    paths = separator.trajectories(TYPICAL, XI)
    assert_array_equal(paths[:, 0], XI[:, 3:])
    assert_array_equal(0.025 - XI[:, 0] * paths[:, -1, 0], G(TYPICAL, XI))
    assert (np.diff(paths[:, :, 1]) >= 0).all()


@pytest.mark.parametrize("rows", [1, 301])
@pytest.mark.parametrize("design", [TYPICAL, NARROW])
def test_the_numpy_peer_agrees(design, rows):
    xi = XI[:rows]
    assert_allclose(G(design, xi), numpy_models.separator_g(design, xi), atol=1e-11, strict=True)
    assert_allclose(GRAD(design, xi), numpy_models.separator_grad_g(design, xi), atol=1e-9, strict=True)
    assert PROBLEM.objective.f(design) == numpy_models.separator_f(design) == design[0]
    assert_array_equal(PROBLEM.objective.grad(design), numpy_models.separator_grad_f(design))


@pytest.mark.parametrize("function", [G, GRAD])
def test_a_value_does_not_depend_on_its_place_in_the_batch_or_on_pickling(function):
    copy = pickle.loads(pickle.dumps(function))
    assert_array_equal(function(NARROW, XI), [copy(NARROW, row[None])[0] for row in XI])


@pytest.mark.parametrize(
    ("kind", "mass", "charge"), [(1, (6e-6, 2e-6), (5.5e-11, 2.2e-11)), (-1, (8e-6, 1.5e-6), (-5e-11, 2e-11))]
)
def test_particles_follow_appendix_f2(kind, mass, charge):
    xi = separator.scenarios(40_000)
    assert xi[:, 1].min() == 1e-7
    xi = xi[xi[:, 0] == kind]
    assert len(xi) == pytest.approx(20_000, abs=400)
    laws = stats.norm(*mass), stats.norm(*charge), stats.uniform(-0.05, 0.1), stats.uniform(0, 0.05)
    for values, law in zip(xi[:, 1:].T, laws, strict=True):
        assert stats.kstest(values, law.cdf).pvalue > 0.001


def test_a_seed_fixes_the_scenarios():
    assert_array_equal(separator.scenarios(301), XI)
    assert not np.array_equal(separator.scenarios(301, seed=1), XI)


def test_sgd_moves_all_three_variables_to_the_allowed_failure_rate():
    problem = separator.problem(Sampler(lambda rng, count: separator.scenarios(count, rng), 1000))
    x = start = separator.start(problem)
    for penalty in 1e3, 1e4, 1e5, 1e6:
        result = solve(problem, x, SGD(10, 20, 0.1 / penalty, [penalty]), progress=False)
        x = result.x
    assert (abs(x) < abs(start) - 0.005).all()
    assert result.failure_rates[0] == pytest.approx(0.1, abs=0.0031)


def changed(column, value):
    xi = XI.copy()
    xi[7, column] = value
    return xi


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(separator.scenarios, -1), "size: .* got -1"),
        (partial(separator.problem, XI[:, 1:]), r"scenarios: expected shape \(S, 5\).* got \(301, 4\)"),
        (partial(separator.problem, changed(0, 0)), "scenarios: expected a kind .* row 7"),
        (partial(separator.problem, changed(1, 0)), "scenarios: .* positive mass, .* row 7"),
        (partial(separator.problem, changed(2, np.nan)), "scenarios: .* NaN in row 7"),
        (partial(separator.problem, changed(3, 0.1)), "scenarios: expected a start .* row 7"),
        (partial(separator.problem, changed(4, 1)), "scenarios: expected a start .* row 7"),
        (partial(separator.problem, XI, epsilon=0), "epsilon"),
        (partial(separator.problem, XI, time_step=0.1), "time_step: .* at most 0.005, got 0.1"),
        (partial(separator.problem, XI, final_time=0), "final_time: .* got 0"),
        (partial(separator.problem, XI, final_time=3), "final_time: .* at most 2, got 3"),
        (partial(separator.trajectories, TYPICAL, XI, time_step=0), "time_step: .* got 0"),
        (partial(separator.trajectories, [0.2, 0.1, -0.1], XI), "design: .* d_l < d_r"),
        (partial(G, TYPICAL[:2], XI), "design: expected"),
        (partial(GRAD, TYPICAL, XI[:, :4]), "scenarios: expected shape"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
