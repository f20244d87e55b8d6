"""The report in a real browser. Fits are made from known parameters, so the page's figures are known too."""

import re
from dataclasses import replace
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from scipy import sparse

import mstpp
from mstpp.cli import main
from mstpp.cox import CoxHawkes, read_covariates
from mstpp.plots import report_html
from mstpp.plots.shared import label_text
from tests.output.labels import HOSTILE
from tests.output.report.known import known_fit

SAVED = Path(__file__).parents[2] / "saved" / "format-1"
PHONE = 360


@pytest.fixture(scope="module")
def fit():
    K = np.full((6, 6), 0.002)
    K[0, 1], K[1, 2], K[3, 4], K[5, 5] = 0.6, 0.3, 0.15, 0.4
    fit = known_fit(K, 3000)
    facts = {"dropped": {"missing location": 73}, "warnings": ("Try --keep-far <b>.",), "notes": ("Day first.",)}
    return replace(fit, events=replace(fit.events, nodes=tuple("ABCDEF"), **facts))


@pytest.fixture(scope="module")
def html(fit):
    return report_html(fit, command="mstpp fit 'a <b>.csv' --out results", communities=[0, 0, 0, 1, 1, -1])


def assert_sound(page):
    """Every figure has marks and numbers, and nothing is wider than the screen."""
    marks = page.eval_on_selector_all(".card div[id]", "all => all.map(one => one.querySelectorAll('svg *').length)")
    assert marks and min(marks) > 0
    assert not re.search(r"NaN|undefined|Infinity|\bnan\b|\bNone\b(?![. ])", page.inner_html("main"))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def column(page, index):
    return page.locator(f"#edge-table tbody td:nth-child({index})").all_text_contents()


def test_the_page_says_what_was_found_in_order(show, html, fit):
    page = show(html)
    assert_sound(page)
    sections = "findings warnings rows network edges matrix kernels scales events chains ties checks reproduce"
    assert page.eval_on_selector_all("section", "all => all.map(one => one.id)") == sections.split()
    findings = re.sub("[\u2068\u2069]", "", page.inner_text("#findings"))
    assert f"About {fit.branching_ratio:.0%} of the events" in findings
    assert "3 links between different nodes" in findings
    assert "of “A” are followed by about 60 extra events of “B”" in findings
    assert "within 0.69 time units" in findings
    assert "Try --keep-far <b>." in page.inner_text("#warnings")
    counts = [f"{len(fit.events) + 73:,}", "73", f"{len(fit.events):,}"]
    assert page.locator("#rows .number").all_inner_texts() == counts
    assert "Day first." in page.inner_text("#rows")
    assert page.inner_text("#reproduce pre") == "mstpp fit 'a <b>.csv' --out results"
    assert mstpp.__version__ in page.inner_text("#reproduce")


def test_the_slider_sets_the_evidence(show, html, fit):
    page, between = show(html), fit.edges.query("source != target")
    for position, level in ((0, 1e-6), (4, 0.05), (8, 2)):
        page.locator("#evidence").fill(str(position))
        expected = (between["q_value"] < level).sum()
        assert page.locator("#graph .edge").count() == expected
        assert f": {expected} link" in page.inner_text("#evidence-text")
    assert expected == 30


def test_the_table_sorts_and_filters(show, html):
    page = show(html)
    page.get_by_role("button", name="Weight").click()
    assert column(page, 3)[:4] == ["0.600", "0.400", "0.300", "0.150"]
    assert (column(page, 1)[0], column(page, 2)[0]) == ("A", "B")
    page.get_by_role("button", name="Weight").click()
    page.click("#more")
    assert len(column(page, 3)) == 36 and column(page, 3)[-1] == "0.600"
    page.fill("#search", "f")
    assert len(column(page, 3)) == 11
    page.uncheck("#loops")
    assert "0.400" not in column(page, 3)


def test_a_node_can_be_chosen_and_dragged(show, html):
    page = show(html)
    node = page.locator("#graph .node[aria-label=B] circle")
    node.click()
    assert page.locator("#graph .edge.chosen").count() == 2
    assert page.inner_text("#edge-count").endswith("11 links of B")
    before = node.bounding_box()
    page.mouse.down()
    page.mouse.move(before["x"] + 80, before["y"], steps=3)
    page.mouse.up()
    assert node.bounding_box()["x"] > before["x"] + 40


def test_the_matrix_has_sources_in_rows(show, html):
    page = show(html)
    frame = page.locator("#matrix-figure rect.rule")
    side = frame.bounding_box()["width"] / 6
    order = page.evaluate("data.matrix.nodes.map(node => data.labels[node])")
    frame.hover(position={"x": side * (order.index("B") + 0.5), "y": side * (order.index("A") + 0.5)})
    page.mouse.down()
    assert page.text_content("#tip") == "A \u2192 B\nweight 0.6"


