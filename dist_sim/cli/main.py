"""Parse the command line, and turn what can go wrong into a short message and an exit code."""

import argparse
import errno
import signal
import sys
from collections.abc import Sequence
from importlib import metadata

from dist_sim.errors import InputError, WorkersLost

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
  python -m dist_sim -m seed=1,2 method.GRF.n_estimators=100,500

main settings (docs/settings.md has all):
  task=           simulate (default), advise, estimate, adjust, impute, tree, importance,
                  summarize, replay
  experiment=     quick (default), full, extended
  data=           synthetic (default), table, ce; with data.path, data.target, data.weight
  population=     forest (default), linear, paper, complete
  variable_sets=  a list of core, ranked, all, or your own from data.variable_sets
  fractions=      a list of sampling fractions, each above 0 and at most 1
  methods=        a list of SIM, GCT, RCT, GCF, GRT, RRT, GRF, GMICE, MICE, AME, DRF, REG, STACK,
                  LOGIT, HOTDECK, FULL, or your own from method.NAME.source=file.py:function
  statistics=     for estimate and adjust: mean, proportion, total, median, q90; with by=<column>
  format=         for advise, adjust and impute: parquet (default), csv, dta, sav
  trials=, seed=, output=
  ray=            local (default), cluster; with ray.address, ray.num_cpus

Ctrl-C saves. The same command goes on from there, and more trials or methods extend a study."""


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        "python -m dist_sim", description=_HELP, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("settings", nargs="*", metavar="key=value")
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over key=a,b,c")
    parser.add_argument(
        "-c", "--cfg", nargs="?", const="job", choices=["job"], help="show the settings and stop"
    )
    parser.add_argument(
        "-cd", "--config-dir", help="a folder with your own experiment/ and data/ files"
    )
    parser.add_argument("--version", action="version", version=_version())
    options = parser.parse_intermixed_args(arguments)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    for name in "SIGINT", "SIGTERM":
        signal.signal(getattr(signal, name), _interrupt)
    try:
        from dist_sim.cli.jobs import run_jobs

        return run_jobs(options.settings, options.multirun, options.config_dir, bool(options.cfg))
    except (InputError, WorkersLost) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        if error.errno is None:
            raise
        print(f"Error: {_explain(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped. Run the same command again to go on.", file=sys.stderr)
        return 128 + _signals[-1]


_signals: list[int] = [signal.SIGINT]


def _interrupt(number: int, _: object) -> None:
    _signals.append(number)
    raise KeyboardInterrupt


def _version() -> str:
    try:
        return f"dist_sim {metadata.version('dist_sim')}"
    except metadata.PackageNotFoundError:
        return "dist_sim, not installed"


def _explain(error: OSError) -> str:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    fix = "The disk is full: free some space" if full else "Mend that or choose another output"
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror}. {fix}, then run the same command. Saved trials are kept."
