"""The speed of a Cox-Hawkes fit. Run ``python -m experiments.benchmarks.cox [PART ...]``.

The part `bstpp` needs BSTPP_PYTHON to name the interpreter of an environment that holds BSTPP.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter, process_time

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from experiments.common import data_path, print_table
from experiments.cox_chicago import TABLE_2
from experiments.cox_common import Process, bstpp_python, run_parts
from mstpp.cox import CoxHawkes
from mstpp.cox.problem import Problem

_DEMO_STEPS, _TIMED_STEPS = 15_000, 200


def _whole_command() -> tuple[float, float, float]:
    """Return the wall seconds, CPU seconds and peak GB of ``mstpp cox`` on Chicago, with nothing compiled before."""
    folder = data_path("chicago-shootings")
    files = {"--region": "boundaries.zip", "--covariates": "covariates.zip", "--test": "2023.csv"}
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "mstpp", "cox", str(folder / "2022.csv"), "--out", f"{scratch}/out"]
        command += [f"{flag}={folder / name}" for flag, name in files.items()]
        command += ["--covariate-columns", ",".join(TABLE_2)]
        began = perf_counter()
        subprocess.run(command, check=True, capture_output=True, env={**os.environ, "XDG_CACHE_HOME": scratch})
        wall, usage = perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def bstpp() -> None:
    """The whole default command on Chicago, against the SVI steps alone of BSTPP's demo."""
    python, ours = bstpp_python(), _whole_command()
    # -P keeps this folder, whose files could shadow libraries, off the other interpreter's path.
    script = [python, "-P", str(Path(__file__).with_name("cox_bstpp.py")), str(_TIMED_STEPS)]
    pace = json.loads(subprocess.check_output([*script, *TABLE_2], text=True).splitlines()[-1])
    theirs = (_DEMO_STEPS * pace["wall"], _DEMO_STEPS * pace["cpu"], pace["memory"])
    rows = [
        (name, *(f"{value:.1f}" for value in values))
        for name, values in (("mstpp cox", ours), ("BSTPP", theirs), ("ratio", np.divide(theirs, ours)))
    ]
    title = f"Chicago; BSTPP's {_DEMO_STEPS:,} steps are scaled from {_TIMED_STEPS}"
    print_table(title, pd.DataFrame(rows, columns=["", "wall s", "CPU s", "peak GB"]))


def scaling() -> None:
    """The cost of one step, which is one gradient, as the window grows at a constant rate of events."""
    rows, model = [], CoxHawkes(max_lag=10.0, max_distance=0.1)
    for factor in (1, 10, 100):
        duration = 50.0 * factor
        events = Process(background=600 * factor, duration=duration, lengths=(duration / 5, 0.25)).draw(0)
        with jax.enable_x64(True), threadpool_limits(1):
            problem = Problem(model, events, None)
            target = problem.target(problem.first_limits)
            x, runs = target.position(problem.start(problem.first_limits / 4)), []
            for _ in range(7):
                began = process_time()
                for _ in range(max(300 // factor, 5)):
                    target.gradient(x)
                runs.append((process_time() - began) / max(300 // factor, 5))
        rows.append((len(events), round(duration), round(problem.pairs(problem.first_limits)), 1000 * np.median(runs)))
    table = pd.DataFrame(rows, columns=["events", "duration", "pairs", "CPU ms a step"])
    ratios = (table["CPU ms a step"] / table["CPU ms a step"].shift())[1:]
    print_table("Steps of SVI", table.assign(ratio=["", *ratios]))


if __name__ == "__main__":
    run_parts(__doc__, bstpp, scaling)
