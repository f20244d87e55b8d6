from dataclasses import replace

import numpy as np
import pytest

from mstpp import Region
from mstpp.cox import CoxHawkes, GaussianProcess
from mstpp.cox.places import RepeatPlaces
from tests.cox import town


@pytest.fixture(scope="module")
def events():
    """Events at places that are rounded, so that a raster resolves even the narrowest map."""
    events = town.draw(5, background=400)
    events = replace(events, xy=np.round(events.xy / 0.2) * 0.2)
    return events.select(town.REGION.contains(*events.xy.T))


def test_each_map_is_a_density_on_the_region_and_draws_follow_it(events):
    places, points = RepeatPlaces.of(events, events.xy, town.REGION, 2.0), town.raster(0.025)
    for node in (0, 1):
        mass = places.densities(np.full(len(points), node), points) * 0.025**2
        assert mass.sum(axis=0) == pytest.approx(np.ones(12), abs=0.005)
    assert not places.densities(np.zeros(1, int), np.array([[3.0, 3.0]])).any()
    for k in (0, 5, 11):
        drawn = places.sample(np.random.default_rng(k), k, np.ones(20_000, int))
        assert town.REGION.contains(*drawn.T).all()
        assert drawn.mean(axis=0) == pytest.approx(mass[:, k] @ points, abs=0.06)


def test_an_address_is_a_repeat_place_but_an_event_is_not_its_own(events):
    xy, address = events.xy.copy(), [200, 201]
    xy[10], xy[address] = (-5, -5), (-9, -9)
    narrowest = RepeatPlaces.of(events, xy, Region.box(-10, -10, 10, 10), 2.0).left_out()[:, 0]
    assert narrowest[10] == 0 and narrowest[address].all()


def test_neither_a_field_nor_fixed_addresses_pass_for_contagion():
    events, rng = town.draw(6, background=900, K=0.0), np.random.default_rng(6)
    xy = events.xy.copy()
    xy[::3] = town.REGION.sample(rng, 100)[rng.integers(100, size=300)]
    events, support = replace(events, xy=xy), {"max_lag": 100.0, "max_distance": 0.3}
    model = CoxHawkes(time_field=GaussianProcess(20), space_field=GaussianProcess(10), **support)
    fit = model.fit(events, covariates=town.wards(), draws=200)
    assert fit.K[0, 0] < 0.1 and fit.branching_ratio < 0.1
    assert 1 - fit.background.mixture[0] == pytest.approx(1 / 3, abs=0.1)

    fooled = CoxHawkes.hawkes(**support).fit(events, draws=200)
    assert fooled.branching_ratio > 0.15
    assert any("a return to the same place" in warning for warning in fooled.warnings)
