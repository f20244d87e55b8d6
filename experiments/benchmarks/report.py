"""How long the report takes to make and to open, and its size, for a million simulated events of 7,000 nodes.

Run ``python -m experiments.benchmarks.report``. It needs Chromium on the PATH, and the dev extra.
"""

import shutil
from time import perf_counter

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

import mstpp
from experiments.common import output_path, print_table
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.kernels import Exponential, Gaussian
from mstpp.plots import report_html
from mstpp.simulation import example

EVENTS, NODES = 1_000_000, 7000


def main() -> None:
    simulation, network = example(EVENTS, NODES)
    events = simulation.events.select(simulation.events.region.contains(*simulation.events.xy.T))
    background = FittedUniform(np.full(NODES, EVENTS / 2 / NODES / events.duration), 0.0, events.region)
    fit = mstpp.Fit.from_parameters(events, network.K, Exponential(1.0), Gaussian(0.1), background)
    # A command has tested the edges before it makes the report.
    row = {"events": f"{len(events):,}", "nodes": f"{NODES:,}", "edges": f"{len(fit.edges):,}"}

    path, began = output_path("report.html"), perf_counter()
    path.write_text(report_html(fit, communities=network.community), encoding="utf-8")
    row |= {"make (s)": f"{perf_counter() - began:.1f}", "size (kB)": f"{path.stat().st_size / 1000:.0f}"}
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began = perf_counter()
        page.goto(path.resolve().as_uri())
        row["open (s)"] = f"{perf_counter() - began:.1f}"
    print_table("The report", pd.DataFrame([row]))


if __name__ == "__main__":
    main()
