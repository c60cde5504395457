"""A role is guessed only where the contents agree, two readings are a question, and advice works."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from reading_aids import FAULTS, advised, read, strings

import jcrr
from jcrr import DataError, JcrrWarning
from jcrr.cli.rewording import with_flags
from jcrr.data.history_text import describe_history


def test_a_transmitters_frequency_counts_no_animals():
    with pytest.warns(JcrrWarning, match="transmitters") as caught:
        data = jcrr.read(FAULTS / "radio.csv")
    assert data.n_animals == 30 and "Frequency" in data.static
    assert jcrr.read(FAULTS / "radio.csv", freq=advised(caught[0].message, "freq")[0]).n_animals > 4e6


@pytest.mark.parametrize(
    "text",
    [
        "tag,ch,freq\nA,101,150.012\nB,011,151.2\nC,110,149.87",
        "id,year,freq\nA,1,150012\nA,2,150012\nB,1,150300\nC,2,150420",
        "ch,count\n101,2\n100,1\n111,3\n010,1\n011,2",
    ],
)
def test_other_columns_that_are_only_named_like_counts(text):
    with pytest.warns(JcrrWarning, match="each row as one animal"):
        assert read(text).counts.max() == 1


def test_counts_beside_tags_are_a_question_unless_the_tags_number_the_rows():
    text = "ring,ch,count\nA,101,4\nB,101,1\nC,110,7"
    with pytest.raises(DataError) as refusal:
        read(text)
    assert read(text, freq=advised(refusal.value, "freq")[0]).n_animals == 12
    assert read(text, ignore=advised(refusal.value, "ignore")[0]).n_animals == 3
    assert read("id,ch,count\n1,101,4\n2,101,1\n3,110,7").n_animals == 12


def test_years_on_too_few_columns_ask_for_start():
    with pytest.raises(DataError, match="Give `start`") as refusal:
        jcrr.read(FAULTS / "effort.csv")
    starts = advised(refusal.value, "start")
    intervals, recaptures = (jcrr.read(FAULTS / "effort.csv", start=start) for start in starts)
    np.testing.assert_array_equal(intervals.varying["effort"][0], [1.05, 1.78, -2.55, -0.14, np.nan])
    np.testing.assert_array_equal(recaptures.varying["effort"][0], [np.nan, 1.05, 1.78, -2.55, -0.14])


@pytest.mark.parametrize("name", ["yr", "winter"])
@pytest.mark.parametrize("years", [[2004, 2003, 2002, 2001], [2003, 2001, 2002], range(1998, 2009)])
def test_occasions_are_joined_by_the_column_that_holds_their_labels(name, years):
    table = pd.DataFrame({"rain": [year - 1990.5 for year in years], name: years})
    data = read("ch\n1011\n0110\n1100", start=2001, coding="live", occasions=table)
    assert data.environment["rain"].tolist()[:3] == [10.5, 11.5, 12.5]


def test_a_rank_is_not_taken_for_the_occasions_numbers():
    with pytest.warns(JcrrWarning, match="order given"):
        data = read("ch\n101\n011", occasions=pd.DataFrame({"rank": [2, 3, 1]}))
    assert data.environment["rank"].tolist() == [2, 3, 1]


@pytest.mark.parametrize("header", ["id     session   sex", "id,session,sex", "id session\tsex"])
def test_a_header_may_have_another_separator(header):
    body = (FAULTS / "mixed-separators.txt").read_text().partition("\n")[2]
    data = read(f"{header}\n{body}", id="id", time="session")
    assert (data.n_animals, data.n_occasions, data.n_encounters) == (3, 3, 6)
    assert data.equals(jcrr.read(FAULTS / "mixed-separators.txt", id="id", time="session"))


def test_histories_of_states_are_found_under_any_name():
    with pytest.warns(JcrrWarning, match="`record` was taken as the histories"):
        data = read("record,sex,site\nBB0A,f,NORTH\nA0A0,m,SOUTH\nAB00,f,NORTH")
    assert strings(data) == ["BB0A", "A0A0", "AB00"]


def test_a_value_like_a_heading_does_not_make_an_m_array():
    with pytest.raises(DataError, match=r"`Record`, `Moth`.*give `id` and `time`"):
        jcrr.read(FAULTS / "sightings.csv")
    data = jcrr.read(FAULTS / "sightings.csv", id="Moth", time="Date")
    assert (data.n_animals, data.n_occasions, data.n_encounters) == (2, 3, 4)
    assert read("id,year,country\n1,2001,CH\n1,2002,CH\n2,2001,FR").n_animals == 2


@pytest.mark.parametrize(
    ("written", "options"),
    [
        ("0BA0", {}),
        ("01.1", {"coding": "live"}),
        ("0102", {}),
        ("001011", {"coding": "ld"}),
        ("00A0B1", {"coding": "ld"}),
        ("10001011", {"coding": "known-fate"}),
        ("3123", {"coding": "states", "codes": {"3": "unseen"}}),
        ("0112", {"codes": {"2": "removed"}}),
        ("0AUBD", {"codes": {"U": "unknown", "D": "dead", "A": "north"}}),
        ("NYNY", {"codes": {"N": "unseen", "Y": "alive"}}),
        ("0,AB,0,C", {}),
    ],
)
def test_a_history_is_quoted_as_the_file_has_it(written, options):
    data = jcrr.read(pd.DataFrame({"ch": [written]}), **options)
    assert describe_history(data, 0) == f"history 1 ({written})"


def test_advice_is_worded_as_flags_that_work(capsys, tmp_path):
    from jcrr.cli import main

    with pytest.warns(JcrrWarning) as caught:
        jcrr.read(FAULTS / "three-means-unseen.csv")
    flags = with_flags(str(caught[0].message), ["--codes"], []).rpartition("give ")[2].rstrip(".")
    assert not main(["describe", str(FAULTS / "three-means-unseen.csv"), *shlex.split(flags)])
    assert "120 animals, 5 occasions, 213 encounters" in capsys.readouterr().out


def test_columns_of_age_give_the_age_at_first_capture():
    data = jcrr.read(FAULTS / "hens.csv", age="age", coding="live")
    assert not data.varying and data.ages.tolist() == data.first.tolist()
    assert jcrr.read(io.StringIO("ch,age1,age2,age3\n011,,4,5"), age="age").ages.tolist() == [4]


@pytest.mark.parametrize("name", ["freq", "Frequency", "count"])
def test_counts_that_lie_close_together_are_counts_unless_the_table_says_otherwise(name):
    table = pd.DataFrame({"ch": [f"{number:04b}" for number in range(2, 15)], name: range(94, 107)})
    assert jcrr.read(table).n_animals == 1300
    for other in (
        table.assign(tag=[f"B{row}" for row in range(13)]),
        table.assign(**{name: 150 + table[name] / 1000}),
        table.assign(**{name: 150_000 + table[name]}),
    ):
        with pytest.warns(JcrrWarning, match="transmitters"):
            assert jcrr.read(other).n_animals == 13


@pytest.mark.filterwarnings("error")
def test_years_may_repeat_and_a_measurement_may_be_small_whole_numbers():
    rain = [3, 9, 1, 6, 4, 8, 2, 5]
    table = pd.DataFrame({"year": np.repeat([2001, 2002, 2003, 2004], 2), "rain": rain})
    text = "ch\n101100101\n011011010"
    assert read(text, occasions=table).environment["rain"].tolist()[:8] == rain
    with pytest.warns(JcrrWarning, match="`year` does not rise"):
        read(text, occasions=table[::-1])


def test_the_parts_of_a_split_history_keep_only_their_own_measurements():
    text = "ch,w1,w2,w3,w4,w5,a1,a2,a3,a4,a5\n11001,7,8,,,9,1,2,3,4,5\n11100,4,5,6,,,2,3,4,5,6"
    data = read(text, max_gap=2)
    assert np.nansum(data.varying["w"], axis=1).tolist() == [15, 9, 15]
    assert not np.isnan(data.varying["a"]).any()
