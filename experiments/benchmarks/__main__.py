"""Measure speed, memory and resilience side by side, on Linux. docs/benchmarks.md gives the method."""

import argparse
import warnings

from experiments.benchmarks import engine, knox, peers, race, resilience, scale

# The commands whose memory is measured come first, while this process is still small.
PARTS = (race.first_release, scale.growth, scale.nodes, engine.sweep, peers.peers)
PARTS += (resilience.dask, resilience.resume, knox.near_repeat, race.first_release_nodes)


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Any of {', '.join(parts)}. Default: all.")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    print("| Measure | Result | Behind it |\n|---|---|---|")
    for name in chosen:
        for row in parts[name]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
