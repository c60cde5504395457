"""Other programs' codes and files."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_aids import FAULTS, advised, read, strings

import jcrr
from jcrr import DataError, JcrrWarning

R = Path(__file__).parent / "r"


def test_histories_with_no_zero_are_pointed_out():
    with pytest.warns(JcrrWarning, match="Nothing in the histories is 0") as caught:
        jcrr.read(FAULTS / "three-means-unseen.csv")
    data = jcrr.read(FAULTS / "three-means-unseen.csv", codes=advised(caught[0].message, "codes")[0])
    assert (data.n_animals, data.n_encounters, data.state_names) == (120, 213, ("1", "2"))


def test_the_summary_of_recoveries_mentions_removals():
    recovered = jcrr.read(FAULTS / "two-means-removed.csv")
    summary = " ".join(recovered.summary().split())
    data = jcrr.read(FAULTS / "two-means-removed.csv", codes=advised(summary, "codes")[0])
    np.testing.assert_array_equal(data.events, recovered.events > 0)
    np.testing.assert_array_equal(data.removed, (recovered.events == 2).any(axis=1))
    assert not data.has_recoveries


@settings(max_examples=25)
@given(
    st.lists(st.from_regex(r"0{0,2}[AB][0AB]{0,3}D?", fullmatch=True), min_size=1, max_size=6),
    st.permutations("0123XY"),
)
def test_any_symbols_give_the_same_data(histories, symbols):
    histories = [history.ljust(7, "0") for history in ["AB0D", *histories]]
    meanings = dict(zip(symbols, ["unseen", "A", "B", "dead"], strict=False))
    written = [history.translate(str.maketrans("0ABD", "".join(meanings))) for history in histories]
    data = jcrr.read(pd.DataFrame({"ch": written}), codes=meanings)
    assert data.events.tolist() == [["0AD".index(c.replace("B", "A")) for c in h] for h in histories]
    assert data.states.tolist() == [["AB".find(c) for c in history] for history in histories]
    assert data.equals(
        jcrr.read(pd.DataFrame([list(each) for each in written]), codes=meanings, layout="wide")
    )


@pytest.mark.parametrize("suffix", [".csv", ".inp"])
def test_unknown_states_are_counted_and_written(suffix, tmp_path):
    data = read("ch,freq\n0132,2\n3100,1\n2001,4", codes={3: "unknown", 1: "breeder"})
    assert data.state_names == ("2", "breeder") and data.events[0].tolist() == [0, 1, 1, 1]
    assert data.states[0].tolist() == [-1, 1, -1, 0] and "unknown at 3 captures" in data.summary()
    data.write(tmp_path / f"birds{suffix}")
    assert jcrr.read(tmp_path / f"birds{suffix}").equals(data)


def test_codes_apply_to_a_long_tables_statuses_and_states():
    text = "id,time,site\na,1,N\na,2,?\na,3,S\nb,1,S\nb,2,-\nb,3,X"
    data = read(text, state="site", codes={"?": "unknown", "X": "dead", "-": "unseen", "N": "north"})
    assert data.events.tolist() == [[1, 1, 1], [1, 0, 2]] and data.state_names == ("S", "north")
    assert data.states.tolist() == [[1, -1, 0], [0, -1, -1]]


def test_rows_of_animals_not_caught_follow_the_advice():
    text = "id,year,caught\na,1,1\na,2,0\na,3,1\nb,1,1\nb,2,0\nb,3,0"
    with pytest.raises(DataError) as refusal:
        read(text)
    data = read(text, **{option: advised(refusal.value, option)[0] for option in ("status", "codes")})
    assert strings(data) == ["101", "100"] and not data.unsampled.any()


@pytest.mark.parametrize(
    ("text", "codes", "message"),
    [
        ("ch\n121\n110", {"2": "removed"}, "Line 2.*`121`.*after the animal was removed"),
        ("ch\n1X1\n110", {"X": "dead"}, "Line 2.*`1X1`.*after death"),
        ("ch\n131", {"3": "unsen"}, "`unsen`.*`unseen`"),
        ('ch\n"1,100,000"\n"1,011,000"', None, "Line 2.*into a number"),
        ("V1,V2,V3\nx2,3,1\n" + "3,1,3\n1,3,2\n" * 3, {"3": "unseen"}, "Line 2.*`x2` among the occasions"),
        ("ch\n131", ["3"], "maps symbols"),
        ("id,time\na,1\na,2", {"3": "dead"}, "`status` or of `state`"),
        ('ch\n"1,0,1"\n"1,0"\n"0,1,1"', None, "Line 3.*3 codes"),
    ],
)
def test_bad_codes(text, codes, message):
    with pytest.raises(DataError, match=message):
        read(text, codes=codes)


def test_codes_that_the_data_lack_are_pointed_out():
    with pytest.warns(JcrrWarning, match="changed nothing"):
        read("ch\n101\n110", codes={"3": "unseen"})


@pytest.mark.parametrize(
    "text",
    [
        'ch,sex\n"1,0,1,1",f\n"0,1,1,0",m',
        "ch;sex\n1, 0, 1, 1;f\n0, 1, 1, 0;m",
        "ch sex\n1,0,1,1 f\n0,1,1,0 m",
        "1,0,1,1 1;\n0,1,1,0 1;",
    ],
)
def test_histories_with_commas(text):
    assert strings(read(text)) == ["1011", "0110"]


def test_histories_saved_as_decimals_gain_no_occasions():
    with pytest.warns(JcrrWarning, match="ends in `.0`"):
        assert strings(read("ch\n1011.0\n1100.0", coding="known-fate")) == ["1011", "1100"]


def test_states_between_commas_may_have_long_names():
    data = jcrr.read(pd.DataFrame({"ch": ["++,0,+-", "0,++,++"]}))
    assert data.state_names == ("++", "+-") and data.states.tolist() == [[0, -1, 1], [-1, 0, 0]]


def test_a_run_file_of_rmark():
    data = jcrr.read(FAULTS / "mark-run.inp")
    assert data.n_animals == 20 and data.intervals.tolist() == [1, 2] and "`All`" in data.summary()


RUN = """proc title  Birds ;
 proc chmatrix occasions= {occasions} groups= 2 etype= {kind} icovar = 1 ICMeans NoHist hist= 2 ;
 time interval {intervals} ;
 {more} icovariates mass ;
