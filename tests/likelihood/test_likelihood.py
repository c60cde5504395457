from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from histories import by_loops, by_quadrature, encounters, every_history, nearby, random_data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, ndtr

import jcrr
from jcrr.model.packing import chunking
from jcrr.model.problem import Problem

seeds = st.integers(0, 10**6)
TERMS = ["1", "time", "sex * mass", "Age + first", "s(mass, k=5) + rain", "cohort", "bins(Age, [1]) + trap"]
INVERSES = {
    "logit": expit,
    "probit": ndtr,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "hazard": lambda eta: np.exp(-np.exp(eta)),
    "log": np.exp,
    "identity": lambda eta: eta,
}


def log_histories(model, theta):
    return Problem(model).log_histories(model.unscaling @ theta)


def with_process(data, process):
    return jcrr.Model(data, phi="~ s(w, k=5) + sex", p="~ w + trap", r="~ w + Time", process=process)


def assert_derivatives(model, seed):
    problem, z = Problem(model), model.unscaling @ nearby(model, seed)
    point, steps = problem.point(z), 1e-5 * np.eye(len(z))
    pairs = [(problem.point(z + step), problem.point(z - step)) for step in steps]
    np.testing.assert_allclose(point.loglik, problem.loglik(z), rtol=1e-12)
    np.testing.assert_allclose(point.score, [(a.loglik - b.loglik) / 2e-5 for a, b in pairs], atol=1e-5)
    np.testing.assert_allclose(point.information, [(b.score - a.score) / 2e-5 for a, b in pairs], atol=1e-5)


@given(seeds)
@settings(max_examples=15)
def test_the_probabilities_of_all_histories_add_up_to_one(seed):
    data = encounters(every_history(6), intervals=np.array([1, 0.5, 2, 1, 3]))
    model = jcrr.Model(data, phi="~ time", p="~ time + trap", r="~ Age")
    assert np.exp(log_histories(model, nearby(model, seed, 0.6))).sum() == pytest.approx(1, abs=1e-12)


def test_with_every_value_missing_the_probabilities_still_add_up_to_one():
    known, histories = random_data(1), every_history(6)
    model = jcrr.Model(known, phi="~ w", p="~ w + trap", r="~ w", process=jcrr.AR1("w", grid=(-5, 15, 64)))
    values = np.full((len(histories) + 1, 6), np.nan)
    values[-1] = np.arange(6)
    data = encounters([*histories, "111111"], varying={"w": values}, intervals=known.intervals)
    each = log_histories(model.remade(data=data), nearby(model, 1))
    assert np.exp(each[:-1]).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("link", INVERSES)
def test_counts_agree_with_plain_loops(link):
    data = random_data(2)
    model = jcrr.Model(data, phi="~ mass + Age", p="~ trap + rain", r="~ sex", link={"phi": link})
    theta = nearby(model, 2, 0.05)
    b, mass, rain = (
        dict(zip(model.parameter_names, theta, strict=True)),
        data.static.mass,
        data.environment.rain,
    )

    def phi(row, t):
        age = data.ages[row] + data.times[t] - data.times[data.first[row]]
        return INVERSES[link](b["phi[intercept]"] + b["phi[mass]"] * mass[row] + b["phi[Age]"] * age)

    def p(row, t):
        return expit(
            b["p[intercept]"] + b["p[trap]"] * (data.events[row, t - 1] == 1) + b["p[rain]"] * rain[t]
        )

    def r(row, t):
        return expit(b["r[intercept]"] + b["r[sex=m]"] * (data.static.sex[row] == "m"))

    expected = [by_loops(data, row, phi, p, r) for row in range(len(data.counts))]
    np.testing.assert_allclose(np.exp(log_histories(model, theta)), expected, rtol=1e-11)


