"""Every mechanism of Auto has a row in the ablation, and earns what that row says."""

from contextlib import suppress

import pytest

from benchmarks.ablation import (
    catalogue_columns,
    disguise_columns,
    on_own_problem,
    own_columns,
    pass_ratio,
    rises,
    sides,
)
from benchmarks.ablation_rows import ROWS, Gain
from benchmarks.ablation_solves import PROBLEMS, compared, solved
from chanceopt.switches import Mechanism, is_on, switched_off

# The change of an objective that benchmarks/quality.py puts down to another processor's rounding.
LEAST_RISE = 5e-4
# A mechanism that saves only a few percent of the passes on its own problem is not worth its code.
LEAST_PASS_RATIO = 1.1


def earns(gain, comparisons):
    if gain is Gain.SUCCESS:
        with_it, without = sides(comparisons)
        return with_it.success.sum() > without.success.sum()
    if gain is Gain.OBJECTIVE:
        return rises(comparisons).mean() > LEAST_RISE
    return pass_ratio(comparisons) > LEAST_PASS_RATIO


def test_every_mechanism_has_a_row():
    assert list(ROWS) == list(Mechanism)


@pytest.mark.parametrize("mechanism", ROWS, ids=lambda mechanism: mechanism.name)
def test_its_own_problem_goes_worse_without_the_mechanism(mechanism):
    comparisons = on_own_problem(mechanism)
    assert all(each.with_it.success for each in comparisons)
    assert earns(ROWS[mechanism].gain, comparisons), own_columns(mechanism, comparisons)


@pytest.mark.parametrize("gain", Gain)
def test_a_placebo_earns_nothing(gain):
    """The linearity test changes this solve, but by less than a hundredth of a pass."""
    placebo = compared("sorted scenarios", 0, [Mechanism.LINEARITY_TEST])[Mechanism.LINEARITY_TEST]
    assert placebo.with_it != placebo.without
    assert not earns(gain, [placebo])


def test_the_switches_that_a_solve_did_not_consult_cannot_change_it():
    entry = PROBLEMS["heavy tails"]
    case = entry.build(0)
    baseline = solved(case, entry.method, 0)
    unconsulted = set(Mechanism) - baseline.consulted
    assert unconsulted
    assert solved(case, entry.method, 0, *unconsulted) == baseline


def test_only_the_named_switch_is_off_and_it_is_on_again_after_an_error():
    with suppress(ZeroDivisionError), switched_off(Mechanism.CUTS):
        assert not is_on(Mechanism.CUTS)
        assert is_on(Mechanism.SWAPS)
        raise ZeroDivisionError
    assert is_on(Mechanism.CUTS)


@pytest.mark.parametrize("limit", ["max_passes", "max_steps"])
def test_a_runaway_solve_is_stopped(limit):
    entry = PROBLEMS["heavy tails"]
    assert solved(entry.build(0), entry.method, 0, **{limit: 0}).status == "interrupted"


def test_the_columns_have_auto_first_and_then_auto_without_the_mechanism():
    comparisons = on_own_problem(Mechanism.VARIABLE_SCALING)
    gaps = own_columns(Mechanism.VARIABLE_SCALING, comparisons)["gap"].split(" → ")
    with_it, without = (float(gap.rstrip("%")) for gap in gaps)
    assert with_it < 1 < without
    assert float(catalogue_columns(comparisons)["catalogue: worst rise"].rstrip("%")) >= without - 1
    assert disguise_columns(comparisons)["disguises: false or failed"] in ("0 → 2", "0 → 3")
