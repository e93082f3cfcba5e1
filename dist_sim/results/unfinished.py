"""Which cells of a study some command began and none has finished.

The manifest lists them under `unfinished`, each with the number of trials that was asked for.
"""

from collections.abc import Mapping

import pandas as pd

from dist_sim.results.manifest import Manifest
from dist_sim.results.rows import KEY

Cells = Mapping[tuple[str, float, str], int]


def note_begun(
    manifest: Manifest, earlier: Manifest | None, asked: Cells, trials: pd.DataFrame
) -> None:
    """`asked` has the cells in which this command lacks rows."""
    owed = _listed(earlier or {})
    if earlier and not earlier["complete"] and "unfinished" not in earlier:
        owed = (trials.groupby(KEY[:3]).trial.max() + 1).to_dict()  # format 1 does not say which
    _set(manifest, {x: max(owed.get(x, 0), asked.get(x, 0)) for x in {**owed, **asked}})


def note_finished(manifest: Manifest, finished: Cells) -> None:
    """Fewer trials than another command asked for do not finish a cell."""
    _set(
        manifest, {x: count for x, count in _listed(manifest).items() if finished.get(x, 0) < count}
    )


def _listed(manifest: Manifest) -> Cells:
    return {tuple(entry[:3]): entry[3] for entry in manifest.get("unfinished", [])}


def _set(manifest: Manifest, owed: Cells) -> None:
    manifest["unfinished"] = [[*cell, int(count)] for cell, count in owed.items()]
    manifest["complete"] = not owed
    manifest["redoing"] = [x for x in manifest["redoing"] if any(x == cell[2] for cell in owed)]
