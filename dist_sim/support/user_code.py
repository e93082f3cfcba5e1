"""A user's function or class, in Python or R, in a form that reaches workers without the files."""

import functools
import hashlib
import inspect
import os
import pickle
import pkgutil
import random
import sys
import threading
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dist_sim.support.code.bundle import Bundle, compiled, mentioned_files, read_files
from dist_sim.support.code.fingerprint import LiveObject, digest_of, python_statements, reachable
from dist_sim.support.code.imports import (
    Module,
    imported_names,
    is_own_file,
    is_own_module,
    own_modules,
)
from dist_sim.support.code.r_process import RFunction, r_statements, read_r_file
from dist_sim.support.errors import InputError, MethodFailure

Source = str | Callable[..., Any]
_SUFFIXES = ".py", ".R", ".r"
_ONE_AT_A_TIME = threading.RLock()  # generators, modules and folder belong to the whole process
_kept_states: list[Any] = []


@dataclass(frozen=True, eq=False)
class UserCode:
    """`script` is the user's file, if `source` names one. An object that was passed from Python is
    held as `pickled`. `bundle` has all else that it needs.

    `digest` covers what decides the results, and `file_digest` is what format 3 took for that.
    It `reads` those files of `depends_on`. `typed` has an object's source, as far as that is known.
    """

    source: str
    script: Module | None = None
    pickled: bytes | None = None
    bundle: Bundle = field(default_factory=Bundle)
    digest: str = ""
    file_digest: str = ""
    r_parameters: tuple[tuple[str, bool], ...] | None = None
    reads: tuple[str, ...] = ()
    typed: Mapping[str, bytes] = field(default_factory=dict)

    @classmethod
    def load(
        cls, source: Source, depends_on: Iterable[str] = (), arguments: Iterable[Any] = ()
    ) -> "UserCode":
        """From `file.py:name`, `file.R:name`, `package.module.name` or an object. Refuse what
        cannot be run. It gets the files of `depends_on`, and those which it or its `arguments`
        mention are part of its identity."""
        if isinstance(source, str) and source.endswith(_SUFFIXES):
            raise InputError(f"source must also name the function or class, as in {source}:name.")
        files = read_files(depends_on)
        with refusing(source), _ONE_AT_A_TIME:
            if not isinstance(source, str):
                code, parts = _of_object(source)
            elif not (file := _file_of(source)):
                code, parts = _of_module(source)
            else:
                path, name = Path(file).expanduser().resolve(), source.rpartition(":")[2]
                code = cls(f"{path}:{name}", Module(str(path), path.read_bytes()))
                code, parts = (_of_python_file if file.endswith(".py") else _of_r_file)(code)
            read = mentioned_files(files, "\n".join(map(str, [*parts, repr([*arguments])])))
            if parts or read:  # an installed library has its version instead
                parts += [x for path in read for x in (Path(path).name, _lines(files[path]))]
                bundle = replace(code.bundle, files={**code.bundle.files, **files})
                code = replace(code, bundle=bundle, digest=digest_of(parts), reads=read)
            with code.running(0):
                code.resolve()
        return code

    @property
    def name(self) -> str:
        name = self.source.rpartition(":")[2]
        return name if self.is_r else name.rpartition(".")[2]

    @property
    def is_r(self) -> bool:
        return self.r_parameters is not None

    def running(self, seed: int) -> "_Running":
        """Resolve and call the code inside this, where it finds its files and has a seed."""
        return _Running(seed, self.bundle)

    def resolve(self, seed: int = 0) -> Any:
        """A file is run anew each time: state left in it would tie results to the order of trials.
        An R function sets the `seed` whenever it is called."""
        if self.pickled is not None:
            return pickle.loads(self.pickled)
        if self.script is None:
            return pkgutil.resolve_name(self.source)
        place = self.bundle.local(self.script.path)
        if self.r_parameters is None:
            return getattr(_execute(self.script, place), self.source.rpartition(":")[2])
        text, folder = read_r_file(self.script.text), self.bundle.local(self.bundle.folder)
        return RFunction(self.name, text, place, folder, seed, self.r_parameters)

    def identity(self) -> str:
        """What decides the results: the name and the code, but not the file's place."""
        return self._identity(self.digest)

    def earlier_identity(self) -> str:
        """The same as format 3 and earlier ones have it."""
        return self._identity(self.file_digest)

    def _identity(self, digest: str) -> str:
        name = self.source if self.script is None else self.source.rpartition(":")[2]
        return f"{name}, in code {digest}" if digest else name

    def contents(self) -> dict[str, bytes]:
        """Its files of code by their paths, for a study to keep."""
        modules = [*filter(None, [self.script]), *self.bundle.modules.values()]
        files = {x: y for x, y in self.bundle.files.items() if x.endswith(_SUFFIXES)}
        return {**{path: text for path, text in modules if text}, **files, **self.typed}


Parts = list[str | bytes]


def _of_python_file(code: UserCode) -> tuple[UserCode, Parts]:
    """The file is run once as Python would, to learn where it looks for modules."""
    assert code.script is not None
    path, loaded, folder = list(sys.path), set(sys.modules), os.path.dirname(code.script.path)
    try:
        with (
            suppress(Exception, SystemExit),
            _Running(0, Bundle()),
        ):  # shown when it is run from the bundle
            _execute(code.script, code.script.path)
        folders = [os.path.abspath(x) for x in sys.path if x not in path and x != folder]
        new = [name for name in sys.modules.keys() - loaded if is_own_module(name)]
        modules = own_modules([*imported_names(code.script.text), *new], [*folders, folder])
    finally:
        sys.path[:] = path
    for name in modules.keys() - loaded:
        sys.modules.pop(name, None)
    parts = _reached([code.script, *modules.values()], [code.name])
    return replace(code, bundle=Bundle(modules), file_digest=_digest(code.script.text)), parts


