"""What decides whether two machines compute alike. This module is sent to nodes whole and uses
Python's own library alone, so that it also runs where dist_sim is missing or is another version."""

import hashlib
import os
import platform
import sys
from importlib import metadata, util
from pathlib import Path

# Those that a trial's numbers pass through.
_PACKAGES = "formulaic llvmlite numba numpy pandas pyarrow scikit-learn scipy statsmodels"


def software() -> dict[str, str]:
    found = {"dist_sim's source": _source_digest(), "Python": "{}.{}".format(*sys.version_info)}
    for name in _PACKAGES.split():
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "missing"
    return found


def _source_digest() -> str:
    if (spec := util.find_spec("dist_sim")) is None or spec.origin is None:
        return "missing"
    root, digest = Path(spec.origin).parent, hashlib.sha256()
    for name in sorted(x.relative_to(root).as_posix() for x in root.rglob("*.*")):
        if name.endswith((".py", ".R")):
            digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def processor() -> str:
    """The same on machines that can run each other's compiled kernels."""
    try:
        from llvmlite import binding

        host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except (ImportError, RuntimeError):
        host = platform.processor(), ""
    chosen = map(os.environ.get, ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"), host)
    return " ".join([platform.system(), platform.machine(), *map(str, chosen)])


def look() -> tuple[dict[str, str], str]:
    return software(), processor()
