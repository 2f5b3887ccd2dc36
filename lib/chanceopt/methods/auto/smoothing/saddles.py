"""A zero gradient is no proof. This looks around a converged design, at a finite distance.

Only the constraints cost a pass, so f alone sifts the probes wherever it can.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from chanceopt.methods.sqp import matrices
from chanceopt.methods.sqp.blas import one_thread
from chanceopt.methods.sqp.descent import SqpResult
from chanceopt.methods.sqp.linearisations import among
from chanceopt.methods.sqp.subproblem import Point
from chanceopt.scaling.scales import Scales

NO_SLOPE, NO_SLOPE_BESIDE_F = 1e-6, 1e-12  # shares of the greatest pull on a variable, and of f itself
ALONG, ALONG_DISTANCE = 2, 0.3  # random directions along the binding constraints, and how far, in scales
# Variables without a slope are moved in so many random directions together, and so many of them alone.
TOGETHER, ALONE = 6, 4
NEAREST, FURTHEST = -7, 5  # at all distances from this power of two in scales to that one in reaches
GLANCE = (0.1, -1.0, 10.0)  # distances at which f must change, to depend on a variable at all
CHECKED = 6  # of the probes at which f is lower, those at which the constraints are evaluated too
SLIGHT = 0.1  # a violation, in spreads or scales, that does not count against a probe
OF_ERROR, OF_TOLERANCE = 0.5, 10  # a gain counts above this share of the sampling error, and these tolerances
OF_CHANGE = 1e-4  # of the probes' median change of f: the most that such a tolerance may be
BISECTIONS, JUMP = 20, 0.01  # f jumps if this share of a change is left after the interval is so often halved
JUMP_IN_NOISES = 20  # and if the jump is not one of the last digit

Probe = tuple[np.ndarray, float]  # a design, and f there


class Surroundings:
    def __init__(self, descent: SqpResult, scales: Scales, rng: np.random.Generator) -> None:
        furthest = FURTHEST + np.log2((scales.reach / descent.problem.scale).max())
        self.distances = 2.0 ** np.arange(NEAREST, furthest)
        self.f_decides = (
            scales.linear or not descent.constraint_multipliers.any()
        )  # no binding constraint can bend away
        self.descent, self.problem, self.here, self.rng = descent, descent.problem, descent.point, rng
        slope, region = np.abs(descent.state.gradient), descent.problem.region
        pull = slope + matrices.times(abs(descent.active.gradient).T, np.abs(descent.multipliers))
        least = max(NO_SLOPE * pull.max(), NO_SLOPE_BESIDE_F * abs(self.here.f), self.problem.objective.noise)
        movable = region.lower < region.upper
        self.idle = movable & (pull <= least)  # nothing seems to depend on these
        # Steps that were cut down to nothing show a kink or a jump, where no slope can be trusted.
        self.level = movable & ((slope <= least) | descent.collapsed)

    def moved(self, d: np.ndarray) -> np.ndarray:
        return self.problem.region.project(self.here.x + self.problem.scale * d)

    def probe(self, x: np.ndarray) -> Probe:
        return x, self.problem.objective.value(x)

    def random_direction(self, variables: np.ndarray) -> np.ndarray:
        """Away from any bound at which a variable stands."""
        region, d = self.problem.region, self.rng.uniform(-1, 1, len(variables)) * variables
        d = np.where(self.here.x >= region.upper, -np.abs(d), d)
        return np.where(self.here.x <= region.lower, np.abs(d), d)

    @cached_property
    def rays(self) -> list[list[Probe]]:
        """In the variables in which f has no slope; each ray has the nearest probe first."""
        chosen, others = self.idle, self.level & ~self.idle
        if others.any():  # mostly f just does not depend on them
            glances = (
                self.probe(self.moved(distance * self.random_direction(others))) for distance in GLANCE
            )
            chosen = self.level if any(f != self.here.f for _, f in glances) else chosen
        alone = self.rng.permutation(np.flatnonzero(chosen))[:ALONE]
        directions = [sign * (np.arange(len(chosen)) == i) for i in alone for sign in (1.0, -1.0)]
        directions += [self.random_direction(chosen) for _ in range(TOGETHER if len(alone) > 1 else 0)]
        return [[self.probe(self.moved(distance * d)) for distance in self.distances] for d in directions]

    @cached_property
    def resolution(self) -> float:
        """A smaller change of f means nothing. The descent's own tolerance came from its slope, which
        at a jump is far too steep."""
        changes = [
            abs(f - self.here.f) for ray in self.rays for _, f in ray if f != self.here.f and f < np.inf
        ]
        typical = OF_CHANGE * float(np.median(changes)) if changes and self.descent.collapsed else np.inf
        return OF_TOLERANCE * max(min(self.descent.least_gain, typical), self.problem.objective.noise)

    def along(self) -> Iterator[np.ndarray]:
        """Designs at which the binding constraints and bounds still bind, to first order."""
        region, x, linearisations = self.problem.region, self.here.x, self.descent.state.linearisations
        active = linearisations[
            among(linearisations.key, self.descent.active.key)
            | self.problem.equal[linearisations.constraint_index]
        ]
        free = ((region.lower < x) & (x < region.upper)) | self.idle
        for _ in range(ALONG if np.count_nonzero(free) > len(active) else 0):
            d = self.random_direction(free)
            with one_thread():
                d[free] = matrices.in_null_space(active.gradient[:, free], d[free])
            if d.any():
                yield self.moved(ALONG_DISTANCE * d / np.abs(d).max())

    def unpriced_violation(self, point: Point) -> float:
        """Of the constraints that have no price, and so are not in the gain."""
        return float(point.violations[self.descent.constraint_multipliers == 0].sum())

    def better(self) -> np.ndarray | None:
        """A design from which a descent should gain, if there is one."""
        notable = max(OF_ERROR * self.descent.error, self.resolution)
        probes, along = [probe for ray in self.rays for probe in ray], list(self.along())
        if self.f_decides:
            probes, along = probes + [self.probe(x) for x in along], []
        lower = [x for x, f in sorted(probes, key=lambda probe: -probe[1]) if f < self.here.f - notable]
        some = lower[:: -(-len(lower) // CHECKED) or 1]  # the lowest may lie far outside the constraints
        points = [
            point
            for point in map(self.problem.at, some + along)
            if point.finite and self.descent.gain(point) > notable
        ]
        best = min(
            points,
            key=lambda point: (max(self.unpriced_violation(point), SLIGHT), -self.descent.gain(point)),
            default=None,
        )
        return None if best is None else best.x

    def jumping(self) -> np.ndarray:
        """Variables in which f is a step function, so that its slope means nothing."""
        least = max(JUMP_IN_NOISES * self.problem.objective.noise, self.resolution)
        for ray in self.rays:
            changed = [probe for probe in ray if least < abs(probe[1] - self.here.f) < np.inf]
            if changed and self.jumps_before(changed[0], least):
                return np.flatnonzero(changed[0][0] != self.here.x)
        return np.arange(0)

    def jumps_before(self, far: Probe, least: float) -> bool:
        near, least = (self.here.x, self.here.f), max(least, JUMP * abs(far[1] - self.here.f))
        for _ in range(BISECTIONS):
            middle = self.probe(0.5 * (near[0] + far[0]))
            if abs(middle[1] - near[1]) > abs(far[1] - middle[1]):
                far = middle
            else:
                near = middle
            if not abs(far[1] - near[1]) > least:
                return False
        return True
