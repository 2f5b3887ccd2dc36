"""These tests are skipped without their library, which .ci/run installs."""

import pytest


@pytest.fixture(params=["jax", "torch"])
def library(request):
    pytest.importorskip(request.param)
    return request.param


@pytest.fixture
def xp(library):
    """Its namespace of arrays."""
    return pytest.importorskip("jax.numpy" if library == "jax" else "torch")
