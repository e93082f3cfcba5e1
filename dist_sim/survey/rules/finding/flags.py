"""Columns that record who responded. They match a column's blanks as well as a filter does, and
a rule built on one would turn nonresponse into "not asked"."""

import re

from dist_sim.survey.table import Table

_WORDS = re.compile(r"(?i)respon|flag|imput|alloc|missing|complete|refus|observed|answered")
_MARKS = "f|fl|flg|i|imp|ind|m|mis|miss|na|obs|r|resp"
_AFFIX = re.compile(rf"(?i)^({_MARKS})[_.]|[_.]({_MARKS})$")
_CE_CODES = frozenset("ABCDEFGHTUVW")


def flags_in(table: Table) -> set[str]:
    """Find flags by name, as income_imp beside income, or by the Consumer Expenditure survey's
    codes."""
    names = {name.lower() for name in table.names}
    return {
        name
        for name, levels in zip(table.names, table.levels, strict=True)
        if (_AFFIX.search(name) and _AFFIX.sub("", name.lower()) in names)
        or _WORDS.search(name)
        or _is_ce_flag(name, set(levels or ()))
    }


def _is_ce_flag(name: str, levels: set[str]) -> bool:
    is_spelled_so = name.isupper() and len(name) <= 8 and ("_" in name or "0" in name)
    return is_spelled_so and bool(levels) and levels <= _CE_CODES
