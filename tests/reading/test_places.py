import json

import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.spatial.distance import pdist

from mstpp import Events, InputError, read_events
from tests.reading.sample import CLEAN, LAT, LON, NODE, SIZE, TEXT, TIME, assert_clean, read

EAST, NORTH = np.round(pyproj.Transformer.from_crs(4326, 26916, always_xy=True).transform(LON, LAT), 3)
PLANAR = pd.DataFrame({"node": NODE, "time": TIME, "x": EAST, "y": NORTH})


@pytest.mark.parametrize(
    ("place", "reason"),
    [
        (",", "missing location"),
        ("41.85,", "missing location"),
        ("inf,-87.65", "missing location"),
        ("0,0", "placeholder location"),
        ("-1,-1", "placeholder location"),
        ("41.85,0", "placeholder location"),
        ("-999,-999", "placeholder location"),
        ("418.5,-87.65", "impossible location"),
        ("36.6194,-91.6866", "far-off location"),
        ("41.85,87.65", "far-off location"),
        ("-87.65,41.85", "far-off location"),
        ("here,there", "unreadable location"),
    ],
)
def test_bad_places_are_counted(place, reason):
    assert_clean(read(f"{TEXT}Ana,2024-03-01 10:00,{place}\n"), dropped={reason: 1})


@pytest.mark.parametrize("place", ["0,0", "0.000001,0.000001", "90,-120.5"])
def test_a_heap_on_one_far_point_is_left_out(place):
    events = read(TEXT + "".join(f"Ana,2024-03-{day:02} 10:00,{place}\n" for day in range(1, 21)))
    assert (len(events), sum(events.dropped.values())) == (SIZE, 20)


def test_far_points_can_be_kept():
    assert len(read(f"{TEXT}Ana,2024-03-01 10:00,36.6,-91.7\n", keep_far=True)) == SIZE + 1


def test_a_second_city_is_kept():
    assert read(pd.concat([CLEAN, CLEAN[:20].assign(lon=LON + 14)])).dropped == {}


def test_zero_is_a_place_among_others_near_it():
    assert read("t,x,y\n1,0,0\n2,1,2\n3,2,1\n4,-1,1\n5,3,3\n6,2,2\n").dropped == {}


def test_planar_placeholders():
    table = pd.concat([PLANAR, PLANAR[:30].assign(x=0, y=0)])
    assert read(table).dropped == {"placeholder location": 30}
    assert_clean(read(table, crs="EPSG:26916"), dropped={"placeholder location": 30})


def test_a_node_whose_places_are_all_withheld_is_named():
    events = read(CLEAN.assign(lat=LAT.mask(NODE == "Ana", 0), lon=LON.mask(NODE == "Ana", 0)))
    assert "Ana" not in events.nodes
    assert "No event of 'Ana' has a place" in events.warnings[0]


@pytest.mark.parametrize("form", ["POINT ({} {})", "Point Z({} {} 12)", "SRID=26916;POINT({} {})", "({:.3f}, {:.3f})"])
@pytest.mark.parametrize("named", [{}, {"x": "shape", "y": "shape"}])
def test_projected_points_in_one_column(form, named):
    table = CLEAN[["node", "time"]].assign(shape=list(map(form.format, EAST, NORTH)))
    np.testing.assert_array_equal(read(table, **named).xy, read(PLANAR).xy)
    assert_clean(read(table, crs="EPSG:26916", **named))


@pytest.mark.parametrize(
    "table", [CLEAN.assign(lat="", lon=""), CLEAN.assign(lat="a", lon="b"), CLEAN.drop(columns="lon")]
)
def test_a_file_without_usable_places_names_no_space(table):
    with pytest.raises(InputError, match="--no-space"):
        read(table)
    assert len(read(table, places=False)) == SIZE


def test_a_temporal_fit_keeps_rows_without_a_place():
    assert len(read(f"{TEXT}Ana,2024-03-01 10:00,,\n", places=False)) == SIZE + 1


@pytest.mark.parametrize("form", ["{:,.3f}", "{:.9e}"])
@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
def test_grouped_digits(form, marks):
    def write(value):
        return form.format(value).translate(str.maketrans(",.", marks))

    events = read(PLANAR.assign(x=PLANAR["x"].map(write), y=PLANAR["y"].map(write)))
    np.testing.assert_allclose(events.xy, read(PLANAR).xy, rtol=1e-9)


def test_a_mark_that_could_be_either_is_refused():
    text = "t;x;y\n1;1,250;2,500\n2;3,125;1,750\n"
    with pytest.raises(InputError, match="--decimal"):
        read(text)
    assert read(text, decimal=",").xy[0].tolist() == [1.25, 2.5]
    assert read(text, decimal=".").xy[0].tolist() == [1250, 2500]


