"""Closed populations, Jolly-Seber, stopover and the robust design, against a list of every possible life."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from whole_lives import chance_of, every_history, histories_of, lives

import jcrr
from jcrr.model.census import windows
from jcrr.model.problem import Problem
from jcrr.model.tallies import tallies_of


def with_losses(occasions):
    table = every_history(occasions)
    return pd.concat([table.assign(freq=1), table.assign(freq=-1)])


def logs(model, theta):
    return Problem(model).log_histories(model.unscaling @ np.array(theta, float))


@pytest.fixture(scope="module")
def stopover():
    data = jcrr.read(with_losses(4), intervals=[1, 2, 0.5])
    return jcrr.Model(data, phi="~ Stay", p="~ Stay + Time", entry="~ Time")


@settings(max_examples=5)
@given(st.lists(st.floats(-1, 1), min_size=7, max_size=7))
def test_stopover_is_a_sum_over_arrivals_and_departures(stopover, theta):
    data, times = stopover.data, stopover.data.times
    odds = np.append(1, np.exp(theta[5] + theta[6] * times[:-1]))

    def phi(s, arrival):
        return expit(theta[0] + theta[1] * (times[s] - times[arrival])) ** data.intervals[s]

    def p(t, caught, arrival):
        return expit(theta[2] + theta[3] * (times[t] - times[arrival]) + theta[4] * times[t])

    every = list(lives(odds / odds.sum(), phi))
    seen = 1 - chance_of([0] * 4, range(4), every, p)
    expected = [chance_of(each, range(4), every, p) / seen for each in histories_of(data)]
    np.testing.assert_allclose(np.exp(logs(stopover, theta)), expected, rtol=1e-9)
    assert np.exp(logs(stopover, theta))[~data.removed].sum() == pytest.approx(1)
    found = tallies_of(stopover).at(stopover.unscaling @ theta)
    np.testing.assert_allclose(found.there[0], sum(chance * np.array(there) for chance, _, there in every))
    assert found.seen[0] == pytest.approx(seen)


@pytest.mark.parametrize("recruits", [None, "~ 1"])
def test_the_robust_design_with_emigration_and_classes(recruits):
    data, session = jcrr.read(with_losses(5), sessions=[2, 1, 2], intervals=[2, 0.5]), [0, 0, 1, 2, 2]
    hidden = [jcrr.Mixture(2), jcrr.Emigration(back="~ 1")]
    model = jcrr.Model(data, phi="~ time", p="~ mixture + caught", f=recruits, process=hidden)
    theta = [0.8, -0.5, -1.0, 1.2, 0.4, *[np.log(0.3)] * bool(recruits), -0.7, 0.2, 0.6]
    survival, shares = expit([0.8, 0.3]), [1 - expit(0.6), expit(0.6)]
    growth = (survival + 0.3) ** [2, 0.5]
    arrivals = np.append(1, (growth - survival ** [2, 0.5]) * [1, growth[0]])

    def chance(history, arrives):
        every = list(lives(arrives, lambda s, _: survival[s] ** [2, 0.5][s], expit(-0.7), expit(0.2)))
        return sum(
            share
            * chance_of(history, session, every, lambda t, caught, _, k=k: expit(-1 + 1.2 * k + 0.4 * caught))
            for k, share in enumerate(shares)
        )

    expected = []
    for history in histories_of(data):
        first = session[history.index(1)]
        arrives = arrivals / arrivals.sum() if recruits else np.eye(3)[first]
        missed = [0] * (5 if recruits else [2, 3, 5][first])
        expected.append(chance(history, arrives) / (1 - chance(missed, arrives)))
    np.testing.assert_allclose(np.exp(logs(model, theta)), expected, rtol=1e-9)


def test_a_closed_population_averages_being_seen_over_a_trait(monkeypatch):
    monkeypatch.setattr(windows, "MOST_CELLS", 30)  # a ghost then lies in another chunk than its histories
    table = pd.concat([every_history(3).assign(sex=each) for each in ("f", "m", None)])
    model = jcrr.Model(jcrr.read(table), closed=True, p="~ sex", process=jcrr.Trait("sex"))
    p, shares, captures = expit([-1, 0.5]), expit([-0.4, 0.4]), model.data.events.sum(axis=1)[:, None]
    may_be = np.column_stack([model.data.static["sex"] != each for each in "mf"])
    seen = shares @ (1 - (1 - p) ** 3)
    expected = (may_be * shares * p**captures * (1 - p) ** (3 - captures)).sum(axis=1) / seen
    assert model.assembly.chunks > 1
    np.testing.assert_allclose(np.exp(logs(model, [-1, 1.5, 0.4])), expected)
    assert float(model.log_likelihood([-1, 1.5, 0.4], weights=np.ones(21))) == pytest.approx(
        np.log(expected).sum()
    )
    assert tallies_of(model).at(model.unscaling @ [-1, 1.5, 0.4]).seen == pytest.approx(seen)


def test_a_long_history_and_a_tiny_chance_keep_their_digits():
    model = jcrr.Model(jcrr.read(pd.DataFrame({"ch": ["1" * 300, "1" + "0" * 299]})), entry=0, phi=1)
    np.testing.assert_allclose(logs(model, [-30]), np.array([-9000, -30]) + 30 - np.log(300), rtol=1e-10)


PLAIN = jcrr.read(every_history(3).assign(mass1=range(7), mass2=range(1, 8), mass3=range(2, 9)))
ROBUST = jcrr.read(every_history(4), sessions=[2, 2])


@pytest.mark.parametrize(
    ("data", "options", "reason"),
    [
        *(
            (PLAIN, {"entry": "~ 1", "phi": f"~ {x}"}, "never seen")
            for x in ("Age", "age", "cohort", "first", "mass")
        ),
        (PLAIN, {"closed": True, "p": "~ trap"}, "use `caught`"),
        (PLAIN, {"closed": True, "process": jcrr.AR1("mass")}, "covariate that changes"),
        (PLAIN, {"closed": True, "phi": "~ 1"}, "no animal dies"),
        (PLAIN, {"closed": True, "f": "~ 1"}, "No animal joins"),
        (PLAIN, {"closed": True, "process": jcrr.Emigration()}, "No animal leaves"),
        (
            PLAIN,
            {"closed": True, "p": "~ mixture", "process": jcrr.Mixture(2, pi="~ time")},
            "never seen too",
        ),
        (PLAIN, {"closed": "yes"}, "True or False"),
        (PLAIN, {"entry": "~ 1", "f": "~ 1"}, "Keep one"),
        (PLAIN, {"entry": "~ Stay"}, "once an animal has arrived"),
        (PLAIN, {"f": "~ 1", "phi": "~ Stay"}, "Use `entry`"),
        (PLAIN, {"phi": "~ Stay"}, "built in for a model with `entry`"),
        (ROBUST, {"closed": True}, "several sessions"),
        (ROBUST, {"phi": "~ caught"}, "only in `p`"),
        (jcrr.read(pd.DataFrame({"ch": ["120", "011"]}), coding="012"), {"f": "~ 1"}, "dead recoveries"),
        (jcrr.read(pd.DataFrame({"ch": ["AB0", "0BA"]})), {"closed": True}, "no states"),
    ],
)
def test_what_cannot_be_known_is_refused(data, options, reason):
    with pytest.raises(jcrr.ModelError, match=reason):
        jcrr.Model(data, **options)


def test_a_column_keeps_its_meaning_where_the_variable_is_not_built_in():
    data = jcrr.read(every_history(3).assign(caught=np.arange(7.0), Stay=np.arange(7.0) ** 2))
    assert jcrr.Model(data, entry="~ 1", p="~ caught").variables.is_individual("caught")
    assert jcrr.Model(data, closed=True, p="~ Stay").variables.is_individual("Stay")
    with pytest.raises(jcrr.ModelError, match="both built in and a column"):
        jcrr.Model(data, closed=True, p="~ caught")


def test_time_is_the_occasion_in_p_and_elsewhere_the_session():
    data = jcrr.read(every_history(5), sessions=[2, 1, 2], start=2001)
    names = jcrr.Model(data, phi="~ 0 + time", p="~ 0 + time").parameter_names
    assert names == ("phi[time=2001]", "phi[time=2002]", *(f"p[time={t}]" for t in range(1, 6)))


def test_other_conditioning_is_not_comparable():
    with pytest.raises(jcrr.ModelError, match="conditional on first capture"):
        jcrr.compare(jcrr.Model(PLAIN), jcrr.Model(PLAIN, entry="~ 1"))
    with pytest.raises(jcrr.ModelError, match="different conditioning"):
        jcrr.compare(jcrr.Model(ROBUST), jcrr.Model(ROBUST, f="~ 1"))
