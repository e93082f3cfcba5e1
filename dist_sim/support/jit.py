"""The decorator for numba kernels, with a cache that notices a changed callee.

Numba stamps a cached kernel with its own file alone, although the machine code includes callees
from other files. So each module caches in a folder named for its source and for the source of
every module of this package that it imports, directly or not.
"""

import contextlib
import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import filelock
import numba
from numba.extending import intrinsic

from dist_sim.support.collection import no_collection
from dist_sim.support.inlined import INLINED
from dist_sim.support.node_facts import processor
from dist_sim.support.private import private

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG = private("numba.core:config")
_COMPILER_LOCK = private("numba.core.compiler_lock:global_compiler_lock")
_UNLITERAL = private("numba.core.types:unliteral")
_PRIVATE_OPTIONS = "_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"
PACKAGE = Path(__file__).parents[1]
CACHED: set[tuple[Path, str]] = set()  # the modules that have kernels, with each variant
_IMPORT = re.compile(rb"^from dist_sim\.([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code for later processes.

    Import callees as `from dist_sim.package.module import name`, the form that the key follows.
    """
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and that is merged into the kernels that call it.

    Numba counts references to arrays atomically, and passes a tuple of arrays word by word. Either
    would cost more than the work in a small node of a tree.
    """
    for_python, for_kernels = _compile(function, _nrt=False), lean_inline(function)
    names = "get_call_template", "get_overload"  # what numba asks of a callee
    if all(hasattr(for_kernels, name) for name in names):
        vars(for_python).update({name: getattr(for_kernels, name) for name in names})
    return for_python


def lean_inline(function: Function) -> Function:
    """A lean kernel that only other kernels call."""
    options = {"forceinline": True, "no_cpython_wrapper": True, **INLINED}
    return _compile(function, "inlined", _nrt=False, **options)


def lean_glue(function: Function) -> Function:
    """A lean kernel that mostly calls large ones. It is not compiled apart from its caller, which
    spares optimising its callees once more."""
    return _compile(function, _nrt=False, inline="always")


def sum_kernel(function: Function) -> Function:
    """A kernel whose floating-point sums may be reordered, and so vectorised. NaN stays NaN."""
    return _compile(function, fastmath={"reassoc", "contract"})


def lean_sum_kernel(function: Function) -> Function:
    """A lean kernel that may round as a `sum_kernel` does."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


def instructions(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation for kernels that is written as LLVM instructions. See numba's `intrinsic`."""
    return intrinsic(definition)


def known_options(**options: Any) -> dict[str, Any]:
    """Without the private options that this numba lacks. They only save time."""
    known = private("numba.core.cpu:CPUTargetOptions")
    return {x: y for x, y in options.items() if x not in _PRIVATE_OPTIONS or hasattr(known, x)}


def _compile(function: Function, variant: str = "called", **options: Any) -> Function:
    options = known_options(**options, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    if folder := cache_folder(Path(function.__code__.co_filename), variant):
        previous, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, folder
        try:
            compiled: Any = numba.njit(cache=True, **options)(function)
        finally:
            _CONFIG.CACHE_DIR = previous
        _wrap(getattr(compiled, "_cache", None), "save_overload", _save)
        if _COMPILER_LOCK:
            _wrap(compiled, "compile", _in_turn, Path(folder, f"{function.__name__}.lock"))
    else:
        compiled = numba.njit(**options)(function)
    if _UNLITERAL:
        _wrap(compiled, "get_call_template", _for_any_value)
    return compiled


def _wrap(owner: Any, method: str, wrapper: Callable[..., Any], *arguments: Any) -> None:
    """The method is private to numba, and is absent too where NUMBA_DISABLE_JIT is set."""
    if hasattr(owner, method):
        setattr(owner, method, functools.partial(wrapper, getattr(owner, method), *arguments))


def _for_any_value(template_for: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Numba would compile a callee anew for each constant that it is given, such as 0 or True."""
    general = {name: _UNLITERAL(kind) for name, kind in dict(keywords).items()}
    return template_for(tuple(map(_UNLITERAL, arguments)), general)


def _in_turn(compile_kernel: Callable[..., Any], lock: Path, signature: Any) -> Any:
    """One process compiles a kernel, while any other that needs it waits and then reads the cache.

    Locks are taken from caller to callee, and after numba's own, so none can wait in a circle.
    """
    with _COMPILER_LOCK, no_collection(), contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # a file system without locks
            held.enter_context(filelock.FileLock(lock))
        return compile_kernel(signature)


def _save(save: Callable[..., None], *overload: Any) -> None:
    """On a full disk the kernel still runs, and is compiled again next time."""
    with contextlib.suppress(OSError):
        save(*overload)


@functools.cache
def cache_folder(source: Path, variant: str) -> str | None:
    """A writable folder for this module's machine code, or None where there is none."""
    if not (hasattr(_CONFIG, "CACHE_DIR") and hasattr(_CONFIG, "BOUNDSCHECK")):
        return None  # numba's own folder could serve stale code
    CACHED.add((source, variant))
    # Machines with different processors may share a disk, and must not share numba's index files.
    digest = hashlib.sha256(f"{numba.__version__} {_CONFIG.BOUNDSCHECK} {processor()}".encode())
    for path in sorted(_sources_behind(source)):
        digest.update(_read(path)[0])
    for root in _cache_roots():
        folder = root / f"{source.stem}-{digest.hexdigest()[:16]}" / variant
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _sources_behind(source: Path) -> set[Path]:
    found, pending = set[Path](), [source, Path(__file__)]
    while pending:
        if (path := pending.pop()) not in found:
            found.add(path)
            pending += _read(path)[1]
    return found


@functools.cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of this package that it imports."""
    text = source.read_bytes() if source.is_file() else b""
    modules = (name.decode().split(".") for name in _IMPORT.findall(text))
    return hashlib.sha256(text).digest(), [PACKAGE.joinpath(*x).with_suffix(".py") for x in modules]


def _cache_roots() -> list[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    defaults = [PACKAGE / "__pycache__" / "kernels", Path(user) / "dist_sim"]
    defaults = [path for path in defaults if path.is_absolute()]  # "~" stays if there is no home
    return [Path(chosen) / "dist_sim", *defaults] if chosen else defaults