def test_figures_follow_the_width_of_a_phone(show, html):
    page = show(html)
    page.set_viewport_size({"width": PHONE, "height": 700})
    page.wait_for_function(f"() => document.querySelector('#graph svg').viewBox.baseVal.width < {PHONE}")
    assert_sound(page)


def test_labels_stay_text(show):
    labels = (*HOSTILE, "x" * 5000, "\u202eevil\x00")
    fit = known_fit(0.5 * np.roll(np.eye(len(labels)), 1, axis=1), 1500)
    events = replace(fit.events, nodes=labels, columns={"node": HOSTILE[5]}, warnings=tuple(HOSTILE))
    page = show(report_html(replace(fit, events=events), command=HOSTILE[5]), PHONE)
    page.click("#more")
    assert set(column(page, 1)) == set(map(label_text, labels))
    assert page.title().startswith("mstpp report")
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    assert_sound(page)


def test_7000_nodes_make_a_small_page(show):
    nodes = np.arange(7000)
    fit = known_fit(sparse.csr_array((np.full(7000, 0.5), (nodes, nodes // 5 * 5 + (nodes + 1) % 5))), 30_000)
    # Testing so many edges takes minutes, and the page needs only a table of the right size.
    source, target = np.random.default_rng(0).integers(7000, size=(2, 500_000))
    rising = np.geomspace(1e-12, 1, len(source))
    edges = {"source": source, "target": target, "p_value": rising, "q_value": rising}
    edges |= {name: np.full(len(source), value) for name, value in (("weight", 0.2), ("lower", 0.1), ("upper", 0.3))}
    html = report_html(replace(fit, stored_edges=edges), communities=nodes // 5)
    page = show(html)
    page.locator("#evidence").fill("8")
    assert_sound(page)
    assert len(html) < 600_000 and page.locator("*").count() < 20_000
    assert "Of 7,000 nodes" in page.inner_text("#network") and "Of 500,000 links" in page.inner_text("#edges")


@pytest.mark.parametrize("kind", ["nonparametric", "temporal", "bayesian", "cox"])
def test_every_kind_of_fit(show, kind):
    page = show(report_html(mstpp.load(SAVED / f"{kind}.npz")), PHONE)
    assert_sound(page)
    assert page.locator("#posterior").count() == (kind in ("bayesian", "cox"))
    assert page.locator("#hot-spots").count() == (kind == "cox")
    assert page.locator("#residuals").count() == (kind != "temporal")


def test_a_cox_model_without_triggering_shows_its_covariates(show):
    rng = np.random.default_rng(0)
    x = rng.choice(4, 600, p=np.array([1, 2, 4, 8]) / 15) + rng.random(600)
    events = mstpp.Events.from_arrays(rng.random(600) * 50, np.column_stack([x, rng.random(600)]))
    zones = geopandas.GeoDataFrame({"<b>bars</b>": range(4)}, geometry=[shapely.box(k, 0, k + 1, 1) for k in range(4)])
    model = CoxHawkes(trigger=False, time_field=None, space_field=None, repeat_places=False)
    page = show(report_html(model.fit(events, covariates=read_covariates(zones, events), draws=50, max_steps=300)))
    assert_sound(page)
    findings = page.inner_text("#findings")
    assert "No sign of triggering" in findings and "<b>bars</b>" in findings
    # Each step doubles the rate, and a standard deviation is 1.12 steps.
    assert float(re.search(r"\u00d7([\d.]+)", findings)[1]) == pytest.approx(2**1.12, rel=0.2)
    assert page.locator("#kernels, #edges").count() == 0


@pytest.mark.parametrize(
    "rows",
    [
        ["a,2024-03-01 10:00,1,1", "a,2024-03-01 10:01,2,1", "a,2024-03-01 10:03,3,1"],
        [f"n{k % 3},{k // 2},5,5" for k in range(20)],
    ],
    ids=["three events on a line", "ties on one point"],
)
def test_the_command_makes_a_page_of_very_little(show, tmp_path, rows):
    (tmp_path / "e.csv").write_text("\n".join(["node,time,x,y", *rows]))
    with pytest.raises(SystemExit) as stopped:
        main(["fit", str(tmp_path / "e.csv"), "--out", str(tmp_path / "out")])
    assert stopped.value.code == 0
    page = show((tmp_path / "out/report.html").read_text("utf-8"))
    assert_sound(page)
    assert "too few events" in page.inner_text("#findings")


def test_communities_must_match_the_nodes(fit):
    with pytest.raises(mstpp.InputError, match="6 nodes"):
        report_html(fit, communities=[0, 1])
