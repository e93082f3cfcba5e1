"""A user's modules and data files, as they were when the run began, for use on any machine."""

import functools
import glob
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from dist_sim.support.code.imports import Module
from dist_sim.support.errors import InputError

_MOST_BYTES = 500_000_000  # of all files in `depends_on`, since every worker holds them


@dataclass(frozen=True, eq=False)
class Bundle:
    """`modules` are by name, and are always run from here. `files` are by absolute path, and are
    opened by the user's code from the working `folder`.

    Where a machine lacks one of the files, or has other content, it gets a copy of all.
    """

    modules: Mapping[str, Module] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict)
    folder: str = field(default_factory=os.getcwd)

    @cached_property
    def digest(self) -> str:
        found = hashlib.sha256(self.folder.encode(errors="replace"))
        for path, content in (*self.modules.values(), *self.files.items()):
            found.update(os.fsencode(path) + hashlib.sha256(content).digest())
        return found.hexdigest()

    @property
    def is_empty(self) -> bool:
        return not (self.modules or self.files)

    @property
    def _installed(self) -> "_Installed":
        return _INSTALLED.get(self.digest) or _INSTALLED.setdefault(self.digest, _Installed(self))

    def local(self, path: str) -> str:
        """Where one of the user's paths lies on this machine, while the bundle is active."""
        return self._installed.local(path)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let imports and relative paths find the bundle. The caller keeps other threads out."""
        installed = self._installed
        if installed.is_active or self.is_empty:
            yield
            return
        with ExitStack() as stack:
            if self.files:
                installed.check_files()
                stack.enter_context(chdir(installed.local(self.folder)))
            stack.enter_context(installed.importing())
            yield


class _Installed(MetaPathFinder, Loader):
    """A bundle in this process. Its modules are in `sys.modules` only while it is active, so two
    bundles may each have a `helpers.py`, and one that was edited is never served from memory."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self.is_active = bundle, False
        self._loaded: dict[str, ModuleType] = {}
        self._copy: tempfile.TemporaryDirectory | None = None
        self._stamps: list | None = None

    def local(self, path: str) -> str:
        return path if self._copy is None else str(Path(self._copy.name, *Path(path).parts[1:]))

    def check_files(self) -> None:
        files = self._bundle.files
        if self._copy or (stamps := list(map(_stamp, files))) == self._stamps:
            return
        self._stamps = stamps
        is_here = all(stamps) and os.path.isdir(self._bundle.folder)
        if is_here and all(Path(path).read_bytes() == x for path, x in files.items()):
            return
        self._copy, self._loaded = tempfile.TemporaryDirectory(prefix="dist_sim-code-"), {}
        try:
            Path(self.local(self._bundle.folder)).mkdir(parents=True, exist_ok=True)
            for path, content in (*self._bundle.modules.values(), *files.items()):
                (copy := Path(self.local(path))).parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(content)
        except BaseException:  # half a copy must not serve the next call
            self._copy = self._stamps = None
            raise

    @contextmanager
    def importing(self) -> Iterator[None]:
        names = self._bundle.modules
        hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self._loaded)
        sys.meta_path.insert(0, self)
        self.is_active = True
        try:
            yield
        finally:
            self.is_active = False
            sys.meta_path.remove(self)
            self._loaded = {name: sys.modules.pop(name) for name in names if name in sys.modules}
            sys.modules.update(hidden)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (module := self._bundle.modules.get(name)) is None:
            return None
        spec = ModuleSpec(name, self, origin=self.local(module.path))
        spec.has_location = True
        if module.is_package:
            spec.submodule_search_locations = [os.path.dirname(self.local(module.path))]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        exec(compiled(self._bundle.modules[module.__name__]), vars(module))


_INSTALLED: dict[str, _Installed] = {}


@functools.cache
def compiled(module: Module) -> CodeType:
    return compile(module.text, module.path, "exec", dont_inherit=True)


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns


def mentioned_files(paths: Iterable[str], code: str) -> tuple[str, ...]:
    """Those whose name or folder stands in the code, or whose ending does without a name."""

    def is_mentioned(path: Path) -> bool:
        name, folder, ending = map(re.escape, (path.name, path.parent.name, path.suffix or "\0"))
        return bool(re.search(rf"""\b{name}\b|['"/]{folder}['"/]|\W{ending}\b""", code))

    return tuple(path for path in paths if is_mentioned(Path(path)))


def read_files(patterns: Iterable[str]) -> dict[str, bytes]:
    """The files that `depends_on` names, by absolute path. A folder stands for all in it."""
    paths = set[Path]()
    for pattern in map(os.path.expanduser, patterns):
        named = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
        inside = [x for y in map(Path, named) for x in ([y] if y.is_file() else y.rglob("*"))]
        if not (files := [x for x in inside if x.is_file() and "__pycache__" not in x.parts]):
            raise InputError(f"depends_on: no file matches {pattern}. Check the path.")
        paths.update(Path(os.path.abspath(x)) for x in files)
    if (size := sum(x.stat().st_size for x in paths)) > _MOST_BYTES:
        raise InputError(
            f"depends_on names {size / 1e6:,.0f} MB, and the limit is {_MOST_BYTES / 1e6:,.0f}. "
            "Put larger files on a disk that all nodes share."
        )
    return {str(path): path.read_bytes() for path in sorted(paths)}
