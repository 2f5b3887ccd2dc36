"""The code of docs/derivatives.md runs as it stands. .ci/run installs JAX for the part that needs it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from chanceopt import Chance, check_gradients, solve

PAGE = (Path(__file__).parents[2] / "docs/derivatives.md").read_text("utf-8")
BY_HAND, FROM_JAX, PADDED, CHECKING = re.findall(r"```python\n(.*?)```", PAGE, re.S)


def run(*blocks):
    names = {}
    exec("\n".join(blocks), names)
    return names


def test_the_vjp_by_hand_is_right():
    page = run(BY_HAND, CHECKING)
    assert page["result"].success
    assert page["check"].ok
    assert page["check"].checked


def test_jax_gives_the_vjp_by_hand_in_double_precision():
    pytest.importorskip("jax")
    page, x = run(BY_HAND, FROM_JAX, PADDED), np.array([1.0, 2.0, 3.0])
    for chance in Chance(page["jax_g"], 0.1, vjp=page["jax_vjp"]), page["chance"]:
        for size in 1, 5, 8:
            xi, w = page["demands"][:size], np.random.default_rng(0).normal(size=(size, 4))
            np.testing.assert_allclose(chance.g(x, xi), page["g"](x, xi), rtol=1e-12)
            np.testing.assert_allclose(chance.vjp(x, xi, w), page["vjp"](x, xi, w), rtol=1e-12)
        assert check_gradients(replace(page["problem"], constraints=[chance]), x).ok


def test_a_padded_solve_finds_the_same_design_and_compiles_only_for_powers_of_two():
    pytest.importorskip("jax")
    page, compiled = run(BY_HAND, FROM_JAX), []
    jax_g = page["jax_g"]

    def traced(x, xi):  # under jit, Python runs only when JAX compiles
        compiled.append(len(xi))
        return jax_g(x, xi)

    page["jax_g"] = traced
    exec(PADDED, page)
    result = solve(replace(page["problem"], constraints=[page["chance"]]), np.ones(3), progress=False)
    assert result.success
    assert result.objective == pytest.approx(page["result"].objective, rel=1e-3)
    assert {size.bit_count() for size in compiled} == {1}
    assert max(map(compiled.count, compiled)) == 2, "once for g, and once for its vjp"
