"""The gradients of the objective and of the constraints that are not chance constraints."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.evaluation.evaluator import Evaluator
from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.explaining.neighbourhood import Neighbourhood
from chanceopt.scenarios.rows import Rows

# The scenarios on which an expectation is searched for noise and kinks.
PILOT = 256
# They are cut into this number of parts, whose gradients give the sampling error.
PARTS = 8
# The gradient of an expectation is taken on as many scenarios as give it a relative error of GRADIENT_ERROR,
# and on at least MIN_GRADIENT_SAMPLE. Beyond those, finite differences may cost one pass.
GRADIENT_ERROR = 0.01
MIN_GRADIENT_SAMPLE = 20_000
# A row binds if its slack <= BINDING * |gradient| @ lengths, and a bound if its slack <= BINDING * length.
BINDING = 1e-6


class Jacobian(NamedTuple):
    matrix: sparse.csr_array
    jumps: sparse.csr_array  # |its change| from one side of x to the other, which is large only at a kink
    sampling_error: np.ndarray | float = 0.0  # of the gradient of an expectation


def two_sided(jacobian: Callable[[np.ndarray], Any], near: Neighbourhood) -> Jacobian:
    ahead = sparse.csr_array(jacobian(near.beside(0)))
    back = sparse.csr_array(jacobian(near.beside(1)))
    return Jacobian((ahead + back) / 2, abs(ahead - back))


def plain_jacobian(function: PlainFunction, evaluator: Evaluator, near: Neighbourhood) -> Jacobian:
    def values(y: np.ndarray) -> np.ndarray:
        evaluator.check()
        return function.values(y)[None]

    differences = near.differences(values, function.precision, function.differentiable)

    def jacobian(y: np.ndarray) -> Any:
        evaluator.check()
        if function.differentiable:
            return function.jacobian(y, differences, evaluator.check)
        return differences.jacobian(lambda moved: values(moved)[0], y)

    return two_sided(jacobian, near)


def mean_jacobian(
    function: ScenarioFunction, evaluator: Evaluator, near: Neighbourhood, rows: Rows
) -> Jacobian:
    pilot = evaluator.cached(rows.sample(PILOT, np.random.default_rng(0)))
    differences = near.differences(
        lambda y: np.array([[evaluator.mean(function, y, pilot)]]),
        function.precision,
        function.differentiable,
    )
    on_pilot = two_sided(lambda y: evaluator.mean_gradient(function, y, pilot, differences)[None], near)
    parts = np.array_split(np.arange(len(pilot)), min(PARTS, len(pilot)))
    of_parts = [evaluator.mean_gradient(function, near.x, pilot.subset(part), differences) for part in parts]
    spread = np.std(of_parts, axis=0) * np.sqrt(len(parts[0]))  # of one scenario's gradient
    if rows.weights is None:  # otherwise a sample may miss most of the weight
        relative = (spread @ near.lengths) / (np.abs(np.mean(of_parts, axis=0)) @ near.lengths)
        most = len(rows) if function.differentiable else len(rows) // differences.calls
        count = int(np.fmin((relative / GRADIENT_ERROR) ** 2, most))
        rows = rows.sample(max(count, MIN_GRADIENT_SAMPLE), np.random.default_rng(0))
    sampling_error = spread / np.sqrt(len(rows))
    if len(pilot) == len(rows):
        return on_pilot._replace(sampling_error=sampling_error)
    gradient = evaluator.mean_gradient(function, near.x, rows, differences)
    return Jacobian(sparse.csr_array(gradient[None]), on_pilot.jumps, sampling_error)


def region_jacobian(
    evaluator: Evaluator, near: Neighbourhood, rows: Rows, means: Mapping[str, ScenarioFunction]
) -> Jacobian:
    """Of all rows of the region. `means` has the function of each that is an expectation, by its name."""
    linear = near.region.linear_rows
    blocks = [Jacobian(linear, sparse.csr_array(linear.shape))]
    for function in near.region.nonlinear:
        if function.name in means:
            blocks.append(mean_jacobian(means[function.name], evaluator, near, rows))
        else:
            blocks.append(plain_jacobian(function, evaluator, near))
    matrix = sparse.vstack([block.matrix for block in blocks], format="csr")
    jumps = sparse.vstack([block.jumps for block in blocks], format="csr")
    return Jacobian(matrix, jumps)


def binding_sides(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which limits bind, and the sign of their weight: +1 at the upper, -1 at the lower, and 0 at both."""
    at_low = (values - low <= BINDING * sizes) | (low == high)
    at_high = (high - values <= BINDING * sizes) | (low == high)
    return at_low | at_high, at_high.astype(int) - at_low
