"""A field table as it comes needs no cleaning first."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_aids import FAULTS, advised, read, strings

import jcrr
from jcrr import DataError, JcrrWarning
from jcrr.cli import main

SLIPS = {"tag": list("aabbbcc"), "time": [1, 3, 1, 2, 3, 2, 3], "sex": list("FFMFMMM")}
CENSUSES = """mo,dy,yr,period,tag,wgt
1,11,1995,1,a,40
1,12,1995,1,b,30
1,12,1995,1,c,
2,10,1995,2,a,44
2,20,1995,-2,d,50
4,11,1995,4,c,35
4,11,1995,4,a,48
"""


def test_rows_with_no_tag_are_counted_and_left_out():
    with pytest.warns(JcrrWarning, match="2 rows with no tag"):
        data = jcrr.read(FAULTS / "untagged.csv")
    assert (data.n_animals, data.n_encounters) == (3, 6)


def test_an_untagged_capture_shows_that_its_occasion_was_sampled():
    with pytest.warns(JcrrWarning, match="2 rows with no tag"):
        data = read("tag,year,note\na,1,\n,2,\na,3,\n,,trap lost")
    assert strings(data) == ["101"] and not data.unsampled.any()


def test_a_few_damaged_tags_are_left_out():
    rows = "".join(f"4E{i}D2,{1 + i % 2}\n" for i in range(20))
    with pytest.warns(JcrrWarning, match=r"2 rows left out.*Line 22.*1\.45E\+12"):
        assert read(f"tag,year\n{rows}1.45E+12,1\n1.45E+12,2").n_animals == 20


def test_a_tag_that_means_none_is_pointed_out():
    text = "tag,year,young\nA1,1,0\n0,1,0\n0,2,1\nA1,2,0"
    with pytest.warns(JcrrWarning, match="`0` has 2 rows") as caught:
        read(text)
    with pytest.warns(JcrrWarning, match="2 rows with no tag"):
        data = read(text, missing=advised(caught[0].message, "missing")[0])
    assert data.ids.tolist() == ["A1"] and data.static["young"].tolist() == [0]
    assert read("id,year\n0,1\n0,2\n1,1\n2,2").n_animals == 3


def test_a_slip_of_sex_is_mended_as_advised():
    with pytest.warns(JcrrWarning, match="`b` changes its `sex`"):
        summary = " ".join(jcrr.read(SLIPS).summary().split())
    data = jcrr.read(SLIPS, per_animal=advised(summary, "per_animal")[0])
    assert data.static["sex"].tolist() == ["F", "M", "M"] and "differed within 1 animal" in data.summary()


@pytest.mark.parametrize(("rule", "expected"), [("first", 3), ("last", 9), ("mean", 5), ("commonest", 4)])
def test_one_value_for_each_animal(rule, expected):
    text = "id,time,mass\na,5,9\na,1,\na,2,3\na,3,4\na,4,4\nb,1,"
    np.testing.assert_array_equal(read(text, per_animal={"mass": rule}).static["mass"], [expected, np.nan])


def test_a_tag_given_again_is_split():
    text = "tag,year,sex\n7,2001,f\n7,2002,f\n7,2011,m\n7,2012,m\n8,2001,f\n8,2004,f"
    with pytest.warns(JcrrWarning, match="changes its `sex`"):
        assert "9 between captures, from 2002 to 2011, for animal 7" in read(text).summary()
    data = read(text, max_gap=3)
    assert data.ids.tolist() == ["7", "7 (2)", "8"] and data.static["sex"].tolist() == ["f", "m", "f"]


def test_an_animal_that_comes_back_after_removal_starts_again():
    text = "tag,year,note\n7,1,\n7,2,R\n7,2,\n7,3,\n7,4,E"
    options = {"status": "note", "codes": {"R": "removed", "E": "alive"}}
    with pytest.raises(DataError, match="`max_gap`"):
        read(text, **options)
    data = read(text, max_gap=np.inf, **options)
    assert data.events.tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]] and data.removed.tolist() == [True, False]
    with pytest.warns(JcrrWarning, match="also holds `E`"):
        assert read(text, status="note", codes={"R": "removed"}, max_gap=9).equals(data)


@settings(max_examples=25)
@given(st.lists(st.from_regex(r"1[01]{8}", fullmatch=True), min_size=1, max_size=5), st.integers(1, 4))
def test_histories_and_rows_are_split_alike(histories, max_gap):
    histories = ["1" * 9, *histories]
    rows = [(f"t{i}", t + 1) for i, history in enumerate(histories) for t in range(9) if history[t] == "1"]
    long = jcrr.read(pd.DataFrame(rows, columns=["id", "time"]), max_gap=max_gap)
    short = jcrr.read({"id": [f"t{i}" for i in range(len(histories))], "ch": histories}, max_gap=max_gap)
    pieces = sum(sum("1" in piece for piece in history.split("0" * max_gap)) for history in histories)
    assert long.equals(short) and (long.n_animals, long.n_encounters) == (pieces, len(rows))


@pytest.mark.parametrize(
    ("where", "tags"),
    [
        ("n > 1", "bc"),
        ("1 <= n < 3 and sex == 'f'", "a"),
        ("sex != 'f'", "bd"),
        ("sex == 'NA' | n %in% c(1, 2)", "abd"),
        ("not sex in ['m'] and `first day` >= '2020-02-01'", "cd"),
    ],
)
def test_where_keeps_rows(where, tags):
    text = "id,ch,n,sex,first day\na,101,1,f,2020-01-05\nb,110,2,m,\nc,011,3,f,2020-02-01\nd,111,,,2021-01-01"
    data = read(text, where=where, ignore=["n"])
    assert "".join(data.ids) == tags and f"{4 - len(tags)} row" in data.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "peroid > 0"}, "Did you mean `period`"),
        ({"where": "period = 1"}, "Compare columns"),
        ({"where": "open('x') == 1"}, "Compare columns"),
        ({"where": "tag > 3"}, "Line 2.*`a`.*number 3"),
        ({"where": "period > 9"}, "No row"),
        ({"time": ["mo", "dy", "yr"]}, "`mo`.*no year.*in that order"),
        ({"dates": ["2020-01-01"]}, "1 date, but there are 7 occasions"),
        ({"dates": ["yr", "mo", "dy"]}, "not after"),
        ({"missing": {"tags": 0}}, "Did you mean `tag`"),
        ({"per_animal": {"wgt": "median"}}, "`per_animal` cannot be"),
        ({"max_gap": 0}, "above 0"),
        ({"per_occasion": {"effort": "sum"}}, "`occasions` table"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DataError, match=message):
        read(CENSUSES, **{"time": "period"} | options)


def test_dates_in_three_columns_are_one_column():
    frame = pd.read_csv(io.StringIO(CENSUSES))
    joined = frame.assign(date=pd.to_datetime({"year": frame.yr, "month": frame.mo, "day": frame.dy}))
    expected = jcrr.read(joined.drop(columns=["yr", "mo", "dy"]), time="date")
    assert read(CENSUSES, time=["yr", "mo", "dy"]).equals(expected)
    assert read("id,y,m\na,2001,May\na,2001,Jul", time=["y", "m"]).labels == ("2001-05-01", "2001-07-01")


@pytest.mark.parametrize("suffix", [".csv", ".inp"])
def test_occasions_with_dates_give_the_intervals(suffix, tmp_path):
    options = {"time": "period", "where": "period > 0", "per_animal": {"wgt": "first"}}
    data = read(CENSUSES, dates=["yr", "mo", "dy"], **options)
    assert data.labels == (1, 2, 3, 4) and data.intervals.tolist() == [29, 30, 30] and data.time_unit == "day"
    assert data.dates == ("1995-01-12", "1995-02-10", "1995-03-12", "1995-04-11")
    options["ignore"] = ["yr", "mo", "dy"]
    assert read(CENSUSES, dates=data.dates, **options).equals(data)
    assert read(CENSUSES, dates="day", occasions={"time": data.labels, "day": data.dates}, **options).equals(
        data
    )
    assert read(CENSUSES, dates=data.dates, intervals=1, **options).intervals.tolist() == [1, 1, 1]
    assert data.select(occasions=[1, 2, 4]).dates == (*data.dates[:2], data.dates[3])
    data.write(tmp_path / f"rats{suffix}")
    assert jcrr.read(tmp_path / f"rats{suffix}").equals(data)


def test_several_rows_for_an_occasion_are_combined_as_advised():
    plots = {
        "time": [1, 1, 2, 2, 3],
        "plot": [1, 2, 1, 2, 1],
        "effort": [49, 40, 49, 0, 7],
        "moon": list("aabbc"),
    }
    with pytest.raises(DataError, match="repeats the time 1") as refusal:
        read("ch\n101", occasions=plots)
    data = read("ch\n101", occasions=plots, per_occasion=advised(refusal.value, "per_occasion")[0])
    assert data.environment.to_dict("list") == {"effort": [89, 49, 7], "moon": ["a", "b", "c"]}


PORTAL = {
    "id": "tag",
    "time": "period",
    "dates": ["yr", "mo", "dy"],
    "time_unit": "month",
    "where": "period > 0",
    "missing": {"tag": 0},
    "status": "note5",
    "codes": {"D": "removed", "R": "removed", "E": "alive"},
    "max_gap": 18,
    "per_animal": {"sex": "commonest"},
}


def test_the_portal_rats_by_options_and_by_flags(real, capsys):
    path = real / "portal" / "kangaroo-rats.csv"
    with pytest.warns(JcrrWarning, match="no tag|lost digits"):
        data = jcrr.read(path, **PORTAL)
    rows = pd.read_csv(path, dtype={"tag": str}).query("period > 0").dropna(subset="tag")
    rows = rows[(rows.tag != "0") & ~rows.tag.str.contains("+", regex=False)]
    assert data.n_encounters == len(rows.drop_duplicates(["tag", "period"])) and data.n_occasions == 246
    assert len({tag.partition(" (")[0] for tag in data.ids}) == rows.tag.nunique()
    flags = (
        "--id tag --time period --dates yr,mo,dy --time-unit month --missing tag=0 --status note5 "
        "--codes D=removed,R=removed,E=alive --max-gap 18 --per-animal sex=commonest"
    )
    assert not main(["describe", str(path), *flags.split(), "--where", "period > 0"])
    assert data.summary() in capsys.readouterr().out
