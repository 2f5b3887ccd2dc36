"""Functions that are written in JAX: the `Library` of `autodiff="jax"`."""

import threading
import uuid
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from chanceopt.autodiff.jax_compiling import compiled, double_precision
from chanceopt.autodiff.library import each_block
from chanceopt.autodiff.padding import SMALL, Padded

# With up to this number of variables, a gradient for each scenario of a small batch costs about as much as
# their sum. The vjp is then taken from those, which saves its compilation.
FEW_VARIABLES = 200
# Values may change by this share with the size of their batch, as when an ODE solver shares its steps.
BATCH_TOLERANCE = 0.1

COMPILING = threading.RLock()  # or each thread of an executor would compile the same program

concatenate = jnp.concatenate
in_batches = Padded


def as_array(answer: Any, name: str) -> jax.Array:
    if answer is None:
        raise TypeError(f"{name}: expected real numbers, got None")
    return jnp.asarray(answer)


def untraced(function: Callable) -> Callable:
    return partial(call_untraced, function)


def call_untraced(function: Callable, *arguments: Any) -> Any:
    with double_precision():
        return function(*(each_block(jnp.asarray, argument) for argument in arguments))


class JaxFunction:
    """A `Differentiated`. Each of its programs is traced once in a solve, and so sees current globals."""

    def __init__(self, function: Callable, name: str, vectorized: bool, is_mean: bool) -> None:
        self.function = function
        self.name = name
        self.vectorized = vectorized
        self.is_mean = is_mean
        self.token = uuid.uuid4()
        self.programs: dict[tuple, Callable] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "programs": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, programs=programs_in_worker(state["token"]))

    def values(self, x: np.ndarray, *xi: np.ndarray) -> np.ndarray:
        run = partial(self.run, self.traced_values)
        is_first = not self.programs
        values = np.asarray(Padded(run)(x, *xi) if xi else run(x))
        if is_first and self.is_mean and xi:
            self.check_padding(values, x, xi[0])
        return values

    def check_padding(self, padded: np.ndarray, x: np.ndarray, xi: np.ndarray) -> None:
        """Padding hides an f that divides by len(xi). In any other function, `row_vjp` would disagree."""
        unpadded = np.asarray(self.run(self.traced_values, x, xi), float)
        if np.abs(padded - unpadded).max() > BATCH_TOLERANCE * np.abs(unpadded).max():
            raise ValueError(
                f"{self.name} mixes its scenarios: its values depend on the size of the batch. Look for "
                "len(xi), or a sum or mean over the first axis. The solver takes the mean itself."
            )

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.run(self.traced_jacobian, x))

    def vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        if not self.is_mean and len(xi) <= SMALL and len(x) <= FEW_VARIABLES:
            return self.row_vjp(x, xi, w).sum(axis=0)
        return Padded(partial(self.run, self.traced_vjp), is_summed=True)(x, xi, w)

    def row_vjp(self, x: np.ndarray, xi: np.ndarray, w: np.ndarray) -> np.ndarray:
        return Padded(partial(self.run, self.traced_row_vjp))(x, xi, w)

    def run(self, traced: Callable, *arrays: np.ndarray) -> jax.Array:
        key = (traced.__name__, *(array.shape for array in arrays))
        with COMPILING:
            if key not in self.programs:
                # Gradients in single scenarios are taken only near a quantile, and unpadded values once.
                runs_little = traced == self.traced_row_vjp or (len(arrays) > 1 and len(arrays[1]) < SMALL)
                self.programs[key] = compiled(traced, arrays, self.name, runs_little)
        with double_precision():
            return self.programs[key](*arrays)

    def traced_values(self, x: jax.Array, *xi: jax.Array) -> jax.Array:
        def answer(*scenarios: jax.Array) -> jax.Array:
            return as_array(self.function(x, *scenarios), self.name)

        return jax.vmap(answer)(*xi) if xi and not self.vectorized else answer(*xi)

    def traced_jacobian(self, x: jax.Array) -> jax.Array:
        return jax.jacrev(lambda y: self.traced_values(y).astype(float))(x)

    def traced_vjp(self, x: jax.Array, xi: jax.Array, w: jax.Array) -> jax.Array:
        return jax.grad(lambda y: jnp.sum(w * self.traced_values(y, xi)))(x)

    def traced_row_vjp(self, x: jax.Array, xi: jax.Array, w: jax.Array) -> jax.Array:
        return jax.vmap(partial(self.traced_vjp, x))(xi[:, None], w[:, None])  # on batches of one


differentiated = JaxFunction


@lru_cache(maxsize=256)
def programs_in_worker(token: uuid.UUID) -> dict[tuple, Callable]:
    """Each job brings a new copy of a function. All copies share these programs."""
    return {}
