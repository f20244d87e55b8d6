"""Recover a process from 30% of about 100,000 events: python -m experiments.unreported_recovery [METHOD] [RUNS]"""

import sys
from dataclasses import astuple
from time import perf_counter, process_time

import numpy as np
import pandas as pd

from experiments.common import output_path, print_table
from experiments.unreported_common import CENTRES, city, errors, parameters
from mstpp import Region
from mstpp.unreported import correct, thin

RATE = 0.3
# The truth, the days, the region and the background's centres. Neither method is told the background.
SCENES = {
    "city": (parameters(100, 0.6, 0.2, 0.1), 408, Region.box(-25, -50, 25, 50), CENTRES),
    "square": (parameters(50, 0.5, 1.0, 0.2), 1000, Region.box(0, 0, 20, 20), None),
}


def main(method: str = "moments", runs: str = "1") -> None:
    for name, (truth, days, region, centres) in SCENES.items():
        rows, misses, covered = [], [], []
        for seed in range(int(runs)):
            whole = city(truth, days, region, seed, centres)
            seen, wall, cpu = thin(whole, RATE, seed=seed), perf_counter(), process_time()
            result = correct(seen, RATE, method=method, seed=seed)
            spent = f"{perf_counter() - wall:.0f} ({process_time() - cpu:.0f})"
            shared = {"seed": seed, "events": f"{len(seen):,} of {len(whole):,}"}
            rows.append({**shared, "method": "naive EM", **errors(result.naive, truth), "seconds (CPU)": ""})
            rows.append({**shared, "method": method, **errors(result.estimate, truth), "seconds (CPU)": spent})
            misses.append(np.abs(np.divide(astuple(result.estimate), astuple(truth)) - 1))
            if result.lower and result.upper:
                true = np.array(astuple(truth))
                covered.append((astuple(result.lower) <= true) & (true <= astuple(result.upper)))
            if result.history is not None and result.starts is not None:
                result.history.to_csv(output_path(f"unreported/{name}_{seed}_history.csv"), index=False)
                print_table(f"{name}, seed {seed}: where each start ended", result.starts)
        print_table(f"{name}: {truth}", pd.DataFrame(rows))
        print("Largest error of each parameter:", ", ".join(f"{miss:.1%}" for miss in np.max(misses, axis=0)))
        if covered:
            print(f"95% intervals held the truth in {np.sum(covered)} of {np.size(covered)} cases.")


if __name__ == "__main__":
    main(*sys.argv[1:])
