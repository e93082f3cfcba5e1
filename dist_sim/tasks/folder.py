"""An output folder, in which one run writes at a time, and a task's files belong to one run.

Within `writing`, whatever goes through `support.atomic` into the folder is recorded. The earlier
run's files stay until the first new one is whole, and go before that one takes its name. So however
a run ends, the two are never mixed, and a run that is refused loses nothing.
"""

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path

from dist_sim.files.names import listing
from dist_sim.results.store import LOCK, locked
from dist_sim.support.atomic import GUARD, UNFINISHED
from dist_sim.support.errors import InputError
from dist_sim.tasks.display import Display
from dist_sim.tasks.record import RECORD, Written, digest_of, is_output, read_record, write_record

_PARTS = "", "figures/", "tables/"
_RESULTS = ".csv", ".parquet", ".dta", ".do", ".sav", ".pdf", ".png", ".svg"


class OutputFolder:
    """`files` are patterns for the task's main files. A file of ours with such a name is the
    earlier run's, also if another task wrote it. `inputs` are what the run reads."""

    def __init__(
        self, path: Path, task: str, files: Sequence[str], inputs: Sequence[Path], display: Display
    ) -> None:
        self.path, self._task, self._files = path, task, files
        self._inputs, self._display = inputs, display
        self._outer: OutputFolder | None = None
        self._ours: dict[str, Written] | None = None
        self._earlier: list[str] = []
        self._written: set[str] = set()
        self._displaced = {task}  # the tasks whose files this run has removed or replaced

    @contextmanager
    def writing(self, seconds: float = 1, store: bool = True) -> Iterator[None]:
        """Wait up to `seconds` for another run. Without `store`, a study's lock is the caller's
        concern, since the report of a running study may be written too."""
        check_not_input(self._inputs, (self.path / name for name in self._files))
        with ExitStack() as stack:
            for lock in [LOCK] * store + [RECORD + LOCK]:
                stack.enter_context(locked(self.path / lock, seconds))
            stack.callback(self._remove_lone_locks)
            self._remove_drafts()
            self._outer = outer if isinstance(outer := GUARD.get(), OutputFolder) else None
            stack.callback(GUARD.reset, GUARD.set(self))
            yield
            self.remove_earlier()
            with suppress(OSError):  # this only shortens the record
                write_record(self.path, self._recorded().items())
            self._name_leftovers()

    def before_replacing(self, path: Path, draft: Path) -> None:
        name = path.relative_to(self.path).as_posix() if path.is_relative_to(self.path) else ""
        if not is_output(self.path, name):
            return
        check_not_input(self._inputs, [path])
        ours, entry = self._recorded(), Written(self._task, str(digest_of(draft)))
        # Recorded first, so that no file of ours is ever in place without an entry.
        known = [] if self._written else ours.items()  # which the folder's pages may have given
        write_record(self.path, [*known, (name, entry)], append=True)
        self.remove_earlier()
        if name in ours:
            self._displaced.add(ours[name].task)
        elif os.path.lexists(path) and not path.is_dir() and digest_of(path) != entry.digest:
            self._set_aside(path)
        ours[name] = entry
        self._written.add(name)

    def _recorded(self) -> dict[str, Written]:
        """Read as late as can be, since the user may edit a file while the run computes."""
        if self._ours is None:
            ours = read_record(self.path)
            self._earlier = [
                name
                for name, entry in ours.items()
                if (entry.task == self._task or self._is_main_file(name))
                and not _is_input(self._inputs, self.path / name)
            ]
            self._ours = ours
        return self._ours

    def _is_main_file(self, name: str) -> bool:
        return any(fnmatchcase(name, pattern) for pattern in self._files)

    def remove_earlier(self) -> None:
        """The last written goes first, so that no page outlasts the files that it names.

        A sweep's table and an advice rest on the runs in their subfolders, and go with those.
        """
        if self._outer is not None:
            self._outer.remove_earlier()
        ours = self._recorded()
        while self._earlier:  # a signal's handler may enter here again, and goes on from there
            (self.path / (name := self._earlier[-1])).unlink(missing_ok=True)
            if entry := ours.pop(name, None):
                self._displaced.add(entry.task)
            self._earlier.pop()

    def _set_aside(self, path: Path) -> None:
        names = (f"{path.name}{f'.{x}' * (x > 1)}.bak" for x in itertools.count(1))
        spare = next(x for x in map(path.with_name, names) if not os.path.lexists(x))
        path.rename(spare)
        self._display.notice(
            f"{path} was edited, or is not on record as dist_sim's, so it is kept as {spare.name}."
        )

    def _remove_drafts(self) -> None:
        """Those that a killed run has left."""
        for part in _PARTS:
            for draft in self.path.glob(f"{part}.*.[0-9]*{UNFINISHED}"):
                if is_output(self.path, part + draft.name[1:].rsplit(".", 2)[0]):
                    draft.unlink(missing_ok=True)

    def _remove_lone_locks(self) -> None:
        """A run that was refused leaves a new folder empty."""
        with suppress(OSError):
            if (names := set(os.listdir(self.path))) <= {LOCK, RECORD + LOCK}:
                for name in names:
                    (self.path / name).unlink()

    def _name_leftovers(self) -> None:
        """The files that a reader could take for this run's."""
        ours, left = self._recorded(), []
        for path in sorted(x for part in _PARTS for x in self.path.glob(f"{part}*")):
            name = path.relative_to(self.path).as_posix()
            is_alike = self._is_main_file(name) or name == "exceptions.csv"
            is_orphan = name in ours and ours[name].task in self._displaced and "/" not in name
            is_left = name not in self._written and not _is_input(self._inputs, path)
            if (is_alike or is_orphan) and is_left and path.suffix in _RESULTS:
                left.append(name)
        if left:
            self._display.notice(f"In {self.path}, but not from this run: {listing(left, 8)}.")


def check_not_input(inputs: Sequence[Path], paths: Iterable[Path]) -> None:
    for path in paths:
        if _is_input(inputs, path):
            raise InputError(f"The output {path} would replace the data. Choose another output.")


def _is_input(inputs: Sequence[Path], path: Path) -> bool:
    return os.path.exists(path) and any(os.path.exists(x) and path.samefile(x) for x in inputs)
