"""The least voltage that sorts charged plastic in free fall (Adam and Branda 2018, Section 5.2).

A design is (U, d_l, d_r): the voltage in units of 100 kV, and the places of the two electrodes in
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
# C S rho / (2 m) is this over the cube root of m, for a sphere (C = 0.47) of 1000 kg/m3 in air of 1.2 kg/m3.
_DRAG = 0.5 * 0.47 * 1.2 * math.pi * (3 / (4 * math.pi * 1000)) ** (2 / 3)
_LOWER, _UPPER = (0.05, -0.25, 0.06), (0.5, -0.06, 0.25)  # the electrodes clear the feeder by 1 cm
_TIME_STEP = 0.002
_LONGEST_STEP = 0.005  # within the bounds, no step then spans the gap
_LONGEST_FALL = 2.0  # seconds; a particle that is still in the air then gives NaN
_BLOCK = 128  # particles stepped together: enough to fill the vector units, few enough to stay in cache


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
    size, rng = check_count(size, "size"), np.random.default_rng(seed)
    positive = rng.random(size) < 0.5
    mass = rng.normal(np.where(positive, 6e-6, 8e-6), np.where(positive, 2e-6, 1.5e-6))
    charge = rng.normal(np.where(positive, 5.5e-11, -5e-11), np.where(positive, 2.2e-11, 2e-11))
    s_x, s_y = rng.uniform(-0.05, 0.05, size), rng.uniform(0, 0.05, size)
    return np.column_stack([np.where(positive, 1.0, -1.0), np.maximum(mass, 1e-7), charge, s_x, s_y])


def problem(scenarios: Any, epsilon: float = 0.1, time_step: float = _TIME_STEP) -> Problem:
    """Problem (25), with 5 to 50 kV and each electrode 0.06 to 0.25 m from the axis.

    Parameters
    ----------
    scenarios : array_like or Sampler of shape (S, 5)
        As from `scenarios`.
    epsilon : float
        The share of particles that may miss their bin. The constraint is
        ``g = BIN_EDGE - kind * s_x <= 0``, in metres, where the particle lands.
    time_step : float
        The step of Euler's scheme in seconds, at most 0.005. It matters only to particles that bounce.
    """
    _check_shape(np.shape(scenarios))
    if not isinstance(scenarios, Sampler):
        xi = as_numbers(scenarios, "scenarios")
        check_rows((abs(xi[:, 0]) == 1) & (xi[:, 1] > 0), xi, "a kind of +1 or -1 and a positive mass")
        inside = (abs(xi[:, 3]) < _LOWER[2]) & (xi[:, 4] >= 0) & (xi[:, 4] < HEIGHT)
        check_rows(inside, xi, f"a start with |s_x| < {_LOWER[2]} and 0 <= s_y < {HEIGHT:g}")
    dt = check_positive(time_step, "time_step", _LONGEST_STEP)
    return Problem(
        objective=Cost(_voltage, grad=_voltage_gradient),
        constraints=[Chance(partial(_miss, dt), epsilon=epsilon, grad=partial(_miss_gradients, dt))],
        scenarios=scenarios,
        bounds=(np.array(_LOWER), np.array(_UPPER)),
        variables=("U (100 kV)", "d_l (m)", "d_r (m)"),
    )


def start(problem: Problem) -> np.ndarray:
    """A start for a separator problem: the middle of its bounds."""
    return (problem.bounds[0] + problem.bounds[1]) / 2


def trajectories(design: ArrayLike, scenarios: ArrayLike, time_step: float = _TIME_STEP) -> np.ndarray:
    """The points (s_x, s_y) that each particle passes, one for each time step.

    Returns
    -------
    ndarray of shape (S, points, 2)
        A particle that lands before the others repeats its landing point.
    """
    x, batch = _arrays(design, scenarios)
    dt = check_positive(time_step, "time_step", _LONGEST_STEP)
    tape = np.empty((int(_LONGEST_FALL / dt), 4, len(batch)))
    tape = tape[: _fall(x, batch, dt, tape)[0] + 1]
    landing = np.stack([_landings(x, batch, dt), np.full(len(batch), HEIGHT)])
    lands = tape[:, 1] + dt * tape[:, 3] >= HEIGHT  # within the next step
    following = np.where(lands[:, None], landing, np.roll(tape[:, :2], -1, axis=0))
    return np.concatenate([tape[:1, :2], following]).transpose(2, 0, 1)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[1] != 5:
        raise ValueError(f"scenarios: expected shape (S, 5): kind, mass, charge, s_x, s_y; got {shape}")


def _arrays(design: ArrayLike, scenarios: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    x, batch = kernel_arrays(design, scenarios)
    _check_shape(batch.shape)
    if x.shape != (3,) or x[1] >= x[2]:
        raise ValueError(f"design: expected (U, d_l, d_r) with d_l < d_r, got {x}")
    return x, batch


def _voltage(x: np.ndarray) -> float:
    return float(x[0])


def _voltage_gradient(x: np.ndarray) -> np.ndarray:
    return np.array([1.0, 0.0, 0.0])


def _miss(dt: float, x: np.ndarray, batch: np.ndarray) -> np.ndarray:
    x, batch = _arrays(x, batch)
    return BIN_EDGE - batch[:, 0] * _landings(x, batch, dt)


def _miss_gradients(dt: float, x: np.ndarray, batch: np.ndarray) -> np.ndarray:
    x, batch = _arrays(x, batch)
    return _adjoint(x, batch, dt)


# The kernels take Euler steps, with time as the outer loop and the particles of a block as the inner
# one. Two details keep g continuous in the design, where whole steps would make it jump. The last step
# is cut short at the bins. And in a step with a bounce, the field's push before the impact is mirrored
# with the velocity, while its push after the impact is not.


@kernel(error_model="numpy")
def _fall(x: np.ndarray, block: np.ndarray, dt: float, tape: np.ndarray) -> tuple[int, np.ndarray]:
    """Step each particle for as long as a whole step keeps it above the bins.

    Returns the number of steps, and the rows s_x, s_y, v_x, v_y, push and drag of the block. The first
    four are also written to `tape`, unless it is empty, at the start and after each step.
    """
    count, left, right = len(block), x[1], x[2]
    state = np.zeros((6, count))
    for s in range(count):
        state[0, s], state[1, s] = block[s, 3], block[s, 4]
        state[4, s] = dt * block[s, 2] / block[s, 1] * (VOLTS * x[0] / (right - left))
        state[5, s] = dt * _DRAG / np.cbrt(block[s, 1])
    last = int(_LONGEST_FALL / dt) - 1
    for step in range(last + 1):
        if len(tape):
            for row in range(4):
                for s in range(count):
                    tape[step, row, s] = state[row, s]
        if step == last:
            break
        falling = 0
        for s in range(count):
            s_x, s_y, v_x, v_y, push = state[0, s], state[1, s], state[2, s], state[3, s], state[4, s]
            kept = 1 - state[5, s] * math.sqrt(v_x * v_x + v_y * v_y)
            ahead = s_x + dt * v_x
            reached = min(max(ahead, left), right)  # the electrode, if the particle would pass one
            before = (reached - s_x) / (dt * v_x)  # the share of the step before the impact
            new_v_x = kept * v_x + push if reached == ahead else (1 - 2 * before) * push - kept * v_x
            moves = s_y + dt * v_y < HEIGHT
            state[0, s] = 2 * reached - ahead if moves else s_x
            state[1, s] = s_y + dt * v_y if moves else s_y
            state[2, s] = new_v_x if moves else v_x
            state[3, s] = kept * v_y + dt * _GRAVITY if moves else v_y
            falling += moves
        if not falling:
            break
    return step, state


@kernel(error_model="numpy")
def _last_step(state: np.ndarray, s: int, dt: float) -> tuple[float, float]:
    """The time left to the bins, and the s_x that particle s would reach then but for the electrodes."""
    rest = (HEIGHT - state[1, s]) / state[3, s] if state[1, s] + dt * state[3, s] >= HEIGHT else np.nan
    return rest, state[0, s] + rest * state[2, s]


@kernel(error_model="numpy")
def _landings(x: np.ndarray, batch: np.ndarray, dt: float) -> np.ndarray:
    """The s_x at which each particle reaches the bins."""
    landings, no_tape = np.empty(len(batch)), np.empty((0, 0, 0))
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        state = _fall(x, block, dt, no_tape)[1]
        for s in range(len(block)):
            ahead = _last_step(state, s, dt)[1]
            landings[first + s] = 2 * min(max(ahead, x[1]), x[2]) - ahead
    return landings


@kernel(error_model="numpy")
def _adjoint(x: np.ndarray, batch: np.ndarray, dt: float) -> np.ndarray:
    """The gradient of g for each particle, by the backward sweep of Appendix C through `_fall`."""
    left, right = x[1], x[2]
    gradients = np.empty((len(batch), 3))
    tape = np.empty((int(_LONGEST_FALL / dt), 4, min(len(batch), _BLOCK)))
    for first in range(0, len(batch), _BLOCK):
        block = batch[first : first + _BLOCK]
        steps, state = _fall(x, block, dt, tape)
        # The derivatives of the landing point by s_x, v_x, v_y, the push, and the two electrodes.
        # That by s_y never changes, since no force depends on it.
        a = np.zeros((7, len(block)))
        for s in range(len(block)):
            rest, ahead = _last_step(state, s, dt)
            sign = 1.0 if left <= ahead <= right else -1.0
            a[0, s], a[1, s], a[6, s] = sign, sign * rest, -sign * state[2, s] / state[3, s]
            a[2, s], a[4, s], a[5, s] = a[6, s] * rest, 2.0 * (ahead < left), 2.0 * (ahead > right)
        for step in np.arange(steps - 1, -1, -1):  # a descending range would run the loop below as scalar
            _step_back(tape[step], state, a, left, right, dt)
        for s in range(len(block)):
            by_voltage = a[3, s] * dt * block[s, 2] / block[s, 1] * VOLTS / (right - left)
            by_gap, sign = -by_voltage * x[0] / (right - left), -block[s, 0]
            gradients[first + s, 0] = sign * by_voltage
            gradients[first + s, 1] = sign * (a[4, s] - by_gap)
            gradients[first + s, 2] = sign * (a[5, s] + by_gap)
    return gradients


@kernel(error_model="numpy")
def _step_back(
    at: np.ndarray, state: np.ndarray, a: np.ndarray, left: float, right: float, dt: float
) -> None:
    """Carry the adjoint `a` back over the step of `_fall` that began with the rows `at`."""
    for s in range(a.shape[1]):
        s_x, s_y, v_x, v_y, push, drag = at[0, s], at[1, s], at[2, s], at[3, s], state[4, s], state[5, s]
        a_s, a_vx, a_vy, a_sy = a[0, s], a[1, s], a[2, s], a[6, s]
        speed = math.sqrt(v_x * v_x + v_y * v_y)
        kept = 1 - drag * speed
        ahead = s_x + dt * v_x
        reached = min(max(ahead, left), right)
        sign = 1.0 if reached == ahead else -1.0
        per_metre = 0.0 if reached == ahead else 1 / (dt * v_x)
        before = (reached - s_x) * per_metre  # 0 without a bounce: the whole push comes after
        through_speed = -drag * (sign * v_x * a_vx + v_y * a_vy) / speed if speed > 0 else 0.0
        through_impact = -2 * push * a_vx * per_metre  # by the distance to the electrode
        by_electrode = 2 * a_s + through_impact
        new_vx = sign * (dt * a_s + kept * a_vx) + through_speed * v_x - through_impact * before * dt
        moves = s_y + dt * v_y < HEIGHT
        a[0, s] = sign * a_s - through_impact if moves else a_s
        a[1, s] = new_vx if moves else a_vx
        a[2, s] = dt * a_sy + kept * a_vy + through_speed * v_y if moves else a_vy
        a[3, s] += (1 - 2 * before) * a_vx if moves else 0.0
        a[4, s] += by_electrode if moves & (ahead < left) else 0.0
        a[5, s] += by_electrode if moves & (ahead > right) else 0.0
