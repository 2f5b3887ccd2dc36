"""nbval compares the plain text of an output. Its HTML may add measurements that vary, such as seconds."""

import pytest


def pytest_collectstart(collector: pytest.Collector) -> None:
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html",)
