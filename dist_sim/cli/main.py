"""Parse the command line, and turn what can go wrong into a short message and an exit code."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from textwrap import wrap
from typing import NoReturn

from dist_sim.results.remote import has_unanswered_call
from dist_sim.support import interrupts
from dist_sim.support.errors import InputError, WorkersLost, is_full_disk

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_HELP = """\
Find out by simulation which treatment of nonresponse estimates a survey mean best, then apply it.

examples:
  python -m dist_sim task=advise data=table data.path=my.csv data.target=income
  python -m dist_sim                      a quick study of a synthetic survey
  python -m dist_sim experiment=full      the grid of Loh, Eltinge, Cho and Li
  python -m dist_sim data=table data.path=my.csv data.target=income
  python -m dist_sim data=ce data.path=intrvw13.zip task=estimate
  python -m dist_sim data=table data.path=my.sav data.target=income task=adjust format=sav
  python -m dist_sim 'methods=[SIM,GRF]' 'fractions=[0.05,0.25]' trials=200 output=runs/a
  python -m dist_sim 'vary={{seed:[1,2],method.GRF.n_estimators:[100,500]}}'
  python -m dist_sim data=generator data.source=my.py:make data.target=y method.A.source=my.R:fill

main settings (docs/settings.md has all):
  task=           {tasks}
  experiment=     quick (default), full, extended
  data=           synthetic (default), table, ce, generator; with data.path, data.target
  population=     forest (default), linear, paper, complete
  variable_sets=  a list of core, ranked, all, or your own from data.variable_sets
  fractions=      a list of sampling fractions, each above 0 and at most 1
  methods=        {methods}
  statistics=     for estimate and adjust: mean, proportion, total, median, q90, shares; by=<column>
  totals=         for reweight, estimate and adjust: a file of known totals to calibrate to
  format=         for advise, adjust, reweight and impute: parquet (default), csv, dta, sav
  trials=, seed=, output=
  mirror=         a folder or URL, such as s3://bucket/study, that keeps a copy of the store
  ray=            local (default), cluster, slurm; with ray.address, ray.num_cpus

Ctrl-C saves. The same command goes on from there, and more trials or methods extend a study."""


def command(program: str = "dist-sim") -> NoReturn:
    """The whole life of a process, which `main` alone is not: it also takes over the signals."""
    for number in interrupts.SIGNALS:
        signal.signal(number, interrupts.stop)
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # for the user's own modules, as under `python -m`
    # A command's objects mostly live until it ends, and Python would search them again and again.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    code = main(sys.argv[1:], program)
    for number in interrupts.SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # or the exit takes a second to free what the system frees anyway
    if has_unanswered_call():
        sys.stdout.flush()
        os._exit(code)
    sys.exit(code)


class _Parser(argparse.ArgumentParser):
    def format_help(self) -> str:
        from dist_sim.methods.registry import BUILT_IN  # slow, as in `_version`
        from dist_sim.tasks.table import TASKS

        wrapped = "\n" + " " * 18
        own = "or your own from method.NAME.source=file.py:function"
        self.description = _HELP.replace("python -m dist_sim", self.prog).format(
            tasks=wrapped.join(wrap(f"{', '.join(TASKS)}; by default simulate", 80)),
            methods=wrapped.join(wrap(f"a list of {', '.join(BUILT_IN)}, {own}", 80)),
        )
        return super().format_help()


def main(arguments: Sequence[str], program: str = "python -m dist_sim") -> int:
    parser = _Parser(program, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("settings", nargs="*", metavar="key=value")
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over key=a,b,c")
    parser.add_argument(
        "-c", "--cfg", nargs="?", const="job", choices=["job"], help="show the settings and stop"
    )
    parser.add_argument(
        "-cd", "--config-dir", help="a folder with your own experiment/, data/ or method/ files"
    )
    parser.add_argument("--version", action="version", version=_version())
    options = parser.parse_intermixed_args(arguments)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        from dist_sim.cli.jobs import run_command

        return run_command(
            program, options.settings, options.multirun, options.config_dir, bool(options.cfg)
        )
    except (InputError, WorkersLost) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        if error.errno is None:
            raise
        print(f"Error: {_explain(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(interrupts.STOPPED, file=sys.stderr)
        return interrupts.exit_code()


def _version() -> str:
    from importlib import metadata  # slow, so not before the signals are handled

    try:
        return f"dist_sim {metadata.version('dist_sim')}"
    except metadata.PackageNotFoundError:
        return "dist_sim, not installed"


def _explain(error: OSError) -> str:
    full = is_full_disk(error)
    fix = "The disk is full: free some space" if full else "Mend that or choose another output"
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror}. {fix}, then run the same command. Saved trials are kept."
