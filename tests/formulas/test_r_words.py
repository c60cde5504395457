"""R's words mean what they do in R 4 and mgcv, whose figures for the same known fates stand here."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from histories import encounters, random_data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit

import jcrr
from jcrr.formulas.bases import BASES
from jcrr.formulas.expressions import Expression
from jcrr.formulas.syntax import parse

INDEX = np.arange(300)
ANIMALS = pd.DataFrame(
    {
        "mass": 10 + (INDEX * 37 % 101) ** 1.5 / 100,
        "day": INDEX * 7 % 30.0,
        "effort": 1.0 + INDEX % 4,
        "sex": pd.Categorical(np.resize(["f", "m", "m"], 300)),
    }
)
SURVIVED = expit(1.5 - (ANIMALS.mass - 14) ** 2 / 8) > INDEX * 61 % 97 / 97
FATES = encounters([(1, fate) for fate in SURVIVED], static=ANIMALS)
NEW = {"mass": [8, 10.5, 13, 17, 23]}
DATA = random_data(1, size=80, unequal=False)
GLM = {
    "poly(mass, 3)": [0.4460499, -8.554896, -20.92085, 3.078857],
    "sex * poly(mass, 2)": [0.3258431, 0.1081126, -10.92123, -23.88275, 2.003329, 2.7525],
    "poly(mass, 2, raw=TRUE)": [-29.65712, 4.504518, -0.160875],
    "scale(mass) + I(scale(mass)^2)": [1.874625, 0.0005963937, -1.478838],
    "scale(log(mass), center=FALSE)": [3.739316, -3.357503],
    "mass + offset(log(effort))": [1.415477, -0.1275469],
    "sin(2 * pi * day / 30)": [0.3917868, 0.06295339],
    "I(2 * day %% 7) + I(-day %/% 7)": [0.2700462, 0.004336699, -0.03889558],
    "I(day %in% c(1, 10:20))": [0.268264, 0.3143413],
}


def fitted(phi, data=FATES):
    return jcrr.fit(jcrr.Model(data, phi=phi, p=1))


def with_columns(**columns):
    return replace(FATES, static=ANIMALS.assign(**columns))


@pytest.mark.parametrize("phi", GLM)
def test_coefficients_are_those_of_glm(phi):
    np.testing.assert_allclose(fitted(phi).theta, GLM[phi], rtol=1e-5, atol=1e-5)


def test_poly_and_scale_keep_what_they_learnt(tmp_path):
    fit = fitted("poly(scale(mass), 3)")
    jcrr.save(fit, tmp_path / "fit")
    heavy = replace(FATES, static=ANIMALS.assign(mass=ANIMALS.mass + 5))
    moved = fit.model.remade(data=heavy)
    for result in (fit, jcrr.load(tmp_path / "fit")):
        found = logit(result.predict("phi", NEW).estimate)
        np.testing.assert_allclose(found, [-5.461115, -0.1340596, 1.876213, 0.2591068, -6.701125], atol=1e-4)
    phi = fit.predict("phi", heavy.static).estimate
    assert moved.log_likelihood(fit.theta) == pytest.approx(np.log(np.where(SURVIVED, phi, 1 - phi)).sum())


@pytest.mark.parametrize("name", ["mass", "rain"])
def test_scale_counts_each_animal_or_occasion_once_in_every_rate(name):
    values = np.repeat(DATA.static.mass, DATA.counts) if name == "mass" else DATA.environment.rain
    model = jcrr.Model(DATA, phi=f"0 + scale({name})", p=f"0 + scale({name})")
    for rate in ("phi", "p"):
        found = model.predictors[rate].design.matrix({name: np.array([1.0])}, 1)
        assert found.item() == pytest.approx((1 - values.mean()) / values.std(ddof=1))


def test_a_cubic_regression_spline_is_that_of_mgcv():
    """There `sp` is in the units of mass, so it was multiplied by the cube of the range."""
    fit = fitted("s(mass, bs='cr', k=7, sp=0.002)")
    found = logit(fit.predict("phi", NEW).estimate)
    np.testing.assert_allclose(found, [-3.397829, -0.1461985, 1.892818, 0.2658407, -6.828568], atol=1e-4)


@settings(max_examples=20)
@given(st.integers(3, 25), st.integers(0, 1000))
def test_a_cubic_regression_spline_is_natural(k, seed):
    x = np.random.default_rng(seed).lognormal(size=60)
    basis, knots = BASES["cr"](x, k=k), np.quantile(x, np.linspace(0, 1, k))
    spline = CubicSpline(knots, basis.columns(knots), bc_type="natural")
    np.testing.assert_allclose(basis.columns(x), spline(x), atol=1e-8)
    ends = knots[[0, -1]]
    tangents = spline(ends) + [[-1], [1]] * spline(ends, 1)
    np.testing.assert_allclose(basis.columns(ends + np.array([-1, 1])), tangents, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3 * x %% 4", 9),
        ("(3 * x) %% 4", 1),
        ("3 * x % 4", 1),
        ("2 * x %% 4 %% 2 * 5", 10),
        ("-x %% 4", 1),
        ("x %% 2^2 + 1", 4),
        ("x %in% -1:7", 1),
        ("x in 9:8", 0),
        ("(x > 1) == TRUE", 1),
    ],
)
def test_operators_bind_as_in_r_and_are_written_so_again(text, expected):
    expression = Expression.of(parse(text))
    for each in (expression, Expression.of(parse(expression.text))):
        assert each.numbers({"x": np.array([7.0])}, 1) == expected


def test_a_range_serves_in_conditions_breaks_and_random_effects():
    model = jcrr.Model(
        DATA, phi="I(time %in% 4:9) + (1 | bins(Age, 1:2):sex)", fix={"p": {"time in 2:3": 0.5}}
    )
    listed = jcrr.Model(DATA, phi="I(time > 3) + (1 | bins(Age, [1, 2]):sex)", fix={"p": {"time < 4": 0.5}})
    theta = np.linspace(-1, 1, len(model.start))
    assert model.parameter_names[1] == "phi[I(time in 4:9)=True]"
    assert model.log_likelihood(theta) == pytest.approx(listed.log_likelihood(theta))


@pytest.mark.parametrize("name", ["pi", "µg", "m²", "class"])
def test_a_column_keeps_its_name(name):
    phi = "s({0}, k=4) + I({0} > 15)"
    model = jcrr.Model(
        with_columns(**{name: ANIMALS.mass}), phi=phi.format(name), fix={"phi": {f"{name} < 11": 0.5}}
    )
    usual = jcrr.Model(FATES, phi=phi.format("mass"), fix={"phi": {"mass < 11": 0.5}})
    theta = np.linspace(-1, 1, len(usual.start))
    assert model.log_likelihood(theta) == pytest.approx(usual.log_likelihood(theta))


@pytest.mark.parametrize(
    ("term", "advised"),
    [
        ("bs(Age)", ["s(Age)", "s(Age, k=4, sp=0)"]),
        ("splines::ns(mass, df=3)", ["s(mass)", 's(mass, bs="cr", k=4, sp=0)']),
        ("cut(Age, c(0, 1, 9))", ["bins(Age, [1])"]),
        ("cut(Age, breaks=c(-Inf, 1, 3, Inf), include.lowest=TRUE)", ["bins(Age, [1, 3])"]),
        ("as.numeric(time)", ["Time"]),
        ("as.numeric(as.character(age))", ["Age"]),
        ("pmin(Age, 2)", ["min(Age, 2)"]),
        ("ifelse(Age > 1, 1, 0)", ["I(Age > 1)"]),
        ("ti(mass, Time)", ["te(mass, Time)"]),
    ],
)
def test_the_advice_for_a_word_of_r_works(term, advised):
    with pytest.raises(jcrr.ModelError) as refusal:
        jcrr.Model(DATA, phi=f"~ {term}")
    assert re.findall("`(.*?)`", str(refusal.value).split("Write")[1]) == advised
    for each in advised:
        assert jcrr.Model(DATA, phi=f"~ {each}").predictors["phi"].design.names[1:]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"phi": "sex:offset(mass)"}, "a term of its own"),
        ({"phi": "I(offset(mass))"}, "a term of its own"),
        ({"phi": "offset(sex)"}, "`sex` is a factor"),
        ({"phi": "offset(log(Age))"}, "not a finite number where Age = 0"),
        ({"phi": "s(poly(mass, 2))"}, "must be a term"),
        ({"phi": "poly(first, 2)"}, "Lower its degree"),
        ({"phi": "poly(mass, 2, coefs=1)"}, "takes x, degree, raw"),
        ({"phi": "scale(time)"}, "Use `Time`"),
        ({"phi": "scale(0 * mass)"}, "fewer than 2"),
        ({"fix": {"phi": {"scale(mass) > 1": 0.5}}}, "in its own units"),
        ({"phi": f"s(mass, k={'-' * 900}1)"}, "nested"),
        ({"phi": "pi"}, "not in the data"),
        ({"phi": "I(time == 1:5)"}, "Use `in`"),
        ({"phi": "I(Age in 1:1000000000)"}, "over 5,000 values"),
        ({"phi": "I(Age in 0.5:3)"}, "two whole numbers"),
        ({"phi": "bins(Age, [1], labels=['young'])"}, "a list of 2 different names"),
        ({"phi": "bins(Age, [1], labels=['a', 'a'])"}, "a list of 2 different names"),
        ({"phi": "bins(Age, 1, labels=['a', 'b']) + bins(Age, 3, labels=['a', 'b'])"}, "different `labels`"),
    ],
)
def test_a_misused_word_is_named(arguments, message):
    with pytest.raises(jcrr.ModelError, match=message):
        jcrr.Model(DATA, **arguments)


def test_labels_name_the_classes():
    fit = fitted("bins(effort, [2, 4], labels=c('low', 'usual', 'high'))")
    assert list(fit.coef.index) == ["phi[intercept]", "phi[effort=usual]", "phi[effort=high]"]
    shares = SURVIVED.groupby(np.digitize(ANIMALS.effort, [2, 4])).mean()
    np.testing.assert_allclose(expit(fit.theta[0] + np.append(0, fit.theta[1:])), shares, atol=1e-6)
    assert re.search(rf"\slow +{shares[0]:.3f}", str(fit.summary()))
