"""How well a study has used its machines. A manifest has a record for each run, under `usage`."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Usage:
    """Of one run's trials. `core_seconds` count every core that could have run some."""

    run: str = field(default_factory=lambda: secrets.token_hex(4))
    nodes: list[str] = field(default_factory=list)
    core_seconds: float = 0.0
    method_seconds: float = 0.0
    n_repeated: int = 0

    def add(self, node: str, seconds: float) -> None:
        self.nodes += [node] * (node not in self.nodes)
        self.method_seconds += seconds


def usage_facts(manifests: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """The scenarios of one run each have its record. A run that was killed has left none."""
    runs = {x["run"]: Usage(**x) for manifest in manifests for x in manifest.get("usage", ())}
    if not (seconds := sum(x.core_seconds for x in runs.values())):
        return {}
    share = min(sum(x.method_seconds for x in runs.values()) / seconds, 1)
    most, several = max(len(x.nodes) for x in runs.values()), len(runs) > 1
    return {
        "Nodes": f"{'up to ' * several}{most:,}" + f", in {len(runs)} runs" * several,
        "Core-hours": f"{seconds / 3600:.3g} for the trials, {share:.0%} of them in methods",
        "Trials run again": f"{sum(x.n_repeated for x in runs.values()):,}",
    }
