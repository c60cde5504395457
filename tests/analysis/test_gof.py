import dataclasses
from fractions import Fraction
from math import comb

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jcrr
from jcrr.analysis.gof.contingency import fisher_log_p, independence
from jcrr.analysis.gof.pooling import pool_ends
from jcrr.analysis.gof.single_state import tables
from jcrr.data.encounters import ALIVE, DEAD, Encounters


def encounters(events, counts=None, **fields):
    events = np.asarray(events, dtype=np.int8)
    n, occasions = events.shape
    defaults = {
        "counts": np.ones(n, dtype=np.int64) if counts is None else np.asarray(counts),
        "removed": np.zeros(n, dtype=bool),
        "ages": np.zeros(n),
        "unsampled": np.zeros(events.shape, dtype=bool),
        "unsearched": np.zeros(events.shape, dtype=bool),
        "labels": tuple(range(1, occasions + 1)),
        "intervals": np.ones(occasions - 1),
        "static": pd.DataFrame(index=range(n)),
    }
    return Encounters(events=events, **(defaults | fields))


def histories(seed, n=1500, occasions=7, transients=0.0, p_after_capture=0.5):
    rng = np.random.default_rng(seed)
    first = rng.integers(occasions - 1, size=n)
    seen = np.zeros((n, occasions), dtype=bool)
    alive = rng.random(n) >= transients
    for now in range(occasions):
        alive &= (first >= now) | (rng.random(n) < 0.8)
        caught = rng.random(n) < np.where(seen[:, now - 1], p_after_capture, 0.5)
        seen[:, now] = (first == now) | ((first < now) & alive & caught)
    return seen


def assert_same_tests(one, other):
    pd.testing.assert_frame_equal(one.tests, other.tests)
    pd.testing.assert_frame_equal(one.signed, other.signed)


def test_dippers_and_petrels_agree_with_r2ucare(real):
    dippers = jcrr.read(real / "dipper/dipper.inp", groups={"sex": ["male", "female"]}, start=1981)
    result = jcrr.gof(dippers, by="sex")
    assert list(result.tests["statistic"]) == pytest.approx([11.763, 2.041, 7.534, 0], abs=0.005)
    assert list(result.tests["df"]) == [10, 5, 6, 0]
    assert set(result.components["occasion"]) == set(range(1982, 1987))
    result = jcrr.gof(jcrr.read(real / "petrel/females_petrel.inp"))
    assert list(result.tests["statistic"]) == pytest.approx([29.095, 39.26, 103.115, 49.741], abs=0.005)
    assert list(result.tests["df"]) == [27, 31, 27, 42]
    assert result.c_hat == pytest.approx(221.211 / 127, abs=1e-3)
    assert "add `trap` to p" in result.advice


def test_a_total_that_passes_does_not_hide_a_test_that_fails(real):
    result = jcrr.gof(jcrr.read(real / "salmon/chase.inp", groups={"group": ["a", "b"]}))
    assert result.total.p > 0.05 > 4 * result.tests.loc["2.CT", "p"]
    assert "but 2.CT fails" in result.advice


@given(st.lists(st.tuples(st.integers(1, 63), st.integers(-4, 9).filter(bool)), min_size=1, max_size=25))
def test_tables_agree_with_counting_animal_by_animal(rows):
    texts, signed = [f"{code:06b}" for code, _ in rows], np.array([count for _, count in rows])
    seen = np.array([[mark == "1" for mark in text] for text in texts])
    for test, now, table in tables(seen, np.zeros_like(seen), abs(signed), signed < 0):
        expected = np.zeros_like(table)
        for text, count in zip(texts, signed, strict=True):
            marked, caught, wait = "1" in text[:now], text[now] == "1", text[now + 1 :].find("1")
            if test == "3.SR" and caught and (count > 0 or wait >= 0):
                expected[int(not marked), int(wait < 0)] += abs(count)
            elif test == "3.SM" and caught and wait >= 0:
                expected[int(not marked), wait] += abs(count)
            elif test == "2.CT" and (marked or caught) and wait >= 0:
                expected[int(caught), int(wait > 0)] += abs(count)
            elif test == "2.CL" and (marked or caught) and wait >= 1:
                expected[int(caught), wait - 1] += abs(count)
        np.testing.assert_array_equal(table, expected)


@given(st.tuples(*[st.integers(0, 30)] * 4))
def test_fisher_agrees_with_enumeration_in_fractions(cells):
    a, b, c, d = cells
    weights = [comb(a + b, x) * comb(c + d, a + c - x) for x in range(a + c + 1)]
    exact = Fraction(sum(w for w in weights if w <= weights[a]), sum(weights))
    assert np.exp(fisher_log_p(np.array([[a, b], [c, d]]))) == pytest.approx(float(exact), rel=1e-10)


def test_one_table_agrees_with_scipy():
    full = np.array([[20, 9, 7], [11, 15, 12]])
    reference = stats.chi2_contingency(full, correction=False)
    assert independence(full)[:2] == (pytest.approx(reference.statistic), 2)
    sparse = np.array([[1, 3], [40, 4]])
    statistic = stats.chi2.isf(stats.fisher_exact(sparse).pvalue, 1)
    assert independence(sparse) == (pytest.approx(statistic), 1, pytest.approx(-(statistic**0.5)), "Fisher")
    assert independence(np.array([[3, 2, 5], [0, 0, 0]])).df == 0
    # The least expected count is 7 * 14 / 49, exactly 2.
    assert independence(np.array([[3, 4], [11, 31]])).method == "Pearson"
    assert np.isfinite(independence(np.array([[300, 0], [0, 10**9]])).statistic)


