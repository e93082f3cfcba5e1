"""One job of a command, with its data, its plan and its folder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dist_sim.cli.console import Terminal
from dist_sim.config import Config
from dist_sim.data.load import load_survey
from dist_sim.data.settings import DataSettings
from dist_sim.data.survey import Survey
from dist_sim.errors import InputError
from dist_sim.execution.session import Session
from dist_sim.placement import Placement, place
from dist_sim.study.plan import Plan


@dataclass
class Run:
    """One job, and what the jobs of a command share. `surveys` are those read so far."""

    config: Config
    session: Session
    terminal: Terminal
    surveys: dict[str, Survey]
    command: str

    @cached_property
    def _placement(self) -> Placement:
        known = set(self.surveys)
        found = place(self.config, self._load)
        self.config, plan = found.config, found.plan
        if repr(self.config.data) not in known:
            self.terminal.say("\n".join(plan.description()))
        if found.note:
            self.terminal.say(found.note)
        if idle := [name for name in plan.settings.method if name not in plan.methods]:
            self.terminal.warn(
                f"{', '.join(idle)} has settings but is not in methods, so it is not run."
            )
        return found

    def _load(self, data: DataSettings) -> Survey:
        if repr(data) not in self.surveys:
            self.surveys[repr(data)] = load_survey(data)
        return self.surveys[repr(data)]

    @property
    def plan(self) -> Plan:
        return self._placement.plan

    @property
    def folder(self) -> Path:
        return self.config.output or self._placement.folder

    def protect_input(self, folder: Path, *names: str) -> None:
        """Refuse to go on if a file that the task writes is the one that it reads."""
        source = Path(self.config.data.path or "").expanduser()
        for path in (folder / name for name in names):
            if self.config.data.path and path.exists() and path.samefile(source):
                raise InputError(
                    f"The output {path} would replace the data. Choose another output."
                )
