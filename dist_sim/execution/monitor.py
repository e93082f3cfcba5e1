"""How a run tells its caller what is going on."""

import warnings


class Monitor:
    """Silent but for warnings. The command line has a subclass that prints."""

    def say(self, text: str) -> None:
        """A step begins."""

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)

    def progress(self, n_done: int, n_total: int, step: str) -> None:
        """How far a step has come. `step` names what is counted, as in "Trials"."""

    def forecast(self, share_done: float, is_least: bool) -> None:
        """The share of the present step's work that is done, where counting would mislead. With
        `is_least`, it may be more."""

    def cluster(self, n_nodes: int, n_cores: int) -> None:
        """A cluster is joined, or its size has changed."""
        nodes, cores = "s" * (n_nodes != 1), "s" * (n_cores != 1)
        self.say(f"The cluster has {n_nodes:,} node{nodes} and {n_cores:,} core{cores}.")
