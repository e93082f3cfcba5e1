"""The forests as compiled for AVX-512, AVX2 and SSE4: their instructions, speed and result.

Each instruction set must be one that this CPU can run. ARM's is only read: the counting kernel's
portable vectors are compiled for it, and not run.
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

from benchmarks.speed.peers import Case, fastest, frame_of, make_case, python_peer
from benchmarks.support.common import estimate, load_ce, show
from dist_sim.trees.guide.lane_tests import score_blocks

PROCESSORS = {"x86-64-v4": "avx512bw", "x86-64-v3": "avx2", "x86-64-v2": "sse4.2"}
ARM = "aarch64-unknown-linux-gnu"


def cases(path: str) -> dict[str, Case]:
    survey = load_ce(path)
    return {x: make_case(survey.predictors, survey.target, x, seed=0) for x in ("GCF", "GRF")}


def counted(pattern: str, assembly: str) -> str:
    registers = Counter(re.findall(pattern, assembly, re.MULTILINE))
    return ", ".join(f"{count} on {name}" for name, count in registers.most_common())


def for_arm(code: str) -> str:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(ARM).create_target_machine(opt=3)
    module = binding.parse_assembly(code)
    module.triple, module.data_layout = ARM, str(machine.target_data)
    return machine.emit_assembly(module)


def measure(path: str) -> dict[str, object]:
    row: dict[str, object] = {}
    for name, case in cases(path).items():
        frame = frame_of(case)
        row[f"{name}'s estimate"] = repr(estimate(frame, name))
        row[name] = fastest(lambda: estimate(frame, name))  # noqa: B023
    (signature,) = score_blocks.signatures
    row["byte additions"] = counted(
        r"^\s*v?paddb\s.*%([xyz]mm)", score_blocks.inspect_asm(signature)
    )
    row["on ARM"] = counted(
        r"^\s*(?:add|sub)\s+v\d+\.(\d+b)", for_arm(score_blocks.inspect_llvm(signature))
    )
    return row


def run(options: Namespace) -> None:
    rows, features = [], binding.get_host_cpu_features()
    for name in (name for name, needed in PROCESSORS.items() if features.get(needed)):
        with tempfile.TemporaryDirectory() as cache:
            target = {
                "NUMBA_CPU_NAME": name,
                "NUMBA_CPU_FEATURES": f"+{PROCESSORS[name]}",
                "NUMBA_CACHE_DIR": cache,
            }
            command = [sys.executable, "-m", __name__, options.ce]
            output = subprocess.check_output(command, env={**os.environ, **target})
        rows.append({"compiled for": f"{name} ({PROCESSORS[name]})", **json.loads(output)})
    table = pd.DataFrame(rows)
    for name, case in cases(options.ce).items():
        table[f"LightGBM over {name}"] = python_peer("LightGBM", case)[0] / table[name]
    show("Seconds from a DataFrame of 977 rows and 548 predictors to the estimate", table)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
