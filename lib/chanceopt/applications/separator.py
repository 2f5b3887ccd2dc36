"""The least voltage that sorts charged plastic in free fall (Adam and Branda 2018, Section 5.2).

A design is (U, d_l, d_r): the voltage in units of 100 kV, and the positions of the two electrodes in
metres. These units give all three one scale, so that one step size suits them. A particle of mass m
and charge Q starts at rest and follows equation (23), with s_y pointing down:

    dv/dt = (Q U / (m (d_r - d_l)), 9.81) - C S rho / (2 m) * |v| v,

and bounces off the electrodes. Problem (25) minimises U while all but a share epsilon of the
particles land in the bin of their kind. A scenario is one particle, a row of five values: its kind
(+1 belongs on the right, -1 on the left), m, Q, and its starting point s_x, s_y.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanceopt import Chance, Cost, Problem, Sampler
from chanceopt.applications._kernels import check_rows, kernel_arrays
from chanceopt.arguments import as_numbers, check_count, check_positive
from chanceopt.compiling import kernel

__all__ = ["BIN_EDGE", "HEIGHT", "VOLTS", "problem", "scenarios", "start", "trajectories"]

#: The volts in one unit of the variable U.
VOLTS = 1e5
#: How far the bins lie below the top of the feeder, in metres.
HEIGHT = 1.0
#: The middle bin, which counts as a failure for both kinds, reaches this far to either side.
BIN_EDGE = 0.025

_GRAVITY = 9.81
# C S rho / (2 m) = _DRAG / cbrt(m), for a sphere (C = 0.47) of 1000 kg/m3 in air of rho = 1.2 kg/m3.
_DRAG = 0.5 * 0.47 * 1.2 * math.pi * (3 / (4 * math.pi * 1000)) ** (2 / 3)
# The least distance of an electrode from the axis, in metres. It clears the feeder by 1 cm.
_MIN_ELECTRODE_DISTANCE = 0.06
# The bounds on (U, d_l, d_r).
_LOWER = (0.05, -0.25, _MIN_ELECTRODE_DISTANCE)
_UPPER = (0.5, -_MIN_ELECTRODE_DISTANCE, 0.25)
# The default step of Euler's scheme, in seconds.
_TIME_STEP = 0.002
# Up to this step, and within the bounds, no particle crosses the gap between the electrodes in one step.
_MAX_TIME_STEP = 0.005
# A particle that is still in the air after this time, in seconds, gives NaN.
_MAX_FALL_TIME = 2.0
# The kernels' `final_time` if there is none, and each particle falls until it reaches the bins.
_AT_THE_BINS = math.inf
# Particles simulated together: enough to fill the vector units, few enough to stay in cache.
_BLOCK = 128

# The columns of a scenario.
_KIND = 0
_MASS = 1
_CHARGE = 2
_START_X = 3
_START_Y = 4

# The rows of the kernels' arrays, which have a column for each particle. The state has these six:
_S_X = 0
_S_Y = 1
_V_X = 2
_V_Y = 3
_FIELD_DV = 4  # dt Q U / (m (d_r - d_l)): what the field adds to v_x in one step
_DRAG_FACTOR = 5  # dt C S rho / (2 m): drag multiplies v by 1 - this * |v| in one step
_STATE_ROWS = 6
# The tape records, at each step, the rows of the state that change: the position and the velocity.
_TAPE_ROWS = 4
# The adjoint holds the derivatives of the landing point with respect to these seven:
_BY_S_X = 0
_BY_V_X = 1
_BY_V_Y = 2
_BY_FIELD_DV = 3
_BY_LEFT = 4  # d_l, through bounces alone
_BY_RIGHT = 5  # d_r, likewise
_BY_S_Y = 6  # constant along the backward sweep, since no force depends on s_y
_ADJOINT_ROWS = 7


def scenarios(size: int, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Draw the particles of Appendix F.2, each of either kind with equal probability.

    Parameters
    ----------
    size : int
        The number of particles.
    seed : int or numpy.random.Generator

    Returns
    -------
    ndarray of shape (size, 5)
        Kind, mass (kg, clipped at 1e-7), charge (C), s_x and s_y (m). The charge is not truncated,
        so about one particle in 160 has the sign of the other kind.
    """
    size = check_count(size, "size")
    rng = np.random.default_rng(seed)
    positive = rng.random(size) < 0.5
    kind = np.where(positive, 1.0, -1.0)
    mass = rng.normal(np.where(positive, 6e-6, 8e-6), np.where(positive, 2e-6, 1.5e-6))
    charge = rng.normal(np.where(positive, 5.5e-11, -5e-11), np.where(positive, 2.2e-11, 2e-11))
    s_x = rng.uniform(-0.05, 0.05, size)
    s_y = rng.uniform(0, 0.05, size)
    return np.column_stack([kind, np.maximum(mass, 1e-7), charge, s_x, s_y])


