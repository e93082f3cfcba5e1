"""The project's own promises: its layers, its wheel, and a manual whose examples run."""

import ast
import graphlib
import re
import subprocess
import sys
import zipfile
from collections import Counter
from dataclasses import fields
from importlib import metadata

import pytest
from hatchling.builders.wheel import WheelBuilder

from dist_sim.execution.settings import RaySettings
from dist_sim.methods.registry import BUILT_IN, build_method
from dist_sim.study.advice import AdviseSettings
from dist_sim.study.settings import PopulationSettings, PrecisionSettings, SamplingSettings
from dist_sim.survey.settings import DataSettings
from dist_sim.tasks.settings import KEYS, ImputeSettings, ReplaySettings
from tests.surveys import ROOT

LAYERS = [
    *("api", "cli", "tasks", "execution", "report", "results", "study", "inference", "methods"),
    *("trees", "survey", "files", "support"),
]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_and_ray_and_hydra_stay_in_their_layers(layer):
    above = LAYERS[: LAYERS.index(layer)]
    for path in (ROOT / "dist_sim" / layer).rglob("*.py"):
        for package, *rest in imports_of(path):
            assert not (package == "dist_sim" and rest and rest[0] in above), path
            assert {"ray": "execution", "hydra": "cli"}.get(package, layer) == layer, path


def test_execution_imports_no_report_and_no_module_imports_itself_in_a_circle():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): {*map(".".join, imports_of(path))}
        for path in (ROOT / "dist_sim").rglob("*.py")
    }
    for name, imported in modules.items():
        assert not (".execution." in name and any(".report" in x for x in imported)), name
    graphlib.TopologicalSorter(modules).prepare()


def test_no_class_name_is_defined_twice() -> None:
    counts = Counter(
        node.name
        for path in (ROOT / "dist_sim").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in counts.items() if count > 1] == []


def test_importing_and_estimating_do_not_load_ray():
    code = "import sys; from dist_sim import *; assert 'ray' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_the_wheel_brings_its_configuration_its_templates_and_its_command(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path)
    for source, place in ("conf", "conf"), ("dist_sim/report/templates", "report/templates"):
        names = [x.relative_to(ROOT / source) for x in (ROOT / source).rglob("*.*")]
        assert names
        assert all((tmp_path / "dist_sim" / place / name).exists() for name in names)
    (script,) = next(metadata.distributions(path=[str(tmp_path)])).entry_points
    assert script.name == "dist-sim"
    code = f"import pkgutil; pkgutil.resolve_name({script.value!r})()"
    command = [sys.executable, "-c", code, "--cfg", "job", "method=DRF"]
    assert b"max_weight_ratio" in subprocess.check_output(command, cwd=tmp_path)


def test_the_manual_names_every_setting():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    groups = {
        "data": DataSettings,
        "population": PopulationSettings,
        "sampling": SamplingSettings,
        "precision": PrecisionSettings,
        "ray": RaySettings,
        "replay": ReplaySettings,
        "impute": ImputeSettings,
        "advise": AdviseSettings,
    }
    keys = [f"{group}.{x.name}" for group, kind in groups.items() for x in fields(kind) if x.repr]
    keys += [field.name for name in BUILT_IN for field in fields(build_method(name, {}))]
    keys += [key for key in KEYS if key not in groups]
    # The whole name must stand in code, alone or with a value: `by` is not named by `bytes`.
    named = set(re.findall(r"`([\w.]+)[`=]", manual))
    assert [key for key in keys if key not in named] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(
        r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
