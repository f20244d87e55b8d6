"""Draw the checks of a fit to the simulated sample: python -m experiments.checks_figure"""

from matplotlib.figure import Figure

import mstpp
from experiments.common import output_path
from mstpp import checks, plots


def main() -> None:
    fit = mstpp.Hawkes.multiscale().fit(mstpp.read_events("datasets/sample.csv"))
    figure = Figure(figsize=(12, 9), layout="constrained")
    axes = figure.subplots(2, 2, height_ratios=(2, 3)).ravel()
    plots.intensity_path(fit, ax=axes[0])
    plots.residual_qq(checks.time_residuals(fit), ax=axes[1])
    plots.residual_map(checks.space_residuals(fit), ax=axes[2])
    plots.forecast_map(checks.forecast(fit, 7, cell_size=0.5), ax=axes[3])
    figure.savefig(path := output_path("checks.png"), dpi=70)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
