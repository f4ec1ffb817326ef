"""Odd values come back from a pickle as they went in."""

import datetime
import pickle
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import etglm
from etglm._storage import plain

DAYS = pd.date_range("2020-03-20", periods=40, name="day")
INDEXES = [
    DAYS,
    DAYS.tz_localize("dateutil/Europe/London"),
    DAYS.tz_localize("Europe/London"),
    DAYS.tz_localize("UTC"),
    DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    DAYS - DAYS[0],
    DAYS.to_period("D"),
    DAYS.to_period("Q-NOV"),
    pd.Index(DAYS.date),
    pd.Index([Decimal(k) / 10 for k in range(40)]),
    pd.Index([uuid.UUID(int=k) for k in range(40)]),
    pd.Index([None, *range(39)], "Int64"),
    pd.Index([(k, "a") for k in range(40)], tupleize_cols=False),
    pd.CategoricalIndex(["lo", "hi"] * 20, ["lo", "hi", "none"], ordered=True),
    pd.CategoricalIndex(pd.cut(np.arange(40), 3)),
    pd.interval_range(0, 40, closed="left"),
    pd.MultiIndex.from_product([["a", "b"], DAYS[:20].to_period("D")]),
]


@pytest.mark.parametrize("index", INDEXES)
def test_a_regressions_index(z, index):
    r = etglm.regress("y ~ x", pd.DataFrame({"x": z[:40], "y": z[:40] ** 2}, index), bandwidth=1)
    stored = pickle.dumps(r)
    assert b"pandas" not in stored
    pd.testing.assert_index_equal(pickle.loads(stored).resid.index, index, exact=True)


@pytest.mark.parametrize("zone", [tz.tzlocal(), tz.tzstr("EST5EDT"), tz.tzoffset("A", 60), tz.UTC])
def test_any_zone_keeps_its_instants(zone):
    index = DAYS.tz_localize("UTC").tz_convert(zone)
    assert (plain.decode(plain.encode(index)) == index).all()


@pytest.mark.parametrize(
    "zone", ["tzfile('/usr/share/zoneinfo/Europe/London')", "tzlocal()", "No/Where"]
)
def test_zones_as_the_first_release_stored_them(zone):
    index = plain.decode({"__index__": plain.encode([("day", DAYS.to_numpy(), zone)])})
    assert (index == DAYS.tz_localize("UTC")).all()


def test_series_and_arrays_of_objects():
    series, objects = pd.Series([1.5, 2], ["a", "b"], name="s"), np.array([["a", None]], object)
    again = plain.decode(pickle.loads(pickle.dumps(plain.encode((series, objects)))))
    pd.testing.assert_series_equal(again[0], series)
    assert again[1].tolist() == objects.tolist()