@pytest.mark.parametrize("name", ["AR1", "Wiener"])
def test_segments_agree_with_brute_force_integration(name):
    intervals, random = [0.5, 2.0], np.random.default_rng(3)
    events = [history for history in every_history(3) for _ in range(6)]
    values = random.normal(5, 0.7, (len(events), 3))
    values[(np.array(events) != 1) | (random.random(values.shape) < 0.4)] = np.nan
    data = encounters(events, varying={"w": values}, intervals=np.array(intervals))
    process = getattr(jcrr, name)("w", grid=(-5, 15, 64), **({"drift": "~ 1"} if name == "Wiener" else {}))
    model = jcrr.Model(data, phi="~ w", p="~ w", r="~ w", process=process)
    b = dict(zip(model.parameter_names, nearby(model, 3), strict=True))
    b |= {"sd[intercept]": np.log(0.8), "initial_sd[intercept]": np.log(0.7)}
    b |= {"rate[intercept]": 0.4, "mean[intercept]": 5.5} if name == "AR1" else {"drift[intercept]": 0.2}

    def step(w, dt):
        if name == "Wiener":
            return w + 0.2 * dt, 0.8 * np.sqrt(dt)
        return 5.5 + 0.6**dt * (w - 5.5), 0.8 * np.sqrt((1 - 0.36**dt) / (1 - 0.36))

    expected = [by_quadrature(*history, b, step, intervals) for history in zip(events, values, strict=True)]
    np.testing.assert_allclose(np.exp(log_histories(model, np.array(list(b.values())))), expected, rtol=1e-7)


@given(seeds, st.sampled_from(TERMS), st.sampled_from(TERMS), st.sampled_from(TERMS))
@settings(max_examples=25)
def test_counts_agree_with_the_plain_form(seed, phi, p, r):
    model = jcrr.Model(random_data(seed, size=20), phi=phi, p=p, r=r)
    theta = nearby(model, seed)
    np.testing.assert_allclose(
        log_histories(model, theta), log_histories(model.remade(form="plain"), theta), atol=1e-11
    )


@given(seeds, st.sampled_from(["AR1", "Wiener"]))
@settings(max_examples=6)
def test_segments_agree_with_the_plain_form(seed, name):
    options = {"by": "sex"} if name == "AR1" else {"sd": "~ sex"}
    model = with_process(
        random_data(seed, size=20), getattr(jcrr, name)("w", initial="~ sex", grid=24, **options)
    )
    theta = nearby(model, seed)
    np.testing.assert_allclose(
        log_histories(model, theta), log_histories(model.remade(form="plain"), theta), atol=1e-10
    )


def test_a_covariate_that_no_rate_uses_only_adds_its_own_density():
    data = random_data(4)
    rates = {"phi": "~ sex", "p": "~ trap", "r": "~ 1"}
    finite, joint = (
        jcrr.Model(data, **rates),
        jcrr.Model(data, **rates, process=jcrr.AR1("w", grid=(-5, 15, 64))),
    )
    size = len(finite.start)
    gaps = [
        log_histories(joint, np.append(theta, joint.start[size:])) - log_histories(finite, theta)
        for theta in (nearby(finite, 1), nearby(finite, 2))
    ]
    np.testing.assert_allclose(*gaps, atol=1e-9)


@given(seeds, st.sampled_from(TERMS))
@settings(max_examples=8)
def test_derivatives_of_counts_match_finite_differences(seed, term):
    assert_derivatives(jcrr.Model(random_data(seed, size=20), phi=term, p="~ trap + Time", r=term), seed)


def test_derivatives_of_segments_match_finite_differences():
    model = with_process(random_data(5), jcrr.AR1("w", mean="~ mass", sd="~ sex", grid=24))
    assert_derivatives(model, 5)
    theta = nearby(model, 5)
    with jax.enable_x64():
        gradient = np.asarray(jax.grad(model.log_likelihood)(theta))
    np.testing.assert_allclose(
        gradient @ model.basis, Problem(model).point(model.unscaling @ theta).score, atol=1e-8
    )


def test_derivatives_with_states_match_finite_differences():
    data = random_data(6)
    states = np.where(data.events == 1, np.random.default_rng(6).integers(0, 3, data.events.shape), -1)
    data = replace(data, states=states.astype(np.int8), state_names=("A", "B", "C"))
    fix = {"psi": {"state == 'A' and to == 'C'": 0.2}}
    assert_derivatives(
        jcrr.Model(data, phi="~ state", p="~ state + trap", r="~ state", psi="~ to + mass", fix=fix), 6
    )


@pytest.mark.parametrize("process", [None, jcrr.AR1("w", grid=(0, 10, 24))])
def test_chunks_and_separate_terms_change_nothing(monkeypatch, process):
    data, rates = (
        random_data(7, size=60),
        {"phi": "~ s(mass, k=5) + time", "p": "~ sex + trap", "process": process},
    )
    whole = jcrr.Model(data, **rates)
    monkeypatch.setattr(chunking, "MOST_STEPS", 80)
    monkeypatch.setattr("jcrr.model.learning.ONE_BLOCK", 0)
    split, theta = jcrr.Model(data, **rates), nearby(whole, 7)
    assert split.assembly.chunks > 2 and len(split.predictors["phi"].groups) == 2
    np.testing.assert_allclose(log_histories(split, theta), log_histories(whole, theta), atol=1e-11)
    if process is None:
        assert_derivatives(split, 7)


