"""Known fates and nest checks, as data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_aids import FAULTS, read, strings

import jcrr
from jcrr import DataError, JcrrWarning
from jcrr.data.arrays import risk_table

PAIRS = st.from_regex(r"(10|00){0,3}1[01]", fullmatch=True).map(lambda text: text.ljust(8, "0"))
NESTS = """id,FirstFound,LastPresent,LastChecked,Fate,Freq,cover
A,3,9,9,0,1,reed
B,5,5,9,1,2,grass
C,4,6,7,1,1,reed"""


def test_collars():
    data = jcrr.read(FAULTS / "collars.inp", coding="known-fate")
    assert (data.n_animals, data.n_occasions, data.n_releases) == (49, 5, 128)
    assert "16 died, 19 censored, 14 alive at the end; 2 entered after the start" in data.summary()
    with pytest.raises(DataError, match="none is missed"):
        jcrr.gof(data)


@settings(max_examples=25)
@given(st.lists(PAIRS, min_size=1, max_size=6), st.sampled_from([".csv", ".inp"]))
def test_pairs_are_kept_counted_cut_and_written(tmp_path_factory, histories, suffix):
    histories = ["10101010", *histories]
    data = jcrr.read({"ch": histories}, coding="known-fate")
    assert strings(data) == histories and data.n_releases == sum(h[::2].count("1") for h in histories)
    table = risk_table(data, None)
    assert table["at risk"].tolist() == [sum(h[i] == "1" for h in histories) for i in range(0, 8, 2)]
    assert table["dead"].tolist() == [sum(h[i] == "1" for h in histories) for i in range(1, 8, 2)]
    middle = jcrr.read({"ch": [h[2:6] for h in histories if "1" in h[2:6]]}, coding="known-fate")
    part = data.select(occasions=slice(2, 4))
    assert strings(part) == strings(middle) and part.removed.tolist() == middle.removed.tolist()
    path = tmp_path_factory.mktemp("fates") / f"collars{suffix}"
    data.write(path)
    assert jcrr.read(path).equals(data)


def test_a_block_of_totals():
    data = read(
        "known fate group=1;\n40 3;\n35 0;\nknown fate group=2;\n9 1;\n12 2;", groups={"sex": ["f", "m"]}
    )
    assert risk_table(data, "sex").to_numpy().tolist() == [
        ["f", 1, 40, 3],
        ["f", 2, 35, 0],
        ["m", 1, 9, 1],
        ["m", 2, 12, 2],
    ]


@pytest.mark.parametrize("suffix", [".csv", ".inp"])
def test_nest_checks(suffix, tmp_path):
    data = read(NESTS)
    assert data.labels == tuple(range(3, 10)) and data.n_animals == 4 and data.n_releases == 6 + 2 + 3
    assert data.events.tolist() == [[1] * 7, [0, 0, 1, 0, 0, 0, 2], [0, 1, 1, 1, 2, 0, 0]]
    assert jcrr.read(data.to_frame()).equals(data)
    for each in (data, data.select(animals=[2])):
        each.write(tmp_path / f"nests{suffix}")
        back = jcrr.read(tmp_path / f"nests{suffix}")
        assert back.equals(each) and back.layout == "nests"


def test_nests_in_blocks_with_dates_and_under_other_names(tmp_path):
    table = read(NESTS, ignore=["id"]).select(animals=[0, 2, 1])
    blocks = "Nest Survival Group=1;\n/* A */ 3 9 9 0 1;\n4 6 7 1 1;\nnest survival group = 2 ;\n5 5 9 1 2;"
    found = read(blocks, groups={"cover": ["reed", "grass"]})
    assert found.to_frame().astype(str).equals(table.to_frame().astype(str))
    text = "found,seen,checked,lost\n03/05/2021,09/05/2021,09/05/2021,0\n04/05/2021,06/05/2021,13/05/2021,1"
    dated = read(text, layout="nests", histories=["found", "seen", "checked", "lost"])
    assert dated.labels[::10] == ("2021-05-03", "2021-05-13") and dated.last.tolist() == [6, 3]
    dated.write(tmp_path / "dated.csv")
    assert jcrr.read(tmp_path / "dated.csv").equals(dated)
    assert read(NESTS, start="2021-05-01").labels[2] == "2021-05-03"


@pytest.mark.parametrize(("name", "values"), [("AgeFound", (4, 0)), ("AgeDay1", (2, -4))])
def test_the_nests_age_comes_from_rmarks_columns(name, values):
    data = read(f"FirstFound,LastPresent,LastChecked,Fate,{name}\n3,9,9,0,{values[0]}\n5,6,9,1,{values[1]}")
    assert data.ages.tolist() == [4, 0] and list(data.static) == [name]


def test_nests_that_say_less_than_they_seem_to():
    with pytest.warns(JcrrWarning, match="Line 5.*counts only until"):
        data = read(f"{NESTS}\nD,3,5,8,0,1,reed\nE,4,4,4,0,1,reed")
    np.testing.assert_array_equal(data.last, [6, 2, 3, 2])
    assert "1 row left out, for a nest seen on one day only" in data.summary()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1001 1;", {"coding": "known-fate"}, "`1001`.*no known fate"),
        ("1110 1;", {"coding": "known-fate"}, "`1110`.*after death"),
        ("101 1;", {"coding": "known-fate"}, "odd number"),
        ("1010 -1;", {"coding": "known-fate"}, "negative"),
        ("known fate group=1;\n4 5;", {}, "Line 2.*number dead"),
        (f"{NESTS}\nD,3,5,5,1,1,reed", {}, "Line 5.*present at its last check"),
        (f"{NESTS}\nD,6,5,7,1,1,reed", {}, "Line 5.*before it is found"),
        (f"{NESTS}\nD,3,5,7,2,1,reed", {}, "Line 5.*`Fate`.*`2`"),
        (f"{NESTS}\nD,3,,7,1,1,reed", {}, "Line 5.*`LastPresent`.*empty"),
        ("FirstFound,LastPresent,LastChecked\n1,2,3", {}, "none is `Fate`"),
        ("Nest Survival Group=1;\n1 5 7 1 1 0.3;", {}, "`covariates`"),
    ],
)
def test_impossible_fates(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)
