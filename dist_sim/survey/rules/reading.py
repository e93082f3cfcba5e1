"""From a rules file or a dict to a rulebook. Whatever is wrong with a rule is refused here."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from dist_sim.files.names import Finder, shorten
from dist_sim.support.checks import check_choice
from dist_sim.support.errors import InputError
from dist_sim.support.nesting import check_size
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.rules.expressions import RuleColumns, RuleExpression, code_of, parse
from dist_sim.survey.rules.kinds import AskedIf, Bounds, Derived, Rule, SameWithin, Sum
from dist_sim.survey.rules.nodes import State

SECTIONS = ("asked_if", "bounds", "derived", "sums", "same_within")
_OPEN_ENDS = ("", "null", "none", "~", ".inf", "-.inf", "inf", "-inf")
_EXAMPLES = {
    "asked_if": 'hours: works == "Yes"',
    "bounds": "nurses: [0, staff]",
    "derived": "bmi: weight / (height / 100) ** 2",
    "sums": "spending: [rent, food, other]",
    "same_within": "household: [rent, region]",
}


class _Loader(yaml.BaseLoader):
    """Keeps every value as typed, so that a column named No or 077 is not made a number."""

    def check_plain(self) -> bool:
        """YAML reserves the backtick, with which a rule may well start."""
        return self.peek() == "`" or super().check_plain()

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        keys = Counter(key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
        if repeated := [key for key, count in keys.items() if count > 1]:
            raise yaml.YAMLError(f"{repeated[0]} is listed twice. Join its entries")
        return super().construct_mapping(node, deep)


def _load(path: str) -> Any:
    try:
        content = Path(path).expanduser().read_bytes()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
        check_size(text, "data.rules")
        return yaml.load(re.sub("[\u00a0\u2007\u202f]", " ", text), _Loader) or {}
    except OSError as error:
        raise InputError(
            f"data.rules: cannot read {path}: {error.strerror}. Give a YAML file, or auto."
        ) from None
    except UnicodeDecodeError:
        raise InputError(f"data.rules: {path} is not in UTF-8. Save it as such.") from None
    except (yaml.YAMLError, RecursionError) as error:
        reason = shorten(" ".join(str(error).split()), 200)
        raise InputError(
            f"data.rules: {path} is not valid YAML: {reason}. Put single quotes around a rule "
            "that starts with a quote, or holds a colon or #."
        ) from None


def read_rules(given: str | Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The sections of a file or a dict, without the empty ones."""
    rules = _load(given) if isinstance(given, str) else given
    check_size(rules, "data.rules")
    if not isinstance(rules, Mapping):
        example = _EXAMPLES["asked_if"]
        raise InputError(f"data.rules must have sections, such as asked_if: {example}")
    for section, entries in rules.items():
        check_choice("section of the rules", section, SECTIONS)
        if entries and not isinstance(entries, Mapping):
            raise _misshapen(section, section)
    found = {x: {str(name): y for name, y in rules[x].items()} for x in SECTIONS if rules.get(x)}
    return json.loads(json.dumps(found, default=str))


def compile_rules(
    text: Mapping[str, Mapping[str, Any]], columns: RuleColumns, is_legacy: bool = False
) -> tuple[Rule, ...]:
    return tuple(_Compiler(columns, is_legacy).rules(text))


def fitted_to(
    rules: tuple[Rule, ...], state: State, columns: RuleColumns, is_legacy: bool = False
) -> Rulebook:
    """Add what the observed values show: whole numbers, signs, and the rounding of results."""
    categorical = frozenset(name for name in state if columns[name].levels is not None)
    book, state = Rulebook(rules), dict(state)
    _ = book.needs  # refuses a cycle
    if not is_legacy:
        book.fill(state, book.ordered(x for x in state if np.isnan(state[x]).all()))
    whole = frozenset(x for x, y in state.items() if not (y % 1 > 0).any()) - categorical

    def fitted(rule: Rule) -> Rule:
        if isinstance(rule, Sum):
            known, n_gaps = rule.known(state)
            complete = np.where(n_gaps, np.nan, known)
            tolerance = rounding_of(state[rule.column], complete, len(rule.parts))
            tolerance *= rule.column not in whole
            is_positive = not any((state[x] < 0).any() for x in rule.parts)
            return replace(rule, is_positive=is_positive, tolerance=tolerance)
        if isinstance(rule, Derived) and rule.edges(state):
            tolerance = rounding_of(state[rule.column], rule.value(state), len(rule.inputs))
            return replace(rule, tolerance=tolerance)
        return rule

    return Rulebook(tuple(map(fitted, rules)), whole, categorical, is_legacy=is_legacy)


def rounding_of(stored: np.ndarray, computed: np.ndarray, n_inputs: int) -> float:
    """Half a unit of the last decimal, if the column was rounded or stored in single precision.

    Where it has decimals, its inputs may have been rounded too.
    """
    both = ~np.isnan(stored + computed)
    stored, errors = stored[both], np.abs(stored - computed)[both]
    if not both.any() or np.mean(errors <= 1e-9 * np.abs(stored)) >= 0.99:
        return 0.0
    single = 1e-6 * np.abs(stored)
    for decimals in range(7):
        if (np.abs(np.round(stored, decimals) - stored) <= single / 5).all():
            return 0.5 * n_inputs * 10.0**-decimals + float(single.max()) if decimals else 0.5
    return float(single.max())


