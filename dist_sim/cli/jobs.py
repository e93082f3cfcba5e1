"""Run a command's jobs, with a terminal and one Ray session."""

import re
import shlex
from collections.abc import Sequence

import yaml

from dist_sim.cli.console import Terminal
from dist_sim.cli.overrides import compose_jobs
from dist_sim.execution.session import Session
from dist_sim.execution.warming import announcing_compilation
from dist_sim.support.interrupts import before_stopping
from dist_sim.tasks.jobs import sweep_folder
from dist_sim.tasks.run import Run
from dist_sim.tasks.sweep import run_jobs

_MIRROR = re.compile(r"\+*mirror=")  # its URL may hold a password, so no report repeats it


def run_command(
    program: str, settings: Sequence[str], multirun: bool, config_dir: str | None, show: bool
) -> int:
    jobs = compose_jobs(settings, multirun, config_dir)
    if show:
        print(yaml.safe_dump_all([job.config.resolved() for job in jobs], sort_keys=False), end="")
        return 0
    is_sweep = multirun or any(job.swept for job in jobs)
    options = [*["-m"] * multirun, *["--config-dir", str(config_dir)] * bool(config_dir)]
    command = shlex.join(
        [*program.split(), *options, *(x for x in settings if not _MIRROR.match(x))]
    )
    with (
        Terminal() as terminal,
        before_stopping(terminal.restore_cursor),
        Session() as session,
        announcing_compilation(terminal.say),
    ):
        run = Run(jobs[0].config, session, terminal, command)
        run_jobs(run, jobs, sweep_folder(list(settings), jobs) if is_sweep else None, multirun)
    return 0
