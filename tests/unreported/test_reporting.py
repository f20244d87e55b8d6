from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from mstpp import InputError
from mstpp.unreported import Centres, Districts, correct, thin

WEST = shapely.box(0, 0, 8, 16)


def test_thinning_counts_every_row_that_it_drops(whole):
    seen = thin(whole, Districts([WEST], [0.4]))
    assert seen.rows_read == whole.rows_read
    assert seen.xy[:, 0].max() <= 8
    assert len(seen) == pytest.approx(0.4 * (whole.xy[:, 0] <= 8).sum(), rel=0.03)


def test_labels_match_however_a_code_is_typed(whole):
    events = replace(whole, node=np.arange(len(whole)) % 2, nodes=("07", 8))
    np.testing.assert_allclose(thin(events, pd.Series({7.0: 0.1, "8": 0.9})).counts / events.counts, [0.1, 0.9], 0.08)


def test_the_first_of_two_overlapping_districts_counts():
    districts = Districts([WEST, shapely.box(4, 0, 16, 16)], [0.2, 0.6])
    assert list(districts.locate(np.array([[12.0, 1], [6, 1], [20, 1], [1, 1]]))) == [1, 0, -1, 0]


@pytest.mark.parametrize(
    ("reporting", "settings", "message"),
    [
        (0, {}, "above 0 and at most 1"),
        (float("nan"), {}, "above 0 and at most 1"),
        (30, {}, "write 0.3"),
        (1e-12, {}, "too many to simulate"),
        ({"other": 0.5}, {}, "no reporting rate"),
        ({0: 1.5}, {}, "The rate of 0"),
        ({0: 0.5, "0": 0.6}, {}, "two different rates"),
        ({0: 0.5}, {"by": "ward"}, "name a column"),
        (Districts([WEST], [0.5]), {}, "lie in no district"),
        (0.5, {"method": "em"}, "method must be"),
        (0.5, {"background": "flat"}, "background must be"),
        (0.5, {"background": Centres([[5000, 5000]], 1)}, "Check their units"),
    ],
)
def test_bad_settings_are_refused(whole, reporting, settings, message):
    with pytest.raises(InputError, match=message):
        correct(whole, reporting, **settings)