def test_points_among_decimal_commas_separate_thousands():
    assert read("t;x;y\n1,5;491.250;12,5\n2,5;492.125;13,5\n").xy[0].tolist() == [491_250, 12.5]


def test_a_swap_that_stays_on_the_earth_is_reported():
    assert "swap --lat and --lon" in read(CLEAN.assign(lat=LON, lon=LAT)).warnings[0]


def test_places_that_are_not_found_are_mentioned():
    assert "--lat and --lon" in read(CLEAN.rename(columns={"lat": "a", "lon": "b"})).notes[0]


def test_degrees_called_x_and_y():
    table = CLEAN.rename(columns={"lon": "x", "lat": "y"})
    assert_clean(read(table))
    assert read(table, crs="planar").projection is None


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CLEAN.assign(lat=LON - 30, lon=LAT), "swapped"),
        (PLANAR.rename(columns={"x": "lon", "y": "lat"}), "--x and --y"),
        (CLEAN.drop(columns="lon"), "--lon"),
    ],
)
def test_wrong_coordinates_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize(("lat", "lon", "spread"), [(-17, 180, 1), (39, -98, 20), (88, 0, 2)])
def test_true_distances_across_the_date_line_and_a_continent(lat, lon, spread):
    rng = np.random.default_rng(0)
    lats, lons = lat + spread * rng.uniform(-1, 1, 200), (lon + spread * rng.uniform(-1, 1, 200) + 180) % 360 - 180
    events = read_events(pd.DataFrame({"t": range(200), "lat": lats, "lon": lons}))
    a, b = np.triu_indices(200, 1)
    true = pyproj.Geod(ellps="WGS84").inv(lons[a], lats[a], lons[b], lats[b])[2] / 1000
    near = true < 500
    np.testing.assert_allclose(pdist(events.projection.geocentric(*events.xy.T))[near], true[near], rtol=1e-3)


@pytest.mark.parametrize("jitter", [0, 1e-13, 1e-6])
def test_jitter_does_not_hide_that_places_were_rounded(jitter):
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 3, (3000, 2)).round(1) + jitter * rng.normal(size=(3000, 2))
    assert Events.from_arrays(np.arange(3000), xy).resolution == pytest.approx(0.05, rel=1e-3)


def test_tight_clusters_are_not_taken_for_jitter():
    rng = np.random.default_rng(0)
    xy = np.repeat(rng.uniform(0, 3, (1000, 2)), 3, axis=0) + 3e-4 * rng.normal(size=(3000, 2))
    assert Events.from_arrays(np.arange(3000), xy).resolution < 3e-5


def test_regions(tmp_path):
    ring = [[-87.65, 41], [-87, 41], [-87, 42], [-87.65, 42], [-87.65, 41]]
    (tmp_path / "r.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    for region in ("-87.65,41,-87,42", tmp_path / "r.geojson"):
        events = read(CLEAN, region=region)
        assert events.dropped == {"outside the region": (LON < -87.65).sum()}
        true = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*np.transpose(ring))[0]) / 1e6
        assert events.region.area == pytest.approx(true, rel=1e-3)


def test_a_region_across_the_date_line():
    table = pd.DataFrame({"t": range(4), "lat": [-17, -17.5, -16.5, -17], "lon": [179.5, -179.5, 179.9, 170]})
    assert read_events(table, region=(179, -18, -179, -16)).row.tolist() == [0, 1, 2]


def test_duplicates_are_reported_or_dropped():
    table = pd.concat([CLEAN, CLEAN[:3]])
    assert read(table).warnings[0].startswith("3 of the rows are exact duplicates")
    assert_clean(read(table, drop_duplicates=True), dropped={"duplicate": 3})


def test_nodes_by_their_number_of_events():
    counts = NODE.value_counts()
    events = read(CLEAN, min_events=int(counts.min()) + 1, max_events=int(counts.max()) - 1)
    wanted = counts[(counts > counts.min()) & (counts < counts.max())]
    assert dict(zip(events.nodes, events.counts, strict=True)) == wanted.to_dict()
    assert events.rows_read == SIZE


def test_a_second_file_shares_the_plane_and_the_nodes():
    first = read(CLEAN)
    second = read(CLEAN[NODE == "NA"], like=first)
    assert second.nodes == first.nodes
    np.testing.assert_array_equal(second.xy, first.xy[first.labels[first.node] == "NA"])


@pytest.mark.parametrize("form", ["({lon}, {lat})", "POINT ({lat} {lon})"])
def test_points_in_the_other_order_where_only_that_is_on_the_earth(form):
    events = read({"time": TIME, "spot": [form.format(lat=a, lon=b - 30) for a, b in zip(LAT, LON, strict=True)]})
    found = events.to_frame().sort_values("row")
    np.testing.assert_allclose(found[["lat", "lon"]], np.c_[LAT, LON - 30], rtol=0, atol=1e-7)
    assert "unusual order" in events.notes[0]
