import datetime

import numpy as np
import shapely

from mstpp.events.alignment import node_positions
from mstpp.events.dates import to_dates, to_days
from mstpp.events.zones import find_zones


def test_days_become_dates_and_back_in_any_century():
    dates = np.array(["0079-08-24T13:00", "1348-01-25", "2024-02-29T23:59:59.250"], "datetime64[ms]")
    assert to_days(dates)[1] == (datetime.date(1348, 1, 25) - datetime.date(1970, 1, 1)).days
    np.testing.assert_array_equal(to_dates(to_days(dates)), dates)


def test_a_label_is_matched_as_it_is_before_it_is_matched_as_text():
    assert node_positions([7, "7", 8, "9", "x"], [7, "7", "8", 9]).tolist() == [0, 1, 2, 3, -1]


def test_a_place_lies_in_the_first_zone_that_touches_it():
    zones = [shapely.box(0, 0, 1, 1), shapely.box(0.5, 0, 2, 1)]
    assert find_zones(zones, np.array([[1.5, 0.5], [0.7, 0.5], [3, 3], [1, 1]])).tolist() == [1, 0, -1, 0]
