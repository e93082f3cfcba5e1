"""A user's R function as a Python callable. A Python process keeps one R process for all."""

import atexit
import inspect
import os
import re
import secrets
import shutil
import struct
import subprocess
import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dist_sim.support.code.fingerprint import Statement
from dist_sim.support.code.r_values import decode, encode
from dist_sim.support.errors import InputError, MethodFailure

SEEDS = 2**31 - 1  # R's integers end here
_SOURCED = re.compile(r"""^[^#\n]*\bsource\(\s*(?:file\s*=\s*)?["']([^"']+)["']""", re.MULTILINE)


class RError(MethodFailure):
    """R's own message."""


class _RProcess:
    def __init__(self) -> None:
        homes = [str(Path(os.environ["R_HOME"], "bin"))] if "R_HOME" in os.environ else []
        places = os.pathsep.join([os.environ.get("PATH", os.defpath), *homes])
        if (program := shutil.which("Rscript", path=places)) is None:
            raise InputError(
                "R code needs R, and Rscript was not found. Install R, and put Rscript on the PATH "
                "of every machine."
            )
        self._folder, self._mark = tempfile.TemporaryDirectory(), secrets.token_hex(16)
        self._answer = Path(self._folder.name, "answer")
        server = str(Path(__file__).with_name("server.R"))
        self._child = subprocess.Popen(
            [program, "--no-save", "--no-restore", server, str(self._answer), self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, "TMPDIR": self._folder.name},
            start_new_session=True,  # Ctrl-C is for the driver, which saves first
        )
        # A busy R would not notice that a time limit has ended this process. A shell waits for it.
        ending = ["/bin/sh", "-c", 'read _; kill -9 "-$0"; rm -rf "$1"']
        self._watch = (
            None
            if os.name != "posix"
            else subprocess.Popen(
                [*ending, str(self._child.pid), self._folder.name],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        )

    def ask(self, request: bytes) -> bytes:
        child, printed, mark = self._child, b"", self._mark.encode()
        assert child.stdin is not None
        assert child.stdout is not None
        with suppress(BrokenPipeError):
            child.stdin.write(struct.pack("=i", len(request)) + request)
            child.stdin.flush()
        while more := os.read(child.stdout.fileno(), 65536):
            if mark in (printed := printed[-300:] + more):
                return self._answer.read_bytes()
        if (code := child.wait()) == -9:
            raise MemoryError
        last = " ".join(printed[-300:].decode(errors="replace").split())
        raise RError(f"R ended with the code {code}. {last}".strip())

    def close(self) -> None:
        for process in filter(None, (self._watch, self._child)):
            process.kill()
            with suppress(OSError):
                process.__exit__(None, None, None)
        self._folder.cleanup()


_running: list[_RProcess] = []


@atexit.register
def _close() -> None:
    while _running:
        _running.pop().close()


def _ask(**request: Any) -> Any:
    """R's warnings are raised as Python's. The caller keeps other threads out."""
    content = encode(request)
    if not _running:
        _running.append(_RProcess())
    try:
        answer = decode(_running[0].ask(content))
    except BaseException:  # an answer that is still to come would be taken for the next one
        _close()
        raise
    for text in answer["warnings"]:
        warnings.warn(f"R: {text}", stacklevel=2)
    if "error" in answer:
        raise RError(f"R: {' '.join(answer['error'].split())}")
    return answer["value"]


@dataclass(frozen=True)
class RFunction:
    """The function `name` in the file at `place`, whose content is `text`. It runs in `folder`,
    after `set.seed(seed)`. `parameters` tell for each name whether it is required."""

    name: str
    text: str
    place: str
    folder: str
    seed: int = 0
    parameters: tuple[tuple[str, bool], ...] = ()

    def _ask(self, action: str, **more: Any) -> Any:
        own = {x: getattr(self, x) for x in ("name", "text", "place", "folder")}
        return _ask(action=action, seed=self.seed % SEEDS, **own, **more)

    def describe(self) -> tuple[tuple[tuple[str, bool], ...], list[str]]:
        """Its parameters, and the files that it reads by `source`, as it loads or later."""
        found = self._ask("describe")
        files, pending = list(found["sourced"]), [self.text]
        pending += [read_r_file(Path(x).read_bytes()) for x in files if os.path.isfile(x)]
        while pending:
            for name in _SOURCED.findall(pending.pop()):
                paths = (Path(x, name).resolve() for x in (self.folder, Path(self.place).parent))
                if (path := next(filter(Path.is_file, paths), None)) and str(path) not in files:
                    files.append(str(path))
                    pending.append(read_r_file(path.read_bytes()))
        parameters = tuple(zip(found["parameters"], found["required"], strict=True))
        return parameters, [x for x in dict.fromkeys(files) if os.path.isfile(x)]

    @property
    def __signature__(self) -> inspect.Signature:
        """R's dots, and names that Python cannot spell, are any further keywords."""
        found, kinds = [], inspect.Parameter
        for name, is_required in self.parameters:
            with suppress(ValueError):
                default = kinds.empty if is_required else None
                found.append(kinds(name, kinds.POSITIONAL_OR_KEYWORD, default=default))
        rest = [kinds("_rest", kinds.VAR_KEYWORD)] * (len(found) < len(self.parameters))
        return inspect.Signature(found + rest, __validate_parameters__=False)

    def __call__(self, *values: Any, **keywords: Any) -> Any:
        """R has its own random numbers, so a generator's `rng` is the seed, or is left out."""
        seed = self.seed % SEEDS
        if values and isinstance(values[0], np.random.Generator):
            takes_it = self.parameters[:1] and self.parameters[0][0] in ("rng", "seed")
            values = (seed, *values[1:]) if takes_it else values[1:]
        if keywords.get("seed") == self.seed:
            keywords["seed"] = seed
        arguments = {str(k): x for k, x in enumerate([*values, *keywords.values()])}
        return self._ask("call", arguments=arguments, keywords=[""] * len(values) + [*keywords])


def read_r_file(content: bytes) -> str:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:  # as older versions of R save on Windows
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n")


def r_statements(content: bytes) -> list[Statement]:
    """A name with a dot may be a method, which R calls for the generic or the class in it."""
    found = []
    for x in _ask(action="statements", text=read_r_file(content)):
        parts = x["defines"].split(".")
        names = {".".join(y) for k in range(len(parts)) for y in (parts[:k], parts[k:])}
        found.append(Statement(x["text"], frozenset(names - {""}), frozenset(x["mentions"])))
    return found