def _misshapen(rule: str, section: str) -> InputError:
    return InputError(f"{rule}: write the rule in this form: {_EXAMPLES[section]}")


class _Compiler:
    def __init__(self, columns: RuleColumns, is_legacy: bool) -> None:
        self.columns, self.finder = columns, Finder(list(columns))
        self.filters: dict[str, RuleExpression] = {}
        self.is_legacy, self.known = is_legacy, set(columns)

    def condition(self, text: Any, rule: str) -> RuleExpression:
        return parse(text, self.columns, rule, "condition", self.is_legacy, self.finder)

    def value_for(self, name: str, text: Any, rule: str) -> RuleExpression:
        kind = "date" if self.columns[name].is_date else "number"
        return parse(text, self.columns, rule, kind, self.is_legacy, self.finder)

    def bare(self, name: object) -> str:
        """A column's name without its backticks, which are optional outside expressions."""
        return str(name) if str(name) in self.known else str(name).strip("`")

    def rules(self, text: Mapping[str, Mapping[str, Any]]) -> Iterator[Rule]:
        seen: set[tuple[str, str]] = set()
        for section in SECTIONS:
            for key, entry in text.get(section, {}).items():
                rule = f"{section}.{key}"
                name = self.finder.one(self.bare(key), rule)
                for found in getattr(self, section)(name, entry, rule):
                    role = "derived" if section == "sums" else section
                    if (role, found.column) in seen:
                        raise InputError(f"{rule}: {found.column} has such a rule already.")
                    seen.add((role, found.column))
                    yield found

    def asked_if(self, name: str, entry: Any, rule: str) -> Iterator[Rule]:
        if not isinstance(entry, str):
            raise _misshapen(rule, "asked_if")
        self.filters[name] = self.condition(entry, rule)
        yield AskedIf(name, self.filters[name])

    def bounds(self, name: str, entry: Any, rule: str) -> Iterator[Rule]:
        if not isinstance(entry, list) or len(entry) != 2:
            raise _misshapen(rule, "bounds")
        self.require_numbers(name, rule)
        low, high = (
            None if str(end).lower() in _OPEN_ENDS else self.value_for(name, end, rule)
            for end in entry
        )
        if any(name in end.columns for end in (low, high) if end):
            raise InputError(f"{rule}: {name} cannot bound itself. Name another column.")
        row = {name: np.zeros(1)}
        if low and high and not (low.columns or high.columns) and low(row) > high(row):
            raise InputError(
                f"{rule}: no value lies between {low.text} and {high.text}. Put the lower first."
            )
        yield Bounds(name, self.filters.get(name), low, high)

    def derived(self, name: str, entry: Any, rule: str) -> Iterator[Rule]:
        asked, column = self.filters.get(name), self.columns[name]
        if isinstance(entry, Mapping) and entry:
            cases = tuple(
                (self.value(value, name, rule), self.condition(condition, rule))
                for value, condition in entry.items()
            )
            found = Derived(name, asked, None, cases)
        elif column.levels is not None:
            raise InputError(
                f"{rule}: {name} holds categories, so give each level its condition, as in "
                "{Young: age < 30, Old: age >= 30}."
            )
        elif not isinstance(entry, str):
            raise _misshapen(rule, "derived")
        else:
            found = Derived(name, asked, self.value_for(name, entry, rule))
        if not found.inputs:
            raise InputError(f"{rule}: the formula reads no column. Name its sources.")
        yield found

    def value(self, text: str, name: str, rule: str) -> float:
        column = self.columns[name]
        value: object = text
        with suppress(ValueError):
            value = float(text) if column.levels is None else text
        code = code_of(value, name, column, rule, self.is_legacy)
        if code == -1 and column.levels is not None:
            raise InputError(f"{rule}: no row of {name} has the level {text!r}. Leave it out.")
        return code

    def sums(self, name: str, entry: Any, rule: str) -> Iterator[Rule]:
        parts = self.names(entry, rule, "sums")
        for column in name, *parts:
            self.require_numbers(column, rule)
        yield Sum(name, self.filters.get(name), parts, True)

    def same_within(self, group: str, entry: Any, rule: str) -> Iterator[Rule]:
        for name in self.names([entry] if isinstance(entry, str) else entry, rule, "same_within"):
            if name != group:
                yield SameWithin(name, self.filters.get(name), group)

    def names(self, entry: Any, rule: str, section: str) -> tuple[str, ...]:
        if not isinstance(entry, list) or not entry:
            raise _misshapen(rule, section)
        if len(names := self.finder.many(map(self.bare, entry), rule)) < len(entry):
            raise InputError(f"{rule}: a column is listed twice. List each once.")
        return names

    def require_numbers(self, name: str, rule: str) -> None:
        if self.columns[name].levels is not None:
            raise InputError(f"{rule}: {name} holds categories. List it in data.numeric.")
