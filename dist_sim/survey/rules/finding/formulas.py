"""Find sums and formulas, by a stepwise regression of each numeric column on the others.

Each step sets the worst rows aside, so that a few exceptions do not hide an exact fit. A product,
such as weight over height squared, is a sum of logarithms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dist_sim.files.values import level_label
from dist_sim.survey.cells import not_asked
from dist_sim.survey.rules.finding.limits import COPY_EXCEPTIONS, EXCEPTIONS, FEWEST_ROWS, some_rows
from dist_sim.survey.rules.finding.spelling import Proposal, spelled
from dist_sim.survey.rules.reading import rounding_of
from dist_sim.survey.table import Table

_SEARCHED_ROWS = 1500
_MOST_PARTS, _MOST_INPUTS = 40, 3
_LEAST_GAIN = 0.02  # the share of the residual variance that a step must explain
_NEARLY_EXACT = 0.01  # residual variance, as a share of the column's


class _Identity(NamedTuple):
    """For a product, the `slopes` are powers and the `constant` is a factor."""

    result: int
    slopes: dict[int, float]
    constant: float
    is_product: bool

    @property
    def is_sum(self) -> bool:
        is_plain = set(self.slopes.values()) == {1} and not self.constant
        return is_plain and len(self.slopes) > 1 and not self.is_product

    @property
    def rank(self) -> tuple[bool, int, int]:
        """A sort key: of equivalent formulas, that with the lowest is proposed."""
        n_negative = sum(slope < 0 for slope in self.slopes.values()) * (not self.is_product)
        return not self.is_sum, len(self.slopes), n_negative

    def as_sum(self) -> "_Identity":
        """t = a + b for a = t - b. Any other formula stays as it is."""
        totals = [place for place, slope in self.slopes.items() if slope != -1]
        if len(totals) != 1 or self.slopes[totals[0]] != 1 or len(self.slopes) < 2:
            return self
        parts = dict.fromkeys(sorted({self.result, *self.slopes} - {*totals}), 1.0)
        turned = self._replace(result=totals[0], slopes=parts)
        return turned if turned.is_sum else self


def find_formulas(table: Table) -> Iterator[Proposal]:
    """`table` has numeric columns alone. Sums come first, then results from the file's end."""
    values = np.asfortranarray(np.where(not_asked(table.values), 0, table.values))
    results = [x for x in reversed(range(values.shape[1])) if _has_many_values(values[:, x])]
    found: list[_Identity] = []
    for is_product in False, True:
        searched = np.asfortranarray(table.values) if is_product else values
        found += filter(None, map(_IdentitySearch(searched, is_product).formula, results))
    # t = a + b says the same as a = t - b. Keep a formula only if the earlier ones do not imply it.
    implied = {kind: np.zeros((0, values.shape[1])) for kind in (False, True)}
    for formula in sorted(found, key=lambda x: x.rank):
        relation, basis = np.zeros(values.shape[1]), implied[formula.is_product]
        relation[[formula.result, *formula.slopes]] = [-1, *formula.slopes.values()]
        rest = relation - basis.T @ (basis @ relation)
        if (length := np.linalg.norm(rest)) > 1e-4 * np.linalg.norm(relation):
            implied[formula.is_product] = np.vstack([basis, rest / length])
            yield _proposal(formula, table.names)


def _has_many_values(values: np.ndarray) -> bool:
    return len(np.unique(values[~np.isnan(values)])) > 2


