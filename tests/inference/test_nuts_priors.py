"""Priors are what their names and the summary say, as seen in draws from the prior alone."""

import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist
from scipy import stats
from scipy.special import expit, logit

import jcrr
from jcrr.inference.nuts.density import local
from jcrr.inference.nuts.priors import prior_of
from jcrr.results.prediction import request

X = np.array([0.3, -1.2, 2.0, 0.9, -0.4, 1.4, -2.1, 0.1])


def data(x=X, **options):
    groups = {"sex": ["f", "m"]}
    design = jcrr.Design([20] * 8 + [0], phi=0.7, p=0.6, groups=groups, occasions={"x": x}, **options)
    return jcrr.simulate(design, seed=1)


def prior(model, priors=None):
    return jcrr.sample(model, priors=priors, prior_only=True, chains=1, draws=4000)


def linear(draws, rate, newdata=None):
    return request(draws.model, rate, newdata).linear(draws.pooled)


def assert_follows(draws, distribution):
    assert stats.kstest(draws, distribution.cdf).pvalue > 1e-4


@pytest.fixture(scope="module")
def model():
    return jcrr.Model(data(), phi="~ sex + s(x, k=5) + (1 | time)", p="~ sex + time + trap")


@pytest.mark.parametrize(
    "formula",
    [
        "~ x",
        "~ sex * x + I(x ** 2)",
        "~ s(x, k=5, by=sex)",
        '~ s(x, bs="trunc", k=2, degree=2)',
        "~ time + x",
        "~ 0 + x + sex:factor(first)",
    ],
)
def test_default_priors_ignore_a_covariates_units_and_origin(formula):
    first, second = (linear(prior(jcrr.Model(data(x), phi=formula)), "phi") for x in (X, 1e4 + 300 * X))
    np.testing.assert_allclose(first, second, atol=1e-5)


def test_default_priors_ignore_the_units_of_a_process(simulated):
    voles, drawn = pd.read_csv(simulated / "voles.csv", dtype={"ch": str}), []
    for unit in (1, 1000):
        table = voles.assign(**{name: voles[name] * unit for name in voles.columns[1:]})
        draws = prior(jcrr.Model(jcrr.read(table), phi="~ mass", process=jcrr.AR1("mass")))
        curve = linear(draws, "phi", {"mass": [20 * unit, 50 * unit]})
        process = linear(draws, "mean") / unit, linear(draws, "rate"), linear(draws, "sd") - np.log(unit)
        drawn.append(np.hstack([curve, *process]))
    np.testing.assert_allclose(*drawn, atol=1e-6)


def test_defaults_have_the_sizes_that_the_summary_states():
    eta = linear(prior(jcrr.Model(data(), phi="~ time")), "phi")
    assert_follows(eta.mean(axis=1), stats.norm(0, 2))
    assert np.sqrt(eta.var(axis=1).mean()) == pytest.approx(1.5, rel=0.02)
    slope = prior(jcrr.Model(data(), phi="~ x")).pooled[:, 1]
    assert_follows(slope * X.std(), stats.norm(0, 1.5))
    draws = prior(jcrr.Model(data(), phi="~ (1 | time)"))
    assert_follows(2 * stats.t(4).cdf(draws.sds[0, :, 0]) - 1, stats.uniform())
    assert_follows(draws.pooled[:, 3] / draws.sds[0, :, 0], stats.norm())


def test_default_survival_is_even_over_an_interval_in_any_unit_of_time():
    (daily,) = prior(jcrr.Model(data(intervals=30))).predict("phi")["estimate"]
    assert daily**30 == pytest.approx(0.5, abs=0.04)


def test_a_prior_on_a_rate_is_on_each_cell_of_its_widest_factor(model):
    draws = prior(model, {"p": dist.Beta(2, 5), "p[trap]": dist.Uniform(1, 2)})
    cells = expit(linear(draws, "p", {"time": range(2, 10), "sex": "f", "trap": 0}))
    for column in cells.T:
        assert_follows(column, stats.beta(2, 5))
    assert np.abs(np.corrcoef(cells.T) - np.eye(8)).max() < 0.06
    assert_follows(draws.pooled[:, -1], stats.uniform(1, 1))
    assert "p ~ Beta(2, 5) for each time, without the effect of sex, trap" in draws.priors


def test_the_most_specific_name_wins(model):
    priors = {
        "p[*]": dist.Normal(-5, 0.1),
        "p[time]": dist.Normal(np.arange(6.0), 0.1),
        "p[time=9]": dist.Normal(20, 0.1),
        "phi[s(x)]": dist.Normal(7, 0.1),
    }
    coef = prior(model, priors).coef["estimate"]
    np.testing.assert_allclose(coef.filter(like="p[", axis=0), [-5, -5, 0, 1, 2, 3, 4, 5, 20, -5], atol=0.02)
    assert coef["phi[s(x).1]"] == pytest.approx(7, abs=0.02)


def test_sds_and_variances(model):
    draws = prior(model, {"var(phi[s(x)])": dist.InverseGamma(3, 2), "sd(phi[(1|time)])": dist.Uniform(0, 3)})
    assert_follows(draws.sds[0, :, 0] ** 2, stats.invgamma(3, scale=2))
    assert_follows(draws.sds[0, :, 1], stats.uniform(0, 3))
    weights = model.penalties[0].weights
    assert_follows(draws.pooled**2 @ weights / draws.sds[0, :, 0] ** 2, stats.chi2((weights > 0).sum()))


