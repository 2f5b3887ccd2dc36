"""Compiles a JAX function, unless the same program has been compiled before.

`jax.jit` knows a function by its identity, and would go on using the globals that it first saw. Here every
solve traces anew, which is quick, and the text of the program decides whether XLA must compile it.
"""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

from chanceopt.autodiff.library import is_forked

# A program without a loop, and of more lines than this, is taken for a loop that tracing has unrolled.
LONG_PROGRAM = 1000
# If that runs on few scenarios, XLA takes longer to optimise it than a solve gains. The gradient of a
# controller over 40 steps compiles in 2.5 s in place of 11, and a call takes 7 ms in place of 2.
UNOPTIMISED = {"xla_disable_hlo_passes": "fusion", "xla_backend_optimization_level": 0}

ADVICE = (
    "Write it with jax.numpy alone: jnp.where in place of `if` or a mask, a.at[i].set(v) in place of "
    "a[i] = v, and no NumPy, math, float() or item() on what comes from x or the scenarios. Or give it a "
    "derivative of your own, and it is called as it is."
)


def double_precision() -> AbstractContextManager:
    """The context of every call. It holds for this thread alone."""
    if is_forked("jax"):
        raise ValueError(
            "autodiff: JAX hangs in a process that was forked after it had run. Start the workers anew, as "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn')) does, or use threads."
        )
    return jax.enable_x64(True)


def compiled(function: Callable, arrays: Sequence[np.ndarray], name: str, runs_little: bool) -> Callable:
    """For arrays of these shapes. Those that the function closes over become arguments of the program.

    JAX 0.10 converts a NumPy constant once, to the precision of the moment, and reuses that in the other
    precision for as long as its cache has a `jit` that holds it. Such an entry must not reach this program,
    and none of this program's may reach a caller who works in single precision.
    """
    is_switched = not jax.config.read("jax_enable_x64")
    with double_precision():
        closed = traced(function, arrays, name)
        if is_switched and any(each.itemsize == 4 for each in numpy_constants(closed)):
            del closed
            jax.clear_caches()
            closed = traced(function, arrays, name)
        program = executable(closed, arrays, runs_little)
    if is_switched and inner_numpy_constants(closed.jaxpr):
        jax.clear_caches()
    return program


def executable(closed: ClosedJaxpr, arrays: Sequence[np.ndarray], runs_little: bool) -> Callable:
    constants = [jax.device_put(np.array(each)) if is_numpy(each) else each for each in closed.consts]

    def with_constants(constants: list[jax.Array], *arguments: jax.Array) -> jax.Array:
        return jaxpr_as_fun(ClosedJaxpr(closed.jaxpr, constants))(*arguments)[0]

    lowered = jax.jit(with_constants, keep_unused=True).lower(constants, *arrays)
    text = lowered.as_text()
    is_unrolled = text.count("\n") > LONG_PROGRAM and "stablehlo.while" not in text
    found = executables_of(hashlib.sha256(text.encode()).digest())
    if not found or "callback" in text:  # the text does not say which Python function a callback is
        found[:] = [lowered.compile(UNOPTIMISED if runs_little and is_unrolled else {})]
    return partial(found[0], constants)


@lru_cache(maxsize=256)
def executables_of(digest: bytes) -> list[Callable]:
    """A place for that of the program whose text has this digest."""
    return []


def is_numpy(constant: Any) -> bool:
    return not isinstance(constant, jax.Array)


def numpy_constants(closed: ClosedJaxpr) -> list[np.ndarray]:
    return [np.asarray(each) for each in closed.consts if is_numpy(each)] + inner_numpy_constants(
        closed.jaxpr
    )


def inner_numpy_constants(jaxpr: Jaxpr) -> list[np.ndarray]:
    """Those of the programs that it calls."""
    parameters = [value for equation in jaxpr.eqns for value in equation.params.values()]
    inner = [each for value in parameters for each in (value if isinstance(value, tuple) else [value])]
    return [array for each in inner if isinstance(each, ClosedJaxpr) for array in numpy_constants(each)]


def traced(function: Callable, arrays: Sequence[np.ndarray], name: str) -> ClosedJaxpr:
    try:
        return jax.make_jaxpr(partial(function))(*arrays)  # a new function, of which JAX has no trace
    except Exception as error:
        if needs_values(error):
            cause = str(error).partition("\n")[0]
            raise ValueError(f"{name}: JAX cannot trace it. {ADVICE} JAX says: {cause}") from error
        if "float32" in str(error):
            error.add_note(f"{name} runs in float64. Make its constants with NumPy, or add .astype(float).")
        raise


def needs_values(error: BaseException | None) -> bool:
    """Whether the error, or its cause, says that the function needs arrays of numbers in place of tracers."""
    if error is None:
        return False
    of_tracing = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
    return of_tracing or "arrays are immutable" in str(error) or needs_values(error.__cause__)
