"""One job: its settings, its data, its plan and its folder."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.execution.session import Session
from dist_sim.inference.statistics import SHARES
from dist_sim.report.text import write_table
from dist_sim.results.manifest import has_store
from dist_sim.study.plan import Plan
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.assemble import assemble
from dist_sim.survey.load import load_typed, typed_frame
from dist_sim.survey.read_totals import with_totals
from dist_sim.survey.rules.questionnaire import Checked
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import Survey
from dist_sim.survey.typed import Typed
from dist_sim.tasks.display import Display
from dist_sim.tasks.folder import OutputFolder, check_not_input
from dist_sim.tasks.placement import Placement, place
from dist_sim.tasks.settings import Config
from dist_sim.tasks.table import TASKS


@dataclass
class Run:
    """`command` repeats the job. `frame` is the user's DataFrame, if the data are not in a file.

    The jobs of a sweep share the `session`, and the `surveys` that they have read so far.
    A task runs within `with run`, at whose end its folder is free again.
    """

    config: Config
    session: Session
    display: Display
    command: str = ""
    frame: pd.DataFrame | None = None
    surveys: dict[str, Survey] = field(default_factory=dict)
    returns_trials: bool = False  # to Python, for which a study keeps all its rows in memory
    _held: ExitStack = field(default_factory=ExitStack, init=False, repr=False)

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *error: Any) -> None:
        self._held.__exit__(*error)

    @cached_property
    def typed(self) -> Typed:
        """The table as it came, which only the tasks that hand it back keep in memory."""
        return self._read(self.config.data)

    def _read(self, data: DataSettings) -> Typed:
        return load_typed(data) if self.frame is None else typed_frame(self.frame, data)

    def _survey(self, data: DataSettings) -> Survey:
        config, key = self.config, self._key(data)
        if key not in self.surveys:
            typed = self.typed if config.task == "adjust" else self._read(data)
            survey = assemble(typed, self._wants_shares)
            self.surveys[key] = with_totals(survey, typed, config.calibration)
        return self.surveys[key]

    @property
    def _wants_shares(self) -> bool:
        return SHARES.name in self.config.study.wanted.statistics

    def _key(self, data: DataSettings) -> str:
        return repr((data, self._wants_shares, self.config.calibration))

    @cached_property
    def _placement(self) -> Placement:
        known = set(self.surveys)
        found = place(self.config, self._survey)
        self.config, plan = found.config, found.plan
        if self._key(self.config.data) not in known:
            self.display.describe(plan.description())
        if found.note:
            self.display.notice(found.note)
        if idle := [name for name in plan.settings.method if name not in plan.methods]:
            text = f"{', '.join(idle)} has settings but is not in methods, so it is not run."
            self.display.describe([warning(text)])
        return found

    @property
    def plan(self) -> Plan:
        return self._placement.plan

    @property
    def folder(self) -> Path:
        return self.config.output or self._placement.folder

    @property
    def inputs(self) -> list[Path]:
        """The files that the run reads, which it never replaces or removes."""
        given = self.config.data.path, self.config.data.rules, self.config.calibration.totals
        return [Path(x).expanduser() for x in given if isinstance(x, str | Path)]

    def open_folder(self, folder: Path, like: str | None = None) -> Path:
        """Make `folder` this run's until its end. `like` is a task whose files it writes too."""
        files = [name for task in (self.config.task, like) if task for name in TASKS[task].files]
        output = OutputFolder(folder, self.config.task, files, self.inputs, self.display)
        self._held.enter_context(output.writing())
        return folder

    def open_alone(self, folder: Path) -> Path:
        """As `open_folder`, for a task whose report would replace that of a study."""
        if has_store(folder):
            raise InputError(f"{folder} holds a study and its report. Choose another output.")
        return self.open_folder(folder)

    def protect_input(self, folder: Path, *names: str) -> None:
        """Refuse before the work, not after it, if a file to write is one that the run reads."""
        files = names or TASKS[self.config.task].files
        check_not_input(self.inputs, (folder / name for name in files))

    def list_exceptions(self, checked: Checked | None, folder: Path) -> None:
        """Write the observed values that break a rule, if there are any."""
        if checked is not None and len(checked.exceptions):
            write_table(checked.exceptions, folder / "exceptions.csv")
            self.display.say(f"Observed values that break a rule: {folder / 'exceptions.csv'}")