def test_a_given_sp_is_kept():
    model = jcrr.Model(data(), phi="~ s(x, k=5, sp=9)")
    draws, weights = prior(model), model.penalties[0].weights
    assert draws.smoothing.empty
    assert_follows(9 * draws.pooled**2 @ weights, stats.chi2(3))
    with pytest.raises(jcrr.ModelError, match="fixes the SD"):
        prior(model, {"sd(phi[s(x)])": dist.HalfNormal(1)})


def test_a_dirichlet_prior_on_moves():
    design = jcrr.Design([[30, 30, 0]] * 3, phi=0.8, p=0.7, psi=0.2, states=["A", "B", "C"])
    fix = {"psi": {"state == 'A' and to == 'C'": 0}}
    model = jcrr.Model(jcrr.simulate(design, seed=1), psi="~ 0 + state:to:time", fix=fix)
    priors = {"psi": dist.Dirichlet(np.arange(1.0, 10).reshape(3, 3))}
    cells = request(model, "psi", {"state": ["A", "B", "C"], "to": ["B", "B", "A"], "time": 2})
    values = cells.values(prior(model, priors).pooled)
    for column, shape in zip(values.T, [(2, 1), (5, 10), (7, 17)], strict=True):
        assert_follows(column, stats.beta(*shape))

    built, differences = prior_of(model, priors), []
    for t in np.pad(np.random.default_rng(0).normal(size=(3, 10)), ((0, 0), (2, 0))):
        every = request(model, "psi", pd.DataFrame({"state": list("AABBCC"), "time": [1, 2] * 3}))
        shares = every.values(model.basis @ built.scaled(t)).reshape(6, 3)
        rows = [(row[row > 0], np.arange(1, 4)[row > 0] + 3 * (at // 2)) for at, row in enumerate(shares)]
        expected = sum(stats.dirichlet.logpdf(*row) + np.log(row[0]).sum() for row in rows)
        differences.append(local(built.density, t, 0 * t).log_density - expected)
    assert np.ptp(differences) < 1e-9
    with pytest.raises(jcrr.ModelError, match="must be a Dirichlet with 3"):
        prior(model, {"psi": dist.Beta(1, 1)})


def test_a_dirichlet_prior_holds_a_further_factor_at_its_reference():
    design = jcrr.Design(
        [30, 30, 0], phi=0.8, p=0.7, psi=0.2, states=["A", "B", "C"], groups={"sex": ["f", "m"]}
    )
    model = jcrr.Model(jcrr.simulate(design, seed=1), psi="~ 0 + state:to + sex")
    assert model.parameter_names[-1] == "psi[sex=m]"
    draws = prior(model, {"psi": dist.Dirichlet(np.ones(3))}).pooled
    cell = request(model, "psi", {"state": "A", "to": "B", "sex": "f"})
    assert_follows(cell.values(draws)[:, 0], stats.beta(1, 2))


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("p[intercept]", dist.TruncatedNormal(1.0, 2.0, low=0.0), stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("p[intercept]", dist.StudentT(3, 0, 2), stats.t(3, 0, 2)),
        ("p[intercept]", dist.LogNormal(0, 1), stats.lognorm(1)),
        ("p[*]", dist.MultivariateNormal(np.ones(1), 4 * np.eye(1)), stats.norm(1, 2)),
        (
            "p",
            dist.TransformedDistribution(dist.Normal(1, 2), dist.transforms.SigmoidTransform()),
            stats.norm(1, 2),
        ),
        ("p", "flat", stats.logistic()),
    ],
)
def test_the_density_has_its_jacobian(name, ours, theirs):
    """`theirs` is what the prior implies for logit p."""
    model = jcrr.Model(data(), phi=0.7)
    built, differences = prior_of(model, {name: ours}), []
    for t in logit([[0.1], [0.5], [0.8]]):
        at = local(built.density, t, 0 * t)
        differences.append(
            at.log_density - np.log(at.jacobian[0]) - theirs.logpdf(model.basis @ built.scaled(at.y))
        )
    assert np.ptp(differences) < 1e-6


def test_very_vague_priors_still_give_a_summary(model):
    draws = prior(model, {"var(phi[s(x)])": dist.InverseGamma(0.001, 0.001)})
    assert "PRIOR" in draws.summary() and np.isfinite(draws.coef["estimate"]).all()
    assert "phi_coef" in draws.to_arviz().prior
    with pytest.raises(jcrr.ModelError, match="no DIC"):
        _ = draws.criteria


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (
            {"p[trp]": dist.Normal()},
            r"Did you mean `p\[trap\]`\? The names are `phi`.*`var\(phi\[s\(x\)\]\)`",
        ),
        ({"phi[(1 | time)]": dist.Normal()}, r"put the prior on `sd\(phi\[\(1 \| time\)\]\)`"),
        ({"p": dist.Normal(0.5, 0.1)}, "between 0 and 1"),
        ({"sd(phi[s(x)])": dist.Normal()}, "positive"),
        ({"p": stats.beta(1, 1)}, "must be a NumPyro distribution"),
        ({"p": dist.Beta}, "must be a NumPyro distribution"),
        ({"p": dist.Uniform(0.9, 0.5, validate_args=False)}, "lower end first"),
        ({"p[trap]": dist.Poisson(1.0)}, "continuous"),
        ({"p[time]": dist.Normal(np.zeros(3))}, "covers 7"),
        ({"p": dist.Beta(1, 1), "p[intercept]": dist.Normal()}, "needs an intercept"),
        ({"sd(phi[s(x)])": dist.HalfNormal(), "var(phi[s(x)])": dist.HalfNormal()}, "Keep one"),
        ({"p[trap]": "flat"}, "flat prior has no draws"),
        ([dist.Normal()], "maps names"),
    ],
)
def test_bad_priors_are_refused(model, priors, message):
    with pytest.raises(jcrr.ModelError, match=message):
        prior(model, priors)
