"""A tree's splits in words, in the names and levels of the user's file."""

from typing import NamedTuple

import numpy as np

from dist_sim.report.text import counted, one_line
from dist_sim.survey.table import Table
from dist_sim.trees.core.fitted import FittedTree
from dist_sim.trees.core.routing import route_table
from dist_sim.trees.core.structure import LEFT, RIGHT, UNDECIDED

_LONGEST_LIST = 24
_TYPESET = {"<=": "\u2264", ">=": "\u2265"}


class SplitLabel(NamedTuple):
    """Kept in parts, so that a figure can put each on its own line."""

    name: str
    test: str
    missing: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, self))


class Conditions:
    """`into[node]` leads from a node's parent into it, and `order` lists the nodes depth first.

    The words describe where the rows of `table` go. It may hold rows that the tree was not grown
    on, such as the nonrespondents under a regression tree, with levels and gaps that no rule names.
    """

    def __init__(self, fitted: FittedTree, table: Table, typeset: bool = False) -> None:
        self.tree, self.strict, self.table = fitted.tree, fitted.strict, table
        self.symbols = _TYPESET if typeset else {}
        self.into: dict[int, SplitLabel] = {}
        self.order: list[int] = []
        self.notes: list[str] = []
        routes = route_table(self.tree, table)
        waiting = [0]
        while waiting:
            index = waiting.pop()
            self.order.append(index)
            if left := int(self.tree.nodes["left"][index]):
                self._describe(index, routes.rows[routes.starts[index] : routes.stops[index]])
                waiting += [left + 1, left]

    def _describe(self, index: int, rows: np.ndarray) -> None:
        node = self.tree.nodes[index]
        rule, *surrogates = self.tree.rules[node["rule_start"] : node["rule_stop"]]
        values = self.table.values[rows, rule["column"]]
        fallback = UNDECIDED if surrogates else int(node["default_side"])
        for child, side in enumerate((LEFT, RIGHT), start=int(node["left"])):
            self.into[child] = self._condition(rule, side, values, fallback)

        missing = np.isnan(values)
        undecided = missing & (rule["missing_side"] == UNDECIDED)
        if np.isnan(rule["threshold"]):
            undecided |= ~missing & ~np.isin(values, list(self._level_sides(rule)))
        if (n_undecided := int(undecided.sum())) and fallback == UNDECIDED:
            names = ", ".join(one_line(self.table.names[x["column"]]) for x in surrogates)
            ways = [f"by the surrogate splits on {names}"] if surrogates else []
            child = node["left"] + (node["default_side"] == RIGHT)
            ways.append(f"to node {child}" if node["default_side"] else "no further")
            self.notes.append(
                f"Node {index}: its rule leaves {counted(n_undecided, 'row')} undecided. "
                f"Such rows go {', or else '.join(ways)}."
            )

    def _level_sides(self, rule: np.void) -> dict[int, int]:
        entries = self.tree.levels[rule["level_start"] : rule["level_stop"]].tolist()
        return {level: side for level, side in entries if side != UNDECIDED}

    def _condition(self, rule: np.void, side: int, values: np.ndarray, fallback: int) -> SplitLabel:
        name, levels = one_line(self.table.names[rule["column"]]), self.table.levels[rule["column"]]
        observed = values[~np.isnan(values)]
        missing_side = rule["missing_side"] or (fallback if len(observed) < len(values) else 0)
        missing = "or missing" if missing_side == side else ""
        if levels is None:
            low = side == rule["low_side"]
            takes_all, takes_none = (np.isinf(rule["threshold"]) and x for x in (low, not low))
            symbol = (("<=", ">"), ("<", ">="))[self.strict][not low]
            cut = _cut(float(rule["threshold"]), observed, self.strict)
            test = f"{self.symbols.get(symbol, symbol)} {cut}"
        else:
            sides = dict.fromkeys(np.unique(observed).astype(int).tolist(), fallback)
            sides |= self._level_sides(rule)
            labels = [_label(levels[x]) for x in sorted(sides) if sides[x] == side and x >= 0]
            takes_all, takes_none = len(labels) == len(sides), not labels
            single = len(labels) == 1 and len(labels[0]) <= _LONGEST_LIST
            test = f"= {labels[0]}" if single else f"in {{{', '.join(labels)}}}"
        if takes_none:
            return SplitLabel(name, "is missing")
        return SplitLabel(name, "is not missing") if takes_all else SplitLabel(name, test, missing)

    def with_sets(self, nodes: list[int]) -> tuple[dict[int, SplitLabel], list[str]]:
        """The conditions into `nodes`, with S1, S2 and so on for long lists of levels, and the
        lines that define those."""
        names: dict[str, str] = {}
        brief = {node: self.into[node] for node in nodes}
        # Left children have odd numbers. They come first, so that a drawing that shows only their
        # conditions names its sets as the printed tree does.
        for node in sorted(nodes, key=lambda node: node % 2 == 0):
            if (test := brief[node].test).startswith("in {") and len(test) > _LONGEST_LIST:
                name = names.setdefault(test.removeprefix("in "), f"S{len(names) + 1}")
                brief[node] = brief[node]._replace(test=f"in {name}")
        return brief, [f"{name} = {levels}" for levels, name in names.items()]


def _label(level: str) -> str:
    """In quotes if it could be read as two levels, or as part of the rule."""
    label = one_line(level)
    unclear = not label.strip() or "," in label or label.endswith("missing")
    return f'"{label}"' if unclear else label


def _cut(threshold: float, values: np.ndarray, strict: bool) -> str:
    """The cut to six digits, or to as many as it takes to part these values as the rule does."""
    cut = np.nextafter(threshold, np.inf) if strict else threshold
    for digits in range(6, 18):
        rounded = float(f"{cut:.{digits}g}")
        if np.array_equal(values < rounded if strict else values <= rounded, values <= threshold):
            break
    # Adding 0.0 turns a negative zero into a plain one.
    return repr(rounded + 0.0).removesuffix(".0")
