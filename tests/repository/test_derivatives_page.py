"""The code of docs/derivatives.md runs as it stands. .ci/run installs JAX and PyTorch for their parts."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/derivatives.md").read_text("utf-8")
BY_HAND, IN_JAX, IN_TORCH, CHECKING = re.findall(r"```python\n(.*?)```", PAGE, re.S)


def run(*blocks):
    names = {}
    exec("\n".join(blocks), names)
    return names


def test_the_vjp_by_hand_is_right():
    page = run(BY_HAND, CHECKING)
    assert page["result"].success
    assert page["check"].ok
    assert page["check"].checked


@pytest.mark.parametrize(("library", "block"), [("jax", IN_JAX), ("torch", IN_TORCH)], ids=["jax", "torch"])
def test_a_library_finds_the_design_of_the_vjp_by_hand(library, block):
    pytest.importorskip(library)
    result = run(BY_HAND, block)["result"]
    assert result.success
    assert result.objective == pytest.approx(run(BY_HAND)["result"].objective, rel=1e-3)
