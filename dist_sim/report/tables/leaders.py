"""Which methods did best, in a sentence and in tables, from `comparison.rank_methods`."""

import pandas as pd

from dist_sim.report.tables.measures import Record, by_scenario
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import ABSENT, decimals_for, number, percent, share_or_size, with_error
from dist_sim.results.cells import SCENARIO
from dist_sim.results.comparison import FEWEST_PAIRS, MOST_FAILURES

_VERDICTS = {
    "best": "best",
    "behind": "behind",
    "tied": "within error",
    "ahead": "ahead where both ran",
    "too few": "too few trials",
}
_FLAG = "\N{DAGGER}"


def headline(ranking: pd.DataFrame, over: str = "") -> str:
    """`over` names the estimands, if the ranking is over several."""
    scenarios = [rows for _, rows in ranking.groupby(SCENARIO, sort=False) if len(rows) > 1]
    if not scenarios:
        return "There is nothing to compare: no setting has estimates from two competing methods."
    leaders = pd.Series([rows["best"].iloc[0] for rows in scenarios]).value_counts()
    n_clear, total = sum(map(_is_clear, scenarios)), len(scenarios)
    if total == 1:
        wins = f"{leaders.index[0]} has the lowest RMSE{over}"
        lead = f"Its lead {'exceeds' if n_clear else 'is within'} Monte Carlo error."
    else:
        counts = ", ".join(f"{method} in {count}" for method, count in leaders.items())
        wins = f"Of {total} settings, the lowest RMSE{over} belongs to {counts}"
        if len(leaders) == 1:
            wins = f"{leaders.index[0]} has the lowest RMSE{over} in each of the {total} settings"
        lead = f"The lead exceeds Monte Carlo error in {n_clear or 'none'} of them."
    if any((rows["value"] < rows["value"].iloc[0]).any() for rows in scenarios):
        wins += ", leaving aside methods that often failed or have few trials"
    if all(set(rows["verdict"]) == {"best", "too few"} for rows in scenarios):
        lead = f"Judging a lead takes at least {FEWEST_PAIRS} trials."
    return f"{wins}. {lead}"


def best_sheet(ranking: pd.DataFrame, by_bias: pd.DataFrame) -> Sheet:
    """The first row of `by_bias` in each setting has the least bias."""
    least_biased = dict(iter(by_bias.groupby(SCENARIO, sort=False)))
    rows, values = [], []
    for (name, fraction), ranked in ranking.groupby(SCENARIO, sort=False):
        best, *others = ranked.to_dict("records")
        close = ", ".join(_label(x) for x in others if x["verdict"] != "behind")
        steady = [other for other in others if other["failed_share"] <= MOST_FAILURES] or others
        lead = ABSENT
        if others:
            gap = with_error(steady[0]["difference"], steady[0]["difference_mcse"])
            lead = f"{gap} over {_label(steady[0])}"
        clear = "yes" if _is_clear(ranked) else "no"
        if all(other["verdict"] == "too few" for other in others):
            clear = "too few trials" if others else ABSENT
        unbiased = least_biased[name, fraction].to_dict("records")[0]
        start = [name, share_or_size(fraction), _label(best), number(best["value"])]
        rows.append([*start, lead, clear, close or ABSENT, _label(unbiased)])
        values.append(
            (name, fraction, best["method"], best["value"], clear, close, unbiased["method"])
        )
    columns = [*SCENARIO, "best", "rmse", "clear_lead", "not_ruled_out", "least_biased"]
    header = ["Variables", "Fraction", "Best", "RMSE", "Lead (SE)", "Clear lead"]
    return Sheet(
        "best",
        "The method with the lowest RMSE, and its paired lead over the next. A lead is clear if "
        "it exceeds Monte Carlo error against every other method." + _flag_note(ranking),
        [*header, "Not ruled out", "Least bias"],
        "lrlrllpl",
        [("", rows)] if rows else [],
        pd.DataFrame(values, columns=columns),
    )


def comparison_sheet(ranking: pd.DataFrame, name: str, measure: str) -> Sheet:
    def row(cell: Record) -> list[str]:
        start = [_label(cell), number(cell["value"]), f"{cell['n_pairs']:,}"]
        if cell["verdict"] == "best":
            return [*start, ABSENT, ABSENT, "best"]
        decimals = decimals_for(cell["difference_mcse"], 2)
        interval = f"{number(cell['low'], decimals)} to {number(cell['high'], decimals)}"
        difference = with_error(cell["difference"], cell["difference_mcse"])
        judged = cell["verdict"] != "too few"
        return [*start, difference, interval if judged else ABSENT, _VERDICTS[cell["verdict"]]]

    return Sheet(
        name,
        f"{measure} of each method, and its difference from the best, paired on the samples that "
        "both saw, and without those on which either failed. The 95% intervals hold for all pairs "
        "of a setting at once." + _flag_note(ranking),
        ["Method", measure, "Pairs", "Difference (SE)", "Interval", "Verdict"],
        "lrrrrl",
        by_scenario(ranking, row),
        ranking,
    )


def _is_clear(ranked: pd.DataFrame) -> bool:
    return set(ranked["verdict"]) == {"best", "behind"}


def _label(cell: Record) -> str:
    return cell["method"] + (_FLAG if cell["failed_share"] > MOST_FAILURES else "")


def _flag_note(ranking: pd.DataFrame) -> str:
    if not (ranking["failed_share"] > MOST_FAILURES).any():
        return ""
    return (
        f" {_FLAG} Failed on more than {percent(MOST_FAILURES)} of the samples, which may flatter "
        "it: it counts as best only if all the others did so too."
    )
