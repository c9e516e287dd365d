"""pandas objects come back from their plain form as they were."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal

from skbreaks._support.records import FORMAT, flatten, restore
from tests.input.test_time import INDEXES
from tests.stored.test_formats import foreign_names

DAYS = pd.date_range("2024-03-29", periods=4, name="day")
OTHERS = {
    "fixed zone": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "UTC": DAYS.tz_localize("UTC"),
    "holidays": pd.bdate_range("2024-12-23", periods=4, freq="C", holidays=["2024-12-25"]),
    "opening hours": pd.date_range("2024-12-23 09:00", periods=12, freq="bh"),
    "spans": DAYS - DAYS[0],
    "range": pd.RangeIndex(3, 9, 2),
    "text": pd.Index(["a", None]),
    "no text": pd.Index([], dtype=str),
    "nullable": pd.Index([1, None], dtype="Int64"),
    "mixed": pd.Index([DAYS[0], ("a", DAYS[1]), pd.NaT, pd.Period("2020Q1")], tupleize_cols=False),
    "categories": pd.CategoricalIndex(["b", "a"], ordered=True),
    "intervals": pd.interval_range(0, 3),
    "panel": pd.MultiIndex.from_product([["a", "b"], DAYS.tz_localize("Asia/Tokyo")]),
}


def there_and_back(value):
    plain = flatten(value)
    assert not foreign_names(plain)
    return restore(pickle.loads(pickle.dumps(plain)), FORMAT)


@pytest.mark.parametrize("name", INDEXES | OTHERS)
def test_an_index_and_a_column_keep_their_values_and_types(name):
    index = (INDEXES | OTHERS)[name]
    twin = there_and_back(index)
    assert_index_equal(twin, index, exact=True)
    assert getattr(twin, "freq", None) == getattr(index, "freq", None)
    frame = pd.DataFrame({"label": index.to_flat_index(), 0: np.arange(len(index))}, index)
    assert_frame_equal(there_and_back(frame), frame, check_exact=True)


def test_a_zone_of_dateutil_comes_back_by_its_name():
    time = pd.Timestamp("2024-07-01", tz="UTC").tz_convert("dateutil/Europe/Paris")
    if time.tz is None:
        pytest.skip("this pandas cannot read the zones of this dateutil")
    assert (there_and_back(time), str(there_and_back(time).tz)) == (time, "Europe/Paris")


def test_times_may_be_the_keys_of_a_dictionary():
    by_day = {day: k for k, day in enumerate(DAYS.tz_localize("Europe/Paris"))}
    assert there_and_back(by_day) == by_day
