"""task=advise without a target: compare the imputers on the file, and impute it with the best."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from scipy.special import ndtr

from dist_sim.execution.advice import AdviceStudies
from dist_sim.inference.estimands.catalogue import EstimandSettings
from dist_sim.inference.pooled_table import KEYS
from dist_sim.methods.registry import IMPUTERS
from dist_sim.report.tables.imputation import advice_cells
from dist_sim.report.text import counted, write_table
from dist_sim.results.choice import LEAST_COVERAGE, judge
from dist_sim.results.performance import ImputerPerformance
from dist_sim.study.advice import plan_imputer_advice, too_wide
from dist_sim.study.plan import Plan
from dist_sim.study.population.whole_file import has_std_error, split_statistic
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.cells import is_gap
from dist_sim.tasks.impute import Imputation
from dist_sim.tasks.run import Run
from dist_sim.tasks.settings import make_config

_N_TRIALS, _MOST_ROWS = 10, 5000


@dataclass(frozen=True, repr=False, eq=False)
class ImputationAdvice:
    """The recommended imputer and the evidence for it. `advise` returns it if it has no target.

    Attributes
    ----------
    method : str
        The recommended method.
    reason : str
        Why, in words.
    table : pandas.DataFrame
        Each method's record in the simulation, as in advice.csv.
    pooled : pandas.DataFrame or None
        The estimates of any ``models`` or ``statistics``, as in pooled.csv.
    imputed : pathlib.Path
        The imputed file.
    output : pathlib.Path
        The folder with that file and report.html.
    """

    method: str
    reason: str
    table: pd.DataFrame
    pooled: pd.DataFrame | None
    imputed: Path
    output: Path

    def __repr__(self) -> str:
        return f"{self.reason}\nImputed file: {self.imputed}\nReport: {self.output / 'report.html'}"


def advise_imputation(run: Run) -> ImputationAdvice:
    given = run.config.given
    unused = [x for x in ("sampling", "population", "variable_sets") if given.get(x)]
    if unused:
        raise InputError(
            f"{unused[0]} needs data.target. Without one, task=advise compares imputers."
        )
    if given.get("methods") is None:
        own = [name for name, settings in run.config.study.method.items() if "source" in settings]
        study = make_config({**given, "methods": [*IMPUTERS, *own]}).study
        run.config = replace(run.config, study=study)
    imputation = Imputation.begin(run)
    problem = imputation.problem
    problem.require_design()
    if not any(is_gap(problem.table.column(name)).any() for name in problem.columns):
        raise InputError(
            "There is no gap to fill. If a code marks one, list it in data.missing_codes."
        )
    plans = _plan_studies(imputation)
    first = next(iter(plans.values()))
    imputation.open(advice_folder(run, first))
    studies = advice_studies(run, imputation.folder)
    trials = _scored({name: studies.run(name, plan) for name, plan in plans.items()}, first)
    choice = judge(ImputerPerformance(trials, list(first.methods)))
    table, method = choice.table.reset_index(), choice.method
    write_table(trials, imputation.folder / "advice_trials.csv")
    write_table(table, imputation.folder / "advice.csv")
    title = "Each imputer's mean over all figures, in standard errors of a complete sample"
    run.display.show_table(title, advice_cells(table))
    if method is None:
        raise InputError(
            f"Every imputer failed in over 5% of the trials. advice_trials.csv in "
            f"{imputation.folder} says why."
        )
    reason = _reason(choice.table, method)
    if not (coverage := choice.table.coverage[method]) >= LEAST_COVERAGE:
        imputation.tell(
            warning(f"in the trials, the 95% intervals of {method} covered only {coverage:.1%}.")
        )
    run.display.say(reason)
    done = imputation.deliver(method, table, reason)
    return ImputationAdvice(method, reason, table, done.pooled, done.exported, imputation.folder)


def advice_folder(run: Run, plan: Plan) -> Path:
    """The same for any number of trials, so that a larger one goes on from those stored."""
    methods = dict(plan.method_settings)
    if run.config.given.get("methods") is None:
        methods.pop("RATIO", None)  # release 1.2 left it out, and its folders go on
    return run.config.folder_named("advise", [plan.basis, methods])


def advice_studies(run: Run, folder: Path) -> AdviceStudies:
    config, mirror = run.config, run.config.mirror_of(folder)
    return AdviceStudies(config.resolved(), folder, config.ray, run.session, run.display, mirror)


def _plan_studies(imputation: Imputation) -> dict[str, Plan]:
    config, problem = imputation.run.config, imputation.problem
    methods = sorted(imputation.methods, key=lambda x: (*IMPUTERS, x).index(x))
    if config.given.get("methods") is None:
        for name, reason in too_wide(problem.table.select(problem.variables)).items():
            if name in methods:
                methods.remove(name)
                imputation.tell(f"{name} is left out: {reason}.")
    n_rows = config.delivery.advise.max_rows or _MOST_ROWS
    if n_rows < len(problem.table):
        imputation.tell(
            f"The trials use {n_rows:,} of the {len(problem.table):,} rows, drawn at random. Bias "
            "weighs more in the whole table. advise.max_rows raises the limit."
        )
    count = _N_TRIALS if config.given.get("trials") is None else config.study.trials
    imputation.tell(f"Each imputer gets {counted(count, 'trial')} on each of two completed copies.")
    wanted, source = imputation.wanted or EstimandSettings(), imputation.run.typed.source
    settings = replace(config.study, methods=tuple(methods), trials=count, wanted=wanted)
    return plan_imputer_advice(problem, imputation.questions(wanted), settings, source, n_rows)


def _scored(studies: dict[str, pd.DataFrame], plan: Plan) -> pd.DataFrame:
    """advice_trials.csv. Its `error` is from the truth, in the truth's standard errors.

    Every trial has the same rows, so sampling error is added by formula: with an error e and an
    interval of half-width h, the population's value is covered with probability
    Phi(h - e) - Phi(-h - e).
    """
    rows = pd.concat(
        x[x.method == method].assign(population=name)
        for name, x in studies.items()
        for method in plan.methods
    ).sort_values("trial", kind="stable")
    rows = rows[has_std_error(rows.truth, rows.truth_std_error)].reset_index(drop=True)
    error, low, high = (
        (rows[x] - rows.truth) / rows.truth_std_error for x in ("estimate", "ci_low", "ci_high")
    )
    rows = rows.assign(
        **split_statistic(rows.statistic), error=error, coverage=ndtr(high) - ndtr(low)
    )
    return rows[[*KEYS, "population", "trial", "method", "error", "coverage", "message"]]


def _reason(table: pd.DataFrame, method: str) -> str:
    first, own = table.index[0], table.loc[method]
    record = f"Its RMSE is {own.rmse:.2f} standard errors, and its coverage {own.coverage:.0%}."
    if method == first:
        return f"Use {method}: no other imputer clearly beat it. {record}"
    if own.rmse_ratio < 1:
        return f"Use {method}: its RMSE was clearly the lowest. {record}"
    return f"Use {method}: {first} failed too often, or its intervals covered too seldom. {record}"
