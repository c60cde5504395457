import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, special, stats
from test_gof import assert_same_tests, encounters, histories

import jcrr
from jcrr.analysis.gof.contingency import independence
from jcrr.analysis.gof.multinomial_mixture import excess, expected_counts, mixture_test
from jcrr.analysis.gof.multistate import tables
from jcrr.analysis.gof.pooling import pool_mixtures, pool_thinnest
from jcrr.cli import main
from jcrr.data.encounters import ALIVE, DEAD

THIN = st.sampled_from([0, 0, 1, 1, 2, 3, 5, 9, 30])


def with_states(states, names="AB", **fields):
    states = np.asarray(states, dtype=np.int8)
    fields = {"events": states >= 0} | fields
    return encounters(states=states, state_names=tuple(names), **fields)


def movers(seed, n=2000, occasions=6, memory=0.0, **faults):
    """[animal, occasion]: site 0 or 1 where it is seen. With chance `memory` it goes where it was before."""
    rng = np.random.default_rng([seed, 1])
    sites = rng.integers(2, size=(n, occasions))
    for now in range(2, occasions):
        moved = sites[:, now - 1] ^ (rng.random(n) < 0.25)
        sites[:, now] = np.where(rng.random(n) < memory, sites[:, now - 2], moved)
    return np.where(histories(seed, n, occasions, **faults), sites, -1)


def test_geese_agree_with_r2ucare(real):
    result = jcrr.gof(jcrr.read(real / "geese/geese.inp"))
    assert list(result.tests.index) == ["3G.SR", "3G.SM", "WBWA", "M.ITEC", "M.LTEC"]
    assert list(result.tests["df"]) == [12, 119, 20, 27, 19]
    statistics = list(result.tests["statistic"])
    assert statistics[:3] == pytest.approx([117.753, 302.769, 472.855], abs=0.005)
    assert statistics[3:] == pytest.approx([68.225, 20.989], abs=0.05)
    assert result.c_hat == pytest.approx(sum(statistics) / 197)


@given(st.lists(st.tuples(st.text("0AB", min_size=6, max_size=6), st.integers(-4, 9)), max_size=20))
def test_tables_agree_with_counting_animal_by_animal(rows):
    rows = [*rows, ("AB0000", 1)]
    states = np.array([["0AB".index(mark) - 1 for mark in text] for text, _ in rows])
    signed = np.array([count for _, count in rows])
    for test, now, state, found in tables(states, np.zeros(states.shape, bool), abs(signed), signed < 0):
        expected = [np.zeros_like(table) for table in found]
        for text, count in rows:
            past, here, future = text[:now].strip("0"), "AB".find(text[now]), text[now + 1 :].lstrip("0")
            before = "AB".find(past[-1]) if past else None
            wait, to = 5 - now - len(future), "AB".find(future[:1])
            cells = []
            if test[0] == "M" and future and (past or here >= 0):
                row = before if here < 0 else 2 + here
                if test == "M.ITEC":
                    cells = [(0, row, 2 * (wait > 0) + to)]
                elif wait:
                    cells = [(0, row, 2 * (wait - 1) + to)]
            elif here == state and (future or count > 0):
                if test == "3G.SR":
                    cells = [(0, int(not past), int(not future))]
                elif test == "WBWA":
                    cells = [(0, before, to)] if past and future else []
                else:
                    cells += [(0, int(bool(past)), 2 * wait + to)] if future else []
                    cells += [(1, before, int(not future))] if past else []
                    cells += [(2 + to, before, wait)] if past and future else []
            for which, row, column in cells:
                expected[which][row, column] += abs(count)
        assert [table.tolist() for table in found] == [table.tolist() for table in expected]


