"""scikit-learn's imputers, as methods of one's own."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from dist_sim.methods.features import numeric_features
from dist_sim.survey.table import Table


def boosting(X, y, weights, seed):
    """With its defaults, and its own handling of gaps and categories."""
    responded = ~np.isnan(y)
    X = X.loc[:, X[responded].nunique() > 1]
    model = HistGradientBoostingRegressor(random_state=seed).fit(X[responded], y[responded])
    return np.average(np.where(responded, y, model.predict(X)), weights=weights)


def iterative(X, y, weights, seed):
    """With its default model. It takes no categories, so it gets indicators, as LOGIT does."""
    matrix = np.column_stack([numeric_features(Table.from_frame(X)), y])
    imputer = IterativeImputer(
        skip_complete=True, max_iter=1, tol=np.finfo(float).max, random_state=seed
    )
    return np.average(imputer.fit_transform(matrix)[:, -1], weights=weights)
