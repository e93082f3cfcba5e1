"""The errors that users meet. Each message names the cause and, where one exists, the fix."""


class InputError(ValueError):
    """A file, column or setting that cannot be used. The command line shows no traceback for it."""


class MethodFailure(RuntimeError):
    """A method cannot give an estimate for this sample. A study records it as a failed row."""


class WorkersLost(RuntimeError):
    """The machines failed, not the method."""
