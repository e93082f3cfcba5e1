"""Writes that leave the old file or the new one, never a part of either."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Protocol

from dist_sim.support.errors import is_full_disk
from dist_sim.support.interrupts import before_stopping

UNFINISHED = ".unfinished"
_PROBE_BYTES = 1 << 16


class Guard(Protocol):
    def before_replacing(self, path: Path, draft: Path) -> None:
        """Called when `draft` is whole. An error leaves `path` as it is."""


GUARD: ContextVar[Guard | None] = ContextVar("guard", default=None)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write. It takes the place of `path` once it is whole and on the disk."""
    with drafting(path) as draft:
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if (guard := GUARD.get()) is not None:
            guard.before_replacing(path, draft)
        os.replace(draft, path)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a path beside `path`, which is removed however the block ends."""
    draft = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with before_stopping(draft.unlink):
            yield draft
    except Exception as error:
        cause = error if is_full_disk(error) else _full_disk(draft) or error
        if not isinstance(cause, OSError):
            raise
        # An error of another file, such as one that cannot be removed, keeps that file's name.
        place = path if cause.filename in (None, str(draft)) else cause.filename
        raise OSError(cause.errno, cause.strerror or str(cause), str(place)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _full_disk(draft: Path) -> OSError | None:
    """Some libraries report a full disk as a fault of the table, so try whether there is room."""
    try:
        with open(draft, "ab") as file:
            file.write(bytes(_PROBE_BYTES))
    except OSError as error:
        return error if is_full_disk(error) else None
    return None


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)
