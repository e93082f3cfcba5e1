"""The words of a formula, and the expressions such as log(pay + 1) that they form.

R's operators are respelled as Python's of the same precedence, so that Python's parser can read
an expression. A column is replaced by a placeholder first, so its name is never read as code.
"""

import ast
import keyword
import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from dist_sim.files.names import Finder
from dist_sim.inference.estimands.formula.functions import CONSTANTS, FUNCTIONS, MODULES
from dist_sim.inference.estimands.formula.limits import FormulaError
from dist_sim.support.errors import InputError

_WORD = re.compile(
    r"""`(?P<quoted>[^`]*)` | Q\(\s*(?P<mark>['"])(?P<named>.*?)(?P=mark)\s*\)
    | (?P<text>'(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*")
    | (?P<number>(?:\d[\d_]*\.?\d* | \.\d+)(?:[eE][-+]?\d+)?)
    | (?P<attribute>(?<=[)`\]])\.[^\W\d][\w.]*)
    | (?P<name>\.?[^\W\d][\w.]*) (?=\s*(?P<follows>\(|=(?!=))|)
    | %in% | %/% | %% | \*\* | // | [<>=!]= | \S""",
    re.VERBOSE,
)
_AS_PYTHON = {
    **{"^": "**", "%%": "%", "%/%": "//", "%in%": "in"},
    **{"&": "and", "|": "or", "!": "not", "TRUE": "True", "FALSE": "False"},
}
_COLUMN = "`"  # starts the name of a column in a parsed expression


class Word(NamedTuple):
    """`kind` is column, function, number or other. `meaning` is a column's name in the table."""

    typed: str
    kind: str = "other"
    meaning: str = ""


class Expression(NamedTuple):
    """`name` is how terms show it."""

    name: str
    tree: ast.expr

    @classmethod
    def of(cls, words: Sequence[Word]) -> "Expression":
        typed = " ".join(word.typed for word in words)
        try:
            tree = _parsed(words, _AS_PYTHON, as_typed=False)
        except SyntaxError:
            raise FormulaError(
                f"{typed} is not a whole expression. Check its brackets, commas and quotes, and "
                "put a name with spaces in backticks."
            ) from None
        if any(word.typed in ("%%", "%/%", "%in%") for word in words):
            _check_brackets(tree)
        if len(words) == 1:
            return cls(typed.strip("`"), tree)
        try:
            return cls(ast.unparse(_parsed(words, {"^": "**"}, as_typed=True)), tree)
        except SyntaxError:
            return cls(ast.unparse(_parsed(words, _AS_PYTHON, as_typed=True)), tree)

    @classmethod
    def of_column(cls, name: str, column: str) -> "Expression":
        return cls(name, ast.Name(_COLUMN + column, ast.Load()))


def column_of(node: ast.AST) -> str | None:
    return node.id[1:] if isinstance(node, ast.Name) and node.id[0] == _COLUMN else None


def columns_in(tree: ast.AST) -> list[str]:
    return list(dict.fromkeys(x for x in map(column_of, ast.walk(tree)) if x is not None))


def outcome_column(formula: str) -> str | None:
    """The first column that the formula's left side names, for when there is no table yet."""
    for match in _WORD.finditer(formula):
        name = match["name"]
        if match[0] == "~":
            break
        if quoted := match["quoted"] or match["named"]:
            return quoted
        if name and not match["follows"] and not _is_reserved(name):
            return name
    return None


def words_of(formula: str, columns: Sequence[str]) -> list[Word]:
    finder, words = Finder(columns), []
    for match in _WORD.finditer(formula):
        if match["quoted"] is not None:
            words.append(Word(match[0], "column", finder.one(match["quoted"], "models")))
        elif named := match["named"]:
            words.append(Word(f"Q({named!r})", "column", finder.one(named, "models")))
        elif match["name"]:
            words += _named(match["name"], match["follows"], columns, finder)
        else:
            words.append(Word(match[0], "number" if match["number"] else "other"))
    return words


def _is_reserved(name: str) -> bool:
    owner, dot, _ = name.partition(".")
    return keyword.iskeyword(name) or name in _AS_PYTHON or (bool(dot) and owner in MODULES)


def _named(name: str, follows: str | None, columns: Sequence[str], finder: Finder) -> list[Word]:
    """A dot is part of a name as in R, unless it follows a column as in age.clip(0, 90)."""
    if follows == "=":
        return [Word(name.replace(".", "_"))]
    if not follows and name in columns:
        return [Word(name, "column", name)]
    if _is_reserved(name):
        return [Word(name)]
    owners = [name[:end] for end in range(len(name) - 1, 0, -1) if name[end] == "."]
    owner = next((x for x in owners if x in columns), "")
    attribute = [Word(owner, "column", owner), Word(name[len(owner) :])]
    if follows:
        return attribute if owner and name not in FUNCTIONS else [Word(name, "function", name)]
    try:
        return [Word(name, "column", finder.one(name, "models"))]
    except InputError:
        if name in CONSTANTS:
            return [Word(name, "function", name)]
        if owner:
            return attribute
        raise


def _parsed(words: Sequence[Word], respelled: dict[str, str], as_typed: bool) -> ast.expr:
    names, parts = {}, []
    for place, word in enumerate(words):
        if word.meaning:
            meant = _COLUMN * (word.kind == "column") + word.meaning
            names[f"_{place}"] = word.typed if as_typed else meant
        parts.append(f"_{place}" if word.meaning else respelled.get(word.typed, word.typed))
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(" ".join(parts), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def _check_brackets(tree: ast.expr) -> None:
    """R's %...% operators bind more tightly than * and +, and Python's do not."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod | ast.FloorDiv):
            sides = [node.left]
        elif isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In):
            sides = [node.left, node.comparators[0]]
        else:
            continue
        for side in sides:
            is_loose = isinstance(side, ast.BinOp) and not isinstance(side.op, ast.Pow)
            bare = side.col_offset == node.col_offset or side.end_col_offset == node.end_col_offset
            if bare and is_loose:
                raise FormulaError("Put brackets around the arithmetic beside %%, %/% or %in%.")
