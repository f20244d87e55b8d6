"""The report's chains, where the families are plain to see."""

import numpy as np

import mstpp
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.kernels import Exponential, Gaussian
from mstpp.plots import report_html


def fit_of(t, xy, node):
    region = mstpp.Region.box(0, 0, 10, 10)
    events = mstpp.Events.from_arrays(t, xy, node, nodes="AB", window=(0, 100), region=region)
    background = FittedUniform(np.full(2, 0.05), 0.0, region)
    return mstpp.Fit.from_parameters(events, [[0, 0.5], [0.5, 0]], Exponential(1.0), Gaussian(0.1), background)


def column(page, index):
    return page.locator(f"#chain-table tbody td:nth-child({index})").all_inner_texts()


def test_families_are_listed_by_size_with_their_input_rows(show):
    # Rows 4, 2 and 0 answer each other, and so do rows 1 and 5. Row 3 is alone.
    xy = [[1, 1.1], [5, 5], [1.1, 1], [9, 9], [1, 1], [5, 5]]
    fit = fit_of([12, 50, 11, 70, 10, 59], xy, [0, 1, 1, 0, 0, 0])
    page = show(report_html(fit))
    assert page.locator("#families button").all_inner_texts() == ["3 events", "2 events"]
    assert column(page, 2) == ["4", "2", "0"]
    assert [text[-1] for text in column(page, 3)] == ["A", "B", "A"]
    assert [text.split(":")[0] for text in column(page, 5)] == ["nothing", "event 1", "event 2"]
    assert page.locator("#chain-map .member").count() == page.locator("#chain-timeline .member").count() == 3

    page.get_by_role("button", name="2 events").click()
    triggering = 0.5 * np.exp(-9) / (2 * np.pi * 0.1**2)
    assert column(page, 6) == ["1.00", f"{triggering / (triggering + 0.05 / 100):.2f}"]
    first, second = (mark.bounding_box() for mark in page.locator("#chain-map circle").all())
    assert np.hypot(first["x"] - second["x"], first["y"] - second["y"]) > 15


def test_events_that_are_all_alone_have_no_chains():
    assert 'id="chains"' not in report_html(fit_of([10, 50, 90], [[1, 1], [5, 5], [9, 9]], [0, 1, 0]))
