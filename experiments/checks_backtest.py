"""Weekly forecasts of Chicago's assaults in 2019, beside a static map: python -m experiments.checks_backtest"""

import numpy as np
import pandas as pd

import mstpp
from experiments.common import data_path, output_path, print_table
from mstpp import checks

WEEKS, REFIT_EVERY, CELL_KM = 52, 13, 0.5


def main() -> None:
    events = mstpp.read_events(data_path("chicago-assaults/assaults.csv.gz"), node="loc_cat")
    table = checks.backtest(
        mstpp.Hawkes.multiscale(), events, 7, folds=WEEKS, refit_every=REFIT_EVERY, cell_size=CELL_KM
    )
    table.to_csv(output_path("backtest.csv"), index=False)
    rows = [
        {
            "method": method,
            "events in hot spots": f"{part['hits'].sum():,} of {part['observed'].sum():,}",
            "RMSE of a cell": f"{np.sqrt(np.mean(part['rmse'] ** 2)):.4f}",
            "mean error of the total": (part["expected"] - part["observed"]).abs().mean(),
            "totals within the 90% interval": f"{part['covered'].sum()} of {len(part)}",
        }
        for method, part in table.groupby("method")
    ]
    print_table(f"{len(events):,} events; the last {WEEKS} weeks", pd.DataFrame(rows))
    hits = table.pivot(index="fold", columns="method", values="hits")
    lead = hits["model"] - hits["static"]
    print(f"The model's lead in hits a week: {lead.mean():.2f}, with a standard error of {lead.sem():.2f}")


if __name__ == "__main__":
    main()