class _IdentitySearch:
    def __init__(self, values: np.ndarray, is_product: bool) -> None:
        self.values, self.is_product = values, is_product
        searched = values[some_rows(len(values), _SEARCHED_ROWS)]
        if is_product:
            searched = np.log(np.where(searched > 0, searched, np.nan))
        self.searched, self.known = searched, ~np.isnan(searched)
        means = np.nansum(searched, axis=0) / np.maximum(self.known.sum(axis=0), 1)
        self.centred = np.where(self.known, searched - means, 0)

    def formula(self, result: int) -> _Identity | None:
        inputs: list[int] = []
        rows, y = np.flatnonzero(self.known[:, result]), self.searched[:, result]
        while len(rows) >= FEWEST_ROWS + 2 * len(inputs):
            design = np.column_stack([np.ones(len(rows)), self.searched[:, inputs][rows]])
            slopes, kept, errors = _trimmed_fit(design, y[rows], bool(inputs))
            if not (spread := np.var(y[rows[kept]])) > 0:
                break
            is_close = np.var(errors) <= _NEARLY_EXACT * spread
            if is_close and (found := self._rounded(result, inputs, slopes[1:])):
                return found
            most = _MOST_INPUTS + 1 if self.is_product else _MOST_PARTS
            if len(inputs) == most or np.var(errors) <= 1e-14 * spread:
                break
            gains = _gains(design[kept], errors, self.centred[rows[kept]])
            gains[[result, *inputs]] = 0
            if gains.max() < _LEAST_GAIN:
                break
            inputs.append(int(gains.round(9).argmax()))
            rows = rows[self.known[rows, inputs[-1]]]
        return None

    def _rounded(self, result: int, inputs: list[int], slopes: np.ndarray) -> _Identity | None:
        """The simplest coefficients that hold in the whole table."""
        options = [slopes.round()]
        if len(inputs) <= _MOST_INPUTS and not self.is_product:
            options += [np.array([_to_digits(x, n) for x in slopes]) for n in (2, 4, 6)]
        for option in options:
            terms = {x: float(y) for x, y in sorted(zip(inputs, option, strict=True)) if y}
            formula = _Identity(result, terms, 0, self.is_product).as_sum()
            if not terms or (len(terms) > _MOST_INPUTS and not formula.is_sum):
                continue
            if self.is_product and (np.abs(option).max() > 3 or list(terms.values()) == [1]):
                continue
            if found := self._with_constant(formula):
                return self._with_rare_parts(found) if found.is_sum else found
        return None

    def _with_constant(self, formula: _Identity) -> _Identity | None:
        y, x = self.values[:, formula.result], self.values[:, list(formula.slopes)]
        slopes = np.array(list(formula.slopes.values()))
        with np.errstate(all="ignore"):
            plain = np.prod(x**slopes, axis=1) if self.is_product else x @ slopes
            rows = np.isfinite(plain + y)
            y, plain = y[rows], plain[rows]
            constant = np.nanmedian(y / plain if self.is_product else y - plain)
        for option in [float(self.is_product), *(_to_digits(constant, n) for n in (1, 2, 4, 6))]:
            computed = plain * option if self.is_product else plain + option
            tolerance = rounding_of(y, computed, len(slopes))
            n_telling = np.sum(y != np.median(y))
            n_broken = np.sum(np.abs(y - computed) > tolerance + 1e-9 * np.abs(y))
            most = n_telling * (EXCEPTIONS if len(slopes) > 1 else COPY_EXCEPTIONS)
            is_exact = n_broken <= most and tolerance <= 0.15 * y.std()
            if is_exact and n_telling >= FEWEST_ROWS:
                return formula._replace(constant=option)
        return None

    def _with_rare_parts(self, formula: _Identity) -> _Identity:
        """Add to a sum the parts that are nearly always 0, which first look like exceptions."""
        parts, total = list(formula.slopes), self.values[:, formula.result]
        while True:
            rest = total - self.values[:, parts].sum(axis=1)
            tolerance = rounding_of(total, total - rest, len(parts)) + 1e-9 * np.abs(total)
            rows = np.flatnonzero(np.abs(rest) > tolerance)
            mended = np.sum(np.abs(self.values[rows].T - rest[rows]) <= tolerance[rows], axis=1)
            mended[[formula.result, *parts]] = 0
            others = self.values[np.abs(rest) <= tolerance, best := int(mended.argmax())]
            if mended[best] <= 2 * np.sum(np.abs(others) > 0):
                return formula._replace(slopes=dict.fromkeys(sorted(parts), 1.0))
            parts.append(best)


def _trimmed_fit(
    design: np.ndarray, y: np.ndarray, trims: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares without the worst rows: the coefficients, the rows kept and their errors."""
    kept = np.arange(len(y))
    n_kept = len(y) - int(1.5 * EXCEPTIONS * np.sum(y != np.median(y)))
    scales = np.abs(design).max(axis=0) + 1e-300
    for step in range(3 if trims else 1):
        part = design[kept] / scales
        slopes = np.linalg.lstsq(part.T @ part, part.T @ y[kept], rcond=1e-13)[0] / scales
        errors = y - design @ slopes
        if trims and step < 2:
            kept = np.argpartition(np.abs(errors), n_kept - 1)[:n_kept]
    return slopes, kept, errors[kept]


def _gains(design: np.ndarray, errors: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Each candidate's squared partial correlation with the result, given the design."""
    products = np.column_stack([errors, np.linalg.qr(design)[0]]).T @ candidates
    sizes = np.einsum("ij,ij->j", candidates, candidates)
    unexplained = sizes - np.sum(products[1:] ** 2, axis=0)
    unexplained = np.where(unexplained > 1e-9 * sizes, unexplained, np.inf)
    return products[0] ** 2 / unexplained / (errors @ errors)


def _to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _proposal(formula: _Identity, names: tuple[str, ...]) -> Proposal:
    if formula.is_sum:
        return Proposal("sums", names[formula.result], [names[x] for x in formula.slopes])
    terms = sorted(formula.slopes.items(), key=lambda term: term[1] < 0)
    text = level_label(formula.constant)
    for place, slope in terms:
        name, size = spelled(names[place]), level_label(abs(slope))
        if formula.is_product:
            text += (" * " if slope > 0 else " / ") + name + f" ** {size}" * (size != "1")
        else:
            text += (" + " if slope > 0 else " - ") + f"{size} * " * (size != "1") + name
    text = text.removeprefix("1 * " if formula.is_product else "0 + ")
    return Proposal("derived", names[formula.result], text)
