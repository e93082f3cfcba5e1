"""Run one benchmark and print its tables as Markdown. Run nothing else on the machine meanwhile."""

import argparse
import ast
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path

from llvmlite import binding

SPEED = ["peers", "tall", "tenfold", "replicates", "delivery", "advice_time", "projection"]
# Each part's module. Its `run` is called, unless another function is named.
PARTS = {
    "peers": "speed.peers",
    "delivery": "speed.task_commands",
    "projection": "speed.paper_study_cost",
    "tall": "speed.tall_tables",
    "tenfold": "speed.tenfold_rows",
    "replicates": "speed.replicate_weights",
    "replicates:check_errors": "speed.replicate_weights:check_errors",
    "replicates:check_memory": "speed.replicate_weights:check_memory",
    "growth": "speed.rows_and_columns",
    "framework": "speed.ray_overhead",
    "factorial": "speed.factorial",
    "factorial:driver": "speed.factorial:driver_time",
    "factorial:slots": "speed.factorial:busy_slots",
    "factorial:memory": "speed.factorial:memory",
    "hosts": "speed.joining_and_dying",
    "forest": "speed.forest_from_frame",
    "rules_and_margins": "speed.rules_and_margins",
    "r_call": "speed.r_call",
    "own_imputer": "accuracy.wrapped_imputer",
    "cold": "speed.first_run",
    "assembly": "speed.instruction_sets",
    "stack_cost": "speed.stack_time",
    "advice_time": "speed.advice_time",
    "imputation.speed": "speed.imputation_time",
    "interrupts": "speed.interrupts",
    "stopping": "accuracy.early_stopping",
    "shortcuts": "accuracy.large_sample_shortcuts",
    "populations": "accuracy.fitted_populations",
    "controls": "accuracy.control_variates",
    "proof": "accuracy.known_means",
    "advice": "accuracy.advised_method",
    "filters": "accuracy.missing_filters",
    "random_rules": "accuracy.random_rules",
    "regression": "accuracy.regression",
    "domains": "accuracy.domains",
    "imputation.accuracy": "accuracy.imputation_peers",
    "imputation.checks": "accuracy.imputation_checks",
    "imputation.paper": "accuracy.restating_columns",
    "one_weight": "accuracy.one_weight",
    "clusters": "accuracy.clustered_response",
    "weighted_splits": "accuracy.weighted_splits",
    "findings": "accuracy.paper_findings",
    "roots": "accuracy.pruning",
}
NEED_CE = "speed", "peers", "framework", "assembly", "controls", "roots"
NEED_NO_DATA = "delivery", "cold", "interrupts", "random_rules", "r_call", "own_imputer"
NEED_NO_DATA += "hosts", "rules_and_margins"
NEED_NO_DATA += tuple(part for part in PARTS if part.startswith("factorial"))


def compile_for_avx2() -> None:
    """Most laptops lack AVX-512. Numba reads these when it loads, and child processes do too."""
    if binding.get_host_cpu_features().get("avx512f") and "NUMBA_CPU_NAME" not in os.environ:
        os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="+avx2")


def function_of(part: str) -> Callable[[argparse.Namespace], None]:
    module, _, function = PARTS[part].partition(":")
    return pkgutil.resolve_name(f"benchmarks.{module}:{function or 'run'}")


def description_of(part: str) -> str:
    """The first line of its docstring, read as text, since NumPy must not load yet."""
    module, _, function = PARTS[part].partition(":")
    tree = ast.parse((Path(__file__).parent / f"{module.replace('.', '/')}.py").read_text())
    owner = next((x for x in tree.body if getattr(x, "name", None) == function), tree)
    return ast.get_docstring(owner).splitlines()[0]


def main() -> None:
    texts = {"speed": f"The headline figures: {', '.join(SPEED)}."}
    texts |= {part: description_of(part) for part in PARTS}
    listed = "\n".join(f"  {name:25}{text}" for name, text in texts.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=listed,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("part", nargs="?", default="speed", choices=texts, metavar="part")
    parser.add_argument("--ce", help="a CE extract; by default that in the reference folder")
    parser.add_argument(
        "--reference",
        type=Path,
        default=os.environ.get("DIST_SIM_REFERENCE"),
        help="the folder with data/surveys; by default DIST_SIM_REFERENCE",
    )
    parser.add_argument(
        "--output", type=Path, default="runs/benchmarks", help="where long studies resume"
    )
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--methods", nargs="+", help="in peers and tenfold, only these")
    options = parser.parse_args()
    if options.ce is None and options.reference:
        options.ce = str(options.reference / "data" / "ce2021.parquet")
    if options.part in NEED_CE and options.ce is None:
        parser.error("name the CE data with --ce")
    if options.part not in NEED_CE + NEED_NO_DATA and options.reference is None:
        parser.error("name the folder of reference files with --reference")
    # One core each. This must come before NumPy loads, and R inherits it.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    compile_for_avx2()
    print(pkgutil.resolve_name("benchmarks.support.common:machine")())
    for part in SPEED if options.part == "speed" else [options.part]:
        function_of(part)(options)


if __name__ == "__main__":
    main()
