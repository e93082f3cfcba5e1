"""Run the studies behind task=advise, one for each population."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.execution.monitor import Monitor
from dist_sim.execution.scenario import ScenarioRun
from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings
from dist_sim.execution.simulate import StudyRun
from dist_sim.results.choice import Choice, judge
from dist_sim.results.mirror import Mirror
from dist_sim.results.performance import MeanPerformance
from dist_sim.results.rows import with_all_columns
from dist_sim.results.store import Store
from dist_sim.study.advice import POPULATIONS, AdvicePlan
from dist_sim.study.plan import Plan
from dist_sim.support.errors import WorkersLost


@dataclass
class AdviceStudies:
    """Ordinary studies, in subfolders of `folder`. `config` is the resolved configuration."""

    config: Mapping[str, Any]
    folder: Path
    ray: RaySettings
    session: Session
    monitor: Monitor
    mirror: Mirror

    def compare(self, plan: AdvicePlan) -> Choice:
        """Extend both studies in rounds, and drop the methods that cannot win. A round is judged
        on a fixed number of trials, so a resumed run makes the same decisions."""
        methods, may_drop = list(plan.real.methods), self.config["advise"]["drop"]
        checkpoints, counts = list(plan.checkpoints()), dict.fromkeys(methods, 0)
        trials, active = dict.fromkeys(POPULATIONS, pd.DataFrame({"method": []})), methods
        for count in checkpoints if may_drop else checkpoints[-1:]:
            # A dropped method comes back, and catches up, if the default that it lost to falls.
            while any(counts[name] < count for name in active):
                self.monitor.say(f"Up to trial {count} in each population: {', '.join(active)}.")
                for name, earlier in trials.items():
                    rows = self.run(name, plan.study(name, active, count, earlier.empty))
                    kept = earlier[~earlier.method.isin(rows.method)]
                    trials[name] = pd.concat([rows, kept], ignore_index=True) if len(kept) else rows
                counts |= dict.fromkeys(active, count)
                choice = judge(MeanPerformance(trials, methods))
                active = [name for name in methods if name not in choice.dropped]
            if choice.is_settled:
                break
        return choice

    def run(self, population: str, plan: Plan) -> pd.DataFrame:
        """The plan's rows. Only those that are not stored are computed."""
        config = {**self.config, **plan.settings.resolved()}
        quiet, found = _QuietMonitor(self.monitor, population), list[pd.DataFrame]()
        store = Store(self.folder / population, quiet.warn)
        scenario = ScenarioRun(plan, config, store, self.mirror.at(population))
        StudyRun([scenario], self.ray, self.session, quiet, lambda _, x: found.append(x)).execute()
        rows = with_all_columns(scenario.schedule.select(found[0]))
        if (lost := rows[rows.cause == "infrastructure"]).size:
            raise WorkersLost(
                f"Trials were lost, on which the advice must not depend. {lost.message.iloc[0]} "
                "Run the command again."
            )
        return rows


class _QuietMonitor(Monitor):
    """Passes on warnings and progress, but not the steps of each of the many rounds."""

    def __init__(self, monitor: Monitor, population: str) -> None:
        self._monitor, self._population = monitor, population

    def warn(self, text: str) -> None:
        self._monitor.warn(text)

    def progress(self, n_done: int, n_total: int, step: str) -> None:
        self._monitor.progress(n_done, n_total, f"{step} in the {self._population} population")

    def forecast(self, share_done: float, is_least: bool) -> None:
        self._monitor.forecast(share_done, is_least)

    def cluster(self, n_nodes: int, n_cores: int) -> None:
        self._monitor.cluster(n_nodes, n_cores)
