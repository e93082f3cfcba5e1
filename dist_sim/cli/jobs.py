"""Run the one job of a command, or the many of a sweep, in one Ray session."""

import hashlib
import re
import shlex
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pandas as pd
import yaml

from dist_sim.cli.console import Terminal
from dist_sim.cli.overrides import Job, compose_jobs
from dist_sim.execution.session import Session
from dist_sim.execution.warming import announcing_compilation
from dist_sim.report.text import write_table
from dist_sim.results.store import FolderInUse
from dist_sim.support.errors import InputError
from dist_sim.support.interrupts import before_stopping
from dist_sim.tasks.folder import OutputFolder, check_not_input
from dist_sim.tasks.run import Run
from dist_sim.tasks.settings import Config
from dist_sim.tasks.table import TASKS

# Keys that extend a sweep or move it, and so do not name its folder.
_FREE_KEYS = re.compile(
    r"\+*(task|trials|methods|fractions|sizes|variable_sets|skip|time_limit|ray|precision|mirror)\b"
)
_MIRROR = re.compile(r"\+*mirror=")  # its URL may hold a password, so no report repeats it


def run_jobs(
    program: str, settings: Sequence[str], multirun: bool, config_dir: str | None, show: bool
) -> int:
    jobs = compose_jobs(settings, multirun, config_dir)
    if show:
        print(yaml.safe_dump_all([job.config.resolved() for job in jobs], sort_keys=False), end="")
        return 0
    folder = _sweep_folder(jobs[0], settings) if multirun else None
    with (
        Terminal() as terminal,
        before_stopping(terminal.restore_cursor),
        Session() as session,
        announcing_compilation(terminal.say),
        ExitStack() as held,
    ):
        surveys: dict = {}
        options = [*["-m"] * multirun, *["--config-dir", str(config_dir)] * bool(config_dir)]
        command = shlex.join(
            [*program.split(), *options, *(x for x in settings if not _MIRROR.match(x))]
        )
        runs = [
            Run(_placed(job, folder), session, terminal, command, None, surveys) for job in jobs
        ]
        for run in runs:  # a mistake in the last job is found before the first starts
            TASKS[run.config.task].check(run)
        path = None if folder is None else _open_sweep(folder, runs, held)
        tables = []
        for number, (job, run) in enumerate(zip(jobs, runs, strict=True), start=1):
            if multirun:
                label = " ".join(f"{key}={value}" for key, value in job.swept.items())
                terminal.say(f"\nJob {number} of {len(jobs)}: {label}")
            task = TASKS[run.config.task]
            tables.append(task.as_table(task.run(run)))
        if multirun:
            _combine(jobs, tables, path, terminal)
    return 0


def _sweep_folder(job: Job, settings: Sequence[str]) -> Path:
    if {"task", "output", "mirror"} & job.swept.keys() or job.config.task == "replay":
        raise InputError("A sweep has one output, one mirror and one task, which cannot be replay.")
    naming = sorted(x.lstrip("+") for x in settings if not _FREE_KEYS.match(x))
    naming = [x for x in naming if x.partition("=")[0] not in job.swept] + sorted(job.swept)
    digest = hashlib.sha256(" ".join(naming).encode()).hexdigest()[:8]
    return job.config.output or Path("runs", f"sweep-{digest}")


def _placed(job: Job, folder: Path | None) -> Config:
    """The job's settings, with a folder of its own inside the sweep's."""
    if folder is None:
        return job.config
    label = ",".join(f"{key}={value}" for key, value in sorted(job.swept.items())) or "job"
    name = re.sub(r"[^\w.,=+-]", "_", label)[:100]
    if name != label:
        name += "-" + hashlib.sha256(label.encode()).hexdigest()[:6]
    return replace(job.config, output=folder / name, mirror=job.config.mirror_of(folder).at(name))


def _open_sweep(folder: Path, runs: list[Run], held: ExitStack) -> Path | None:
    """The place of the combined table, or None for a summary of a running or archived sweep."""
    task, inputs = runs[0].config.task, [path for run in runs for path in run.inputs]
    name = TASKS[task].combined
    owner = "sweep of " + task.replace("summarize", "simulate")
    check_not_input(inputs, [folder / name])
    try:
        held.enter_context(OutputFolder(folder, owner, (), inputs, runs[0].display).writing())
    except (FolderInUse, OSError):
        if task != "summarize":
            raise
        return None
    return folder / name


def _combine(
    jobs: list[Job], tables: list[pd.DataFrame], path: Path | None, terminal: Terminal
) -> None:
    keys = [
        pd.DataFrame({key: _plain(x) for key, x in job.swept.items()}, index=table.index)
        for job, table in zip(jobs, tables, strict=True)
    ]
    keyed = [pd.concat(pair, axis=1) for pair in zip(keys, tables, strict=True)]
    combined = pd.concat(keyed, ignore_index=True)
    if path is not None:
        write_table(combined, path)
    if "bias" in combined:
        terminal.show_summary(combined, "All jobs", list(jobs[0].swept))
    elif "statistic" in combined:
        terminal.show_estimates(combined, "all jobs", list(jobs[0].swept))
    terminal.say(f"Combined table: {path or 'not updated'}")


def _plain(value: str) -> object:
    """A swept value as a number if it is one, also in a list of one."""
    for kind in int, float:
        try:
            return kind(value.removeprefix("[").removesuffix("]"))
        except ValueError:
            continue
    return value
