"""Lifts a problem in x to one in y = (x, t), with one more variable. Epigraphs and slacks build on that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.functions import PlainFunction, ScenarioFunction
from chanceopt.problem.region import Region
from chanceopt.problem.standard_form import ChanceLimit, StandardForm

Coefficients = np.ndarray | float  # of t: one for each member of a function, or one for all

# The objective of a lifted problem, unless its maker gives it another.
T = PlainFunction("t", lambda y: y[-1], lambda y: np.append(np.zeros(len(y) - 1), 1.0))


def minimising_t(
    form: StandardForm,
    t: float,
    min_t: float = -np.inf,
    slacks: Mapping[ScenarioFunction, Coefficients] | None = None,
) -> StandardForm:
    """Minimise t >= min_t from (start, t), subject to the form's own constraints.

    Those ignore t, except that a function in `slacks` may exceed zero by t times its coefficients.
    """
    coefficients = slacks or {}

    def lifted(function: ScenarioFunction) -> ScenarioFunction:
        return minus_t(function, coefficients.get(function, 0.0))

    return StandardForm(
        f=T,
        statistic=None,
        chances=tuple(chance._replace(g=lifted(chance.g)) for chance in form.chances),
        means=tuple(mean._replace(f=lifted(mean.f)) for mean in form.means),
        cvars=tuple(cvar._replace(f=lifted(cvar.f)) for cvar in form.cvars),
        domain=lifted_region(form.domain, t, min_t),
        rows=form.rows,
    )


def quantile_epigraph(form: StandardForm, share: float, t: float) -> StandardForm:
    """Minimise t, which the objective's f may exceed in this share of the scenarios."""
    lifted = minimising_t(form, t)
    epigraph = ChanceLimit("the objective", minus_t(form.f), share)
    return replace(lifted, chances=(*lifted.chances, epigraph))


def minus_t(function: PlainFunction | ScenarioFunction, coefficients: Coefficients = 1.0) -> ScenarioFunction:
    """function(x, xi) - t * coefficients, as a function of y."""
    assert isinstance(function, ScenarioFunction)
    return function.restated(MinusT(function, np.full(function.size, coefficients)))


@dataclass(frozen=True, eq=False)
class MinusT:
    function: ScenarioFunction
    coefficients: np.ndarray

    def values(self, y: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return self.function.borrowed_values(y[:-1], xi) - y[-1] * self.coefficients

    def grad(self, y: np.ndarray, xi: np.ndarray) -> np.ndarray:
        in_x = self.function.given_gradients(y[:-1], xi)
        gradients = np.empty((*in_x.shape[:2], len(y)))
        gradients[..., :-1] = in_x
        gradients[..., -1] = -self.coefficients
        is_of_the_mean = len(gradients) < len(xi)  # which is all that the user may have given
        return gradients[0, 0] if is_of_the_mean else gradients

    def vjp(self, y: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        in_t = -np.einsum("ij,j->", w, self.coefficients)
        in_x = self.function.given_vjp(y[:-1], xi, w)
        return np.append(in_x, in_t)

    def row_vjp(self, y: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        in_t = -np.einsum("ij,j->i", w, self.coefficients)
        in_x = self.function.given_row_vjp(y[:-1], xi, w)
        return np.column_stack([in_x, in_t])


def lifted_region(region: Region, t: float, min_t: float) -> Region:
    def projection(y: np.ndarray) -> np.ndarray:
        return np.append(region.projected(y[:-1]), y[-1])

    return replace(
        region,
        start=np.append(region.start, t),
        lower=np.append(region.lower, min_t),
        upper=np.append(region.upper, np.inf),
        integer=np.append(region.integer, False),
        projection=region.projection and projection,
        matrices=tuple(map(with_zero_column, region.matrices)),
        nonlinear=tuple(map(ignoring_t, region.nonlinear)),
    )


def ignoring_t(function: PlainFunction) -> PlainFunction:
    def values(y: np.ndarray) -> np.ndarray:
        return function.values(y[:-1])

    def jacobian(y: np.ndarray) -> Any:
        return with_zero_column(function.given_jacobian(y[:-1]))

    return replace(function, function=values, grad=function.grad and jacobian)


def with_zero_column(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], 1))], format="csr")
    return np.pad(matrix, ((0, 0), (0, 1)))