def pooled_by_hand(table, n_bases, fewest_rows, fewest_columns):
    """The rules one by one, on lists and in exact fractions."""
    rows = table.tolist()
    while True:
        columns, n_free = [list(column) for column in zip(*rows, strict=True)], len(rows) - n_bases
        few_rows, few_columns = n_free == fewest_rows, len(columns) == fewest_columns
        least, j, i = min(
            (Fraction(sum(row) * sum(column), max(sum(map(sum, rows)), 1)), j, i)
            for j, column in enumerate(columns)
            for i, row in enumerate(rows[:n_free] if few_columns else rows)
        )
        if least >= 2 or (few_rows and few_columns):
            return rows
        across = i >= n_free or Fraction(sum(rows[i]), len(columns)) > Fraction(sum(columns[j]), len(rows))
        across ^= few_columns if across else few_rows
        lines, own, n = (columns, j, len(columns)) if across else (rows, i, n_free)
        other = min((k for k in range(n) if k != own), key=lambda k: sum(lines[k]))
        lines[own] = [x + y for x, y in zip(lines[own], lines[other], strict=True)]
        del lines[other]
        rows = [list(row) for row in zip(*lines, strict=True)] if across else lines


@given(arrays(np.int64, st.tuples(st.integers(2, 5), st.integers(2, 7)), elements=THIN, fill=st.nothing()))
def test_pooling_of_test_3g_follows_the_rules(table):
    assert pool_thinnest(table).tolist() == pooled_by_hand(table, 0, 2, 2)


@given(arrays(np.int64, st.tuples(st.just(6), st.integers(4, 9)), elements=THIN, fill=st.nothing()))
def test_pooling_of_test_m_follows_the_rules(table):
    mixtures, bases = pool_mixtures(table[:3], table[3:])
    assert [*mixtures.tolist(), *bases.tolist()] == pooled_by_hand(table, 3, 1, 4)
    np.testing.assert_array_equal(bases.sum(axis=1), table[3:].sum(axis=1))


def test_a_larger_table_agrees_with_scipy():
    table = np.array([[20, 9, 7], [11, 15, 12], [5, 8, 21]])
    assert independence(table)[:2] == (pytest.approx(stats.chi2_contingency(table).statistic), 4)


def test_mixtures_of_one_basis_are_a_test_of_independence():
    table = np.array([[20, 9, 7], [11, 15, 12]])
    reference = stats.chi2_contingency(table).statistic
    assert mixture_test(table[:1], table[1:])[:2] == (pytest.approx(reference), 2)
    two = table[:, :2]
    assert excess(two[0], two[1:], np.array([True, False])) == pytest.approx(independence(two).z)


