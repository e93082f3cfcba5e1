"""scikit-learn's regressors, classifiers and imputers as methods."""

from typing import Any

import numpy as np

from dist_sim.methods.adjustment import Adjustment, ImputedMeans
from dist_sim.methods.features import numeric_features
from dist_sim.methods.means import inverse_weighting
from dist_sim.methods.protocol import Sample
from dist_sim.support.errors import MethodFailure
from dist_sim.survey.table import Table


def is_model(candidate: Any) -> bool:
    return hasattr(candidate, "fit") and hasattr(candidate, "get_params")


def is_imputer(model: Any) -> bool:
    return hasattr(model, "transform") and not hasattr(model, "predict")


def draws_at_random(model: Any) -> bool:
    """Whether an imputer's copies differ, as those of a multiple imputation must."""
    return any(x.endswith("sample_posterior") and y for x, y in model.get_params().items())


def _seed_model(model: Any, seed: int) -> None:
    settings = model.get_params().items()
    model.set_params(**{x: seed for x, y in settings if x.endswith("random_state") and y is None})


def apply_model(model: Any, sample: Sample, seed: int) -> Adjustment:
    """A classifier predicts response, for weighting. A regressor imputes the target."""
    from sklearn.base import is_classifier
    from sklearn.utils.validation import has_fit_parameter

    _seed_model(model, seed)
    features, responded = numeric_features(sample.predictors), sample.responded
    used, target = (slice(None), responded) if is_classifier(model) else (responded, sample.target)
    options, message = {}, ""
    if np.ptp(sample.weights) > 0:
        if has_fit_parameter(model, "sample_weight"):
            options["sample_weight"] = sample.weights[used]
        else:
            message = "The mean is weighted; the model, which takes no sample_weight, is not."
    if is_classifier(model) and not hasattr(model, "predict_proba"):
        from sklearn.calibration import CalibratedClassifierCV

        model = CalibratedClassifierCV(model)
    model.fit(features[used], target[used], **options)
    if is_classifier(model):
        return inverse_weighting(sample, model.predict_proba(features)[:, 1], message)
    return ImputedMeans(np.ravel(model.predict(features)), message=message)


def apply_imputer(model: Any, table: Table, seed: int) -> dict[str, Any]:
    """The completed columns. A category goes in as a 0/1 column for each level after its first,
    and a gap takes the level that comes out highest."""
    _seed_model(model, seed)
    table = table.select([x for x in table.names if not np.isnan(table.column(x)).all()])
    blocks = [
        column[:, None]
        if levels is None
        else np.where(np.isnan(column[:, None]), np.nan, column[:, None] == range(1, len(levels)))
        for column, levels in zip(table.columns(), table.levels, strict=True)
    ]
    given = np.hstack(blocks)
    filled = np.asarray(model.fit_transform(given.copy()), np.float64)
    if len(filled) != len(given) or filled.shape[1] < given.shape[1]:
        raise MethodFailure("The transformer drops rows or columns, so it is no imputer.")
    parts = np.split(filled, np.cumsum([block.shape[1] for block in blocks]), axis=1)
    return {
        name: part[:, 0] if levels is None else _highest(part, levels)
        for name, levels, part in zip(table.names, table.levels, parts, strict=False)
    }


def _highest(shares: np.ndarray, levels: tuple[str, ...]) -> np.ndarray:
    places = np.column_stack([1 - shares.sum(axis=1), shares]).argmax(axis=1)
    return np.array([*levels, None], object)[np.where(np.isnan(shares).any(axis=1), -1, places)]
