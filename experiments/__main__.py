"""Remeasure the figures in the docs. Each run's tables go to results/experiments, and its pictures to docs/images."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from experiments.common import output_path

# Each module with its arguments. The benchmarks come last, and want the machine to themselves.
RUNS = [
    "concepts_figure",
    "report_figure",
    "checks_figure",
    "point_processes",
    "tutorials",
    "crime_networks",
    "cartels",
    "shootings",
    "districts",
    "near_repeat",
    "motif_nulls",
    "checks_calibration",
    "checks_backtest",
    "controls",
    "scales",
    "attribution",
    "block_model",
    "new_york",
    "cox_chicago",
    "cox_recovery",
    "cox_prediction",
    "cox_priors",
    "unreported_recovery moments 5",
    "unreported_recovery wgan 1",
    "unreported_bogota",
    "unreported_bogota grid",
    "benchmarks",
    "benchmarks.motifs",
    "benchmarks.report",
    "benchmarks.cox",
]
# The pictures that the docs show under another name.
RENAMED = {"point-processes.png": "point_processes/all.png", "cox.png": "cox_simulation.png"}


def measure(run: str) -> bool:
    """Run one experiment in a process of its own, keep what it prints, and say whether it succeeded."""
    module, *arguments = run.split()
    log = output_path(f"{run.replace(' ', '-')}.txt")
    print(f"{run}: writing {log}", flush=True)
    with log.open("w") as output:
        command = [sys.executable, "-m", f"experiments.{module}", *arguments]
        return subprocess.run(command, stdout=output, stderr=subprocess.STDOUT).returncode == 0


def copy_pictures() -> None:
    """Replace each picture in the docs that has been drawn since."""
    for shown in Path("docs/images").glob("*.png"):
        drawn = output_path(RENAMED.get(shown.name, shown.name))
        if drawn.exists() and drawn.stat().st_mtime > shown.stat().st_mtime:
            shutil.copy(drawn, shown)


def main() -> None:
    known = list(dict.fromkeys(run.split()[0] for run in RUNS))
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Any of {', '.join(known)}. Default: all.")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no experiment called {', '.join(sorted(unknown))}")
    failed = [run for run in RUNS if run.split()[0] in names and not measure(run)]
    copy_pictures()
    if failed:
        raise SystemExit(f"These stopped early, and the end of each one's file says why: {', '.join(failed)}")


if __name__ == "__main__":
    main()
