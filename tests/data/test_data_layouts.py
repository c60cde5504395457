"""Each layout, against histories worked out by hand, and the errors for impossible data."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jcrr
from jcrr import DataError, JcrrWarning


def read(text, **options):
    return jcrr.read(io.StringIO(text), **options)


def strings(data):
    return ["".join(map(str, row)) for row in data.events]


def test_inp_with_groups_covariates_removals_and_dots():
    data = read(
        "/* two sexes; one mass */\n10.10 1 2 12.5;\n01.01 0 -1\n 13; /* tag 7 */ 11.00 3 0 9",
        groups={"sex": ["male", "female"]},
        covariates=["mass"],
        start=1990,
        intervals=[1, 2, 0.5, 0.5],
    )
    assert strings(data) == ["10010", "10010", "01001", "11000"]
    assert data.counts.tolist() == [1, 2, 1, 3]
    assert data.removed.tolist() == [False, False, True, False]
    assert data.static["sex"].tolist() == ["male", "female", "female", "male"]
    assert list(data.static["sex"].cat.categories) == ["male", "female"]
    assert data.static["mass"].tolist() == [12.5, 12.5, 13, 9]
    assert data.labels == (1990, 1991, 1993, 1993.5, 1994)
    assert data.unsampled[0].tolist() == data.unsearched[3].tolist() == [False, False, True, False, False]
    assert (data.n_animals, data.n_encounters, data.n_releases) == (7, 14, 13)


def test_groups_may_be_crossed_or_listed_side_by_side():
    text = "101 1 2 3 4;\n"
    crossed = read(text, groups={"sex": ["m", "f"], "site": ["a", "b"]})
    assert crossed.equals(read(text, groups={"sex": list("mmff"), "site": list("abab")}))


def test_group_labels_and_intervals_within_the_file():
    data = read("glabel(1)=Adults;\nglabel(2)=Young;\ntime interval 1 3;\n101 1 2;\n011 0 1;")
    assert data.static["group"].tolist() == ["Adults", "Young", "Young"]
    assert data.intervals.tolist() == [1, 3]


def test_live_dead_pairs_add_an_unsampled_occasion():
    data = read("101100 1;\n10.010 1;\n001.01 2;", coding="ld")
    assert strings(data) == ["1120", "1010", "0102"]
    assert data.unsampled.astype(int).tolist() == [[0, 0, 0, 1], [0, 1, 0, 1], [0, 0, 0, 1]]
    assert data.unsearched.astype(int).tolist() == [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]]
    assert data.has_recaptures and data.has_recoveries
    assert not read("1001 1;\n0010 4;", coding="ld").has_recaptures


def test_states_with_recoveries_as_pairs_and_as_a_long_table():
    pairs = read("A0B1 1;\n00A0 1;", coding="ld")
    long = read("id,time,site,status\n1,1,A,alive\n1,2,B,alive\n1,3,,dead\n2,2,A,alive", state="site")
    for data in (pairs, long):
        assert strings(data) == ["112", "010"]
        assert data.states.tolist() == [[0, 1, -1], [-1, 0, -1]]
        assert data.state_names == ("A", "B")
        assert data.unsampled[0].tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("histories", "coding"),
    [("101 011", "live"), ("102 012 110", "012"), ("201 021 112", "states"), ("A0B 0BB", "states")],
)
def test_coding_is_detected(histories, coding):
    assert read("ch\n" + histories.replace(" ", "\n")).coding == coding


def test_recovery_matrices_with_groups_and_more_columns_than_rows():
    data = read(
        "recovery matrix group=1;\n3 1 0;\n2 1;\n10 20;\nRecovery Matrix Group = 2;\n1 0 0;\n0 0;\n1 5;",
        groups={"age": ["adult", "young"]},
    )
    assert (data.layout, data.has_recaptures, data.n_animals) == ("recoveries", False, 36)
    assert dict(zip(strings(data)[:6], data.counts[:6], strict=True)) == {
        "1200": 3, "1020": 1, "1000": 6, "0120": 2, "0102": 1, "0100": 17,
    }  # fmt: skip


def test_headed_format():
    data = read("/* U-CARE */\nH:1 H:2 H:3 S: RC: $COV:site COV:mass\n1 0 1 2 0 7 1.5\n1 1 0 1 -1 8 2")
    assert (data.layout, strings(data)) == ("headed", ["101", "110"])
    assert data.removed.tolist() == [False, True]
    assert data.static["site"].tolist() == ["7", "8"]
    assert data.static["mass"].tolist() == [1.5, 2]


@pytest.mark.parametrize("names", ["w1,w2,w3", "w_1986,w_1987,w_1988", "W1,w2,w3"])
def test_numbered_columns_are_one_varying_covariate(names):
    data = read(f"ch,mass,mass2,{names}\n101,2,4,1.5,,3\n011,3,9,,2,NA")
    assert list(data.static) == ["mass", "mass2"]
    (cells,) = data.varying.values()
    np.testing.assert_array_equal(cells, [[1.5, np.nan, 3], [np.nan, 2, np.nan]])


def test_wide_table_takes_labels_and_intervals_from_its_header():
    data = read("ring,breeder,X2001,X2002,X2005\n007,1,1,0,1\n008,0,0,1,0")
    assert (data.labels, data.intervals.tolist()) == ((2001, 2002, 2005), [1, 3])
    assert data.ids.tolist() == ["007", "008"]
    assert list(data.static) == ["breeder"]


LONG = """id,year,age,mass,sex,status
b,2001,2,10,f,alive
a,2000,,20,m,alive
a,2000,0,22,,alive
b,2003,4,,f,dead
a,2004,4,25,m,removed
"""


def test_long_table():
    data = read(LONG, id="id", time="year", status="status", age="age")
    assert (data.ids.tolist(), strings(data)) == (["b", "a"], ["01020", "10001"])
    assert (data.ages.tolist(), data.removed.tolist()) == ([2, 0], [False, True])
    assert data.unsampled[0].astype(int).tolist() == [0, 0, 1, 1, 0]
    assert data.unsearched[0].astype(int).tolist() == [0, 0, 1, 0, 0]
    assert data.static["sex"].tolist() == ["f", "m"]
    assert data.varying["mass"][1, 0] == 21
    assert "1 repeated capture" in data.summary()


def test_recoveries_only_are_searched_in_every_year():
    data = read("id,year,status\na,2000,alive\na,2003,dead\nb,2000,alive")
    assert not data.has_recaptures and not data.unsearched.any()


def test_deaths_may_bear_the_year_that_they_follow():
    text = "id,year,status\na,2000,alive\na,2000,dead\nb,2000,alive\nb,2001,dead"
    with pytest.raises(DataError, match=r'Line 2.*deaths="after"'):
        read(text)
    assert strings(read(text, deaths="after")) == ["120", "102"]


def test_m_array_counts_animals_once():
    data = read("year,released,2,3\n1,10,4,1\n2,9,,3", layout="marray")
    assert (data.n_releases, data.n_animals, data.n_encounters) == (19, 15, 23)
    assert strings(data) == ["110", "101", "100", "011", "010"]
    assert data.removed.tolist() == [True, True, False, True, False]


def test_recovery_table_headed_by_either_end_of_the_interval():
    ends = read("year,released,1991,1992\n1990,10,4,1\n1991,9,0,3", layout="recoveries")
    assert ends.equals(read("year,ringed,1990,1991\n1990,10,4,1\n1991,9,,3", layout="recoveries"))
    assert strings(ends) == ["120", "102", "100", "012", "010"]


def test_occasions_join_by_label_or_by_position():
    joined = read("ch\n101\n011", start=5, occasions=pd.DataFrame({"Time": [6, 5, 9], "rain": [2, 1, 0]}))
    np.testing.assert_array_equal(joined.environment["rain"], [1, 2, np.nan])
    by_interval = read("ch\n101\n011", occasions=pd.DataFrame({"flood": ["yes", "no"]}))
    assert by_interval.environment["flood"].tolist() == ["yes", "no"]
    gap = read("ch\n101\n011", occasions=pd.DataFrame({"effort": [np.nan, 2, 3]}))
    assert len(gap.environment) == 3


def test_empty_histories_are_left_out_aloud():
    with pytest.warns(JcrrWarning, match="Line 2.*4 animals"):
        assert read("101 1;\n000 4;").n_animals == 1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("101 1;\n011 1;\n0101 1;", {}, "Line 3.*length 4"),
        ("101 1;\n011 1\n010 1;\n110 1;\n001 1;", {}, "Line 2.*semicolon"),
        ("/* open\n101 1;", {}, "Line 1.*never closed"),
        ("ch\n110\n121", {}, "Line 3.*after death"),
        ("ch\n110\n122", {"coding": "012"}, "Line 3.*dies twice"),
        ("ch\n110\n020", {"coding": "012"}, "Line 3.*without having been marked"),
        ("ch\n110\n1O1", {}, "Line 3.*digits and letters"),
        ("ch\n110\n102", {"coding": "live"}, "Line 3.*`2`"),
        ("102 -1;", {}, "Line 1.*negative"),
        ("1010 1;\n0011 1;", {}, "coding"),
        ("101 1;", {"coding": "ld"}, "odd"),
        ("101 1;", {"coding": "pairs"}, "`coding`"),
        ("101 1;", {"intervals": [1]}, "1 value.*2 intervals"),
        ("101 1;", {"intervals": [1, -1]}, "above 0"),
        ("101 1 2;", {"groups": {"sex": ["a", "b", "c"]}}, "3 groups"),
        ("101 1 2;", {"groups": ["a", "b"], "time": "x"}, "`time` has no meaning"),
        ("101 1 2.5;", {}, "Line 1.*`covariates`"),
        ("ch,age\n101,", {"age": "age"}, "Line 2.*`age`"),
        ("ch,freq\n101,1.5", {}, "Line 2.*whole number"),
        ("ch\n101", {"groups": {"sex": ["m"]}}, "`groups` has no meaning"),
        (LONG, {"id": "id", "time": "yaer"}, "Did you mean `year`"),
        (LONG + "b,2004,,,,alive", {}, "Line 7.*after death"),
        (LONG + "b,2004,,,,dead", {}, "Line 7.*dies twice"),
        (LONG + "c,2004,,,,dead", {}, "Line 7.*never caught"),
        (LONG + "a,2005,,,,alive", {}, "Line 7.*removed"),
        (LONG + "c,2004,,,,gone", {}, "Line 7.*`gone`"),
        (LONG + "c,19999,,,,alive", {}, "Line 7.*19999.*limit"),
        ("id,year,caught\na,1,1\na,2,0", {}, "Line 3.*not caught"),
        ("year,released,2,3\n1,10,4,1\n2,9,,3", {}, "layout"),
        ("year,released,2,3\n1,4,4,1\n2,9,,3", {"layout": "marray"}, "Line 2.*more animals"),
        ("year,released,2,3\n1,9,4,1\n2,9,3,", {"layout": "marray"}, "Line 3.*no later"),
        ("recovery matrix group=1;\n3 1 1;\n2;\n10 20;", {}, "Line 3.*needs 2"),
        ("Unmarked Seen Group=1;\n1 5 7;", {}, "`unmarked seen`"),
        ("ch\n101", {"occasions": {"rain": [1, 2, 3, 4]}}, "4 rows"),
        ("ch\n101", {"occasions": {"time": [1990, 1991], "rain": [1, 2]}}, "`start`"),
        ("ch\n101", {"occasions": {"time": [1, 1], "rain": [1, 2]}}, "repeats"),
        ("ch,rain\n101,1", {"occasions": {"rain": [1, 2]}}, "named `rain`"),
        ("ch\n" + "1" * 5001, {}, "limit"),
        ("id,time,s\n" + "".join(f"{i},{i % 2},s{i}\n" for i in range(61)), {"state": "s"}, "61 states"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_arrays_are_read_only():
    data = read(LONG)
    for array in (data.events, data.counts, data.unsampled, data.first, data.varying["mass"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_reading_imports_nothing_heavy():
    heavy = "{'jax', 'scipy', 'charset_normalizer', 'python_calamine', 'polars'}"
    code = f"import sys, jcrr; jcrr.read({{'ch': ['101']}}); print(*{heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


def test_dipper_m_array_is_the_published_one(real):
    """Lebreton et al. (1992), both sexes."""
    table = jcrr.read(real / "dipper/dipper-headed.txt").m_array()
    assert table["released"].tolist() == [22, 60, 78, 80, 88, 98]
    assert np.diag(table.iloc[:, 2:]).tolist() == [11, 24, 34, 45, 51, 52]
