"""Find filters: the answers to other questions under which a column is blank in nearly all rows.

Every column is cut into bins once. One count of the answers in each bin then scores all filters by
the likelihood ratio of two answer rates, nearly 0 among the skipped, against one rate for all.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dist_sim.files.codes import likely_missing_codes
from dist_sim.files.names import listing
from dist_sim.support.notes import warning
from dist_sim.survey.cells import not_asked
from dist_sim.survey.rules.finding.limits import EXCEPTIONS, FEWEST_ROWS, some_rows
from dist_sim.survey.rules.finding.spelling import above, one_of, roundest, spelled, yaml_entry
from dist_sim.survey.table import Table

_BINS = 128  # the last holds the blanks
_SEARCHED_ROWS = 20_000
_AT_ONCE = 1 << 16  # cells, which stay in the cache
_MOST_CODES = 12  # a numeric column with more values is a scale, and not a list of codes
_MOST_CLAUSES = 3
_LEAST_SCORE = 25.0  # chance reaches this log likelihood ratio in about 1 of 10^11 tries
_LEAST_LEVEL_SCORE = 3.0
_DOUBT = 8.0  # of the thresholds that score this close to the best, the roundest is taken
_LEAST_ANSWER_RATE = 0.25  # among those who were asked
_NO_ANSWER = re.compile(r"(?i)non.?respon|refus|missing|no answer|not answered|non.?contact")
_MOST_QUOTED = 10
_FLAG_WORDS = re.compile(r"(?i)respon|flag|imput|alloc|missing|complete|refus|observed|answered")
_MARKS = "f|fl|flg|i|imp|ind|m|mis|miss|na|obs|r|resp"
_AFFIX = re.compile(rf"(?i)^({_MARKS})[_.]|[_.]({_MARKS})$")
_CE_CODES = frozenset("ABCDEFGHTUVW")


class Clause(NamedTuple):
    """Of the filter `column`: the condition for being `asked`, that for being `skipped`, and the
    rows in which the second holds."""

    column: str
    asked: str
    skipped: str
    rows: np.ndarray


def flags_in(table: Table) -> set[str]:
    """Columns that record who responded: by name, as income_imp beside income, or by the Consumer
    Expenditure survey's codes. They match a column's blanks as well as a filter does, and a rule
    built on one would turn nonresponse into "not asked"."""
    names = {name.lower() for name in table.names}
    return {
        name
        for name, levels in zip(table.names, table.levels, strict=True)
        if (_AFFIX.search(name) and _AFFIX.sub("", name.lower()) in names)
        or _FLAG_WORDS.search(name)
        or _is_ce_flag(name, set(levels or ()))
    }


def _is_ce_flag(name: str, levels: set[str]) -> bool:
    is_spelled_so = name.isupper() and len(name) <= 8 and ("_" in name or "0" in name)
    return is_spelled_so and bool(levels) and levels <= _CE_CODES


def is_code(values: np.ndarray) -> np.ndarray:
    """The cells of a numeric column that hold a code such as -8, which nobody declared."""
    observed = values[~np.isnan(values)]
    if not len(observed) or (observed.min() >= 0 and observed.max() < 95):
        return np.zeros(len(values), bool)
    codes = [float(code) for code in likely_missing_codes(observed)]
    return np.isin(values, [code for code in codes if code < 0 or code >= 95])


def likely_skips(
    table: Table, questions: Mapping[str, np.ndarray], dates: Collection[str] = ()
) -> list[str]:
    """Warn of blanks that look like a skip, where no rule says so. `table` has the possible
    filters, of which some are `dates`. `questions` are the columns whose gaps will be treated."""
    found, filters = {}, None
    for name, values in questions.items():
        known, blank = ~not_asked(values), np.isnan(values)
        if name not in table.names or table.levels[table.names.index(name)] is None:
            blank |= is_code(values)
        if np.sum(blank & known) < FEWEST_ROWS:
            continue
        filters = filters or Filters(table)
        if clauses := filters.clauses(name, blank, known):
            clauses = [_with_dates(x) if x.column in dates else x for x in clauses]
            skipped = known & np.any([clause.rows for clause in clauses], axis=0)
            found[name] = warning(
                f"{name} has no answer in {np.sum(blank & skipped):,} of the "
                f"{skipped.sum():,} rows where {' or '.join(x.skipped for x in clauses)}. If it "
                "was not asked there, set data.rules=auto, or add this rule under asked_if: "
                + yaml_entry(name, " and ".join(x.asked for x in clauses))
            )
    lines = list(found.values())[:_MOST_QUOTED]
    if others := list(found)[_MOST_QUOTED:]:
        lines.append(warning(f"{listing(others)} look like skips too. task=rules lists them all."))
    return lines


def _with_dates(clause: Clause) -> Clause:
    """With dates in place of its numbers, which count days since 1970."""

    def date(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        moment = np.datetime64(round(float(found[1]) * 86_400), "s")
        return str(moment).removesuffix("T00:00:00")

    pattern = re.compile(rf"{re.escape(spelled(clause.column))}|(-?\d+(?:\.\d+)?)")
    return clause._replace(
        asked=pattern.sub(date, clause.asked), skipped=pattern.sub(date, clause.skipped)
    )


class Filters:
    """The columns of a table as candidates for the filter of any question."""

    def __init__(self, table: Table) -> None:
        self.table, self.rows = table, some_rows(len(table), _SEARCHED_ROWS)
        searched = table if len(self.rows) == len(table) else table.take(self.rows)
        self.bins = np.empty((len(table.names), len(self.rows)), np.uint8)
        is_category, is_coded = table.n_levels > 0, np.empty(len(table.names), bool)
        for part, block in searched.blocks():
            self.bins[part], is_coded[part] = _bins_of(block, is_category[part])
        self.sizes = self._count(slice(None))
        is_few = is_coded & (np.count_nonzero(self.sizes, axis=1) <= _MOST_CODES)
        self.is_listed, self.is_ordered = is_category | is_few, ~is_category
        self.is_flag = np.isin(table.names, list(flags_in(table)))

    def _count(self, rows: np.ndarray | slice) -> np.ndarray:
        bins = self.bins[:, rows]
        counts, width = np.empty((len(bins), _BINS), np.intp), _AT_ONCE // max(bins.shape[1], 1) + 1
        for first in range(0, len(bins), width):
            part = bins[first : first + width]
            cells = part + np.arange(len(part))[:, None] * _BINS
            found = np.bincount(cells.ravel("K"), minlength=len(part) * _BINS)
            counts[first : first + width] = found.reshape(-1, _BINS)
        return counts[:, :-1]

    def _among(self, rows: np.ndarray) -> np.ndarray:
        if rows.all():
            return self.sizes
        return self._count(rows) if rows.mean() < 0.5 else self.sizes - self._count(~rows)

    def clauses(self, name: str, blank: np.ndarray, known: np.ndarray) -> list[Clause]:
        """What explains the `blank` cells of the column `name`, among the `known` rows."""
        found: list[Clause] = []
        while len(found) < _MOST_CLAUSES and np.sum(blank & known) >= FEWEST_ROWS:
            if (clause := next(self._best(name, blank, known), None)) is None:
                break
            found.append(clause)
            known = known & ~clause.rows & ~np.isnan(self.table.column(clause.column))
        return found

    def _best(self, name: str, blank: np.ndarray, known: np.ndarray) -> Iterator[Clause]:
        sizes, answers = self._among(known[self.rows]), self._among((known & ~blank)[self.rows])
        # Only a column with a bin that is almost all blank can be a filter.
        empty = np.sum(sizes * (answers <= 0.1 * sizes), axis=1)
        places = np.flatnonzero((empty >= FEWEST_ROWS) & ~self.is_flag)
        sizes, answers = sizes[places], answers[places]
        off = np.stack([_levels(sizes, answers), *_tails(sizes, answers)])
        scores = _score((off * sizes).sum(2), (off * answers).sum(2), sizes.sum(1), answers.sum(1))
        scores[0] *= self.is_listed[places]
        scores[1:] *= self.is_ordered[places]
        # Of equals, take the first column of the file, as a filter comes before its question.
        for best in np.argsort(-scores.T.ravel().round(6), kind="stable"):
            which, kind = divmod(int(best), 3)
            if scores[kind, which] < _LEAST_SCORE:
                return
            place = places[which]
            if self.table.names[place] != name:
                clause = self._clause(place, kind, off[kind, which], blank, known)
                if clause is not None and _is_convincing(clause.rows & known, blank & known):
                    yield clause

    def _clause(
        self, place: int, kind: int, off: np.ndarray, blank: np.ndarray, known: np.ndarray
    ) -> Clause | None:
        name, levels = self.table.names[place], self.table.levels[place]
        values = self.table.values[:, place]
        if kind:
            return _cut(name, values, kind == 1, blank, known)
        searched = np.append(off, False)[self.bins[place]]
        skipped = np.unique(values[self.rows[searched]])
        asked = np.setdiff1d(values[~np.isnan(values)], skipped)
        if levels is not None and all(_NO_ANSWER.search(levels[int(x)]) for x in skipped):
            return None
        if levels is None and len(asked) > 2 and (skipped[0] > asked[-1] or skipped[-1] < asked[0]):
            return _cut(name, values, skipped[0] < asked[0], blank, known)
        listed, holds = (asked, True) if len(asked) <= len(skipped) else (skipped, False)
        texts = one_of(name, list(listed), levels, holds), one_of(name, list(skipped), levels, True)
        return Clause(name, *texts, np.isin(values, skipped))


def _bins_of(values: np.ndarray, is_category: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each of `values[column, row]`, and whether each value of a column has its own."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    bins = values - low[:, None]
    is_coded = (high - low < _BINS - 1) & ~(np.floor(bins) < bins).any(axis=1)
    bins[is_category & ~is_coded] = np.nan
    scales = values[is_scale := ~is_category & ~is_coded]
    gaps, places = np.isnan(scales), np.empty(scales.shape)
    sizes = values.shape[1] - gaps.sum(axis=1)
    for place, (rising, size) in enumerate(zip(np.sort(scales), sizes.tolist(), strict=True)):
        if size:
            places[place] = _edges(rising[:size]).searchsorted(scales[place], "right")
    places[gaps] = np.nan
    bins[is_scale] = places
    return np.fmin(bins, _BINS - 1), is_coded


def _edges(rising: np.ndarray) -> np.ndarray:
    """Where quantile bins start. A quantile has a bin to itself, so that a common 0 has one."""
    quantiles = rising[:: len(rising) // (_BINS // 2 - 2) + 1]
    is_new = np.ones(len(quantiles), bool)
    is_new[1:] = quantiles[1:] > quantiles[:-1]
    edges = quantiles[is_new].repeat(2)
    edges[1::2] = np.nextafter(edges[1::2], np.inf)
    return edges


def _fit(sizes: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """The binomial log likelihood at its maximum."""
    yes, no, both = (x * np.log(np.maximum(x, 1)) for x in (answers, sizes - answers, sizes))
    return yes + no - both


def _score(
    skipped: np.ndarray, strays: np.ndarray, sizes: np.ndarray, answers: np.ndarray
) -> np.ndarray:
    """0 unless the `skipped` rows hold few answers, the `strays`, and the others hold many.

    The lower the others' answer rate, the likelier it is that strays are the last respondents of an
    unwilling group, and the fewer are allowed.
    """
    asked, given = sizes - skipped, answers - strays
    rate = given / np.maximum(asked, 1)
    allowed = EXCEPTIONS * np.minimum(rate / 0.85, 1) ** 3 * skipped
    is_skip = (strays <= allowed) & (strays <= 0.2 * answers) & (rate >= _LEAST_ANSWER_RATE)
    return is_skip * (_fit(skipped, strays) + _fit(asked, given) - _fit(sizes, answers))


def _levels(sizes: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """The bins whose blanks are too many for the answer rate of the others."""
    off = answers <= 2.5 * EXCEPTIONS * sizes
    rate = (answers.sum(1, where=~off) + 0.5) / (sizes.sum(1, where=~off) + 1)
    return off & (-sizes * np.log1p(-rate[:, None]) >= _LEAST_LEVEL_SCORE)


def _tails(sizes: np.ndarray, answers: np.ndarray) -> Iterator[np.ndarray]:
    """The best run of bins from below, and the best from above."""
    for step in 1, -1:
        n_rows, n_answers = (np.cumsum(x[:, ::step], axis=1) for x in (sizes, answers))
        ends = _score(n_rows, n_answers, n_rows[:, -1:], n_answers[:, -1:]).argmax(axis=1)
        yield (np.arange(_BINS - 1) <= ends[:, None])[:, ::step]


def _cut(
    name: str, values: np.ndarray, is_low: bool, blank: np.ndarray, known: np.ndarray
) -> Clause | None:
    """The filter's sharp threshold. Nonresponse that rises gradually with a scale has none."""
    sign, used = 1 if is_low else -1, known & ~np.isnan(values)
    points, places = np.unique(sign * values[used], return_inverse=True)
    sizes, answers = np.bincount(places).cumsum(), np.bincount(places, ~blank[used]).cumsum()
    scores = _score(sizes, answers, sizes[-1], answers[-1])
    if scores[last := int(scores.argmax())] < _LEAST_SCORE:
        return None
    width = max(sizes[last] // 10, FEWEST_ROWS)
    ends = np.minimum(sizes[last] + np.array([-3 * width, 0, width, len(values)]), sizes[-1])
    counts = np.interp(ends, [0, *sizes], [0, *answers])
    before, after = np.diff(counts)[:2] / np.diff(ends)[:2]
    overall = (counts[3] - counts[1]) / (ends[3] - ends[1])
    is_step = after >= 0.6 * overall and before <= 2 * EXCEPTIONS + 1 / (3 * width)
    if not is_step and not (after >= max(30 * before, 0.1) and after * width >= FEWEST_ROWS):
        return None
    likely = np.flatnonzero(scores >= scores[last] - _DOUBT)
    low, high = sorted(sign * points[[likely[0], min(likely[-1] + 1, len(points) - 1)]])
    cut = roundest(low, high)
    texts = above(name, cut, cut == low)
    asked, skipped = texts if is_low else texts[::-1]
    is_above = values > cut if cut == low else values >= cut
    return Clause(name, asked, skipped, (is_above != is_low) & ~np.isnan(values))


def _is_convincing(skipped: np.ndarray, blank: np.ndarray) -> bool:
    """A small group that explains few of the blanks may only be unwilling to answer."""
    n_rows, n_blank = skipped.sum(), np.sum(skipped & blank)
    is_large = n_blank >= blank.sum() / 2 or n_rows >= 5 * FEWEST_ROWS
    return bool(n_rows >= FEWEST_ROWS and n_blank >= (1 - EXCEPTIONS) * n_rows and is_large)
