"""task=impute: fill the gaps of a whole table several times, write the copies, and check them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.execution.whole_data import WholeDataWorkers
from dist_sim.files.names import listing
from dist_sim.files.write.multiple import SPSS_NUMBER, stata_commands, with_spss_number
from dist_sim.files.write.original import Original
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.estimands.catalogue import EstimandSettings
from dist_sim.inference.imputation import ImputationProblem, Imputed, long_form
from dist_sim.inference.imputation_checks.review import Checks, review, warnings_of
from dist_sim.inference.pooled_table import PooledEstimands, missing_information_of
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import IMPUTERS, build_method, describe_method
from dist_sim.report.tables.imputation import columns_table, pooled_cells
from dist_sim.report.text import counted, write_table
from dist_sim.study.hiding import calibrate_by_hiding
from dist_sim.study.plan import whole_context
from dist_sim.support.atomic import write_bytes
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.support.notes import from_cell, warning
from dist_sim.survey.original import original_of
from dist_sim.survey.table import Table
from dist_sim.tasks.export import Export
from dist_sim.tasks.run import Run
from dist_sim.tasks.table import ESTIMAND_KEYS

_MOST_SHOWN = 40


def impute(run: Run) -> pd.DataFrame:
    study = run.config.study
    if len(study.methods) > 1 or study.variable_sets != ("all",):
        raise InputError(
            f"task=impute takes one method of {', '.join(IMPUTERS)}, and all columns but "
            "data.exclude."
        )
    imputation = Imputation.begin(run)
    imputation.open(run.config.own_folder)
    return imputation.deliver(*study.methods).columns


@dataclass(frozen=True, eq=False)
class Delivered:
    columns: pd.DataFrame
    pooled: pd.DataFrame | None
    exported: Path
    report: Path


@dataclass(eq=False)
class Imputation:
    """The state of one imputation run. `notes` collects what the terminal shows, for the report."""

    run: Run
    methods: dict[str, Any]
    problem: ImputationProblem
    notes: list[str]
    folder: Path = field(init=False)

    @classmethod
    def begin(cls, run: Run) -> "Imputation":
        """Whatever can be refused is refused here, before any work."""
        config, typed, given = run.config, run.typed, run.config.study.method
        files = config.study.depends_on
        methods = {x: build_method(x, given.get(x, {}), files) for x in config.study.methods}
        problem = ImputationProblem.of(typed, methods.values(), config.delivery.impute.columns)
        found = cls(run, methods, problem, [])
        found.tell(
            f"Data: {typed.source}, {len(typed.frame):,} rows.", *typed.notes, *problem.notes
        )
        if found.wanted is not None:
            problem.require_design()
            found.questions(found.wanted)
        return found

    def open(self, folder: Path) -> None:
        self.folder = self.run.open_folder(folder, like="impute")
        _ = self.export

    def tell(self, *lines: str) -> None:
        self.notes += lines
        self.run.display.describe(lines)

    @property
    def wanted(self) -> EstimandSettings | None:
        """Beside models or functions, statistics are given only on request."""
        wanted = self.run.config.study.wanted
        given = {key for key in ESTIMAND_KEYS if self.run.config.given.get(key) is not None}
        if not given:
            return None
        return wanted if given & {"statistics", "by"} else replace(wanted, statistics=())

    def questions(
        self, wanted: EstimandSettings, completed: Table | None = None
    ) -> PooledEstimands:
        completed = completed or self.problem.filled_at_random()
        return PooledEstimands.of(wanted, self.run.typed, self.problem, completed)

    @cached_property
    def workers(self) -> WholeDataWorkers:
        run = self.run
        return WholeDataWorkers(
            list(self.methods.values()), run.config.ray, run.session, run.display
        )

    @cached_property
    def _original(self) -> Original:
        return original_of(self.run.typed, {x: self.problem.gaps(x) for x in self.problem.columns})

    @cached_property
    def export(self) -> Export:
        return Export.checked(self.run, self._long([]), self.folder, "imputed")

    def _long(self, copies: list[Table]) -> Original:
        original = self._original
        names = [self.run.typed.spelling(x) for x in original.frame]
        table = original.with_frame(long_form(original.frame, names, self.problem, copies))
        return with_spss_number(table) if self.run.config.delivery.format == "sav" else table

    def deliver(self, name: str, advice: pd.DataFrame | None = None, why: str = "") -> Delivered:
        """The file is written first, so that nothing which follows can cost it."""
        from dist_sim.report.pages.imputation import Evidence, write_imputation_report

        run, problem, study = self.run, self.problem, self.run.config.study
        run.display.say(f"Filling {counted(len(problem.columns), 'column')} with {name}.")
        context = whole_context(study.seed, name, self.workers)
        try:
            imputed = problem.complete(self.methods[name], context)
        except MethodFailure as failure:
            raise InputError(f"{name}: {failure}") from None
        self.tell(*imputed.remarks)
        exported = self._write(imputed.copies)
        run.list_exceptions(problem.checked, self.folder)
        pooled = self._pool(imputed, context)
        checks = self._check(self.methods[name], imputed, context)
        information = {
            x: missing_information_of(x, problem.table, imputed.copies, problem.design)
            for x in checks
        }
        write_table(
            columns := columns_table(problem, checks, information), self.folder / "columns.csv"
        )
        shown = columns[["variable", "filled", "missing_information", "verdict"]].round(2)
        run.display.show_table(f"Gaps filled in each of {len(imputed.copies)} imputations", shown)
        self.tell(*warnings_of(checks))
        about = {
            **{"source": run.typed.source, "method": name, "why": why, "exported": exported.name},
            "description": describe_method(name, study.method.get(name, {})),
            **{"n_imputations": len(imputed.copies), "command": run.command},
            "settings": run.config.resolved(),
        }
        evidence = Evidence(problem, checks, columns, pooled, self.notes)
        report = write_imputation_report(self.folder, evidence, about, advice, run.display.warn)
        run.display.say(f"Imputed file: {exported}\nReport: {report}")
        return Delivered(columns, pooled, exported, report)

    def _write(self, copies: list[Table]) -> Path:
        path = self.export.write(table := self._long(copies))
        if path.suffix == ".dta":
            filled = [x for x in table.frame if self.run.typed.spelling(x) in self.problem.columns]
            commands = stata_commands(table, filled, path.name)
            write_bytes(path.with_suffix(".do"), commands.encode())
            self.tell(f"In Stata, `do {path.stem}.do` declares the file as mi data.")
        elif path.suffix == ".sav":
            self.tell(
                f"In SPSS, `SPLIT FILE LAYERED BY {SPSS_NUMBER}.` makes analyses pool the copies."
            )
        return path

    def _pool(self, imputed: Imputed, context: Context) -> pd.DataFrame | None:
        if self.wanted is None:
            return None
        questions = self.questions(self.wanted, imputed.copies[0])
        seed = context.branch("estimand").seed
        pooled = questions.pooled(
            imputed.copies, self.problem.design, seed, self.run.config.study.bootstrap
        )
        write_table(pooled, path := self.folder / "pooled.csv")
        for name, cells in pooled_cells(pooled[:_MOST_SHOWN]).groupby("statistic", sort=False):
            self.run.display.show_table(f"Pooled: {name}", cells.drop(columns="statistic"))
        self.run.display.say(f"All {len(pooled):,} pooled estimates: {path}")
        for message, rows in pooled[pooled.message != ""].groupby("message", sort=False):
            names = listing((rows.variable + " " + rows.statistic).str.strip().unique(), 3)
            self.tell(warning(f"{names}: {from_cell(str(message)).text}"))
        return pooled

    def _check(self, method: Any, imputed: Imputed, context: Context) -> dict[str, Checks]:
        checks = review(self.problem, imputed)
        if not self.run.config.delivery.impute.hide:
            return checks
        self.run.display.say("Imputing again with a few observed values hidden, as a check.")
        found = attempt(
            lambda: calibrate_by_hiding(self.problem, method, imputed.copies[0], context)
        )
        if isinstance(found, Outcome):
            self.tell(warning(f"the check on hidden values failed. {found.result.message}"))
            return checks
        return {name: own._replace(calibration=found.get(name)) for name, own in checks.items()}