@pytest.mark.parametrize("hidden", [False, True])
def test_500_occasions_do_not_underflow(hidden):
    events = ["1" + "0" * 499, "1" + "0" * 498 + "1", "1110" + "0" * 495 + "2"]
    values = np.full((3, 500), np.nan)
    values[2, :3] = 4.0, 5.0, 6.0
    data = encounters(events, varying={"w": values})
    process = jcrr.AR1("w", mean=5, rate=0.5, sd=1, initial=5, grid=(-5, 15, 32)) if hidden else None
    model = jcrr.Model(data, r=1, process=process)
    theta = np.array([0.0, np.log(9), 0.0])[: len(model.start)]
    unseen = np.log(0.5 * 0.1)
    expected = [499 * unseen, 498 * unseen + np.log(0.45)]
    np.testing.assert_allclose(log_histories(model, theta)[:2], expected, rtol=1e-9)
    if not hidden:
        np.testing.assert_allclose(log_histories(model.remade(form="plain"), theta)[:2], expected, rtol=1e-12)
    assert np.isfinite(Problem(model).point(model.unscaling @ theta).information).all()


@pytest.mark.parametrize("process", [None, jcrr.AR1("w", mean="~ mass", sd="~ sex", grid=24)])
@pytest.mark.parametrize("far", [-800, -40, 40, 800])
def test_derivatives_are_finite_at_rates_of_0_and_1(process, far):
    data = random_data(5)
    model = with_process(data, process) if process else jcrr.Model(data, phi="~ sex", p="~ trap")
    for name in ("phi", "p", "r"):
        theta = model.start.copy()
        theta[model.parameter_names.index(f"{name}[intercept]")] = far
        point = Problem(model).point(model.unscaling @ theta)
        assert np.isfinite(point.score).all() and np.isfinite(point.information).all()


def test_fixed_rates_of_0_and_1_are_exact():
    data = encounters(["1110", "1100", "1200", "1010"])
    model = jcrr.Model(data, p=1, r=1)
    assert np.asarray(model.log_histories([0.0])).tolist() == [-np.inf, -np.inf, np.log(0.5), -np.inf]


def test_the_public_likelihood_transforms_in_either_precision():
    model = jcrr.Model(random_data(8), phi="~ mass", p="~ trap")
    theta, point = model.start, Problem(model).point(model.unscaling @ model.start)
    assert not jax.config.jax_enable_x64
    assert float(model.log_likelihood(theta)) == pytest.approx(point.loglik, abs=1e-10)
    np.testing.assert_allclose(
        jax.vmap(jax.jit(model.log_likelihood))(np.stack([theta] * 2)), point.loglik, rtol=1e-6
    )
    np.testing.assert_allclose(
        jax.grad(jax.jit(model.log_likelihood))(theta) @ model.basis, point.score, atol=1e-3
    )
    weights = np.arange(30.0)
    assert float(model.log_likelihood(theta, weights=weights)) == pytest.approx(
        weights @ log_histories(model, theta)
    )
    with pytest.raises(jcrr.ModelError, match="needs 5 values"):
        model.log_likelihood(theta[:2])


def test_the_array_likelihood_agrees_with_plain_loops():
    data = replace(random_data(9, unequal=False), static=pd.DataFrame(index=range(30)))
    phi, p, r = np.random.default_rng(9).uniform(0.1, 0.9, (3, 30, 5))
    with jax.enable_x64():
        found = jcrr.likelihood.log_histories(
            data.events, phi, p * ~data.unsampled[:, 1:], r * ~data.unsearched[:, 1:], removed=data.removed
        )
    rates = (lambda i, t: phi[i, t], lambda i, t: p[i, t - 1], lambda i, t: r[i, t])
    np.testing.assert_allclose(
        np.exp(np.asarray(found)), [by_loops(data, row, *rates) for row in range(30)], rtol=1e-11
    )


def test_the_grid_straddles_the_jumps_of_a_rate():
    model = jcrr.Model(random_data(1), phi="~ bins(w, [4.5, 6])", p="~ I(w > 5)", process=jcrr.AR1("w"))
    places = (np.array([4.5, 5, 6]) - model.grid[0]) / (model.grid[1] - model.grid[0])
    np.testing.assert_allclose(places % 1, 0.5)
