from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mstpp
from mstpp import DataWarning, Events, InputError, analysis, graph
from mstpp.pairs.sweep import _sweep_chunk

THEMES = ["car window smashed parked radio", "wallet purse snatched street ran", "cheque forged bank account signature"]


def narratives(count=300):
    rng = np.random.default_rng(0)
    theme = rng.integers(3, size=count)
    texts = [f"The suspect {' '.join(rng.choice(THEMES[k].split(), 3))} at 12" for k in theme]
    texts[:3] = None, " ", "the 12"
    table = pd.DataFrame({"Story": texts, "more": "x"})
    return replace(Events.from_arrays(rng.random(count)), table=table), theme


def test_topics_recover_themes_and_count_blanks():
    events, theme = narratives()
    found = analysis.topics(events, text="story", count=3)
    assert graph.nmi(found.events.node, theme[found.events.row]) == pytest.approx(1)
    assert found.events.dropped == {"no usable text": 3} and found.table.events.is_monotonic_decreasing
    for position, name in enumerate(found.events.nodes):
        own = theme[found.events.row[found.events.node == position][0]]
        assert set(name.split()) <= {*THEMES[own].split(), "suspect"}
    for text in (["Story", "more"], 0, events.table.Story.tolist()):
        assert analysis.topics(events, text=text, count=3).table.equals(found.table)


@pytest.mark.parametrize(
    ("text", "count", "message"), [("tale", 3, "Story"), ("more", 3, "no words"), (0, 99, "fewer")]
)
def test_unusable_text(text, count, message):
    with pytest.raises(InputError, match=message):
        analysis.topics(narratives()[0], text=text, count=count)


@pytest.mark.filterwarnings("ignore::mstpp.FitWarning")
def test_groups_are_fitted_apart_and_small_ones_listed(model, feud):
    events = feud.events
    district = np.where(events.xy[:, 0] < 0.5, "10", "2").astype(object)
    district[:5], district[5:7] = "tiny", None
    classes = dict.fromkeys("CH", "feud") | dict.fromkeys("AB", "calm")
    with pytest.warns(DataWarning, match="7 events"):
        found = analysis.fit_groups(model, events, by=district, classes=classes)
    assert found.table.group.tolist() == list(found.fits) == ["2", "10"] and set(found.skipped) == {"tiny", None}
    assert found.table.events.sum() == len(events) - 7 and found.table.filter(like="nmi_").notna().sum().sum() == 6
    for name, fit in found.fits.items():
        assert (district[fit.events.row] == name).all() and fit.events.region.area == pytest.approx(0.5, abs=0.06)
        assert np.allclose(fit.K.toarray(), model.fit(fit.events).K.toarray())
    assert set(found.edges.query("source != target").groupby("group").head(1).source) <= {"C", "H"}
    with pytest.raises(InputError, match="largest"):
        analysis.fit_groups(model, events, by=district, min_events=10_000)


def test_groups_share_support_and_compiled_code(feud):
    events = feud.events
    first = analysis.fit_groups(mstpp.Hawkes(), events, by=events.t // 75)
    compiled = _sweep_chunk._cache_size()
    # The second grouping also leaves nodes with no events.
    second = analysis.fit_groups(mstpp.Hawkes(), events, by=events.node % 3)
    assert _sweep_chunk._cache_size() == compiled
    assert len({(fit.max_lag, fit.max_distance) for fit in (*first.fits.values(), *second.fits.values())}) == 1
    assert [fit.events.duration for fit in first.fits.values()] == pytest.approx([75, 75], abs=2)
    assert second.table.nodes.tolist() == [4, 3, 3] and np.isfinite(second.table.branching_ratio).all()
