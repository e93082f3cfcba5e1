"""Bias and coverage of domain means and medians, on RECS with imposed nonresponse."""

from argparse import Namespace

from benchmarks.support.common import show
from benchmarks.support.populations import known
from benchmarks.support.studies import complete_study, require_ok

SIZE, TRIALS, BY = 1000, 200, "renter"
METHODS = {"SIM": {}, "DRF": {"n_estimators": 100}, "GMICE": {}, "STACK": {}}


def run(options: Namespace) -> None:
    population = known("RECS", options.reference)
    trials = complete_study(
        population.frame,
        population.chances("linear"),
        options.output / "domains",
        methods=list(METHODS),
        method=METHODS,
        statistics=["mean", "median"],
        by=BY,
        sizes=SIZE,
        trials=TRIALS,
    )
    found = require_ok(trials)
    found["bias"] = found.estimate - found.truth
    found["% covered"] = 100.0 * found.truth.between(found.ci_low, found.ci_high)
    for measure in "bias", "% covered":
        table = found.pivot_table(measure, ["statistic", "domain"], "method", sort=False)
        show(f"{measure}, by {BY}", table.reset_index())
