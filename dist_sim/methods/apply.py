"""Apply any method to a sample under the same guards, and record how that went."""

import functools
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from dist_sim.blas import ONE_THREAD
from dist_sim.errors import MethodFailure, WorkersLost
from dist_sim.methods.bootstrap import with_bootstrap
from dist_sim.methods.means import FullMean, RespondentMean
from dist_sim.methods.protocol import Context, Estimate, Method, Sample

_LONGEST_MESSAGE = 500


@dataclass(frozen=True)
class Outcome:
    """`cause` is empty for a success. `seconds` leaves out the bootstrap."""

    result: Estimate
    seconds: float
    cause: str = ""

    @classmethod
    def failure(cls, cause: str, message: str, seconds: float = math.nan) -> "Outcome":
        return cls(Estimate(math.nan, message=message[:_LONGEST_MESSAGE]), seconds, cause)

    def as_columns(self) -> dict[str, object]:
        status = {"": "ok", "skipped": "skipped"}.get(self.cause, "failed")
        return {**vars(self.result), "seconds": self.seconds, "status": status, "cause": self.cause}


def apply_method(
    method: Method, sample: Sample, context: Context, n_replicates: int = 0
) -> Outcome:
    """Raise whatever the method raises. Bootstrap if it gives no standard error of its own."""
    start = time.perf_counter()
    result = _guarded(method, sample, context)
    seconds = time.perf_counter() - start
    if n_replicates and math.isnan(result.std_error):
        estimator = functools.partial(_guarded, method)
        result = with_bootstrap(result, estimator, sample, context, n_replicates)
    return Outcome(replace(result, message=result.message[:_LONGEST_MESSAGE]), seconds)


def attempt_method(
    method: Method, sample: Sample, context: Context, n_replicates: int = 0
) -> Outcome:
    """`apply_method`, with the method's errors as a failed outcome."""
    start = time.perf_counter()
    try:
        return apply_method(method, sample, context, n_replicates)
    except WorkersLost:
        raise
    except MemoryError:
        return Outcome.failure(
            "infrastructure", "Out of memory. Try again with fewer ray.num_cpus."
        )
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, MethodFailure) else f"{type(error).__name__}: "
        return Outcome.failure("method", f"{kind}{error}", time.perf_counter() - start)


def _guarded(method: Method, sample: Sample, context: Context) -> Estimate:
    if not isinstance(method, FullMean):
        if not sample.responded.any():
            raise MethodFailure(f"No respondent among the {len(sample.rows)} sampled rows.")
        if sample.responded.all():
            method = RespondentMean()
    with ONE_THREAD:
        result = method(sample, context)
    if not np.isfinite(result.estimate):
        raise MethodFailure(f"The method returned {result.estimate}, not a finite estimate.")
    return result
