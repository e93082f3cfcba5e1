"""Write a table as Parquet, CSV, Stata or SPSS, and say what the format could not hold.

Each writer reads its file back and compares it with what was meant. Only then does the file get
its name.
"""

from pathlib import Path

from dist_sim.files.write.csv import write_csv
from dist_sim.files.write.original import Original
from dist_sim.files.write.parquet import write_parquet
from dist_sim.files.write.plain import Notes
from dist_sim.files.write.statistical import write_statistical
from dist_sim.support.atomic import drafting, replacing
from dist_sim.support.errors import InputError

FORMATS = ("parquet", "csv", "dta", "sav")
_TRIAL_CELLS = 200_000


def write_export(table: Original, path: Path, guard_formulas: bool = True) -> list[str]:
    """In the format of the path's ending. Return notes for the user."""
    with replacing(path) as draft:
        return _write(table, draft, path.suffix[1:], guard_formulas)


def check_export(table: Original, path: Path) -> None:
    """Refuse a table that cannot be written, by trying its first rows beside `path`."""
    start = table.with_frame(table.frame[: _TRIAL_CELLS // table.frame.shape[1]])
    with drafting(path) as draft:
        _write(start, draft, path.suffix[1:], guard_formulas=False)


def _write(table: Original, path: Path, form: str, guard_formulas: bool) -> list[str]:
    notes = Notes()
    try:
        if form == "csv":
            write_csv(table, path, notes, guard_formulas)
        elif form == "parquet":
            write_parquet(table, path, notes)
        else:
            write_statistical(table, path, form, notes)
    except (OSError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a table that it cannot take
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        other = "csv" if form == "parquet" else "parquet"
        raise InputError(
            f"The table cannot be written as {form}: {cause}. Use format={other}."
        ) from error
    return notes.lines()
