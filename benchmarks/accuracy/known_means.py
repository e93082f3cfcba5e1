"""Accuracy and coverage where the truth is known. No default was chosen on these populations."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.support.common import show
from benchmarks.support.populations import KANG, MECHANISMS, REAL, WIDE, known, survey_file
from benchmarks.support.studies import one_ray
from dist_sim import run_study

TRIALS = 200
IMPUTERS = Path(__file__).parents[1] / "support" / "sklearn_imputers.py"
# Every forest has STACK's 100 trees, which makes the whole affordable on two cores.
FORESTS = {name: {"n_estimators": 100} for name in ("GCF", "GRF", "DRF")}
PEERS = {"BOOST": {"source": f"{IMPUTERS}:boosting"}, "ITER": {"source": f"{IMPUTERS}:iterative"}}
METHODS = ["FULL", "SIM", *FORESTS, "GMICE", "REG", "STACK", *PEERS]
SKEWED = ("MEPS", "RECS", "CE 2015")


class Setting(NamedTuple):
    """A `size` of 0 is a tenth of the school districts in each type of school."""

    population: str
    mechanism: str
    size: int
    rate: float | None = None

    @property
    def label(self) -> str:
        rate = f", {1 - self.rate:.0%} missing" if self.rate else ""
        size = f"{self.size:,}" if self.size else "clusters"
        return f"{self.population}, {self.mechanism}, {size}{rate}"

    @property
    def name(self) -> str:
        return "".join(filter(str.isalnum, self.label))

    @property
    def methods(self) -> list[str]:
        if self.size > 2000:
            return ["DRF", "STACK"]
        # With many incomplete predictors, GMICE would take longer than all the others together.
        is_slow = self.population == WIDE or (self.size > 500 and self.population in REAL[2:])
        return [name for name in METHODS if name != "GMICE" or not is_slow]


def settings() -> Iterator[Setting]:
    """The cheaper ones first."""
    yield from (Setting(x, y, 500) for x in (KANG, *REAL) for y in MECHANISMS)
    yield Setting("schools", "linear", 0)
    yield from (Setting(x, "linear", 500, 0.9) for x in ("MEPS", "schools"))
    yield from (Setting(x, y, 2000) for x in (KANG, *REAL) for y in MECHANISMS)
    yield from (Setting(KANG, "linear", size) for size in (10_000, 50_000))
    yield from (Setting(WIDE, y, size) for size in (500, 2000) for y in MECHANISMS)


def study(setting: Setting, options: Namespace, others: Sequence[str] = ()) -> pd.DataFrame:
    """The summary. The study is run, or finished, unless it is stored."""
    population, design = known(setting.population, options.reference), {}
    chances = population.chances(setting.mechanism, *[setting.rate] * bool(setting.rate))
    frame = population.frame.assign(chance=chances)
    if not setting.size:
        frame["district"] = survey_file("apipop", options.reference).dnum
        design = {"strata": "stype", "cluster": "district", "sampling": {"design": "cluster"}}
    result = run_study(
        frame,
        "y",
        population={"kind": "complete", "response_probability": "chance", "n_estimators": 100},
        variable_sets="all",
        fractions=setting.size / len(frame) or 0.1,
        methods=[*setting.methods, *others],
        method={x: y for x, y in (FORESTS | PEERS).items() if x in setting.methods},
        trials=30 if setting.size > 10_000 else TRIALS,
        output=options.output / "proof" / setting.name,
        **design,
    )
    return result.summary.assign(setting=setting.label, **setting._asdict())


def run(options: Namespace) -> None:
    with one_ray():
        report(pd.concat([study(setting, options) for setting in settings()]), options.output)


def draw(ratios: pd.DataFrame, path: Path) -> None:
    """docs/figures/accuracy.png. `ratios` has settings in rows, and methods in columns."""
    ratios = ratios[ratios.mean().sort_values(ascending=False).index]
    figure = Figure((7, 3), layout="constrained")
    axes = figure.subplots()
    for name, values in ratios.items():
        axes.plot(values, [name] * len(values), "o", color="#0072B2", alpha=0.3)
    axes.plot(ratios.mean(), ratios.columns, "|", color="black", markersize=14)
    label = "RMSE over the best method's. A dot is a setting, and the bar is the mean."
    axes.set(xscale="log", xlabel=label, title="Six populations with known means, one synthetic")
    axes.set_xticks(ticks := [1, 1.25, 1.5, 2, 3, 5, 10], map(str, ticks))
    axes.minorticks_off()
    figure.savefig(path, dpi=130)


def report(cells: pd.DataFrame, folder: Path) -> None:
    def table(rows: pd.DataFrame, measure: str) -> pd.DataFrame:
        wide = rows.pivot_table(measure, "setting", "method", sort=False)
        return wide[[name for name in METHODS if name in wide]]

    print(f"\nFailed trials: {cells.n_failed.sum()}")
    main = cells[cells["size"] <= 2000]
    ratios = table(main, "rmse_cv").drop(columns="FULL")
    ratios = ratios.div(ratios.min(axis=1), axis=0)
    draw(ratios, folder / "accuracy.png")
    ratios = pd.concat([ratios, ratios.agg(["mean", "max"])]).map("{:.2f}".format, "ignore")
    coverage = 100 * table(main, "coverage").drop(columns="SIM")
    coverage.loc["mean"] = coverage.mean()
    both = ratios.join(coverage.round(1).add_suffix(" %"))
    show(
        "RMSE over the setting's best, and coverage of 95% intervals",
        both.reset_index(names="setting"),
    )

    kang = cells.query(
        "population == @KANG and mechanism == 'linear' and method in ['DRF', 'STACK']"
    )
    columns = ["method", "size", "bias_cv", "bias_cv_mcse", "rmse_cv", "coverage"]
    show("Kang and Schafer's design", kang.sort_values(["method", "size"])[columns])
    skewed = main[main.population.isin(SKEWED)]
    show("Mean reported SE over the true one", table(skewed, "se_ratio").reset_index())
    widths = table(main, "ci_width")
    show("Width of intervals over FULL's", widths.div(widths.FULL, axis=0).agg(["mean", "max"]))
