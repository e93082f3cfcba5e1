"""Users' own methods: a function, a class, or a scikit-learn model, named by a `source`."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dist_sim.methods.adjustment import Adjustment, ImputedMeans, OwnEstimate
from dist_sim.methods.features import numeric_features
from dist_sim.methods.means import inverse_weighting
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.errors import MethodFailure
from dist_sim.support.user_code import UserCode, refusing, seeded


@dataclass(frozen=True)
class CustomMethod:
    code: UserCode
    arguments: Mapping[str, Any]

    @classmethod
    def load(cls, source: str, arguments: Mapping[str, Any]) -> "CustomMethod":
        """From `file.py:name` or `package.module.name`. Refuse what could not be called."""
        method = cls(UserCode.load(source), arguments)
        with refusing(source):
            call, bound = method.build()
            if not _is_model(call):
                inspect.signature(call).bind_partial(None, None, **bound)
        return method

    def settings(self) -> dict[str, Any]:
        return {"source": self.code.identity(), **self.arguments}

    def build(self) -> tuple[Any, Mapping[str, Any]]:
        """A new model or callable, and the arguments that are left for the call."""
        found = self.code.resolve()
        if inspect.isclass(found):
            return found(**self.arguments), {}
        if _is_model(found):
            from sklearn.base import clone

            return clone(found).set_params(**self.arguments), {}
        return found, self.arguments

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        seed = context.seed % 2**32
        with seeded(seed):
            call, arguments = self.build()
            if _is_model(call):
                return _apply_model(call, sample, seed)
            return _apply_function(call, arguments, sample, seed)


def _is_model(candidate: Any) -> bool:
    return hasattr(candidate, "fit") and hasattr(candidate, "get_params")


def _apply_function(
    call: Any, arguments: Mapping[str, Any], sample: Sample, seed: int
) -> Adjustment:
    weights, parameters = sample.weights.copy(), inspect.signature(call).parameters
    offered = {name: x for name, x in (("weights", weights), ("seed", seed)) if name in parameters}
    returned = call(sample.predictors.to_frame(), sample.target.copy(), **{**offered, **arguments})
    ignored = "weights" not in parameters and np.ptp(weights) > 0
    message = "Ignored the design weights: the method has no `weights` argument." if ignored else ""
    try:
        estimate, std_error = map(
            float, returned if isinstance(returned, tuple) else (returned, np.nan)
        )
    except (TypeError, ValueError):
        raise MethodFailure(
            f"The method returned a {type(returned).__name__}. "
            "It must return an estimate, or a pair (estimate, standard error)."
        ) from None
    return OwnEstimate(estimate, std_error, "weights" not in parameters, message)


def _apply_model(model: Any, sample: Sample, seed: int) -> Adjustment:
    """A classifier predicts response, for weighting. A regressor imputes the target."""
    from sklearn.base import is_classifier
    from sklearn.utils.validation import has_fit_parameter

    unset = [
        x for x, value in model.get_params().items() if x.endswith("random_state") and value is None
    ]
    model.set_params(**dict.fromkeys(unset, seed))
    features, responded, weights = (
        numeric_features(sample.predictors),
        sample.responded,
        sample.weights,
    )
    used, target = (slice(None), responded) if is_classifier(model) else (responded, sample.target)
    options, message = {}, ""
    if np.ptp(weights) > 0:
        if has_fit_parameter(model, "sample_weight"):
            options["sample_weight"] = weights[used]
        else:
            message = "The mean is weighted; the model, which takes no sample_weight, is not."
    if is_classifier(model) and not hasattr(model, "predict_proba"):
        from sklearn.calibration import CalibratedClassifierCV

        model = CalibratedClassifierCV(model)
    model.fit(features[used], target[used], **options)
    if is_classifier(model):
        return inverse_weighting(sample, model.predict_proba(features)[:, 1], message)
    return ImputedMeans(np.ravel(model.predict(features)), message=message)
