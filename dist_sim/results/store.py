"""A study's folder. Rows go to small checksummed Arrow parts, and trials.arrow is built from those.

docs/output.md describes the format.
"""

import hashlib
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import filelock
import numpy as np
import pandas as pd
import pyarrow as pa

from dist_sim.results.cells import ESTIMAND
from dist_sim.results.manifest import Manifest, has_store, write_manifest
from dist_sim.results.rows import KEY, SCHEMAS, in_full, joined_rows
from dist_sim.study.population.model import PopulationModel
from dist_sim.support.atomic import UNFINISHED, write_bytes
from dist_sim.support.errors import InputError

LOCK = ".lock"
LARGE = 100_000  # rows, from which a part sheds its empty columns as soon as it is read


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
        self._buffer: list[pa.Table] = []
        self._next_part = 0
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

    def add(self, rows: pa.Table) -> None:
        """They wait for the next `flush`."""
        self._buffer.append(rows)

    def flush(self) -> None:
        if self._buffer:
            rows = pa.concat_tables(self._buffer, promote_options="default")
            self._write_part(_to_bytes(rows.combine_chunks()))
            self._buffer = []

    def has_results(self) -> bool:
        return any(self.folder.glob("p*/*.arrow")) or (self.folder / "trials.arrow").exists()

    def read(self, manifest: Manifest) -> pd.DataFrame:
        """Every row once, the latest for each key, in the order of the manifest's lists. To save
        memory, the control variates are left out if no row has any.

        A row of another revision than the manifest names for its method was discarded by `redo`.
        """
        return self.table(manifest).to_pandas(split_blocks=True)

    def table(self, manifest: Manifest) -> pa.Table:
        while True:
            try:
                table = joined_rows(self._read_parts())
                break
            except FileNotFoundError:  # the writer has just merged the parts
                continue
        if not len(table):
            return table
        keys = table.select([*KEY, *ESTIMAND, "revision"]).to_pandas()
        codes, methods = pd.factorize(keys["method"])
        revisions = np.array([manifest["revisions"].get(name, 0) for name in methods])
        is_current = keys["revision"].to_numpy() == revisions[codes]
        keys = keys[is_current & ~keys.duplicated(keep="last")]
        ranks = [pd.Index(manifest["config"][f"{x}s"]).get_indexer(keys[x]) for x in KEY[:3]]
        return table.take(keys.index.to_numpy()[np.lexsort([keys["trial"], *ranks[::-1]])])

    def consolidate(self, manifest: Manifest) -> pd.DataFrame:
        """Merge the parts into one, and write its copy trials.arrow. Each can restore the other."""
        self.flush()
        table, old_parts = self.table(manifest), self._parts()
        if set(self._expected) - set(old_parts):
            write_manifest(self.folder, {**manifest, "complete": False})
            raise InputError(
                f"Rows in {self.folder} were deleted during the run. Run the same command again, "
                "which takes them from the mirror if there is one, or else computes them."
            )
        if len(table) or self.has_results():
            self._merge(_to_bytes(in_full(table)), old_parts)
        return table.to_pandas(split_blocks=True)

    def _merge(self, content: bytes, old_parts: list[Path]) -> None:
        self._write_part(content)
        for path in old_parts:
            if path in self._damaged:
                path.replace(path.with_suffix(".damaged"))
            else:
                path.unlink()
        write_bytes(self.folder / "trials.arrow", content)
        self._expected = self._expected[-1:]
        self.last_merge = Merge(self._expected[0].name, [path.name for path in old_parts])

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
                tables.append(joined_rows([table]) if len(table) > LARGE else table)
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
        content = copy.read_bytes() if copy.exists() else b""
        is_read = any(
            x.stem.endswith(f"{zlib.crc32(content):08x}") for x in {*paths} - self._damaged
        )
        if not is_read and (table := _from_bytes(content)) is not None and table.schema in SCHEMAS:
            tables.insert(0, joined_rows([table]))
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
        file.write_table(table, max_chunksize=LARGE)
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
