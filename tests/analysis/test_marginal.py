"""Tests and rankings beside smooths and random effects."""

import functools
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy import special, stats

import jcrr
from jcrr.inference.marginal_likelihood import count_parameters, marginal

# mgcv 1.8-41: twice the criterion of gam(binomial, method = "ML") on one row for each animal and interval of
# the simulated known-fate data, with the same knots; and the number of parameters.
MGCV = {
    "1": (4950.6569, 1),
    "mass": (4769.5982, 2),
    "(1 | time)": (4940.9061, 2),
    "mass + (1 | time)": (4757.3834, 3),
    "mass + Time + (1 | time)": (4757.2181, 4),
    "mass + (1 | time) + (1 | cohort)": (4756.6222, 4),
    "s(Time, k=8)": (4950.6488, 3),
}
# ML holds a smooth's straight part, and the two programs part that from its bends in slightly different ways.
MGCV_CURVES = {
    "s(mass, k=12, range=[10, 30])": (4602.9925, 3),
    "s(mass, bs='tp')": (4606.9512, 3),
    "sex + s(mass, k=12, range=[10, 30]) + (1 | time)": (4586.2972, 5),
    "te(mass, Time, k=[6, 5], range=[[10, 30], [0, 10]])": (4610.5449, 6),
}


@pytest.fixture(scope="module")
def fit(simulated):
    data = jcrr.read(simulated / "known-fate.csv")
    return functools.cache(lambda phi: jcrr.fit(jcrr.Model(data, phi=phi, p=1, r=1)))


@pytest.fixture(scope="module")
def climate():
    x = np.random.default_rng([0, 1]).normal(size=20)
    phi = special.expit(0.7 + 0.6 * x)
    design = jcrr.Design([150] * 20 + [0], phi=phi, p=0.8, time_sd={"phi": 0.6}, occasions={"x": x})
    data = jcrr.simulate(design, seed=0)
    return [jcrr.fit(jcrr.Model(data, phi=phi)) for phi in ("~ (1 | time)", "~ x + (1 | time)")]


@pytest.mark.parametrize("phi", MGCV | MGCV_CURVES)
def test_the_marginal_likelihood_agrees_with_mgcv(fit, phi):
    found, (deviance, count) = marginal(fit(phi)), (MGCV | MGCV_CURVES)[phi]
    assert found.converged and count_parameters(fit(phi)) == count
    assert -2 * found.loglik == pytest.approx(deviance, abs=0.003 if phi in MGCV else 0.1)


@pytest.mark.parametrize(
    ("reduced", "general", "shares"),
    [
        ("mass + (1 | time)", "mass + Time + (1 | time)", {1: 1}),
        ("mass", "mass + (1 | time)", {1: 0.5}),
        ("mass", "mass + Time + (1 | time)", {1: 0.5, 2: 0.5}),
        ("mass", "mass + (1 | time) + (1 | cohort)", {1: 0.5, 2: 0.25}),
    ],
)
def test_a_variance_on_its_boundary_gives_a_mixture(fit, reduced, general, shares):
    test = jcrr.lrt(fit(general), fit(reduced))
    assert test.statistic == pytest.approx(MGCV[reduced][0] - MGCV[general][0], abs=0.003)
    assert test.p == pytest.approx(sum(w * stats.chi2.sf(test.statistic, df) for df, w in shares.items()))
    assert test.df == max(shares) and test.likelihood == "marginal" and "marginal" in str(test)
    assert ("boundary" in str(test)) == (shares != {1: 1})


def test_a_smooth_that_is_straight_gains_nothing(fit):
    test = jcrr.lrt(fit("Time"), fit("s(Time, k=8)"))
    assert (test.statistic, test.df, test.p) == (0, 1, 1)


def test_a_given_variance_is_no_parameter_and_no_boundary(fit):
    given = fit("mass + s(time, bs='re', sp=4)")
    test = jcrr.lrt(given, fit("mass + (1 | time)"))
    assert test.df == 1 and test.p == pytest.approx(stats.chi2.sf(test.statistic, 1))
    # At mgcv's own estimate of the variance, the likelihood is at its maximum.
    at_best = marginal(fit("mass + s(time, bs='re', sp=30.64263)"))
    assert -2 * at_best.loglik == pytest.approx(MGCV["mass + (1 | time)"][0], abs=1e-3)


def test_a_random_effect_does_not_absorb_the_covariate(climate):
    without, general = climate
    assert abs(general.aicc - without.aicc) < 2
    test, wald = jcrr.lrt(without, general), general.terms.loc["phi[x]"]
    # For 20 normal years, the likelihood ratio is this function of Wald's statistic.
    assert test.statistic == pytest.approx(20 * np.log1p(wald["statistic"] / 18), rel=0.05)
    assert test.df == 1 and max(test.p, wald["p"]) < 0.05
    assert jcrr.lrt(without, general, c_hat=2).statistic == pytest.approx(test.statistic / 2)


