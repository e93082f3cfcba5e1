"""The terms that a user's analysis gave, matched to the estimands that were asked for."""

import functools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dist_sim.files.names import listing
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import Outcome
from dist_sim.inference.estimands.protocol import OVERALL_MEAN, OWN, Key
from dist_sim.support.errors import Unsuitable


@dataclass(frozen=True)
class OwnEstimand:
    """Terms that `data.truth` names. Nothing but a user's analysis knows how to estimate them."""

    terms: tuple[str, ...]

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(Key(OWN, term=term) for term in self.terms)

    def true_values(self, *_: Any) -> Any:
        return [math.nan] * len(self.terms)

    def from_fit(self, *_: Any) -> Any:
        raise Unsuitable("Only a method of your own that returns this term can give it.")

    from_copies = from_fit


def own_figures(analysis: Analysis, keys: Sequence[Key]) -> dict[Key, Outcome]:
    """An estimand for which the analysis has no term is skipped."""
    terms, figures = matched(tuple(analysis.own_terms), tuple(keys)), {}
    for key in keys:
        if key in terms:
            result = analysis.own_estimate(terms[key], key == OVERALL_MEAN)
            cause = "" if math.isfinite(result.estimate) else "method"
            figures[key] = Outcome(result, analysis.seconds, cause)
        else:
            given = listing(f'"{x}"' if x else "a number" for x in analysis.own_terms)
            text = f'This method returns {given}. To give this too, return it as "{key.label}".'
            figures[key] = Outcome.failure("unsuitable", text, analysis.seconds)
    return figures


@functools.lru_cache(256)
def matched(names: tuple[str, ...], keys: tuple[Key, ...]) -> Mapping[Key, str]:
    """The name that stands for each key: its label, or its term if no other key has that.

    Terms may be spelled as R and statsmodels spell them. A number without a name is the overall
    mean, or else the only term in `data.truth`.
    """
    found: dict[Key, str] = {}
    for spell in str, _canonical:
        spelled = {spell(name): name for name in names if name not in found.values()}
        shared = Counter(spell(key.term) for key in keys)
        for key in keys:
            own = [key.label, *[key.term] * (bool(key.term) and shared[spell(key.term)] == 1)]
            if name := next((spelled[x] for x in map(spell, own) if x in spelled), None):
                found.setdefault(key, name)
    if "" in names and (OVERALL_MEAN in keys or [key.statistic for key in keys] == [OWN]):
        found.setdefault(OVERALL_MEAN if OVERALL_MEAN in keys else keys[0], "")
    return found


def _canonical(term: str) -> str:
    """`factor(g)b:I(x^2)` and `I(x ** 2):C(g)[T.b]` come out the same."""
    if term in ("(Intercept)", "const"):
        return "Intercept"
    term = re.sub(r"\b(?:C|factor|as\.factor)\(([^()]*)\)", r"\1", term.replace("**", "^"))
    return ":".join(sorted(re.sub(r"\[T\.|[][`\s]|\bnp\.", "", term).split(":")))
