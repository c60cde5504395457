"""An offset is a term whose coefficient is 1, so one that other terms can absorb changes no conclusion."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from histories import nearby, random_data
from scipy.special import expit

import jcrr
from jcrr.inference.nuts.priors import prior_of

FIGURES = ["estimate", "se", "lower", "upper"]
RAIN = {"rain": [0.3, -1.0, 0.8, 0.1, -0.4]}
SIMPLE = jcrr.simulate(jcrr.Design([80] * 4 + [0], phi=0.7, p=0.6, occasions=RAIN), seed=1)
MOVES = [[0.6, 0.3, 0.1], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]]
STATES = jcrr.simulate(
    jcrr.Design([60] * 4 + [0], phi=0.8, p=0.7, psi=MOVES, states=["A", "B", "C"], occasions=RAIN), seed=1
)
FAMILY = jcrr.Family(
    states=["alive", "dead"],
    events=["0", "1"],
    parameters={"phi": "logit", "p": "logit"},
    start=lambda: jnp.array([1.0, 0.0]),
    move=lambda phi: jnp.array([[phi, 1 - phi], [0, 1]]),
    see=lambda p: jnp.array([[1 - p, p], [1, 0]]),
)
CASES = {
    "counts": lambda term: jcrr.Model(random_data(1), phi=f"sex + {term('rain')}", p=term("mass / 20")),
    "plain": lambda term: jcrr.Model(SIMPLE, phi=term("rain"), form="plain"),
    "family": lambda term: jcrr.Model(SIMPLE, phi=term("rain"), family=FAMILY),
    "states": lambda term: jcrr.Model(STATES, psi="to + " + term("rain * (to == 'B')")),
    "process": lambda term: jcrr.Model(
        random_data(1), phi=term("w / 5"), process=jcrr.AR1("w", mean=term("rain"), grid=(0, 10, 24))
    ),
}


@cache
def pair(rate):
    """Two statements of one model."""
    data, formula = (STATES, "0 + state:to + rain") if rate == "psi" else (SIMPLE, "rain")
    formulas = formula, f"{formula} + offset(3 + 2 * rain)"
    return [jcrr.fit(jcrr.Model(data, **{rate: each})) for each in formulas]


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_is_that_of_a_coefficient_of_1(case):
    offset, free = (CASES[case](word.format) for word in ("offset({})", "I({})"))
    theta = pd.Series(nearby(offset, 0), offset.parameter_names)
    whole = theta.reindex(free.parameter_names, fill_value=1.0)
    np.testing.assert_allclose(offset.log_histories(theta), free.log_histories(whole), rtol=1e-9, atol=1e-12)


def test_an_offset_has_room_beside_coefficients_that_fill_the_padding():
    phi = "s(mass, k=30)"
    offset, free = (jcrr.Model(random_data(1), phi=f"{phi} + {each}(rain)") for each in ("offset", "I"))
    theta = pd.Series(nearby(offset, 0), offset.parameter_names)
    assert len(theta) == 32
    whole = theta.reindex(free.parameter_names, fill_value=1.0)
    assert offset.log_likelihood(theta) == pytest.approx(free.log_likelihood(whole))


@pytest.mark.parametrize("rate", ["phi", pytest.param("psi", marks=pytest.mark.slow)])
def test_predictions_profiles_and_simulations_are_unchanged(rate, tmp_path):
    usual, shifted = pair(rate)
    jcrr.save(shifted, tmp_path / "fit")
    shifted = jcrr.load(tmp_path / "fit")
    assert shifted.aic == pytest.approx(usual.aic)
    np.testing.assert_allclose(shifted.predict(rate)[FIGURES], usual.predict(rate)[FIGURES], atol=1e-5)
    cells = {"rain": [0.5, 0.5], "state": ["A", "A"], "to": ["A", "B"]} if rate == "psi" else RAIN
    ends = [jcrr.profile(fit, rate, cells)[["lower", "upper"]] for fit in (usual, shifted)]
    np.testing.assert_allclose(*ends, atol=1e-4)
    np.testing.assert_array_equal(*(jcrr.simulate(fit, seed=1).events for fit in (usual, shifted)))


def test_refits_and_decoding_are_unchanged():
    replicates = [jcrr.bootstrap(fit, 8, seed=1).predict("phi")[FIGURES] for fit in pair("phi")]
    np.testing.assert_allclose(*replicates, atol=1e-4)
    np.testing.assert_allclose(*(jcrr.decode(fit).occasions.alive for fit in pair("phi")), atol=1e-5)


def test_derived_quantities_include_the_offset():
    fit = pair("phi")[1]
    derived = jcrr.derive(fit, lambda rate: rate("phi"))
    np.testing.assert_allclose(derived[["estimate", "se"]], fit.predict("phi")[["estimate", "se"]])


def test_the_goodness_of_fit_is_unchanged():
    tests = [jcrr.gof(fit, replicates=20, seed=1) for fit in pair("phi")]
    assert tests[1].c_hat == pytest.approx(tests[0].c_hat, rel=1e-4)


def test_nesting_allows_for_an_offset():
    usual, shifted = pair("phi")
    constant, held = (jcrr.fit(jcrr.Model(SIMPLE, phi=phi)) for phi in ("1", "offset(rain)"))
    assert jcrr.lrt(held, shifted).statistic == pytest.approx(2 * (usual.loglik - held.loglik), abs=1e-5)
    with pytest.raises(jcrr.ModelError, match="special case"):
        jcrr.lrt(constant, jcrr.fit(jcrr.Model(SIMPLE, phi="offset(rain)", p="time")))


def test_an_offset_alone_states_a_rate():
    fit = jcrr.fit(jcrr.Model(SIMPLE, phi="0 + offset(1 + rain)"))
    found = fit.predict("phi", RAIN)
    np.testing.assert_allclose(found.estimate, expit(1 + np.array(RAIN["rain"])))
    assert fit.model.parameter_names == ("p[intercept]",)
    assert not found.se.any()


def test_the_default_prior_does_not_depend_on_the_origin_of_an_offset():
    intercepts = []
    for phi in ("rain", "rain + offset(5 + 0 * rain)"):
        model = jcrr.Model(SIMPLE, phi=phi)
        prior = prior_of(model, None)
        intercepts.append(prior.scaled(prior.draw(5, np.random.default_rng(0))) @ model.basis[0])
    np.testing.assert_allclose(intercepts[0], intercepts[1] + 5)


@pytest.mark.slow
def test_the_posterior_is_near_the_estimate():
    fit = jcrr.fit(jcrr.Model(SIMPLE, phi="offset(4 + rain / 2)"))
    posterior = jcrr.sample(fit.model, chains=2, draws=500, seed=1)
    np.testing.assert_allclose(posterior.predict("phi").estimate, fit.predict("phi").estimate, atol=0.01)
