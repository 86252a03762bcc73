from datetime import UTC, datetime, timedelta, timezone

import erfa
import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st

from jaxorbit import Epoch

SCALES = ["UTC", "TAI", "TT", "TDB", "UT1", "GPS"]
dates = st.datetimes(datetime(1974, 1, 1), datetime(2025, 1, 1))


def test_leap_second():
    texts = (Epoch("2016-12-31T23:59:00") + np.array([59.9999, 60, 61])).iso()
    assert list(texts) == [
        "2016-12-31T23:59:60.000",
        "2016-12-31T23:59:60.000",
        "2017-01-01T00:00:00.000",
    ]
    assert (
        Epoch.from_mjd(57753.75).iso()
        == Epoch("2016-12-31T18:00").iso()
        == "2016-12-31T18:00:00.000"
    )
    assert Epoch("2017-01-01") - Epoch("2016-12-31T23:59:60.5") == 0.5
    assert Epoch.from_mjd(57753.5).offset("UT1") == pytest.approx(-0.40824, abs=3e-5)
    assert Epoch("2024-05-16").jd() == 2460446.5


@given(dates)
def test_scales_match_erfa(date):
    epoch = Epoch(date)
    tt = erfa.taitt(
        *erfa.utctai(
            *erfa.dtf2d("UTC", *date.timetuple()[:5], date.second + date.microsecond / 1e6)
        )
    )
    assert abs(np.sum(np.subtract(epoch.jd_parts("TT"), tt))) * 86400 < 1e-9
    assert epoch.offset("TDB", "TT") == pytest.approx(erfa.dtdb(*tt, 0, 0, 0, 0), abs=6e-6)
    assert epoch.offset("TAI", "GPS") == pytest.approx(19.0)
    assert epoch.to_datetime() == date.replace(tzinfo=UTC)


@given(dates, st.sampled_from(SCALES))
def test_round_trips(date, scale):
    epoch = Epoch(date)
    assert abs(Epoch.from_jd(*epoch.jd_parts(scale), scale=scale) - epoch) < 1e-9
    assert abs(Epoch.from_calendar(*epoch.calendar(scale), scale=scale) - epoch) < 1e-9
    assert abs(Epoch(epoch.iso(scale, digits=9), scale) - epoch) < 2e-9


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-15 14:30",
        "2024/03/15 14:30:00Z",
        "2024-075T14:30:00",
        "15 Mar 2024 14:30:00.000",
        "March 15th, 2024 2:30 PM",
        "15.03.2024 14:30",
        "3/15/2024 14:30",
        "20240315T143000",
        "2024-03-15T16:30:00+02:00",
        np.datetime64("2024-03-15T14:30"),
        datetime(2024, 3, 15, 9, 30, tzinfo=timezone(timedelta(hours=-5))),
    ],
)
def test_spellings(spelling):
    assert Epoch(spelling) == Epoch.from_calendar(2024, 3, 15, 14, 30)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Epoch.from_jd(np.float32(2460000.5)), "6 hours"),
        (lambda: Epoch("03/04/2024"), "either way round"),
        (lambda: Epoch("2024-02-30"), "Cannot read"),
        (lambda: Epoch("2023-12-31T23:59:60"), "no leap second"),
        (lambda: Epoch.from_calendar(2023, 2, 29), "day of that month"),
        (lambda: Epoch("2024-01-01", "PST"), "choose from"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_traced_epochs():
    epoch = Epoch("2016-12-31T12:00")
    assert jax.grad(lambda dt: (epoch + dt).mjd("TT"))(5.0) == pytest.approx(1 / 86400)
    date = jax.jit(lambda e, dt: (e + dt).calendar())(epoch, np.array([43200.5, 43201.0]))
    assert [list(field) for field in date] == [
        [2016, 2017],
        [12, 1],
        [31, 1],
        [23, 0],
        [59, 0],
        [60.5, 0],
    ]
