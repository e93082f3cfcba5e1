"""The private names of Ray and numba: each exists today, and the product works without it."""

import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from dist_sim.execution import lean, session
from dist_sim.execution.settings import RaySettings
from dist_sim.support import inlined, jit
from dist_sim.support.errors import InputError
from dist_sim.support.private import private
from tests.surveys import ROOT, stored

SOURCE = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "dist_sim").rglob("*.py"))


def run_hidden(package, code, cwd):
    """In a new process, since names are looked up on import. The package needs them itself, so
    they are hidden from the product alone."""
    start = f"""
import sys; sys.path.insert(0, {str(ROOT)!r})
import dist_sim.support.private as module
module.private = lambda x, usual=module.private: None if x.startswith({package!r}) else usual(x)
"""
    done = subprocess.run(
        [sys.executable, "-c", start + code], cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_no_private_module_is_imported_directly():
    found = re.findall(r"^\s*(?:from|import) ((?:ray\S*\._|numba\.core).*)", SOURCE, re.MULTILINE)
    assert set(found) == {"numba.core import event"}  # which numba documents


def test_each_name_that_is_looked_up_exists():
    names = re.findall(r'private\("(.+?)"\)', SOURCE)
    assert names
    assert [name for name in names if private(name) is None] == []
    assert private("numba.core:no_such_name") is private("numba.no_such_module:name") is None


def test_each_name_of_ray_that_is_patched_exists():
    from ray._private.node import Node

    patched = re.findall(r'patch\([\w.]+, "(.+?)", "(\w+)"', SOURCE)
    patched += [("node:Node", f"start_{x}") for x in ("api_server", "monitor", "log_monitor")]
    assert ("ray_constants", "ENABLE_RAY_CLUSTER") in patched
    with ExitStack() as undo:
        assert [x for x in patched if not lean.patch(undo, *x, lambda same: same)] == []
    assert "allow_graceful" in Node.kill_all_processes.__code__.co_varnames
    assert private("ray._raylet:AuthenticationTokenLoader").instance().reset_cache


def test_each_attribute_of_numba_that_is_used_exists():
    function = numba.njit(lambda: 0)
    context = private("numba.core.registry:cpu_target").target_context
    library = inlined._Library(context.codegen(), "empty")
    owners = [
        (function, ["compile", "get_call_template", "get_overload"]),
        (function._cache, ["save_overload"]),
        (jit._CONFIG, ["CACHE_DIR", "BOUNDSCHECK"]),
        (private("numba.core.cpu:CPUTargetOptions"), jit._PRIVATE_OPTIONS),
        (inlined._Compiler, ["compile_extra"]),
        (library, [*inlined._NEEDED, "_optimize_final_module", "enable_object_caching"]),
        (context, ["enable_boundscheck"]),
        (context.codegen(), ["magic_tuple"]),
    ]
    assert [x for owner, names in owners for x in names if not hasattr(owner, x)] == []


def test_a_study_runs_without_rays_names_and_stays_on_loopback(tmp_path):
    """The remedy by the environment and HOME needs no private name, and is in force here."""
    shutil.copy(ROOT / "examples" / "kang_schafer.py", tmp_path)
    code = """
import os, psutil
import dist_sim.report.pages.study as page
from dist_sim.cli.main import main

def look(*_):
    import ray
    assert ray.util.get_node_ip_address() == "127.0.0.1"
    commands = {" ".join(x.cmdline()): x for x in psutil.Process().children()}
    (head,) = (x for command, x in commands.items() if "dashboard.py" in command)
    assert os.path.isfile(head.environ()["HOME"] + "/ray_bootstrap_config.yaml")
    open("looked", "w").close()

page.write_report = look
settings = "data=generator data.source=kang_schafer.py:make data.target=y data.truth_size=2000 "
settings += "methods=[SIM] variable_sets=[all] sizes=[100] output=out "
sys.exit(main((settings + "trials=2 ray.num_cpus=1").split()))
"""
    run_hidden("ray", code, tmp_path)
    assert (tmp_path / "looked").exists()
    assert stored(tmp_path / "out").status.tolist() == ["ok", "ok"]


def test_a_ray_that_cannot_be_kept_to_loopback_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr(lean, "private", lambda _: None)
    monkeypatch.setattr(session, "_was_ray_imported_first", lambda: True)
    monkeypatch.setattr(session.Session, "_init", lambda *_, **__: pytest.fail("Ray would start"))
    with session.Session() as own, pytest.raises(InputError, match="Import ray only after"):
        own.start(RaySettings())


def test_a_node_ends_without_the_keyword_that_hastens_it():
    node = SimpleNamespace()
    lean._at_once(node, lambda own, wait: setattr(own, "waited", wait), wait=True)
    assert node.waited


def test_kernels_run_without_numbas_modules(tmp_path):
    code = """
import numpy as np
from dist_sim.support.jit import lean_kernel
from dist_sim.trees.simd.bits import draw_below, trailing_zeros, unless_none
from dist_sim.trees.simd.lanes import WIDTH, sum_of
from dist_sim.trees.simd.memory import load

either = unless_none(lambda first, *others: 1, lambda first, *others: 2)

@lean_kernel
def use(rows, state):
    vector = sum_of(load(rows, 1) + 1)
    return vector, trailing_zeros(40), either(None, 0), draw_below(state, 1000)[1]

rows = np.arange(2 * WIDTH).reshape(2, WIDTH)
# 883 is the first number of SplitMix64 from 0, which is 0xE220A839..., scaled to 1,000.
assert use(rows, np.uint64(0)) == (rows[1].sum() + WIDTH, 3, 2, 883)
assert draw_below.stats.cache_path is None
"""
    run_hidden("numba", code, tmp_path)


@pytest.mark.parametrize(
    "hidden",
    [
        ["get_overload", "_final_module", "_nrt"],
        ["get_call_template", "compile", "save_overload", "no_cpython_wrapper", "no_cfunc_wrapper"],
        ["CACHE_DIR"],
    ],
    ids=lambda names: names[0],
)
def test_kernels_run_without_numbas_attributes(hidden, monkeypatch, tmp_path):
    def has(owner, name):
        return name not in hidden and hasattr(owner, name)

    for module in jit, inlined:
        monkeypatch.setattr(module, "hasattr", has, raising=False)
    monkeypatch.setattr(jit, "cache_folder", jit.cache_folder.__wrapped__)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @jit.lean_kernel
    def item(values, index):
        return values[index]

    @jit.kernel
    def ends(values):
        return item(values, 0) + item(values, -1)

    assert ends(np.array([1, 2, 4])) == 5
    assert item(np.array([1, 2, 4]), 1) == 2
    assert any(tmp_path.rglob("*.nbc")) == ("CACHE_DIR" not in hidden)

    inner = jit.lean_inline(lambda: 1)
    inner.compile(())
    (result,) = inner.overloads.values()
    assert isinstance(result.library, inlined._ForLinking) == ("_final_module" not in hidden)
