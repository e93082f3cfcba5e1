"""What the scikit-learn estimators share: reading a frame, fitting and predicting."""

import warnings
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_array, check_consistent_length, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from dist_sim.support.errors import InputError
from dist_sim.support.workers import Threads
from dist_sim.survey.table import Table, kind_of
from dist_sim.trees.cart.single import fit_cart
from dist_sim.trees.core.fitted import FittedTree
from dist_sim.trees.core.settings import CartSettings, ForestSettings, GuideSettings
from dist_sim.trees.guide.forest import fit_forest
from dist_sim.trees.guide.single import fit_guide, importance_scores

# The kinds of column that may stand in for the one that was fitted.
_ACCEPTED: dict[str | None, tuple[str, ...]] = {
    "numerals": ("numerals", "numbers", "text"),
    "text": ("numerals", "text"),
}


class _Estimator(BaseEstimator):
    random_state: Any

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to a DataFrame or an array. Text and category columns are categorical."""
        frame = self._frame(X, reset=True)
        table = Table.from_frame(frame)
        self._columns = table.take(np.arange(0))
        self._kinds = [kind_of(x) for _, x in frame.items()]
        target, n_classes = self._target(y)
        check_consistent_length(table.values, target)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        self._fit(table, target, n_classes, seed)
        return self

    def _fit(self, table: Table, target: np.ndarray, n_classes: int, seed: int) -> None:
        raise NotImplementedError

    def _outputs(self, table: Table) -> np.ndarray:
        raise NotImplementedError

    def _settings(self, kind: type) -> Any:
        names = {field.name for field in fields(kind)}
        return kind(**{name: x for name, x in self.get_params().items() if name in names})

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        if not isinstance(X, pd.DataFrame):
            X = validate_data(self, X, reset=reset, ensure_all_finite="allow-nan")
            return pd.DataFrame(X)
        if reset and X.empty:
            raise InputError(f"X has the shape {X.shape}. It needs a row and a column at least.")
        return validate_data(self, X, reset=reset, skip_check_array=True)

    def _encode(self, X: Any) -> Table:
        check_is_fitted(self)
        frame = self._frame(X, reset=False)
        for (name, column), fitted in zip(frame.items(), self._kinds, strict=True):
            given = kind_of(column)
            if None not in (fitted, given) and given not in _ACCEPTED.get(fitted, (fitted,)):
                raise InputError(
                    f"Column {name!r} held {fitted} when the model was fitted, and now holds "
                    f"{given}. Give it the type that it had."
                )
        table = self._columns.encode(frame)
        for name, levels, codes in zip(table.names, table.levels, table.values.T, strict=True):
            if levels is not None and (codes < 0).any() and not (codes >= 0).any():
                warnings.warn(
                    f"No value of column {name!r} was seen when the model was fitted, so it tells "
                    "the model nothing. Check its spelling and coding.",
                    stacklevel=3,
                )
        return table

    def _target(self, y: Any) -> tuple[np.ndarray, int]:
        if y is None:
            raise InputError("This estimator requires y to be passed, but the target y is None.")
        y = column_or_1d(y, warn=True)
        if pd.isna(y).any():
            raise InputError("Input y contains NaN. Leave out the rows whose target is missing.")
        if not is_classifier(self):
            return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"), 0
        check_classification_targets(check_array(y, ensure_2d=False, dtype=None, input_name="y"))
        self.classes_, codes = np.unique(y, return_inverse=True)
        return codes.astype(np.float64), len(self.classes_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class Classifier(ClassifierMixin, _Estimator):
    def predict_proba(self, X: Any) -> np.ndarray:
        """The share of each of `classes_` in the row's leaf; in a forest, the mean of those."""
        return self._outputs(self._encode(X))

    def predict(self, X: Any) -> np.ndarray:
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]


class Regressor(RegressorMixin, _Estimator):
    def predict(self, X: Any) -> np.ndarray:
        return self._outputs(self._encode(X))[:, 0]


class _SingleTree(_Estimator):
    _tree: FittedTree

    def apply(self, X: Any) -> np.ndarray:
        """The number of the node in which each row ends."""
        table = self._encode(X)
        return self._tree.apply(table)

    def get_n_leaves(self) -> int:
        check_is_fitted(self)
        return self._tree.n_leaves

    def _outputs(self, table: Table) -> np.ndarray:
        return self._tree.predict(table)


@dataclass(eq=False, repr=False, kw_only=True)
class GuideTree(_SingleTree):
    min_samples_leaf: int | None = None
    max_depth: int | None = None
    cv_folds: int = 10
    se_rule: float = 0.5
    interactions: bool = True
    random_state: Any = None
    avoid_root: bool = True

    def _fit(self, table: Table, target: np.ndarray, n_classes: int, seed: int) -> None:
        rows, settings = np.arange(len(table)), self._settings(GuideSettings)
        self._tree = fit_guide(table, rows, target, n_classes, settings, seed)
        scores = importance_scores(table, target, n_classes)
        self.feature_importances_ = scores / scores.sum() if scores.any() else scores


@dataclass(eq=False, repr=False, kw_only=True)
class Cart(_SingleTree):
    min_samples_leaf: int | None = None
    min_samples_split: int | None = None
    max_depth: int | None = None
    cp: float = 0.01
    max_surrogates: int = 5
    cv_folds: int = 0
    se_rule: float = 1.0
    random_state: Any = None

    def _fit(self, table: Table, target: np.ndarray, n_classes: int, seed: int) -> None:
        rows, settings = np.arange(len(table)), self._settings(CartSettings)
        self._tree = fit_cart(table, rows, target, n_classes, settings, seed)


@dataclass(eq=False, repr=False)
class GuideForest(_Estimator):
    n_estimators: int = 500
    _: KW_ONLY
    max_features: int | float | None = None
    min_samples_leaf: int | None = None
    max_depth: int | None = None
    oob_score: bool = False
    n_jobs: int | None = None
    random_state: Any = None
    max_samples: int | str | None = "auto"
    exact_quartiles: bool = False

    def _fit(self, table: Table, target: np.ndarray, n_classes: int, seed: int) -> None:
        rows, workers = np.arange(len(table)), Threads(effective_n_jobs(self.n_jobs))
        settings = self._settings(ForestSettings)
        self._forest = fit_forest(table, rows, target, n_classes, settings, seed, workers=workers)
        self.n_leaves_ = self._forest.n_leaves
        if self.oob_score:
            outputs = self._forest.out_of_bag(table, rows)
            self._keep_out_of_bag(self._by_class(outputs), target)

    def _keep_out_of_bag(self, outputs: np.ndarray, target: np.ndarray) -> None:
        known = ~np.isnan(outputs[:, 0])
        if is_classifier(self):
            self.oob_decision_function_ = outputs
            self.oob_score_ = float(np.mean(outputs[known].argmax(axis=1) == target[known]))
        else:
            self.oob_prediction_ = outputs[:, 0]
            self.oob_score_ = float(r2_score(target[known], outputs[known, 0]))

    def _outputs(self, table: Table) -> np.ndarray:
        return self._by_class(self._forest.predict(table))

    def _by_class(self, outputs: np.ndarray) -> np.ndarray:
        """A forest of up to two classes keeps the share of the second alone."""
        if is_classifier(self) and len(self.classes_) <= 2:
            return np.hstack([1 - outputs, outputs])[:, : len(self.classes_)]
        return outputs