def test_an_exact_mixture_fits_exactly():
    bases = np.array([[40, 5, 10, 0], [4, 30, 2, 12]])
    mixtures = np.array([[2, 1], [0, 3]]) @ bases
    assert expected_counts(mixtures, bases) == pytest.approx(np.vstack([mixtures, bases]), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_no_general_optimiser_finds_a_better_mixture(seed):
    rng = np.random.default_rng(seed)
    table = rng.poisson(rng.exponential(8, (5, 5))) + np.eye(5, dtype=int)

    def loss(logits):
        weights, bases = (special.softmax(x.reshape(-1, n), 1) for x, n in ((logits[:6], 3), (logits[6:], 5)))
        return -special.xlogy(table, np.vstack([weights @ bases, bases])).sum()

    best = min(optimize.minimize(loss, rng.normal(size=21), method="L-BFGS-B").fun for _ in range(3))
    chances = expected_counts(table[:2], table[2:]) / table.sum(axis=1, keepdims=True)
    assert -special.xlogy(table, chances).sum() < best + 1e-6
    assert chances.sum(axis=1) == pytest.approx(1)
    assert all(optimize.nnls(chances[2:].T, mixture)[1] < 1e-9 for mixture in chances[:2])


def test_fitting_data_give_chi_square_totals_and_normal_signed_tests():
    results = [jcrr.gof(with_states(movers(seed))) for seed in range(25)]
    assert stats.kstest([result.total.p for result in results], "uniform").pvalue > 0.01
    assert stats.kstest(np.ravel([result.signed["z"] for result in results]), "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("fault", "test", "advice"),
    [
        ({"transients": 0.4}, "3G.SR", "transience"),
        ({"memory": 0.4}, "WBWA", "memory"),
        ({"p_after_capture": 0.8}, "M.ITEC", "trap-happiness"),
        ({"p_after_capture": 0.2}, "M.ITEC", "trap-shyness"),
    ],
)
def test_the_simulated_fault_is_found_and_named(fault, test, advice):
    result = jcrr.gof(with_states(movers(1, n=6000, **fault)))
    assert result.tests["p"].idxmin() == test and result.tests.loc[test, "p"] < 1e-6
    assert advice in result.advice.lower()


def test_groups_add_up_each_among_its_own_states():
    one, other = movers(2), movers(3)
    states = np.vstack([one, np.where(other >= 0, other + 1, -1)])
    static = pd.DataFrame({"sex": np.repeat([0.0, 1.0], len(one))})
    result = jcrr.gof(with_states(states, "ABC", static=static), by="sex")
    apart = sum(jcrr.gof(with_states(each)).tests[["statistic", "df"]] for each in (one, other))
    pd.testing.assert_frame_equal(result.tests[["statistic", "df"]], apart)
    assert set(result.components.query("group == '1'")["state"].dropna()) == {"B", "C"}


def test_a_group_in_one_state_gets_the_single_state_tests():
    seen = histories(4, n=4000, occasions=6)
    result, single = jcrr.gof(with_states(seen - 1)), jcrr.gof(encounters(seen))
    np.testing.assert_allclose(result.tests.drop(index="WBWA"), single.tests, rtol=1e-5)
    np.testing.assert_allclose(result.signed, single.signed, rtol=1e-5)


def test_an_unsampled_occasion_is_as_if_it_were_not_there():
    states = movers(5)
    padded = np.insert(states, [3, 6], -1, axis=1)
    unsampled = np.broadcast_to((padded < 0).all(axis=0), padded.shape)
    assert_same_tests(jcrr.gof(with_states(padded, unsampled=unsampled)), jcrr.gof(with_states(states)))


def test_an_empty_basis_leaves_out_only_its_occasion():
    states = movers(6)
    states[states[:, 1] == 1, 1] = 0
    parts = jcrr.gof(with_states(states)).components.query("test == 'M.ITEC'")
    assert list(parts["df"]) == [0, 4, 4]


def test_recoveries_leave_the_tests_of_live_captures():
    states = movers(7)
    events, is_found = (states >= 0) * ALIVE, (states[:, -1] < 0) & (np.arange(len(states)) % 3 == 0)
    events[is_found, -1] = DEAD
    result = jcrr.gof(with_states(np.where(events == DEAD, 0, states), events=events, has_recoveries=True))
    assert_same_tests(result, jcrr.gof(with_states(states)))
    assert "Only the live captures" in result.summary()


def test_a_capture_in_an_unknown_state_counts_as_a_miss():
    states, rng = movers(8), np.random.default_rng(0)
    known = np.where(rng.random(states.shape) < 0.3, -1, states)
    data = with_states(known, events=states >= 0)
    # An animal that was removed in an unknown state was still released at its last capture in a known one.
    result = jcrr.gof(replace(data, removed=known[np.arange(len(known)), data.last] < 0))
    assert_same_tests(result, jcrr.gof(with_states(known[(known >= 0).any(axis=1)])))
    assert f"unknown at {(known != states).sum():,} captures" in result.summary()


@given(arrays(np.int8, st.tuples(st.integers(1, 12), st.integers(1, 6)), elements=st.integers(-2, 2)))
def test_any_small_data_get_an_answer(marks):
    marks[(marks == -1).all(axis=1), 0] = 0
    result = jcrr.gof(with_states(np.maximum(marks, -1), "ABC", events=marks != -1))
    assert (result.tests["statistic"] >= 0).all() and result.summary().endswith(".")


def test_the_command_writes_the_five_tests(tmp_path, capsys):
    data = with_states(movers(9))
    data.write(tmp_path / "sites.csv")
    assert main(["gof", str(tmp_path / "sites.csv"), "--json", "-"]) == 0
    record, result = json.loads(capsys.readouterr().out), jcrr.gof(data)
    pd.testing.assert_frame_equal(
        pd.DataFrame(record["tests"]).set_index("test"), result.tests, check_names=False
    )
    assert {part["state"] for part in record["components"]} == {"A", "B", None}
    assert record["notes"] == list(result.notes)
