"""Run the one job of a command or a call, or the many of a sweep, in one Ray session."""

import platform
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.report.text import write_table
from dist_sim.results.index import INDEX, Index, level_table, read_index
from dist_sim.results.manifest import has_store
from dist_sim.results.store import Store
from dist_sim.support.errors import InputError
from dist_sim.support.ray_job import lasting
from dist_sim.tasks.factorial import Factorial
from dist_sim.tasks.folder import OutputFolder, check_not_input
from dist_sim.tasks.grid import Grid, find_grid
from dist_sim.tasks.jobs import Job, check_sweep, folder_name, placed
from dist_sim.tasks.replay import scenario_to_replay
from dist_sim.tasks.run import Run
from dist_sim.tasks.table import TASKS


def run_jobs(run: Run, jobs: list[Job], root: Path | None, own_pages: bool = False) -> Any:
    """`run` is the first job's. `root` is the sweep's folder, or None if this is no sweep. A job
    whose `output` holds a study of many scenarios is one of those."""
    config, task = run.config, TASKS[run.config.task]
    check_sweep(jobs)
    if (results := lasting("")).is_absolute() and (config.output or results).is_relative_to(
        results
    ):
        run.display.notice(
            f"Ray may delete a job's working directory, so the results go under {results} on "
            f"{platform.node()}. If that disk is temporary too, as a pod's is, set mirror."
        )
    if task.is_study and (place := root or config.output):
        index = read_index(place) or _from_mirror(run, place)
        if root or index:
            if (place / "manifest.json").exists() and has_store(place):
                raise InputError(f"{place} holds a study of one scenario. Choose another output.")
            grid = Grid(place, index) if index else find_grid(place, jobs)
            return _run_factorial(run, jobs, grid, own_pages)
    if root is None:
        task.check(run)
        return task.run(run)
    return _run_each(run, jobs, root)


def _from_mirror(run: Run, root: Path) -> Index | None:
    if (root / "manifest.json").exists():
        return None
    mirror = run.config.mirror_of(root)
    if (content := mirror.fetch(INDEX, run.display.warn)) is None:
        return None
    index = Index.from_bytes(content, mirror)
    stores = (
        (mirror.at(x.folder), Store(root / x.folder, run.display.warn)) for x in index.scenarios
    )
    n_files = sum(x.restore(store, run.display.warn) for x, store in stores)
    run.display.say(f"Restored {n_files:,} files from {mirror}.")
    return index


def _run_factorial(run: Run, jobs: list[Job], grid: Grid, own_pages: bool) -> Any:
    if run.config.task == "simulate":
        return Factorial(run, grid, own_pages).simulate(jobs)
    if not grid.index.scenarios:
        raise InputError(f"There is no study in {grid.root}. Set output to a study's folder.")
    if run.config.task == "summarize":
        return Factorial(run, grid, own_pages).summarize()
    folder = scenario_to_replay(run, grid.root, grid.index)
    return TASKS["replay"].run(replace(run, config=placed(run.config, grid.root, folder)))


def _run_each(first: Run, jobs: list[Job], root: Path) -> pd.DataFrame:
    task, display, tables = TASKS[first.config.task], first.display, []
    runs = [replace(first, config=placed(x.config, root, folder_name(x.swept))) for x in jobs]
    for run in runs:  # a mistake in the last job is found before the first starts
        task.check(run)
    inputs, keys = [x for run in runs for x in run.inputs], [x for job in jobs for x in job.swept]
    check_not_input(inputs, [root / task.combined])
    with OutputFolder(root, f"sweep of {first.config.task}", (), inputs, display).writing():
        for number, (job, run) in enumerate(zip(jobs, runs, strict=True), start=1):
            label = " ".join(f"{key}={value}" for key, value in job.swept.items())
            display.say(f"\nJob {number} of {len(jobs)}: {label}")
            tables.append(task.as_table(task.run(run)))
        levels = level_table([job.swept for job in jobs], list(dict.fromkeys(keys)))
        repeated = levels.loc[levels.index.repeat(list(map(len, tables)))].reset_index(drop=True)
        combined = pd.concat([repeated, pd.concat(tables, ignore_index=True)], axis=1)
        write_table(combined, root / task.combined)
    if "statistic" in combined:
        display.show_estimates(combined, "all jobs", list(levels))
    display.say(f"Combined table: {root / task.combined}")
    return combined
