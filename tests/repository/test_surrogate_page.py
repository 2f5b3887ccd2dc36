"""The example on the page of Surrogate finds the optimum, and a second run of it calls nothing."""

import re
from pathlib import Path

import numpy as np
import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "surrogate.md").read_text("utf-8")


def test_the_example_runs_and_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.S)
    script = tmp_path / "example.py"  # joblib reads the source of what it caches
    script.write_text(example)
    kept = []
    for _ in range(2):
        names = {"__name__": "__main__"}
        exec(compile(example, script, "exec"), names)
        kept.append({path: path.stat().st_mtime_ns for path in tmp_path.rglob("output.pkl")})
    result = names["result"]
    assert result.success
    assert result.objective == pytest.approx(np.quantile(names["loads"], 0.999) / 4, rel=0.01)
    assert len(kept[0]) == round(result.epochs * result.size)
    assert kept[1] == kept[0]
