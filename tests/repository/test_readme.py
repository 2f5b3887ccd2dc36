"""The README's example runs as it stands."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_example_solves_within_its_risk(capsys):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1], names)
    result, losses = names["result"], -(names["past"] @ names["result"].x)
    assert result.success
    assert 0.002 < (losses > 2).mean() == result.failure_rates[0] <= 0.05
    assert result.certificate.holds
    assert (names["future"] @ result.x < -2).mean() < 0.05
    printed = " ".join(capsys.readouterr().out.split())
    assert (
        len(re.findall(r"assumes independent blocks of (?:1[5-9]|[234]\d) consecutive scenarios", printed))
        == 2
    )