def test_pooling_turns_to_the_thinner_end():
    row = [1, 9, 9, 9, 3, 1]
    assert pool_ends(np.array([row, row])).tolist() == [[10, 9, 9, 4]] * 2


def test_fitting_data_give_chi_square_totals_and_normal_signed_tests():
    results = [jcrr.gof(encounters(histories(seed))) for seed in range(60)]
    assert stats.kstest([result.total.p for result in results], "uniform").pvalue > 0.01
    assert stats.kstest(np.ravel([result.signed["z"] for result in results]), "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("fault", "row", "sign", "advice"),
    [
        ({"transients": 0.4}, "transience", 1, "Transience: add `first` to phi"),
        ({"p_after_capture": 0.8}, "trap", -1, "Trap-happiness: add `trap` to p"),
        ({"p_after_capture": 0.2}, "trap", 1, "Trap-shyness: add `trap` to p"),
    ],
)
def test_advice_names_the_simulated_fault(fault, row, sign, advice):
    result = jcrr.gof(encounters(histories(1, n=4000, **fault)))
    assert sign * result.signed.loc[row, "z"] > 4
    assert result.advice.startswith(advice)


def test_copies_of_animals_are_overdispersion_however_they_are_counted():
    seen = histories(3, occasions=12)
    distinct, counts = np.unique(seen, axis=0, return_counts=True)
    result = jcrr.gof(encounters(distinct, 2 * counts))
    assert_same_tests(result, jcrr.gof(encounters(np.repeat(seen, 2, axis=0))))
    assert result.c_hat == pytest.approx(2, abs=0.6)
    assert "use c_hat=" in result.advice


def test_an_unsampled_occasion_is_as_if_it_were_not_there():
    seen = histories(3)
    padded = np.insert(seen, [3, 7], False, axis=1)
    unsampled = np.broadcast_to(~padded.any(axis=0), padded.shape)
    result = jcrr.gof(encounters(padded, unsampled=unsampled))
    assert_same_tests(result, jcrr.gof(encounters(seen)))
    assert 4 not in set(result.components["occasion"])


def test_animals_with_different_schedules_are_not_compared():
    seen = histories(4, n=6000)
    unsampled = np.zeros_like(seen)
    unsampled[:, 4] = (seen.argmax(axis=1) == 0) | (np.arange(len(seen)) % 5 == 0) & seen[:, :4].any(axis=1)
    seen &= ~unsampled
    result = jcrr.gof(encounters(seen, unsampled=unsampled))
    assert result.total.p > 0.01 > jcrr.gof(encounters(seen)).total.p
    assert "unsampled" in result.summary()


def test_groups_add_up_and_a_missing_level_is_a_group():
    seen = histories(5)
    site = pd.Categorical.from_codes(np.arange(len(seen)) % 3 - 1, ["a", "b", "unused"])
    result = jcrr.gof(encounters(seen, static=pd.DataFrame({"site": site, "one": 1.0})), by=["site", "one"])
    apart = [jcrr.gof(encounters(seen[start::3])).total for start in range(3)]
    assert result.total[:2] == pytest.approx(np.sum(apart, axis=0)[:2])
    assert list(result.components["group"].unique()) == ["a, 1", "b, 1", "missing, 1"]


def test_an_m_array_gets_test_2():
    seen = histories(6)
    releases = []
    for history in seen:
        captures = np.flatnonzero(history)
        releases += [np.isin(np.arange(7), captures[i : i + 2]) for i in range(len(captures))]
    result = jcrr.gof(encounters(releases, layout="marray"))
    pd.testing.assert_frame_equal(result.tests[2:], jcrr.gof(encounters(seen)).tests[2:])
    assert list(result.tests["df"][:2]) == [0, 0]
    assert "m-array" in result.summary()


def test_recoveries_leave_the_tests_of_live_captures():
    seen = histories(7)
    events = seen.astype(np.int8) * ALIVE
    events[~seen[:, -1] & (np.arange(len(seen)) % 3 == 0), -1] = DEAD
    result = jcrr.gof(encounters(events, has_recoveries=True))
    assert_same_tests(result, jcrr.gof(encounters(seen)))
    assert "Only the live captures" in result.summary()


@pytest.mark.parametrize("events", [[[1]], [[1, 1], [1, 0]], [[1, 1, 1, 1]]])
def test_too_few_data_give_no_c_hat(events):
    result = jcrr.gof(encounters(events))
    assert np.isnan(result.c_hat)
    assert result.summary().endswith("say nothing about the fit.")


@pytest.mark.parametrize(
    ("fields", "by", "message"),
    [
        ({"has_recaptures": False}, None, "recoveries only.*pass the fit"),
        ({"static": pd.DataFrame({"sex": [1.0]})}, "sexx", "Did you mean `sex`"),
        ({"varying": {"mass": np.ones((1, 3))}}, "mass", "changes over time"),
        ({}, 3, "not a int"),
    ],
)
def test_refusals(fields, by, message):
    with pytest.raises(jcrr.DataError, match=message):
        jcrr.gof(encounters([[1, 0, 1]], **fields), by=by)


def test_the_result_is_frozen_and_its_html_is_escaped():
    seen = histories(8)
    result = jcrr.gof(encounters(seen, static=pd.DataFrame({"<b>": np.ones(len(seen))})), by="<b>")
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert f"c-hat = {result.c_hat:.3f}" in repr(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.c_hat = 1
