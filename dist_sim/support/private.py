"""The one way to the private names of Ray and numba, which any release of theirs may drop."""

import pkgutil
from typing import Any


def private(name: str) -> Any:
    """The object at `module:attribute`, or None. The caller must work without it."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return None
