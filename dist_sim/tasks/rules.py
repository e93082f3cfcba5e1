"""task=rules: propose a questionnaire's rules from the data, and check any that were given."""

from pathlib import Path
from textwrap import indent

import pandas as pd

from dist_sim.support.atomic import write_bytes
from dist_sim.survey.rules.finding.proposals import as_rules, as_yaml, propose
from dist_sim.survey.rules.finding.spelling import yaml_entry
from dist_sim.survey.rules.questionnaire import check_table
from dist_sim.tasks.run import Run

_MOST_SHOWN = 30


def rules(run: Run) -> pd.DataFrame:
    config, display, typed = run.config, run.display, run.typed
    folder = run.open_folder(config.folder_named("rules", config.resolved()["data"]))
    display.say(f"Data: {typed.source}, {len(typed.frame):,} rows.")
    display.describe(typed.notes)
    if typed.settings.rules not in (None, "auto"):
        checked = check_table(typed)
        display.describe(checked.notes)
        display.say(f"The given rules can be used. Exceptions: {len(checked.exceptions):,}.")
        run.list_exceptions(checked, folder)
    proposals = propose(typed)
    path = _write_beside_edits(as_yaml(proposals, typed.source), folder)
    found = as_rules(proposals)
    rows = [(x, name, _in_one_line(entry)) for x in found for name, entry in found[x].items()]
    table = pd.DataFrame(rows, columns=["section", "variable", "rule"])
    if len(table):
        title = f"The first {_MOST_SHOWN} rules" if len(table) > _MOST_SHOWN else "Proposed rules"
        display.say(f"\n{title}")
        lines = []
        for section, names in table.head(_MOST_SHOWN).groupby("section", sort=False)["variable"]:
            entries = found[str(section)]
            lines += [f"{section}:", *(indent(yaml_entry(x, entries[x]), "  ") for x in names)]
        display.say("\n".join(lines))
    display.say(f"Rules found: {len(table):,}. With their evidence: {path}")
    return table


def _in_one_line(entry: str | list[str] | dict[str, str]) -> str:
    if isinstance(entry, dict):
        return "; ".join(f"{value} if {condition}" for value, condition in entry.items())
    return entry if isinstance(entry, str) else ", ".join(entry)


def _write_beside_edits(text: str, folder: Path) -> Path:
    """Users edit rules.yaml, so a file with other contents is never replaced."""
    path, number = folder / "rules.yaml", 1
    while path.exists() and path.read_bytes() not in (b"", text.encode()):
        path = folder / f"rules-{(number := number + 1)}.yaml"
    write_bytes(path, text.encode())
    return path
