import shutil
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from mstpp import DataWarning, InputError, Region, read_events
from mstpp.cox import CoxHawkes, read_covariates
from mstpp.cox.grid import Grid
from tests.cox import town

FORMATS = ["wards.geojson", "wards.gpkg", "wards.shp", "wards.zip"]


@pytest.fixture(scope="module")
def events():
    return town.draw(4, background=1500, K=0.0)


def write(frame, path):
    if path.suffix != ".zip":
        frame.to_file(path)
        return path
    (path.parent / path.stem).mkdir()
    frame.to_file(path.parent / path.stem / "layer.shp")
    return shutil.make_archive(path.parent / path.stem, "zip", path.parent / path.stem)


@pytest.mark.parametrize(("name", "crs"), list(zip(FORMATS, [4326, 3857, 3435, 32616], strict=True)))
def test_regions_and_covariates_come_from_any_format_and_crs(events, tmp_path, name, crs):
    # The town's kilometres are laid on UTM zone 16, near Chicago.
    def on_earth(shapes):
        return geopandas.GeoSeries(shapely.transform(shapes, lambda xy: 1000 * xy + [440_000, 4_630_000]), crs=32616)

    wards = town.wards()
    wards = wards.set_geometry(on_earth(wards.geometry.to_numpy()))
    border = geopandas.GeoDataFrame({"part": [1, 2]}, geometry=on_earth(np.array(town.SHAPE.geoms)))
    points = on_earth(shapely.points([*events.xy, (3, 3), (8.2, 6)])).to_crs(4326)
    table = pd.DataFrame({"time": [*events.t, 1, 2], "lat": points.y, "lon": points.x})
    read = read_events(table, region=write(border.to_crs(crs), tmp_path / name.replace("wards", "border")))
    assert len(read) == len(events) and sum(read.dropped.values()) == 2
    assert read.region.area == pytest.approx(town.SHAPE.area, rel=0.002)

    zones = read_covariates(write(wards.to_crs(crs), tmp_path / name), read)
    assert zones.names == ("income",)
    assert zones.values[zones.zone(read.xy), 0] * zones.spreads + zones.means == pytest.approx(town.income(events.xy))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 14), st.integers(0, 1000))
def test_pieces_have_the_areas_of_the_real_shape(events, cells, seed):
    zones = read_covariates(town.wards().sample(12, random_state=seed), events)
    grid = Grid.over(events.window, 1, town.REGION, cells, zones)
    assert grid.piece_area.sum() == pytest.approx(town.SHAPE.area)
    rest = town.SHAPE.difference(shapely.union_all([zone.shape for zone in zones.zones]))
    shapes = np.array([*(zone.shape & town.SHAPE for zone in zones.zones), rest])
    column, row = np.divmod(grid.piece_cell, cells)
    boxes = shapely.box(column * 10 / cells, row * 8 / cells, (column + 1) * 10 / cells, (row + 1) * 8 / cells)
    assert grid.piece_area == pytest.approx(
        shapely.area(shapely.intersection(boxes, shapes[grid.piece_zone])), abs=1e-9
    )


def test_poisson_regression_matches_a_regression_on_the_wards_counts(events):
    from sklearn.linear_model import PoissonRegressor

    lake = replace(events, xy=np.vstack([[(3, 3)] * 5, events.xy[5:]]))
    with pytest.warns(DataWarning, match="5 events lie outside the region"):
        fit = CoxHawkes.poisson().fit(lake, covariates=town.wards())
    assert fit.events.dropped == {"outside the region": 5}

    wards = town.wards().clip(town.SHAPE)
    exposure = wards.area.to_numpy() * town.DURATION
    counts = np.array([shapely.contains_xy(ward, *events.xy[5:].T).sum() for ward in wards.geometry])
    standardised = (wards[["income"]] - wards["income"].mean()) / wards["income"].std(ddof=0)
    regression = PoissonRegressor(alpha=0, tol=1e-10).fit(standardised, counts / exposure, sample_weight=exposure)
    assert fit.posterior.loc["weights[income]", "mean"] == pytest.approx(regression.coef_[0], abs=0.005)
    assert fit.posterior.loc["intercept", "mean"] == pytest.approx(regression.intercept_, abs=0.005)
    assert fit.K.nnz == 0 and fit.branching_ratio == 0 and fit.triggered_share == 0
    # With weak priors, the mean deviance exceeds the least by the number of parameters.
    rates = regression.predict(standardised)
    best = counts @ np.log(rates) - exposure @ rates
    assert fit.expected_aic == pytest.approx(2 * 2 - 2 * best + 2, abs=0.4)


