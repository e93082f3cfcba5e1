"""The codes and labels with which a file says that a question did not apply."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from dist_sim.files.names import folded, tidy
from dist_sim.files.read.numbers import matches
from dist_sim.files.read.options import Code
from dist_sim.files.read.text_column import numeric_codes

# A label may start with its code, as in "-1 INAPPLICABLE". N/A is absent: it also means no answer.
_SAYS_SO = (
    r"(?i)^[-\d\s.:()\[\]]*(?:(?:item |question |schedule )?(?:not applicable|inapplicable|inap"
    r"|does not apply|not asked)|not in (?:the )?universe|out of universe|niu"
    r"|(?:legitimate|valid|logical|appropriate) skip)\b|^iap$"
)
_MISSING = re.compile(r"(?i)missing|refus|unknown|n.t know|\bdk\b|no answer|not (stated|reported)")
_PATTERN, _FEW = re.compile(_SAYS_SO), 200


def says_not_applicable(label: object) -> bool:
    """False for a label such as "Not applicable or missing", which covers nonresponse too."""
    return isinstance(label, str) and bool(_PATTERN.match(label) and not _MISSING.search(label))


def texts_that_say_so(texts: pa.Array) -> np.ndarray:
    if len(texts) <= _FEW:
        return np.array([says_not_applicable(text) for text in texts.to_pylist()], bool)
    found = np.array(matches(texts, _SAYS_SO))
    found[found] = [says_not_applicable(text) for text in texts.filter(found).to_pylist()]
    return found


def codes_that_say_so(labels: Mapping[float | str, str]) -> list[float | str]:
    return [code for code, label in labels.items() if says_not_applicable(label)]


def among(gaps: pd.DataFrame, codes: Iterable[Code]) -> pd.Series:
    """Which of a column's coded gaps have one of these as their `code` or their `label`."""
    codes = tuple(codes)
    words, numbers = {folded(tidy(code)) for code in codes}, set(numeric_codes(codes))
    found = *gaps.code.unique(), *gaps.label.unique()
    listed = [x for x in found if x in numbers or folded(str(x)) in words]
    return gaps.code.isin(listed) | gaps.label.isin(listed)
