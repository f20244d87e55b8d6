"""Many fits at once share one budget."""

from dataclasses import replace

import pytest

import mstpp
from mstpp import analysis
from mstpp._core import machine
from mstpp.analysis import refitting


@pytest.fixture
def budgets(monkeypatch):
    """The memory given to each fit, on a machine of 64 cores."""
    given, fit = [], mstpp.Hawkes.fit

    def recorded(model, events, **options):
        given.append(options["memory"])
        return fit(model, events, **options)

    monkeypatch.setattr(mstpp.Hawkes, "fit", recorded)
    monkeypatch.setattr(machine, "cores", lambda: 64)
    monkeypatch.setattr(refitting, "cores", lambda: 64)
    return given


@pytest.mark.parametrize(("memory", "at_once"), [(5e8, 1), (4.5e9, 4), (1e12, 64)])
def test_fewer_refits_run_at_once_when_memory_is_tight(fit, budgets, memory, at_once):
    analysis.motifs(replace(fit, memory=int(memory)), samples=2)
    assert budgets == [memory // at_once] * 2


def test_memory_and_max_parents_reach_the_groups(model, feud, budgets):
    found = analysis.fit_groups(model, feud.events, by=feud.events.t // 75, memory=2.5e9, max_parents=2)
    assert [(fit.memory, fit.max_parents) for fit in found.fits.values()] == [(1.25e9, 2)] * 2


def test_a_group_that_its_share_cannot_hold_is_fitted_alone(model, feud, budgets, monkeypatch):
    fit = mstpp.Hawkes.fit

    def needing_2gb(model, events, **options):
        if options["memory"] < 2e9:
            raise mstpp.InputError("Too many pairs.")
        return fit(model, events, **options)

    monkeypatch.setattr(mstpp.Hawkes, "fit", needing_2gb)
    found = analysis.fit_groups(model, feud.events, by=feud.events.t // 75, memory=2.5e9)
    assert (budgets, found.skipped) == ([2.5e9] * 2, {})
