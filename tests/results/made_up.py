"""Trial tables with known biases and spreads, and a manifest to go with them."""

import numpy as np
import pandas as pd

METHODS = [
    *("SIM", "GCT", "RCT", "GCF", "GRT", "RRT", "GRF"),
    *("GMICE", "MICE", "AME", "DRF", "LOGIT", "HOTDECK", "FULL"),
]
AWKWARD = ["<b>a&b", "50%_$x$", "=1+1", "Доход 収入"]


def trials_from(errors, variable_set="core", fraction=0.05, truth=2000.0, std_error=np.nan):
    """A scenario from each method's errors. An error that is NaN is a failed trial."""
    parts = []
    for method, values in errors.items():
        estimate = truth + np.asarray(values, dtype=float)
        failed = np.isnan(estimate)
        columns = {
            "variable_set": variable_set,
            "fraction": fraction,
            "method": method,
            "trial": np.arange(len(estimate)),
            "n": round(4000 * fraction),
            "truth": truth,
            "estimate": estimate,
            "std_error": std_error,
            "ci_low": estimate - 1.96 * std_error,
            "ci_high": estimate + 1.96 * std_error,
            "seconds": 0.25,
            "status": np.where(failed, "failed", "ok"),
            "cause": np.where(failed, "method", ""),
            "message": np.where(failed, "No complete row.", ""),
            "node": "local",
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def grid(sets=("core",), fractions=(0.05,), methods=("SIM", "GCT", "GRF"), count=40, scale=1.0):
    random, parts = np.random.default_rng(0), []
    for name in sets:
        for fraction in fractions:
            spread = scale * 70 / np.sqrt(fraction)
            shared = random.normal(0, spread, count)
            errors = {
                method: 0.8 * shared
                if method == "FULL"
                else shared + random.normal(-scale * 200 / (1 + index), spread / 3, count)
                for index, method in enumerate(methods)
            }
            reported = spread * random.uniform(0.8, 1.2, count)
            parts.append(trials_from(errors, name, fraction, 2000 * scale, reported))
    trials = pd.concat(parts, ignore_index=True)
    trials["seconds"] = trials["fraction"] * 0.01 * 2.2 ** pd.factorize(trials["method"])[0]
    return trials


def troubled_grid(count=60):
    """Every method and setting, with a wild method, failures, skips and remarks."""
    trials = grid(("core", "ranked", "all"), (0.05, 0.1, 0.25), METHODS, count)
    results = ["estimate", "std_error", "ci_low", "ci_high"]

    def spoil(query, status, cause, message):
        rows = trials.eval(query)
        trials.loc[rows, results] = np.nan
        trials.loc[rows, ["status", "cause"]] = status, cause
        trials.loc[rows, "message"] = [message.format(x) for x in trials.loc[rows, "trial"]]

    trials.loc[trials["method"].isin(["GCT", "RCT", "GRT", "RRT"]), results[1:]] = np.nan
    trials.loc[trials.eval("method == 'LOGIT' and fraction == 0.05"), "estimate"] *= 5000
    trials.loc[trials.eval("method == 'MICE' and trial < 9"), "message"] = "Dropped 3 predictors."
    spoil("method == 'MICE' and variable_set == 'all'", "skipped", "skipped", "Too slow.")
    spoil("method == 'AME' and variable_set == 'all'", "failed", "method", "Only {} rows.")
    spoil("method == 'GMICE' and fraction > 0.2 and trial < 9", "failed", "timeout", "Over 60 s.")
    return trials


def manifest_for(trials, target="INTRDVX", complete=True):
    sets, methods = list(trials["variable_set"].unique()), list(trials["method"].unique())
    return {
        "format_version": 2,
        "config": {
            "seed": 1,
            "methods": methods,
            "method": {"GRF": {"n_estimators": 500, "max_depth": None}},
            "fractions": list(trials["fraction"].unique()),
            "population": {"kind": "forest", "nonignorable": 0.0},
            "sampling": {"design": "srs"},
            "bootstrap": 0,
            "time_limit": 60,
        },
        "data": {
            "source": "synthetic survey",
            "target": target,
            "n_rows": 4000,
            "n_predictors": 57,
            "n_missing": 1500,
            "fingerprint": "0123456789abcdef" * 4,
        },
        "variable_sets": {
            name: [f"X{column}" for column in range(19 * (index + 1))]
            for index, name in enumerate(sets)
        },
        "descriptions": {method: f"The method {method}." for method in methods},
        "populations": {},
        "complete": complete,
        "packages": {"numpy": np.__version__},
        "machine": {"cores": 2},
    }
