import numpy as np


def random_donors(frame, seed):
    """An imputer: five copies, in each of which a gap takes a value from its own column."""
    rng, copies = np.random.default_rng(seed), [frame.copy() for _ in range(5)]
    for copy in copies:
        for name in frame.columns[frame.isna().any() & frame.notna().any()]:
            gaps = frame[name].isna()
            copy.loc[gaps, name] = rng.choice(frame.loc[~gaps, name], gaps.sum())
    return copies


def complete_cases(frame, formula):
    """An analysis: statsmodels leaves out the rows with a gap."""
    import statsmodels.formula.api as smf

    return smf.ols(formula, frame).fit()


def group_means(X, y, weights, by="REGION"):
    """Impute the respondents' weighted mean within each group."""
    groups, responded = X[by].factorize(use_na_sentinel=False)[0], ~np.isnan(y)
    completed = y.copy()
    for group in np.unique(groups[~responded]):
        donors = responded & (groups == group)
        donors = donors if donors.any() else responded
        completed[~responded & (groups == group)] = np.average(y[donors], weights=weights[donors])
    return np.average(completed, weights=weights)


class Winsorized:
    """The respondents' mean with large values capped, and its standard error."""

    def __init__(self, quantile=0.99):
        self.quantile = quantile

    def __call__(self, X, y):
        capped = np.minimum(y, np.nanquantile(y, self.quantile))[~np.isnan(y)]
        return capped.mean(), capped.std(ddof=1) / np.sqrt(len(capped))
