"""A study's folder. Rows go to small checksummed Arrow parts, and trials.arrow is built from those.

docs/output.md describes the format.
"""

import hashlib
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import pandas as pd
import pyarrow as pa

from dist_sim.results.manifest import Manifest, has_store, write_manifest
from dist_sim.results.summary import ESTIMAND, with_estimands
from dist_sim.study.controls import COLUMNS
from dist_sim.study.population.model import PopulationModel
from dist_sim.support.atomic import UNFINISHED, write_bytes
from dist_sim.support.errors import InputError

KEY = ["variable_set", "fraction", "method", "trial"]
SCHEMA = pa.schema(
    {
        "variable_set": pa.string(),
        "fraction": pa.float64(),
        "method": pa.string(),
        **dict.fromkeys(("trial", "n"), pa.int64()),
        **dict.fromkeys(("truth", "estimate", "std_error", "seconds"), pa.float64()),
        **dict.fromkeys(("status", "message", "cause"), pa.string()),
        **dict.fromkeys(("ci_low", "ci_high"), pa.float64()),
        "node": pa.string(),
        **dict.fromkeys(COLUMNS, pa.float64()),
        **dict.fromkeys(ESTIMAND, pa.string()),
        "truth_std_error": pa.float64(),
        "warnings": pa.string(),
        "revision": pa.int64(),
    }
)
# Each format has added columns at the end.
_FIRST_ADDED = COLUMNS[0], ESTIMAND[0], "warnings"
_SCHEMAS = [pa.schema(list(SCHEMA)[: SCHEMA.names.index(x)]) for x in _FIRST_ADDED]
_FLUSH_SECONDS = 1.0
LOCK = ".lock"


class FolderInUse(InputError):
    """Another process is writing to the folder."""