def problem(
    scenarios: Any, epsilon: float = 0.1, time_step: float = _TIME_STEP, *, final_time: float | None = None
) -> Problem:
    """Problem (25), with 5 to 50 kV and each electrode 0.06 to 0.25 m from the axis.

    Parameters
    ----------
    scenarios : array_like or Sampler of shape (S, 5)
        As from `scenarios`.
    epsilon : float
        The share of particles that may miss their bin. The constraint is
        ``g = BIN_EDGE - kind * s_x <= 0``, in metres, where the particle lands.
    time_step : float
        The step of Euler's scheme in seconds, at most 0.005. Without a `final_time`, it matters only to
        particles that bounce.
    final_time : float, optional
        Take s_x at this time, in seconds and at most 2, as equation (25) does. The bins then stop no
        particle, and the electrodes reach as far down as it falls. The paper gives no value.
    """
    _check_shape(np.shape(scenarios))
    if not isinstance(scenarios, Sampler):
        _check_particles(as_numbers(scenarios, "scenarios"))
    dt = check_positive(time_step, "time_step", _MAX_TIME_STEP)
    end = _AT_THE_BINS if final_time is None else check_positive(final_time, "final_time", _MAX_FALL_TIME)
    sorting = Chance(partial(_miss, dt, end), epsilon=epsilon, grad=partial(_miss_gradients, dt, end))
    return Problem(
        objective=Cost(_voltage, grad=_voltage_gradient),
        constraints=[sorting],
        scenarios=scenarios,
        bounds=(np.array(_LOWER), np.array(_UPPER)),
        variables=("U (100 kV)", "d_l (m)", "d_r (m)"),
    )


def start(problem: Problem) -> np.ndarray:
    """A start for a separator problem: the middle of its bounds."""
    lower, upper = problem.bounds
    return (lower + upper) / 2


def trajectories(design: ArrayLike, scenarios: ArrayLike, time_step: float = _TIME_STEP) -> np.ndarray:
    """The points (s_x, s_y) that each particle passes, one for each time step.

    Returns
    -------
    ndarray of shape (S, points, 2)
        A particle that lands before the others repeats its landing point.
    """
    x, batch = _checked_arrays(design, scenarios)
    dt = check_positive(time_step, "time_step", _MAX_TIME_STEP)
    tape = np.empty((int(_MAX_FALL_TIME / dt), _TAPE_ROWS, len(batch)))
    steps, _ = _fall(x, batch, dt, _AT_THE_BINS, tape)
    tape = tape[: steps + 1]
    points = tape[:, _S_X : _S_Y + 1]
    landing_points = np.stack([_landings(x, batch, dt, _AT_THE_BINS), np.full(len(batch), HEIGHT)])
    lands_in_next_step = tape[:, _S_Y] + dt * tape[:, _V_Y] >= HEIGHT
    next_points = np.where(lands_in_next_step[:, None], landing_points, np.roll(points, -1, axis=0))
    return np.concatenate([points[:1], next_points]).transpose(2, 0, 1)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[1] != 5:
        raise ValueError(f"scenarios: expected shape (S, 5): kind, mass, charge, s_x, s_y; got {shape}")


