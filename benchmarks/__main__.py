"""Run one benchmark and print its tables as Markdown. Run nothing else on the machine meanwhile."""

import argparse
import os
import pkgutil
from pathlib import Path

from llvmlite import binding

SPEED = ["peers", "tall", "tenfold", "replicates", "delivery", "advice_time", "projection"]
PARTS = {
    "speed": "the headline figures: " + ", ".join(SPEED),
    "peers": "every method beside its peers",
    "delivery": "task=adjust, estimate and impute beside Python's imports",
    "projection": "the paper's study at its precision, beside the last release",
    "stopping": "whether precision.relative_mcse biases the figures; it resumes in --output",
    "tall": "GRF beside LightGBM on 68,415 and 500,000 rows",
    "tenfold": "the time for ten times the rows, beside the last release",
    "replicates": "STACK with 80 replicate weights over one fit, beside the last release",
    "replicates:check_errors": "its standard error beside that of full refits",
    "replicates:check_memory": "its memory on 500,000 rows",
    "shortcuts": "what methods lose by shortcuts in large samples; it resumes in --output",
    "growth": "time and memory at 10 times the rows and 10 times the columns",
    "framework": "Ray's overhead, 2 CPUs against 1, and 100,000 trials",
    "cold": "the wait for a first result, before and after compiling",
    "assembly": "the forests' instructions and speed on three instruction sets, and ARM's",
    "populations": "the bias that the fitted populations report, beside the true one",
    "controls": "the gain, cost and honesty of control variates",
    "proof": "accuracy and coverage on complete populations; it resumes in --output",
    "stack_cost": "the time of STACK beside that of DRF",
    "advice": "the true RMSE of the method that task=advise chooses; it resumes in --output",
    "advice_time": "the time of task=advise beside the last release",
    "filters": "totals under a filter that is 20% missing; it resumes in --output",
    "regression": "a regression with four incomplete columns, beside R's mice",
    "domains": "bias and coverage of domain means and medians",
    "imputation.accuracy": "HYBRID beside mice and miceforest; it resumes in --output",
    "imputation.speed": "the time of HYBRID beside mice and GMICE",
    "imputation.checks": "how often the checks of an imputed file warn",
    "imputation.paper": "the paper's GMICE and MICE with and without find_restating",
    "one_weight": "bias and coverage of task=reweight on five items; it resumes in --output",
    "clusters": "coverage when response is clustered; it resumes in --output",
    "weighted_splits": "trees with and without weighted_splits; it resumes in --output",
    "findings": "the findings of the paper on the 2014 CE files; it resumes in --output",
    "roots": "how often GRT and GCT prune to the root",
    "interrupts": "exit codes and stack traces after Ctrl-C at 100 random moments",
}
NEED_CE = "speed", "peers", "framework", "assembly", "controls", "roots"
NEED_NO_DATA = "delivery", "cold", "interrupts"


def compile_for_avx2() -> None:
    """Most laptops lack AVX-512. Numba reads these when it loads, and child processes do too."""
    if binding.get_host_cpu_features().get("avx512f") and "NUMBA_CPU_NAME" not in os.environ:
        os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="+avx2")


def main() -> None:
    listed = "\n".join(f"  {name:25}{text}" for name, text in PARTS.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=listed,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("part", nargs="?", default="speed", choices=PARTS)
    parser.add_argument("--ce", help="a CE extract; by default that in the reference folder")
    parser.add_argument(
        "--reference",
        type=Path,
        default=os.environ.get("DIST_SIM_REFERENCE"),
        help="the folder with data/surveys; by default DIST_SIM_REFERENCE",
    )
    parser.add_argument("--output", type=Path, default="runs/benchmarks", help="for long studies")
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
    print(pkgutil.resolve_name("benchmarks.common:machine")())
    for part in SPEED if options.part == "speed" else [options.part]:
        pkgutil.resolve_name(f"benchmarks.{part}" + ":run" * (":" not in part))(options)


if __name__ == "__main__":
    main()
