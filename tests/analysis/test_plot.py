import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import jcrr

LEVELS = ["$\\nope{x$", "_under"]
STAGE = "bins(Age, [1, 3])"


@pytest.fixture(scope="module")
def data():
    """Light animals die young, so that older classes have a narrower range of masses."""
    design = jcrr.Design(
        [40] * 5 + [0],
        phi=lambda mass, Age: np.where((mass < 17) & (Age >= 1), 0, 0.45 + 0.012 * mass),
        p=0.7,
        groups={"sex": LEVELS},
        covariates={"mass": lambda rng, n: rng.uniform(10, 30, n).round(1)},
        occasions={"frost": [3.0, 9, 1, 6, 4]},
        start=2001,
    )
    return jcrr.simulate(design, seed=1)


def fitted(data, phi, **options):
    return jcrr.fit(jcrr.Model(data, phi=phi, **options))


@pytest.fixture(scope="module")
def smooth(data):
    return fitted(data, f"~ s(mass, by={STAGE}, k=5, sp=1) + frost + (1 | time)")


@pytest.fixture(scope="module")
def yearly(data):
    return fitted(data, "~ time", p="~ time", fix={"p": {"time == 2003": 0.7}})


def marks(ax, kind):
    return [each for each in ax.get_children() if str(each.get_gid()).startswith(f"jcrr-{kind}")]


def band_of(ax, at, x):
    corners = ax.collections[at].get_paths()[0].vertices
    return np.sort(corners[corners[:, 0] == x, 1])[[0, -1]]


def test_each_class_has_one_curve_over_its_own_data(data, smooth):
    (ax,) = jcrr.plot(smooth).axes
    curves, rugs = marks(ax, "estimate"), marks(ax, "rug")[::-1]
    assert [curve.get_label() for curve in curves] == ["Age < 1", "1 ≤ Age < 3", "Age ≥ 3"]
    frost = float(ax.get_title("right").split("frost = ")[1].split(";")[0])
    for at, (curve, rug, age) in enumerate(zip(curves, rugs, (0, 1, 3), strict=True)):
        reached = (data.last - data.first >= age) & (data.first + age < data.n_occasions - 1)
        masses = np.unique(data.static["mass"][reached])
        x, y = curve.get_data()
        assert (x[0], x[-1]) == (masses[0], masses[-1])
        np.testing.assert_array_equal([tick[0, 0] for tick in rug.get_segments()], masses)
        expected = smooth.predict("phi", {"mass": x, "Age": age, "frost": frost}, random=False)
        np.testing.assert_allclose(y, expected["estimate"])
        np.testing.assert_allclose(band_of(ax, at, x[50]), expected.loc[50, ["lower", "upper"]].astype(float))
    assert curves[2].get_xdata()[0] >= 17 > curves[0].get_xdata()[0]
    assert "no random effect of time" in ax.get_title("right")


def test_at_picks_a_class_and_sets_values(smooth):
    (ax,) = jcrr.plot(smooth, at={"Age": 4, "frost": [0, 10]}, band="simultaneous", level=0.9).axes
    for at, (curve, frost) in enumerate(zip(marks(ax, "estimate"), (0, 10), strict=True)):
        x = curve.get_xdata()
        cells = {"mass": x, "Age": 4, "frost": frost}
        expected = smooth.predict("phi", cells, level=0.9, band="simultaneous", random=False)
        assert curve.get_label() == f"frost = {frost}" and x[0] >= 17
        np.testing.assert_allclose(band_of(ax, at, x[9]), expected.loc[9, ["lower", "upper"]].astype(float))


def test_an_axis_of_occasions_has_their_weather_and_random_effects(smooth):
    (ax,) = jcrr.plot(smooth, x="time", at={"Age": 0, "mass": 20}).axes
    cells = {"time": range(2001, 2006), "frost": [3, 9, 1, 6, 4], "Age": 0, "mass": 20}
    (points,) = marks(ax, "estimate")
    np.testing.assert_array_equal(points.get_xdata(), cells["time"])
    np.testing.assert_allclose(points.get_ydata(), smooth.predict("phi", cells)["estimate"])


def test_a_random_slope_is_drawn_at_a_stated_value(data):
    fit = fitted(data, '~ s(time, bs="re", by=mass, sp=1000)')
    (ax,) = jcrr.plot(fit).axes
    cells = {"time": range(2001, 2006), "mass": float(ax.get_title("right").removeprefix("at mass = "))}
    np.testing.assert_allclose(marks(ax, "estimate")[0].get_ydata(), fit.predict("phi", cells)["estimate"])
    assert jcrr.plot(fitted(data, "~ sex * time")).get_figwidth() > ax.figure.get_figwidth() + 1