def _check_particles(xi: np.ndarray) -> None:
    """Each must have a kind and a mass, and start above the bins and between any feasible electrodes."""
    valid = (abs(xi[:, _KIND]) == 1) & (xi[:, _MASS] > 0)
    check_rows(valid, xi, "a kind of +1 or -1 and a positive mass")
    s_x = xi[:, _START_X]
    s_y = xi[:, _START_Y]
    inside = (abs(s_x) < _MIN_ELECTRODE_DISTANCE) & (s_y >= 0) & (s_y < HEIGHT)
    check_rows(inside, xi, f"a start with |s_x| < {_MIN_ELECTRODE_DISTANCE} and 0 <= s_y < {HEIGHT:g}")


def _checked_arrays(design: ArrayLike, scenarios: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The design and the scenarios, in the types and shapes that the kernels assume."""
    x, batch = kernel_arrays(design, scenarios)
    _check_shape(batch.shape)
    if x.shape != (3,) or x[1] >= x[2]:
        raise ValueError(f"design: expected (U, d_l, d_r) with d_l < d_r, got {x}")
    return x, batch


def _voltage(x: np.ndarray) -> float:
    return float(x[0])


def _voltage_gradient(x: np.ndarray) -> np.ndarray:
    return np.array([1.0, 0.0, 0.0])


def _miss(dt: float, final_time: float, x: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """g: the distance by which each particle misses its bin."""
    x, batch = _checked_arrays(x, batch)
    return BIN_EDGE - batch[:, _KIND] * _landings(x, batch, dt, final_time)


def _miss_gradients(dt: float, final_time: float, x: np.ndarray, batch: np.ndarray) -> np.ndarray:
    x, batch = _checked_arrays(x, batch)
    return _backpropagate(x, batch, dt, final_time)


# The kernels take Euler steps, with time as the outer loop and the particles s of a block as the inner
# one. The inner loops choose between values rather than branch, so that they vectorise.
#
# With full steps only, g would jump as the design changes. Two details keep it continuous. The last step
# is cut short at the bins, or at the final time. And in a step with a bounce, the part of field_dv that acts
# before the impact is mirrored with the velocity, while the part that acts after the impact is not.


@kernel(error_model="numpy")
def _stopping_depth(final_time: float) -> float:
    return HEIGHT if final_time == _AT_THE_BINS else math.inf


@kernel(error_model="numpy")
def _full_steps(dt: float, final_time: float) -> int:
    """The most steps before the last one, which is cut short."""
    return min(int(min(final_time, _MAX_FALL_TIME) / dt), int(_MAX_FALL_TIME / dt) - 1)


@kernel(error_model="numpy")
def _fall(
    x: np.ndarray, block: np.ndarray, dt: float, final_time: float, tape: np.ndarray
) -> tuple[int, np.ndarray]:
    """Step each particle for as long as a full step keeps it above the bins, or within the final time.

    Returns the number of steps and the final state of the block. Unless `tape` is empty, tape[k] receives
    the positions and velocities after k steps.
    """
    count = len(block)
    left = x[1]
    right = x[2]
    field = VOLTS * x[0] / (right - left)
    state = np.zeros((_STATE_ROWS, count))
    for s in range(count):
        state[_S_X, s] = block[s, _START_X]
        state[_S_Y, s] = block[s, _START_Y]
        state[_FIELD_DV, s] = dt * block[s, _CHARGE] / block[s, _MASS] * field
        state[_DRAG_FACTOR, s] = dt * _DRAG / np.cbrt(block[s, _MASS])
    depth = _stopping_depth(final_time)
    max_steps = _full_steps(dt, final_time)
    for step in range(max_steps + 1):
        if len(tape):
            for row in range(_TAPE_ROWS):
                for s in range(count):
                    tape[step, row, s] = state[row, s]
        if step == max_steps:
            break
        falling = 0
        for s in range(count):
            s_x = state[_S_X, s]
            s_y = state[_S_Y, s]
            v_x = state[_V_X, s]
            v_y = state[_V_Y, s]
            field_dv = state[_FIELD_DV, s]
            damping = 1 - state[_DRAG_FACTOR, s] * math.sqrt(v_x * v_x + v_y * v_y)
            free_x = s_x + dt * v_x  # the next s_x, were there no electrodes
            clipped_x = min(max(free_x, left), right)  # the electrode, if the particle would pass one
            share_before_impact = (clipped_x - s_x) / (dt * v_x)
            if clipped_x == free_x:
                new_v_x = damping * v_x + field_dv
            else:
                new_v_x = (1 - 2 * share_before_impact) * field_dv - damping * v_x
            moves = s_y + dt * v_y < depth
            state[_S_X, s] = 2 * clipped_x - free_x if moves else s_x  # mirrored in the electrode
            state[_S_Y, s] = s_y + dt * v_y if moves else s_y
            state[_V_X, s] = new_v_x if moves else v_x
            state[_V_Y, s] = damping * v_y + dt * _GRAVITY if moves else v_y
            falling += 1 if moves else 0
        if falling == 0:
            break
    return step, state


@kernel(error_model="numpy")
def _last_step(state: np.ndarray, s: int, dt: float, final_time: float) -> tuple[float, float]:
    """The time that particle s has left, and its s_x by then, were there no electrodes.

    Both are NaN if it is to reach the bins, and is more than a step above them after _MAX_FALL_TIME.
    """
    s_y = state[_S_Y, s]
    v_y = state[_V_Y, s]
    if final_time != _AT_THE_BINS:
        time_left = final_time - dt * _full_steps(dt, final_time)
    elif s_y + dt * v_y >= HEIGHT:
        time_left = (HEIGHT - s_y) / v_y
    else:
        time_left = np.nan
    return time_left, state[_S_X, s] + time_left * state[_V_X, s]


@kernel(error_model="numpy")
def _landings(x: np.ndarray, batch: np.ndarray, dt: float, final_time: float) -> np.ndarray:
    """The s_x at which each particle reaches the bins, or which it has at the final time."""
    left = x[1]
    right = x[2]
    landings = np.empty(len(batch))
    no_tape = np.empty((0, 0, 0))
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        _, state = _fall(x, block, dt, final_time, no_tape)
        for s in range(len(block)):
            _, free_x = _last_step(state, s, dt, final_time)
            clipped_x = min(max(free_x, left), right)
            landings[first + s] = 2 * clipped_x - free_x
    return landings


@kernel(error_model="numpy")
def _backpropagate(x: np.ndarray, batch: np.ndarray, dt: float, final_time: float) -> np.ndarray:
    """The gradient of g for each particle, by the backward sweep of Appendix C through `_fall`."""
    voltage = x[0]
    left = x[1]
    right = x[2]
    gap = right - left
    depth = _stopping_depth(final_time)
    gradients = np.empty((len(batch), 3))
    tape = np.empty((int(_MAX_FALL_TIME / dt), _TAPE_ROWS, min(len(batch), _BLOCK)))
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        steps, state = _fall(x, block, dt, final_time, tape)
        adjoint = _last_step_adjoint(state, left, right, dt, final_time)
        # The steps come from an array: with a descending range, the loop in `_step_back` runs as scalar code.
        for step in np.arange(steps - 1, -1, -1):
            _step_back(tape[step], state, adjoint, left, right, dt, depth)
        for s in range(len(block)):
            # field_dv is proportional to voltage / gap, and g = BIN_EDGE - kind * (the landing point).
            by_voltage = adjoint[_BY_FIELD_DV, s] * dt * block[s, _CHARGE] / block[s, _MASS] * VOLTS / gap
            by_gap = -by_voltage * voltage / gap
            sign = -block[s, _KIND]
            gradients[first + s, 0] = sign * by_voltage
            gradients[first + s, 1] = sign * (adjoint[_BY_LEFT, s] - by_gap)
            gradients[first + s, 2] = sign * (adjoint[_BY_RIGHT, s] + by_gap)
    return gradients


@kernel(error_model="numpy")
def _last_step_adjoint(
    state: np.ndarray, left: float, right: float, dt: float, final_time: float
) -> np.ndarray:
    """The adjoint at the start of the backward sweep: the derivatives of the last, shortened step."""
    count = state.shape[1]
    adjoint = np.zeros((_ADJOINT_ROWS, count))
    for s in range(count):
        time_left, free_x = _last_step(state, s, dt, final_time)
        mirror = 1.0 if left <= free_x <= right else -1.0
        # A particle that is lower reaches the bins sooner. At a final time, its depth does not matter.
        by_s_y = -mirror * state[_V_X, s] / state[_V_Y, s] if final_time == _AT_THE_BINS else 0.0
        adjoint[_BY_S_X, s] = mirror
        adjoint[_BY_V_X, s] = mirror * time_left
        adjoint[_BY_S_Y, s] = by_s_y
        adjoint[_BY_V_Y, s] = by_s_y * time_left
        adjoint[_BY_LEFT, s] = 2.0 if free_x < left else 0.0
        adjoint[_BY_RIGHT, s] = 2.0 if free_x > right else 0.0
    return adjoint


@kernel(error_model="numpy")
def _step_back(
    at: np.ndarray, state: np.ndarray, a: np.ndarray, left: float, right: float, dt: float, depth: float
) -> None:
    """Carry the adjoint `a` back over the step of `_fall` that began at `at`, an entry of the tape."""
    for s in range(a.shape[1]):
        s_x = at[_S_X, s]
        s_y = at[_S_Y, s]
        v_x = at[_V_X, s]
        v_y = at[_V_Y, s]
        field_dv = state[_FIELD_DV, s]
        drag_factor = state[_DRAG_FACTOR, s]
        by_s_x = a[_BY_S_X, s]
        by_v_x = a[_BY_V_X, s]
        by_v_y = a[_BY_V_Y, s]
        by_s_y = a[_BY_S_Y, s]

        # The forward step again.
        speed = math.sqrt(v_x * v_x + v_y * v_y)
        damping = 1 - drag_factor * speed
        free_x = s_x + dt * v_x
        clipped_x = min(max(free_x, left), right)
        no_bounce = clipped_x == free_x
        mirror = 1.0 if no_bounce else -1.0
        steps_per_metre = 0.0 if no_bounce else 1 / (dt * v_x)
        # This is 0 without a bounce, so that none of field_dv is mirrored.
        share_before_impact = (clipped_x - s_x) * steps_per_metre
        moves = s_y + dt * v_y < depth

        # The chain rule. The velocity acts on the damping through the speed, whose gradient is v / speed.
        via_speed = -drag_factor * (mirror * v_x * by_v_x + v_y * by_v_y) / speed if speed > 0 else 0.0
        # The distance to the electrode acts on the new v_x through the time of the impact.
        via_impact = -2 * field_dv * by_v_x * steps_per_metre
        by_electrode = 2 * by_s_x + via_impact
        new_by_v_x = (
            mirror * (dt * by_s_x + damping * by_v_x)
            + via_speed * v_x
            - via_impact * share_before_impact * dt
        )
        a[_BY_S_X, s] = mirror * by_s_x - via_impact if moves else by_s_x
        a[_BY_V_X, s] = new_by_v_x if moves else by_v_x
        a[_BY_V_Y, s] = dt * by_s_y + damping * by_v_y + via_speed * v_y if moves else by_v_y
        a[_BY_FIELD_DV, s] += (1 - 2 * share_before_impact) * by_v_x if moves else 0.0
        a[_BY_LEFT, s] += by_electrode if moves & (free_x < left) else 0.0
        a[_BY_RIGHT, s] += by_electrode if moves & (free_x > right) else 0.0
