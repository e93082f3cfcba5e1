"""The copy of the user's code that a study keeps in its folder `code`."""

import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

from dist_sim.support.atomic import write_bytes
from dist_sim.support.user_code import UserCode


def copy_names(code: UserCode) -> dict[str, str]:
    """For each file, by its path among the others, the name of its copy. That holds a checksum, so
    the copies of all versions stand side by side."""
    contents = code.contents()
    folders = [os.path.dirname(path) for path in contents if os.path.isabs(path)]
    root = os.path.commonpath(folders) if folders else ""
    return {
        Path(path.removeprefix(root).lstrip(os.sep)).as_posix(): _name(path, content)
        for path, content in contents.items()
    }


def keep_copies(folder: Path, codes: Iterable[UserCode]) -> None:
    for code in codes:
        for path, content in code.contents().items():
            if not (copy := folder / _name(path, content)).exists():
                write_bytes(copy, content)


def _name(path: str, content: bytes) -> str:
    stem = re.sub(r"\W", "_", Path(path).stem, flags=re.ASCII)[:60]
    return f"code/{stem}-{zlib.crc32(content):08x}{Path(path).suffix}"
