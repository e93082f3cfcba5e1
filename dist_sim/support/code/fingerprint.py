"""A digest of the code that a function can reach, which tells whether stored rows are its own.

Comments, docstrings, layout and functions that it never calls are left out. Where it cannot be told
what is called, everything counts: a false alarm costs time, and a missed change a wrong number.
"""

import ast
import dis
import functools
import hashlib
import re
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from dist_sim.support.code.imports import is_own_module

ANY_NAME = "*"  # is mentioned by code that looks names up as it runs
_LOOKUPS = {"globals", "vars", "locals", "eval", "exec", "__dict__", "import_module", "getmembers"}
_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


class Statement(NamedTuple):
    """One at the top level of a file. It counts if other code mentions a name that it `defines`,
    and always if it defines none."""

    text: str
    defines: frozenset[str]
    mentions: frozenset[str]


def digest_of(parts: Iterable[str | bytes]) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return found.hexdigest()[:12]


def reachable(statements: list[Statement], names: Iterable[str]) -> list[str]:
    """The texts of those that bear on `names`, in their order."""
    wanted, kept = set(names), set[int]()
    while added := {
        index
        for index, x in enumerate(statements)
        if index not in kept and (not x.defines or x.defines & wanted or ANY_NAME in wanted)
    }:
        kept |= added
        wanted.update(*(statements[index].mentions for index in added))
    return [statements[index].text for index in sorted(kept)]


@functools.cache
def python_statements(text: bytes) -> tuple[Statement, ...]:
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):  # a module that is named, but perhaps never run
        return (Statement(repr(text), frozenset(), frozenset()),)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | _DEFINITIONS):
            node.body = [x for x in node.body if not _is_comment(x)]
    return tuple(
        Statement(ast.unparse(part), _defined(part), frozenset(_mentioned(part)))
        for node in tree.body
        for part in _parts(node)
    )


def _is_comment(node: ast.stmt) -> bool:
    is_text = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_text or isinstance(node, ast.Pass)


