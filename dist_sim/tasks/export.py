"""The file in which a task hands the user's table back: checked before the work, written after."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dist_sim.files.write.export import check_export, write_export
from dist_sim.files.write.original import Original
from dist_sim.support.errors import InputError
from dist_sim.tasks.run import Run


@dataclass(frozen=True)
class Export:
    run: Run
    path: Path

    @classmethod
    def checked(cls, run: Run, table: Original, folder: Path, stem: str) -> "Export":
        """Refuse at once a file that would replace the data, or a table that cannot be written."""
        export = cls(run, folder / f"{stem}.{run.config.delivery.format}")
        run.protect_input(folder, export.path.name, export._spare.name)
        check_export(table, export.path)
        return export

    @property
    def _spare(self) -> Path:
        return self.path.with_name(f"{self.path.name}.parquet")

    def write(self, table: Original) -> Path:
        """If the format fails after all, the work is saved as Parquet before the error."""
        try:
            notes = write_export(table, self.path, self.run.config.delivery.guard_formulas)
        except InputError as error:
            saved = ""
            with suppress(InputError, OSError):
                write_export(table, self._spare)
                saved = f" The table is saved as {self._spare} instead."
            raise InputError(f"{error}{saved}") from None
        for note in notes:
            self.run.display.notice(note)
        return self.path

    def write_or_warn(self, table: Original) -> Path | None:
        """For a task whose report is still to come."""
        try:
            return self.write(table)
        except (InputError, OSError) as error:
            self.run.display.warn(f"{self.path.name} was not written. {error}")
            return None
