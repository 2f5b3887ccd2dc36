"""Which linearisations from other points stay in the model of the constraints.

As in a bundle method, the model keeps some linearisations from the previous iterate and from rejected trial
points. They let a descent follow the kinks of a nonsmooth constraint, and they bring in the constraints that
had seemed too far from binding to matter.
"""

import numpy as np

from chanceopt.methods.sqp.linearisations import Linearisations, among
from chanceopt.methods.sqp.subproblem import Point

# A linearisation at a rejected trial point becomes a cut if it shows a share of the violation that the
# model missed: its value > (1 - CUT_DEPTH) * predicted violation + CUT_DEPTH * the constraint's true value.
CUT_DEPTH = 0.5


def model_after_acceptance(
    at_trial: Linearisations, active: Linearisations, d: np.ndarray, trial_values: np.ndarray
) -> Linearisations:
    """The linearisations at the new iterate, and as cuts, some of those that were `active` in the step d.

    Those are kept whose constraint has a kink, as an active cut shows, or has no gradient at the new iterate.
    """
    count = len(trial_values)
    is_flat = np.bincount(at_trial.constraint_index, weights=at_trial.l1_norms, minlength=count) == 0
    has_kink = np.bincount(active.constraint_index, weights=active.is_cut, minlength=count) > 0
    is_needed = (is_flat | has_kink)[active.constraint_index]
    if not is_needed.any():
        return at_trial
    has_several_pieces = np.bincount(at_trial.constraint_index, minlength=count) > 1
    is_superseded = among(active.key, at_trial.key) & has_several_pieces[active.constraint_index]
    cuts = active[is_needed & ~is_superseded].recentred(d, trial_values).as_cuts()
    return at_trial + cuts


class RejectedStep:
    """Compares the `model` at `point` with the linearisations `at_trial`, where its step d led."""

    def __init__(
        self, point: Point, model: Linearisations, d: np.ndarray, trial: Point, at_trial: Linearisations
    ) -> None:
        self.values = point.values
        self.d = d
        self.trial_values = trial.values
        self.at_trial = at_trial
        self.is_in_model = among(at_trial.key, model.key)
        predicted_values = model.max_by_constraint(model.values_after(d), default=np.zeros(len(trial.values)))
        self.predicted_violations = np.maximum(predicted_values, 0)

    def missing_pieces(self) -> Linearisations:
        """The pieces that the model lacked and that are more violated than it predicted, about `point`."""
        is_missing = ~self.is_in_model & self.exceeds(self.predicted_violations)
        return self.at_trial[is_missing].recentred(-self.d, self.values)

    def values_of_modelled_pieces(self) -> np.ndarray:
        """The values that the constraints would have at the trial point, but for the pieces left out."""
        modelled = self.at_trial[self.is_in_model]
        return modelled.max_by_constraint(modelled.value, default=self.predicted_violations)

    def cuts(self, equal: np.ndarray) -> Linearisations:
        """From the pieces that the model had but underestimated, about `point`. Equalities get none."""
        thresholds = (1 - CUT_DEPTH) * self.predicted_violations + CUT_DEPTH * self.trial_values
        is_inequality = ~equal[self.at_trial.constraint_index]
        is_cut = self.is_in_model & is_inequality & self.exceeds(thresholds)
        return self.at_trial[is_cut].recentred(-self.d, self.values).as_cuts()

    def exceeds(self, thresholds: np.ndarray) -> np.ndarray:
        """Which linearisations at the trial point have a value above their constraint's threshold."""
        return self.at_trial.value > thresholds[self.at_trial.constraint_index]
