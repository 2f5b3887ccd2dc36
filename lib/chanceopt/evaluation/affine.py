"""The gradients of a wide linear model in every scenario, from its Jacobians in a few.

Most linear models have g(x, xi) = A(xi) x + b(xi), where A is affine in the d numbers of a scenario. Any
scenario is a combination of d + 1 others, the *basis*, with coefficients that sum to one. Its A is then the
same combination of theirs, and those take n + 1 calls of g, once. A `vjp` takes a call for each gradient,
and finite differences take n + 1 calls, at every step.

Nothing is taken on trust: before each use, g must change as predicted over a random move.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from chanceopt.evaluation.differences import Differences
from chanceopt.evaluation.functions import ScenarioFunction
from chanceopt.evaluation.noise import ROUNDING_NOISE, is_linear, perturbed
from chanceopt.scenarios.rows import Rows

# Gradients that take fewer calls than this are quicker in the usual way.
LEAST_CALLS = 100
# A model with many members computes this number of values in about the time of a call.
VALUES_PER_CALL = 20_000
# The most nonzeros of the Jacobians, and the most values of g on the scenarios of one use.
MAX_ENTRIES = 2**23
# The most nonzeros that are combined into a typical gradient. The second take as long as a quick vjp.
MAX_TERMS = 20_000
MAX_TERMS_BESIDE_VJP = 2000
# The most numbers in a scenario. To choose the basis takes their cube.
MAX_COLUMNS = 200
# Gradients in fewer scenarios than this are only a probe, whose moves may be far too long for secants.
LEAST_SCENARIOS = 10
# The basis is chosen from this many candidates for each of its scenarios.
CANDIDATES = 4
# An entry of a gradient is zero if it is below this share of the sum of its sizes in the basis.
ROUNDING = 1e-12
# A predicted change may be off by this share of the sum of the sizes of its terms, and by rounding.
TOLERANCE = 1e-8

Values = Callable[..., np.ndarray]  # g(x, xi), of shape (b, m)


class AffineModel:
    """Of one function. It is built once the usual way has cost as much as that will, and dropped if wrong."""

    def __init__(self, g: ScenarioFunction, all_rows: Rows | None) -> None:
        self.g = g
        self.all_rows = all_rows
        self.spent = 0  # on the usual way, in values of g
        self.is_refuted = False
        self.jacobians: sparse.csr_array | None = None  # row k * m + j is member j in basis scenario k

    def coefficients(
        self, values: Values, x: np.ndarray, rows: Rows, moves: Differences, calls: int
    ) -> np.ndarray | None:
        """Of the basis in each of the rows, (b, d + 1). None if they are left to the usual `calls`."""
        g = self.g
        if calls < LEAST_CALLS or self.is_refuted or self.all_rows is None or moves.noise > ROUNDING_NOISE:
            return None
        if g.differentiable and (moves.lower == moves.upper).any():  # no secant tells of a fixed variable
            return None
        columns = math.prod(rows.source.shape[1:])
        _, firsts, repeats = np.unique(rows.index, return_index=True, return_inverse=True)
        if columns > MAX_COLUMNS or len(firsts) * max(g.size, columns) > MAX_ENTRIES:
            return None
        if self.jacobians is None:
            self.spent += calls * (VALUES_PER_CALL + g.size * (1 if g.differentiable else len(rows)))
            price = len(x) * (VALUES_PER_CALL + g.size * (columns + 1))
            if self.spent < price or len(rows) < LEAST_SCENARIOS:
                return None
            candidates = self.all_rows.sample(CANDIDATES * (columns + 1), np.random.default_rng(0))
            self.build(values, x, candidates.read(), moves)

        if self.jacobians is not None:
            xi = rows.subset(firsts).read()
            coefficients = self.features(xi) @ self.to_basis
            if self.predicts(values, x, xi, coefficients, moves):
                return coefficients[repeats]
        self.is_refuted = True
        self.jacobians = None
        return None

    def build(self, values: Values, x: np.ndarray, xi: np.ndarray, moves: Differences) -> None:
        """The basis is the most independent of these scenarios. Nothing is built for a nonlinear g."""
        if not np.isfinite(xi).all():
            return
        self.centre = xi.mean(axis=0)
        spread = np.ptp(xi, axis=0)
        self.spread = np.where(spread > 0, spread, 1)
        features = self.features(xi)
        _, pivots = qr(features.T, mode="r", pivoting=True)
        basis = pivots[: features.shape[1]]
        self.to_basis = np.linalg.pinv(features[basis])

        on_basis = partial(values, xi=xi[basis])
        if is_linear(on_basis, x, moves):
            terms = MAX_TERMS_BESIDE_VJP if self.g.differentiable else MAX_TERMS
            self.jacobians = secants(on_basis, x, moves, most=min(self.g.size * terms, MAX_ENTRIES))
        if self.jacobians is not None:
            over_basis = sparse.hstack([sparse.eye_array(self.g.size)] * len(basis), format="csr")
            self.sizes = over_basis @ abs(self.jacobians)  # (m, n)

    def features(self, xi: np.ndarray) -> np.ndarray:
        standardised = (xi - self.centre) / self.spread
        return np.column_stack([np.ones(len(xi)), standardised.reshape(len(xi), -1)])

    def predicts(
        self, values: Values, x: np.ndarray, xi: np.ndarray, coefficients: np.ndarray, moves: Differences
    ) -> bool:
        """Whether it has the change of every member in these scenarios, over a move in every variable."""
        assert self.jacobians is not None
        y = perturbed(moves, x)
        at_x = values(x, xi)
        changes = values(y, xi) - at_x
        in_basis = (self.jacobians @ (y - x)).reshape(-1, self.g.size)
        sizes = self.sizes @ np.abs(y - x)
        errors = np.abs(changes - coefficients @ in_basis)
        return bool((errors <= TOLERANCE * sizes + moves.precision * np.abs(at_x)).all())

    def gradients(self, coefficients: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Of member members[s] in each scenario s, (b, n)."""
        count, size = coefficients.shape
        places = np.arange(size) * self.g.size + members[:, None]
        starts = np.arange(count + 1) * size
        shape = (count, size * self.g.size)
        weights = sparse.csr_array((coefficients.ravel(), places.ravel(), starts), shape)
        gradients = (weights @ self.jacobians).toarray()
        # What cancels in a scenario must not leave it a gradient.
        sizes = self.sizes[members].tocoo()
        is_zero = np.abs(gradients[sizes.coords]) <= ROUNDING * sizes.data
        gradients[sizes.row[is_zero], sizes.col[is_zero]] = 0
        return gradients

    def summed_gradient(
        self, coefficients: np.ndarray, members: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Of (weights * values[:, members]).sum(), (n,)."""
        assert self.jacobians is not None
        in_basis = np.zeros((coefficients.shape[1], self.g.size))
        in_basis[:, members] = np.einsum("sk,sj->kj", coefficients, weights)
        return in_basis.ravel() @ self.jacobians


def secants(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, moves: Differences, most: int
) -> sparse.csr_array | None:
    """The Jacobian of a linear function's flattened values, from moves of one scale.

    None if it has over `most` nonzeros.
    """
    at_x = function(x).ravel()
    places = []
    entries = []
    nonzeros = 0
    for i in range(len(x)):
        y = moves.moved(x, i, moves.scale[i])
        changes = function(y).ravel() - at_x
        places.append(np.flatnonzero(changes))
        entries.append(changes[places[i]] / (y[i] - x[i]))
        nonzeros += len(places[i])
        if nonzeros > most:
            return None
    starts = np.cumsum([0, *map(len, places)])
    shape = (len(at_x), len(x))
    return sparse.csc_array((np.concatenate(entries), np.concatenate(places), starts), shape).tocsr()
