"""Phase 4. A zero gradient may be a saddle, a plateau or a step of f, so probe around a converged design.

The probes lie at a finite distance: along the binding constraints, and on rays in the variables in which f
has no gradient. Only the constraints cost a pass, so f alone sifts the probes wherever it can.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.blas import one_thread
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.linearisations import among
from chanceopt.methods.sqp.subproblem import Point
from chanceopt.scaling.scales import Scales

# A derivative is zero below this share of the largest `sensitivity` of the Lagrangian to any variable,
ZERO_BESIDE_LARGEST = 1e-6
# or below this share of |f|.
ZERO_BESIDE_F = 1e-12

# Random directions along the binding constraints, and how far they are followed, in scales.
TANGENT_PROBES = 2
TANGENT_DISTANCE = 0.3

# Of the variables without a gradient, this many are moved alone, both up and down.
SINGLE_VARIABLES = 4
# All of them are moved together in this many random directions.
RANDOM_RAYS = 6
# The distance along a ray doubles from 2**NEAREST_POWER scales up to 2**FURTHEST_POWER times `Scales.reach`.
NEAREST_POWER = -7
FURTHEST_POWER = 5
# f is taken not to depend on some variables if it is the same at all these distances, in scales.
DEPENDENCE_DISTANCES = (0.1, -1.0, 10.0)

# Of the probes at which f is lower, the most at which the constraints are evaluated too.
MAX_CHECKED_PROBES = 6
# A violation, in units of the constraints, that does not count against a probe.
SLIGHT_VIOLATION = 0.1
# A gain counts above this share of the sampling error,
LEAST_GAIN_IN_ERRORS = 0.5
# and above this multiple of the descent's tolerance.
LEAST_GAIN_IN_TOLERANCES = 10
# After a collapsed trust region, that tolerance is at most this share of the probes' median change of f.
MAX_TOLERANCE_SHARE = 1e-4

# f jumps if JUMP_SHARE of a change is left after the interval has been halved BISECTIONS times,
JUMP_SHARE = 0.01
BISECTIONS = 20
# and if that is this many standard deviations of its noise, and so no jump of its last digit.
JUMP_IN_NOISES = 20

JUMP_IN_F = (
    "The objective has no slope here: it changes in steps as {} moves. Give a continuous f, such as a "
    "shortfall in place of a count, or one with more digits; a probability belongs in a FailureRate."
)
JUMP_IN_G = (
    "The steps end at a wall that has no slope to follow: just beyond this design a g jumps, or a function "
    "or gradient is not finite. Give a continuous g, and put the edge of a domain in the bounds."
)


class Probe(NamedTuple):
    x: np.ndarray
    f: float


class Neighbourhood:
    """Of the design at which a descent has converged. `scales` were measured there."""

    def __init__(self, descent: SqpResult, scales: Scales, rng: np.random.Generator) -> None:
        self.descent = descent
        self.problem = descent.problem
        self.objective = self.problem.objective
        self.region = self.problem.region
        self.x = descent.x
        self.f = descent.point.f
        self.rng = rng

        furthest_power = FURTHEST_POWER + np.log2((scales.reach / self.problem.scale).max())
        self.distances = 2.0 ** np.arange(NEAREST_POWER, furthest_power)
        # If no binding constraint can curve away from its tangent, f alone tells a better probe.
        self.f_decides = scales.linear or not descent.constraint_multipliers.any()

        gradient = np.abs(descent.state.gradient)
        sensitivity = gradient + matrices.times(abs(descent.active.gradient).T, np.abs(descent.multipliers))
        zero = max(ZERO_BESIDE_LARGEST * sensitivity.max(), ZERO_BESIDE_F * abs(self.f), self.objective.noise)
        movable = self.region.lower < self.region.upper
        # The variables on which neither f nor a binding constraint seems to depend.
        self.flat_in_all = movable & (sensitivity <= zero)
        # A collapsed trust region shows a kink or a jump, where no gradient can be trusted.
        self.flat_in_f = movable & ((gradient <= zero) | descent.collapsed)

    def better_design(self) -> np.ndarray | None:
        """A design from which a descent should gain, if there is one."""
        least_gain = max(LEAST_GAIN_IN_ERRORS * self.descent.sampling_error, self.resolution)
        probes = [probe for ray in self.rays for probe in ray]
        tangent_designs = list(self.tangent_designs())
        if self.f_decides:
            probes += [self.probe(x) for x in tangent_designs]
            designs = self.some_lower_designs(probes, least_gain)
        else:
            designs = self.some_lower_designs(probes, least_gain) + tangent_designs
        points = map(self.problem.at, designs)
        better = [point for point in points if point.finite and self.descent.gain(point) > least_gain]
        if not better:
            return None
        return min(better, key=self.sort_key).x

    def doubt(self) -> str:
        """A message if f or g jumps here, so that convergence means nothing. Otherwise it is empty."""
        variables = self.step_variables()
        if len(variables) == 1:
            return JUMP_IN_F.format(f"x[{variables[0]}]")
        if len(variables) > 1:
            return JUMP_IN_F.format("x")
        return JUMP_IN_G if self.descent.at_discontinuity else ""

    def some_lower_designs(self, probes: list[Probe], least_gain: float) -> list[np.ndarray]:
        """Spread over the probes at which f is lower, as the lowest may lie far outside the constraints."""
        highest_first = sorted(probes, key=lambda probe: -probe.f)
        lower = [probe.x for probe in highest_first if probe.f < self.f - least_gain]
        stride = max(math.ceil(len(lower) / MAX_CHECKED_PROBES), 1)
        return lower[::stride]

    def sort_key(self, point: Point) -> tuple[float, float]:
        """Less is better. The gain in the Lagrangian misses the constraints that have no multiplier, so their
        violation comes first."""
        violation = float(point.violations[self.descent.constraint_multipliers == 0].sum())
        return max(violation, SLIGHT_VIOLATION), -self.descent.gain(point)

    def moved(self, d: np.ndarray) -> np.ndarray:
        return self.region.project(self.x + self.problem.scale * d)

    def probe(self, x: np.ndarray) -> Probe:
        return Probe(x, self.objective.value(x))

    def random_direction(self, variables: np.ndarray) -> np.ndarray:
        """In the marked variables, and away from any bound at which one stands."""
        d = self.rng.uniform(-1, 1, len(variables)) * variables
        d = np.where(self.x >= self.region.upper, -np.abs(d), d)
        return np.where(self.x <= self.region.lower, np.abs(d), d)

    def f_depends_on(self, variables: np.ndarray) -> bool:
        for distance in DEPENDENCE_DISTANCES:
            x = self.moved(distance * self.random_direction(variables))
            if self.objective.value(x) != self.f:
                return True
        return False

    @cached_property
    def rays(self) -> list[list[Probe]]:
        """In the variables in which f has no gradient. Each ray has its nearest probe first."""
        variables = self.flat_in_all
        only_in_constraints = self.flat_in_f & ~self.flat_in_all  # mostly f just does not depend on these
        if only_in_constraints.any() and self.f_depends_on(only_in_constraints):
            variables = self.flat_in_f
        directions = []
        for i in self.rng.permutation(np.flatnonzero(variables))[:SINGLE_VARIABLES]:
            axis = np.zeros(len(variables))
            axis[i] = 1.0
            directions += [axis, -axis]
        if np.count_nonzero(variables) > 1:
            directions += [self.random_direction(variables) for _ in range(RANDOM_RAYS)]
        return [[self.probe(self.moved(distance * d)) for distance in self.distances] for d in directions]

    @cached_property
    def resolution(self) -> float:
        """A smaller change of f means nothing."""
        tolerance = self.descent.least_gain
        values = [probe.f for ray in self.rays for probe in ray]
        changes = [abs(f - self.f) for f in values if f != self.f and f < np.inf]
        if changes and self.descent.collapsed:
            # The descent's own tolerance came from its gradient, which at a jump is far too steep.
            tolerance = min(tolerance, MAX_TOLERANCE_SHARE * float(np.median(changes)))
        return LEAST_GAIN_IN_TOLERANCES * max(tolerance, self.objective.noise)

    def tangent_designs(self) -> Iterator[np.ndarray]:
        """Designs at which the binding constraints and bounds still bind, to first order."""
        descent = self.descent
        linearisations = descent.state.linearisations
        is_equality = self.problem.equal[linearisations.constraint_index]
        binding = linearisations[among(linearisations.key, descent.active.key) | is_equality]
        inside_bounds = (self.region.lower < self.x) & (self.x < self.region.upper)
        free = inside_bounds | self.flat_in_all
        if np.count_nonzero(free) <= len(binding):
            return
        for _ in range(TANGENT_PROBES):
            d = self.random_direction(free)
            with one_thread():
                d[free] = matrices.in_null_space(binding.gradient[:, free], d[free])
            if d.any():
                yield self.moved(TANGENT_DISTANCE * d / np.abs(d).max())

    def step_variables(self) -> np.ndarray:
        """The indices of variables in which f is a step function, so that its gradient means nothing."""
        least_jump = max(JUMP_IN_NOISES * self.objective.noise, self.resolution)
        for ray in self.rays:
            changed = [probe for probe in ray if least_jump < abs(probe.f - self.f) < np.inf]
            if changed and self.jumps_before(changed[0], least_jump):
                return np.flatnonzero(changed[0].x != self.x)
        return np.arange(0)

    def jumps_before(self, far: Probe, least_jump: float) -> bool:
        """Whether f jumps on the way to this probe. Bisection keeps the half in which f changes more."""
        near = Probe(self.x, self.f)
        least_jump = max(least_jump, JUMP_SHARE * abs(far.f - self.f))
        for _ in range(BISECTIONS):
            middle = self.probe(0.5 * (near.x + far.x))
            if abs(middle.f - near.f) > abs(far.f - middle.f):
                far = middle
            else:
                near = middle
            if not abs(far.f - near.f) > least_jump:
                return False
        return True
