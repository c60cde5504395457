"""Calibration of the sampler, harder posteriors against importance sampling, and the published models."""

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist
from scipy import stats
from scipy.special import logsumexp

import jcrr
from jcrr.model.problem import Problem
from jcrr.simulation.simulate import draw

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore::jcrr.JcrrWarning")
def test_simulation_based_calibration():
    """A truth that is drawn from the prior has a uniform rank among draws from its own data's posterior."""
    design = jcrr.Design([25] * 8 + [0], phi=0.7, p=0.6, occasions={"x": np.linspace(0, 1, 8)})
    model, priors = jcrr.Model(jcrr.simulate(design, seed=0), phi="~ s(x, k=5)"), {"p": dist.Beta(6, 3)}
    truths = jcrr.sample(model, priors=priors, prior_only=True, chains=1, draws=300, seed=1)
    rng, ranks = np.random.default_rng(2), []
    for seed, (theta, sd) in enumerate(zip(truths.draws[0], truths.sds[0], strict=True)):
        again = model.remade(data=draw(model, theta, rng))
        found = jcrr.sample(again, priors=priors, chains=1, draws=196, warmup=150, seed=seed)
        problem, thetas = Problem(again), np.vstack([theta, found.draws[0, ::4]])
        # The log-likelihood's rank catches a sampler that ignores the data, which the others would pass.
        logliks = [problem.loglik(problem.scaled(each)) for each in thetas]
        values = np.column_stack([thetas, np.vstack([sd, found.sds[0, ::4]]), logliks])
        ranks.append((values[1:] < values[0]).sum(axis=0))
    p = [stats.chisquare(np.bincount(column // 5, minlength=10)).pvalue for column in np.transpose(ranks)]
    print("p-values of uniformity", np.round(p, 3))
    assert min(p) > 0.01 / len(p)


def test_an_ar1_on_its_ridge_matches_importance_sampling():
    growth = jcrr.AR1("mass", mean=30.0, rate=0.3, sd=2.0, initial=20.0)
    design = jcrr.Design([25, 0], phi=0.9, p=1, process=growth, initial_sd=3.0)
    data = jcrr.simulate(design, seed=4)
    model = jcrr.Model(data, phi=0.9, p=1, process=jcrr.AR1("mass", sd=2.0, initial=None))
    found = jcrr.sample(model, priors={"mean": dist.Normal(25, 10), "rate": dist.Uniform(0, 1)}, draws=2500)
    start, end = data.varying["mass"][data.events[:, 1] == 1].T
    rng = np.random.default_rng(0)
    mean, rate = rng.normal(25, 10, (400_000, 1)), rng.uniform(size=(400_000, 1))
    logs = stats.norm.logpdf(end, start + rate * (mean - start), 2) @ data.counts[data.events[:, 1] == 1]
    weights = np.exp(logs - logsumexp(logs))
    for draws, values in zip(found.pooled.T, (mean[:, 0], rate[:, 0]), strict=True):
        below = [weights[values < cut].sum() for cut in np.quantile(draws, [0.1, 0.5, 0.9])]
        np.testing.assert_allclose(below, [0.1, 0.5, 0.9], atol=0.025)


def petrels(real):
    soi = pd.read_csv(real / "petrel" / "cov-petrel.txt", sep=r"\s+")[["SOI"]]
    data = jcrr.read(real / "petrel" / "females_petrel.inp", occasions=(soi - soi.mean()) / soi.std())
    return jcrr.Model(data, phi='~ s(SOI, bs="trunc", k=6) + (1 | time)', p="~ time + trap")


def test_the_petrels_agree_with_jags(real):
    vague, variance = dist.Normal(0, 1000), dist.InverseGamma(0.001, 0.001)
    priors = {"phi[*]": vague, "p[trap]": vague, "p": dist.Beta(1, 1)}
    priors |= {"var(phi[s(SOI)])": variance, "var(phi[(1 | time)])": variance}
    found = jcrr.sample(petrels(real), priors=priors, seed=1)
    ours = [*found.coef["estimate"][["phi[intercept]", "phi[s(SOI).1]", "p[trap]"]], *found.smoothing["sd"]]
    # The medians of benchmarks/petrel_spline.R at 50,000 iterations, and the errors that its ESS implies.
    theirs, errors = [2.994, -0.399, 0.703, 0.161, 0.709], [0.052, 0.039, 0.002, 0.017, 0.005]
    assert (np.abs(np.subtract(ours, theirs)) < 3 * np.array(errors)).all()


def dippers(real):
    data = jcrr.read(real / "dipper" / "dipper.inp", groups={"sex": ["male", "female"]})
    return jcrr.Model(data, phi="~ time", p="~ time")


def herons(real):
    data = jcrr.read(
        real / "heron" / "recoveries.csv", layout="recoveries", occasions=real / "heron" / "frost.csv"
    )
    return jcrr.Model(data, phi="~ s(frost, by=bins(Age, [1, 2]), k=7)", r="~ Time")


def geese(real):
    return jcrr.Model(jcrr.read(real / "geese" / "geese.inp"), phi="~ state", p="~ state")


@pytest.mark.parametrize("make", [dippers, petrels, herons, geese])
def test_defaults_give_no_divergences(real, make):
    found = jcrr.sample(make(real))
    assert found.divergences == 0 and found.converged


def test_the_voles_have_no_divergences_and_agree_with_their_fit(simulated):
    process = jcrr.Wiener("mass", initial=None)
    fit = jcrr.fit(jcrr.Model(jcrr.read(simulated / "voles.csv"), phi="~ mass", p="~ mass", process=process))
    found = jcrr.sample(fit)
    assert found.divergences == 0 and found.grid_error < 0.01
    assert ((found.coef["estimate"] - fit.coef["estimate"]).abs() < 0.3 * fit.coef["se"]).all()


def test_a_grid_that_is_too_coarse_for_the_priors_sd_is_refined():
    growth = jcrr.Wiener("mass", drift=0.0, sd=2.0, initial=20.0)
    data = jcrr.simulate(jcrr.Design([12, 0, 0, 0], phi=0.9, p=0.6, process=growth, initial_sd=6.0), seed=1)
    fit = jcrr.fit(jcrr.Model(data, process=jcrr.Wiener("mass", drift=0.0, initial=None)))
    found = jcrr.sample(fit, priors={"sd": dist.Uniform(0.5, 0.7)})
    assert len(found.model.grid) > 1.5 * len(fit.model.grid) and found.grid_error < 0.05


def test_an_estimate_on_the_boundary_has_its_conjugate_posterior():
    data = jcrr.read(pd.DataFrame({"ch": ["10"], "freq": [30]}), coding="live")
    model = jcrr.Model(data, p=1)
    found = jcrr.sample(model, priors={"phi": dist.Beta(1, 1)}, draws=4000).predict("phi")
    below = stats.beta(1, 31).cdf(found.loc[0, ["lower", "estimate", "upper"]].to_numpy(float))
    np.testing.assert_allclose(below, [0.025, 0.5, 0.975], atol=0.02)
    with pytest.raises(jcrr.ModelError, match=r"improper: `phi\[intercept\]` ran off"):
        jcrr.sample(model, priors={"phi[*]": "flat"})


def test_a_tensor_smooth_gives_back_its_prior_when_the_data_say_nothing_of_it():
    """Next to no animal survives, so none could have been recaptured."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"ch": "10", "a": rng.normal(size=40), "b": rng.uniform(size=40)})
    model = jcrr.Model(jcrr.read(table, coding="live"), phi=1e-9, p="~ te(a, b, k=4, sp=[2, None])")
    found, prior = (jcrr.sample(model, draws=2000, prior_only=only) for only in (False, True))
    ours, exact = (np.column_stack([each.pooled, each.sds.reshape(-1, 1)]) for each in (found, prior))
    assert np.max(stats.ks_2samp(ours, exact).statistic) < 0.04
