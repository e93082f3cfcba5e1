"""Bring imputed means, which have no donors to choose from, within the rules."""

import numpy as np
import pandas as pd

from dist_sim.methods.imputation.ruled.choice import nearest_allowed
from dist_sim.survey.rules.kinds import SameWithin, Sum
from dist_sim.survey.rules.questionnaire import Questionnaire, state_of

_STEPS = 30


def conformed_means(
    values: np.ndarray, gaps: np.ndarray, weights: np.ndarray, rules: Questionnaire
) -> tuple[np.ndarray, int]:
    """The completed target, and the number of values that were clipped. The others move by one
    constant, so that the weighted sum stays the method's as far as the bounds allow."""
    name, book = rules.target, rules.book.asking_all(rules.target)
    state, rows = state_of(rules.deduced()), np.flatnonzero(gaps)
    masses, means = np.maximum(weights[rows], 1e-12), values[rows]
    if shared := book.find(SameWithin, name):
        groups = pd.Series(state[shared.group][rows]).fillna(pd.Series(-1.5 - rows))
        sums = pd.DataFrame({"total": masses * means, "mass": masses}).groupby(groups)
        means = (sums.total.transform("sum") / sums.mass.transform("sum")).to_numpy()
    observed, shift = state[name][~np.isnan(state[name])], 0.0
    # The constant pushes no mean beyond the observed values.
    low, high = np.minimum(means, observed.min()), np.maximum(means, observed.max())
    for rule in book.of_kind(Sum):
        if name in rule.parts and rule.is_positive:
            rest = (state[rule.column] - rule.known(state)[0])[rows]
            low, high = np.zeros(len(rows)), np.fmin(high, np.maximum(rest, 0))

    def allowed(wanted: np.ndarray) -> np.ndarray:
        found = np.clip(wanted, low, high)
        if len(left := np.flatnonzero(~book.allows(state, name, rows, found))):
            moved = book.nearest(state, name, rows[left], found[left])
            if np.isnan(moved).any():
                donors = nearest_allowed(
                    observed, found[left], lambda x, y: book.allows(state, name, rows[left[x]], y)
                )
                moved = np.where(np.isnan(moved), donors, moved)
            found[left] = np.where(np.isnan(moved), found[left], moved)
        if shared:  # a member that had to move takes the others along
            moves = pd.Series(np.abs(found - wanted)).groupby(groups).transform("idxmax")
            found = found[moves.to_numpy()]
        return found

    for _ in range(_STEPS):
        found = allowed(means + shift)
        free, lack = found == means + shift, masses @ (means - found)
        if not free.any() or abs(lack) <= 1e-12 * (masses @ np.abs(means)):
            break
        shift += lack / masses[free].sum()
    completed = values.copy()
    completed[rows] = found
    return completed, int(np.sum(~free))
