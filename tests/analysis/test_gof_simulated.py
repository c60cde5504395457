from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jcrr
from jcrr.analysis.gof.forecasts import forecasts
from jcrr.analysis.gof.simulated import SimulatedTest
from jcrr.model.problem import Problem
from jcrr.simulation.population import population_of

SMALL = {"releases": [60, 60, 60, 60, 0], "phi": 0.7, "p": 0.5, "r": 0.2}


def log_forecasts(model, theta):
    """The chances of what happened multiply up to each history's probability."""
    logs = np.zeros(len(model.data.counts))
    for each in forecasts(population_of(model, theta)):
        met = each.happened.any(axis=1)
        logs[each.history] += np.log(
            np.where(met, (each.chance * each.happened).sum(1), 1 - each.chance.sum(1))
        )
    return logs


@pytest.mark.parametrize("states", [{}, {"states": ["A", "B"], "psi": 0.3}])
def test_forecasts_multiply_to_the_likelihood(states):
    data = jcrr.simulate(jcrr.Design(**SMALL, **states, intervals=[1, 2, 0.5, 1], removal=0.1), seed=0)
    model = jcrr.Model(data, phi="~ first + Time", p="~ trap + state" if states else "~ trap", r="~ Age")
    z = Problem(model).start + np.random.default_rng(0).normal(0, 0.3, len(model.start))
    assert log_forecasts(model, model.basis @ z) == pytest.approx(Problem(model).log_histories(z), abs=1e-10)


def test_forecasts_of_a_process_are_the_shares_of_simulated_animals():
    process = jcrr.AR1("w", mean=1, rate=0.3, sd=0.7, initial=0)
    rates = {
        "phi": lambda w: special.expit(1 + w),
        "p": lambda w: special.expit(-w),
        "r": lambda w: special.expit(w - 1),
    }
    data = jcrr.simulate(
        jcrr.Design([30_000, 0, 0, 0], **rates, process=process, initial_sd=1, recorded=0.6), seed=0
    )
    model = jcrr.Model(data, phi="~ w", p="~ w", r="~ w", process=process)
    scores = []
    for each in forecasts(population_of(model, np.array([1, 1, 0, -1, -1, 1, 0.0]))):
        values = data.varying["w"][each.history, each.release]
        cell = np.where(np.isnan(values), 0, 1 + (values > 0)) + 3 * each.release
        excess = pd.DataFrame(each.happened - each.chance).groupby(cell).sum()
        scores += list(
            (excess / np.sqrt(pd.DataFrame(each.chance * (1 - each.chance)).groupby(cell).sum())).values.flat
        )
    assert len(scores) == 36 and stats.chi2.sf(np.sum(np.square(scores)), 36) > 0.001


@pytest.fixture(scope="module")
def data():
    return jcrr.simulate(jcrr.Design(**SMALL), seed=3)


def test_copies_of_each_animal_multiply_c_hat(data):
    single, triple = (
        jcrr.gof(jcrr.fit(jcrr.Model(replace(data, counts=copies * data.counts))), replicates=60)
        for copies in (1, 3)
    )
    assert single.p > 0.05 and "no lack of fit" in single.summary()
    assert triple.p < 0.05 and triple.c_hat / single.c_hat == pytest.approx(3, rel=0.15)


def test_a_wrong_curve_is_named():
    hump = {
        "phi": lambda x: special.expit(2.5 - 2 * x**2),
        "covariates": {"x": lambda rng, n: rng.normal(size=n)},
    }
    data = jcrr.simulate(jcrr.Design(**SMALL | hump), seed=1)
    wrong, right = (jcrr.gof(jcrr.fit(jcrr.Model(data, phi=phi)), replicates=30) for phi in ("~ x", "~ s(x)"))
    assert wrong.tests.loc["by x", "p"] == 1 / 31 and "`s(x)`" in wrong.advice
    assert right.tests.loc["by x", "p"] > 0.05


def test_overdispersion_is_not_blamed_on_a_covariate():
    simulated = pd.DataFrame({"encounters": np.linspace(20, 40, 99), "by x": np.linspace(10, 20, 99)})

    def advice(*statistics):
        return SimulatedTest(0 * simulated + list(statistics), simulated, ("",) * 99, False, ()).advice

    assert "c_hat=2.00" in advice(60, 30) and "`s(x)`" in advice(30, 30) and "`s(x)`" in advice(60, 50)


def test_groups_that_differ_are_found_when_named():
    data = jcrr.simulate(jcrr.Design(**SMALL | {"phi": [[0.4], [0.9]]}, groups={"sex": ["m", "f"]}), seed=1)
    assert jcrr.gof(jcrr.fit(jcrr.Model(data)), by="sex", replicates=30).c_hat > 1.5


def test_a_saturated_model_cannot_be_tested():
    data = jcrr.read(pd.DataFrame({"ch": ["11", "10"], "freq": [30, 20]}), coding="live")
    test = jcrr.gof(jcrr.fit(jcrr.Model(data, p=1)), replicates=5)
    assert np.isnan(test.p) and np.isnan(test.c_hat) and "say nothing" in test.advice
    with pytest.raises(jcrr.DataError, match="need no `replicates`"):
        jcrr.gof(data, replicates=5)


def normal_posterior(fit, size=100):
    """A posterior whose draws are the fit's normal approximation, which spares the sampler's compiling."""
    draws = np.random.default_rng(0).multivariate_normal(fit.theta, fit.vcov, (1, size))
    return replace(
        jcrr.sample(fit.model, prior_only=True, chains=1, draws=size), draws=draws, prior_only=False
    )


def test_a_predictive_check_finds_trap_happiness():
    design = jcrr.Design(**SMALL | {"releases": [200] * 4 + [0], "p": lambda trap: 0.2 + 0.6 * trap})
    data = jcrr.simulate(design, seed=0)
    wrong, right = (normal_posterior(jcrr.fit(jcrr.Model(data, p=p))) for p in ("~ 1", "~ trap"))
    assert jcrr.gof(wrong, replicates=40).p < 0.05 < jcrr.gof(right, replicates=40).p
    assert "Raise `replicates`" in jcrr.gof(wrong, replicates=2).summary()
    used = [jcrr.simulate(right, seed=seed, truth=True)[1].theta for seed in (1, 2)]
    assert all((right.pooled == theta).all(axis=1).any() for theta in used) and not np.allclose(*used)


def test_draws_from_the_prior_are_not_blamed_on_the_model():
    model = jcrr.Model(jcrr.simulate(jcrr.Design(**SMALL), seed=0))
    text = jcrr.gof(jcrr.sample(model, prior_only=True, chains=1, draws=20), replicates=20).summary()
    assert text.startswith("Prior predictive check") and "tests the priors" in text