def test_a_part_without_covariates_gets_a_level_of_its_own(events):
    wards = town.wards()
    with pytest.warns(DataWarning, match="covariates are missing on .* level of its own"):
        fit = CoxHawkes.poisson().fit(events, covariates=wards[wards.bounds["minx"] < 8], draws=50)
    island = np.sum(events.xy[:, 0] > 8) / 4.5 / town.DURATION
    assert fit.background.intensity(np.array([0]), np.array([5.0]), np.array([[9.0, 6.0]])) == pytest.approx(
        island, 0.1
    )


def test_covariates_are_standardised_and_picked_by_name(events):
    wards = town.wards().assign(area=np.arange(20) ** 2)
    zones = read_covariates(wards, events)
    assert zones.names == ("income", "area") and zones.warnings == ()
    assert zones.values.mean(axis=0) == pytest.approx(0) and zones.values.std(axis=0) == pytest.approx(1)
    assert read_covariates(wards, events, columns=["area"]).names == ("area",)


@pytest.mark.parametrize(
    ("extra", "message", "kept"),
    [
        (np.full(20, 3.0), "extra is constant", False),
        (np.full(20, np.nan), "extra is empty", False),
        (2 - 3 * town.INCOME.ravel(), "extra is collinear", False),
        (town.INCOME.ravel() + np.arange(20) % 2, "extra is nearly collinear", True),
        (np.array([np.nan, np.inf, *range(18)]), "extra is missing in 2 of", True),
    ],
)
def test_doubtful_covariates_get_a_message(events, extra, message, kept):
    zones = read_covariates(town.wards().assign(extra=extra), events)
    assert len(zones.warnings) == 1 and message in zones.warnings[0]
    assert ("extra" in zones.names) == kept and np.isfinite(zones.values).all()


def test_overlaps_count_once_and_other_shapes_are_counted(events):
    shapes = [shapely.box(0, 0, 6, 8), shapely.box(4, 0, 10, 8), shapely.Point(1, 1)]
    zones = read_covariates(geopandas.GeoDataFrame({"value": [1, 2, 3]}, geometry=shapes), events)
    assert [zone.area for zone in zones.zones] == [48, 32]
    assert "1 of the covariates' 3 rows are not polygons" in zones.warnings[0] and "overlap" in zones.warnings[1]


def test_unusable_covariates_are_refused(events, tmp_path):
    wards = town.wards()
    (tmp_path / "broken.gpkg").write_text("not a map")
    for source, columns, message in [
        (wards, ["name"], "'name' is not numeric"),
        (wards, ["wealth"], "Choose from: income"),
        (wards.drop(columns="income"), None, "no numeric column"),
        (wards.assign(income=1), None, "Every covariate is constant"),
        (wards.set_geometry(wards.translate(100)), None, "miss the events' region"),
        (wards.set_geometry(wards.centroid), None, "no polygons"),
        (wards.set_crs(4326), None, "latitude and longitude"),
        (pd.DataFrame({"income": [1, 2]}), None, "no geometry"),
        (np.eye(2), None, "Give a file of polygons"),
        (tmp_path / "absent.gpkg", None, "absent.gpkg"),
        (tmp_path / "broken.gpkg", None, "broken.gpkg"),
    ]:
        with pytest.raises(InputError, match=message):
            read_covariates(source, events, columns=columns)
    with pytest.raises(InputError, match="at least 2 events in the region"):
        CoxHawkes().fit(replace(events, region=Region.box(20, 20, 21, 21)))
