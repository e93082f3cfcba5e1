"""Find the user's own modules that some code imports. Installed libraries are left to each node."""

import ast
import functools
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).resolve().parents[2]


class Module(NamedTuple):
    """A module's file as it was read. A package without an `__init__.py` has no text."""

    path: str
    text: bytes

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"


@functools.cache
def is_own_file(path: str | None) -> bool:
    """Whether it belongs neither to Python, nor to an installed library, nor to dist_sim."""
    if not path or not Path(path).is_absolute():
        return False
    file = Path(path).resolve()
    homes = _PACKAGE, Path(sysconfig.get_path("stdlib")).resolve()
    is_installed = {"site-packages", "dist-packages"} & {*file.parts, *Path(path).parts}
    return not is_installed and not any(map(file.is_relative_to, homes))


def is_own_module(name: str | None) -> bool:
    """For a module that is loaded."""
    return is_own_file(getattr(sys.modules.get(name or ""), "__file__", None))


def own_modules(names: Iterable[str], folders: Sequence[str] = ()) -> dict[str, Module]:
    """Those of `names` that are the user's own, and all that these import in turn.

    They are looked for in `folders`, and then where Python would look.
    """
    found: dict[str, Module] = {}
    pending, seen = list(names), set[str]()
    while pending:
        if (name := pending.pop()) in seen:
            continue
        seen.add(name)
        for part, module in _with_parents(name, folders):
            if part not in found:
                found[part] = module
                package = part if module.is_package else part.rpartition(".")[0]
                pending += imported_names(module.text, package)
    return dict(sorted(found.items()))


def imported_names(text: bytes, package: str = "") -> Iterator[str]:
    """All that may be modules, also inside functions and in `import_module("name")`."""
    with suppress(SyntaxError, ValueError):  # which shows when the module is run
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and (package or not node.level):
                with suppress(ImportError):
                    relative = "." * node.level + (node.module or "")
                    yield (module := importlib.util.resolve_name(relative, package))
                    yield from (f"{module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
                yield from (str(x.value) for x in node.args[:1] if isinstance(x, ast.Constant))


def _with_parents(name: str, folders: Sequence[str]) -> list[tuple[str, Module]]:
    """The module and the packages around it, if it is the user's own. Nothing is run."""
    first, *rest = name.split(".")
    chain = [(first, _top_level(first, folders))]
    for part in rest:
        parent, spec = chain[-1]
        places = list(spec.submodule_search_locations or ()) if spec else []
        chain.append((f"{parent}.{part}", PathFinder.find_spec(part, places)))
    last = chain[-1][1]
    if not (last and last.origin and last.origin.endswith(".py") and is_own_file(last.origin)):
        return []
    return [(part, _read(spec)) for part, spec in chain if spec]


def _top_level(name: str, folders: Sequence[str]) -> ModuleSpec | None:
    """An installed library comes before a neighbouring file of its name."""
    if not name or name in sys.stdlib_module_names or name == "__main__":
        return None
    usual = None
    with suppress(ImportError, ValueError):
        usual = importlib.util.find_spec(name)
    if usual and usual.origin and not is_own_file(usual.origin):
        return None
    beside = PathFinder.find_spec(name, list(folders))
    return beside if beside and (beside.origin or not (usual and usual.origin)) else usual


def _read(spec: ModuleSpec) -> Module:
    if spec.origin:
        return Module(spec.origin, Path(spec.origin).read_bytes())
    return Module(str(Path(next(iter(spec.submodule_search_locations or ())), "__init__.py")), b"")
