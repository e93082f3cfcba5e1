"""A study of many scenarios: one queue of trials, one table and one report in its root folder."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from dist_sim.execution.scenario import ScenarioRun
from dist_sim.execution.simulate import Interrupted, StudyResult, StudyRun
from dist_sim.report.scenarios import ScenarioFindings, findings_of, mixed_code
from dist_sim.report.text import counted, write_table
from dist_sim.results.index import INDEX, Entry
from dist_sim.results.manifest import Manifest, read_manifest
from dist_sim.results.rows import SCHEMA, in_full, with_all_columns
from dist_sim.results.store import LARGE, LOCK, FolderInUse, Store, locked
from dist_sim.study.plan import checked_methods
from dist_sim.support.atomic import replacing, write_bytes
from dist_sim.support.errors import InputError
from dist_sim.tasks import simulate, summarize
from dist_sim.tasks.folder import OutputFolder, check_not_input
from dist_sim.tasks.grid import Grid
from dist_sim.tasks.jobs import Job, placed
from dist_sim.tasks.run import Run
from dist_sim.tasks.table import MEASURE_KEYS


class FailedScenarios(InputError):
    """Some scenarios could not run. The others have finished, and `result` has them."""

    result: StudyResult


class Factorial:
    """`run` has the display, the session and the settings that all scenarios share. With
    `own_pages`, each scenario also gets a report of its own."""

    def __init__(self, run: Run, grid: Grid, own_pages: bool) -> None:
        self.run, self.grid, self.own_pages = run, grid, own_pages
        self.root, self.index, self.display = grid.root, grid.index, run.display
        self.mirror = run.config.mirror_of(grid.root)
        self._inputs = run.inputs
        self._found: dict[str, ScenarioFindings] = {}

    def _folder(self) -> OutputFolder:
        check_not_input(self._inputs, [self.root / "summary.csv"])
        return OutputFolder(self.root, "sweep of simulate", (), self._inputs, self.display)

    def simulate(self, jobs: list[Job]) -> StudyResult:
        self._inputs = [x for job in jobs for x in replace(self.run, config=job.config).inputs]
        entries, output, held = self.grid.add(jobs), self._folder(), ExitStack()
        resolved = self.run.config.resolved()
        self.index.measures = {x: resolved[x] for x in MEASURE_KEYS if x not in self.index.factors}
        scenarios = dict(self._checked(jobs, entries))
        self.display.say(
            f"Output: {self.root}, with {counted(len(self.index.scenarios), 'scenario')}."
        )
        asked: dict[str, tuple[pd.DataFrame, pd.DataFrame | None]] = {}

        def on_stored(scenario: ScenarioRun, stored: pd.DataFrame) -> None:
            entry, manifest = scenarios[scenario], self._with_measures(scenario.manifest)
            entry.failure = scenario.failure
            if not asked:  # until now, task=summarize could write the root's files
                held.enter_context(output.writing(simulate.WAIT_SECONDS, store=False))
            summary = simulate.report_study(
                self.run, scenario.folder, stored, manifest, self.own_pages
            )
            self._found[entry.folder] = findings_of(stored, summary, manifest)
            if (trials := scenario.schedule.select(stored)) is not stored:
                summary = simulate.summary_of(trials, manifest["config"])
            asked[entry.folder] = summary, trials if self.run.returns_trials else None

        shared = self.run.config.ray, self.run.session, self.display
        study = StudyRun(list(scenarios), *shared, on_stored, self._save_index, self._write)
        with locked(self.root / LOCK), held:
            try:
                study.execute()
            except Interrupted:
                self._show({x: y[0] for x, y in asked.items()}, "Partial results. ")
                self.display.say(f"The finished trials are saved in {self.root}.")
                raise
        summary = self._show({x: y[0] for x, y in asked.items()})
        self._announce("")
        trials = self._joined({x: y[1] for x, y in asked.items() if y[1] is not None})
        result = StudyResult(summary, with_all_columns(trials), self.root)
        if failed := [x for x in entries if x.failure]:
            error = FailedScenarios(
                f"{len(failed)} of {len(entries)} scenarios could not run, and the others have "
                f"finished. {failed[0].folder}: {failed[0].failure}"
            )
            error.result = result
            raise error
        return result

    def _checked(
        self, jobs: list[Job], entries: list[Entry]
    ) -> Iterator[tuple[ScenarioRun, Entry]]:
        """Those that can run. A method's wrong setting, or a fault that all of them have, is a
        mistake in the command."""
        studies = (job.config.study for job in jobs)
        for study in {repr((x.methods, x.method)): x for x in studies}.values():
            checked_methods(study)
        display = self.display.without_repeats()
        for job, entry in zip(jobs, entries, strict=True):
            run = replace(
                self.run, config=placed(job.config, self.root, entry.folder), display=display
            )
            try:
                simulate.check(run)
                yield simulate.scenario_of(run), entry
            except InputError as error:
                entry.failure = str(error)
        if all(entry.failure for entry in entries):
            raise InputError(entries[0].failure)
        for entry in (x for x in entries if x.failure):
            self.display.warn(f"{entry.folder} cannot run. {entry.failure}")

    def summarize(self) -> pd.DataFrame:
        given = summarize.given_measures(self.run)
        self.index.measures |= {x: y for x, y in given.items() if x not in self.index.factors}
        with ExitStack() as held:
            try:
                held.enter_context(self._folder().writing(store=False))
                reason = ""
            except (FolderInUse, OSError) as error:
                reason = getattr(error, "strerror", None) or "another run is writing them"
            for entry in self.index.scenarios:
                run = replace(self.run, config=placed(self.run.config, self.root, entry.folder))
                if run.config.mirror.manifest() or read_manifest(run.folder):
                    with_page = self.own_pages or (run.folder / "report.html").exists()
                    stored = summarize.refreshed(run, self.index.measures, with_page)
                    self._found[entry.folder] = findings_of(*stored[:3])
            if not reason:
                self._write()
        is_finished = all(x.manifest["complete"] for x in self._found.values())
        summary = self._show(
            {x: y.summary for x, y in self._found.items()}, "Unfinished study. " * (not is_finished)
        )
        self._announce(reason)
        return summary

    def _with_measures(self, manifest: Manifest) -> Manifest:
        return {**manifest, "config": {**manifest["config"], **self.index.measures}}

    def _save_index(self) -> None:
        write_bytes(self.root / INDEX, content := self.index.to_bytes())
        self.mirror.send(INDEX, content, self.display.warn)

    def _write(self) -> None:
        """The root's files cover every stored scenario, also those of earlier commands."""
        from dist_sim.report.pages.factorial import write_factorial_report

        self._save_index()
        with replacing(self.root / "trials.arrow") as draft:
            _write_trials(draft, self.index.levels(), self._stored_rows())
        found = {
            x.folder: self._found[x.folder] for x in self.index.scenarios if x.folder in self._found
        }
        summary = self._joined({name: x.summary for name, x in found.items()})
        write_table(summary, self.root / "summary.csv")
        write_factorial_report(self.root, self.index, found, self.run.command, self.display.warn)

    def _stored_rows(self) -> Iterator[tuple[str, pa.Table]]:
        for entry in self.index.scenarios:
            if manifest := read_manifest(self.root / entry.folder):
                rows = Store(self.root / entry.folder, self.display.warn).table(manifest)
                if entry.folder not in self._found:
                    trials, manifest = rows.to_pandas(), self._with_measures(manifest)
                    summary = simulate.summary_of(trials, manifest["config"])
                    self._found[entry.folder] = findings_of(trials, summary, manifest)
                yield entry.folder, rows

    def _joined(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        if not tables:
            return pd.DataFrame()
        levels = self.index.levels().loc[[x for x, y in tables.items() for _ in range(len(y))]]
        rows = pd.concat(
            [x for x in tables.values() if len(x)] or tables.values(), ignore_index=True
        )
        return pd.concat([levels.reset_index(drop=True), rows], axis=1)

    def _show(self, summaries: dict[str, pd.DataFrame], state: str = "") -> pd.DataFrame:
        if not summaries:
            raise InputError(f"No scenario in {self.root} has a stored trial. Run the study first.")
        summary = self._joined(summaries)
        self.display.show_summary(summary, f"{state}All jobs", list(self.index.levels()))
        return summary

    def _announce(self, obstacle: str) -> None:
        for text in mixed_code([x.manifest for x in self._found.values()], self.index):
            self.display.warn(text)
        if obstacle:
            self.display.say(f"The files were not updated: {obstacle}.")
        else:
            self.display.say(f"Combined table: {self.root / 'summary.csv'}")
            self.display.say(f"Report: {self.root / 'report.html'}")


def _write_trials(path: Path, levels: pd.DataFrame, parts: Iterable[tuple[str, pa.Table]]) -> None:
    """One scenario at a time, so that memory does not grow with their number."""
    factors = pa.Table.from_pandas(levels, preserve_index=False)
    schema = pa.schema([*factors.schema, *SCHEMA])
    with pa.ipc.new_file(
        str(path), schema, options=pa.ipc.IpcWriteOptions(compression="zstd")
    ) as file:
        for folder, rows in parts:
            place = levels.index.get_loc(folder)
            own = [pa.repeat(column[place], len(rows)) for column in factors.columns]
            file.write_table(pa.table([*own, *in_full(rows).columns], schema=schema), LARGE)
