"""Compiled kernels, packed for a machine with the same source, libraries and processor."""

import zlib
from contextlib import suppress
from pathlib import Path

from dist_sim.support.atomic import write_bytes
from dist_sim.support.jit import CACHED, PACKAGE, cache_folder
from dist_sim.support.private import private

# By module, variant and file. The module is a path within the package.
Pack = dict[tuple[str, str, str], bytes]


def _place(source: Path, variant: str) -> Path | None:
    """Numba keeps a module's kernels in a subfolder, named by a hash of the module's path."""
    locator = private("numba.core.caching:_CacheLocator")
    if (folder := cache_folder(source, variant)) and hasattr(locator, "get_suitable_cache_subpath"):
        return Path(folder, locator.get_suitable_cache_subpath(str(source)))
    return None


def pack_kernels() -> Pack:
    """All that are cached of the modules which this process has imported."""
    pack = {}
    for source, variant in list(CACHED):
        place = _place(source, variant) if source.is_relative_to(PACKAGE) else None
        for path in place.glob("*.nb[ic]") if place else ():
            key = source.relative_to(PACKAGE).as_posix(), variant, path.name
            pack[key] = zlib.compress(path.read_bytes(), 1)
    return pack


def unpack_kernels(pack: Pack) -> None:
    """A kernel that this machine has compiled stays. An index comes after the code that it lists,
    so that a process which reads the cache meanwhile finds all or nothing."""
    for key in sorted(pack, key=lambda x: x[2].endswith(".nbi")):
        module, variant, name = key
        index = name if name.endswith(".nbi") else name.rsplit(".", 2)[0] + ".nbi"
        if (place := _place(PACKAGE / module, variant)) and not (place / index).exists():
            with suppress(OSError):  # the node then compiles for itself
                write_bytes(place / name, zlib.decompress(pack[key]))