def test_what_is_not_an_ordinary_estimate_is_not_drawn_as_one(data, yearly):
    (ax,) = jcrr.plot(yearly, "p").axes
    assert np.isnan(marks(ax, "estimate")[0].get_ydata()).tolist() == [False, True, False, False, True]
    assert ax.get_title("right") == "not estimable: time 2006"
    (cross,) = [line for line in ax.lines if line.get_marker() == "x" and len(line.get_xdata())]
    assert np.nanmax(cross.get_ydata()) == 0.7

    survivors = jcrr.read(pd.DataFrame({"ch": ["1111", "1101", "1100", "1110", "1011"], "freq": 9}))
    (ax,) = jcrr.plot(fitted(survivors, "~ time")).axes
    (triangle,) = [line for line in ax.lines if line.get_marker() == "^" and len(line.get_xdata())]
    assert triangle.get_ydata()[0] == pytest.approx(1, abs=1e-3)
    assert "on a boundary" in ax.get_legend_handles_labels()[1]
    assert np.isnan(marks(ax, "estimate")[0].get_ydata()[0])


def test_two_results_share_axes(data, smooth):
    ax = Figure().subplots()
    ax.set(xlabel="Mass (g)", ylim=(0.2, 0.9))
    jcrr.plot(smooth, at={"Age": 0}, ax=ax, label="spline")
    figure = jcrr.plot(fitted(data, "~ bins(mass, [20])"), x="mass", ax=ax, label="classes")
    one, other = marks(ax, "estimate")
    assert figure is ax.figure and one.get_color() != other.get_color()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["spline", "classes"]
    assert (ax.get_xlabel(), ax.get_ylim()) == ("Mass (g)", (0.2, 0.9))
    assert np.isnan(other.get_ydata()).sum() == 1  # the line breaks at the jump


def test_names_and_levels_are_not_mathtext(data):
    odd = replace(data, static=data.static.rename(columns={"mass": "_$m^$"}))
    fit = fitted(odd, "~ sex + `_$m^$`")
    for options in ({}, {"panels": True}, {"x": "sex", "label": "$\\oops$"}):
        figure = jcrr.plot(fit, **options)
        figure.savefig(io.BytesIO(), format="png", dpi=20)
        shown = " ".join(text.get_text().replace("\\$", "$") for text in figure.findobj(Text))
        assert all(name in shown for name in (*LEVELS, "_$m^$"))


def test_a_tensor_is_a_surface_for_each_class(data):
    fit = fitted(data, "~ te(mass, frost, k=4, sp=1) + sex")
    *panels, bar = jcrr.plot(fit).axes
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in panels] == [("mass", "frost")] * 2
    assert bar.get_ylabel() == "Survival probability"
    filled = panels[1].collections[0]
    for low, high, path in zip(filled.levels, filled.levels[1:], filled.get_paths(), strict=False):
        if len(path.vertices):
            mass, frost = path.vertices.T
            values = fit.predict("phi", {"mass": mass, "frost": frost, "sex": LEVELS[1]})["estimate"]
            assert values.between(low - 2e-3, high + 2e-3).all()


def test_scores(data):
    fit = jcrr.fit(jcrr.Model(data, phi="~ s(mass, k=6)"), smoothing="aic", sp_grid=[1, 10, 100])
    (ax,) = jcrr.plot(fit, "scores").axes
    expected = fit.scores.sort_values("phi[s(mass)]")[["phi[s(mass)]", "score"]]
    np.testing.assert_allclose(marks(ax, "estimate")[0].get_xydata(), expected)


def test_moves_and_process_parameters():
    fixtures = Path(__file__).parents[1] / "fixtures"
    moves, growth = jcrr.load(fixtures / "bootstrap-v1.jcrr"), jcrr.load(fixtures / "fit-v1.jcrr")
    panels = jcrr.plot(moves, "psi").axes
    assert [ax.get_title("left") for ax in panels] == ["state = A", "state = B"]
    for ax in panels:
        np.testing.assert_allclose(sum(curve.get_ydata() for curve in marks(ax, "estimate")), 1)
    (ax,) = jcrr.plot(growth, "drift").axes
    np.testing.assert_allclose(marks(ax, "estimate")[0].get_ydata(), growth.predict("drift")["estimate"])
    assert ax.get_ylabel() == "Drift of mass"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rate": "ph"}, "Did you mean `phi`"),
        ({"rate": "scores"}, "has scores"),
        ({"x": "mas"}, "`x` is `mas`.*Did you mean `mass`"),
        ({"x": ["mass", "time"]}, "two numbers"),
        ({"x": 3}, "variable's name"),
        ({"x": "mass", "at": {"mass": 3}}, "both"),
        ({"at": {"frots": 1}}, "Did you mean `frost`"),
        ({"at": {"frost": "hard"}}, "is a number"),
        ({"band": "wide"}, "no band"),
        ({"ax": "left"}, "Matplotlib axes"),
        ({"ax": Figure().subplots(2)}, "3 panels"),
    ],
)
def test_mistakes(smooth, arguments, message):
    with pytest.raises(jcrr.ModelError, match=message):
        jcrr.plot(smooth, **arguments)
