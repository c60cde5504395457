"""The sessions of a robust design, however they are stated."""

import pandas as pd
import pytest

import jcrr

TABLE = pd.DataFrame({"ch": ["11010", "00101", "10011"]})
ROWS = [(tag, t) for tag, ch in zip("abc", TABLE["ch"], strict=True) for t, x in enumerate(ch) if x == "1"]
YEARS, DAYS = [2001, 2001, 2003, 2004, 2004], [1, 2, 1, 1, 2]
DATES = ["2001-05-01", "2001-05-02", "2003-05-01", "2004-05-01", "2004-05-03"]


def robust(**options):
    return jcrr.read(TABLE, sessions=[2, 1, 2], intervals=[2, 1], start=2001, **options)


def test_zeros_among_the_intervals_say_the_same_as_sessions():
    assert robust().equals(jcrr.read(TABLE, intervals=[0, 2, 1, 0], start=2001))
    assert robust().session_labels == tuple(YEARS) and list(robust().times) == [0, 0, 2, 3, 3]
    assert "with 2, 1, 2 occasions" in robust().summary().replace(" and", ",")


@pytest.mark.parametrize("times", [DAYS, [1, 2, 11, 21, 22], DATES])
def test_a_long_table_has_a_column_of_sessions(times):
    table = pd.DataFrame([(tag, YEARS[t], times[t]) for tag, t in ROWS], columns=["id", "session", "time"])
    data = jcrr.read(table[::-1], sessions="session").select(animals={"id": ["a"]})
    assert data.session_labels == tuple(YEARS) and data.events.tolist() == [[1, 1, 0, 1, 0]]
    assert data.intervals == pytest.approx([0, 2, 1, 0], abs=0.01) and not data.varying


@pytest.mark.parametrize("ending", ["inp", "csv"])
def test_a_written_file_keeps_them(tmp_path, ending):
    robust().write(path := tmp_path / f"voles.{ending}")
    assert jcrr.read(path).equals(robust())


def test_covariates_may_be_given_for_each_session():
    for table in ({"rain": [5.0, 6, 7]}, {"session": [2004, 2001, 2003], "rain": [7.0, 5, 6]}):
        assert robust(occasions=pd.DataFrame(table)).environment.to_dict("list") == {"rain": [5, 5, 6, 7, 7]}


def test_selected_occasions_keep_their_sessions():
    assert robust().select(occasions=[1, 4, 5]).session_labels == (2001, 2004, 2004)
    assert robust().select(occasions=[1, 3, 5]).session_labels == ()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"sessions": [2, 2]}, "adds up to 4"),
        ({"sessions": [2, 0, 3]}, "number of occasions in each"),
        ({"sessions": [2, 3], "intervals": [1, 1, 1, 1]}, "1 interval between"),
        ({"sessions": [2, 3], "intervals": [0, 0, 1, 0]}, "1 interval between"),
        ({"intervals": [0, 1]}, "needs all 4"),
    ],
)
def test_sessions_that_cannot_be_are_refused(options, reason):
    with pytest.raises(jcrr.DataError, match=reason):
        jcrr.read(TABLE, **options)


def test_the_tests_of_single_occasions_refuse_sessions():
    with pytest.raises(jcrr.DataError, match="have sessions"):
        jcrr.gof(robust())
