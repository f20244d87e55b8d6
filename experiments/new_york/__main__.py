"""Friendships from the Gowalla check-ins of New York: every figure of docs/experiments/new-york.md."""

import argparse
import warnings

import mstpp
from experiments.new_york import cost, models, ties

PARTS = ("ties", "forms", "models", "cost")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="compare only the first model")
    parser.add_argument("--reuse", action="store_true", help="keep the fits of an earlier run, for ties and forms")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    warnings.simplefilter("ignore", mstpp.FitWarning)
    warnings.simplefilter("ignore", mstpp.DataWarning)
    run = {
        "ties": lambda: ties.on_each_set(options.reuse),
        "forms": lambda: ties.in_other_forms(options.reuse),
        "models": lambda: models.compare(options.quick),
        "cost": cost.measure,
    }
    for part in options.parts or PARTS:
        run[part]()


if __name__ == "__main__":
    main()