glabel(1)=sexFemale;
glabel(2)=sexMale;
{first} 3 0 12.5;
{second} 0 4 14;
proc estimate link=Logit NOLOOP varest=2ndPart ;
model={{ Phi(~1)p(~1) }};
group=1 Phi rows=2 cols=2 Triang ;
1 1 ;
design matrix constraints= 2 covariates= 2 ;
1 0 ;
blabel(1)=Phi:(Intercept);
proc stop;
"""


@pytest.mark.parametrize(
    ("kind", "coding", "first", "second", "intervals", "more"),
    [
        ("Live", "live", "1010", "1000", "1 0.5 2", ""),
        ("Both", "ld", "101011", "100000", "1 0.5 2", ""),
        ("Known", "known-fate", "101011", "100000", "1 0.5 2", ""),
        ("Multistrata strata=2", "states", "1020", "1100", "1\n 0.5 2", "strata=1 2;"),
    ],
)
def test_a_run_file_states_its_coding_groups_and_covariates(kind, coding, first, second, intervals, more):
    text = RUN.format(
        occasions=len(first), kind=kind, intervals=intervals, more=more, first=first, second=second
    )
    stated = {"groups": ["sexFemale", "sexMale"], "covariates": ["mass"], "intervals": [1, 0.5, 2]}
    assert read(text).equals(read(f"{first} 3 0 12.5;\n{second} 0 4 14;", coding=coding, **stated))


@pytest.mark.parametrize("name", ["birds.rds", "birds-ascii.rds", "birds.rda"])
def test_r_data_frames(name):
    data = jcrr.read(R / name)
    assert strings(data) == ["0101", "1100", "1011"] and data.ids is None
    assert data.static["sex"].cat.categories.tolist() == ["m", "fé"]
    assert data.static["sex"].cat.codes.tolist() == [0, -1, 1]
    np.testing.assert_array_equal(data.static[["brood", "adult"]], [[3, 1], [np.nan, 0], [5, np.nan]])


def test_an_r_workspace():
    path = R / "several.RData"
    with pytest.raises(DataError, match="5 tables") as refusal:
        jcrr.read(path)
    for time in ("day", "moment"):
        data = jcrr.read(path, sheet=advised(refusal.value, "sheet")[0], time=time)
        assert data.labels == ("2020-05-01", "2020-05-04", "2020-05-11")
    found = {name: jcrr.read(path, sheet=name, coding="live") for name in ("named", "processed", "trapped")}
    found["y"] = jcrr.read(path, sheet="y", coding="live")
    assert all(strings(data) == ["0101", "1100", "1011"] for data in found.values())
    assert found["named"].labels == (2001, 2002, 2003, 2004) and found["named"].ids.tolist() == [
        "a",
        "b",
        "c",
    ]
    assert found["processed"].intervals.tolist() == [1, 2, 1]
    assert found["trapped"].removed.tolist() == [False, False, True] and "sex" in found["trapped"].static


def test_a_damaged_r_file(tmp_path):
    (tmp_path / "cut.rds").write_bytes(gzip.decompress((R / "birds.rds").read_bytes())[:150])
    with pytest.raises(DataError, match="R file is damaged"):
        jcrr.read(tmp_path / "cut.rds")