def _parts(node: ast.stmt) -> list[ast.stmt]:
    """An import of several names is one of each. What runs only in a script is none."""
    if isinstance(node, ast.Import):
        return [ast.Import([alias]) for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [ast.ImportFrom(node.module, [alias], node.level) for alias in node.names]
    if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
        return node.orelse
    return [node]


def _defined(node: ast.stmt) -> frozenset[str]:
    """Nothing for a statement that may do more than define: a decorator or a call may register."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        return frozenset({node.names[0].asname or node.names[0].name.partition(".")[0]} - {"*"})
    if isinstance(node, _DEFINITIONS):
        is_found = isinstance(node, ast.ClassDef) and node.bases  # by `__subclasses__`, perhaps
        marks = {ast.unparse(x).partition("(")[0].rpartition(".")[2] for x in node.decorator_list}
        is_plain = marks <= {"dataclass", "njit", "jit", "cache", "lru_cache", "vectorize"}
        own = {node.name, *["__subclasses__"] * bool(is_found)}
        return frozenset(own if is_plain and not node.name.startswith("__") else ())
    if isinstance(node, ast.Assign) and not any(isinstance(x, ast.Call) for x in ast.walk(node)):
        names = [x.id for x in node.targets if isinstance(x, ast.Name)]
        return frozenset(names if len(names) == len(node.targets) else ())
    return frozenset()


def _mentioned(statement: ast.stmt) -> Iterator[str]:
    for node in ast.walk(statement):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield from re.findall(r"\w+", node.value)  # a formula may call a function
        elif isinstance(node, ast.Name | ast.Attribute | ast.alias):
            name = getattr(node, "id", None) or getattr(node, "attr", None) or vars(node)["name"]
            yield ANY_NAME if name in _LOOKUPS else name
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr":
            yield from (ANY_NAME for x in node.args[1:2] if not isinstance(x, ast.Constant))


class LiveObject:
    """A function or model as it is in memory, such as one of a notebook, with the values it reads.

    `parts` describe it. `modules` are the user's own that it comes from or uses, `imports` those
    that it imports as it runs, and `mentions` all names in its code.
    """

    def __init__(self, value: Any) -> None:
        self.parts: list[str] = []
        self.modules, self.imports, self.mentions = set[str](), set[str](), set[str]()
        self._seen: dict[int, Any] = {}
        self._attributes: dict[ModuleType, set[str]] = {}
        self._add(value)
        while pending := [
            (module, name)
            for module, done in self._attributes.items()
            for name in sorted(self._wanted(vars(module), self.mentions) - done)
        ]:
            for module, name in pending:
                self._attributes[module].add(name)
                self._add((name, vars(module)[name]))

    def _wanted(self, names: dict[str, Any], mentions: set[str]) -> set[str]:
        if mentions & (_LOOKUPS | {"getattr"}):
            return {name for name in names if not name.startswith("__")}
        return names.keys() & mentions

    def _add(self, value: Any) -> None:
        if isinstance(value, str | bytes | int | float | complex | None):
            self.parts.append(repr(value))
        elif isinstance(value, tuple | list | set | frozenset) and id(value) not in self._seen:
            self._seen |= {id(value): value} if isinstance(value, list) else {}
            self.parts.append(f"{type(value).__name__} of {len(value)}")
            for item in sorted(value, key=repr) if isinstance(value, set | frozenset) else value:
                self._add(item)
        elif id(value) in self._seen:
            self.parts.append(f"again {list(self._seen).index(id(value))}")
        else:
            self._seen[id(value)] = value
            self._add(self._contents(value))

    def _contents(self, value: Any) -> Any:
        if isinstance(value, dict):
            return tuple(value.items())
        if isinstance(value, CodeType):
            return self._instructions(value)
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, ModuleType):
            if self._is_own(value.__name__):
                self._attributes[value] = set()
            return value.__name__
        if isinstance(value, FunctionType) and self._is_own(value.__globals__.get("__name__")):
            return self._function(value)
        if isinstance(value, type) and self._is_own(value.__module__):
            is_code = FunctionType | staticmethod | classmethod | property
            own = {x: y for x, y in vars(value).items() if isinstance(y, is_code) or x[:2] != "__"}
            return value.__bases__, {x: y for x, y in own.items() if x != "_abc_impl"}
        inner = [getattr(value, x, None) for x in ("__wrapped__", "__func__", "fget")]
        if any(x is not None for x in inner):
            return *inner, getattr(value, "__self__", None)
        if isinstance(value, type | FunctionType):
            return value.__module__, value.__qualname__
        if hasattr(value, "get_params"):
            return type(value), value.get_params(deep=False)
        if self._is_own(type(value).__module__) and hasattr(value, "__dict__"):
            return type(value), vars(value)
        return _value_digest(value)

    def _is_own(self, module: str | None) -> bool:
        """Code that was typed or run by `exec` has no file, and is the user's too."""
        if module != "__main__" and is_own_module(module):
            self.modules.add(str(module))
            return True
        return module == "__main__" or module not in sys.modules

    def _function(self, function: FunctionType) -> tuple:
        read = {x.argval for x in _all_instructions(function.__code__) if "GLOBAL" in x.opname}
        used = {x: function.__globals__[x] for x in sorted(read & function.__globals__.keys())}
        cells = [getattr(cell, "cell_contents", None) for cell in function.__closure__ or ()]
        return function.__code__, function.__defaults__, function.__kwdefaults__, cells, used

    def _instructions(self, code: CodeType) -> list:
        steps = [x for x in dis.get_instructions(code) if x.opname != "NOP"]
        self.mentions.update(code.co_names)
        module = ""
        for step in steps:
            module = step.argval if step.opname == "IMPORT_NAME" else module
            if step.opname in ("IMPORT_NAME", "IMPORT_FROM"):
                self.imports.add(module + f".{step.argval}" * (step.opname == "IMPORT_FROM"))
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        # Python 3.11 gives the names of a call's keywords only as a place among the constants.
        values = [code.co_consts[x.arg or 0] if x.opname == "KW_NAMES" else x.argval for x in steps]
        return [arguments, *zip((x.opname for x in steps), values, strict=True)]


def _all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _all_instructions(inner)


def _value_digest(value: Any) -> str:
    import joblib

    try:
        # A frame's pickle depends on how it was built, and its columns do not.
        is_frame = hasattr(value, "columns") and hasattr(value, "to_dict")
        return str(joblib.hash(repr(value.to_dict("split")) if is_frame else value))
    except Exception:
        return type(value).__qualname__
