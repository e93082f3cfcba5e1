"""A second copy of a store, kept up to date while a study runs, and from which it is restored.

The mirror's manifest always covers its parts, and a part leaves only once its rows are there in a
merged one. Nothing that goes wrong with the mirror stops a study that has begun.
"""

import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath

from dist_sim.results.manifest import (
    COPIES,
    Manifest,
    conflicts,
    extend_manifest,
    parse_manifest,
    read_manifest,
    to_json,
    write_manifest,
)
from dist_sim.results.remote import Remote, Result, without_secrets
from dist_sim.results.store import Store
from dist_sim.support.atomic import write_bytes
from dist_sim.support.errors import InputError

_SEND_SECONDS = 2.0
_REST_SECONDS = 60.0  # after a call that had no answer, so that no later step waits for another
_FOLDERS = "", "parts", "populations", "code"
_CHECKSUMMED = re.compile(r"(parts|populations|code)/\w+-[0-9a-f]{8}\.(arrow|py|R|r|pickle)")
_ALL_ROWS = "trials.arrow"


@dataclass
class _Health:
    reason: str = ""
    has_warned: bool = False
    rests_until: float = 0.0


@dataclass(frozen=True)
class Mirror:
    """Without a `remote` it does nothing. `path` leads to the one store that it stands for."""

    remote: Remote | None = None
    path: PurePosixPath = field(default_factory=PurePosixPath)
    _health: _Health = field(default_factory=_Health)

    def __str__(self) -> str:
        url = without_secrets(self.remote.url).rstrip("/") if self.remote else ""
        return "/".join([url, *self.path.parts])

    def at(self, name: str) -> "Mirror":
        return replace(self, path=self.path / name)

    def manifest(self) -> Manifest | None:
        """None also if it is out of reach, which `restore` reports."""
        copy = self._reach(lambda: _Copy(self), None)
        return None if copy is None else copy.manifest

    def restore(self, store: Store, warn: Callable[[str], None]) -> int:
        """Fetch the files that the store lacks, and count them. Refuse another study's mirror."""
        copy = self._reach(lambda: _Copy(self), warn)
        if copy is None or copy.manifest is None:
            return 0
        local = read_manifest(store.folder)
        joint = copy.joined(local) if local else copy.manifest
        names = [x for x in copy.sizes if _CHECKSUMMED.fullmatch(x) or x == _ALL_ROWS]
        names = [x for x in names if not (store.folder / x).exists()]
        if local and not names:
            return 0
        with store.writing():
            write_manifest(store.folder, joint)
            for count, name in enumerate(sorted(names)):
                if (content := self._reach(partial(copy.read, name), warn)) is None:
                    return count
                write_bytes(store.folder / name, content)
        return len(names)

    def fetch(self, name: str, warn: Callable[[str], None]) -> bytes | None:
        """A file that lies directly in it, if there is one."""
        remote, path = self.remote, str(self.path / name)

        def read() -> bytes | None:
            assert remote is not None
            size = remote.sizes([str(self.path)]).get(path)
            return None if size is None else remote.read(path, size)

        return self._reach(read, warn)

    def send(self, name: str, content: bytes, warn: Callable[[str], None]) -> None:
        if (remote := self.remote) is not None:
            self._reach(partial(remote.write, str(self.path / name), content), warn)

    def _reach(
        self, call: Callable[[], Result], warn: Callable[[str], None] | None
    ) -> Result | None:
        health = self._health
        if self.remote is None:
            return None
        if time.monotonic() >= health.rests_until:
            try:
                return call()
            except OSError as error:
                health.reason = without_secrets(" ".join(str(error).split()))[:200]
                health.rests_until = time.monotonic() + _REST_SECONDS * isinstance(
                    error, TimeoutError
                )
        if warn and not health.has_warned:
            health.has_warned = True
            warn(
                f"The mirror {self} is out of reach ({health.reason}). The study goes on in its "
                "folder. If it ends before the mirror is back, run the same command to copy it."
            )
        return None


@contextmanager
def following(
    stores: Sequence[tuple[Mirror, Store]], warn: Callable[[str], None]
) -> Iterator[None]:
    """Send what each store gains, in the background, and the rest at the end of the block."""
    done, copies = threading.Event(), dict[Store, _Copy]()

    def send(mirror: Mirror, store: Store) -> None:
        if store not in copies:
            copies[store] = _Copy(mirror)
        copies[store].update(store)

    def follow() -> None:
        is_last = False
        try:
            while not is_last:
                is_last = done.wait(_SEND_SECONDS)
                for mirror, store in stores:
                    mirror._reach(partial(send, mirror, store), warn)
        except InputError as error:
            warn(f"Nothing is mirrored. {error}")

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class _Copy:
    """What the mirror holds, as listed at first contact and changed since."""

    def __init__(self, mirror: Mirror) -> None:
        assert mirror.remote is not None
        self._remote, self._path, self._label = mirror.remote, mirror.path, f"The mirror {mirror}"
        listed = self._remote.sizes(str(self._path / folder) for folder in _FOLDERS)
        self.sizes = {str(PurePosixPath(x).relative_to(self._path)): listed[x] for x in listed}
        found = (parse_manifest(self.read(x), self._label) for x in COPIES if x in self.sizes)
        self.manifest = next(filter(None, found), None)
        if self.manifest is None and any(x in COPIES or x.endswith(".arrow") for x in self.sizes):
            raise InputError(f"{self._label} holds files of no known study. Choose another mirror.")

    def read(self, name: str) -> bytes:
        return self._remote.read(str(self._path / name), self.sizes[name])

    def joined(self, local: Manifest) -> Manifest:
        if self.manifest is None:
            return local
        if differences := conflicts(self.manifest, local):
            raise InputError(
                f"{self._label} holds a different study: {'; '.join(differences)}. "
                "Choose another mirror."
            )
        return extend_manifest(self.manifest, local, Path())

    def update(self, store: Store) -> None:
        # Read in this order, the files include any merged part, and the manifest covers the files.
        merge = store.last_merge
        try:
            sizes = {
                path.relative_to(store.folder).as_posix(): path.stat().st_size
                for path in sorted(
                    [*store.folder.glob("p*/*.arrow"), *store.folder.glob("code/[!.]*")]
                )
            }
            local = read_manifest(store.folder)
        except (FileNotFoundError, InputError):  # just merged, or deleted under the study
            return
        if local is None:
            return
        joint = self.joined(local)
        for name in filter(_CHECKSUMMED.fullmatch, sizes):
            if self.sizes.get(name) != sizes[name]:
                self._write_manifest({**joint, "complete": False})
                if not self._send(store.folder, name):
                    return
        if merge and f"parts/{merge.into}" in self.sizes and self._send(store.folder, _ALL_ROWS):
            for name in self.sizes.keys() & {f"parts/{x}" for x in merge.replaced}:
                self._remote.delete(str(self._path / name))
                del self.sizes[name]
        self._write_manifest(joint)

    def _send(self, folder: Path, name: str) -> bool:
        try:
            content = (folder / name).read_bytes()
        except FileNotFoundError:
            return False
        self._remote.write(str(self._path / name), content)
        self.sizes[name] = len(content)
        return True

    def _write_manifest(self, manifest: Manifest) -> None:
        if manifest != self.manifest:
            for name in COPIES:
                self._remote.write(str(self._path / name), to_json(manifest).encode())
            self.manifest = manifest
