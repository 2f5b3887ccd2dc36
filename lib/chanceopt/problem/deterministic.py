"""Turns each deterministic constraint into rows with limits and names: low <= A x or function(x) <= high."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from chanceopt.evaluation.differences import FLOAT64_PRECISION
from chanceopt.evaluation.functions import checked, precision_of
from chanceopt.layout import Layout, broadcast, entry_names, row_names
from chanceopt.problem.affine import matrix_of, row_not_affine
from chanceopt.problem.bounds import check_range, is_scipy
from chanceopt.problem.problem import Problem
from chanceopt.problem.region import Rule, matvec
from chanceopt.problem.terms import Linear
from chanceopt.problem.variables import without_none


def is_linear(constraint: Any) -> bool:
    return isinstance(constraint, Linear) or is_scipy(constraint, "LinearConstraint")


def rule_of(given: Any, name: str, problem: Problem, start: np.ndarray) -> Rule:
    if isinstance(given, Linear):
        return read_off(given, name, problem, len(start))
    if is_linear(given):
        body = check_matrix(given.A, name, start)
        blocks = None
        shape = body.shape[:1]
    else:
        body, blocks = problem._wrapper.plain_function(name, given.fun, given.jac, start)
        shape = (body.size,)
    names = row_names(name, *shape) if blocks is None else names_of_blocks(blocks, name)
    return Rule(body, *limits_of(given, name, blocks, shape, names), names)


def check_matrix(given: Any, name: str, start: np.ndarray) -> Any:
    """The A of a linear constraint, as floats. A sparse matrix stays sparse."""
    matrix = (
        sparse.csr_array(given, dtype=float) if sparse.issparse(given) else np.asarray(given, dtype=float)
    )
    if matrix.shape[1] != len(start):
        raise ValueError(f"{name}: expected {len(start)} columns in A, to match x0, got {matrix.shape[1]}")
    if not np.isfinite(matvec(matrix, start)).all():
        raise ValueError(f"{name}: expected finite numbers in A")
    return matrix


def read_off(linear: Linear, name: str, problem: Problem, n: int) -> Rule:
    """lb <= A x + c <= ub, as lb - c <= A x <= ub - c."""
    flat = problem._wrapper.affine_function(name, linear.h)

    def h(x: np.ndarray) -> np.ndarray:
        return checked(flat.values(x.copy()), name, np.shape(at_zero)).ravel()

    try:
        with np.errstate(all="ignore"):
            at_zero = flat.values(np.zeros(n))
            constant = checked(at_zero, name).flatten()
            is_double = max(precision_of(at_zero), flat.precision) == FLOAT64_PRECISION
            floats = np.finfo(np.float64 if is_double else np.float32)
            matrix = matrix_of(h, constant, n, floats)
            wrong = row_not_affine(h, matrix, constant, floats)
    except Exception as error:
        error.add_note(f"{name} is a Linear, so it must be affine in x, and defined for every x.")
        raise

    shape = np.shape(at_zero)
    if flat.members is not None:
        names = names_of_blocks(flat.members, name)
    elif linear.name or not shape:
        names = entry_names(name, shape)
    else:
        names = names_of_blocks(Layout({"row": shape}), name)
    if wrong is not None:
        raise ValueError(
            f"{names[wrong]}: expected a finite, affine function of x, got another. Write an abs, a max or a "
            "clip as several rows, and give any other function as a scipy.optimize.NonlinearConstraint."
        )
    labels = problem._variables.copy()
    for argument, values in ((name, at_zero), (f"lb of {name}", linear.lb), (f"ub of {name}", linear.ub)):
        labels.check_labels(values, argument)
    low, high = limits_of(linear, name, flat.members, shape, names)
    return Rule(matrix, low - constant, high - constant, names)


def names_of_blocks(blocks: Layout, name: str) -> list[str]:
    return [f"{entry} of {name}" for entry in blocks.names()]


def limits_of(
    given: Any, name: str, blocks: Layout | None, shape: tuple[int, ...], names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper limit of each row, of an answer that has these `blocks`, or this shape."""
    sides = []
    for side, limit, no_limit in (("lb", given.lb, -np.inf), ("ub", given.ub, np.inf)):
        if blocks is not None and isinstance(limit, Mapping):
            sides.append(blocks.filled(without_none(limit, no_limit), f"{side} of {name}", no_limit))
        else:
            sides.append(broadcast(without_none(limit, no_limit), shape, f"{side} of {name}"))
    low, high = sides
    check_range(low, high, name, names)
    return low, high
