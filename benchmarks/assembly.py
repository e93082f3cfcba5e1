"""The counting loop as compiled for AVX-512, AVX2 and SSE4: its instructions, speed and result.

Each instruction set must be one that this CPU can run.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections import Counter

import pandas as pd
from llvmlite import binding

from benchmarks.common import load_ce, show, timed
from benchmarks.peers import make_case
from dist_sim.inference.apply import apply_method
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import build_method
from dist_sim.trees.guide.lane_tests import score_blocks

PROCESSORS = {"x86-64-v4": "avx512bw", "x86-64-v3": "avx2", "x86-64-v2": "sse4.2"}


def measure(path: str) -> dict[str, object]:
    survey, method = load_ce(path), build_method("GCF", {})
    sample = make_case(survey.predictors, survey.target, "GCF", seed=0).sample
    seconds, result = min(
        (timed(apply_method, method, sample, Context(0)) for _ in range(3)), key=lambda x: x[0]
    )
    assembly = score_blocks.inspect_asm(score_blocks.signatures[0])
    registers = Counter(re.findall(r"^\s*v?paddb\s.*%([xyz]mm)", assembly, re.MULTILINE))
    counted = ", ".join(f"{count} on {name}" for name, count in registers.most_common())
    return {
        "byte additions": counted,
        "GCF seconds": seconds,
        "estimate": repr(result.result.estimate),
    }


def run(options: Namespace) -> None:
    rows, features = [], binding.get_host_cpu_features()
    for name in (name for name, needed in PROCESSORS.items() if features.get(needed)):
        with tempfile.TemporaryDirectory() as cache:
            target = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-m", __name__, options.ce]
            output = subprocess.check_output(command, env={**os.environ, **target})
        rows.append({"compiled for": f"{name} ({PROCESSORS[name]})", **json.loads(output)})
    show("977 rows and 548 predictors", pd.DataFrame(rows))


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