def test_a_ranking_goes_by_the_measure_that_can_tell_the_models_apart(climate):
    without, general = climate
    ranking, statistic = jcrr.compare(climate), jcrr.lrt(*climate).statistic
    assert list(ranking) == ["aicc", "delta", "weight", "edf", "-2logL", "note", "marginal"]
    assert ranking.best is general and ranking.criterion == ranking.likelihood == "marginal"
    assert ranking["aicc"].tolist() == [general.aicc, without.aicc]
    assert ranking["delta"].tolist() == pytest.approx([0, statistic - 2], abs=0.01)
    assert "Ranked by marginal AICc" in str(ranking) and "absorb" in str(ranking)
    assert jcrr.compare(climate, c_hat=2)["delta"].iloc[1] == pytest.approx(statistic / 2 - 2, abs=0.01)
    asked = jcrr.compare(climate, criterion="aicc")
    assert asked["aicc"].is_monotonic_increasing and asked.likelihood == "conditional" and "marginal" in asked
    cell = {"x": 2.0}
    rates = [each.predict("phi", cell, random=False)["estimate"].item() for each in ranking.fits.values()]
    averaged = jcrr.average(ranking, "phi", cell, random=False)["estimate"].item()
    assert averaged == pytest.approx(ranking["weight"] @ np.array(rates))


def test_a_ranking_that_nothing_blinds_stays_conditional(fit):
    fits = [fit("mass"), fit("(1 | time)"), fit("mass + (1 | time)")]
    ranking = jcrr.compare(fits)
    assert (ranking.criterion, ranking.likelihood) == ("aicc", "conditional") and "marginal" not in ranking
    scores = jcrr.compare(fits, criterion="marginal")["marginal"]
    assert scores["phi ~ mass"] == pytest.approx(fits[0].aicc)


def test_another_c_hat_gives_the_sd_s_interval_of_a_new_fit(fit):
    widened = jcrr.compare([fit("(1 | time)")], c_hat=2).best
    anew = jcrr.fit(widened.model, c_hat=2)
    np.testing.assert_allclose(*(each.smoothing[["lower", "upper"]] for each in (widened, anew)))


@pytest.mark.parametrize(
    ("one", "other"),
    [("Time", "(1 | time)"), ("sex + (1 | time)", "mass + Time + (1 | time)"), ("sex", "s(Time, k=8)")],
)
def test_penalised_models_that_are_not_nested_are_refused(fit, one, other):
    with pytest.raises(jcrr.ModelError, match="not nested") as caught:
        jcrr.lrt(fit(one), fit(other))
    assert "starts" not in str(caught.value)


def test_a_curve_against_free_years_is_conditional_and_says_so(fit):
    fits = [fit("1"), fit("s(Time, k=8)"), fit("time")]
    with pytest.warns(jcrr.JcrrWarning, match="rough guide"):
        test, table = jcrr.lrt(*fits[1:]), jcrr.anodev(*fits)
    assert test.likelihood == table.likelihood == "conditional"
    assert (test.statistic, test.df) == pytest.approx(tuple(table.table.loc["residual", ["deviance", "df"]]))


def test_anodev_integrates_out_a_smooth_that_all_share(fit):
    fits = [fit(f"{each} + s(mass)") for each in ("1", "Time", "time")]
    test = jcrr.anodev(*fits)
    assert (test.likelihood, test.df) == ("marginal", (1, 9))
    assert test.table.loc["total", "deviance"] == pytest.approx(jcrr.lrt(fits[0], fits[2]).statistic)


@pytest.mark.parametrize("name", ["bases", "tensor"])
def test_a_released_result_has_a_marginal_likelihood(name):
    loaded = jcrr.load(ROOT / "tests" / "fixtures" / "released" / f"{name}.jcrr")
    found = marginal(loaded)
    assert found.converged and loaded.loglik - 3 * loaded.edf < found.loglik < loaded.loglik


def test_a_user_s_family_is_tested_like_the_built_in_one():
    family = jcrr.Family(
        states=["alive", "dead"],
        events=["0", "1"],
        parameters={"stay": "logit", "see": "logit"},
        start=lambda: jnp.array([1.0, 0.0]),
        move=lambda stay: jnp.array([[stay, 1 - stay], [0, 1]]),
        see=lambda see: jnp.array([[1 - see, see], [1, 0]]),
    )
    data = jcrr.simulate(jcrr.Design([100] * 5 + [0], phi=[0.5, 0.8, 0.6, 0.85, 0.7], p=0.6), seed=0)
    found = []
    for name, options in (("phi", {}), ("stay", {"family": family})):
        reduced, general = (
            jcrr.fit(jcrr.Model(data, **{name: formula}, **options), starts=1)
            for formula in ("~ (1 | time)", "~ Time + (1 | time)")
        )
        derived = jcrr.derive(general, lambda rate, name=name: rate(name).prod())
        found.append([jcrr.lrt(reduced, general).p, *general.terms["statistic"], *derived.iloc[0, :2]])
    # From other starting values, the variance settles a few parts in a thousand away.
    np.testing.assert_allclose(*found, rtol=5e-3)


def test_a_variance_of_0_is_found_from_a_lower_maximum():
    """Only a rough curve can follow a fast wave. That is a maximum too, 3.9 below the straight line's."""
    x = np.arange(40)
    survived = np.round(200 * special.expit(0.25 * np.sin(0.9 * x))).astype(int)
    table = pd.DataFrame({"ch": ["11"] * 40 + ["10"] * 40, "x": [*x, *x], "n": [*survived, *200 - survived]})
    data = jcrr.read(table, coding="live", freq="n")
    line, curve = (jcrr.fit(jcrr.Model(data, phi=phi, p=1)) for phi in ("~ x", "~ s(x, k=25)"))
    assert marginal(replace(curve, sp=np.ones(1))).loglik == pytest.approx(line.loglik, abs=1e-4)
