"""What a model makes of the data as they were read, and its advice, which is tested by following it."""

import numpy as np
import pandas as pd
import pytest
from reading_aids import FAULTS, advised, read

import jcrr
from jcrr import JcrrWarning, ModelError


def fitted(data, **model):
    return jcrr.fit(jcrr.Model(data, **model))


def survival(data, **model):
    return fitted(data, **model).predict("phi")["estimate"].iloc[0]


def long_table(data):
    animal, occasion = np.nonzero(data.events[np.repeat(np.arange(len(data.counts)), data.counts)])
    return pd.DataFrame({"tag": animal + 1, "time": occasion + 1})


@pytest.fixture(scope="module")
def captures():
    return long_table(jcrr.simulate(jcrr.Design([80] * 15 + [0], phi=0.3, p=0.85), seed=1))


def test_removals_coded_as_two():
    data = jcrr.read(FAULTS / "two-means-removed.csv", codes={"2": "removed"})
    assert survival(data) == pytest.approx(0.7601, abs=5e-5)


@pytest.mark.parametrize("reused", [1, 30])
def test_tags_given_again_are_named_and_split_as_advised(captures, reused):
    spans = captures.groupby("tag")["time"].agg(["min", "max"])
    early, late = spans.index[spans["max"] <= 2][:reused], spans.index[spans["min"] >= 14][:reused]
    table = captures.assign(tag=captures["tag"].replace(dict(zip(late, early, strict=True))))
    with pytest.warns(JcrrWarning, match=f"finds {reused} histor.* all but impossible: animal") as caught:
        biased = survival(jcrr.read(table))
    mended = jcrr.read(table, max_gap=advised(caught[0].message, "max_gap")[0])
    assert survival(mended) == pytest.approx(survival(jcrr.read(captures)), abs=1e-6)
    assert biased > survival(mended)


def test_long_gaps_that_the_model_explains_are_not_named():
    # Chicks stay at sea for ten years, and adults are hardly ever missed.
    design = jcrr.Design(
        [[60] * 13 + [0], [40] + [0] * 13],
        groups={"stage": ["adult", "chick"]},
        phi=0.9,
        p=lambda stage, Age: np.where((stage == "chick") & (Age < 10), 0, 0.9),
    )
    data = jcrr.simulate(design, seed=1)
    assert not fitted(data, fix={"p": {"(stage == 'chick') & (Age < 10)": 0}}).warnings


def test_a_column_of_the_occasion_is_known_for_missed_animals(captures):
    seasons = np.resize([1, 2, 3], 16)
    data = jcrr.read(captures.assign(season=seasons[captures["time"] - 1]))
    joined = jcrr.read(captures, occasions={"season": seasons})
    one, other = (fitted(each, phi="~ factor(season)", p="~ season") for each in (data, joined))
    assert one.loglik == pytest.approx(other.loglik, abs=1e-8) and "season" in data.varying
    pd.testing.assert_frame_equal(one.predict("phi"), other.predict("phi"))
    simulated = jcrr.simulate(one, seed=1)
    assert (simulated.varying["season"] == seasons).all()
    np.testing.assert_array_equal(simulated.events, jcrr.simulate(other, seed=1).events)


def test_a_measurement_of_one_animal_at_a_time_stays_the_animals():
    with pytest.raises(ModelError, match="AR1"):
        jcrr.Model(read("id,time,mass\na,1,20\nb,2,31\na,3,22\nb,4,30"), phi="~ mass")


def test_an_occasion_with_no_capture_needs_the_occasions_table():
    text = "id,time,season\na,1,1\nb,1,1\nc,1,1\na,3,1\nb,3,1\na,4,2\nc,4,2"
    with pytest.raises(ModelError, match="missing at time 2, when no animal") as refusal:
        jcrr.Model(read(text), phi="~ season")
    data = read(text, ignore=advised(refusal.value, "ignore")[0], occasions={"season": [1, 2, 1, 2]})
    assert "phi[season]" in jcrr.Model(data, phi="~ season").parameter_names


def test_dates_give_calendar_variables(captures, tmp_path):
    dates = pd.date_range("2003-11-20", periods=16, freq="30D")
    stated = {"year": dates.year, "month": dates.month, "yday": dates.day_of_year}
    by_hand = jcrr.read(captures, occasions=pd.DataFrame(stated).assign(time=range(1, 17)))
    formulas = {"phi": "~ yday + factor(year)", "p": "~ month"}
    expected = fitted(by_hand, **formulas)
    labelled = jcrr.read(captures.assign(time=dates[captures["time"] - 1]), intervals=1)
    for data in (labelled, jcrr.read(captures, dates=dates, intervals=1)):
        fit = fitted(data, **formulas)
        assert fit.loglik == pytest.approx(expected.loglik, abs=1e-8) and data.environment.empty
    jcrr.save(fit, tmp_path / "dated.jcrr")
    assert jcrr.load(tmp_path / "dated.jcrr").model.data.equals(data)
    own = jcrr.read(captures.assign(year=captures["tag"] % 2), time="time", dates=dates)
    assert jcrr.Model(own, phi="~ factor(year)").parameter_names[1] == "phi[factor(year)=1]"


def test_a_slip_of_sex_names_its_animal():
    slips = {"tag": list("aabbbcc"), "time": [1, 3, 1, 2, 3, 2, 3], "sex": list("FFMFMMM")}
    with pytest.warns(JcrrWarning), pytest.raises(ModelError, match="changes within animal b") as refusal:
        jcrr.Model(jcrr.read(slips), phi="~ sex")
    data = jcrr.read(slips, per_animal=advised(refusal.value, "per_animal")[0])
    assert "phi[sex=M]" in jcrr.Model(data, phi="~ sex").parameter_names


def test_columns_that_miss_an_occasion_do_not_ask_for_a_process():
    with pytest.raises(ModelError, match=r"at time 2006 for every animal.*`start`"):
        jcrr.Model(jcrr.read(FAULTS / "effort.csv", start=2002), p="~ effort")
    assert (
        "p[effort]" in jcrr.Model(jcrr.read(FAULTS / "effort.csv", start=2001), p="~ effort").parameter_names
    )


def test_an_impossible_history_is_quoted_with_its_states():
    with pytest.raises(ModelError, match=r"\(0BA0\)"):
        fitted(jcrr.read(FAULTS / "stages.inp"), fix={"psi": {"state == 'B'": 0}})


def test_a_column_named_age():
    with pytest.raises(ModelError) as refusal:
        jcrr.Model(jcrr.read(FAULTS / "hens.csv", coding="live"), phi="~ age")
    hens = jcrr.read(FAULTS / "hens.csv", coding="live", age=advised(refusal.value, "age")[0])
    assert "phi[age=2]" in jcrr.Model(hens, phi="~ age").parameter_names
    text = "ch,age\n101,young\n110,old"
    with pytest.raises(ModelError) as refusal:
        jcrr.Model(read(text), phi="~ age")
    assert (
        "phi[age=1]"
        in jcrr.Model(read(text, ignore=advised(refusal.value, "ignore")[0]), phi="~ age").parameter_names
    )
