"""Solve for the rows that draws from donors leave breaking a rule, moving their draws least."""

from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from dist_sim.methods.imputation.ruled.constraints import Constraints, Relaxation
from dist_sim.methods.imputation.ruled.search import Search, all_of
from dist_sim.survey.cells import SKIPPED, is_gap
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.rules.nodes import State

# From the most natural values to the widest search.
_RELAXATIONS = (
    Relaxation(0.01, False, False),
    Relaxation(1e-5, True, False),
    Relaxation(1e-5, True, True),
)
_HOLDS = 4  # tries with parts of nonlinear terms held still


def repair(
    book: Rulebook,
    given: State,
    state: State,
    drawn: Collection[str],
    units: np.ndarray,
    random: np.random.Generator,
) -> tuple[State, np.ndarray]:
    """`state` with other values in the `drawn` columns where it breaks a rule, and the rows whose
    `given` values leave no way to meet the rules. Each of the `units` is solved as a whole."""
    exempt, impossible = book.broken(given), np.zeros(len(units), bool)
    broken = np.any([rows & ~exempt[x] for x, rows in book.broken(state).items()], axis=0)
    observed = {x: np.unique(given[x][~np.isnan(given[x])]) for x in book.columns}
    state = state | {name: state[name].copy() for name in book.columns}
    for unit in np.unique(units[broken]):
        rows = np.flatnonzero(units == unit)
        own, start = ({x: whole[x][rows] for x in book.columns} for whole in (given, state))
        excused = {rule: cells[rows] for rule, cells in exempt.items()}
        constraints = partial(Constraints, book, own, start, observed, excused)
        for solution in _solutions(constraints, random):
            if solution is None:
                impossible[rows] = True
                break
            found = _completed(*solution, drawn)
            if not any((y & ~excused[x]).any() for x, y in book.broken(found).items()):
                for name, values in found.items():
                    state[name][rows] = values
                break
    return state, impossible


def _solutions(
    constraints: partial[Constraints], random: np.random.Generator
) -> Iterator[tuple[Constraints, np.ndarray] | None]:
    """Yield candidate solutions, and then None if it is certain that there is no other."""
    for relaxation in _RELAXATIONS:
        problem = constraints(relaxation)
        search = Search(problem.unknowns)
        if (values := search.solve(all_of(problem.required))) is None:
            if relaxation is _RELAXATIONS[-1] and search.is_exhaustive:
                yield None
            continue
        yield problem, values
        for _ in range(0 if problem.is_linear else _HOLDS):
            held = constraints(relaxation, random)
            if (values := Search(held.unknowns).solve(all_of(held.required))) is not None:
                yield held, values


def _completed(problem: Constraints, values: np.ndarray, drawn: Collection[str]) -> State:
    """The drawn cells take the solution, and the rules settle the others as in a chain."""
    book, found = problem.book, {x: y.copy() for x, y in problem.given.items()}
    for name in book.ordered(book.columns):
        book.fill(found, [name])
        for row in np.flatnonzero(is_gap(found[name])) if name in drawn else ():
            cell, old = problem.cells[name, int(row)], problem.drawn[name][row]
            value = _without_noise(cell.value.at(values), old)
            found[name][row] = SKIPPED if cell.asked.true is False else value
    book.align(found, problem.given)
    return found


def _without_noise(value: float, old: float) -> float:
    """Remove the solver's rounding errors: unmoved values stay exact, and 2.4999999999 is 2.5."""
    return next((x for x in (old, round(value, 6) + 0.0) if abs(x - value) < 1e-10), value)
