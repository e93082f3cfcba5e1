"""How a run tells its caller what is going on."""

import warnings


class Monitor:
    """Silent but for warnings. The command line has a subclass that prints."""

    def say(self, text: str) -> None:
        """A step begins."""

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)

    def progress(self, n_done: int, n_total: int) -> None:
        """Trials finished in this run, and their total as far as it is known."""
