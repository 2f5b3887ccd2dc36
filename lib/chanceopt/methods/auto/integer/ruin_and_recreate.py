"""Ruin and recreate (Schrimpf and others, 2000) on a linear model. It evaluates none of the user's functions.

A *move* changes one variable by +1 or -1. Several walks run side by side, and in each round each of them

1. makes a few random moves, which it may not undo in this round;
2. while a row is violated, makes the move that costs least for the violation that it removes;
3. while a move lowers the cost and violates no row, makes the one that gains most for the slack it takes;
4. keeps the result if that is no worse than where it stood.

Nothing here assumes a sign or a single constraint. In a knapsack, step 2 drops items and step 3 adds some; in
a covering it is the other way round. The model's rows are only estimates, so each walk shifts them by a
margin of its own, and some walks end a little outside them. Where the model has an allocation
(allocation.py), each walk also chooses its discarded scenarios anew after step 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from chanceopt.methods.auto.integer.linear_model import MAX_MOVES, LinearModel
from chanceopt.solving.budget import Budget

# These come from trials on knapsacks, multi-knapsacks and coverings of 50 to 1,000 variables.
# There are clip(WORK // the entries of the model, LEAST_WALKS, MOST_WALKS) walks, so a step fits the cache.
WORK = 50_000
LEAST_WALKS = 8
MOST_WALKS = 48
# A walk returns to the centre with this probability in each round, as the model is poor far from there.
RETURN_PROBABILITY = 0.3
# Step 1 makes up to this number of moves.
MAX_RANDOM_MOVES = 2
# In steps 2 and 3, each cost has lognormal noise with a standard deviation of up to MAX_COST_NOISE,
MAX_COST_NOISE = 0.2
# and each row a lognormal weight with this one.
WEIGHT_NOISE = 1.0
# The powers of `Preferences` have the density POWER_SHAPE * p ** (POWER_SHAPE - 1), so most are near 1.
POWER_SHAPE = 4
# Before the scenarios to discard are chosen, each member has normal noise with a standard deviation of up to
# this share of a typical move. That breaks ties, and lets a walk give up one member for another.
MAX_MEMBER_NOISE = 0.3
# A smaller violation of a row is rounding.
ROUNDING = 1e-9


class Proposals(NamedTuple):
    """Designs, one to a row, with what the model predicts of each. The least violation comes first."""

    designs: np.ndarray
    objectives: np.ndarray
    violations: np.ndarray  # the largest value of a row over its error; below zero, it is slack


class Preferences(NamedTuple):
    """What makes the greedy choices differ between walks and rounds. Arrays have a column for each walk."""

    costs: np.ndarray  # of the moves, with noise
    weights: np.ndarray  # of the rows' violations, repeated for each of their entries
    powers: np.ndarray  # how much slack counts in step 3. At 0 the largest gain wins, as suits the last move


class Walks:
    """Arrays have a column for each walk. Move i raises variable i, and move n + i lowers it."""

    def __init__(self, model: LinearModel, budget: Budget, rng: np.random.Generator) -> None:
        self.model = model
        self.budget = budget
        self.rng = rng
        self.effects = sparse.hstack([model.matrix, -model.matrix], format="csc")  # a column for each move
        self.rises = self.effects.maximum(0).T
        costs = np.append(model.cost, -model.cost)
        self.costs = costs[:, None]
        self.room = np.append(model.upper, -model.lower)[:, None]

        # Sums an array with a row for each entry of `effects` into one with a row for each move.
        entries = self.effects.nnz
        in_order = (np.ones(entries), np.arange(entries), self.effects.indptr)
        self.sum_by_move = sparse.csr_array(in_order, shape=(len(costs), entries))

        self.count = int(np.clip(WORK // (entries + len(costs)), LEAST_WALKS, MOST_WALKS))
        shares_of_error = np.linspace(-1, 1, self.count) ** 3  # most are near zero
        self.margins = np.outer(model.errors, shares_of_error) - ROUNDING
        self.values = np.tile(model.values[:, None], self.count)  # at the centre
        self.d = np.zeros((len(model.cost), self.count))  # where each walk stands, from the centre
        self.cost = np.full(self.count, np.inf)  # there, or inf if it will keep whatever comes next
        self.is_first_round = True

    def next_round(self) -> Proposals:
        """The designs at which the walks ended, if they meet the rows that have no error."""
        model = self.model
        returns = self.rng.random(self.count) < RETURN_PROBABILITY
        self.d[:, returns] = 0
        self.cost[returns] = np.inf
        d = self.ruined_and_recreated()

        values = self.values + model.matrix @ d
        costs = np.einsum("i,ij", model.cost, d)
        meets_rows = (values + self.margins <= 0).all(axis=0)
        is_kept = meets_rows & (costs <= self.cost)
        self.d[:, is_kept] = d[:, is_kept]
        self.cost[is_kept] = costs[is_kept]

        is_exact = model.errors == 0
        violations = (values[~is_exact] / model.errors[~is_exact, None]).max(axis=0, initial=-np.inf)
        proposed = np.flatnonzero((values[is_exact] <= ROUNDING).all(axis=0))
        order = proposed[np.argsort(violations[proposed], kind="stable")]
        return Proposals(model.centre + d.T[order], model.objective + costs[order], violations[order])

    def ruined_and_recreated(self) -> np.ndarray:
        """Steps 1 to 3. The first round has no step 1, as the centre itself may only need mending."""
        d = self.d.copy()
        is_barred = np.zeros((len(self.costs), self.count), bool)
        if not self.is_first_round:
            random_moves = self.rng.integers(1, MAX_RANDOM_MOVES + 1, self.count)
            for done in range(MAX_RANDOM_MOVES):
                self.make_best_moves(
                    d, is_barred, np.where(done < random_moves, self.random_scores(d), np.inf)
                )
        self.is_first_round = False
        self.choose_discarded(d)

        preferences = self.random_preferences()
        for _ in range(MAX_MOVES):
            self.budget.check()
            if not self.make_best_moves(d, is_barred, self.greedy_scores(d, preferences)):
                break
        return d

    def choose_discarded(self, d: np.ndarray) -> None:
        """In each walk, those scenarios that are about the worst at d."""
        for rows, allocation in self.model.allocations:
            shifts = self.model.matrix[rows] @ d
            deviations = MAX_MEMBER_NOISE * self.rng.random(self.count) ** 2
            shifts += self.rng.normal(0, deviations, shifts.shape)
            self.values[rows] = np.column_stack([allocation.enforced_maxima(each) for each in shifts.T])

    def is_within_bounds(self, d: np.ndarray) -> np.ndarray:
        """For each move from d."""
        return np.concatenate([d, -d]) < self.room

    def random_scores(self, d: np.ndarray) -> np.ndarray:
        """The least is that of a random move, which raises the cost as often as not, however few do that."""
        is_possible = self.is_within_bounds(d)
        is_uphill = is_possible & (self.costs > 0)
        peers = np.where(is_uphill, is_uphill.sum(axis=0), (is_possible & ~is_uphill).sum(axis=0))
        return peers * self.rng.standard_exponential(is_possible.shape)

    def random_preferences(self) -> Preferences:
        deviations = MAX_COST_NOISE * self.rng.random(self.count) ** 2
        costs = self.costs * self.rng.lognormal(0, deviations, (len(self.costs), self.count))
        # A light row may be broken to mend a heavy one, which is the only way along an equality.
        weights = np.exp(WEIGHT_NOISE * self.rng.standard_normal(self.margins.shape))
        powers = self.rng.power(POWER_SHAPE, self.count)
        return Preferences(costs, weights[self.effects.indices], powers)

    def greedy_scores(self, d: np.ndarray, preferences: Preferences) -> np.ndarray:
        """For steps 2 and 3. Less is better, and a move that is of no use has inf."""
        costs, weights, powers = preferences
        values = self.values + self.model.matrix @ d + self.margins
        is_violated = (values > 0).any(axis=0)
        before = values[self.effects.indices]
        after = before + self.effects.data[:, None]
        removed = self.sum_by_move @ (weights * (np.maximum(before, 0) - np.maximum(after, 0)))
        is_useful = np.where(is_violated, removed > ROUNDING, (costs < 0) & (removed >= 0))

        share_of_slack = self.rises @ (1 / np.maximum(-values, ROUNDING))
        ratios = costs / np.where(is_violated, removed, (share_of_slack + ROUNDING) ** powers)
        return np.where(is_useful, ratios, np.inf)

    def make_best_moves(self, d: np.ndarray, is_barred: np.ndarray, scores: np.ndarray) -> bool:
        """In each walk, make the move of least finite score, and bar its reverse. Says if any walk moved."""
        n = len(d)
        scores = np.where(self.is_within_bounds(d) & ~is_barred, scores, np.inf)
        walks = np.flatnonzero(scores.min(axis=0) < np.inf)
        moves = scores.argmin(axis=0)[walks]
        d[moves % n, walks] += np.where(moves < n, 1, -1)
        is_barred[(moves + n) % (2 * n), walks] = True
        return len(walks) > 0
