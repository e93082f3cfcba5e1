"""Apply any method to a sample for its mean, and record how that went."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from dist_sim.inference.analysis import Analysis
from dist_sim.inference.variance import Estimate
from dist_sim.methods.adjustment import Adjustment
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.support.errors import (
    MethodFailure,
    UnmetTotals,
    Unsuitable,
    WorkersLost,
    is_machine_fault,
)

_LONGEST_MESSAGE = 500
Result = TypeVar("Result")


@dataclass(frozen=True)
class Outcome:
    """`cause` is empty for a success. `seconds` leaves out the refits."""

    result: Estimate
    seconds: float
    cause: str = ""
    warnings: tuple[str, ...] = ()

    @classmethod
    def failure(cls, cause: str, message: str, seconds: float = math.nan) -> "Outcome":
        return cls(Estimate(math.nan, message=message[:_LONGEST_MESSAGE]), seconds, cause)

    def noting(self, adjustment: Adjustment) -> "Outcome":
        """With the method's warnings, and its own remarks first unless it gave no figure."""
        if not (adjustment.message or adjustment.warnings or self.result.message):
            return self
        message = f"{adjustment.message * (not self.cause)} {self.result.message}".strip()
        result = replace(self.result, message=message[:_LONGEST_MESSAGE])
        return replace(self, result=result, warnings=adjustment.warnings)

    @property
    def status(self) -> str:
        return {"": "ok", "skipped": "skipped", "unsuitable": "skipped"}.get(self.cause, "failed")

    def as_columns(self) -> dict[str, object]:
        own = {"seconds": self.seconds, "status": self.status, "cause": self.cause}
        return {**vars(self.result), **own, "warnings": "\n".join(self.warnings)[:_LONGEST_MESSAGE]}


SKIPPED = Outcome.failure("skipped", "Skipped by the setting `skip`. Run it with 'skip=[]'.")


def apply_method(method: Method, sample: Sample, context: Context, n_resamples: int = 0) -> Outcome:
    """Raise whatever the method raises. Bootstrap if it gives no standard error of its own."""
    analysis = Analysis(method, sample, context, n_resamples, mean_only=True)
    outcome = Outcome(analysis.estimate(), analysis.seconds)
    return outcome.noting(analysis.adjusted.adjustment)


def attempt(work: Callable[[], Result]) -> Result | Outcome:
    """What `work` returns, or the method's error as a failed outcome."""
    start = time.perf_counter()
    try:
        return unguarded(work)
    except WorkersLost:
        raise
    except MemoryError:
        return Outcome.failure(
            "infrastructure", "Out of memory. Try again with fewer ray.num_cpus."
        )
    except (Exception, SystemExit) as error:
        if is_machine_fault(error):
            return Outcome.failure("infrastructure", str(error))
        kind = "" if isinstance(error, MethodFailure | UnmetTotals) else f"{type(error).__name__}: "
        failure = Outcome.failure("method", f"{kind}{error}", time.perf_counter() - start)
        return replace(failure, warnings=tuple(getattr(error, "__notes__", ())))


def unguarded(work: Callable[[], Result]) -> Result | Outcome:
    """As `attempt`, for where the user is to see an error and its traceback."""
    try:
        return work()
    except Unsuitable as refusal:
        return Outcome.failure("unsuitable", str(refusal))
