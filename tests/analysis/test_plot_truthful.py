"""A plot shows what the animals really had, and all of the model."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.special import expit
from test_plot import marks

import jcrr
from jcrr.analysis.plot.holding import hold
from jcrr.analysis.plot.layout import Layout
from jcrr.analysis.plot.variables import Observed

YEARS = np.repeat(np.arange(2001, 2006), 4)
SEASONS = list("ABCD") * 5
RAIN = np.repeat([3.5, 9, 1, 6, 4], 4)
RELEASED = Path(__file__).parents[1] / "fixtures" / "released"


@pytest.fixture(scope="module")
def seasonal():
    design = jcrr.Design(
        [40] * 20 + [0],
        phi=list(expit(np.repeat([1.5, 0, 1, -0.3, 2], 4) + np.tile([0, 0.5, 0, -0.5], 5))),
        p=0.8,
        groups={"site": ["east", "west"]},
        occasions={"time": range(1, 21), "year": YEARS, "season": SEASONS, "rain": RAIN},
    )
    return jcrr.simulate(design, seed=1)


@pytest.fixture(scope="module")
def years(seasonal):
    return jcrr.fit(jcrr.Model(seasonal, phi="~ season + (1 | year)"))


def test_lambs_are_drawn_at_the_weight_of_a_lamb():
    rng = np.random.default_rng(1)
    weight = np.concatenate([rng.uniform(9, 16, 400), rng.uniform(19, 27, 700)]).round(1)
    lived = rng.random(1100) < np.where(weight < 17, expit(0.5 * (weight - 12.5)), 0.88)
    stage = np.where(weight < 17, "lamb", "adult")
    sheep = pd.DataFrame({"ch": np.where(lived, "11", "10"), "stage": stage, "weight": weight})
    data = jcrr.read(sheep, coding="live")
    fit = jcrr.fit(jcrr.Model(data, phi="~ stage * weight", p=1))
    (ax,) = jcrr.plot(fit, x="stage").axes
    drawn = marks(ax, "estimate")[0].get_ydata()
    assert drawn == pytest.approx([0.88, 0.5], abs=0.07)
    stated = dict(map(reversed, re.findall(r"([\d.]+) \(stage = (\w+)\)", ax.get_title("right"))))
    weights = [float(stated[each]) for each in ("adult", "lamb")]
    assert weights == pytest.approx([np.median(weight[400:]), np.median(weight[:400])], abs=0.1)
    np.testing.assert_allclose(
        drawn, fit.predict("phi", {"stage": ["adult", "lamb"], "weight": weights})["estimate"]
    )


@settings(max_examples=40)
@given(
    st.lists(st.tuples(*[st.integers(0, most) for most in (11, 3, 30)]), min_size=1, max_size=60),
    st.booleans(),
)
def test_held_values_are_those_of_the_class_and_go_together(rows, is_measured):
    kind, site, mass = np.array(rows).T
    pool = Observed({"site": pd.Categorical(site), "mass": 1.0 * mass}, np.ones(len(rows)))
    classes = [pool[kind == each] for each in np.unique(kind)]
    masses, sites = hold(["mass", "site"], pool, classes, lambda name: is_measured)
    for own, held_mass, held_site in zip(classes, masses.values, sites.values, strict=True):
        assert (
            held_site in own.frame["site"] and own.frame["mass"].min() <= held_mass <= own.frame["mass"].max()
        )
        if len(set(mass)) > 2:
            alike = own.frame["mass"][own.frame["site"] == held_site]
            assert alike.min() <= held_mass <= alike.max()


def test_a_short_year_is_compared_with_the_others_in_a_season_that_it_has(seasonal):
    model = jcrr.Model(seasonal.select(occasions=slice(1, 18)), phi="~ season + factor(year)")
    (series,) = Layout(model, "phi", "year", None, focus=["year"]).series
    assert series.cells["season"].tolist() == ["A"] * 5


def test_labels_name_the_classes(seasonal):
    stage = "bins(Age, [1, 4], labels=['young', 'prime', 'old'])"
    fit = jcrr.fit(jcrr.Model(seasonal, phi=f"~ site + s(rain, by={stage}, k=4, sp=1)"))
    assert jcrr.plot(fit, at={"site": "east"}).axes[0].get_legend_handles_labels()[1] == [
        "young",
        "prime",
        "old",
    ]
    sites, stages, curves = jcrr.plot(fit, "terms").axes
    assert [text.get_text() for text in stages.get_xticklabels()] == ["young", "prime", "old"]
    assert stages.get_xlabel() == "Age" and curves.get_title("left") == "phi[s(rain):Age]"
    assert re.search(r"Age = [123] \(prime\)", sites.texts[0].get_text())


def test_an_axis_of_occasions_has_the_fitted_years(years):
    cells = {"season": SEASONS, "year": YEARS}
    for random in (None, True, False):
        (ax,) = jcrr.plot(years, x="time", random=random).axes
        (points,) = marks(ax, "estimate")
        expected = years.predict("phi", cells, random=random is not False)["estimate"]
        np.testing.assert_allclose(points.get_ydata(), expected)
        assert (np.ptp(points.get_ydata()[::4]) > 0.2) == (random is not False)
        assert ("no random effect of year" in ax.get_title("right")) == (random is False)


def test_random_effects_off_the_axis_are_drawn_on_request(years):
    (ax,) = jcrr.plot(years).axes
    mean = years.predict("phi", {"season": list("ABCD")}, random=False)
    np.testing.assert_allclose(marks(ax, "estimate")[0].get_ydata(), mean["estimate"])
    each_year = years.predict("phi", {"season": SEASONS, "year": YEARS})["estimate"].to_numpy().reshape(5, 4)
    (ax,) = jcrr.plot(years, random=True).axes
    np.testing.assert_allclose([each.get_ydata() for each in marks(ax, "estimate")], each_year)
    (ax,) = jcrr.plot(years, at={"year": 2004}).axes
    np.testing.assert_allclose(marks(ax, "estimate")[0].get_ydata(), each_year[3])


def test_an_effect_of_site_and_year_together_gives_each_site_its_years(seasonal):
    fit = jcrr.fit(jcrr.Model(seasonal, phi="~ s(site, year, bs='re', sp=2)"))
    drawn = marks(jcrr.plot(fit, x="time").axes[0], "estimate")
    for site, points in zip(("east", "west"), drawn, strict=True):
        np.testing.assert_allclose(
            points.get_ydata(), fit.predict("phi", {"site": site, "year": YEARS})["estimate"]
        )


def test_a_profile_leaves_out_random_effects_as_a_plot_does(years):
    wald = years.predict("phi", {"season": "A"}, random=False)
    found = jcrr.profile(years, "phi", {"season": "A"}, random=False)
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(found[columns], wald[columns], atol=0.005)


@pytest.mark.parametrize(("name", "values"), [("rain", RAIN[::4]), ("year", YEARS[::4])])
def test_years_are_points_about_the_curve_of_their_covariate(seasonal, name, values):
    fit = jcrr.fit(jcrr.Model(seasonal, phi=f"~ {name} + s(year, bs='re', sp=2) + s(site, bs='re', sp=9)"))
    for site, at in (("nowhere", None), ("west", {"site": "west"})):
        (ax,) = jcrr.plot(fit, at=at).axes
        (curve,), (points,) = marks(ax, "estimate"), marks(ax, "levels")
        mean = fit.predict("phi", {"year": 0, "site": site} | {name: curve.get_xdata() + 1e-9})
        np.testing.assert_allclose(curve.get_ydata(), mean["estimate"])
        fitted = fit.predict("phi", {"year": YEARS[::4], "site": site, name: values})
        np.testing.assert_allclose(
            sorted(points.get_xydata().tolist()), sorted(fitted[[name, "estimate"]].values.tolist())
        )
    assert not marks(jcrr.plot(fit, random=False).axes[0], "levels")


def test_nothing_is_drawn_beyond_the_ages_and_years_that_animals_lived_to_see():
    data = jcrr.simulate(jcrr.Design([20] * 5 + [0] * 30, phi=0.5, p=0.8), seed=1)
    model = jcrr.Model(data, phi="~ Age + Time")
    oldest, latest = (data.last - data.first).max(), data.last.max()
    assert latest < 20
    for x, name, most in [("Age", "Age", oldest), ("age", "Age", oldest), ("Time", "Time", latest)]:
        (series,) = Layout(model, "phi", x, None).series
        assert series.cells[name].max() == most


def test_every_term_has_a_panel(seasonal):
    phi = "~ site * season + s(rain, k=4, sp=1) + s(year, bs='re', sp=2)"
    fit = jcrr.fit(jcrr.Model(seasonal, phi=phi, p="~ trap"))
    axes = jcrr.plot(fit, "terms", at={"site": "west"}).axes
    titles = " ".join(ax.get_title("left") for ax in axes)
    assert all(term in titles for term in fit.terms.index)
    assert [ax.get_xlabel() for ax in axes] == ["season", "rain", "year", "trap"]
    season = re.search(r"season = (\w)", axes[2].texts[0].get_text())[1]
    cells = {"year": YEARS[::4], "rain": RAIN[::4], "site": "west", "season": season}
    np.testing.assert_allclose(
        marks(axes[2], "estimate")[0].get_ydata(), fit.predict("phi", cells)["estimate"]
    )
    assert len(jcrr.plot(fit, "terms", random=False, ax=Figure().subplots(3)).axes) == 3


@pytest.mark.parametrize("name", ["tensor", "states", "recoveries", "posterior", "bootstrap", "wiener"])
def test_terms_and_checks_of_every_kind_of_result(name):
    result = jcrr.load(RELEASED / f"{name}.jcrr")
    titles = " ".join(ax.get_title("left") for ax in jcrr.plot(result, "terms").axes).replace("\n", " ")
    for rate, predictor in result.model.predictors.items():
        for term in predictor.design.terms:
            assert not term.variables or f"{rate}[{term.label.partition('=')[0]}" in titles
    data, by_occasion = result.model.data, jcrr.plot(result, "checks").axes[0]
    drawn = sum(each.get_ydata().sum() for each in marks(by_occasion, "observed"))
    assert drawn == data.counts @ (np.count_nonzero(data.events, axis=1) - 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rate": "terms", "x": "time"}, "axis of its own"),
        ({"rate": "terms", "at": {"seson": "A"}}, "Did you mean `season`"),
        ({"rate": "checks", "at": {"season": "A"}}, "all the animals"),
        ({"rate": "checks", "level": 95}, "between 0 and 1"),
        ({"rate": "checks", "ax": Figure().subplots(2)}, "6 panels"),
        ({"rate": "term"}, "Did you mean `terms`"),
        ({"random": "year"}, "True, False or None"),
        ({"random": False, "at": {"year": 2001}}, "no curve"),
    ],
)
def test_mistaken_views(years, arguments, message):
    with pytest.raises(jcrr.ModelError, match=message):
        jcrr.plot(years, **arguments)