def _of_module(source: str) -> tuple[UserCode, Parts]:
    words = source.replace(":", ".").split(".")
    modules = own_modules(".".join(words[:count]) for count in range(1, len(words) + 1))
    code = UserCode(source, bundle=Bundle(modules))
    if source.endswith("IterativeImputer") and words[0] == "sklearn":
        pkgutil.resolve_name("sklearn.experimental.enable_iterative_imputer")
    with code.running(0):
        text = _text_of(code.resolve())
    return replace(code, file_digest=_digest(text) * bool(text)), _reached(modules.values(), words)


def _of_r_file(code: UserCode) -> tuple[UserCode, Parts]:
    assert code.script is not None
    name = code.source.rpartition(":")[2]
    function = RFunction(name, read_r_file(code.script.text), code.script.path, os.getcwd())
    parameters, sourced = function.describe()
    files = {path: Path(path).read_bytes() for path in sourced}
    statements = [x for text in (code.script.text, *files.values()) for x in r_statements(text)]
    code = replace(code, bundle=Bundle(files=files), r_parameters=parameters)
    return code, [name, *reachable(statements, [name])]


def _of_object(source: Any) -> tuple[UserCode, Parts]:
    """The user's own modules travel as they are in memory, with any value that was set since."""
    import cloudpickle

    live, earlier = LiveObject(source), ""
    with suppress(Exception):
        earlier = _digest(cloudpickle.dumps(source) + _text_of(source))
    with ExitStack() as stack:
        for name in live.modules - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module := sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        pickled = cloudpickle.dumps(source)
    modules = own_modules(live.imports)
    name = getattr(source, "__name__", type(source).__name__)
    typed = {f"{name}.pickle": pickled}
    for value in source, *(sys.modules[x] for x in sorted(live.modules)):
        with suppress(OSError, TypeError):  # code that was typed at a prompt has no text
            typed[f"{source_name(value)}.py"] = inspect.getsource(value).encode()
    code = UserCode(name, None, pickled, Bundle(modules), file_digest=earlier, typed=typed)
    return code, [*live.parts, *_reached(modules.values(), live.mentions)]


def _reached(modules: Iterable[Module], names: Iterable[str]) -> Parts:
    return [*reachable([x for module in modules for x in python_statements(module.text)], names)]


def _text_of(value: Any) -> bytes:
    """That of the user's own module which defines it."""
    file = getattr(inspect.getmodule(value), "__file__", None)
    return Path(str(file)).read_bytes() if is_own_file(file) and os.path.isfile(str(file)) else b""


def _file_of(source: str) -> str:
    file = source.rpartition(":")[0]
    return file if file.endswith(_SUFFIXES) else ""


def absolute_source(source: Source) -> Source:
    """The same source, with a path that holds from any folder."""
    if not isinstance(source, str) or not (file := _file_of(source)):
        return source
    return f"{Path(file).expanduser().absolute()}:{source.rpartition(':')[2]}"


def source_name(source: Any) -> str:
    """For a message, or as the name of a method that was passed as an object."""
    if isinstance(source, functools.partial):
        return source_name(source.func)
    return source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)


@contextmanager
def refusing(source: Source) -> Iterator[None]:
    """Turn whatever the user's code raises into a short error."""
    try:
        yield
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, InputError | MethodFailure) else f"{type(error).__name__}: "
        raise InputError(f"cannot use source {source_name(source)}: {kind}{error}") from None


@contextmanager
def keeping_random_state() -> Iterator[None]:
    """Restore the global generators afterwards. Around many calls, it does so once for all."""
    with _ONE_AT_A_TIME:
        if _kept_states:
            yield
            return
        _kept_states.extend([random.getstate(), np.random.get_state()])
        try:
            yield
        finally:
            np.random.set_state(_kept_states.pop())
            random.setstate(_kept_states.pop())


class _Running:
    """Makes code reproducible even if it uses the global generators. It is entered for every call,
    so it does no more than the call needs."""

    def __init__(self, seed: int, bundle: Bundle) -> None:
        self._seed, self._bundle = seed, bundle
        self._entered: ExitStack | None = None

    def __enter__(self) -> None:
        _ONE_AT_A_TIME.acquire()
        try:
            if not _kept_states or not self._bundle.is_empty:
                with ExitStack() as stack:
                    stack.enter_context(keeping_random_state())
                    stack.enter_context(self._bundle.active())
                    self._entered = stack.pop_all()
        except BaseException:
            _ONE_AT_A_TIME.release()
            raise
        random.seed(self._seed)
        np.random.seed(self._seed)

    def __exit__(self, *_: object) -> None:
        try:
            if self._entered:
                self._entered.close()
        finally:
            _ONE_AT_A_TIME.release()


def _execute(script: Module, place: str) -> types.ModuleType:
    name, folder = _module_at(script, place)
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = place
    if folder not in sys.path:
        sys.path.append(folder)  # for a module whose name is computed
    n_places = len(sys.path)
    try:
        exec(compiled(script), vars(module))
    finally:
        if len(sys.path) > n_places:
            sys.path[:] = dict.fromkeys(sys.path)  # or it would grow in every trial
    return module


@functools.cache
def _module_at(script: Module, place: str) -> tuple[str, str]:
    return f"dist_sim_user_{_digest(script.text)}", os.path.dirname(place)


def _lines(content: bytes) -> bytes:
    return content.replace(b"\r\n", b"\n")


def _digest(code: bytes) -> str:
    return hashlib.sha256(_lines(code)).hexdigest()[:12]
