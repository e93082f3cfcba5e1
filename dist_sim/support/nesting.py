"""A limit on nested lists and dicts, which a few lines of YAML aliases can make endless."""

from collections.abc import Mapping

from dist_sim.support.errors import InputError

_MOST_CHARACTERS = 1_000_000


def check_size(value: object, what: str, most: int = _MOST_CHARACTERS) -> None:
    """Refuse a value that has too many characters once all that it repeats is written out."""
    waiting, size = [value], 0
    while waiting:
        item = waiting.pop()
        if isinstance(item, Mapping):
            item = [*item, *item.values()]
        if isinstance(item, list | tuple):
            waiting += item
        size += len(item) if isinstance(item, str | list | tuple) else 1
        if size > most:
            raise InputError(
                f"{what} is above the limit of {most:,} characters, with YAML aliases written "
                "out. Shorten it, and nest no aliases."
            )
