"""Column names: tidying those in a file, and finding those that a user typed."""

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning

_INVISIBLE = dict.fromkeys(map(ord, "\x00\x1a\ufeff\u200b\u200e\u200f\u2060"))


def tidy(text: object) -> str:
    """Text without what cannot be seen: outer and repeated spaces, and split accents."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).split())


def folded(text: str) -> str:
    """Alike for texts that differ only in letter case, or in the width of their characters."""
    return unicodedata.normalize("NFKC", text).casefold()


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and the number left out."""
    texts = [shorten(str(item)) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def shorten(text: str, most: int = 70) -> str:
    """Text from a file, made fit for one line of a terminal."""
    text = text if len(text) <= most else text[: most - 3] + "..."
    return "".join(character if character.isprintable() else " " for character in text)


def distinct_names(names: Iterable[object], notes: list[str]) -> list[str]:
    """Tidy names, one for each column. A blank or repeated name gets the column's number."""
    given = [tidy(name) for name in names]
    reserved = set(given)
    chosen: dict[str, None] = {}
    repeated = []
    for number, original in enumerate(given, start=1):
        name = original
        while not name or name in chosen or (name != original and name in reserved):
            name = f"{name or 'column'}_{number}"
        if original and name != original:
            repeated.append(f"{original} as {name}")
        chosen[name] = None
    if repeated:
        notes.append(warning(f"column names are repeated. Read the later {listing(repeated)}."))
    return list(chosen)


class Finder:
    """Finds names regardless of letter case and spacing. An exact match comes first."""

    def __init__(self, names: Sequence[str], noun: str = "column") -> None:
        self._names = names
        self._noun = noun
        self._alike: dict[str, list[str]] = defaultdict(list)
        for name in names:
            self._alike[_key(name)].append(name)

    def one(self, wanted: str, setting: str) -> str:
        found = self._alike.get(_key(wanted), [])
        if tidy(wanted) in found:
            return tidy(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{setting}: {wanted!r} could be {listing(found)}. Type it exactly.")
        close = difflib.get_close_matches(_key(wanted), self._alike, n=3)
        advice = (
            f"Did you mean {' or '.join(shorten(self._alike[key][0]) for key in close)}?"
            if close
            else f"Choose from: {listing(self._names, 30)}."
        )
        raise InputError(f"{setting}: there is no {self._noun} {wanted!r}. {advice}")

    def many(self, wanted: Iterable[str], setting: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.one(name, setting) for name in wanted))


def _key(name: str) -> str:
    return tidy(name).casefold().replace(" ", "_")
