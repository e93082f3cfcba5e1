"""The code of an earlier release, from this checkout's history, to time beside today's."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASE = "7240f67"  # version 1.1.0


def unpacked(commit: str, folder: Path | str) -> Path:
    """A folder for PYTHONPATH. It is kept, so that its kernels are compiled only once."""
    code = Path(folder, commit).absolute()
    if not code.is_dir():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        code.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", code], input=archive, check=True)
    return code
