"""The report's likeliest ties."""

import numpy as np
import pytest

import mstpp
from mstpp import analysis
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.kernels import Exponential, Gaussian
from mstpp.output.report.ties import ties_section, with_section
from mstpp.plots import report_html
from tests.output.labels import HOSTILE


def fit_of(labels):
    """The second node joins the first 30 times, at 3 places. The others go their own ways."""
    rng, size, region = np.random.default_rng(0), len(labels), mstpp.Region.box(0, 0, 10, 10)
    days, others = 3.0 * np.arange(30) + 1, np.repeat(np.arange(2, size), 10)
    t = np.concatenate([days, days + 0.01, rng.uniform(0, 100, len(others))])
    venue = np.concatenate([np.arange(60) % 3, 3 + rng.integers(6, size=len(others))])
    node, xy = np.append(np.repeat([0, 1], 30), others), rng.uniform(1, 9, (9, 2))[venue]
    events = mstpp.Events.from_arrays(t, xy, node, nodes=labels, window=(0, 100), region=region)
    K = np.zeros((size, size))
    K[0, 1] = 0.9
    background = FittedUniform(np.full(size, 0.1), 0.0, region)
    return mstpp.Fit.from_parameters(events, K, Exponential(100.0), Gaussian(0.1), background)


@pytest.fixture(scope="module")
def fit():
    return fit_of(list("ABCDEFGH"))


@pytest.mark.parametrize("width", [1200, 375])
def test_a_pair_opens_to_its_evidence(show, fit, width):
    page = show(report_html(fit), width)
    first = page.locator("#ties .tie").first
    assert first.locator("bdi").all_inner_texts() == ["A", "B"]
    assert not first.locator("ul").is_visible()
    first.locator("summary").click()
    met, shared, edge = first.locator("li").all_inner_texts()
    assert "met 30 times" in met and "3 places" in shared
    assert edge.startswith("Sure edge") and edge.index("A") < edge.index("B")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_known_ties_are_not_listed_and_a_page_without_the_section_gains_it(show, fit):
    known = [("A", "B"), ("C", "D"), ("C", "E"), ("D", "E"), ("F", "G")]
    bare = with_section(report_html(fit), "")
    assert 'id="ties"' not in bare
    page = show(with_section(bare, ties_section(fit, analysis.ties(fit, known=known))))
    names = page.locator("#ties .tie bdi").all_text_contents()
    listed = set(zip(names[::2], names[1::2], strict=True))
    assert len(listed) == 28 - 5 and not listed & set(known)
    assert page.locator("#ties summary > .number").first.inner_text().endswith("%")


def test_labels_stay_text(show):
    labels = ["</section>\\1", *HOSTILE]
    fit = fit_of(labels)
    page = show(with_section(report_html(fit), ties_section(fit, analysis.ties(fit))))
    assert page.locator("#ties .tie bdi").first.inner_text() == labels[0]
    assert page.locator("#ties img, #ties script").count() == 0 and page.locator("#ties .tie").count() == 100
