"""The fishing and separator models in plain NumPy: a peer for benchmarks, and a check on the kernels.

Each function has the signature that `chanceopt` asks of users, and solves the same discrete model as
its namesake in `chanceopt.applications`. Every operation acts on all scenarios of the batch at once;
Python loops only over time, and whatever does not depend on the step before is kept out of that loop.
"""

import numpy as np

HORIZON = 10.0

VOLTS, HEIGHT, BIN_EDGE, GRAVITY = 1e5, 1.0, 0.025, 9.81
DRAG_COEFFICIENT, AIR_DENSITY, PLASTIC_DENSITY = 0.47, 1.2, 1000.0


def fishing_f(u: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The negated profit in each scenario."""
    p, d, c = np.split(xi[:, 3:], 3, axis=1)
    catch = u * _stocks(u, xi)[:-1].T
    return -HORIZON / len(u) * (np.einsum("st,st->s", p - d * catch, catch) - c @ u)


def fishing_grad_f(u: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The mean gradient of the negated profit, by the adjoint a_t of Appendix D."""
    dt = HORIZON / len(u)
    p, d, c = np.split(xi[:, 3:], 3, axis=1)
    x = _stocks(u, xi)[:-1]
    margin = p.T - 2 * u[:, None] * x * d.T
    slope, source = _slopes(u, xi, x), dt * u[:, None] * margin
    a = np.zeros_like(x)
    for t in range(len(u) - 1, 0, -1):
        a[t - 1] = a[t] * slope[t] + source[t]
    return -dt * (np.einsum("ts,ts->t", margin - a, x) - c.sum(axis=0)) / len(xi)


def fishing_g(u: np.ndarray, xi: np.ndarray, target: float = 1.5) -> np.ndarray:
    """How far the final stock falls short of the target in each scenario."""
    growth, crowding = _coefficients(u, xi)
    x = xi[:, 2]
    for caught in HORIZON / len(u) * u:
        x = x * (growth - caught - crowding * x)
    return target - x


def fishing_grad_g(u: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The gradient of the shortfall in each scenario. The adjoint b_t is a product of later slopes."""
    x = _stocks(u, xi)[:-1]
    b = np.ones_like(x)
    b[:-1] = np.cumprod(_slopes(u, xi, x)[:0:-1], axis=0)[::-1]
    return HORIZON / len(u) * (b * x).T


def _coefficients(u: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    dt = HORIZON / len(u)
    return 1 + dt * xi[:, 0], dt * xi[:, 0] / xi[:, 1]


def _stocks(u: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """x[t, scenario]."""
    growth, crowding = _coefficients(u, xi)
    x = np.empty((len(u) + 1, len(xi)))
    x[0] = now = xi[:, 2]
    for t, caught in enumerate(HORIZON / len(u) * u, start=1):
        x[t] = now = now * (growth - caught - crowding * now)
    return x


def _slopes(u: np.ndarray, xi: np.ndarray, x: np.ndarray) -> np.ndarray:
    """dx_{t+1} / dx_t."""
    growth, crowding = _coefficients(u, xi)
    return growth - HORIZON / len(u) * u[:, None] - 2 * crowding * x


def separator_f(x: np.ndarray) -> float:
    """The voltage."""
    return float(x[0])


def separator_grad_f(x: np.ndarray) -> np.ndarray:
    return np.array([1.0, 0.0, 0.0])


def separator_g(x: np.ndarray, xi: np.ndarray, dt: float = 0.002) -> np.ndarray:
    """By how much each particle misses its bin."""
    s_x, s_y, v_x, v_y = _fall(x, xi, dt)
    ahead = s_x + (HEIGHT - s_y) / v_y * v_x
    return BIN_EDGE - xi[:, 0] * (2 * ahead.clip(x[1], x[2]) - ahead)


def separator_grad_g(x: np.ndarray, xi: np.ndarray, dt: float = 0.002) -> np.ndarray:
    """The gradient of the miss for each particle, by a backward sweep over the recorded fall."""
    voltage, left, right = x
    tape: list[tuple] = []
    s_x, s_y, v_x, v_y = _fall(x, xi, dt, tape)
    push, drag = _forces(x, xi, dt)
    rest = (HEIGHT - s_y) / v_y
    ahead = s_x + rest * v_x
    a_left, a_right = 2.0 * (ahead < left), 2.0 * (ahead > right)
    a_sx = 1 - a_left - a_right
    a_sy = -a_sx * v_x / v_y
    a_vx, a_vy, a_push = a_sx * rest, a_sy * rest, np.zeros(len(xi))
    for step, v_x, v_y, speed, hit, before in reversed(tape):
        kept = 1 - step * drag * speed
        a_push += step * a_vx
        if len(hit):
            impact = -2 * push[hit] * a_vx[hit] / (dt * v_x[hit])
            by_electrode = 2 * a_sx[hit] + impact
            a_push[hit] -= 2 * before * a_vx[hit]
            a_left[hit] += by_electrode * (v_x[hit] < 0)
            a_right[hit] += by_electrode * (v_x[hit] > 0)
            a_sx[hit], a_vx[hit] = -a_sx[hit], -a_vx[hit]
        through_speed = -step * drag * (v_x * a_vx + v_y * a_vy) / np.maximum(speed, 1e-300)
        a_vx = step * dt * a_sx + kept * a_vx + through_speed * v_x
        a_vy = step * dt * a_sy + kept * a_vy + through_speed * v_y
        if len(hit):
            a_sx[hit] -= impact
            a_vx[hit] -= impact * before * dt
    by_voltage = a_push * dt * xi[:, 2] / xi[:, 1] * VOLTS / (right - left)
    by_gap = -by_voltage * voltage / (right - left)
    return -xi[:, :1] * np.column_stack([by_voltage, a_left - by_gap, a_right + by_gap])


def _forces(x: np.ndarray, xi: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """dt Q U / (m (d_r - d_l)) and dt C S rho / (2 m), where S is the cross-section of a sphere."""
    mass, charge = xi[:, 1], xi[:, 2]
    area = np.pi * np.cbrt(3 * mass / (4 * np.pi * PLASTIC_DENSITY)) ** 2
    push = dt * charge / mass * VOLTS * x[0] / (x[2] - x[1])
    return push, dt * DRAG_COEFFICIENT * area * AIR_DENSITY / (2 * mass)


def _fall(x: np.ndarray, xi: np.ndarray, dt: float, tape: list | None = None) -> tuple[np.ndarray, ...]:
    """s_x, s_y, v_x and v_y after the last whole step above the bins."""
    left, right = x[1], x[2]
    push, drag = _forces(x, xi, dt)
    s_x, s_y, v_x, v_y = xi[:, 3], xi[:, 4], np.zeros(len(xi)), np.zeros(len(xi))
    step, before = np.ones(len(xi)), None  # `step` is 1 for a particle that still falls, and 0 after
    for _ in range(int(2 / dt)):
        lower = s_y + dt * v_y
        if not (falling := lower < HEIGHT).all():
            if not falling.any():
                break
            step, lower = falling.astype(float), np.where(falling, lower, s_y)
        speed = np.sqrt(v_x * v_x + v_y * v_y)
        kept = 1 - step * drag * speed
        ahead, new_v_x = s_x + step * dt * v_x, kept * v_x + step * push
        hit = ((ahead < left) | (ahead > right)).nonzero()[0]
        if len(hit):  # few particles bounce in any one step
            electrode = np.where(ahead[hit] < left, left, right)
            before = (electrode - s_x[hit]) / (dt * v_x[hit])
            ahead[hit] = 2 * electrode - ahead[hit]
            new_v_x[hit] = 2 * (1 - before) * push[hit] - new_v_x[hit]
        if tape is not None:
            tape.append((step, v_x, v_y, speed, hit, before))
        s_x, s_y, v_x, v_y = ahead, lower, new_v_x, kept * v_y + step * (dt * GRAVITY)
    return s_x, s_y, v_x, v_y
