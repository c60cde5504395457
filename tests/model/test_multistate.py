"""Multistate likelihoods, fits, intervals and decoding, against a sum over every hidden path."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hidden_paths import STATES, Rates, as_data, enumerate_paths, possible_histories
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import jcrr
from jcrr.model.problem import Problem
from jcrr.results.prediction import request

INTERVALS = np.array([1.0, 0.5, 2.0])
FIXED = {("A", "C"): 0.0, ("B", "A"): 0.2}
FORMULAS = {"phi": "~ 0 + state", "p": "~ 0 + state"}


def rates_of(values, fixed=FIXED, intervals=INTERVALS):
    """The rates that named coefficients stand for, worked out without jcrr."""
    phi, p, r = (
        special.expit([values.get(f"{rate}[state={state}]", -np.inf) for state in STATES])
        for rate in ("phi", "p", "r")
    )
    psi = np.zeros((3, 3))
    for at, state in enumerate(STATES):
        held = np.array([fixed.get((state, to), 0.0) for to in STATES])
        odds = np.array(
            [
                0 if (state, to) in fixed else np.exp(values.get(f"psi[state={state}:to={to}]", 0))
                for to in STATES
            ]
        )
        psi[at] = held + (1 - held.sum()) * odds / odds.sum()
    return Rates(phi ** intervals[:, None], np.tile(p, (3, 1)), np.tile(r, (3, 1)), np.tile(psi, (3, 1, 1)))


def truth(recoveries):
    values = {"phi": (1.2, 0.8, 1.5), "p": (0.3, 0.9, -0.2), "r": (-1.0, 0.0, -0.5)}
    named = {
        f"{rate}[state={state}]": value
        for rate in ("phi", "p", "r")[: 2 + recoveries]
        for state, value in zip(STATES, values[rate], strict=True)
    }
    moves = {"A:to=B": -0.7, "B:to=C": -1.0, "C:to=A": -1.2, "C:to=B": -0.4}
    return named | {f"psi[state={move}]": value for move, value in moves.items()}


class Study:
    """Every possible history, as often as is expected of 60 animals in each cohort and state."""

    def __init__(self, recoveries):
        self.truth = truth(recoveries)
        histories, chances = zip(*possible_histories(rates_of(self.truth)), strict=True)
        lost = ["AB00", "0CC0", "B0A0"]
        self.histories, self.removed = [*histories, *lost], range(len(histories), len(histories) + len(lost))
        self.counts = np.maximum(np.round(60 * np.array([*chances, 0, 0, 0])), 1).astype(int)
        self.expected = np.array([*chances, 0, 0, 0])
        self.data = replace(as_data(self.histories, self.removed, intervals=INTERVALS), counts=self.counts)
        fix = {"psi": {f"state == '{a}' and to == '{b}'": value for (a, b), value in FIXED.items()}}
        self.model = jcrr.Model(self.data, **FORMULAS, r="~ 0 + state" if recoveries else None, fix=fix)

    def enumerated(self, theta):
        rates = rates_of(dict(zip(self.model.parameter_names, theta, strict=True)))
        return [enumerate_paths(each, rates, at in self.removed) for at, each in enumerate(self.histories)]

    def log_histories(self, theta):
        return np.log([chance for chance, _ in self.enumerated(theta)])


@pytest.fixture(scope="module")
def studies():
    return {recoveries: Study(recoveries) for recoveries in (True, False)}


@pytest.fixture(scope="module")
def study(studies):
    return studies[True]


@pytest.fixture(scope="module")
def fit(study):
    return jcrr.fit(study.model)


def slopes(function, theta, step=1e-5):
    return np.transpose(
        [(function(theta + d) - function(theta - d)) / (2 * step) for d in step * np.eye(len(theta))]
    )


@pytest.mark.parametrize("recoveries", [True, False])
@settings(max_examples=2)
@given(seed=st.integers(0, 2**31))
def test_every_history_has_the_probability_of_its_paths(studies, recoveries, seed):
    study = studies[recoveries]
    assert set(study.model.parameter_names) == set(study.truth)
    theta = np.random.default_rng(seed).normal(0, 1.5, len(study.truth))
    found = Problem(study.model).log_histories(study.model.unscaling @ theta)
    np.testing.assert_allclose(found, study.log_histories(theta), atol=1e-10)
    # Each of three states at each of four occasions is a release, whose histories add up to 1.
    assert np.exp(found[:-3]).sum() == pytest.approx(12, abs=1e-10)


def test_expected_frequencies_are_fitted_by_the_truth(study):
    theta = np.array([study.truth[name] for name in study.model.parameter_names])
    point = Problem(study.model, study.expected).point(study.model.unscaling @ theta)
    np.testing.assert_allclose(point.score, 0, atol=1e-10)


def test_the_fit_is_the_maximum_of_the_enumerated_likelihood(study, fit):
    assert fit.converged
    assert fit.edf == pytest.approx(13)
    assert fit.loglik == pytest.approx(study.counts @ study.log_histories(fit.theta), abs=1e-8)
    directions = np.random.default_rng(0).normal(size=(2, 13))
    along = slopes(lambda u: study.counts @ study.log_histories(fit.theta + u @ directions), np.zeros(2))
    np.testing.assert_allclose(along, 0, atol=1e-3)


def test_the_summary_reports_the_starts_and_how_psi_treats_intervals(fit):
    assert fit.starts == (10, 10)
    assert "10 of 10 starts" in fit.summary()
    assert "psi is the chance of moving over a whole interval" in fit.summary()


def test_transitions_are_a_distribution_with_delta_method_intervals(study, fit):
    def psi(theta):
        return rates_of(dict(zip(study.model.parameter_names, theta, strict=True))).psi[0].ravel()

    table, jacobian, estimate = fit.predict("psi"), slopes(psi, fit.theta), psi(fit.theta)
    assert list(zip(table["state"], table["to"], strict=True)) == [(a, b) for a in STATES for b in STATES]
    se, free = np.sqrt(np.diag(jacobian @ fit.vcov.to_numpy() @ jacobian.T)), table["note"] == ""
    np.testing.assert_allclose(table["estimate"], estimate, atol=1e-12)
    np.testing.assert_allclose(table["se"], se, atol=1e-8)
    assert table.loc[~free, ["estimate", "note"]].to_numpy().tolist() == [[0.0, "fixed"], [0.2, "fixed"]]
    width = 1.959964 * se[free] / (estimate * (1 - estimate))[free]
    for end, side in (("lower", -1), ("upper", 1)):
        expected = special.expit(special.logit(estimate[free]) + side * width)
        np.testing.assert_allclose(table.loc[free, end], expected, atol=1e-7)


@pytest.mark.parametrize(("state", "to"), [("C", "A"), ("C", "C"), ("B", "B")])
def test_a_transition_s_profile_ends_where_the_constrained_deviance_has_risen(study, fit, state, to):
    model, problem = study.model, Problem(study.model)
    [row] = jcrr.profile(fit, "psi", {"state": state, "to": to}).itertuples()

    def psi(theta):
        return rates_of(dict(zip(model.parameter_names, theta, strict=True))).psi[
            0, *map(STATES.index, (state, to))
        ]

    def loss(theta):
        point = problem.point(model.unscaling @ theta)
        return -point.loglik, -point.score @ model.unscaling

    assert row.lower < row.estimate < row.upper
    for end in (row.lower, row.upper):
        held = {"type": "eq", "fun": lambda theta, end=end: psi(theta) - end}
        best = optimize.minimize(loss, fit.theta, jac=True, method="SLSQP", constraints=held, tol=1e-10)
        assert 2 * (best.fun + fit.loglik) == pytest.approx(3.84146, abs=1e-3)


def test_fixed_transitions_have_no_interval_to_profile(fit):
    table = jcrr.profile(fit, "psi", {"state": ["A", "B"], "to": ["C", "A"]})
    assert table[["lower", "upper", "note"]].to_numpy().tolist() == [[0, 0, "fixed"], [0.2, 0.2, "fixed"]]


def test_decoding_agrees_with_enumeration(study, fit):
    decoded, expected = jcrr.decode(fit), study.enumerated(fit.theta)
    occupied = np.concatenate([each for _, each in expected])
    np.testing.assert_allclose(
        decoded.occasions[[f"state_{state}" for state in STATES]], occupied, atol=1e-10
    )
    np.testing.assert_allclose(decoded.occasions["alive"], occupied.sum(axis=1), atol=1e-10)
    np.testing.assert_allclose(decoded.histories["loglik"], study.log_histories(fit.theta), atol=1e-10)
    assert decoded.occasions["id"].tolist() == np.repeat(study.data.ids, 4).tolist()


@pytest.mark.slow
def test_a_smooth_in_psi_is_the_one_that_predict_reports(studies):
    study = studies[False]
    size = np.linspace(-1, 1, len(study.histories))
    data = replace(study.data, static=pd.DataFrame({"size": size}))
    model = jcrr.Model(data, **FORMULAS, psi="~ 0 + state:to + s(size, k=5)")
    theta = np.random.default_rng(1).normal(0, 0.7, len(model.parameter_names))
    cells = request(
        model, "psi", pd.DataFrame({"size": np.repeat(size, 3), "state": list(STATES) * len(size)})
    )
    psi = cells.values(theta).reshape(-1, 3, 3)
    rates = rates_of(dict(zip(model.parameter_names, theta, strict=True)), fixed={})
    expected = [
        enumerate_paths(history, rates._replace(psi=np.tile(psi[at], (3, 1, 1))), at in study.removed)[0]
        for at, history in enumerate(study.histories)
    ]
    np.testing.assert_allclose(
        Problem(model).log_histories(model.unscaling @ theta), np.log(expected), atol=1e-10
    )
    # The curve adds the same to the log odds of every move, and is no straight line.
    curve = np.log(psi[:, 0, 1] / psi[:, 0, 0])
    assert np.ptp(curve - np.log(psi[:, 2, 0] / psi[:, 2, 2])) < 1e-10
    assert np.abs(np.diff(curve, 2)).max() > 1e-6


def test_one_state_is_the_single_state_model(study, fit):
    merged = [history.replace("B", "A").replace("C", "A") for history in study.histories]
    one = replace(as_data(merged, study.removed, intervals=INTERVALS), counts=study.counts)
    none = replace(one, states=None, state_names=())
    with_state, without = (jcrr.fit(jcrr.Model(data, phi="~ time")) for data in (one, none))
    assert with_state.loglik == pytest.approx(without.loglik, abs=1e-9)
    pd.testing.assert_frame_equal(with_state.coef, without.coef)
    assert jcrr.compare(with_state, without)["weight"].tolist() == pytest.approx([0.5, 0.5])
    decoded = jcrr.decode(with_state).occasions
    np.testing.assert_array_equal(decoded["state_A"], decoded["alive"])
    with pytest.raises(jcrr.ModelError, match="captures and their states"):
        jcrr.compare(fit, without)


def test_fixed_moves_cannot_exceed_one(study):
    with pytest.raises(jcrr.ModelError, match=r"add up to 1\.2"):
        jcrr.Model(study.data, fix={"psi": {"state == 'A'": 0.6}})


@pytest.mark.slow
def test_states_that_change_no_rate_leave_the_single_state_estimates(study):
    plain = replace(study.data, states=None, state_names=())
    many, one = (jcrr.fit(jcrr.Model(data, phi="~ time")) for data in (study.data, plain))
    for rate in ("phi", "p", "r"):
        pd.testing.assert_frame_equal(many.predict(rate), one.predict(rate), atol=1e-5)


@pytest.mark.slow
def test_a_stiff_smooth_in_psi_is_the_linear_term(study):
    data = replace(study.data, static=pd.DataFrame({"size": np.sin(np.arange(len(study.histories)))}))
    smooth, line = (
        jcrr.fit(jcrr.Model(data, psi=f"~ 0 + state:to + {term}"), starts=1)
        for term in ("s(size, k=6, sp=1e9)", "size")
    )
    assert smooth.edf == pytest.approx(line.edf, abs=1e-4)
    at = {"size": [-0.5, 0.9], "state": ["A", "C"]}
    pd.testing.assert_frame_equal(smooth.predict("psi", at), line.predict("psi", at), atol=1e-5)


@pytest.mark.slow
def test_transitions_are_tested_and_averaged(study):
    ranking = jcrr.compare(study.data, psi=["~ 1", "~ 0 + state:to"], starts=1)
    simple, full = sorted(ranking.fits.values(), key=lambda fit: fit.edf)
    assert jcrr.lrt(simple, full).df == 5
    totals = jcrr.average(ranking, "psi").groupby("state", observed=True)["estimate"].sum()
    np.testing.assert_allclose(totals, 1)
