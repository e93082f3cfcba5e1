"""scenarios.json: the factors of a study with many scenarios, and each scenario's folder."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.results.formats import FORMAT_VERSION
from dist_sim.results.manifest import to_json
from dist_sim.support.errors import InputError

INDEX = "scenarios.json"


@dataclass
class Entry:
    """`levels` has its value of each factor, as text. `failure` says why it could not run."""

    folder: str
    levels: dict[str, str]
    failure: str = ""


@dataclass
class Index:
    """`measures` has the `reference` and `null_value` of all scenarios, unless they are factors."""

    factors: list[str] = field(default_factory=list)
    scenarios: list[Entry] = field(default_factory=list)
    measures: dict[str, Any] = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        return to_json({"format_version": FORMAT_VERSION, **asdict(self)}).encode()

    @classmethod
    def from_bytes(cls, content: bytes, place: object) -> "Index":
        found = json.loads(content)
        if found["format_version"] > FORMAT_VERSION:
            raise InputError(f"{place} has a later format than this release. Upgrade dist_sim.")
        entries = [Entry(**x) for x in found["scenarios"]]
        if any(Path(x.folder).name != x.folder or x.folder == ".." for x in entries):
            raise ValueError
        return cls(found["factors"], entries, found["measures"])

    def levels(self) -> pd.DataFrame:
        """A row for each scenario, by its folder."""
        return level_table([x.levels for x in self.scenarios], self.factors).set_axis(
            [x.folder for x in self.scenarios]
        )


def level_table(levels: Sequence[Mapping[str, str]], factors: Sequence[str]) -> pd.DataFrame:
    """A factor whose levels are all numbers, perhaps in lists of one, is a column of numbers."""
    table = pd.DataFrame(index=range(len(levels)))
    for key in factors:
        texts = pd.Series([x.get(key, "") for x in levels], dtype=str)
        numbers = pd.to_numeric(texts.str.removeprefix("[").str.removesuffix("]"), errors="coerce")
        is_numeric = (numbers.notna() | (texts == "")).all()
        table["method_file" if key == "method" else key] = numbers if is_numeric else texts
    return table


def read_index(root: Path) -> Index | None:
    """None unless the folder holds a study of many scenarios. Up to format 3 there was no index,
    and the names of the folders tell the factors. Those also stand in for a damaged one."""
    if (root / "manifest.json").exists():
        return None
    try:
        index = Index.from_bytes((root / INDEX).read_bytes(), root)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        index = Index()
    known = {x.folder for x in index.scenarios}
    for folder in sorted(x.parents[1] for x in root.glob("*/parts/manifest.json")):
        if folder.name not in known and ("=" in folder.name or folder.name == "job"):
            levels = dict(re.findall(r"(?:^|,)([\w.]+)=(.*?)(?=,[\w.]+=|$)", folder.name))
            index.factors += [key for key in levels if key not in index.factors]
            index.scenarios.append(Entry(folder.name, levels))
    return index if index.scenarios else None
