"""Every row of the ablation switches off something that Auto has, and uses."""

import pytest

from benchmarks import ablation
from benchmarks.ablation import MECHANISMS, with_and_without


@pytest.mark.parametrize("name", MECHANISMS)
def test_the_solve_changes_without_the_mechanism(name):
    """`patch` raises if its target has gone."""
    runs = (with_and_without(name, seed) for seed in MECHANISMS[name].seeds)
    assert any(whole != without for whole, without, _ in runs)


def test_nothing_changes_if_the_stand_in_is_the_original(monkeypatch):
    same = ablation.Mechanism("scaling.scales.Spread.scales", ablation.MEMBER_SCALES, "heavy tails")
    monkeypatch.setitem(MECHANISMS, "same", same)
    whole, without, _ = with_and_without("same", 0)
    assert whole == without


def test_a_row_has_auto_first_and_then_auto_without_the_mechanism():
    whole, without = (float(gap.rstrip("%")) for gap in ablation.row("looking around")["gap"].split(" → "))
    assert whole < 1 < without
