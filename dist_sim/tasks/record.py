"""Which files of an output folder we wrote, and for which task.

A file is ours only while its content is what we wrote. One that the user has edited is theirs.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dist_sim.results.index import INDEX
from dist_sim.results.manifest import has_store
from dist_sim.support.atomic import write_bytes

RECORD = ".written"
# The places of a task's files. Any other subfolder has a record of its own.
_OUTPUT_NAME = re.compile(r"(figures/|tables/)?[^./\\][^/\\:]*")

_PAGES = "report.html", "estimates.html", "imputation.html"
_OUR_PAGE = """content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
# A mark of each task's page, and the files that always came before that page.
_MARKS = {
    '<section id="study">': ("simulate", "summary.csv"),
    '<section id="paragraph">': ("advise", "advice.csv"),
    '<section id="imputers">': ("advise", "advice.csv advice_trials.csv columns.csv"),
    '<section id="checks">': ("impute", "columns.csv"),
    '<section id="totals">': ("reweight", "diagnostics.csv balance.csv margins.csv"),
    "<title>Estimates for ": (
        "estimate",
        "estimates.csv diagnostics.csv balance.csv estimates.json manifest.json "
        "tables/means.csv tables/means.tex tables/estimates.csv tables/estimates.tex",
    ),
}
_CLOCK_SECONDS = 2  # the coarsest times that a file system keeps


class Written(NamedTuple):
    task: str
    digest: str


def digest_of(path: Path) -> str | None:
    """None unless it is a plain file that can be read."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def is_output(folder: Path, name: str) -> bool:
    """A study's store outlasts its runs, and so do the rules, which users keep and edit."""
    if name == INDEX or (name in ("trials.arrow", "manifest.json") and has_store(folder)):
        return False
    return bool(_OUTPUT_NAME.fullmatch(name)) and not re.fullmatch(r"rules(-\d+)?\.yaml", name)


def read_record(folder: Path) -> dict[str, Written]:
    """The files that are still as we wrote them, in the order of writing."""
    listed = []
    with suppress(FileNotFoundError):
        for line in (folder / RECORD).read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a full disk may have cut the line short
                name, task, digest = map(str, json.loads(line))
                listed.append((name, Written(task, digest)))
    listed = [(x, y) for x, y in listed or _named_by_pages(folder) if is_output(folder, x)]
    digests = {name: digest_of(folder / name) for name in dict(listed)}
    return {name: entry for name, entry in listed if entry.digest == digests[name]}


def write_record(
    folder: Path, entries: Iterable[tuple[str, Written]], append: bool = False
) -> None:
    lines = "".join(f"{json.dumps([name, *entry])}\n" for name, entry in entries).encode()
    if append:
        with open(folder / RECORD, "ab") as file:
            file.write(b"\n" + lines)
    else:
        write_bytes(folder / RECORD, lines)


def _named_by_pages(folder: Path) -> Iterator[tuple[str, Written]]:
    """Up to version 1.2 there was no record, and a name alone proves nothing. But our page tells
    which files came before it, and those are ours unless they have changed since."""
    for page in (folder / name for name in _PAGES if digest_of(folder / name)):
        text = page.read_text(encoding="utf-8", errors="replace")
        task, always = next((x for mark, x in _MARKS.items() if mark in text), ("", ""))
        if task and _OUR_PAGE in text:
            latest = page.stat().st_mtime + _CLOCK_SECONDS
            for name in [*always.split(), *_optional_files(folder, text, task), page.name]:
                digest = digest_of(folder / name)
                if digest and (folder / name).stat().st_mtime <= latest:
                    yield name, Written(task, digest)


def _optional_files(folder: Path, page: str, task: str) -> Iterable[str]:
    shown = re.findall(r'class="file">((?:figures|tables)/\w+)(\.\w+), (\.\w+)<', page)
    names = [stem + ending for stem, *endings in shown for ending in endings]
    names += re.findall(r"<code>((?:imputed|adjusted)\.\w+)</code>", page)
    names += ["imputed.do"] * ("imputed.dta" in names)
    names += ["pooled.csv"] * ("tables/pooled.csv" in names)
    with suppress(OSError), open(folder / "exceptions.csv", "rb") as file:
        if task != "simulate" and file.readline(100).endswith(b"rule,row,column,value\r\n"):
            names.append("exceptions.csv")
    return names