@contextmanager
def locked(path: Path, seconds: float = 1) -> Iterator[None]:
    """Hold a lock on the folder of `path`, which the system releases however this process ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=seconds)
    except filelock.Timeout:
        watch = " watch it with task=summarize," * has_store(path.parent)
        raise FolderInUse(
            f"Another run is writing to {path.parent}. Wait for it to end,{watch} or choose "
            "another output."
        ) from None
    try:
        yield
    finally:
        lock.release()


class Merge(NamedTuple):
    """The names of a merged part, and of those whose rows it took over."""

    into: str
    replaced: list[str]


class Store:
    """Anyone may read. Writing is for the one process that is inside `writing()`."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self.folder, self._warn = folder, warn
        self._buffer: list[Mapping[str, Any]] = []
        self._flushed_at, self._next_part = time.monotonic(), 0
        self._damaged: set[Path] = set()
        self._expected: list[Path] = []
        self.last_merge: Merge | None = None

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the folder's lock."""
        with locked(self.folder / LOCK):
            for draft in self.folder.glob(f"parts/.*{UNFINISHED}"):
                draft.unlink()
            self._expected = self._parts()
            self._next_part = 1 + max(map(_part_number, self._expected), default=0)
            yield

    def add(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Call this often, also with no rows: it saves what has waited for a second."""
        self._buffer.extend(rows)
        if time.monotonic() - self._flushed_at >= _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._buffer:
            self._write_part(_to_bytes(pa.Table.from_pylist(self._buffer, SCHEMA)))
            self._buffer = []
        self._flushed_at = time.monotonic()

    def read(self, manifest: Manifest) -> pd.DataFrame:
        """Every row once, the latest for each key, in the order of the manifest's lists.

        A row of another revision than the manifest names for its method was discarded by `redo`.
        """
        while True:
            try:
                tables = self._read_parts()
                break
            except FileNotFoundError:  # the writer has just merged the parts
                continue
        # Rows of format 1 lack the controls, which so become null.
        joined = pa.concat_tables([SCHEMA.empty_table(), *tables], promote_options="default")
        trials = with_estimands(joined.combine_chunks().to_pandas())
        trials = trials.fillna({"warnings": "", "revision": 0}).astype({"revision": np.int64})
        trials = trials[trials.revision == trials.method.map(manifest["revisions"]).fillna(0)]
        trials = trials.drop_duplicates([*KEY, *ESTIMAND], keep="last")
        ranks = [
            pd.Index(manifest["config"][f"{column}s"]).get_indexer(trials[column])
            for column in KEY[:3]
        ]
        return trials.iloc[np.lexsort([trials.trial, *ranks[::-1]])].reset_index(drop=True)

    def consolidate(self, manifest: Manifest) -> pd.DataFrame:
        """Merge the parts into one, and write its copy trials.arrow. Each can restore the other."""
        self.flush()
        trials, old_parts = self.read(manifest), self._parts()
        if set(self._expected) - set(old_parts):
            write_manifest(self.folder, {**manifest, "complete": False})
            raise InputError(
                f"Rows in {self.folder} were deleted during the run. Run the same command again, "
                "which takes them from the mirror if there is one, or else computes them."
            )
        content = _to_bytes(pa.Table.from_pandas(trials, SCHEMA, preserve_index=False))
        self._write_part(content)
        for path in old_parts:
            if path in self._damaged:
                path.replace(path.with_suffix(".damaged"))
            else:
                path.unlink()
        write_bytes(self.folder / "trials.arrow", content)
        self._expected = self._expected[-1:]
        self.last_merge = Merge(self._expected[0].name, [path.name for path in old_parts])
        return trials

    def save_population(self, variable_set: str, model: PopulationModel) -> None:
        table = pa.table({name: x for name, x in vars(model).items() if x is not None})
        _write_checked(self.folder / "populations", _stem(variable_set), _to_bytes(table))

    def load_population(self, variable_set: str) -> PopulationModel | None:
        table = self._load(_stem(variable_set))
        return None if table is None else PopulationModel(*map(np.array, table.columns))

    def save_completion(self, values: dict[str, np.ndarray], pool: np.ndarray) -> None:
        """The columns that population=imputed completed, and last each row's pool."""
        table = pa.Table.from_arrays([*values.values(), pool], [*values, ""])
        _write_checked(self.folder / "populations", "completion", _to_bytes(table))

    def load_completion(self) -> tuple[dict[str, np.ndarray], np.ndarray] | None:
        if (table := self._load("completion")) is None:
            return None
        *values, pool = map(np.array, table.columns)
        return dict(zip(table.column_names, values, strict=False)), pool

    def _load(self, stem: str) -> pa.Table | None:
        for path in self.folder.glob(f"populations/{stem}-*.arrow"):
            if (table := _read_checked(path)) is not None:
                return table
            self._warn(f"{path} is damaged. The population model is fitted again, from its seed.")
        return None

    def _parts(self) -> list[Path]:
        return sorted(self.folder.glob(f"parts/{'[0-9]' * 9}-{'[0-9a-f]' * 8}.arrow"))

    def _write_part(self, content: bytes) -> None:
        self._next_part += 1
        stem = f"{self._next_part - 1:09d}"
        self._expected.append(_write_checked(self.folder / "parts", stem, content))

    def _read_parts(self) -> list[pa.Table]:
        paths, tables = self._parts(), []
        for path in paths:
            if (table := _read_checked(path)) is not None:
                tables.append(table)
            elif path not in self._damaged:
                self._damaged.add(path)
                self._warn(
                    f"{path} is damaged and is left out. The other rows are kept, and running the "
                    "study again computes any that are missing."
                )
        if paths != self._parts()[: len(paths)]:
            raise FileNotFoundError
        # trials.arrow stands in for a merged part that is lost. Every part overrules it.
        copy = self.folder / "trials.arrow"
        table = _from_bytes(copy.read_bytes()) if copy.exists() else None
        if table is not None and table.schema in (SCHEMA, *_SCHEMAS):
            tables.insert(0, table)
        return tables


def _part_number(path: Path) -> int:
    return int(path.name[:9])


def _stem(variable_set: str) -> str:
    """Users' names need not be valid in a path, nor distinct where letter case is ignored."""
    readable = "".join(x for x in variable_set if x.isascii() and x.isalnum())[:30]
    return f"{readable}_{hashlib.sha256(variable_set.encode()).hexdigest()[:6]}"


def _to_bytes(table: pa.Table) -> bytes:
    table, sink = table.replace_schema_metadata(), pa.BufferOutputStream()
    with pa.ipc.new_file(
        sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")
    ) as file:
        file.write_table(table)
    return sink.getvalue().to_pybytes()


def _from_bytes(content: bytes) -> pa.Table | None:
    try:
        table = pa.ipc.open_file(content).read_all()
        table.validate(full=True)
    except (pa.ArrowException, OSError):
        return None
    return table


def _write_checked(folder: Path, stem: str, content: bytes) -> Path:
    write_bytes(path := folder / f"{stem}-{zlib.crc32(content):08x}.arrow", content)
    return path


def _read_checked(path: Path) -> pa.Table | None:
    content = path.read_bytes()
    return _from_bytes(content) if path.stem.endswith(f"{zlib.crc32(content):08x}") else None
