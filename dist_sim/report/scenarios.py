"""What the report of a study needs from the trials of one scenario, so that those can be let go."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.inference.estimands.protocol import Key
from dist_sim.inference.statistics import is_statistic
from dist_sim.report.tables.problems import problem_kinds
from dist_sim.results.across_estimands import joint_errors
from dist_sim.results.cells import CELL, has_status, requested_keys, with_keys
from dist_sim.results.comparison import rank_methods
from dist_sim.results.index import Index

_MOST_INTERVALS = 100  # of one cell in a zip plot


class Ranking(NamedTuple):
    """As `rank_methods` gives it. `over` names the estimands in words, if they are several."""

    table: pd.DataFrame
    over: str


class ScenarioFindings(NamedTuple):
    manifest: Mapping[str, Any]
    summary: pd.DataFrame
    ranking: Ranking
    intervals: pd.DataFrame
    problems: pd.DataFrame


def findings_of(
    trials: pd.DataFrame, summary: pd.DataFrame, manifest: Mapping[str, Any]
) -> ScenarioFindings:
    keys = requested_keys(summary, manifest)
    trials = with_keys(trials, keys)
    intervals = ranked_intervals(with_keys(trials, [leading_key(keys)]))
    return ScenarioFindings(
        manifest, summary, ranking_of(trials, keys), intervals, problem_kinds(trials)
    )


def leading_key(keys: list[Key]) -> Key:
    """The estimand of those parts of a report that have room for one."""
    return next((key for key in keys if key.term != "Intercept"), keys[0])


def ranking_of(trials: pd.DataFrame, keys: list[Key]) -> Ranking:
    """Over all estimands if any is a model's or the user's own, and otherwise on the first."""
    if len(keys) == 1 or all(is_statistic(key.statistic) for key in keys):
        return Ranking(rank_methods(with_keys(trials, keys[:1])), "")
    joint, count, left_out = joint_errors(trials)
    over = f"{count} of " * (count < len(keys)) + f"the {len(keys)} estimands"
    over += f" (without {listing(left_out)}, for giving fewer)" * bool(left_out)
    return Ranking(rank_methods(joint), over)


def ranked_intervals(trials: pd.DataFrame) -> pd.DataFrame:
    """Each cell's intervals less the truth, from the best centred to the worst, for a zip plot.

    Of many, evenly spaced ranks stand for all. `trials` are of one estimand.
    """
    rows = trials.loc[
        has_status(trials, "ok") & trials["ci_low"].notna() & trials["ci_high"].notna(),
        [*CELL, "estimate", "truth", "ci_low", "ci_high"],
    ]
    error, low, high = (
        (rows[x] - rows["truth"]).to_numpy() for x in ("estimate", "ci_low", "ci_high")
    )
    with np.errstate(all="ignore"):  # the error over the reach of the interval towards the truth
        miss = np.nan_to_num(np.abs(error / np.where(error > 0, error - low, high - error)))
    kept = [np.empty(0, np.int64)]
    for own in rows.groupby(CELL, sort=False).indices.values():
        count = min(len(own), _MOST_INTERVALS)
        ranks = ((np.arange(count) + 0.5) * len(own) / count).astype(np.int64)
        kept.append(own[np.argsort(miss[own], kind="stable")[ranks]])
    places = np.concatenate(kept)
    return rows[CELL].iloc[places].assign(low=low[places], high=high[places])


def mixed_code(manifests: Iterable[Mapping[str, Any]], index: Index) -> list[str]:
    """A sentence for each function whose code differs between the scenarios."""
    versions: dict[tuple[str, str], set[str]] = {}
    manifests = list(manifests)
    present = {x: y for manifest in manifests for x, y in manifest["earlier_code"].items()}
    for manifest in manifests:
        sources = {f"method.{x}": y.get("source") for x, y in manifest["config"]["method"].items()}
        sources["data"] = manifest["basis"].get("generator", {}).get("source")
        for key, identity in sources.items():
            found = re.fullmatch(r"(.*), in code (\w+)", present.get(identity, str(identity)))
            if found and not {key, f"{key}.source"} & set(index.factors):
                versions.setdefault((key, found[1]), set()).add(found[2])
    return [
        f"The scenarios ran {len(digests)} versions of {name}, the source of {key}. Run the whole "
        + ("grid with another output." if key == "data" else f"grid with 'redo=[{key[7:]}]'.")
        for (key, name), digests in versions.items()
        if len(digests) > 1
    ]
